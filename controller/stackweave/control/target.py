"""What one switch should hold. It outlives the switch's connections."""

from collections.abc import Collection

from stackweave.flows.edge import DELIVER, delivered_mac, delivery
from stackweave.flows.rules import Rule
from stackweave.network.wiring import Attachment


class Target:
    """`rules` is replaced, never changed, so holding the same tuple means holding the same rules."""

    def __init__(self, name: str, rules: tuple[Rule, ...]) -> None:
        self.name = name
        self.rules = rules
        self.hosts: dict[int, Attachment] = {}
        self._macs: dict[int, str] = {}
        self._heard: set[int] = set()

    def mac(self, host: Attachment) -> str:
        return self._macs.get(host.port, host.mac)

    def silent_hosts(self) -> list[Attachment]:
        """Those whose MAC address is neither in the file nor heard yet."""
        return [host for port, host in self.hosts.items() if not host.host.mac and port not in self._heard]

    def learn(self, host: Attachment, mac: str) -> None:
        self._heard.add(host.port)
        self._deliver_at(host, mac)

    def recall(self, installed: Collection[Rule]) -> None:
        """Take over the addresses that an earlier controller learnt, so that a restart changes no rule."""
        deliveries = [rule for rule in installed if rule.table == DELIVER]
        for host in self.silent_hosts():
            self._deliver_at(host, delivered_mac(host, deliveries) or self.mac(host))

    def _deliver_at(self, host: Attachment, mac: str) -> None:
        if not host.host.mac and mac != self.mac(host):
            self._macs[host.port] = mac
            new = delivery(host, mac)
            self.rules = tuple(new if rule.key == new.key else rule for rule in self.rules)
