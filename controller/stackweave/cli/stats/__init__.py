from pathlib import Path
from typing import Annotated

import typer

from stackweave.cli._options import PATHS, Algorithm, Json, Net, open_network
from stackweave.cli._output import print_csv, print_json
from stackweave.cli._paths import Format
from stackweave.cli.stats.stale_entries import Redraw, Stale, StaleNodes, StaleSeed, Trials

PANEL = PATHS


def command(
    net: Net,
    max_stack: Annotated[
        str | None,
        typer.Option(
            metavar="HEIGHTS",
            help="The stack height limit, or several to compare: 3, unbounded, 1-8 or 2,4,unbounded.",
            show_default="the network's",
        ),
    ] = None,
    by_height: Annotated[
        bool,
        typer.Option("--by-height", help="Also group the paths by the stack height that they reach."),
    ] = False,
    form: Annotated[Format, typer.Option("--format", help="How to print the measures.")] = Format.TABLE,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also plot the results: .png, .svg or .pdf.")
    ] = None,
    algorithm: Algorithm = "tc",
    stale: Stale = None,
    stale_nodes: StaleNodes = None,
    redraw: Redraw = False,
    trials: Trials = None,
    seed: StaleSeed = 0,
    as_json: Json = False,
) -> None:
    """Measure all pairs of nodes: how many have a path, path lengths, stack heights and table sizes.

    The `segments` of a path count each outermost tunnel, and each hop outside a tunnel, as one.

    Example: `stackweave stats geant --max-stack 1-5 --plot heights.png`
    """
    from stackweave.cli import _plots
    from stackweave.cli.stats import plotting, reporting, stale_entries

    heights = None if max_stack is None else reporting.read_heights(max_stack)
    if plot:
        _plots.check_target(plot)
    network = open_network(net)
    staleness = stale_entries.measure(net, network, stale, stale_nodes, redraw, trials, seed)

    from stackweave.paths.solver import solve
    from stackweave.paths.stats import statistics

    reports = [
        statistics(solve(network, algorithm, height), by_height=by_height)
        for height in heights or [network.max_stack]
    ]
    if staleness:
        reports = [report | {"stale": staleness} for report in reports]
    if as_json or form is Format.JSON:
        print_json(reports if len(reports) > 1 else reports[0])
    elif form is Format.CSV:
        print_csv(*stale_entries.with_columns(*reporting.flatten(reports), staleness or {}))
    else:
        reporting.print_reports(reports)
        if by_height:
            reporting.print_by_height(reports)
        if staleness:
            stale_entries.print_report(staleness)
    if plot:
        plotting.save(reports, Path(net).name, plot)
