"""Finds a host that has sent nothing yet. The query goes out of the edge ports, and crosses no link."""

from collections.abc import Iterable

from stackweave.control.channel import PacketsOut
from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.edge import neighbours
from stackweave.control.edge.frames import Place
from stackweave.control.edge.learning import Learning
from stackweave.control.edge.rates import Rate
from stackweave.control.edge.stations import Stations
from stackweave.control.intent.current import CurrentIntent, NetworkChanged
from stackweave.control.observe.hosts import Hosts, Unanswered
from stackweave.control.observe.switches import Switches
from stackweave.network.addressing import Attachment, Ip, Plug
from stackweave.network.validation import routable


class Search(Concern):
    def __init__(
        self,
        out: Outbox,
        current: CurrentIntent,
        switches: Switches,
        stations: Stations,
        hosts: Hosts,
        learning: Learning,
    ) -> None:
        super().__init__(out)
        self._current, self._switches, self._stations = current, switches, stations
        self._hosts, self._learning = hosts, learning
        self._open: list[Attachment] = []
        """The hosts whose address or port the file leaves out."""
        self._for_address, self._for_port, self._frames = Rate(3, 1), Rate(20, 256), Rate(5000, 20_000)

    @property
    def expects_hosts(self) -> bool:
        """Whether a host could still turn up at an address or port that the network does not have."""
        return self._current.intent.learnt is not None or any(self._unheard())

    def find(self, address: Ip, asker: Ip, place: Place) -> None:
        """Look for an address that the host `asker` at `place` wants to reach."""
        if not routable(address) or address in self._stations.by_address:
            return
        if self._current.intent.learnt:
            switches = set(self._switches.named)
        else:
            switches = {host.host.at for host in self._unheard() if host.address.version == address.version}
        now = self.out.now
        if switches and self._for_address.allows(address, now) and self._for_port.allows(place.plug, now):
            self._ask(address, switches, place.vlan, asker if routable(asker) else None, place.plug)

    @handles(NetworkChanged)
    def _network_changed(self, _: NetworkChanged) -> None:
        hosts = self._current.assignment.wiring.hosts.values()
        self._open = [host for host in hosts if not (host.host.address and host.host.port)]

    @handles(Unanswered)
    def _unanswered(self, message: Unanswered) -> None:
        if (host := message.host).host.address and not host.host.port:
            self._ask(host.address.ip, [host.host.at], host.host.vlan)

    def _unheard(self) -> Iterable[Attachment]:
        return (host for host in self._open if not self._hosts.station(host))

    def _ask(
        self,
        address: Ip,
        names: Iterable[str],
        vlan: int | None,
        asker: Ip | None = None,
        home: Plug | None = None,
    ) -> None:
        """Send the query with `asker` as its source, since the host has a route to it, except on the asker's
        own port.
        """
        questions = []
        for switch in filter(None, map(self._switches.named.get, names)):
            name, frames = switch.name or "", []
            tags = {None, vlan, *(host.host.vlan for host in self._hosts.on(name))}
            for number, port in switch.ports.items():
                if port.up and not self._learning.is_link_port(plug := Plug(name, number)):
                    source = None if plug == home else asker
                    frames += [(number, neighbours.question(address, tag, source)) for tag in tags]
            questions.append((switch.channel, frames))
        if self._frames.allows(None, self.out.now, sum(len(frames) for _, frames in questions)):
            for channel, frames in questions:
                if frames:
                    self.out.send(channel, PacketsOut(frames))
