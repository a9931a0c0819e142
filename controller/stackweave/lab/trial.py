"""Real traffic between every pair of hosts, compared link by link with the computed paths."""

from collections import Counter
from collections.abc import Iterator
from ipaddress import IPv4Address, IPv6Address
from itertools import permutations
from typing import Any

from stackweave.flows.checking.walker import Crossing, Walker
from stackweave.flows.packet import Packet
from stackweave.flows.program import Program
from stackweave.flows.rules import IPV4, NSH
from stackweave.flows.verify import exits
from stackweave.lab.controller import RunningController
from stackweave.lab.traffic import FULL_SIZE, Traffic, echo_request, header_size
from stackweave.network.addressing import Attachment
from stackweave.paths.path import Path


def trial(program: Program, controller: RunningController, traffic: Traffic) -> dict[str, Any]:
    """Ping each pair that has a path, then move data over one path of each kind: a protocol and a height."""
    walker = Walker(program)
    failures = []
    pinged: list[tuple[Attachment, Attachment, Path, list[Crossing]]] = []
    pairs = list(permutations(program.wiring.hosts.values(), 2))
    expected = 0
    for sender, receiver in pairs:
        source, destination = sender.host.name, receiver.host.name
        path = program.router.path(source, destination)
        if path is None or not program.carries(sender.host, receiver.host):
            continue
        expected += 1
        arrived, seen = traffic.ping(sender, receiver)
        walked = walker.walk(sender.plug, echo_request(sender, program.seen_by(sender, receiver))).crossings
        reported = controller.get("paths", source=source, destination=destination)
        if reported.get("hops") != program.router.answer(source, destination)["hops"]:
            failures.append(f"{source} -> {destination}: the API reports another path")
        elif Counter(crossing.plug for crossing in seen) != Counter(exits(program.wiring, path)):
            failures.append(f"{source} -> {destination}: the packet left the computed path")
        elif Counter(seen) != Counter(walked):
            failures.append(f"{source} -> {destination}: the headers differ from the computed ones")
        elif not arrived:
            failures.append(f"{source} -> {destination}: no answer")
        else:
            pinged.append((sender, receiver, path, sorted(seen, key=walked.index)))

    kinds = {(each[0].host.protocol, each[2].height): each for each in reversed(pinged) if len(each[3]) > 2}
    shown = [kinds[kind] for kind in sorted(kinds, key=lambda kind: kind[::-1])]
    transfers = []
    for sender, receiver, _, _ in shown:
        ends = {"source": sender.host.name, "destination": receiver.host.name}
        transfer = traffic.transfer(sender, receiver)
        transfers.append(ends | transfer._asdict())
        shrinkage = max(0, header_size(sender) - header_size(receiver))
        if not transfer.intact or transfer.largest != FULL_SIZE - shrinkage:
            failures.append(f"{' -> '.join(ends.values())}: full-size packets do not arrive intact")
    return {
        "ok": not failures,
        "pairs": len(pairs),
        "pairs_with_a_path": expected,
        "pings_on_their_path": len(pinged),
        "paths": [_observed(path, seen) for _, _, path, seen in shown],
        "transfers": transfers,
        "failures": failures,
    }


def _observed(path: Path, seen: list[Crossing]) -> dict[str, Any]:
    """The path in JSON, with the labels and all the headers that were captured on each link after the first."""
    answer = path.to_json()
    for hop, crossing in zip(answer["hops"][1:], seen, strict=True):
        hop["captured"] = [{"label": shim.label, "ttl": shim.ttl} for shim in crossing.packet.labels]
        hop["decoded"] = list(_decoded(crossing.packet))
    return answer


def _decoded(outermost: Packet) -> Iterator[str]:
    """Outermost first, without the link's own Ethernet header."""
    for packet in outermost.nested():
        if packet is not outermost and not packet.bare:
            yield "Ethernet"
        if packet.vlan is not None:
            yield f"VLAN {packet.vlan}"
        yield from (f"MPLS {shim.label}" for shim in reversed(packet.labels))
        if packet.ip_type == NSH:
            yield "NSH"
            continue
        address = (
            IPv4Address(packet.destination) if packet.ip_type == IPV4 else IPv6Address(packet.destination)
        )
        yield f"IPv{address.version} to {address}"
        if packet.inner:
            yield "GRE"
