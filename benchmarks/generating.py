"""`stackweave generate` at the largest size of Mouhoub's thesis, and against that thesis's table 4.2."""

import io
import tempfile
from contextlib import redirect_stdout

import networkx as nx

from loading import least_times
from measure import Targets, peak_megabytes
from stackweave.cli import application
from stackweave.network.generators import mono_random, random_graph

NODES, PROTOCOLS, PROBABILITY = 160_000, 8, 0.1
THESIS_MEGABYTES = 412
TABLE_4_2 = {0.05: (46, 0.6), 0.10: (72, 1.2), 0.20: (93, 2.4), 0.30: (99, 3.6)}


def bare_graph() -> None:
    nx.barabasi_albert_graph(NODES, 3, seed=1)


def in_memory() -> None:
    mono_random(random_graph("barabasi-albert", NODES), PROTOCOLS, PROBABILITY)


def whole_command() -> None:
    arguments = f"generate -n {NODES} --protocols {PROTOCOLS} -p {PROBABILITY} -o".split()
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
        application()([*arguments, f"{folder}/net.yaml"], standalone_mode=False)


def main() -> None:
    targets = Targets()
    graph = random_graph("grid", 100_000)
    for probability, (share, mean) in TABLE_4_2.items():
        counts = [len(node.functions) for node in mono_random(graph, 2, probability).nodes]
        ours = 100 * sum(map(bool, counts)) / len(counts), sum(counts) / len(counts)
        print(f"p = {probability}: {ours[0]:.1f}% of nodes have a function, {ours[1]:.2f} a node")
        targets.at_most("  points from the table's share", abs(ours[0] - share), 1)
        targets.at_most("  functions from the table's mean", abs(ours[1] - mean), 0.05)
    del graph

    seconds = least_times(
        {"networkx": bare_graph, "in memory": in_memory, "written as YAML": whole_command}, 3
    )
    for what, figure in seconds.items():
        print(f"{what}: {figure:.2f} s")
        if what != "networkx":
            targets.at_most("  times networkx's bare graph", figure / seconds["networkx"], 3)
    targets.at_most("peak MB of the whole command", peak_megabytes(whole_command), THESIS_MEGABYTES)
    targets.exit()


if __name__ == "__main__":
    main()
