"""Unbounded nesting, and requests that cannot fit."""

import re
from dataclasses import replace

import pytest

from oracle import assert_valid, random_network
from path_networks import doubling, figure_2_3
from stackweave import InputError, load, solve
from stackweave.paths import memory
from stackweave.paths.memory import TooLarge, limited


@pytest.mark.parametrize("algorithm", ["tc", "fw"])
@pytest.mark.parametrize("k", [2, 5, 10, 40])
def test_the_family_of_figure_2_3(algorithm, k):
    network = figure_2_3(k)
    path = solve(network, algorithm, "unbounded").path("s", "d")
    assert assert_valid(network, path, "s", "d", "x", k + 1) == path.cost == 1 + k * k + k
    assert path.height == k + 1
    assert solve(network, algorithm, k).path("s", "d") is None
    assert solve(network, algorithm, 10**9).path("s", "d") == path


def test_sv_reaches_a_tall_stack_when_few_stacks_exist():
    assert solve(figure_2_3(10), "sv", 11).cost("s", "d") == 111
    assert solve(load("nested"), "sv", "unbounded").path("h1", "h2").height == 3


@pytest.mark.parametrize("algorithm", ["tc", "fw"])
def test_unbounded_is_the_limit_of_the_heights(algorithm):
    taller = 0
    for seed in range(20):
        network = random_network(seed, nodes=12, protocols="ab", density=0.25)
        routes = solve(network, algorithm, "unbounded")
        paths = [routes.path(*route[:4]) for route in routes]
        height = max((path.height for path in paths), default=1)
        assert list(routes) == list(solve(network, "sv", height + 2))
        for route, path in zip(routes, paths, strict=True):
            assert assert_valid(network, path, *route[:3], height) == route.cost
        taller += height > 3
    assert taller >= 3


@pytest.mark.parametrize("algorithm", ["tc", "fw"])
def test_an_astronomical_path_has_a_cost_but_is_not_listed(algorithm):
    def hops(depth):
        return 1 if not depth else 2 * hops(depth - 1) + 7

    small = solve(doubling(3), algorithm, "unbounded").path("in3", "out3")
    assert len(small.hops) == hops(3)
    # Dear links start the words wide, which spares the test compiling each narrower width.
    network = doubling(22)
    network = replace(network, links=(replace(network.links[0], cost=10**12), *network.links[1:]))
    routes = solve(network, algorithm, "unbounded")
    assert routes.cost("in22", "out22") == hops(22) + 2**22 * (10**12 - 1)
    with pytest.raises(TooLarge, match=f"the path has {hops(22):,} hops.*ask only for its cost"):
        routes.path("in22", "out22")


def test_a_path_whose_stacks_would_not_fit_is_refused(monkeypatch):
    routes = solve(figure_2_3(40), max_stack="unbounded")
    monkeypatch.setattr(memory, "capacity", lambda: 10**6)
    with pytest.raises(TooLarge, match="the stacks of a path of 1,641 hops"):
        routes.path("s", "d")


@pytest.mark.parametrize("height", [16, 300, 10**17])
def test_sv_refuses_too_many_stacks(height):
    with pytest.raises(
        TooLarge, match=r"sv with 6 protocols .* would need about .* GB.*use the algorithm tc"
    ):
        solve(random_network(0, protocols="abcdef", density=0.5), "sv", height)


def test_sv_refuses_a_needless_height_and_names_one_that_is_enough():
    network = figure_2_3(3)
    with pytest.raises(TooLarge, match=r"stack of 100,000 would need about .*B .* no stack above") as refusal:
        solve(network, "sv", 100_000)
    enough = int(re.findall(r"above (\d+)", str(refusal.value))[0])
    assert list(solve(network, "sv", enough)) == list(solve(network, "tc", 100_000))
    assert solve(load("nested"), "sv", 100_000).path("h1", "h2")  # Its tunnels cannot nest without end.


def test_sv_refuses_endless_nesting():
    with pytest.raises(InputError, match="tc or fw"):
        solve(figure_2_3(3), "sv", "unbounded")


def test_a_caller_can_limit_memory_and_time():
    for size, seconds, message in (
        (100, 60, "a request may use"),
        (10**9, -1, "seconds that a request may take"),
    ):
        with limited(size, seconds), pytest.raises(TooLarge, match=message):
            solve(load("nested"))
    assert solve(load("nested")).path("h1", "h2")
