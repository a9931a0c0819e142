"""Which links fail in a run, and when."""

from dataclasses import replace
from random import Random

from stackweave.errors import InputError, unknown
from stackweave.network.model import Network
from stackweave.simulation.settings import Failure, Settings
from stackweave.simulation.topology import Topology


def check_enough(failures: int, links: int, topology: Topology, option: str) -> None:
    """Raise InputError if there are too few links.

    The topology's notes explain why it may lack some of the network's.
    """
    if failures > links:
        cause = f"more failures ({failures:,}) than links that can fail ({links:,})"
        raise InputError("; ".join((cause, *topology.notes)), source=option)


def choose_failures(
    network: Network, topology: Topology, settings: Settings
) -> tuple[tuple[Failure, ...], list[str]]:
    """The scripted failures, then the random ones, and any warnings.

    Protocols on the same graph get the same failures.
    """
    joined = {frozenset((k.source, k.target)): k for k in network.links if k.source != k.target}
    spare, failures, notes = dict(joined), [], []
    for failure in settings.fail:
        ends = failure.source, failure.target
        for name in ends:
            if name not in network.node_index:
                raise InputError(unknown("node", name, network.node_index), source="--fail")
        if frozenset(ends) not in joined:
            raise InputError("no link joins {} and {}".format(*ends), source="--fail")
        if spare.pop(frozenset(ends), None) is None:
            raise InputError("the link between {} and {} fails twice".format(*ends), source="--fail")
        if topology.joins(*ends):
            failures.append(failure)
        else:
            notes.append(
                "the link {},{} is not in the layer, so only the multilayer protocols see it fail".format(
                    *ends
                )
            )
    links = [Failure(k.source, k.target) for k in spare.values() if topology.joins(k.source, k.target)]
    check_enough(settings.failures, len(links), topology, "--failures")
    failures += Random(f"failures {settings.seed}").sample(links, settings.failures)
    return tuple(replace(f, time=settings.fail_at) if f.time is None else f for f in failures), notes
