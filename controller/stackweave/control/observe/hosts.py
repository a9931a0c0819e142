"""The hosts' MAC addresses: given, heard, or read back from the rules of an earlier controller."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from stackweave.control.observe import neighbours
from stackweave.flows.deliveries import delivered_mac
from stackweave.flows.tables import Tables
from stackweave.network.addressing import Attachment

_LONGEST_PAUSE = 30.0


class Hosts:
    def __init__(self) -> None:
        self._at: dict[str, dict[int, Attachment]] = {}
        self._macs: dict[Attachment, str] = {}
        self._asking: dict[Attachment, tuple[float, float]] = {}
        """For each host that has not been heard: when to ask it next, and the pause after that."""

    def place(self, hosts: Iterable[Attachment]) -> None:
        """Take on a new network. What is known of the hosts that have not changed stays."""
        before = {host for own in self._at.values() for host in own.values()}
        at: dict[str, dict[int, Attachment]] = defaultdict(dict)
        macs, asking = {}, {}
        for host in hosts:
            at[host.host.at][host.port] = host
            if host in self._macs:
                macs[host] = self._macs[host]
            if not host.host.mac and (host in self._asking or host not in before):
                asking[host] = 0.0, 1.0
        self._at, self._macs, self._asking = dict(at), macs, asking

    def at(self, switch: str) -> Mapping[int, Attachment]:
        return self._at.get(switch, {})

    def mac(self, host: Attachment) -> str:
        return self._macs.get(host, host.mac)

    def learnt(self) -> dict[str, dict[Attachment, str]]:
        """By switch, the addresses that differ from the assigned ones."""
        found: dict[str, dict[Attachment, str]] = {}
        for host, mac in self._macs.items():
            found.setdefault(host.host.at, {})[host] = mac
        return found

    def recall(self, switch: str, held: Tables) -> None:
        """Take over the addresses in a switch's rules, so that a restart changes none of them."""
        for host in self.at(switch).values():
            if host in self._asking and (mac := delivered_mac(host, held)) and mac != self.mac(host):
                self._macs[host] = mac

    def questions(self, switch: str, now: float) -> list[tuple[int, bytes]]:
        due = [host for host in self.at(switch).values() if self._asking.get(host, (now + 1,))[0] <= now]
        for host in due:
            pause = self._asking[host][1]
            self._asking[host] = now + pause, min(2 * pause, _LONGEST_PAUSE)
        return [(host.port, neighbours.probe(host)) for host in due]

    def hear(self, switch: str, port: int, frame: bytes) -> tuple[Attachment | None, bytes | None]:
        """The host, if the frame shows that it has a new address, and the reply to send."""
        if not (host := self.at(switch).get(port)):
            return None, None
        mac, reply = neighbours.hear(host, frame)
        if mac and not host.host.mac:
            self._asking.pop(host, None)
            if mac != self.mac(host):
                self._macs[host] = mac
                return host, reply
        return None, reply
