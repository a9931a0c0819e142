"""The options and the output of the commands that make a network."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from stackweave.cli._output import counted, print_json, warn

if TYPE_CHECKING:
    from stackweave.network.model import Network

Output = Annotated[
    str | None,
    typer.Option("--output", "-o", metavar="FILE", help="The file to write.", show_default="standard output"),
]
Format = Annotated[
    str | None,
    typer.Option(
        "--format",
        "--to",
        metavar="FORMAT",
        help="Write yaml, json, graphml, dot, mntg, csv or xlsx.",
        show_default="by the file's name, or yaml",
    ),
]
Report = Annotated[
    bool, typer.Option("--json", help="Print the network as JSON. With --output, print a JSON summary.")
]


def output_format(output: str | None, format: str | None, as_json: bool) -> str:
    """Choose the output format. Call this before the computation, so that a wrong format fails at once."""
    from stackweave.network.formats.export import format_for

    if output in (None, "-"):
        return format_for(None, format or ("json" if as_json else "yaml"))
    return format_for(output, format)


def deliver(network: "Network", output: str | None, format: str, as_json: bool) -> None:
    """Write the network to standard output, or to a file and then say what it holds."""
    from stackweave.network.formats.export import dump, save

    if output is None or output == "-":
        for note in network.notes:
            warn(note)
        for note in dump(network, sys.stdout.buffer, format):
            warn(note)
        return
    notes = [*network.notes, *save(network, output, format)]
    sizes = {"node": len(network.nodes), "link": len(network.links), "host": len(network.hosts)}
    if as_json:
        counts = {f"{noun}s": count for noun, count in sizes.items()}
        print_json({"output": output, "format": format, **counts, "warnings": notes})
        return
    for note in notes:
        warn(note)
    print(f"wrote {output}: {', '.join(counted(count, noun) for noun, count in sizes.items())}")
