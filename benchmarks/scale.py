"""The controller with 500 switches and 200 hosts, on Open vSwitch's dummy datapath.

scripts/private python benchmarks/scale.py [--switches N --hosts N --flaps N --framework ryu]
"""

import argparse
import json
import random
import re
import resource
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import networkx as nx

from measure import Targets
from stackweave.control.intent.assignment import Assignment
from stackweave.flows import ofctl
from stackweave.flows.modes import compile_network
from stackweave.flows.program import Program
from stackweave.flows.tables import difference
from stackweave.lab.controller import RunningController, controlling
from stackweave.lab.dummy import DummyNetwork, dummy_network
from stackweave.lab.processes import wait_for
from stackweave.network.document import from_document, to_document
from stackweave.network.model import Network

CLIENTS = 50
AT_ONCE = 100
"""Commands to Open vSwitch, whose one loop serves each only once a turn, and turns slowly with 500 bridges."""


def build(switches: int, hosts: int) -> Network:
    """A scale-free network, in which every fifth switch speaks only IPv6."""
    graph, chance = nx.barabasi_albert_graph(switches, 2, seed=1), random.Random(1)
    dual = ["forward ipv4", "forward ipv6", "tunnel ipv4 in ipv6"]
    sites = chance.sample([n for n in graph if n % 5], hosts)
    return from_document(
        {
            "nodes": {f"s{n}": {"functions": dual if n % 5 else ["forward ipv6"]} for n in graph},
            "links": [
                {"from": f"s{a}", "to": f"s{b}", "cost": chance.randint(1, 99)} for a, b in graph.edges
            ],
            "hosts": {f"h{number}": {"at": f"s{n}"} for number, n in enumerate(sites)},
        }
    )


def load_with_ofctl(dummy: DummyNetwork, program: Program) -> float:
    """One bundle a switch and many switches at once, from files that are ready, with no names looked up."""

    def load(name: str) -> None:
        dummy.ovs.ofctl("--no-names", "bundle", name, str(dummy.ovs.folder / f"{name}.bundle"))

    for name, rules in program.rules.items():
        lines = [f"group add {ofctl.group_text(group)}" for group in program.groups.get(name, ())]
        lines += [f"flow add {ofctl.text(rule)}" for rule in rules]
        (dummy.ovs.folder / f"{name}.bundle").write_text("\n".join(lines))
    start = time.perf_counter()
    with ThreadPoolExecutor(AT_ONCE) as pool:
        list(pool.map(load, program.rules))
        seconds = time.perf_counter() - start
        for emptying in ("del-flows", "del-groups"):
            list(pool.map(partial(dummy.ovs.ofctl, "--no-names", emptying), program.rules))
    return seconds


def slowly(condition: Callable[[], object], what: str) -> None:
    """Asking more often would take time from the controller."""
    pause = threading.Event()
    wait_for(lambda: pause.wait(0.2) or condition(), what, 600)


def converge(controller: RunningController) -> None:
    slowly(lambda: controller.get("status")["converged"], "convergence")


def set_link(dummy: DummyNetwork, index: int, state: str) -> None:
    interface = dummy.names.interface(dummy.wiring.cables[index][0])
    dummy.ovs.call("ovs-appctl", "netdev-dummy/set-admin-state", interface, state)


def rules_sent(controller: RunningController) -> int:
    return sum(switch["rules_sent"] for switch in controller.get("switches"))


def without(program: Program, index: int) -> Program:
    links = Assignment(program.network, program.wiring).spelt_out().links
    return compile_network(replace(program.network, links=(*links[:index], *links[index + 1 :])))


def fail_a_link(
    dummy: DummyNetwork, controller: RunningController, before: Program, targets: Targets
) -> None:
    hosts = list(before.wiring.hosts)
    paths = {(a, b): before.router.path(a, b) for a in hosts[:2] for b in hosts[2:]}
    index = next(hop.link for path in paths.values() if path for hop in path.hops[2:] if hop.link is not None)
    after = without(before, index)
    tables = [p.tables for p in (after, before)]
    needed = sum(len(difference(tables[0][name], tables[1][name])) for name in before.rules)
    right = {
        pair: [found.to_json()["hops"] for found in (path, after.router.path(*pair)) if found]
        for pair, path in paths.items()
    }
    stop, sent = threading.Event(), rules_sent(controller)

    def client(seed: int) -> list[bool]:
        chance, verdicts = random.Random(seed), []
        while not stop.wait(0.2):
            a, b = chance.choice([pair for pair, answers in right.items() if len(answers) == 2])
            verdicts.append(controller.get("paths", source=a, destination=b).get("hops") in right[a, b])
        return verdicts

    with ThreadPoolExecutor(CLIENTS) as pool:
        answers, start = pool.map(client, range(CLIENTS)), time.perf_counter()
        try:
            set_link(dummy, index, "down")
            slowly(lambda: not controller.get("links")[index]["in_use"], "the failure")
            converge(controller)
        finally:
            stop.set()
        seconds, verdicts = time.perf_counter() - start, [each for own in answers for each in own]
    sent = rules_sent(controller) - sent
    print(
        f"one failure: {sent:,} changes, converged in {seconds:.1f} s beside {len(verdicts):,} path queries"
    )
    targets.at_most("changes sent, over those between two fresh computations", sent / needed, 1)
    targets.at_most("answers that were neither the old path nor the new", verdicts.count(False), 0)
    set_link(dummy, index, "up")


def flap(dummy: DummyNetwork, controller: RunningController, flaps: int, targets: Targets) -> None:
    """Links flap in batches, and faster than the rules are computed, so many share a computation."""
    chance, sizes, batch = random.Random(2), [], min(AT_ONCE // 2, len(dummy.wiring.cables) // 10)
    for _ in range(5):
        for start in range(0, flaps // 5, batch):
            links = chance.sample(range(len(dummy.wiring.cables)), min(batch, flaps // 5 - start))
            for state in ("down", "up"):
                with ThreadPoolExecutor(batch) as pool:
                    list(pool.map(partial(set_link, dummy, state=state), links))
        slowly(lambda: all(k["up"] for k in controller.get("links")), "the links")
        converge(controller)
        status = Path(f"/proc/{controller.process.pid}/status").read_text()
        sizes.append(int(re.findall(r"VmRSS:\s*(\d+)", status)[0]) * 1024 / 1e6)
    print(f"MB after each {flaps // 5} flaps: {[round(size) for size in sizes]}")
    targets.at_most("memory at the end, over that after the first fifth", sizes[-1] / sizes[0], 1.1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("switches", 500), ("hosts", 200), ("flaps", 1000), ("framework", "os-ken")):
        parser.add_argument(f"--{name}", type=type(default), default=default)
    options, targets = parser.parse_args(), Targets()
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    network = build(options.switches, options.hosts)
    program = compile_network(network)
    rules, groups = (sum(map(len, each.values())) for each in (program.rules, program.groups))
    print(f"{network}: {rules:,} rules and {groups:,} groups", flush=True)
    with tempfile.TemporaryDirectory() as folder, dummy_network(network) as dummy:
        (net := Path(folder, "net.json")).write_text(json.dumps(to_document(network)))
        baseline = load_with_ofctl(dummy, program)
        print(f"ovs-ofctl: {baseline:.1f} s", flush=True)
        start = time.perf_counter()
        with controlling(str(net), ["--damping=0", f"--framework={options.framework}"]) as controller:
            controller.wait_until_listening()
            dummy.connect(controller.listen)
            controller.status()
            computed = time.perf_counter() - start
            converge(controller)
            seconds = time.perf_counter() - start
            print(f"controller: {seconds:.1f} s, of which {computed:.1f} s to start and compute")
            targets.at_least(
                "changes sent, over the rules and groups", rules_sent(controller) / (rules + groups), 1
            )
            targets.at_most("time to converge, over ovs-ofctl's", seconds / baseline, 5)
            fail_a_link(dummy, controller, program, targets)
            flap(dummy, controller, options.flaps, targets)
            hang_ups = (dummy.ovs.folder / "ovs-vswitchd.log").read_text().count("no response to inactivity")
            targets.at_most("switches that hung up for want of an echo", hang_ups, 0)
    targets.exit()


if __name__ == "__main__":
    main()
