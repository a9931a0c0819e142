"""One trace, written as a generator that yields requests for rules and packets and receives their results.

The packet is first followed one link at a time. Then one packet makes the whole journey unaided.
"""

import secrets
from collections.abc import Generator, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

from stackweave.control.tracing.catcher import Catch, Placed, Shot
from stackweave.control.tracing.journey import Journey, Sighting, arrivals
from stackweave.control.tracing.marks import MOST_HOPS, Leg, Model, with_field
from stackweave.control.tracing.packets import SMALLEST, TOKEN_BYTES, frame_of, ip_header_bytes
from stackweave.flows.checking.effects import Dropped
from stackweave.flows.checking.walker import Visit
from stackweave.flows.packet import Packet, decode
from stackweave.network.addressing import Plug

PATIENCE = (0.2, 0.4, 0.9)
"""Seconds to wait for each try. A full queue loses a packet now and then."""


class Need(NamedTuple):
    """A request to install rules. The generator receives the cause for each rule that could not be installed."""

    rules: list[Placed]


class Try(NamedTuple):
    """A request to send a packet. The generator receives the caught packet, or None."""

    shot: Shot
    seconds: float


_Result = TypeVar("_Result")
Steps = Generator[Need | Try, Any, _Result]


class _Lost(Exception):
    pass


def _addressable(model: Model, journey: Journey) -> bool:
    seen = model.program.seen_by(journey.sender, journey.receiver)
    return seen.address.version == journey.sender.address.version


def expected_rules(model: Model, journey: Journey) -> Iterator[Placed]:
    """The rules that a trace needs if all goes as the model says, so that they can go in together."""
    if not _addressable(model, journey):
        return
    for run in model.runs(journey.sender.plug, journey.packet, journey.flows):
        yield from run.guards
        break
    for plug, packet, visit in model.onward(journey.sender.plug, journey.packet):
        if visit.out in model.peers:
            yield from model.leg(plug, packet, visit).traps.items()


class Follower:
    """`obstacles` says why a switch cannot be asked, and `dead_ports` why a host's port carries nothing."""

    def __init__(
        self, model: Model, journey: Journey, obstacles: Mapping[str, str], dead_ports: Mapping[Plug, str]
    ) -> None:
        self._model, self._journey, self._obstacles, self._dead_ports = model, journey, obstacles, dead_ports
        self._payload = journey.size - ip_header_bytes(journey.packet)
        self._guards: list[Placed] = []
        self._unseen: list[str] = []
        self._last: Sighting | None = None
        """The arrival at the last switch, if the first pass could not see it."""

    def steps(self) -> Steps[None]:
        """Fills in the journey."""
        journey = self._journey
        try:
            if not _addressable(self._model, journey):
                raise _Lost("no packet was sent, since the hosts' IP versions differ and nothing translates")
            for end in (journey.sender, journey.receiver):
                if obstacle := self._obstacles.get(end.plug.switch):
                    raise _Lost(f"no packet was sent, since {end.plug.switch} {obstacle}")
            if fault := self._dead_ports.get(journey.sender.plug):
                raise _Lost(f"the port of {journey.sender.host.name} {fault}")
            if journey.limit and journey.size > journey.limit:
                self._begin()
                raise _Lost(
                    f"it is too large: a link is narrow, so {journey.sender.plug.switch} takes at most "
                    f"{journey.limit} bytes, and tells the sender so"
                )
            yield from self._guard()
            yield from self._link_by_link()
            yield from self._end_to_end()
            if self._last:  # Its guard has caught the packet.
                journey.hops.append(self._last)
            if fault := self._dead_ports.get(journey.receiver.plug):
                raise _Lost(f"the port of {journey.receiver.host.name} {fault}")
        except _Lost as lost:
            journey.reason = str(lost)
            return
        journey.delivered = True
        journey.reason = self._unseen[0] if self._unseen else self._departure()
        journey.matches = journey.reason is None

    def _guard(self) -> Steps[None]:
        """Install the rules that stop the packet from reaching its host.

        Nothing is sent before they are in force.
        """
        causes = []
        for plug, packet, _ in self._model.onward(self._journey.sender.plug, self._journey.packet):
            for run in self._model.runs(plug, packet, self._journey.flows):
                if not (refusals := (yield Need(run.guards))):
                    self._guards = run.guards
                    return
                causes += [
                    f"no packet was sent, since {at} could not catch it: {why}"
                    for (at, _), why in refusals.items()
                ]
        if causes:
            raise _Lost(causes[0])

    def _begin(self) -> None:
        journey = self._journey
        journey.hops.append(Sighting(journey.sender.plug, journey.packet, self._frame_bytes(journey.packet)))

    def _link_by_link(self) -> Steps[None]:
        journey, model = self._journey, self._model
        plug, packet = journey.sender.plug, journey.packet
        self._begin()
        unwatched: Sighting | None = None
        passed: set[tuple[Plug, Packet]] = set()
        while (plug, packet) not in passed and len(passed) < MOST_HOPS:
            passed.add((plug, packet))
            visit = self._visit(plug, packet)
            if visit.out not in model.peers:
                if visit.out != journey.receiver.plug:
                    raise _Lost(
                        f"{plug.switch} would deliver it to port {visit.out.port}, which is another host's"
                    )
                self._last = unwatched if unwatched and unwatched.plug == plug else None
                return
            leg, ahead = model.leg(plug, packet, visit), model.peers[visit.out]
            refusals = yield Need([*leg.traps.items(), *self._guards])
            if cause := refusals.get((ahead.switch, leg.traps[ahead.switch])):
                self._unseen.append(f"the packet could not be watched for at {ahead.switch}: {cause}")
            if cause or plug.switch in self._obstacles:
                plug, packet = ahead, visit.packet
                unwatched = Sighting(plug, packet, self._frame_bytes(packet), rebuilt=True)
            else:
                journey.hops.append(seen := (yield from self._cross(leg, visit)))
                plug, packet = seen.plug, seen.packet
        raise _Lost(f"it is in a loop through {plug.switch}")

    def _visit(self, plug: Plug, packet: Packet) -> Visit:
        try:
            return self._model.visit(plug, packet)
        except Dropped as dropped:
            journey = self._journey
            if journey.paths:
                raise _Lost(f"the rules of {plug.switch} do not pass it on: {dropped}") from None
            whose = f"policy {journey.policy} has" if journey.policy else "these hosts have"
            raise _Lost(f"{plug.switch} drops it, since {whose} no path") from None

    def _cross(self, leg: Leg, visit: Visit) -> Steps[Sighting]:
        """The packet as the next switch gets it."""
        if found := (yield from self._trapped(leg, self._payload)):
            # The mark comes off, since the next switch may need the field.
            packet = with_field(found[1], leg.field, getattr(visit.packet, leg.field))
            return Sighting(found[0], packet, self._frame_bytes(packet), not leg.through)
        near, far = visit.out, self._model.peers[visit.out]
        link, small = f"{near.switch}:{near.port} - {far.switch}:{far.port}", self._small_payload()
        if small and (yield from self._trapped(leg, small)):
            needed = self._frame_bytes(visit.packet) - 14
            raise _Lost(
                f"it is too large: a small packet crosses {link}, where this one needs an MTU of {needed}"
            )
        bare = leg._replace(
            plug=near,
            packet=with_field(visit.packet, leg.field, getattr(leg.packet, leg.field)),
            through=False,
        )
        if leg.through and (yield from self._trapped(bare, self._payload)):
            raise _Lost(
                f"{near.switch} does not send it on, though its rules say so and the link {link} works"
            )
        raise _Lost(f"it is lost on the link {link}")

    def _trapped(self, leg: Leg, payload: int) -> Steps[tuple[Plug, Packet] | None]:
        frame = frame_of(leg.packet, payload, secrets.token_bytes(TOKEN_BYTES))
        for seconds in PATIENCE:
            catch: Catch | None = yield Try(Shot(leg.plug, frame, leg.through), seconds)
            decoded = decode(catch.frame) if catch and catch.plug.switch in leg.traps else None
            if catch and decoded and getattr(decoded[0], leg.field) == getattr(leg.packet, leg.field):
                return catch.plug, decoded[0]
        return None

    def _end_to_end(self) -> Steps[None]:
        """Send one packet along the whole path.

        If it is lost, resend it from each switch that the first pass could not observe.
        """
        hops = self._journey.hops
        for hop in hops:
            if (arrives := (yield from self._arrives(hop, self._payload))) is not None:
                break
        if arrives:
            return
        if arrives is None:
            raise _Lost("no packet was sent to the last switch, since no rule could tell it from a host's")
        unwatched = [at for at, hop in enumerate(hops) if at == len(hops) - 1 or hops[at + 1].rebuilt]
        for at in reversed(unwatched):
            if at == 0 or (yield from self._arrives(hops[at], self._payload)) is False:
                del hops[at + 1 :]
                small = self._small_payload()
                if small and (yield from self._arrives(hops[at], small)):
                    raise _Lost(f"it is too large: {hops[at].plug.switch} passes on only a small packet")
                raise _Lost(f"{hops[at].plug.switch} does not send it on, though its rules say so")
        raise _Lost("it passes each switch and link alone, but not all of them in one go")

    def _arrives(self, start: Sighting, payload: int) -> Steps[bool | None]:
        """Whether a packet gets from there to its host's port. None if none could safely be sent."""
        for run in self._model.runs(start.plug, start.packet, self._journey.flows):
            if (yield Need(run.guards)):
                continue
            frame = frame_of(run.packet, payload, secrets.token_bytes(TOKEN_BYTES))
            for seconds in PATIENCE:
                catch: Catch | None = yield Try(Shot(start.plug, frame, True), seconds)
                decoded = decode(catch.frame) if catch and catch.plug.switch == run.guards[0][0] else None
                if decoded and _addressed(decoded[0]) == _addressed(run.arriving):
                    return True
            return False
        return None

    def _departure(self) -> str | None:
        journey = self._journey
        if not (path := journey.nearest_path(self._model.program)):
            return "it is delivered, though no path was computed for it"
        seen, computed = (
            [hop.plug for hop in journey.hops],
            arrivals(self._model.program, journey.sender, path),
        )
        for before, plug, due in zip(seen, seen[1:], computed[1:], strict=False):
            if plug != due:
                return f"{before.switch} sends it to {plug.switch}:{plug.port}, and not to {due.switch}:{due.port}"
        return None if seen == computed else f"it meets {len(seen)} switches, and not {len(computed)}"

    def _small_payload(self) -> int | None:
        small = SMALLEST - ip_header_bytes(self._journey.packet)
        return small if small < self._payload else None

    def _frame_bytes(self, packet: Packet) -> int:
        return len(packet.encode(b"")) + self._payload


def _addressed(packet: Packet) -> object:
    return packet.headers(), packet.eth_dst, packet.destination
