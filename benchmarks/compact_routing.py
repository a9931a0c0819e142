"""Compact routing on the CAIDA maps, against SciPy's all-pairs distances and the published figures.

    python benchmarks/compact_routing.py [targets] [fitting] [budgets] [schemes] [published] [growth]

With no argument it runs all the parts. `budgets` draws docs/images/compact-budget.png.
"""

import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

import stackweave
from measure import Targets, best_time, data_file, peak_megabytes
from stackweave.cli._plots import picture
from stackweave.compact.encoding import encode
from stackweave.compact.options import SCHEMES, Options
from stackweave.compact.report import report
from stackweave.compact.routing import build
from stackweave.compact.survey import survey
from stackweave.flows.choices import Choices
from stackweave.flows.compact.program import fixed_rules, tables_for
from stackweave.network.model import Network

CAIDA = "as/as-caida20040105.txt"
MAPS = ("as/as20000102.txt", CAIDA, "as/caida-as-rel-20120601.txt")
SAMPLE = 10_000
BUDGETS = (2000, 3000, 4000, 5000, 6500)
PLOT = Path(__file__).resolve().parents[1] / "docs" / "images" / "compact-budget.png"
AGMANT = Options("agmant", colours=79)
AGMANT_AT_RANDOM = Options("agmant", colours=79, colouring="random", landmark_choice="random")


def scipy_seconds(network: Network) -> float:
    """All-pairs distances, a block of sources at a time so that they fit in memory."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    size = len(network.nodes)
    ends = np.array(
        [[network.node_index[k.source], network.node_index[k.target]] for k in network.links], "i4"
    )
    matrix = csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(size, size))
    matrix = matrix.maximum(matrix.T)
    blocks = np.array_split(np.arange(size), 16)
    return best_time(lambda: [dijkstra(matrix, indices=block, unweighted=True).max() for block in blocks], 1)


def measured(network: Network, options: Options, sample: int | None = SAMPLE) -> dict[str, Any]:
    began = time.perf_counter()
    routing = build(network, options)
    built = time.perf_counter()
    outcome = survey(routing, sample)
    times = {"build": built - began, "forward": time.perf_counter() - built}
    found: dict[str, Any] = report(encode(routing), outcome, fixed_rules(network)) | times
    sizes = "  ".join(f"{key} {found[key]['mean']:.2f} / {found[key]['max']}" for key in ("entries", "flows"))
    print(
        f"  {options}: {found['switches']} nodes  {sizes}  stretch {outcome.mean_stretch:.3f} / "
        f"{outcome.max_stretch:.2f} on {outcome.pairs} pairs  build {times['build']:.1f} s  "
        f"forward {times['forward']:.1f} s",
        flush=True,
    )
    return found


def load_and_build(name: str, options: Options) -> None:
    build(stackweave.load(data_file(name)), options)


def targets(network: Network, goals: Targets) -> None:
    baseline = scipy_seconds(network)
    print(f"  SciPy's all-pairs distances: {baseline:.1f} s")
    dcr, size = measured(network, Options(protect=False), None), len(network.nodes)
    goals.at_least("dcr, share of all pairs delivered", dcr["delivered"] / (size * (size - 1)), 1)
    goals.at_most("dcr, mean stretch", dcr["stretch"]["mean"], 1.42)
    goals.at_most("dcr, mean flows", dcr["flows"]["mean"], 800)
    seconds = min(dcr["build"], best_time(lambda: build(network, Options()), 2))
    goals.at_most("dcr, building / SciPy", seconds / baseline, 0.1)
    goals.at_most("dcr, peak MB", peak_megabytes(load_and_build, CAIDA, Options()), 2000)
    goals.at_most("dcr, forwarding all pairs / SciPy", dcr["forward"] / baseline, 2)
    for options, entries, stretch in ((AGMANT, 721, 1.42), (AGMANT_AT_RANDOM, 817, 1.43)):
        found, name = measured(network, options), f"agmant, {options.colouring}"
        goals.at_most(f"{name}, entries off {entries} by", abs(found["entries"]["mean"] / entries - 1), 0.1)
        goals.at_most(f"{name}, stretch off {stretch} by", abs(found["stretch"]["mean"] / stretch - 1), 0.1)
        goals.at_most(f"{name}, building / SciPy", found["build"] / baseline, 1)
    goals.at_most("agmant, peak MB", peak_megabytes(load_and_build, CAIDA, AGMANT), 4000)
    goals.at_most("cluster, mean entries", build(network, Options("cluster")).entries.mean(), 8.22)
    as_published = build(network, Options("cluster", landmark_choice="name")).entries.mean()
    goals.at_most("cluster with the thesis's ties, entries off 8.22 by", abs(as_published / 8.22 - 1), 0.1)


def limited(network: Network, max_flows: int) -> Network:
    return replace(network, nodes=tuple(replace(node, max_flows=max_flows) for node in network.nodes))


def fitting(network: Network, goals: Targets) -> None:
    """`compact --scheme auto --max-flows 8000`."""
    network, cpu = limited(network, 8000), time.process_time()
    baseline, baseline_cpu = scipy_seconds(network), time.process_time() - cpu
    began, cpu = time.perf_counter(), time.process_time()
    encoding, why = tables_for(network, Choices("auto"))
    seconds, cpu = time.perf_counter() - began, time.process_time() - cpu
    print(f"  {why}")
    print(
        f"  {seconds:.1f} s, {cpu:.1f} s of CPU; SciPy {baseline:.1f} s, {baseline_cpu:.1f} s of CPU",
        flush=True,
    )
    found, size = report(encoding, survey(encoding.routing), fixed_rules(network)), len(network.nodes)
    print(f"  stretch {found['stretch']}, bypasses {found['bypasses']}")
    goals.at_least("auto, share of all pairs delivered", found["delivered"] / (size * (size - 1)), 1)
    goals.at_most("auto, mean stretch", found["stretch"]["mean"], 1.2)
    goals.at_most("auto, mean flows", found["flows"]["mean"], 300)
    goals.at_most("auto, largest flows", found["flows"]["max"], 8000)
    goals.at_most("auto, choosing and building / SciPy", seconds / baseline, 1)


def budgets(_: Network, __: Targets) -> None:
    """Stretch against the largest table, for `budget` at each limit and for other schemes, on the map of 2000."""
    network = stackweave.load(data_file(MAPS[0]))
    fixed, curve = fixed_rules(network), []
    for limit in BUDGETS:
        encoding, _why = tables_for(limited(network, limit), Choices("budget"))
        found = report(encoding, survey(encoding.routing, SAMPLE), fixed)
        print(
            f"  {limit}: flows {found['flows']}, stretch {found['stretch']['mean']:.3f}, {found['bypasses']}",
            flush=True,
        )
        curve.append((found["flows"]["max"], found["stretch"]["mean"]))
    others = [Options("dcr"), Options("hdlbr", 8), Options("hdlbr", 2), Options("lo", landmarks=16)]
    with picture(PLOT, (6.5, 3.8)) as figure:
        axes = figure.subplots()
        axes.plot(*zip(*curve, strict=True), "o-", label="budget")
        for options, marker in zip(others, "s^vD", strict=True):
            found = measured(network, replace(options, protect=False))
            axes.plot(found["flows"]["max"], found["stretch"]["mean"], marker, label=str(options))
        axes.set(xlabel="rules in the largest table", ylabel="mean stretch", xlim=(0, None), ylim=(1, None))
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.grid(alpha=0.3)
        axes.legend()


def schemes(network: Network, _: Targets) -> None:
    for scheme in (name for name in SCHEMES if name != "budget"):
        measured(network, Options(scheme, protect=False))


def published(network: Network, _: Targets) -> None:
    """The papers' own choices, which explain where the defaults differ from their figures."""
    for scheme in ("dcr", "dcr7"):
        measured(network, Options(scheme, colours=128, colouring="random", landmark_choice="random"))
    measured(network, Options("cluster", landmark_choice="name"))
    drawn = [build(network, Options("cluster", seed=seed, landmark_choice="random")) for seed in range(10)]
    means = [routing.entries.mean() for routing in drawn]
    print(f"  cluster with ties at random, 10 seeds: entries {min(means):.1f} to {max(means):.1f}")


def growth(_: Network, __: Targets) -> None:
    for name in MAPS:
        network = stackweave.load(data_file(name))
        for scheme in ("dcr", "hdlbr", "cluster"):
            measured(network, Options(scheme, protect=False))
        print(f"  dcr, peak {peak_megabytes(load_and_build, name, Options()):.0f} MB")


def main() -> None:
    parts = {part.__name__: part for part in (targets, fitting, budgets, schemes, published, growth)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    goals, network = Targets(), stackweave.load(data_file(CAIDA))
    # Compile the kernels, or read them from the cache, before anything is timed.
    small = Network.from_networkx(nx.grid_2d_graph(9, 9))
    for scheme in SCHEMES:
        survey(build(small, Options(scheme)))
    for name in sys.argv[1:] or parts:
        print(name)
        parts[name](network, goals)
    goals.exit()


if __name__ == "__main__":
    main()
