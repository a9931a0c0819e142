"""Which pairs of nodes, or of hosts, have a path."""

import numpy as np
from numpy.typing import NDArray

from stackweave.network.model import Network
from stackweave.paths.graph import NONE
from stackweave.paths.routes import Routes
from stackweave.paths.solver import solve
from stackweave.paths.wide_ints import Indices, unpack

Reach = NDArray[np.bool_]
"""Row i and column j say whether a path leads from the i-th node or host to the j-th."""

_PAIRS_AT_ONCE = 2**20


def host_reach(network: Network) -> Reach:
    """The diagonal says whether a host would reach another of its protocol on its own switch."""
    return between_hosts(solve(network, destinations=network.hosts_by_name))


def between_hosts(routes: Routes) -> Reach:
    graph, hosts = routes.graph, routes.network.hosts
    starts = [next(iter(graph.starts(host.name, [host.protocol])), NONE) for host in hosts]
    ends = [graph.ends(host.name, [host.protocol])[0] for host in hosts]
    return _between(routes, np.array(starts)[:, None], np.array(ends)[:, None])


def between_nodes(routes: Routes) -> Reach:
    """Which nodes have a path to which, with any sent and delivered protocols."""
    state = routes.graph.state
    return _between(routes, state, np.where(np.isin(state, routes.graph.accepting), state, NONE))


def _between(routes: Routes, starts: Indices, ends: Indices) -> Reach:
    """Each row of `starts` and of `ends` holds the states of one node or host, or NONE."""
    reach = np.zeros((len(starts), len(ends)), bool)
    step = max(1, _PAIRS_AT_ONCE // len(ends))
    for last in ends.T:
        columns = np.flatnonzero(last != NONE)
        arrives = np.zeros((len(starts), len(columns)), bool)
        for first in starts.T:
            live = np.flatnonzero(first != NONE)
            for rows in (live[at : at + step] for at in range(0, len(live), step)):
                weights = routes.solution.weights(first[rows, None], last[None, columns])
                arrives[rows] |= unpack(weights) != routes.solution.scale.infinity
        reach[:, columns] |= arrives
    return reach
