import warnings
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stackweave.cli._options import NETWORKS, Json, MaxStack, Net, open_network
from stackweave.cli._output import counted, print_json, warn
from stackweave.cli._paths import print_path
from stackweave.cli._plots import check_target, picture
from stackweave.errors import InputError
from stackweave.paths.queries.query import Constraints, Query, read_links

if TYPE_CHECKING:
    from stackweave.drawing.sheet import Sheet
    from stackweave.network.model import Network
    from stackweave.paths import path as paths

PANEL = NETWORKS


class Part(StrEnum):
    TOPOLOGY = "topology"
    PROFILE = "profile"


def _of_path(*names: str, metavar: str | None = None, help: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel="The path")


def command(
    net: Net,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The picture to write: .svg, .png or .pdf.")
    ],
    source: Annotated[str | None, typer.Argument(metavar="[SRC]", help="A node or a host.")] = None,
    destination: Annotated[str | None, typer.Argument(metavar="[DST]", help="A node or a host.")] = None,
    only: Annotated[
        Part | None,
        typer.Option(metavar="topology|profile", help="Draw only the map, or only the path's stack profile."),
    ] = None,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="The title. Use '' for no title.")] = None,
    labels: Annotated[
        bool,
        _of_path("--labels", help="Compute the rules, and add the labels on each link between two hosts."),
    ] = False,
    protocol: Annotated[
        str | None, _of_path(metavar="STACK", help="The protocols that the packet is sent with.")
    ] = None,
    deliver: Annotated[
        str | None, _of_path(metavar="STACK", help="The protocols that the packet must arrive with.")
    ] = None,
    metric: Annotated[
        str, _of_path(metavar="NAME", help="What to optimise, as in `stackweave path`.")
    ] = "cost",
    avoid: Annotated[list[str] | None, _of_path(metavar="NODE", help="Avoid this node.")] = None,
    avoid_link: Annotated[list[str] | None, _of_path(metavar="A,B", help="Avoid this link.")] = None,
    via: Annotated[list[str] | None, _of_path(metavar="NODE", help="Pass through this node.")] = None,
    max_stack: MaxStack = None,
    as_json: Json = False,
) -> None:
    """Draw the topology. With SRC and DST, also draw their path and the protocol stack on each of its links.

    Example: `stackweave draw geant dublin ankara -o path.svg`
    """
    check_target(output)
    steered = protocol or deliver or metric != "cost" or avoid or avoid_link or via
    if destination is None and (source is not None or steered or labels or only is Part.PROFILE):
        raise InputError("a path needs both its ends: stackweave draw NET SRC DST -o FILE")
    if labels and steered:
        raise InputError(
            "only the path that the rules carry has labels, so it takes no constraint", source="--labels"
        )
    network = open_network(net, max_stack)
    query, path, answer = None, None, None
    wire: list[list[int]] = []
    heading = (
        f"{Path(net).name}: {counted(len(network.nodes), 'node')}, {counted(len(network.links), 'link')}"
    )
    if source is not None and destination is not None:
        limits = Constraints(tuple(avoid or ()), read_links(network, avoid_link or ()), tuple(via or ()))
        query = Query(source, destination, protocol, deliver, metric, limits)
        query.check(network)

        from stackweave.paths.finder import find_path
        from stackweave.paths.queries.explanation import report

        path, wire = (
            _carried(network, source, destination) if labels else (find_path(network, query).path, [])
        )
        answer = path.to_json() if path else report(network, query)
        heading = f"{source} to {destination}: {_facts(path) if path else 'no path'}"

    from stackweave.drawing.sheet import Sheet

    drawn = only is not Part.PROFILE or bool(path and path.hops)
    if drawn:
        _save(Sheet(network, heading if title is None else title, query, path, wire), output, only)
    if as_json:
        print_json({"output": str(output) if drawn else None, "path": answer})
    else:
        print(f"wrote {output}: {heading}" if drawn else f"wrote nothing, as no link is crossed: {heading}")
        if query and answer and not path:
            print_path(query.source, query.destination, answer)
    raise typer.Exit(0 if drawn and (path or not query) else 1)


def _facts(path: "paths.Path") -> str:
    return f"cost {path.cost}, {counted(len(path.hops), 'hop')}, {counted(len(path.tunnels), 'tunnel')}"


def _carried(
    network: "Network", source: str, destination: str
) -> "tuple[paths.Path | None, list[list[int]]]":
    """The path that the rules forward packets along, and the labels on each of its hops."""
    for name in (source, destination):
        if name not in network.hosts_by_name:
            raise InputError(
                f"the rules carry packets between hosts, and {name!r} is a node", source="--labels"
            )

    from stackweave.flows.modes import compile_network

    program = compile_network(network)
    if not (path := program.router.path(source, destination)) or not path.hops:
        return path, []
    if labels := program.labels and program.labels.along(path):
        return path, [list(map(int, own)) for own in labels]
    warn(f"the labels wire does not carry {source} to {destination}, so no labels are drawn")
    return path, []


def _save(sheet: "Sheet", output: Path, only: Part | None) -> None:
    # matplotlib would warn once for every letter that its font lacks.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with picture(output, (1, 1)) as figure:
            sheet.draw(figure, topology=only is not Part.PROFILE, profile=only is not Part.TOPOLOGY)
    if output.suffix.lower() != ".svg" and any("Glyph" in str(each.message) for each in caught):
        warn("the font lacks some letters of the names; an .svg leaves them to the viewer's fonts")
