from typing import Annotated, Any

import typer

from stackweave.cli._options import NETWORKS, Net
from stackweave.cli._saving import Format, Output, Report, deliver, output_format

PANEL = NETWORKS


def _settling(*flags: str, metavar: str | None = None, help: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=help, rich_help_panel="For an ambiguous file")


def command(
    net: Net,
    output: Output = None,
    format: Format = None,
    as_json: Report = False,
    source_format: Annotated[
        str | None,
        _settling(
            "--from",
            metavar="FORMAT",
            help="Read yaml, json, node-link, gml, graphml, dot, pajek, edges, matrix, xlsx, containerlab, "
            "miniedit, p4, sndlib, repetita, mntg or benchmark. By default the content decides.",
        ),
    ] = None,
    encoding: Annotated[
        str | None, _settling(metavar="NAME", help="The text encoding, such as cp1250 or shift_jis.")
    ] = None,
    delimiter: Annotated[
        str | None, _settling(metavar="NAME", help="comma, semicolon, tab, pipe, space, or any character.")
    ] = None,
    decimal: Annotated[str | None, _settling(metavar="point|comma", help="The decimal mark.")] = None,
    header: Annotated[
        bool | None, _settling("--header/--no-header", help="Whether the first row holds titles.")
    ] = None,
    columns: Annotated[
        str | None, _settling(metavar="LIST", help="The columns in order, such as `from,to,-,delay`.")
    ] = None,
    direction: Annotated[
        str | None,
        _settling(
            metavar="HOW",
            help="How to read links: paired (a link and its reverse become one two-way link), one-way or two-way.",
        ),
    ] = None,
    names: Annotated[
        str | None, _settling(metavar="label|id", help="Name each node by its label or by its id.")
    ] = None,
    sheet: Annotated[str | None, _settling(metavar="NAME", help="The sheet of a workbook to read.")] = None,
) -> None:
    """Convert a topology to a Stackweave network file, or export it for another tool.

    Reads lab files (Mininet, MiniEdit, containerlab, P4), graph files (GML, GraphML, DOT, Pajek, node-link JSON),
    tables (edge lists, cabling sheets and matrices, in CSV or xlsx), SNDlib, REPETITA, MNTG and the benchmark
    format, also compressed.

    Example: `stackweave import topohub:topozoo/Abilene -o abilene.yaml`
    """
    from stackweave.network.formats import load

    format = output_format(output, format, as_json)
    network = load(
        net,
        format=source_format,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        header=header,
        columns=columns,
        direction=direction,
        names=names,
        sheet=sheet,
    )
    deliver(network, output, format, as_json)
