"""Choosing a policy's candidate and path, and the backup for each hop of that path."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from stackweave.errors import StackweaveError
from stackweave.flows.planning.policies.bandwidth import Reservations
from stackweave.flows.planning.policies.search import Found, Question, Searches
from stackweave.flows.policy import Candidate, Policy, Waypoint
from stackweave.network.model import Host
from stackweave.paths.finder import answer_of
from stackweave.paths.graph import NONE, StateGraph
from stackweave.paths.path import Path
from stackweave.paths.queries.query_problem import QueryProblem, Walk
from stackweave.paths.wide_ints import Indices

NO_PATH = "no feasible path meets the constraints"


@dataclass(frozen=True, eq=False)
class Route:
    """The path that answers `questions[candidate]`. There is a question for each of the policy's candidates.

    It is `explicit` if its waypoints were given as a segment list.
    """

    graph: StateGraph
    questions: tuple[Question, ...]
    candidate: int
    arcs: Indices
    optimal: bool
    explicit: bool

    @property
    def question(self) -> Question:
        return self.questions[self.candidate]

    @cached_property
    def path(self) -> Path:
        walk = Walk((0, 0), self.arcs, self.question.stack)
        path = answer_of(
            QueryProblem(self.graph, replace(self.question.query, metric="cost")), walk, True
        ).path
        assert path
        return path


@dataclass(frozen=True)
class NoRoute:
    """Why a policy has no route. `refused` means that only other policies' reservations prevent one."""

    reason: str
    optimal: bool = True
    refused: bool = False


class Router:
    """Routes one policy on one topology, between hosts that stay where they are, each in its first protocol."""

    def __init__(
        self, searches: Searches, graph: StateGraph, policy: Policy, sender: Host, receiver: Host
    ) -> None:
        self._searches, self._graph, self._policy = searches, graph, policy
        self._sender, self._receiver, self._ends = sender, receiver, {sender.at, receiver.at}
        self._questions = tuple(map(self._question, policy.in_full))
        self._best: dict[int, Route | NoRoute] = {}
        """Each candidate's route if no bandwidth were reserved."""
        self._detours: dict[int, tuple[int, Route | NoRoute]] = {}
        """Each candidate's last route around the reservations, with their history."""

    def route(self, reservations: Reservations) -> Route | NoRoute:
        """The route of the first candidate that has one, unless a later candidate uses fewer drained links and
        switches.
        """
        network, chosen, failures = self._graph.network, None, []
        unavoidable = sum(network.node(name).drained for name in self._ends) * (len(self._ends) - 1)
        for candidate in range(len(self._questions)):
            if isinstance(route := self._within(reservations, candidate), NoRoute):
                failures.append(route)
            elif chosen is None or self._graph.tolls_on(route.arcs) < self._graph.tolls_on(chosen.arcs):
                chosen = route
                if self._graph.tolls_on(route.arcs) <= unavoidable:
                    break
        return chosen or next((each for each in failures if each.refused), failures[0])

    def _within(self, reservations: Reservations, candidate: int) -> Route | NoRoute:
        if candidate not in self._best:
            self._best[candidate] = self._search(candidate, None)
        best = self._best[candidate]
        if isinstance(best, NoRoute) or not (shortage := reservations.shortage(self._policy, best.arcs)):
            return best
        if candidate not in self._detours or self._detours[candidate][0] != reservations.history:
            other = self._search(candidate, reservations.crossings(self._policy))
            refusal = NoRoute(shortage, other.optimal, refused=True)
            self._detours[candidate] = reservations.history, other if isinstance(other, Route) else refusal
        return self._detours[candidate][1]

    def _search(self, candidate: int, crossings: Indices | None) -> Route | NoRoute:
        question, graph = self._questions[candidate], self._graph
        try:
            if question.state == NONE or not self._ends.isdisjoint(question.query.constraints.avoid_nodes):
                found = Found(None, True)
            elif crossings is None:
                found = self._searches.find(graph, question)
            else:
                found = self._searches.search(graph, question, crossings)
        except StackweaveError as error:
            return NoRoute(str(error))
        if found.arcs is not None:
            explicit = bool(self._policy.in_full[candidate].segment_list)
            return Route(graph, self._questions, candidate, found.arcs, found.optimal, explicit)
        for waypoint in question.waypoints:
            if not isinstance(waypoint, str) and not self._searches.reaching(waypoint).any():
                return NoRoute(f"{NO_PATH}: no link that is up leads from {waypoint[0]} to {waypoint[1]}")
        return NoRoute(NO_PATH, found.optimal)

    def _question(self, candidate: Candidate) -> Question:
        graph, policy, sender, receiver = self._graph, self._policy, self._sender, self._receiver
        query = policy.query(graph.network)
        limits = replace(
            query.constraints, via=(), avoid_nodes=candidate.avoid_nodes, avoid_links=candidate.avoid_links
        )
        return Question(
            replace(
                query, protocol=sender.protocol, metric=candidate.metric or query.metric, constraints=limits
            ),
            (graph.starts(sender.name, [sender.protocol]) or [NONE])[0],
            (sender.protocol,),
            graph.sinks[receiver.at, receiver.protocol],
            tuple(_without_repeats(sender.at, candidate.waypoints)),
        )


def _without_repeats(at: str, waypoints: tuple[Waypoint, ...]) -> Iterator[Waypoint]:
    """A packet need not move to reach the switch where it is."""
    for waypoint in waypoints:
        if waypoint != at:
            yield waypoint
        at = waypoint if isinstance(waypoint, str) else waypoint[1]


class Detours:
    """The backups of one route. Each runs to the destination, so it can leave out any switch but a waypoint.

    The hops so far and a backup together meet the constraints of one candidate: the one in use if possible.
    """

    def __init__(self, searches: Searches, route: Route) -> None:
        self._searches, self._route = searches, route
        order = sorted(range(len(route.questions)), key=lambda candidate: candidate != route.candidate)
        self._candidates = [
            (question, self._allowed(question), searches.progress(route.arcs, question.waypoints))
            for question in (route.questions[candidate] for candidate in order)
        ]

    def around(self, position: int, labels: int) -> Indices | None:
        """The best path that avoids the next switch, or failing that the link of the arc at `position`.

        Its switches must allow `labels` labels.
        """
        searches, route = self._searches, self._route
        arc = route.arcs.item(position)
        needed = searches.receiver[arc] in (searches.sender[arc], searches.receiver[route.arcs[-1]])
        for whole_switch in (False,) if needed else (True, False):
            for question, allowed, progress in self._candidates:
                if position > allowed:
                    continue
                rest = question._replace(
                    state=route.graph.tail.item(arc),
                    stack=route.path.hops[position].stack,
                    waypoints=question.waypoints[sum(count <= position for count in progress) :],
                    failed=arc,
                    whole_switch=whole_switch,
                    labels=labels,
                    behind=tuple(route.arcs[:position].tolist())
                    if question.query.constraints.bandwidth
                    else (),
                )
                try:
                    if (arcs := searches.find(route.graph, rest).arcs) is not None:
                        return arcs
                except StackweaveError:  # The search is too large, so this hop gets no backup.
                    return None
        return None

    def _allowed(self, question: Question) -> int:
        """How many of the route's first arcs respect this question's avoided nodes and links."""
        limits, hops = question.query.constraints, self._route.path.hops
        pairs = {*limits.avoid_links, *(pair[::-1] for pair in limits.avoid_links)}
        barred = (hop.target in limits.avoid_nodes or (hop.source, hop.target) in pairs for hop in hops)
        return next((position - 1 for position, bad in enumerate(barred) if bad), len(hops))
