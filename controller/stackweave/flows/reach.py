"""Which pairs of hosts a program connects, computed for many pairs at once."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from stackweave.compact.router import CompactRouter
from stackweave.flows.program import Program
from stackweave.network.model import Host
from stackweave.paths.graph import NONE
from stackweave.paths.routes import Routes
from stackweave.paths.wide_ints import unpack


def reach(program: Program, senders: Sequence[Host]) -> NDArray[np.bool_]:
    """Whether the rules are meant to carry packets from each sender to each of the network's hosts."""
    hosts, router = program.network.hosts, program.router
    if isinstance(router, Routes):
        paths = _by_weight(router, senders, hosts)
    elif isinstance(router, CompactRouter):
        paths = router.joins(senders, hosts)
    else:
        paths = np.array([[router.path(a.name, b.name) is not None for b in hosts] for a in senders], bool)
    kinds = {host.protocol: host for host in hosts}
    carried = {name: [program.carries(kind, host) for host in hosts] for name, kind in kinds.items()}
    allowed = np.array([carried[sender.protocol] for sender in senders], bool)
    return np.asarray(paths.ravel() & allowed.ravel()).reshape(len(senders), len(hosts))


def _by_weight(routes: Routes, senders: Sequence[Host], hosts: Sequence[Host]) -> NDArray[np.bool_]:
    graph, solution = routes.graph, routes.solution
    starts = np.array([(graph.starts(h.name, [h.protocol]) or [NONE])[0] for h in senders], np.int64)
    ends = np.array([graph.ends(h.name, [h.protocol])[0] for h in hosts], np.int64)
    found = np.zeros((len(starts), len(ends)), bool)
    for row in np.flatnonzero(starts != NONE).tolist():
        weights = solution.weights(np.full(len(ends), starts[row]), ends)
        found[row] = unpack(weights) != solution.scale.infinity
    return found
