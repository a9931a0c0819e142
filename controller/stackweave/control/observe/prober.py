"""Making the probes for each port, and deciding whether one that arrives proves a link.

A port whose probes are overdue also gets them at a second address, in case its cable filters LLDP's.
"""

import secrets

from stackweave.control.observe import probes
from stackweave.control.observe.discovery import Discovery
from stackweave.network.addressing import Plug
from stackweave.network.model import Network


class Prober:
    def __init__(self, discovery: Discovery) -> None:
        self.key = secrets.token_bytes(32)
        self._discovery = discovery
        self._heard_plainly: dict[Plug, float] = {}
        """For each port, when it last sent a probe to the standard LLDP address that arrived."""
        self._filtered: set[Plug] = set()
        """The ports whose probes arrive only if they go to the second address."""

    def proves(self, frame: bytes, near: Plug, far: Plug, sent: float, network: Network) -> bool:
        """Whether a probe proves a link.

        One sent to the second address can cross a whole LAN, so it proves only a known link.
        """
        if not probes.has_second_address(frame):
            self._heard_plainly[near] = sent
            self._filtered.discard(near)
            return True
        ends, links = {near.switch, far.switch}, network.links
        if self._heard_plainly.get(near) == sent:
            return False
        if not self._discovery.proven((near, far)) and all({k.source, k.target} != ends for k in links):
            return False
        self._filtered.add(near)
        return True

    def frames(self, near: Plug, dpid: int, now: float) -> list[tuple[int, bytes]]:
        usual = probes.seal(probes.Probe(dpid, near.port, now), self.key)
        if self._discovery.overdue(near):
            return [(near.port, usual), (near.port, probes.to_second_address(usual))]
        return [(near.port, probes.to_second_address(usual) if near in self._filtered else usual)]
