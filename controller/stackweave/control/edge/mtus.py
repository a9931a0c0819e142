"""Measuring each link's MTU with padded probes, and reporting the links that lose large packets.

A round sends a few sizes each way, and a small probe behind them. When that has arrived, the others have either
arrived or been lost. A full queue loses probes too, so a smaller MTU counts only if two searches in a row agree.
"""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field

from stackweave.control.channel import PacketsOut
from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.intent.current import CurrentIntent, NetworkChanged
from stackweave.control.intent.memory import Memory, Recalled
from stackweave.control.messages import Message
from stackweave.control.observe.cabling import Cabling, LiveLink
from stackweave.control.observe.discovery import Cable, State
from stackweave.control.observe.links import Links, Surveyed
from stackweave.control.observe.probes import to_second_address
from stackweave.control.observe.switches import FrameIn, LimitsChanged, Switches
from stackweave.control.problems import Problem
from stackweave.flows.checking.sizes import HOST_MTU
from stackweave.flows.choices import Choices
from stackweave.flows.edge import GATEWAY_MAC
from stackweave.flows.packet import ethernet
from stackweave.flows.rules import LLDP
from stackweave.flows.size_checks import Sizes, most_growth
from stackweave.network.addressing import Ip, Plug

LARGEST = 9216
"""A link that carries more is measured as this."""

_SMALLEST, _IPV6_MINIMUM = 68, 1280
_GUESSES = 7
_INTERVAL, _CHECKS_A_SECOND, _FIRST_GAP, _TIMEOUT = 2.0, 10, 0.02, 2.0
_GROWTH_EVERY = 15
"""How many checks pass between attempts at a larger size on a link that is wide enough.

Each attempt counts as a drop.
"""
_REVIEW_GAP = 0.001
"""Seconds per link to wait before a review, so that one review covers many measurements."""
_MOST_WANTED = 2048
_KIND = "mtus"
_START = ethernet(0x01_80_C2_00_00_0E, GATEWAY_MAC + 1, LLDP) + b"\2\x0b\7stackweave\4\4\7mtu\6\2\0\0\0\0"
"""A whole LLDP frame with no lifetime. The round's token and the probe's size begin its padding."""
_TOKEN = 8


@dataclass(frozen=True, slots=True)
class SizesChanged(Message):
    pass


@dataclass(frozen=True, slots=True)
class _Due(Message):
    cable: Cable


@dataclass(frozen=True, slots=True)
class _ReviewDue(Message):
    pass


@dataclass(slots=True)
class _Search:
    """`fits` has crossed the link and `fails` has not. `found` is a result that awaits its confirmation."""

    live: LiveLink
    due: float = 0.0
    checks: int = 0
    found: int | None = None
    fits: int = 0
    fails: int = LARGEST + 1
    token: bytes = b""
    filtered: bool = False
    """Whether to use the probes' second address. It changes whenever a whole round is lost."""
    sizes: tuple[int, ...] = ()
    arrived: set[tuple[Plug, int]] = field(default_factory=set)

    @property
    def receivers(self) -> tuple[Plug, ...]:
        return self.live.cable[self.live.link.directed :]

    def crossed(self, size: int) -> bool:
        return all((plug, size) in self.arrived for plug in self.receivers)


class Mtus(Concern):
    def __init__(
        self,
        out: Outbox,
        memory: Memory,
        current: CurrentIntent,
        switches: Switches,
        links: Links,
        choices: Choices,
    ) -> None:
        super().__init__(out)
        self._memory, self._current, self._switches, self._links = memory, current, switches, links
        self._choices = choices
        self._measured: dict[str, int] = dict(memory.recall(_KIND))
        self.measured: Mapping[str, int] = dict(self._measured)
        """The measured MTU of each link, by name. The mapping is replaced, never mutated."""
        self.sizes = Sizes()
        """The input for computations. It remains the same object until its content changes."""
        self._cabling: Cabling = ()
        self._searches: dict[Cable, _Search] = {}
        self._rounds: dict[bytes, _Search] = {}
        self._wanted: dict[tuple[str, Ip], None] = {}
        self._next_first = 0.0

    def want(self, switch: str, address: Ip) -> None:
        """Have the MTU of the path from this switch to this address computed."""
        if (switch, address) not in self._wanted:
            self._wanted[switch, address] = None
            if len(self._wanted) > _MOST_WANTED:
                del self._wanted[next(iter(self._wanted))]
            self._publish(self.sizes.narrow)

    @handles(Surveyed)
    def _surveyed(self, _: Surveyed) -> None:
        if self._links.cabling == self._cabling:
            return
        self._cabling, before = self._links.cabling, self._searches
        self._searches = {}
        for live in self._cabling:
            if live.state is State.UP and live.link.probe:
                search = self._searches[live.cable] = before.get(live.cable) or _Search(live)
                if live.cable not in before:
                    self._next_first = max(self._next_first, self.out.now) + _FIRST_GAP
                    self._schedule(search, self._next_first - self.out.now)
        self._rounds = {
            token: s for token, s in self._rounds.items() if self._searches.get(s.live.cable) is s
        }
        self._review_soon()

    @handles(Recalled)
    def _recalled(self, message: Recalled) -> None:
        if message.kind == _KIND:
            self._measured = dict(self._memory.recall(_KIND))
            self._review_soon()

    @handles(NetworkChanged, LimitsChanged)
    def _review_soon(self, _: Message | None = None) -> None:
        self.out.about(_REVIEW_GAP * len(self._cabling), _ReviewDue())

    @handles(_Due)
    def _due(self, message: _Due) -> None:
        if not (search := self._searches.get(message.cable)):
            return
        if self.out.now < search.due:
            self.out.at(search.due, message)
            return
        search.filtered ^= search.token in self._rounds
        search.fits, search.fails, search.checks = 0, LARGEST + 1, search.checks + 1
        if (known := search.found or self._measured.get(search.live.name)) is None:
            self._send(search, (LARGEST, HOST_MTU + 1, HOST_MTU))
        elif known < LARGEST and (
            search.found or search.live.cable[0] in self.sizes.narrow or search.checks % _GROWTH_EVERY == 1
        ):
            self._send(search, (known + 1, known))
        else:
            search.fails = known + 1
            self._send(search, (known,))

    @handles(FrameIn)
    def _frame_in(self, message: FrameIn) -> None:
        if not message.frame.startswith(_START[6:], 6):
            return
        claim, name = (
            message.frame[len(_START) : len(_START) + _TOKEN + 2],
            self._switches.name_of(message.channel),
        )
        if not (name and (search := self._rounds.get(claim[:_TOKEN]))):
            return
        search.arrived.add((Plug(name, message.port), int.from_bytes(claim[_TOKEN:])))
        if not search.crossed(_SMALLEST):
            return
        search.fits = max(search.fits, *filter(search.crossed, search.sizes))
        search.fails = min([search.fails, *(size for size in search.sizes if size > search.fits)])
        if (span := search.fails - search.fits) > 1:
            guesses = {search.fits + max(1, span * part // (_GUESSES + 1)) for part in range(1, _GUESSES + 1)}
            self._send(search, tuple(sorted(guesses, reverse=True)))
        else:
            self._conclude(search)

    def _send(self, search: _Search, sizes: tuple[int, ...]) -> None:
        self._rounds.pop(search.token, None)
        search.token, search.sizes, search.arrived = secrets.token_bytes(_TOKEN), (*sizes, _SMALLEST), set()
        self._rounds[search.token] = search
        start = to_second_address(_START)[:6] + _START[6:] if search.filtered else _START
        frames = [(start + search.token + size.to_bytes(2)).ljust(14 + size, b"\0") for size in search.sizes]
        for plug in search.live.cable[: len(search.receivers)]:
            if switch := self._switches.named.get(plug.switch):
                self.out.send(switch.channel, PacketsOut([(plug.port, frame) for frame in frames]))
        self._schedule(search, max(_TIMEOUT, self._interval))

    def _conclude(self, search: _Search) -> None:
        del self._rounds[search.token]
        mtu, known = search.fits, self._measured.get(search.live.name)
        if mtu < (known or LARGEST) and mtu != search.found:
            search.found = mtu
            self._schedule(search, _FIRST_GAP)
            return
        search.found = None
        self._schedule(search, self._interval)
        if mtu != known:
            self._measured[search.live.name] = mtu
            self._review_soon()

    @property
    def _interval(self) -> float:
        return max(_INTERVAL, len(self._searches) / _CHECKS_A_SECOND)

    def _schedule(self, search: _Search, seconds: float) -> None:
        search.due = self.out.now + seconds
        self.out.at(search.due, _Due(search.live.cable))

    @handles(_ReviewDue)
    def _review(self, _: _ReviewDue) -> None:
        network, cabling = self._current.assignment.network, self._links.cabling
        self._measured = {
            live.name: self._measured[live.name] for live in cabling if live.name in self._measured
        }
        self.measured = dict(self._measured)
        needed = HOST_MTU + most_growth(network, self._choices, bool(self._current.intent.policies))
        narrow = {
            live: mtu
            for live in cabling
            if (mtu := min(self._measured.get(live.name, LARGEST), live.link.mtu or LARGEST)) < needed
        }
        if (
            kept := {live.name: self._measured[live.name] for live in narrow if live.name in self._measured}
        ) != self._memory.recall(_KIND):
            self._memory.keep(_KIND, kept)
        if not narrow:
            self._wanted.clear()
        self._publish({plug: mtu for live, mtu in narrow.items() for plug in live.cable})
        self._report({live: mtu for live, mtu in narrow.items() if live.in_use}, needed)

    def _publish(self, narrow: Mapping[Plug, int]) -> None:
        if (sizes := Sizes(narrow, frozenset(self._wanted))) != self.sizes:
            self.sizes = sizes
            self.out.tell(SizesChanged())

    def _report(self, narrow: Mapping[LiveLink, int], needed: int) -> None:
        hosts, problems = self._current.assignment.wiring.attachments, []
        limits = ((host.host.at, self._switches.limits_of(host.host.at)) for host in hosts)
        blind = (name for name, own in limits if own.features and not own.checks_lengths)
        blind_switch = next(blind, None) if narrow else None
        for live, mtu in narrow.items():
            if blind_switch:
                why = f"{blind_switch} cannot tell a packet's length, so no sender is told"
            elif mtu - (needed - HOST_MTU) < _IPV6_MINIMUM and any(h.address.version == 6 for h in hosts):
                why = f"IPv6 hosts cannot go below {_IPV6_MINIMUM:,}"
            else:
                continue
            text = f"the link {live.name} has an MTU of {mtu:,}, but hosts' packets can need {needed:,}, and {why}"
            remedy = f"Raise its MTU to {needed:,}, or lower the hosts' to {mtu - needed + HOST_MTU:,}."
            problems.append(
                Problem("link-narrow", live.name, text, remedy, (live.link.source, live.link.target))
            )
        self.report(problems)
