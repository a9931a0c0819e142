"""All pairs with `solve`, against SciPy's Dijkstra and igraph's distances over the (node, stack) graph."""

import os
import subprocess
import sys
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import stackweave
from measure import Targets, best_time, data_file, peak_megabytes
from stackweave import Network
from stackweave.network.functions import Stack
from stackweave.paths.engines import tc
from stackweave.paths.graph import build

NETWORKS = {"T1": "n_1000_topo_0", "T2": "n_1000_topo_2", "random": "n_1000_m_3_p_0.10_topo_0"}
SPEEDUPS = {5: {"tc": 50, "sv": 15, "fw": 2}, 8: {"tc": 400}}
OVER_IGRAPH = 250


class Baseline:
    """The graph of the (node, stack) states that packets can reach. Building it is not timed."""

    def __init__(self, network: Network, height: int) -> None:
        from scipy.sparse import csr_matrix

        moves: dict[str, list[Any]] = {node.name: [] for node in network.nodes}
        for link in network.links:  # In these files every link is directed and has its own functions.
            moves[link.source] += [(link.target, f, link.cost + f.cost) for f in link.functions or ()]
        states: list[tuple[str, Stack]] = [(name, (p,)) for name in moves for p in network.sends(name)]
        self.ends = [(name, stack[0]) for name, stack in states]
        index = {state: number for number, state in enumerate(states)}
        edges: dict[tuple[int, int], float] = {}
        for number, (name, stack) in enumerate(states):
            for target, function, cost in moves[name]:
                if (after := function.apply(stack)) and len(after) <= height:
                    if (target, after) not in index:
                        index[target, after] = len(states)
                        states.append((target, after))
                    edge = number, index[target, after]
                    edges[edge] = min(cost, edges.get(edge, cost))
        self.graph = csr_matrix((list(edges.values()), np.array(list(edges)).T), (len(states),) * 2, float)

    def run(self, every: int) -> None:
        """From every so many starts."""
        from scipy.sparse.csgraph import dijkstra

        count = len(self.ends)
        self.starts = np.arange(0, count, every)
        batches = np.array_split(self.starts, max(1, len(self.starts) // 64))
        self.costs = np.vstack([dijkstra(self.graph, indices=batch)[:, :count].copy() for batch in batches])

    def prepare_igraph(self) -> Callable[[], None]:
        """A run from every start. All costs are equal, so igraph can search breadth first, its fastest method."""
        import igraph

        edges = self.graph.tocoo()
        if set(edges.data) != {1}:
            sys.exit("igraph is a baseline only where every hop costs 1")
        graph = igraph.Graph(edges.shape[0], np.column_stack([edges.row, edges.col]).tolist(), directed=True)

        def run() -> None:
            self.starts = np.arange(len(self.ends))
            self.costs = graph.distances(self.starts.tolist(), self.starts.tolist())

        return run

    def check(self, routes: stackweave.Routes, peer: str = "SciPy") -> None:
        """A fast answer counts only if it is right."""
        for row, column in np.random.default_rng(0).integers(
            (len(self.starts), len(self.ends)), size=(5000, 2)
        ):
            (source, protocol), (destination, deliver) = self.ends[self.starts[row]], self.ends[column]
            if routes.cost(source, destination, protocol, deliver) != self.costs[row][column]:
                sys.exit(f"the cost from {source} to {destination} differs from {peer}'s")


def processor_time(work: Callable[[], object], runs: int) -> float:
    """The least of several runs, summed over threads. More cores earn nothing, and other programs cost little."""
    return min(timeit.repeat(work, timer=time.process_time, repeat=runs, number=1))


def load_and_solve(file: Path) -> None:
    stackweave.solve(stackweave.load(file), max_stack=5)


def compare(targets: Targets, title: str, network: Network, height: int, engines: dict[str, int]) -> None:
    baseline = Baseline(network, height)
    # At height 8 SciPy needs a minute. Its searches are independent, so a tenth of them is timed.
    every = 1 if height == 5 else 10
    theirs = processor_time(partial(baseline.run, every), 1) * len(baseline.ends) / len(baseline.starts)
    for engine, target in engines.items():
        solve = partial(stackweave.solve, network, engine, height)
        baseline.check(solve())
        ours = processor_time(solve, 10)
        print(f"{title}, height {height}: {engine} {ours * 1000:.1f} ms, SciPy {theirs:.2f} s")
        targets.at_least(f"{title}, {engine} at height {height}, times faster", theirs / ours, target)
    if height == 5:
        compare_with_igraph(targets, title, network, baseline)


def compare_with_igraph(targets: Targets, title: str, network: Network, baseline: Baseline) -> None:
    """The runs take turns, so that both meet the same load on the machine."""
    graph = build(network)
    solve, search = partial(stackweave.solve, network, "tc", 5), partial(tc.solve, graph, 5, graph.accepting)
    runs = (baseline.prepare_igraph(), 1), (solve, 20), (search, 20)
    theirs, ours, alone = np.min([[processor_time(*run) for run in runs] for _ in range(3)], axis=0)
    baseline.check(solve(), "igraph")
    print(
        f"{title}, height 5: igraph {theirs:.2f} s, tc {ours * 1000:.1f} ms; "
        f"given its graph as igraph is, {alone * 1000:.1f} ms ({theirs / alone:.0f} times faster)"
    )
    targets.at_least(f"{title}, tc at height 5, times faster than igraph", theirs / ours, OVER_IGRAPH)


def main() -> None:
    targets = Targets()
    for title, name in NETWORKS.items():
        file = data_file(f"multilayer/{name}.txt")
        network = stackweave.load(file)
        for height, engines in SPEEDUPS.items():
            if height == 5 or title != "random":
                compare(targets, title, network, height, engines)
        targets.at_most(f"{title}, peak MB", peak_megabytes(load_and_solve, file), 500)
    command = [sys.executable, "-m", "stackweave", "path", "4in6", "h1", "h2"]
    subprocess.check_output(command)
    before = sum(os.times()[2:4])
    start = best_time(partial(subprocess.check_output, command), 3)
    busy = (sum(os.times()[2:4]) - before) / 3
    print(f"stackweave path on a small file: {start:.2f} s, {busy:.2f} s of processor time")
    targets.exit()


if __name__ == "__main__":
    main()
