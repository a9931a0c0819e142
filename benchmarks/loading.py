"""Loading the 41,203-node AS map against networkx, and whether each reader's time is linear."""

import gc
import math
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import networkx as nx

from measure import Targets, data_file
from stackweave import load
from stackweave.network.formats.export import save

SMALL, GROWTH = 2_500, 8


def least_times(works: dict[str, Callable[[], object]], runs: int) -> dict[str, float]:
    """The least processor time of each, in seconds. They take turns, so that a busy spell slows all alike."""
    least = dict.fromkeys(works, math.inf)
    for _ in range(runs):
        for name, work in works.items():
            gc.collect()
            start = time.process_time()
            work()
            least[name] = min(least[name], time.process_time() - start)
    return least


def files(folder: Path, nodes: int) -> Iterator[Path]:
    """One graph in each format."""
    graph = nx.barabasi_albert_graph(nodes, 2, seed=1)
    writers = {"csv": partial(nx.write_edgelist, delimiter=",", data=False), "gml": nx.write_gml}
    for suffix, write in (writers | {"net": nx.write_pajek}).items():
        write(graph, folder / f"{nodes}.{suffix}")
        yield folder / f"{nodes}.{suffix}"
    network = load(folder / f"{nodes}.csv")
    for suffix in ("yaml", "json", "graphml", "mntg"):
        save(network, folder / f"{nodes}.{suffix}")
        yield folder / f"{nodes}.{suffix}"


def main() -> None:
    targets = Targets()
    path = data_file("as/caida-as-rel-20120601.txt")
    # Without `data`, networkx skips the third column, which is its fastest way to read this file.
    baseline = partial(nx.read_edgelist, path, delimiter="|", data=False)
    seconds = least_times({"networkx": baseline, "ours": partial(load, path)}, 5)
    print(f"AS map: {seconds['ours']:.2f} s; networkx.read_edgelist: {seconds['networkx']:.2f} s")
    targets.at_most("times networkx", seconds["ours"] / seconds["networkx"], 3)

    print(f"time for each node, at {SMALL * GROWTH:,} nodes over that at {SMALL:,}; {GROWTH} if quadratic")
    with tempfile.TemporaryDirectory() as folder:
        for small, large in zip(files(Path(folder), SMALL), files(Path(folder), SMALL * GROWTH), strict=True):
            seconds = least_times({"small": partial(load, small), "large": partial(load, large)}, 2)
            what = f"{small.suffix[1:]} ({seconds['large']:.2f} s)"
            targets.at_most(what, seconds["large"] / seconds["small"] / GROWTH, 2)
    targets.exit()


if __name__ == "__main__":
    main()
