"""Random graphs. Each model returns links as pairs of node numbers, and some also return positions."""

import inspect
import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import product, repeat
from operator import itemgetter
from random import Random
from typing import Any, NamedTuple

import networkx as nx

from stackweave.errors import InputError, unknown
from stackweave.network.bulk import collector_paused, many
from stackweave.network.generators.graph import Graph
from stackweave.network.model import Link, Node

MAX_NODES = 2_000_000
MAX_LINKS = 20_000_000


class Drawn(NamedTuple):
    pairs: list[tuple[int, int]]
    positions: Iterable[tuple[float, float] | None] = repeat(None)


def random_graph(
    model: str, nodes: int, seed: int | str = 1, prefix: str = "s", **parameters: float
) -> Graph:
    """A graph on the nodes s1, s2 and so on. `parameters` are the keywords of the model's function."""
    name = model.lower().replace("_", "-")
    name = _SHORT.get(name, name)
    if name not in MODELS:
        raise InputError(unknown("model", model, MODELS))
    own = list(inspect.signature(MODELS[name]).parameters)[2:]
    for key in parameters:
        if key not in own:
            raise InputError(f"{_flag(key)} is not for {name}, which takes {', '.join(map(_flag, own))}")
    _require("nodes", nodes, 1, MAX_NODES, whole=True)
    with collector_paused():
        pairs, positions = MODELS[name](nodes, Random(f"graph {seed}"), **parameters)
        names = [f"{prefix}{number}" for number in range(1, nodes + 1)]
        source, target = (map(names.__getitem__, map(itemgetter(end), pairs)) for end in (0, 1))
        return Graph(
            many(Node, nodes, name=names, position=positions),
            many(Link, len(pairs), source=source, target=target),
        )


def barabasi_albert(nodes: int, random: Random, attach: float | None = None) -> Drawn:
    """Each new node links to `attach` older ones, 3 by default, chosen in proportion to their degree.

    This is networkx's model, from the same star, without the adjacency tables that take most of its time.
    """
    if attach is None and nodes == 1:
        return Drawn([])
    attach = min(3, nodes - 1) if attach is None else attach
    _require("attach", attach, 1, nodes - 1, whole=True)
    _check_size(nodes * attach)
    links, draw = int(attach), random.random
    pairs = [(0, node) for node in range(1, links + 1)]
    ends = [end for pair in pairs for end in pair]
    for node in range(links + 1, nodes):
        targets: dict[int, int] = {}
        while len(targets) < links:
            targets[ends[int(draw() * len(ends))]] = node
        pairs += targets.items()
        ends += targets
        ends += targets.values()
    return Drawn(pairs)


def erdos_renyi(
    nodes: int, random: Random, degree: float | None = None, density: float | None = None
) -> Drawn:
    """Each pair is linked with the probability `density`, or that which makes the mean degree `degree`."""
    if density is None:
        density = _degree(degree, 6, nodes) / max(1, nodes - 1)
    elif degree is not None:
        raise InputError("give --degree or --density, not both")
    _require("density", density, 0, 1)
    _check_size(density * nodes * (nodes - 1) / 2)
    # networkx divides by log(1 - density), which is 0 for a density that small.
    return _drawn(nx.fast_gnp_random_graph(nodes, density if 1 - density < 1 else 0, random))


def watts_strogatz(nodes: int, random: Random, degree: float | None = None, rewire: float = 0.1) -> Drawn:
    """A ring in which each node links to its `degree` nearest, and each link moves with chance `rewire`."""
    if degree is not None and degree % 2:
        raise InputError(f"--degree of a Watts-Strogatz ring is an even number, not {degree:g}")
    degree = _degree(degree, 4, nodes)
    _require("rewire", rewire, 0, 1)
    _check_size(nodes * degree / 2)
    return _drawn(nx.watts_strogatz_graph(nodes, int(degree) if nodes > 2 else nodes, rewire, random))


def glp(
    nodes: int, random: Random, attach: float = 1.13, densify: float = 0.4695, beta: float = 0.6447
) -> Drawn:
    """Generalised linear preference (Bu and Towsley, 2002); the defaults are their fit to the AS graph.

    Each step adds `attach` links on average: with the probability `densify` between old nodes, or else from
    a new one. A node is chosen in proportion to its degree less `beta`.
    """
    _require("attach", attach, 1, 100)
    _require("densify", densify, 0, 0.95)
    _require("beta", beta, -100, 0.99)
    _check_size(nodes * attach / (1 - densify))
    count = min(nodes, math.ceil(attach) + 1)
    pairs = dict.fromkeys((node, node + 1) for node in range(count - 1))
    # Degree less beta is (1 - beta) for every node, plus 1 for each of its links after the first.
    extra = list(range(1, count - 1))

    def choose() -> int:
        point = random.random() * (len(extra) + count * (1 - beta))
        return extra[int(point)] if point < len(extra) else random.randrange(count)

    while count < nodes:
        links = int(attach) + (random.random() < attach % 1)
        if random.random() < densify:
            for _ in range(links):
                # The first few nodes may all be linked already, so the search for a free pair is bounded.
                tries = (tuple(sorted((choose(), choose()))) for _ in range(20))
                if pair := next(((a, b) for a, b in tries if a != b and (a, b) not in pairs), None):
                    pairs[pair] = None
                    extra += pair
        else:
            targets: dict[int, None] = {}
            while len(targets) < links:
                targets[choose()] = None
            pairs.update(dict.fromkeys((target, count) for target in targets))
            extra += [*targets, *[count] * (links - 1)]
            count += 1
    return Drawn(list(pairs))


def power_law(nodes: int, random: Random, degree: float | None = None, exponent: float = 2.5) -> Drawn:
    """Chung and Lu's graph: the share of nodes that expect degree k falls as k to the minus `exponent`."""
    degree = _degree(degree, 4, nodes)
    _require("exponent", exponent, 1.5, 10)
    _check_size(nodes * degree / 2)
    weights = [rank ** (-1 / (exponent - 1)) for rank in range(1, nodes + 1)]
    scale = degree * nodes / sum(weights) if degree > 1e-6 else 0
    return _drawn(nx.expected_degree_graph([weight * scale for weight in weights], random, selfloops=False))


def unit_disk(nodes: int, random: Random, degree: float | None = None, radius: float | None = None) -> Drawn:
    """Points in the unit square, linked within `radius`, or the radius that holds `degree` others.

    networkx compares all pairs unless SciPy is installed; this looks only in the adjoining cells of a grid.
    """
    if radius is None:
        radius = math.sqrt(_degree(degree, 8, nodes) / (math.pi * max(1, nodes - 1)))
    elif degree is not None:
        raise InputError("give --degree or --radius, not both")
    _require("radius", radius, 0, 1.5)
    _check_size(min(1, math.pi * radius**2) * nodes * (nodes - 1) / 2)
    points = [(round(random.random(), 6), round(random.random(), 6)) for _ in range(nodes)]
    side = max(radius, 1e-6)
    cells: dict[tuple[int, int], list[int]] = defaultdict(list)
    pairs = []
    for node, point in enumerate(points):
        x, y = int(point[0] / side), int(point[1] / side)
        for cell in product((x - 1, x, x + 1), (y - 1, y, y + 1)):
            pairs += [
                (other, node) for other in cells.get(cell, ()) if math.dist(points[other], point) <= radius
            ]
        cells[x, y].append(node)
    return Drawn(pairs, points)


def grid(nodes: int, random: Random, width: float | None = None) -> Drawn:
    """Rows of `width` nodes, by default as near a square as can be. The last row may be short."""
    width = math.isqrt(nodes - 1) + 1 if width is None else width
    _require("width", width, 1, nodes, whole=True)
    step = int(width)
    across = [(node - 1, node) for node in range(nodes) if node % step]
    down = [(node - step, node) for node in range(step, nodes)]
    return Drawn(across + down, ((float(node % step), float(node // step)) for node in range(nodes)))


MODELS: dict[str, Callable[..., Drawn]] = {
    model.__name__.replace("_", "-"): model
    for model in (barabasi_albert, erdos_renyi, watts_strogatz, glp, power_law, unit_disk, grid)
}
_SHORT = {"ba": "barabasi-albert", "er": "erdos-renyi", "ws": "watts-strogatz"}


def _drawn(graph: Any) -> Drawn:
    pairs = [(node, other) for node, others in graph.adjacency() for other in others if node < other]
    graph.clear()  # The graph may hold reference cycles, and the garbage collector is paused.
    return Drawn(pairs)


def _flag(parameter: str) -> str:
    return f"--{parameter}"


def _require(parameter: str, value: float, least: float, most: float, *, whole: bool = False) -> None:
    if not least <= value <= most or (whole and value % 1):
        kind = "a whole number" if whole else "a number"
        raise InputError(f"{_flag(parameter)} is {kind} from {least:,} to {most:,}, not {value:,.10g}")


def _degree(degree: float | None, usual: int, nodes: int) -> float:
    if degree is None:
        return min(usual, nodes - 1)
    _require("degree", degree, 0, nodes - 1)
    return degree


def _check_size(links: float) -> None:
    if links > MAX_LINKS:
        raise InputError(f"this graph would have about {links:,.0f} links, and the limit is {MAX_LINKS:,}")
