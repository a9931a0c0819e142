from typing import Annotated, Any

import typer

from stackweave.cli._options import NETWORKS
from stackweave.cli._saving import Format, Output, Report, deliver, output_format

PANEL = NETWORKS


def _option(panel: str, metavar: str | None, help: str, *flags: str, default: str | bool = False) -> Any:
    return typer.Option(*flags, metavar=metavar, help=help, rich_help_panel=panel, show_default=default)


def _graph(metavar: str, help: str, *flags: str, default: str | bool = False) -> Any:
    return _option("Graph", metavar, help, *flags, default=default)


def _functions(metavar: str | None, help: str, *flags: str, default: str | bool = False) -> Any:
    return _option("Functions", metavar, help, *flags, default=default)


def command(
    kind: Annotated[
        str, typer.Argument(metavar="KIND", help="mono-random, multi-random or multi-real.")
    ] = "mono-random",
    model: Annotated[
        str | None,
        _graph(
            "NAME",
            "barabasi-albert, erdos-renyi, watts-strogatz, glp, power-law, unit-disk or grid.",
            default="barabasi-albert",
        ),
    ] = None,
    nodes: Annotated[int | None, _graph("N", "Nodes in each graph.", "--nodes", "-n", default="50")] = None,
    graph: Annotated[
        list[str] | None,
        _graph(
            "[PROTOCOL=]NET", "Use this graph instead of a random one. The multi kinds take one per protocol."
        ),
    ] = None,
    shared: Annotated[
        list[str] | None,
        _graph("[J:]N", "multi-random: make N nodes that each belong to J layers (by default 2)."),
    ] = None,
    shared_file: Annotated[
        str | None,
        _graph("FILE", "multi-real: each row of FILE names nodes to merge into one.", default="equal names"),
    ] = None,
    attach: Annotated[
        float | None, _graph("M", "barabasi-albert, glp: how many links each new node gets.")
    ] = None,
    degree: Annotated[
        float | None, _graph("K", "erdos-renyi, watts-strogatz, power-law, unit-disk: the mean degree.")
    ] = None,
    density: Annotated[
        float | None, _graph("P", "erdos-renyi: the probability that two nodes are linked.")
    ] = None,
    rewire: Annotated[
        float | None, _graph("P", "watts-strogatz: the probability that a link is rewired.")
    ] = None,
    densify: Annotated[
        float | None, _graph("P", "glp: the probability that a step links existing nodes.")
    ] = None,
    beta: Annotated[
        float | None, _graph("B", "glp: how strongly new links prefer nodes of high degree.")
    ] = None,
    exponent: Annotated[
        float | None, _graph("E", "power-law: the exponent of the degree distribution.")
    ] = None,
    radius: Annotated[
        float | None, _graph("R", "unit-disk: link nodes this close together, in a square of side 1.")
    ] = None,
    width: Annotated[int | None, _graph("N", "grid: nodes in a row.")] = None,
    protocols: Annotated[
        str | None,
        _functions("N|LIST", "How many protocols, or their names, such as `ipv4,mpls`.", default="2"),
    ] = None,
    probability: Annotated[
        list[str] | None,
        _functions(
            "[FUNCTION=]P",
            "The probability that a node has a function. FUNCTION is forward, convert, encap, decap or tunnel.",
            "--probability",
            "-p",
            default="0.3",
        ),
    ] = None,
    cost: Annotated[
        list[str] | None, _functions("[FUNCTION=]COST", "A function's cost.", default="0")
    ] = None,
    dual_stack: Annotated[
        bool, _functions(None, "multi-real: shared nodes also forward their protocols.", "--dual-stack")
    ] = False,
    prune: Annotated[
        bool,
        _functions(None, "Remove nodes with no function, then keep the largest connected part.", "--prune"),
    ] = False,
    hosts: Annotated[
        int, typer.Option(metavar="N", help="Add N hosts, placed so that they can reach one another.")
    ] = 0,
    host_protocols: Annotated[
        str | None,
        typer.Option(
            metavar="LIST", help="Protocols to assign to the hosts in rotation.", show_default="the first"
        ),
    ] = None,
    max_stack: Annotated[
        str | None, typer.Option(metavar="N|unbounded", help="The network's `max_stack`.", show_default="5")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same network.")] = 1,
    output: Output = None,
    format: Format = None,
    as_json: Report = False,
) -> None:
    """Make a random multilayer network.

    mono-random assigns random functions to the nodes of one graph. multi-random merges one graph per protocol
    at random nodes. multi-real merges one real map per protocol, with forwarders inside each, and conversions
    or tunnels where they meet.

    Example: `stackweave generate --model glp --nodes 30 -p 0.3 --hosts 4 -o net.yaml`
    """
    from stackweave.cli.generate.inputs import Generation
    from stackweave.network.bulk import collector_paused

    format = output_format(output, format, as_json)
    shape = {"attach": attach, "degree": degree, "density": density, "rewire": rewire, "densify": densify}
    shape |= {"beta": beta, "exponent": exponent, "radius": radius, "width": width}
    generation = Generation(
        kind=kind,
        model=model,
        nodes=nodes,
        shape={key: value for key, value in shape.items() if value is not None},
        graph=graph or [],
        shared=shared or [],
        shared_file=shared_file,
        protocols=protocols,
        probability=probability or [],
        cost=cost or [],
        dual_stack=dual_stack,
        prune=prune,
        hosts=hosts,
        host_protocols=host_protocols,
        max_stack=max_stack,
        seed=seed,
    )
    with collector_paused():
        deliver(generation.make(), output, format, as_json)
