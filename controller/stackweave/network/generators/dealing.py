"""Assigns functions to nodes: at random (the thesis's algorithm 10) or realistically (algorithm 13)."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import combinations, pairwise
from random import Random

import numpy as np

from stackweave.errors import InputError
from stackweave.network.functions import Function, Kind, every_function
from stackweave.network.schema import number

PerKind = float | Mapping[Kind, float]
"""One value for all kinds of function, or a value for each. A kind that is left out has 0."""

MAX_FUNCTIONS = 100_000_000
_DRAWS_AT_ONCE = 2**20


def random_functions(
    spoken: Sequence[tuple[str, ...]], probability: PerKind, cost: PerKind, seed: int
) -> list[tuple[Function, ...]]:
    """For each node, each function on the protocols that it speaks, with the probability of its kind."""
    chances, costs = _by_kind("probability", probability), _by_kind("cost", cost)
    if max(chances.values()) > 1:
        raise InputError(f"a probability is from 0 to 1, not {max(chances.values())}")
    groups = defaultdict(list)
    for node, protocols in enumerate(spoken):
        groups[protocols].append(node)
    expected = sum(len(own) ** 2 * len(nodes) for own, nodes in groups.items()) * (
        chances[Kind.CONVERT] + chances[Kind.ENCAP] + chances[Kind.DECAP]
    )
    if expected > MAX_FUNCTIONS:
        raise InputError(
            f"this would assign about {expected:,.0f} functions, and the limit is {MAX_FUNCTIONS:,}"
        )
    generator = np.random.default_rng(Random(f"functions {seed}").getrandbits(128))
    dealt: list[tuple[Function, ...]] = [()] * len(spoken)
    for protocols, nodes in groups.items():
        catalogue = np.array(every_function(protocols, costs), object)
        thresholds = np.array([chances[function.kind] for function in catalogue], np.float32)
        # Nodes with equal functions share one tuple, which the path engines prepare once.
        shared: dict[bytes, tuple[Function, ...]] = {}
        step = max(1, _DRAWS_AT_ONCE // len(catalogue))
        for start in range(0, len(nodes), step):
            batch = nodes[start : start + step]
            has = generator.random((len(batch), len(catalogue)), np.float32) < thresholds
            chosen = tuple(catalogue[np.flatnonzero(has) % len(catalogue)].tolist())
            bounds = pairwise([0, *np.cumsum(np.count_nonzero(has, axis=1)).tolist()])
            packed = np.packbits(has, axis=1)
            keys = packed.view(f"V{packed.shape[1]}").ravel().tolist()
            for node, key, (first, last) in zip(batch, keys, bounds, strict=True):
                dealt[node] = shared.setdefault(key, chosen[first:last])
    return dealt


def realistic_functions(
    spoken: Sequence[tuple[str, ...]], cost: PerKind, seed: int, dual_stack: bool = False
) -> list[tuple[Function, ...]]:
    """Assign realistic functions. A node with one protocol forwards it.

    Any other node gets, for each pair x and y of its protocols, a random non-empty subset of: conversion both
    ways, a tunnel of x in y, and a tunnel of y in x.
    """
    costs, random = _by_kind("cost", cost), Random(f"functions {seed}")
    known: dict[tuple[tuple[str, ...], tuple[int, ...]], tuple[Function, ...]] = {}
    dealt = []
    for protocols in spoken:
        pairs = list(combinations(protocols, 2))
        cases = tuple(random.randint(1, 7) for _ in pairs)
        if (protocols, cases) not in known:
            own = [(Kind.FORWARD, x, x) for x in protocols if dual_stack or not pairs]
            for (x, y), case in zip(pairs, cases, strict=True):
                own += [(Kind.CONVERT, x, y), (Kind.CONVERT, y, x)] if case & 1 else []
                own += [(Kind.ENCAP, x, y), (Kind.DECAP, y, x)] if case & 2 else []
                own += [(Kind.ENCAP, y, x), (Kind.DECAP, x, y)] if case & 4 else []
            known[protocols, cases] = tuple(Function(kind, x, y, costs[kind]) for kind, x, y in own)
        dealt.append(known[protocols, cases])
    return dealt


def _by_kind(what: str, values: PerKind) -> dict[Kind, float]:
    try:
        return {kind: number(values.get(kind, 0) if isinstance(values, Mapping) else values) for kind in Kind}
    except InputError as error:
        raise InputError(f"a {what}: {error.cause}") from None
