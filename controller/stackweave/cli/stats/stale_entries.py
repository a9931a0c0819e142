"""`stats --stale`: its option, its measure and its lines."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from stackweave.cli._output import counted, warn
from stackweave.errors import InputError

if TYPE_CHECKING:
    from stackweave.network.model import Network

_PANEL = "Stale next hops"


def _count(metavar: str, help: str, *flags: str, least: int = 0, **more: Any) -> Any:
    return typer.Option(*flags, metavar=metavar, min=least, help=help, rich_help_panel=_PANEL, **more)


Stale = Annotated[int | None, _count("M", "Also count the next hops that M random link failures make stale.")]
StaleNodes = Annotated[int | None, _count("M", "As --stale, but M random nodes fail.")]
Redraw = Annotated[
    bool,
    typer.Option(
        "--redraw", help="A node that loses its next hop picks a random neighbour.", rich_help_panel=_PANEL
    ),
]
Trials = Annotated[
    int | None,
    _count("N", "How many random sets of failures to try.", least=1, show_default="50 to 2,000, by size"),
]
StaleSeed = Annotated[int, _count("N", "Seeds the failures.", "--seed")]


def measure(
    net: str,
    network: "Network",
    links: int | None,
    nodes: int | None,
    redraw: bool,
    trials: int | None,
    seed: int,
) -> dict[str, Any] | None:
    """Count the stale next hops. Returns None if no failures were asked for."""
    if links is not None and nodes is not None:
        raise InputError("give --stale or --stale-nodes, not both")
    option, failures = ("--stale", links) if nodes is None else ("--stale-nodes", nodes)
    if failures is None:
        if redraw or trials:
            raise InputError(f"{'--redraw' if redraw else '--trials'} needs --stale or --stale-nodes")
        return None
    from stackweave.simulation.stale import stale_next_hops

    try:
        report = stale_next_hops(network, failures, seed, trials, fail_nodes=nodes is not None, redraw=redraw)
    except InputError as error:
        error.source = error.source or f"{net}: {option}"
        raise
    for note in report.pop("warnings"):
        warn(f"{option}: {note}")
    return report


def with_columns(
    header: list[str], rows: list[list[Any]], report: dict[str, Any]
) -> tuple[list[str], list[list[Any]]]:
    return [*header, *(f"stale_{key}" for key in report)], [[*row, *report.values()] for row in rows]


def print_report(report: dict[str, Any]) -> None:
    failed = report["failed"].removesuffix("s")
    print(
        f"stale next hops toward a destination, after {counted(report['failures'], f'random {failed} failure')}: "
        f"{report['mean']:,.2f} on average, and at most {report['max']:,} in {counted(report['trials'], 'trial')}"
    )
    lost = "are redrawn wrongly" if report["redraw"] else f"use a failed {failed}"
    print(
        f"  {report['link_failed']:,.2f} {lost}, {report['cut_off']:,.2f} are cut off further on, "
        f"{report['longer']:,.2f} start a longer path"
    )
    bound = (
        "M*D: {failures}*{diameter}" if failed == "node" else "M*D*n/m: {failures}*{diameter}*{nodes}/{links}"
    )
    print(f"  bound on the average, {bound.format_map(report)} = {report['bound']:,.2f}")
