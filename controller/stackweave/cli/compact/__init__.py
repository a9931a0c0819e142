from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from stackweave.cli._compact_options import SCHEMES_HELP, Colouring, Colours, LandmarkChoice, Landmarks, Seed
from stackweave.cli._options import PATHS, Json, Net, open_network
from stackweave.cli._output import print_json
from stackweave.flows.choices import Choices

PANEL = PATHS


def command(
    net: Net,
    scheme: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="The scheme to measure, or all. To compare schemes, repeat the option or list them with commas. "
            + SCHEMES_HELP,
            show_default="dcr",
        ),
    ] = None,
    colours: Colours = None,
    landmarks: Landmarks = None,
    seed: Seed = 0,
    colouring: Colouring = "degree",
    landmark_choice: LandmarkChoice = "degree",
    protocol: Annotated[
        str | None, typer.Option(metavar="NAME", help="Route only this protocol.", show_default="the hosts'")
    ] = None,
    max_flows: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=1,
            help="Assume that every switch holds at most N rules.",
            show_default="each node's max_flows",
        ),
    ] = None,
    protect: Annotated[bool, typer.Option(help="Include the backup rules that bypass a failed link.")] = True,
    sample: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=1,
            help="Measure only N random source and destination pairs.",
            show_default="all pairs",
        ),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Plot table size against stretch: .png, .svg or .pdf.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Build compact routing tables, forward packets through them, and report size against stretch.

    Example: `stackweave compact topohub:topozoo/Geant2012 --scheme all --plot schemes.png`
    """
    from stackweave.cli import _plots
    from stackweave.cli.compact import plotting, reporting

    common = Choices(
        colours=colours,
        landmarks=landmarks,
        seed=seed,
        colouring=colouring,
        landmark_choice=landmark_choice,
        protect=protect,
    )
    runs = [replace(common, mode=name) for name in reporting.scheme_names(scheme or ["dcr"])]
    if plot is not None:
        _plots.check_target(plot)
    network = open_network(net)
    if max_flows:
        network = replace(network, nodes=tuple(replace(node, max_flows=max_flows) for node in network.nodes))
    reports = reporting.measure(net, network, runs, protocol, sample)
    if as_json:
        print_json(reports[0] if len(runs) == 1 else {"schemes": reports})
    else:
        reporting.print_reports(reports)
    if plot is not None:
        plotting.save(reports, net, plot)
    raise typer.Exit(0 if all(report["delivered"] == report["pairs"] for report in reports) else 1)
