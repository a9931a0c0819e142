import csv
from itertools import permutations
from statistics import fmean

import pytest

from oracle import random_network
from stackweave import solve
from stackweave.paths.stats import statistics


@pytest.mark.parametrize("seed", range(6))
def test_each_row_sums_up_the_paths_of_exactly_its_height(seed):
    network = random_network(seed, hosts=0, nodes=12)
    routes = solve(network, max_stack=4)
    paths = [path for ends in permutations(network.node_index, 2) if (path := routes.path(*ends))]
    rows = statistics(routes, by_height=True)["by_height"]
    assert [row["height"] for row in rows] == sorted({path.height for path in paths})
    for row in rows:
        own = [path for path in paths if path.height == row["height"]]
        assert row["pairs"] == len(own)
        for key in ("hops", "segments"):
            lengths = [len(getattr(path, key)) for path in own]
            assert row[key] == {"mean": pytest.approx(fmean(lengths)), "max": max(lengths)}


def test_every_format(cli, tmp_path):
    arguments = "stats", "geant", "--by-height", "--max-stack", "1,3"
    rows = [
        (r["max_stack"], h["height"], h["pairs"])
        for r in cli(*arguments, "--json").json
        for h in r["by_height"]
    ]
    assert len(rows) > 2
    columns = "max_stack", "by_height_height", "by_height_pairs"
    table = csv.DictReader(cli(*arguments, "--format", "csv").out.splitlines())
    assert [tuple(int(row[key]) for key in columns) for row in table] == rows
    lines = cli(*arguments, "--plot", tmp_path / "p.svg").out.splitlines()[-len(rows) :]
    assert [tuple(map(int, line.split()[:3])) for line in lines] == rows
    assert "exact height of the path" in (tmp_path / "p.svg").read_text()
    assert "by_height" not in cli("stats", "geant", "--json").json
