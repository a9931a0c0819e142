"""`stats --stale`: its option, its measure and its lines."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from stackweave.cli._output import counted, warn
from stackweave.errors import InputError

if TYPE_CHECKING:
    from stackweave.network.model import Network

Stale = Annotated[
    int | None,
    typer.Option(metavar="M", min=0, help="Also count the next hops that M random link failures make stale."),
]
StaleSeed = Annotated[int, typer.Option("--seed", metavar="N", min=0, help="Seeds the failures of --stale.")]


def measure(net: str, network: "Network", failures: int, seed: int) -> dict[str, Any]:
    from stackweave.simulation.stale import stale_next_hops

    try:
        report = stale_next_hops(network, failures, seed)
    except InputError as error:
        error.source = error.source or f"{net}: --stale"
        raise
    for note in report.pop("warnings"):
        warn(f"--stale: {note}")
    return report


def with_columns(
    header: list[str], rows: list[list[Any]], report: dict[str, Any]
) -> tuple[list[str], list[list[Any]]]:
    return [*header, *(f"stale_{key}" for key in report)], [[*row, *report.values()] for row in rows]


def print_report(report: dict[str, Any]) -> None:
    print(
        f"stale next hops toward a destination, after {counted(report['failures'], 'random link failure')}: "
        f"{report['mean']:,.2f} on average, and at most {report['max']:,} in {report['trials']:,} trials"
    )
    print(
        f"  {report['link_failed']:,.2f} use a failed link, {report['cut_off']:,.2f} are cut off further on, "
        f"{report['longer']:,.2f} start a longer path"
    )
    print(
        "  bound on the average, M*D*n/m: {failures}*{diameter}*{nodes}/{links} = {bound:,.2f}".format_map(
            report
        )
    )
