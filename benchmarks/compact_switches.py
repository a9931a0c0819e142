"""The tables that Open vSwitch really holds for 2,000 addresses on 200 switches.

    python benchmarks/compact_switches.py [MODE...]

Each mode's rules, without bypasses and by default dcr's and shortest's, go to the dummy datapath, which needs
no root. Their number is read back from each switch, and packets between random hosts must cross exactly the
computed links.
"""

import random
import re
import resource
import sys
from collections import Counter
from dataclasses import replace
from itertools import permutations

import networkx as nx

from measure import Targets
from stackweave.control.intent.assignment import assign
from stackweave.flows import ofctl
from stackweave.flows.choices import Choices
from stackweave.flows.modes import compile_network
from stackweave.flows.verify import exits
from stackweave.lab.dummy import DummyNetwork, dummy_network
from stackweave.lab.traffic import DummyTraffic
from stackweave.network.model import Host, Network

SWITCHES, HOSTS, PLUGGED_IN = 200, 2000, 7


def with_few_hosts(network: Network) -> Network:
    """The same wiring with most hosts unplugged: every port slows the one daemon that runs all switches."""
    whole = assign(network).spelt_out()
    return replace(whole, hosts=tuple(random.Random(0).sample(whole.hosts, PLUGGED_IN)))


def installed(dummy: DummyNetwork, network: Network, mode: str, goals: Targets) -> list[int]:
    program = compile_network(network, Choices(mode, protect=False))
    sizes: list[int] = []
    for name, bridge in dummy.names.bridge.items():
        rules = "\n".join(map(ofctl.text, program.rules[name]))
        dummy.ovs.ofctl("--bundle", "add-flows", bridge, "-", stdin=f"delete\n{rules}")
        sizes += map(int, re.findall(r"flow_count=(\d+)", dummy.ovs.ofctl("dump-aggregate", bridge)))
    dummy.ovs.call("ovs-appctl", "revalidator/purge")
    traffic, pairs, right = DummyTraffic(dummy), list(permutations(dummy.wiring.hosts.values(), 2)), 0
    for sender, receiver in pairs:
        path = program.router.path(sender.host.name, receiver.host.name)
        arrived, seen = traffic.ping(sender, receiver)
        crossed = Counter(crossing.plug for crossing in seen)
        right += arrived and path is not None and crossed == Counter(exits(program.wiring, path))
    print(f"  {mode}: {sum(sizes) / SWITCHES:.0f} rules a switch, {max(sizes)} in the largest")
    goals.at_least(f"{mode}, packets on the computed route", right, len(pairs))
    return sizes


def main() -> None:
    # Each port is a socket and a capture file.
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    bare = Network.from_networkx(nx.barabasi_albert_graph(SWITCHES, 2, seed=1))
    network = replace(bare, hosts=tuple(Host(f"h{n}", str(n % SWITCHES)) for n in range(HOSTS)))
    goals = Targets()
    with dummy_network(with_few_hosts(network)) as dummy:
        sizes = {mode: installed(dummy, network, mode, goals) for mode in sys.argv[1:] or ("dcr", "shortest")}
    if "dcr" in sizes and "shortest" in sizes:
        goals.at_most("dcr, mean table / shortest's", sum(sizes["dcr"]) / sum(sizes["shortest"]), 1 / 3)
        goals.at_most("dcr, largest table / shortest's", max(sizes["dcr"]) / max(sizes["shortest"]), 1 / 2)
    goals.exit()


if __name__ == "__main__":
    main()
