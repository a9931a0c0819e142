"""Builds experiments from the options of `simulate`, and checks them all before the first one runs."""

import re
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from stackweave.cli._options import open_network
from stackweave.cli._output import warn
from stackweave.errors import InputError, unknown
from stackweave.network.functions import Function
from stackweave.network.model import Network
from stackweave.simulation.settings import MULTILAYER, PROTOCOLS, Failure, Settings

if TYPE_CHECKING:
    from stackweave.simulation.experiment import Experiment

_LARGEST = 1_000_000
_ONLY_FOR = {
    "colours": ("dcr", "dcr7"),
    "leaders": ("dcr", "dcr7"),
    "landmarks": ("lo", "hdlbr", "cluster"),
    "root": ("deco", "distance-vector"),
    "scramble": ("deco", "distance-vector"),
    "infinity": ("distance-vector",),
    "layer": tuple(name for name in PROTOCOLS if name not in MULTILAYER),
}


def protocol_names(given: list[str]) -> list[str]:
    names = [word.strip().lower().replace("_", "-") for word in ",".join(given).split(",")]
    for name in names:
        if name not in (*PROTOCOLS, "all"):
            raise InputError(unknown("protocol", name, (*PROTOCOLS, "all")), source="--protocol")
    return list(PROTOCOLS if "all" in names else dict.fromkeys(names))


def read_sizes(text: str, noun: str = "nodes", option: str = "--sizes") -> list[int]:
    sizes = set()
    for part in text.split(","):
        found = re.fullmatch(r"\s*([1-9][0-9]{0,9})\s*(?:(?:-|\.\.|:)\s*([1-9][0-9]{0,9})\s*)?", part)
        low, high = (int(found[1]), int(found[2] or found[1])) if found else (0, 0)
        if not 1 <= low <= high <= _LARGEST:
            raise InputError(
                f"expected from 1 to {_LARGEST:,} {noun}, or a rising range such as 125-1000, not {part!r}",
                source=option,
            )
        sizes |= {min(low << doublings, high) for doublings in range(high.bit_length() + 1)}
    return sorted(sizes)


def read_rates(text: str) -> list[float]:
    try:
        return sorted({float(part) for part in text.split(",")})
    except ValueError:
        raise InputError(
            f"expected rates such as 0.001 or 0,1e-4,1e-3, not {text!r}", source="--churn"
        ) from None


def sweep(
    protocols: list[str], settings: Settings, churn: str | None, flows: str | None, **ticks: int | None
) -> list[tuple[str, Settings]]:
    """Each protocol at each rate of churn, and `reactive` also with each number of flows."""
    given: dict[str, Any] = {name: value for name, value in ticks.items() if value is not None}
    if given and churn is None:
        raise InputError(f"--{next(iter(given)).replace('_', '-')} needs --churn")
    for option, value in {"--flows": flows, "--flow-time": given.get("flow_time")}.items():
        if value is not None and "reactive" not in protocols:
            warn(f"{option} has no effect: it is for reactive")
    for option, users in _ONLY_FOR.items():
        if getattr(settings, option) and not set(users) & set(protocols):
            warn(f"--{option} has no effect: it is for {', '.join(users)}")
    counts = [settings.flows] if flows is None else read_sizes(flows, "flows", "--flows")
    rates: list[float | None] = [None] if churn is None else [*read_rates(churn)]
    return [
        (protocol, replace(settings, churn=rate, flows=count, **given))
        for rate in rates
        for protocol in protocols
        for count in (counts if protocol == "reactive" else counts[:1])
    ]


def check_sizes(sizes: str, protocols: list[str], settings: Settings) -> None:
    """Refuse a size that would not fit in memory even as a tree, before time is spent on generating the graph."""
    from stackweave.simulation.estimate import of_layer

    size = read_sizes(sizes)[-1]
    for protocol in protocols:
        # With one protocol and no tunnels, a multilayer protocol's tables are as large as path-vector's.
        needs = of_layer("path-vector" if protocol in MULTILAYER else protocol, [(size, size - 1)], settings)
        needs.check(f"{protocol} on {size:,} nodes, even in a tree", settings, "use a smaller network")


def networks(
    nets: list[str], sizes: str | None, model: str | None, seed: int, max_stack: str | None
) -> list[tuple[str, Network]]:
    """The networks to simulate, each with its title."""
    if sizes is None:
        if model or not nets:
            raise InputError(
                "--model needs --sizes" if model else "give a network, or --sizes for random graphs"
            )
        return [(net, open_network(net, max_stack)) for net in nets]
    if nets:
        raise InputError(f"--sizes makes random graphs, so it does not go with the network {nets[0]!r}")
    if max_stack is not None:
        warn("--max-stack has no effect: the graphs of --sizes have one protocol and no tunnels")
    from stackweave.network.generators import random_graph

    model, forward = model or "glp", Function.parse("forward ipv4")
    graphs = {size: random_graph(model, size, seed) for size in read_sizes(sizes)}
    return [(f"{model}-{size}", graph.equipped([forward] * size, ["ipv4"])) for size, graph in graphs.items()]


def read_failure(network: Network, text: str) -> Failure:
    """Parse `A,B`, `A,B@TICK` or `A,B@TICK-TICK`.

    A node's name may contain `,` or `@`, so the text is first tried as two names.
    """
    from stackweave.paths.queries.query import read_links

    if "," not in text:
        raise InputError(f"write a failure as A,B or A,B@TICK, not {text!r}", source="--fail")
    (ends,) = read_links(network, [text])
    link, _, tick = text.rpartition("@")
    if "," not in link or all(name in network.node_index for name in ends):
        return Failure(*ends)
    if not (ticks := re.fullmatch(r"\s*([0-9]{1,15})\s*(?:-\s*([0-9]{1,15})\s*)?", tick)):
        raise InputError(f"a tick is a whole number from 0, not {tick!r}", source="--fail")
    downtime = int(ticks[2]) - int(ticks[1]) if ticks[2] else None
    if downtime is not None and downtime < 1:
        raise InputError(f"the second tick must be later than the first, not {tick!r}", source="--fail")
    return Failure(*read_links(network, [link])[0], int(ticks[1]), downtime)


def experiments(
    titled: list[tuple[str, Network]], variants: list[tuple[str, Settings]], script: list[str]
) -> "list[tuple[str, Experiment]]":
    from stackweave.simulation.experiment import prepare

    if any(settings.fail_at is not None and not (script or settings.failures) for _, settings in variants):
        raise InputError("--fail-at needs --fail or --failures")
    runs = []
    for title, network in titled:
        fail = tuple(read_failure(network, text) for text in script)
        try:
            prepared = [prepare(network, protocol, replace(each, fail=fail)) for protocol, each in variants]
        except InputError as error:
            error.source = f"{title}: {error.source}" if error.source else title
            raise
        for note in dict.fromkeys(note for each in prepared for note in each.topology.notes):
            warn(f"{title}: {note}")
        runs += [(title, each) for each in prepared]
    return runs
