from typing import Annotated, Any

import typer

from stackweave.cli._choices import Wire, warn_of_unused
from stackweave.cli._compact_options import Colouring, Colours, LandmarkChoice, Landmarks, Mode, Seed
from stackweave.cli._options import PATHS, Algorithm, Json, MaxStack, Net, open_network
from stackweave.cli._output import print_json, warn
from stackweave.cli._paths import print_path, print_paths
from stackweave.errors import InputError
from stackweave.flows.checking.sizes import HOST_MTU
from stackweave.flows.choices import Choices
from stackweave.flows.wires import carried, check_wire, wire_named
from stackweave.paths.queries.query import (
    DEFAULT_BUDGET,
    Constraints,
    Query,
    Several,
    read_links,
    read_overheads,
)

PANEL = PATHS


def _constraint(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, rich_help_panel="Constraints")


def _stack(help: str) -> Any:
    return typer.Option(metavar="STACK", help=help, show_default="the best single protocol")


def command(
    net: Net,
    source: Annotated[str, typer.Argument(metavar="SRC", help="A node or a host.")],
    destination: Annotated[str, typer.Argument(metavar="DST", help="A node or a host.")],
    protocol: Annotated[
        str | None, _stack("The protocols that the packet is sent with: ipv4, or ipv4/ipv6 for IPv4 in IPv6.")
    ] = None,
    deliver: Annotated[str | None, _stack("The protocols that the packet must arrive with.")] = None,
    metric: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="What to optimise: cost, hops, delay, adaptations (fewest conversions, encapsulations "
            "and decapsulations), widest (most bandwidth) or reliable.",
        ),
    ] = "cost",
    paths: Annotated[int | None, typer.Option(metavar="K", help="Print the K best paths.")] = None,
    disjoint: Annotated[
        str | None,
        typer.Option(metavar="links|nodes", help="Print the best two paths that share no link, or no node."),
    ] = None,
    algorithm: Algorithm = "tc",
    max_stack: MaxStack = None,
    avoid: Annotated[list[str] | None, _constraint("NODE", "Avoid this node. Repeat for more.")] = None,
    avoid_link: Annotated[
        list[str] | None, _constraint("A,B", "Avoid every link between these two nodes.")
    ] = None,
    via: Annotated[
        list[str] | None, _constraint("NODE", "Pass through this node. Repeat to visit several in order.")
    ] = None,
    bandwidth: Annotated[
        float | None,
        _constraint("MBIT/S", "The bandwidth that the path needs on a link, each time it crosses it."),
    ] = None,
    duplex: Annotated[
        bool,
        typer.Option(
            "--duplex",
            help="Give each direction of a link the link's full bandwidth.",
            rich_help_panel="Constraints",
        ),
    ] = False,
    budget: Annotated[
        int, _constraint("N", "How many extra searches --bandwidth, --paths or --disjoint may run.")
    ] = DEFAULT_BUDGET,
    mtu: Annotated[
        int | None,
        _constraint("BYTES", "The packet size that must fit every link, with tunnel headers added."),
    ] = None,
    overhead: Annotated[
        list[str] | None, _constraint("PROTOCOL=BYTES", "A header's size, for --mtu. Repeat for more.")
    ] = None,
    mode: Mode = "multilayer",
    wire: Wire = Choices.wire,
    colours: Colours = None,
    landmarks: Landmarks = None,
    seed: Seed = 0,
    colouring: Colouring = "degree",
    landmark_choice: LandmarkChoice = "degree",
    as_json: Json = False,
) -> None:
    """Find the best feasible path, with the stack on each link, or say why there is none.

    In a compact mode, each hop also shows why the switch chose it.

    Example: `stackweave path nested h1 h2 --via core --metric hops`
    """
    check_wire(wire, mode)
    network, left_out = carried(open_network(net, max_stack), wire)
    for note in left_out if wire_named(wire).real_headers else ():
        warn(note)
    constraints = Constraints(
        avoid_nodes=tuple(avoid or ()),
        avoid_links=read_links(network, avoid_link or ()),
        via=tuple(via or ()),
        bandwidth=bandwidth,
        duplex=duplex,
        mtu=mtu,
        overheads=read_overheads(overhead or ()),
    )
    query = Query(source, destination, protocol, deliver, metric, constraints, algorithm, budget)
    query.check(network)
    several = Several(paths, disjoint)
    choices = Choices(
        mode,
        colours=colours,
        landmarks=landmarks,
        seed=seed,
        colouring=colouring,
        landmark_choice=landmark_choice,
    )
    warn_of_unused(choices)
    if mode != "multilayer":
        if several:
            raise InputError(f"--paths and --disjoint need the mode multilayer, not {mode}", source="--mode")
        from stackweave.cli.compact.reporting import show_route

        raise typer.Exit(0 if show_route(net, network, query, choices, as_json) else 1)

    from stackweave.flows.answers import Describer

    answer = Describer(network, wire).report(query, several)
    if as_json:
        print_json(answer)
    elif several:
        print_paths(source, destination, answer, paths, _tell_wire)
    else:
        print_path(source, destination, answer)
        if answer["feasible"]:
            _tell_wire(answer)
    raise typer.Exit(0 if answer["feasible"] else 1)


def _tell_wire(answer: dict[str, Any]) -> None:
    if wire_named(answer["wire"]).real_headers or answer["mtu"] < HOST_MTU:
        print(f"MTU {answer['mtu']}; packets grow by up to {answer['overhead']} bytes.")
    if "drained" in answer:
        print(f"The path cannot avoid these drained nodes or links: {'; '.join(answer['drained'])}.")
    for hop in answer["hops"]:
        if hop.get("shim"):
            print(f"From {hop['from']} to {hop['to']} there is a shim: {'/'.join(hop['headers'])}.")
    if "destination_address" in answer:
        print(f"Send to {answer['destination_address']}; packets arrive from {answer['source_address']}.")
