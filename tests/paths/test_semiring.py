import math
import operator
from fractions import Fraction
from itertools import permutations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from path_networks import build, measured
from stackweave import Constraints, InputError, Query, find_path, load, solve
from stackweave.paths.memory import TooLarge
from stackweave.paths.semiring import METRICS, Metric, Semiring, closure, concatenate
from stackweave.paths.solver import ENGINES

stacks = st.lists(st.sampled_from("xy"), max_size=3).map(tuple)
pairs = st.tuples(stacks, stacks)
values = st.integers(0, 8).map(lambda eighths: Fraction(eighths, 8))
elements = st.dictionaries(pairs, values, max_size=4)
seeds = st.integers(0, 10_000)


@given(st.sampled_from(sorted(METRICS)), elements, elements, elements)
@settings(max_examples=150)
def test_the_laws_of_a_semiring(metric, a, b, c):
    ring = Semiring(METRICS[metric])
    plus, times = ring.plus, ring.times
    assert plus(a, b) == plus(b, a)
    assert plus(plus(a, b), c) == plus(a, plus(b, c))
    assert plus(a, a) == plus(a, ring.zero) == a
    assert times(times(a, b), c) == times(a, times(b, c))
    assert times(a, ring.one) == times(ring.one, a) == a
    assert times(a, ring.zero) == times(ring.zero, a) == ring.zero
    assert times(a, plus(b, c)) == plus(times(a, b), times(a, c))
    assert times(plus(b, c), a) == plus(times(b, a), times(c, a))


@given(pairs, pairs, stacks, stacks)
def test_concatenation_is_one_effect_after_the_other(first, second, lower, upper):
    def apply(pair, stack):
        if pair is None or stack is None or stack[len(stack) - len(pair[0]) :] != pair[0]:
            return None
        return stack[: len(stack) - len(pair[0])] + pair[1]

    for stack in (lower + upper, lower + first[0]):
        assert apply(concatenate(first, second), stack) == apply(second, apply(first, stack))


@given(seeds, st.sampled_from(sorted(ENGINES)))
@settings(max_examples=25)
def test_the_closure_agrees_with_the_engines(seed, algorithm):
    network = measured(seed, nodes=5, protocols="xy", hosts=0)
    paths, routes = closure(network, max_stack=3), solve(network, algorithm, 3)
    assert {route[:4]: route.cost for route in routes} == {
        (a, b, first[0], last[0]): cost
        for a, b in permutations(paths, 2)
        for (first, last), cost in paths[a][b].items()
        if len(first) == len(last) == 1 and last[0] in network.accepts(b)
    }


@pytest.mark.parametrize("metric", METRICS)
@given(seed=seeds)
@settings(max_examples=8)
def test_the_closure_agrees_with_queries_in_every_metric(metric, seed):
    network = measured(seed, nodes=5, protocols="xy", hosts=0, density=0.4)
    paths = closure(network, METRICS[metric], 3)
    for a, b in permutations(paths, 2):
        for first, last in (("x", "x"), ("y/x", "y"), ("y", "x/x")):
            query = Query(a, b, first, last, metric, Constraints(max_stack=3))
            value = paths[a][b].get((tuple(first.split("/")), tuple(last.split("/"))))
            value = float(value) if value is not None and last[-1] in network.accepts(b) else None
            assert find_path(network, query).value == value


def test_a_metric_of_ones_own():
    exposed = Metric(lambda link, function: int(function.gives != "mpls"))
    assert closure(load("nested"), exposed, 3)["west"]["rim2"][("ipv4",), ("ipv4", "ipv6", "mpls")] == 1


def test_a_metric_that_rewards_cycles_is_refused():
    longest = Metric(lambda link, function: 1, operator.add, max)
    with pytest.raises(InputError, match="does not settle"):
        closure(build(dict.fromkeys("ab", "forward x"), "a-b"), longest, 1)


def test_a_closure_that_cannot_fit_is_refused():
    with pytest.raises(TooLarge, match="use solve"):
        closure(load("nested"), max_stack=40)


def test_the_widest_path_with_no_stated_bandwidth_is_the_cheapest():
    answer = find_path(load("loop"), Query("h1", "h2", metric="widest"))
    assert (answer.value, answer.path) == (math.inf, solve(load("loop")).path("h1", "h2"))
