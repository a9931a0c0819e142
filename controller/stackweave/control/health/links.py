"""Problems that discovery finds: links that are out of use, and cables that are not what the file says."""

from collections.abc import Iterator
from dataclasses import dataclass

from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.intent.current import CurrentIntent, NetworkChanged
from stackweave.control.messages import Message
from stackweave.control.observe.cabling import Cabling
from stackweave.control.observe.discovery import MISSES, Cable, State
from stackweave.control.observe.heartbeats import round_length
from stackweave.control.observe.links import Links, ProbeAtHost, RivalProbe, Surveyed
from stackweave.control.observe.startup import Startup
from stackweave.control.problems import Problem
from stackweave.network.addressing import Plug
from stackweave.network.lint import some

_BUSY_ROUNDS = 10
"""Rounds without a probe, after which a link that carries other packets is reported."""

_FAULTS = {
    State.DOWN: ("is down", "Check the cable and the ports at both ends."),
    State.SILENT: (
        "is silent: its ports are up, but nothing crosses it",
        "Check the cable, and whatever lies between the two ports.",
    ),
    State.DAMPED: (
        "has failed repeatedly, and is kept out of use",
        "Check the cable and its connectors. The link returns by itself once it is stable.",
    ),
    State.MISSING: (
        "is in the file, but no such cable was found",
        "Plug it in, or correct its switches and ports in the file.",
    ),
}


def _port(plug: Plug) -> str:
    return f"{plug.switch}:{plug.port}"


def _out_of_use(cabling: Cabling) -> Iterator[Problem]:
    declared = [live for live in cabling if live.in_file]
    if len(declared) > 1 and all(live.state is State.SILENT for live in declared):
        text = f"all {len(declared):,} links are silent, so no traffic passes between switches"
        remedy = (
            "Probes are LLDP frames. Look for a bridge in the cables that filters them, or a rule of another "
            "program that takes them, and compare the ports in the file with the cables."
        )
        yield Problem("link-silent", "network", text, remedy)
        return
    for live in declared:
        if not (live.in_use or live.link.drained):
            (fault, remedy), ends = _FAULTS[live.state], (live.link.source, live.link.target)
            yield Problem(f"link-{live.state}", live.name, f"the link {live.name} {fault}", remedy, ends)


@dataclass(frozen=True, slots=True)
class _ExpiryDue(Message):
    pass


class LinkHealth(Concern):
    def __init__(self, out: Outbox, current: CurrentIntent, startup: Startup, links: Links) -> None:
        super().__init__(out)
        self._current, self._startup, self._links = current, startup, links
        self._at_hosts: dict[ProbeAtHost, float] = {}
        self._rivals: dict[Cable, float] = {}
        """Like `_at_hosts`, each with the time at which it was last heard."""

    @property
    def _round(self) -> float:
        return round_length(len(self._current.assignment.wiring.cables))

    @handles(Surveyed)
    def _surveyed(self, _: Surveyed) -> None:
        if not self._startup.waiting:
            self.report(_out_of_use(self._links.cabling))
        self.report(map(_shared, self._links.shared_lans()), "shared")
        self.report(map(_busy, self._links.busy), "busy", after=_BUSY_ROUNDS * self._round)

    @handles(ProbeAtHost)
    def _probe_at_host(self, message: ProbeAtHost) -> None:
        known, self._at_hosts[message] = message in self._at_hosts, self.out.now
        if not known:
            self._expire(_ExpiryDue())

    @handles(RivalProbe)
    def _rival_probe(self, message: RivalProbe) -> None:
        known, self._rivals[message.cable] = message.cable in self._rivals, self.out.now
        if not known:
            self.out.about(0, _ExpiryDue())

    @handles(NetworkChanged)
    def _network_changed(self, _: NetworkChanged) -> None:
        hosts = self._current.assignment.wiring.hosts
        self._at_hosts = {
            probe: heard
            for probe, heard in self._at_hosts.items()
            if probe.host in hosts and hosts[probe.host].plug == probe.far
        }
        self._expire(_ExpiryDue())

    @handles(_ExpiryDue)
    def _expire(self, message: _ExpiryDue) -> None:
        memory = MISSES * self._round
        oldest = self.out.now - memory
        self._at_hosts = {probe: heard for probe, heard in self._at_hosts.items() if heard > oldest}
        self._rivals = {cable: heard for cable, heard in self._rivals.items() if heard > oldest}
        self.report(map(_at_host, self._at_hosts), "hosts")
        # The last probes of a controller that has just stopped expire before they count.
        self.report([_rival(list(self._rivals))] if self._rivals else [], "rival", after=memory + 1.5)
        if self._at_hosts or self._rivals:
            self.out.about(0.5, message)


def _shared(lan: tuple[Plug, ...]) -> Problem:
    ports = [_port(plug) for plug in lan]
    text = f"the ports {some(ports, 10)} share a hub or an unmanaged switch; only a link in the file is used there"
    remedy = "Join the switches by cables of their own, or give each pair its own VLAN on that switch."
    return Problem("shared-segment", ports[0], text, remedy, tuple({plug.switch: 0 for plug in lan}))


def _busy(direction: Cable) -> Problem:
    near, far = map(_port, direction)
    text = f"every probe from {near} to {far} is lost, though other packets arrive; the link stays in use"
    remedy = "Lighten the link's load if it is full. Otherwise look for a filter or a rule that drops LLDP."
    return Problem("link-losing-probes", f"{near} - {far}", text, remedy, tuple(p.switch for p in direction))


def _at_host(probe: ProbeAtHost) -> Problem:
    port = _port(probe.far)
    text = f"{port} is the port of host {probe.host} in the file, but it is a link to {_port(probe.near)}"
    remedy = f"Give {probe.host} its real port in the file, or move the cable."
    return Problem("link-on-host-port", port, text, remedy, (probe.far.switch,), (probe.host,))


def _rival(cables: list[Cable]) -> Problem:
    switches = sorted({near.switch for near, _ in cables})
    text = f"another Stackweave controller also drives {some(switches)}, and each undoes the other's changes"
    remedy = "Stop one of them, or join them into one group with --etcd."
    return Problem("rival-controller", "controller", text, remedy, tuple(switches))
