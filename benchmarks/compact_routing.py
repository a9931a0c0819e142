"""Compact routing on the CAIDA maps, against SciPy's all-pairs distances and the published figures.

    python benchmarks/compact_routing.py [targets] [schemes] [published] [growth]

With no argument it runs all four parts.
"""

import sys
import time
from typing import Any

import networkx as nx
import numpy as np

import stackweave
from measure import Targets, best_time, data_file, peak_megabytes
from stackweave.compact.encoding import encode
from stackweave.compact.options import SCHEMES, Options
from stackweave.compact.report import report
from stackweave.compact.routing import build
from stackweave.compact.survey import survey
from stackweave.flows.compact.program import fixed_rules
from stackweave.network.model import Network

CAIDA = "as/as-caida20040105.txt"
MAPS = ("as/as20000102.txt", CAIDA, "as/caida-as-rel-20120601.txt")
SAMPLE = 10_000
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
    dcr, size = measured(network, Options(), None), len(network.nodes)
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


def schemes(network: Network, _: Targets) -> None:
    for scheme in SCHEMES:
        measured(network, Options(scheme))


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
            measured(network, Options(scheme))
        print(f"  dcr, peak {peak_megabytes(load_and_build, name, Options()):.0f} MB")


def main() -> None:
    parts = {part.__name__: part for part in (targets, schemes, published, growth)}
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
