"""Several paths for one query: the K best, or two that share nothing."""

import heapq
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from stackweave.network.model import Network
from stackweave.paths.finder import Search, answer_of, without_search
from stackweave.paths.graph import build
from stackweave.paths.memory import TooLarge
from stackweave.paths.metrics import exact, plain
from stackweave.paths.path import Path
from stackweave.paths.queries import explanation
from stackweave.paths.queries.disjoint import Pair, PairSearch
from stackweave.paths.queries.products import Problem
from stackweave.paths.queries.query import Answers, Query, Several
from stackweave.paths.queries.query_problem import QueryProblem, Walk
from stackweave.paths.queries.ranking import STEPS_A_SEARCH, Ranking

Json = dict[str, Any]


def find_paths(network: Network, query: Query, count: int) -> Answers:
    """The `count` best paths that meet the query's constraints, or all of them if there are fewer.

    The first is the path of `find_path`. Two paths differ in a link or in a function. None is at one node twice
    with the same stack, other than to pass a waypoint in between.
    """
    Several(count)
    asked = QueryProblem(build(network), query)
    if trivial := without_search(asked):
        return Answers((trivial,) if trivial.path else ())
    search = Search(asked, query.budget)
    best = search.optimum()
    if best is None:
        return Answers((), search.proved)
    walks, complete = [best] if search.proved else [], False
    with suppress(TooLarge):
        ranked = _in_order(asked, best if search.proved else None)
        others = (walk for walk in ranked if not (search.proved and np.array_equal(walk.arcs, best.arcs)))
        for walk in islice(others, count - len(walks)):
            walks.append(walk)  # Append one at a time, so that the paths found before a TooLarge are kept.
        complete = True
    answers = tuple(answer_of(asked, walk, True) for walk in walks)
    return Answers(answers or (answer_of(asked, best, False),), complete)


def _in_order(asked: QueryProblem, best: Walk | None) -> Iterator[Walk]:
    """Yield the paths, best first. Raises TooLarge when the budget is spent. `best` is the first path, if
    known.

    For `widest`, each bandwidth has its own ranking by cost. The next path comes from the ranking whose next
    path uses the fewest drained links and nodes, and among those from the widest.
    """
    steps, (ranks, count), tolls_on = asked.query.budget * STEPS_A_SEARCH, asked.widths, asked.graph.tolls_on
    top = count - 1 if asked.query.metric == "widest" else 0
    least, first = (tolls_on(best.arcs), int(ranks[best.arcs].min(initial=top))) if best else (0, top)
    waiting: list[tuple[int, int, Walk | None]] = [(least + (r > first), -r, None) for r in range(top + 1)]
    heapq.heapify(waiting)
    rankings: dict[int, tuple[Ranking, Iterator[Walk]]] = {}
    while waiting:
        _, minus_rank, walk = heapq.heappop(waiting)
        rank = -minus_rank
        if walk and ranks[walk.arcs].min(initial=top) == rank:
            yield walk
        if rank not in rankings:
            steps -= STEPS_A_SEARCH * bool(top)
            ranking = Ranking(asked, asked.at_least_as_wide(rank), steps)
            rankings[rank] = ranking, iter(ranking)
        ranking, walks = rankings[rank]
        ranking.steps = steps
        walk = next(walks, None)
        steps = ranking.steps
        if walk:
            heapq.heappush(waiting, (tolls_on(walk.arcs), minus_rank, walk))
        elif steps < 0:
            raise TooLarge("the budget is spent")
        else:
            del rankings[rank]


def find_disjoint(network: Network, query: Query, disjoint: str = "links") -> Answers:
    """Two paths that share no "links", or no "nodes" either, with the best total in the query's metric.

    The paths may share the switches at their ends, and the waypoints. The widest pair is the one whose narrower
    path is widest. There is no pair between two ends on one switch.
    """
    Several(disjoint=disjoint)
    asked = QueryProblem(build(network), query)
    if without_search(asked) or asked.switch(query.source) == asked.switch(query.destination):
        return Answers(())
    search = Search(asked, query.budget)

    def find(problem: Problem) -> Pair | None:
        return PairSearch(search, problem, nodes_too=disjoint == "nodes").run()

    if query.metric == "widest":
        pair = search.widest(find, lambda found: np.concatenate([walk.arcs for walk in found]))
    else:
        pair = find(asked.problem)
    answers = [answer_of(asked, walk, search.proved) for walk in pair or ()]
    if query.metric == "widest":
        answers.sort(key=lambda answer: -(answer.value or 0))
    return Answers(tuple(answers), search.proved)


def report(
    network: Network, query: Query, several: Several, add: Callable[[Path, Json], Json] | None = None
) -> Json:
    """The paths as the command line and the REST API give them in JSON. `add` may extend each path's JSON."""
    if several.disjoint:
        found = find_disjoint(network, query, several.disjoint)
    else:
        found = find_paths(network, query, several.count or 1)
    paths = [
        explanation.describe(path, query.metric, each.value, each.optimal)
        for path, each in zip(found.paths, found.answers, strict=True)
    ]
    paths = list(map(add, found.paths, paths)) if add else paths
    result: Json = {"feasible": bool(paths), "optimal": found.optimal, "paths": paths}
    if several.disjoint:
        result["disjoint"] = several.disjoint
        if paths:
            result["cost"] = plain(sum(exact(path.cost) for path in found.paths))
    if paths:
        return result
    alone = explanation.report(network, query)
    if not alone["feasible"]:
        return result | alone
    asked, shared = QueryProblem(build(network), query), (several.disjoint or "").removesuffix("s")
    if asked.switch(query.source) == asked.switch(query.destination):
        reason = f"{query.source} and {query.destination} are at one switch"
    elif found.optimal:
        reason = f"any two feasible paths from {query.source} to {query.destination} share a {shared}"
    else:
        reason = f"none was found within the budget of {query.budget:,} searches, but one may exist"
    return result | {"reason": reason}
