"""Running and printing `stackweave compact`, and `stackweave path` in a compact mode."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from stackweave.cli._output import counted, print_json, print_table, warn
from stackweave.compact.options import AUTO, SCHEMES
from stackweave.errors import InputError, unknown
from stackweave.flows.choices import Choices
from stackweave.network.model import Network

if TYPE_CHECKING:
    from stackweave.compact.encoding import Encoding
    from stackweave.paths.queries.query import Query

Report = dict[str, Any]


def scheme_names(given: list[str]) -> list[str]:
    names: list[str] = []
    for name in (word.strip().lower() for text in given for word in text.split(",")):
        if name not in (*SCHEMES, AUTO, "all"):
            raise InputError(unknown("scheme", name, (*SCHEMES, AUTO, "all")), source="--scheme")
        names += SCHEMES if name == "all" else [name]
    return list(dict.fromkeys(names))


def _tables(
    net: str, network: Network, choices: Choices, protocol: str | None
) -> "tuple[Encoding, str | None]":
    from stackweave.flows.compact.program import tables_for

    try:
        return tables_for(network, choices, protocol)
    except InputError as error:
        error.source = net if error.location else None
        raise


def measure(
    net: str, network: Network, runs: list[Choices], protocol: str | None, sample: int | None
) -> list[Report]:
    from stackweave.compact.report import report
    from stackweave.compact.survey import survey
    from stackweave.flows.compact.program import fixed_rules

    reports: list[Report] = []
    for choices in runs:
        with _progress(choices.mode) as progress:
            began = time.perf_counter()
            encoding, why = _tables(net, network, choices, protocol)
            routing = encoding.routing
            built = time.perf_counter()
            measured = survey(routing, sample, progress)
            times = {"build_seconds": built - began, "forward_seconds": time.perf_counter() - built}
        if not reports:
            fixed = fixed_rules(network, routing.options.protocol)
            for note in routing.notes:
                warn(note)
        reports.append(report(encoding, measured, fixed) | times | ({"why": why} if why else {}))
    return reports


def show_route(net: str, network: Network, query: "Query", choices: Choices, as_json: bool) -> bool:
    """Print the answer of `stackweave path` in a compact mode. Returns whether there is a route."""
    from stackweave.compact.router import CompactRouter

    if choices.mode not in (*SCHEMES, AUTO):
        raise InputError(unknown("mode", choices.mode, ("multilayer", *SCHEMES, AUTO)), source="--mode")
    if query.metric != "cost" or query.constraints != type(query.constraints)():
        raise InputError(f"{choices.mode} follows fixed tables, so it takes no --metric and no constraints")
    encoding, why = _tables(net, network, choices, None)
    routing = encoding.routing
    for note in (*routing.notes, *([why] if why else [])):
        warn(note)
    answer = CompactRouter(routing).answer(query.source, query.destination, query.protocol, query.deliver)
    if as_json:
        print_json(answer)
    elif not answer["feasible"]:
        print(f"no path: {answer['reason']}")
    else:
        stretch = "unbounded" if answer["stretch"] is None else f"{answer['stretch']:.3g}"
        print(
            f"{query.source} -> {query.destination} by {answer['scheme']}: cost {answer['cost']}, "
            f"{counted(len(answer['hops']), 'hop')}, stretch {stretch} (least cost {answer['shortest_cost']})"
        )
        columns: tuple[str, ...] = ("from", "to", "reason", "why")
        if any(not hop["function"].startswith("forward") for hop in answer["hops"]):
            columns = ("from", "to", "function", "stack", "reason", "why")
        hops = (hop | {"stack": " in ".join(hop["stack"])} for hop in answer["hops"])
        if rows := [[hop[key] for key in columns] for hop in hops]:
            print_table(columns, rows, indent=2)
        for tunnel in answer["tunnels"]:
            print(f"tunnel {tunnel['from']} -> {tunnel['to']}: {tunnel['inner']} in {tunnel['outer']}")
    return bool(answer["feasible"])


@contextmanager
def _progress(name: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on standard error, if that is a terminal."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(f"{name}: building tables", total=None)
        yield lambda done, total: bar.update(
            task, description=f"{name}: forwarding", completed=done, total=total
        )


def label(report: Report) -> str:
    return f"auto:{report['scheme']}" if "why" in report else str(report["scheme"])


def print_reports(reports: list[Report]) -> None:
    first = reports[0]
    sizes = (
        counted(first["switches"], "switch", "switches"),
        counted(first["addresses"], "address", "addresses"),
    )
    both_ways = " both ways" if first["one_way_pairs"] else ""
    unreachable = (
        f"; no path joins {counted(first['unreachable'], 'other pair')}{both_ways}"
        if first["unreachable"]
        else ""
    )
    print(f"{', '.join(sizes)}, {counted(first['pairs'], 'pair')}{unreachable}")
    header = ("scheme", "colours", "landmarks", "entries", "max", "flows", "max", "stretch", "max", "bound")
    print_table((*header, "delivered", "link load", "max", "build s"), map(_row, reports))
    for report in reports:
        if report["tunnels"] or report["pinned_pairs"]:
            print(
                f"{label(report)} installs {counted(report['tunnels'], 'tunnel')}, with at most "
                f"{counted(report['tunnel_flows']['max'], 'rule')} for them in a switch, and pins "
                f"{counted(report['pinned_pairs'], 'pair')} to their cheapest paths"
            )
        if crowded_out := report["bypasses"]["no_room"]:
            warn(f"{label(report)} has no room for the bypasses of {crowded_out:,} directions of links")
        if "why" in report:
            print(report["why"])
        if over := report["overfull"]:
            switches = counted(len(over), "switch", "switches")
            warn(f"{label(report)} exceeds max_flows at {switches}, such as {over[0]}")
        if free := report["stretch"]["unbounded_pairs"]:
            pairs = counted(free, "pair")
            warn(f"{label(report)}: stretch leaves out {pairs} with a free path and a costly route")


def _row(report: Report) -> list[str]:
    def both(key: str, mean: str, most: str = ",") -> list[str]:
        return [format(report[key]["mean"], mean), format(report[key]["max"], most)]

    return [
        label(report),
        str(report["colours"] or "-"),
        str(report["landmarks"] or "-"),
        *both("entries", ",.1f"),
        *both("flows", ",.1f"),
        *both("stretch", ".3f", ".2f"),
        report["guarantee"],
        f"{report['delivered']:,}",
        *both("link_load", ",.1f"),
        f"{report['build_seconds']:.2f}",
    ]
