"""Checks that run in private namespaces of their own, for test_lab.py."""

import os
import random
import socket
import subprocess
import sys
import tempfile
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

from native.cases import assert_headers_are_the_stack, compiled, mesh, node, routed_pairs, side_by_side
from stackweave import Host, Link, Network
from stackweave.flows import ofctl
from stackweave.flows.checking.walker import Fate, Walker
from stackweave.flows.packet import Packet, decode
from stackweave.flows.policy import Policy
from stackweave.lab import ovs, processes
from stackweave.lab.controller import controlling
from stackweave.lab.isolation import isolated, socket_in
from stackweave.lab.requirements import call, require_lab
from stackweave.lab.traffic import HostTraffic
from stackweave.paths.queries.query import Constraints
from testbed import save

FAMILIES = {4: socket.AF_INET, 6: socket.AF_INET6}


def datagram(pids, program, sender, receiver, port, size):
    """Send random bytes from host to host, which must arrive from the address that the path tells."""
    answer, payload = program.router.answer(sender.host.name, receiver.host.name), os.urandom(size)
    near, far = (
        socket_in(pids[h.host.name], FAMILIES[h.address.version], socket.SOCK_DGRAM)
        for h in (sender, receiver)
    )
    with near, far:
        far.bind((str(receiver.address.ip), port))
        far.settimeout(10)
        near.sendto(payload, (answer["destination_address"], port))
        data, (source, *_) = far.recvfrom(9000)
    assert (data, source) == (payload, answer["source_address"])
    return payload


def random_networks():
    from stackweave.lab.emulation import emulating

    first = int(os.environ.get("NATIVE_FIRST_SEED", "1"))
    network, rng = side_by_side([mesh(first), mesh(first + 2)]), random.Random(first)
    pairs = routed_pairs(compiled(network))
    policies = [
        Policy(
            f"p{n}",
            a.host.name,
            b.host.name,
            "udp",
            99,
            constraints=Constraints(via=[f"{a.host.at[:2]}n{rng.randrange(9)}"]),
        )
        for n, (a, b, _) in enumerate(pairs)
    ]
    program = compiled(network, policies)
    walker, seen = Walker(program), Counter()
    with (
        controlling(save(network, Path("/run")), ["--wire=native"]) as controller,
        emulating(network, controller) as lab,
    ):
        pids = {name: lab.mininet[name].pid for name in network.hosts_by_name}
        tap = HostTraffic(lab, program.wiring)
        for sender, receiver, _ in pairs:
            datagram(pids, program, sender, receiver, 9, 5000)
        # From here on the switches are on their own, with the policies too.
        processes.stop(controller.process)
        for name in network.node_index:
            groups = "\n".join(map(ofctl.group_text, program.groups.get(name, ())))
            lab.switch.ofctl("--may-create", "mod-group", name, "-", stdin=groups)
            lab.switch.ofctl(
                "replace-flows", name, "-", stdin="\n".join(map(ofctl.text, program.rules[name]))
            )

        def walk(sender, receiver, port, down=()):
            sent = Packet.between(sender, program.seen_by(sender, receiver))._replace(port=port)
            return walker.walk(sender.plug, sent, down)

        def carry(sender, receiver, port, down=()):
            trace = walk(sender, receiver, port, down)
            tap.captured()
            payload = datagram(pids, program, sender, receiver, port, 1200)
            frames = [(plug, frame) for plug, frame in tap.captured() if frame.endswith(payload)]
            assert Counter((plug, decode(frame)[0]) for plug, frame in frames) == Counter(trace.crossings)
            seen.update(rule.note.split()[0] for _, rule in trace.rules if rule.note)
            return frames, payload

        for (sender, receiver, path), policy in zip(pairs, policies, strict=True):
            assert_headers_are_the_stack(program, path, *carry(sender, receiver, 9))
            if program.placements[policy.name].path:
                carry(sender, receiver, 99)
                datagram(pids, program, sender, receiver, 9, 5000)  # Its fragments follow the policy.
        for link, plugs in enumerate(program.wiring.cables):
            using = [(a, b) for a, b, path in pairs if link in {hop.link for hop in path.hops}]
            if seen["saved"] < 12 and (
                saved := [ends for ends in using if walk(*ends, 9, plugs).fate is Fate.DELIVERED]
            ):
                for state in ("down", "up"):
                    call("ip", "link", "set", lab.names.interface(plugs[0]), state)
                    lab.switch.vsctl(
                        *(
                            ["wait-until", "interface", lab.names.interface(p), f"link_state={state}"]
                            for p in plugs
                        )
                    )
                    lab.switch.call("ovs-appctl", "revalidator/wait")
                    lab.switch.call("ovs-appctl", "revalidator/purge")  # That round may have begun too early.
                    for ends in saved[:4] if state == "down" else ():
                        carry(*ends, 9, plugs)
                        if walk(*ends, 0, plugs).fate is Fate.DELIVERED:  # A fragment shows port 0.
                            datagram(pids, program, *ends, 9, 5000)
                        seen["saved"] += 1
    assert min(seen["translated"], seen["steered"], seen["saved"]) >= 3, seen


AWKWARD = "it's $(exit 1); a"


def own_switches():
    """Each switch has its namespace, its /run and its daemons, and is told only what `setup` and `flows` print."""
    both = "convert ipv4 to ipv6", "convert ipv6 to ipv4"
    network = Network(
        [
            node(AWKWARD, "tunnel ipv4 in vlan"),
            node("b", "tunnel vlan in ipv4"),
            node("c", *both),
            node("d", "tunnel vlan in ipv6"),
            node("e", "tunnel ipv4 in vlan"),
            node("f", *both),
        ],
        [Link(AWKWARD, "b"), *(Link(*ends) for ends in ("bc", "cd", "de", "ef"))],
        [Host("h4", AWKWARD), Host("h6", "f", "ipv6")],
    )
    program, folder = compiled(network), Path(tempfile.mkdtemp(dir="/run"))
    net, wiring, pids = save(network, folder), program.wiring, {}
    for name in [*wiring.dpids, *wiring.hosts]:
        holder = processes.start(
            ["unshare", "--net", "--mount", "sh", "-ec", _MACHINE], stdout=subprocess.PIPE
        )
        holder.stdout.readline()
        pids[name] = holder.pid

    def on(name, *command):
        return ["nsenter", f"--target={pids[name]}", "--net", "--mount", *command]

    def cable(one, first, other, second):
        pair = "type", "veth", "peer", "name", second, "netns", str(pids[other])
        call("ip", "link", "add", first, "netns", str(pids[one]), *pair)

    for near, far in wiring.cables:
        cable(near.switch, f"eth{near.port}", far.switch, f"eth{far.port}")
    for name, host in wiring.hosts.items():
        cable(name, "eth0", host.host.at, f"eth{host.port}")
        gateway, flags = {4: ("169.254.0.1", ""), 6: ("fe80::1", "nodad")}[host.address.version]
        script = f"""ip link set eth0 address {host.mac} up; ip address add {host.address} dev eth0 {flags}
            ip route add default via {gateway} dev eth0 onlink; ethtool -K eth0 tx off
            ip neighbour add {gateway} lladdr 02:53:57:00:00:01 dev eth0"""
        call(*on(name, "sh", "-ec", script))

    from typer.testing import CliRunner

    from stackweave.cli import application

    def printed(*arguments):
        result = CliRunner().invoke(application(), arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    with ExitStack() as daemons:
        switches = {}
        for number, name in enumerate(wiring.dpids):
            switches[name] = switch = daemons.enter_context(_running(folder / str(number), pids[name]))
            ports = [f"--port={port}=eth{port}" for port in (1, 2)]
            script = printed("setup", net, name, "--bridge=br0", *ports)
            for _ in range(2 if name == "f" else 1):  # It can be run again.
                switch.call(*on(name, "sh"), stdin=script)
            switch.ofctl(
                "add-groups",
                "br0",
                "-",
                stdin=printed("flows", net, "--wire=native", f"--switch={name}", "--groups"),
            )
            switch.ofctl(
                "add-flows", "br0", "-", stdin=printed("flows", net, "--wire=native", f"--switch={name}")
            )
            processes.wait_for(
                lambda s=switch: s.call("ovs-appctl", "ovs/route/show").count(" GW ") == 2, "routes"
            )
            switch.call("ovs-appctl", "tnl/neigh/aging", "1")

        def forgotten():
            return all("br0" not in each.call("ovs-appctl", "tnl/neigh/show") for each in switches.values())

        h4, h6 = wiring.hosts.values()
        for _ in range(2):
            processes.wait_for(forgotten, "the neighbours to age")
            datagram(pids, program, h4, h6, 9, 1480 - 28)
            datagram(pids, program, h6, h4, 9, 1500 - 48)
            for each in switches.values():
                each.call("ovs-appctl", "revalidator/purge")
        assert len(call(*on("f", "sh", "-c", "ip netns pids $(ip netns list | cut -d' ' -f1)")).split()) == 1


_MACHINE = """
    mount -t sysfs sysfs /sys
    for each in netns stackweave; do mkdir -p /run/$each; mount -t tmpfs tmpfs /run/$each; done
    ip link set lo up
    echo
    exec sleep 600
"""


def _running(folder, pid):
    """Open vSwitch's daemons in that process's namespaces. They are found through PATH, so a wrapper moves them."""
    folder.mkdir()
    real = call("sh", "-c", "command -v ovs-vswitchd", env={"PATH": _PATH}).strip()
    (folder / "ovs-vswitchd").write_text(
        f'#!/bin/sh\nexec nsenter --target={pid} --net --mount {real} "$@"\n'
    )
    (folder / "ovs-vswitchd").chmod(0o755)
    os.environ["PATH"] = f"{folder}:{_PATH}"
    return ovs.running(folder)


if __name__ == "__main__":
    require_lab()
    _PATH = os.environ["PATH"]
    sys.exit(
        isolated(
            lambda: {"random_networks": random_networks, "own_switches": own_switches}[sys.argv[1]]() or 0
        )
    )
