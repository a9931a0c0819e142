from pathlib import Path
from typing import Annotated, Any

import typer

from stackweave.cli._options import PATHS, Json, MaxStack
from stackweave.cli._paths import Format
from stackweave.simulation.settings import MAX_MESSAGES, PROTOCOLS, Settings

PANEL = PATHS


def _option(
    panel: str, metavar: str | None, help: str, *flags: str, default: str | bool = False, **limits: Any
) -> Any:
    return typer.Option(
        *flags, metavar=metavar, help=help, rich_help_panel=panel, show_default=default, **limits
    )


_SIZES, _LINKS, _TUNING = "Random graphs", "Delays and failures", "Protocols"
_CHURN = "A network that keeps changing"


def command(
    nets: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NET]...", help="Network files, shipped examples or topohub names."),
    ] = None,
    protocol: Annotated[
        list[str] | None,
        typer.Option(
            "--protocol",
            "-p",
            metavar="NAME",
            help=f"{', '.join(PROTOCOLS)} or all. To compare, repeat the option or use commas.",
            show_default="all",
        ),
    ] = None,
    sizes: Annotated[
        str | None,
        _option(
            _SIZES,
            "SIZES",
            "Run on random graphs of these sizes: a list (100,300) or a range that doubles at each step "
            "(125-1000).",
        ),
    ] = None,
    model: Annotated[
        str | None, _option(_SIZES, "NAME", "The graph model, as in `stackweave generate`.", default="glp")
    ] = None,
    max_delay: Annotated[
        int, _option(_LINKS, "N", "A message takes 1 to N ticks, at random.", default="1, synchronous", min=1)
    ] = 1,
    fail: Annotated[
        list[str] | None,
        _option(
            _LINKS,
            "A,B[@TICK[-TICK]]",
            "Fail the link between A and B at the first TICK, and restore it at the second. Repeat for more.",
        ),
    ] = None,
    failures: Annotated[int, _option(_LINKS, "M", "Fail M random links.", min=0)] = 0,
    fail_at: Annotated[
        int | None,
        _option(
            _LINKS,
            "TICK",
            "When to fail the links for which no tick is given.",
            default="after convergence",
            min=0,
        ),
    ] = None,
    churn: Annotated[
        str | None,
        _option(
            _CHURN,
            "RATES",
            "The probability that a link fails in each tick after convergence: one rate (0.001) or a list"
            " (0,1e-4,1e-3).",
        ),
    ] = None,
    downtime: Annotated[
        int | None,
        _option(
            _CHURN,
            "TICKS",
            "How long a link stays down under --churn.",
            default=str(Settings().downtime),
            min=1,
        ),
    ] = None,
    duration: Annotated[
        int | None,
        _option(_CHURN, "TICKS", "How long --churn goes on.", default=str(Settings().duration), min=1),
    ] = None,
    flows: Annotated[
        str | None,
        _option(
            _CHURN,
            "COUNTS",
            "reactive: how many flows run at once: a number (10), a list (5,50) or a range that doubles "
            "at each step (1-64).",
            default=str(Settings().flows),
        ),
    ] = None,
    flow_time: Annotated[
        int | None,
        _option(
            _CHURN,
            "TICKS",
            "reactive, with --churn: the mean duration of a flow.",
            default=str(Settings().flow_time),
            min=1,
        ),
    ] = None,
    layer: Annotated[
        str | None,
        _option(
            _TUNING,
            "NAME",
            "Run single-layer routing protocols on the nodes that forward NAME.",
            default="the commonest",
        ),
    ] = None,
    max_stack: MaxStack = None,
    colours: Annotated[
        int | None,
        _option(
            _TUNING,
            "K",
            "dcr, dcr7: how many colours.",
            "--colours",
            "--colors",
            "-k",
            default="sqrt(n)",
            min=1,
        ),
    ] = None,
    leaders: Annotated[
        int | None,
        _option(
            _TUNING,
            "N",
            "dcr, dcr7: how many landmarks carry the directories.",
            default="one per colour",
            min=1,
        ),
    ] = None,
    landmarks: Annotated[
        int | None, _option(_TUNING, "N", "lo, hdlbr, cluster: how many landmarks.", default="sqrt(n)", min=1)
    ] = None,
    root: Annotated[
        str | None,
        _option(_TUNING, "NODE", "deco, distance-vector: the destination.", default="the first node"),
    ] = None,
    scramble: Annotated[
        bool, _option(_TUNING, None, "deco, distance-vector: start from random states.", "--scramble")
    ] = False,
    infinity: Annotated[
        int | None,
        _option(
            _TUNING, "HOPS", "distance-vector: the distance that counts as infinity.", default="n", min=1
        ),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="The same seed gives the same run.")] = 0,
    max_messages: Annotated[
        int, typer.Option(metavar="N", min=1, help="Stop a run once it has sent more than N messages.")
    ] = MAX_MESSAGES,
    jobs: Annotated[
        int | None,
        typer.Option(
            "--jobs",
            "-j",
            metavar="N",
            min=1,
            help="How many runs to simulate in parallel.",
            show_default="all cores",
        ),
    ] = None,
    form: Annotated[Format, typer.Option("--format", help="How to print the report.")] = Format.TABLE,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also plot the report: .png, .svg or .pdf.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Run routing protocols with no controller, message by message, and report what they cost.

    Example: `stackweave simulate geant --protocol stack-vector,olsr,dcr --max-delay 5 --failures 2`

    Example: `stackweave simulate --sizes 50-200 --protocol dcr,path-vector --plot growth.png`

    Example: `stackweave simulate geant -p reactive,olsr --churn 1e-4,1e-3 --flows 1-64 --plot churn.png`
    """
    from stackweave.cli import _plots
    from stackweave.cli.simulate import inputs, plotting, reporting

    protocols = inputs.protocol_names(protocol or ["all"])
    settings = Settings(
        seed=seed,
        max_delay=max_delay,
        failures=failures,
        fail_at=fail_at,
        layer=layer,
        colours=colours,
        landmarks=landmarks,
        root=root,
        scramble=scramble,
        infinity=infinity,
        max_messages=max_messages,
        leaders=leaders,
    )
    sweep = inputs.sweep(
        protocols, settings, churn, flows, downtime=downtime, duration=duration, flow_time=flow_time
    )
    if plot:
        _plots.check_target(plot)
    if sizes and not nets:
        inputs.check_sizes(sizes, protocols, settings)
    networks = inputs.networks(nets or [], sizes, model, seed, max_stack)
    runs = inputs.experiments(networks, sweep, fail or [])
    reports = reporting.measure(runs, jobs)
    reporting.show(reports, Format.JSON if as_json else form)
    if plot:
        plotting.save(reports, plot)
    raise typer.Exit(0 if all(report["correct"] for report in reports) else 1)
