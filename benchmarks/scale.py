"""The controller with 500 emulated switches and 200 hosts, on a scale-free graph and on a geographic mesh.

scripts/private python benchmarks/scale.py [--graph mesh --framework ryu --against CHECKOUT --grow 10]

The baseline is the time in which networkx finds a plain shortest-path tree for each host.
"""

import argparse
import json
import random
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from scipy.spatial import KDTree

from _emulation import Emulation, Followed, emulating, environment
from measure import Targets, best_time
from stackweave.network.addressing import assign_wiring
from stackweave.network.document import from_document

HERE = Path(__file__).resolve().parents[1]
CUT, HOST, POLICY, COMPILE, START = "link cut", "one more host", "one more policy", "full compile", "start"
MEMORY, ENTRIES = "peak MB", "rules and groups"

TIMED = CUT, HOST, POLICY, COMPILE, START
LIMITS = {"scale-free": (5.9, 3.8, 4.0, 10, 35), "mesh": (10, 5.9, 4.4, 16, 56)}
"""The most that each may take, as a multiple of the baseline: release 0.1.0's multiple, divided by its GAINS."""
GAINS = {CUT: 15, HOST: 30, POLICY: 30, COMPILE: 8, START: 3, MEMORY: 2}
"""The least gain over release 0.1.0, for `--against`."""

# It runs in the checkout that is measured. The first compile also fills that checkout's cache of kernels.
_COMPILE = """
import sys, time
from stackweave import Constraints, load
from stackweave.flows.modes import compile_network
from stackweave.flows.policy import Policy
for policies in [Policy("p", "h0", "h1", constraints=Constraints(via=("s1",)))], []:
    network = load(sys.argv[1])
    start, used = time.perf_counter(), time.process_time()
    program = compile_network(network, None, policies)
    getattr(program, "tables", None)
    seconds = time.perf_counter() - start, time.process_time() - used
    del program
print(*seconds)
"""

Figures = dict[str, float]


def scale_free(switches: int) -> Any:
    graph, chance = nx.barabasi_albert_graph(switches, 2, seed=1), random.Random(1)
    nx.set_edge_attributes(graph, {edge: chance.randint(1, 99) for edge in graph.edges}, "weight")
    return graph


def mesh(switches: int) -> Any:
    """Random places, joined where no third lies in the circle between two (a Gabriel graph). Cost is length."""
    places, graph = np.random.default_rng(1).random((switches, 2)), nx.empty_graph(switches)
    tree = KDTree(places)
    for a, nearest in enumerate(tree.query(places, min(16, switches))[1].tolist()):
        for b in nearest[1:]:
            if tree.query((places[a] + places[b]) / 2)[1] in (a, b):
                graph.add_edge(a, b, weight=1 + round(1000 * float(np.linalg.norm(places[a] - places[b]))))
    return graph


GRAPHS = {"scale-free": scale_free, "mesh": mesh}


class Case:
    """A network in which every fifth switch speaks only IPv6, so that IPv4 needs tunnels."""

    def __init__(self, kind: str, switches: int, hosts: int, events: int) -> None:
        self.graph, chance = GRAPHS[kind](switches), random.Random(1)
        sites = chance.sample([n for n in self.graph if n % 5], hosts + events)
        self.sites, self.new_sites = sites[:hosts], sites[hosts:]
        edges, bridges = list(self.graph.edges), {frozenset(edge) for edge in nx.bridges(self.graph)}
        self.cuts = chance.sample([at for at, e in enumerate(edges) if frozenset(e) not in bridges], events)

    def document(self, more_hosts: int = 0) -> dict[str, Any]:
        dual = ["forward ipv4", "forward ipv6", "tunnel ipv4 in ipv6"]
        edges, sites = self.graph.edges(data="weight"), self.sites + self.new_sites[:more_hosts]
        return {
            "nodes": {f"s{n}": {"functions": dual if n % 5 else ["forward ipv6"]} for n in self.graph},
            "links": [{"from": f"s{a}", "to": f"s{b}", "cost": cost} for a, b, cost in edges],
            "hosts": {f"h{number}": {"at": f"s{n}"} for number, n in enumerate(sites)},
        }

    def baseline(self) -> float:
        return best_time(lambda: [nx.dijkstra_predecessor_and_distance(self.graph, n) for n in self.sites], 3)


def warm_up(checkout: Path, framework: str) -> None:
    """Run a small network, so that no measurement includes compiling the kernels of a rollout."""
    case = Case("mesh", 40, 10, 1)
    with tempfile.TemporaryDirectory() as folder:
        (net := Path(folder, "net.json")).write_text(json.dumps(document := case.document()))
        wiring = assign_wiring(from_document(document))
        with emulating(checkout, net, wiring, [f"--framework={framework}"]) as lab:
            lab.connect()
            lab.converge()
            follow_events(case, lab)


def measure(case: Case, checkout: Path, options: argparse.Namespace, targets: Targets | None) -> Figures:
    """With `targets`, also the idle load and the memory over flaps."""
    document = case.document()
    with tempfile.TemporaryDirectory() as folder:
        (net := Path(folder, "net.json")).write_text(json.dumps(document))
        compiling = [sys.executable, "-c", _COMPILE, str(net)]
        seconds = map(float, subprocess.check_output(compiling, env=environment(checkout)).split())
        figures = dict(zip((COMPILE, f"CPU for {COMPILE}"), seconds, strict=True))
        wiring, start = assign_wiring(from_document(document)), time.perf_counter()
        with emulating(checkout, net, wiring, ["--damping=0", f"--framework={options.framework}"]) as lab:
            lab.connect()
            lab.converge()
            figures |= {START: time.perf_counter() - start, ENTRIES: lab.changes}
            figures[f"CPU for {START}"] = lab.processor_seconds()
            figures |= follow_events(case, lab)
            figures[MEMORY] = lab.peak_megabytes
            show(checkout, figures)
            if lab.hang_ups:
                print(f"  it hung up on a switch {lab.hang_ups:,} times", flush=True)
            if targets and options.idle:
                before = lab.processor_seconds()
                lab.run(options.idle)
                targets.at_most(
                    "cores in use when idle", (lab.processor_seconds() - before) / options.idle, 0.1
                )
            if targets and options.flaps:
                flap(lab, options.flaps, targets)
    return figures


def show(checkout: Path, figures: Figures) -> None:
    print(f"{checkout}: {figures[ENTRIES]:,} {ENTRIES}, {figures[MEMORY]:,.0f} MB at the peak")
    for what in TIMED:
        changes = f", {count:,.0f} changes" if (count := figures.get(f"changes for {what}")) else ""
        print(
            f"  {what}: {figures[what]:.3f} s, {figures[f'CPU for {what}']:.2f} s of CPU{changes}", flush=True
        )


def follow_events(case: Case, lab: Emulation) -> Figures:
    """For each kind of event, the means of what `Followed` holds."""
    results: dict[str, list[Followed]] = {CUT: [], HOST: [], POLICY: []}
    for link in case.cuts:
        results[CUT].append(lab.follow(partial(lab.network.set_link, link, False)))
        lab.follow(partial(lab.network.set_link, link, True))
    for number in range(len(case.cuts)):
        results[HOST].append(lab.follow(partial(lab.request, "PUT", "network", case.document(number + 1))))
    for number, site in enumerate(case.new_sites):
        policy = {"source": f"h{number}", "destination": f"h{number + 1}", "via": [f"s{site}"]}
        results[POLICY].append(lab.follow(partial(lab.request, "POST", "policies", policy)))
    figures: Figures = {}
    for event, own in results.items():
        names = event, f"changes for {event}", f"CPU for {event}"
        figures |= zip(names, map(statistics.mean, zip(*own, strict=True)), strict=True)
    return figures


def flap(lab: Emulation, flaps: int, targets: Targets) -> None:
    """A link goes down or comes up every 50 ms, whether or not the controller has caught up."""
    chance, sizes = random.Random(2), []
    for _ in range(5):
        for _ in range(flaps // 5):
            link = chance.randrange(len(lab.network.wiring.cables))
            for up in (False, True):
                lab.network.set_link(link, up)
                lab.run(0.05)
        lab.converge()
        lab.run(1)
        sizes.append(lab.megabytes())
    print(f"MB after each {flaps // 5} flaps: {[round(size) for size in sizes]}")
    targets.at_most("memory at the end, over that after the first fifth", sizes[-1] / sizes[0], 1.05)


def check_growth(small: Figures, large: Figures, targets: Targets) -> None:
    """An event's time may grow as the rules or as its changes do, whichever is more."""
    growth = large[ENTRIES] / small[ENTRIES]
    print(f"{growth:.1f} times the rules and groups")
    for what in (*TIMED, MEMORY):
        changes = large.get(f"changes for {what}", 0) / small.get(f"changes for {what}", 1)
        targets.at_most(f"growth of {what}", large[what] / small[what], round(max(growth, changes), 1))
    targets.at_most(MEMORY, large[MEMORY], 4000)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"switches": 500, "hosts": 200, "events": 3, "idle": 40, "flaps": 1000}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--graph", choices=GRAPHS, action="append")
    parser.add_argument("--framework", choices=["os-ken", "ryu"], default="os-ken")
    parser.add_argument("--against", type=Path, help="also measure this checkout of release 0.1.0")
    parser.add_argument("--grow", type=float, help="also measure a network with so many times the rules")
    options, targets = parser.parse_args(), Targets()
    if options.against and not (options.against / "controller" / "stackweave").is_dir():
        parser.error(f"{options.against} is not a checkout of Stackweave")
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    for checkout in filter(None, (HERE, options.against)):
        warm_up(checkout.resolve(), options.framework)
    for kind in options.graph or GRAPHS:
        case = Case(kind, options.switches, options.hosts, options.events)
        baseline = case.baseline()
        print(f"{kind}, {case.graph}, {options.framework}; networkx takes {baseline:.3f} s", flush=True)
        ours = measure(case, HERE, options, targets)
        for what, most in zip(TIMED, LIMITS[kind], strict=True):
            targets.at_most(f"{what}, over the baseline", ours[what] / baseline, most)
        if options.against:
            theirs = measure(case, options.against.resolve(), options, None)
            for what, least in GAINS.items():
                targets.at_least(f"gain in {what}", theirs[what] / ours[what], least)
        if options.grow:
            switches, hosts = (round(n * options.grow**0.5) for n in (options.switches, options.hosts))
            large = measure(Case(kind, switches, hosts, options.events), HERE, options, None)
            check_growth(ours, large, targets)
    targets.exit()


if __name__ == "__main__":
    main()
