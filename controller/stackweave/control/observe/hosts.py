"""The hosts' MAC addresses: given, heard, or read back from the rules of an earlier controller."""

from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import dataclass

from stackweave.control.channel import PacketIn, PacketsOut
from stackweave.control.compute.targets import Macs
from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.intent.current import CurrentIntent, NetworkChanged
from stackweave.control.messages import Message
from stackweave.control.observe import neighbours
from stackweave.control.observe.probes import looks_like_probe, returns_probes
from stackweave.control.observe.switches import Confirmed, Left, Switches, TablesRead
from stackweave.flows.deliveries import delivered_mac, deliveries
from stackweave.network.addressing import Attachment

_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 30.0
_RULES_FIRST = 0.2
"""Seconds before a new host is first asked. Its switch needs a rule to pass on the answer."""
_MOST_REPLIES = 256


@dataclass(frozen=True, slots=True)
class MacsChanged(Message):
    pass


@dataclass(frozen=True, slots=True)
class _AskDue(Message):
    host: Attachment


class Hosts(Concern):
    def __init__(self, out: Outbox, current: CurrentIntent, switches: Switches) -> None:
        super().__init__(out)
        self.macs: Macs = {}
        """Replaced, never changed."""
        self._current, self._switches = current, switches
        self._at: dict[str, dict[int, Attachment]] = {}
        self._unheard: dict[Attachment, float] = {}
        """The hosts to ask for their address, each with the pause that follows the next question."""
        self._asked: set[str] = set()
        """The switches whose rules pass on the answers, and whose hosts are therefore being asked."""
        self._moved: dict[str, set[Attachment]] = defaultdict(set)
        """The hosts whose delivery rule has yet to be sent."""
        self._replies: dict[str, deque[tuple[int, bytes]]] = {}
        """For each switch with a delivery rule on its way: the replies that wait for it."""

    def at(self, switch: str) -> Mapping[int, Attachment]:
        return self._at.get(switch, {})

    def mac(self, host: Attachment) -> str:
        return self.macs.get(host.host.at, {}).get(host, host.mac)

    def macs_for(self, hosts: Mapping[str, Attachment]) -> Macs:
        """What is known of those hosts that another network has too."""
        kept = {
            switch: {host: mac for host, mac in own.items() if hosts.get(host.host.name) == host}
            for switch, own in self.macs.items()
        }
        return {switch: own for switch, own in kept.items() if own}

    @handles(NetworkChanged)
    def _network_changed(self, _: NetworkChanged) -> None:
        hosts, before = self._current.assignment.wiring.hosts, self._at
        self.macs, self._at, unheard = self.macs_for(hosts), {}, {}
        for host in hosts.values():
            self._at.setdefault(host.host.at, {})[host.port] = host
            is_new = before.get(host.host.at, {}).get(host.port) != host
            if not host.host.mac and (is_new or host in self._unheard):
                unheard[host] = self._unheard.get(host, _FIRST_PAUSE)
                if is_new:
                    self.out.about(_RULES_FIRST, _AskDue(host))
        self._unheard = unheard

    @handles(TablesRead)
    def _tables_read(self, message: TablesRead) -> None:
        """Take over the addresses in a switch's rules, so that a restart changes none of them."""
        if (switch := self._switches.named.get(message.name)) and switch.held is not None:
            for host in self.at(message.name).values():
                mac = delivered_mac(host, switch.held) if host in self._unheard else None
                if mac and mac != self.mac(host) and host not in self.macs.get(message.name, ()):
                    self._learn(host, mac)
            self._start_asking(message.name)

    @handles(Confirmed)
    def _confirmed(self, message: Confirmed) -> None:
        if message.sender is self and (replies := self._replies.pop(message.name, None)) is not None:
            self._deliver(message.name)
            if replies and (switch := self._switches.named.get(message.name)):
                self.out.send(switch.channel, PacketsOut(list(replies)))
        self._start_asking(message.name)

    @handles(Left)
    def _left(self, message: Left) -> None:
        self._asked.discard(message.name)
        self._replies.pop(message.name, None)
        self._moved.pop(message.name, None)

    @handles(_AskDue)
    def _ask(self, message: _AskDue) -> None:
        host = message.host
        switch = self._switches.named.get(host.host.at)
        if switch and host in self._unheard and switch.name in self._asked:
            self.out.send(switch.channel, PacketsOut([(host.port, neighbours.probe(host))]))
            self.out.about(pause := self._unheard[host], message)
            self._unheard[host] = min(2 * pause, _LONGEST_PAUSE)

    @handles(PacketIn)
    def _packet_in(self, message: PacketIn) -> None:
        name = self._switches.name_of(message.channel)
        if not (name and (host := self.at(name).get(message.port))) or looks_like_probe(message.frame):
            return
        mac, reply = neighbours.hear(host, message.frame)
        if mac and not host.host.mac:
            self._unheard.pop(host, None)
            if mac != self.mac(host):
                self._learn(host, mac)
                self.out.info("host", f"{host.host.name} is at {mac}", host=host.host.name, mac=mac)
                self._moved[name].add(host)
                self._deliver(name)
        if reply and name in self._replies:
            # The rule goes first, so that the answer to the host's first packet is delivered.
            self._replies[name].append((message.port, reply))
        elif reply:
            self.out.send(message.channel, PacketsOut([(message.port, reply)]))

    def _learn(self, host: Attachment, mac: str) -> None:
        self.macs = {**self.macs, host.host.at: {**self.macs.get(host.host.at, {}), host: mac}}
        self.out.tell(MacsChanged())

    def _deliver(self, name: str) -> None:
        """Send the delivery rules of the hosts that have a new address, without waiting for a computation."""
        if name in self._replies:
            return
        moved, switch = self._moved.pop(name, ()), self._switches.named.get(name)
        if moved and switch and switch.held is not None:
            change = deliveries({host: self.mac(host) for host in moved}, switch.held)
            if change:
                self._replies[name] = deque(maxlen=_MOST_REPLIES)
                self._switches.change(switch.channel, change, self)

    def _start_asking(self, name: str) -> None:
        switch = self._switches.named.get(name)
        if (
            name in self._at
            and name not in self._asked
            and switch
            and switch.held
            and returns_probes(switch.held)
        ):
            self._asked.add(name)
            for host in self._at[name].values():
                self._ask(_AskDue(host))
