"""The overhead of routing under churn, as a picture: against the flows, and against the rate of change."""

from pathlib import Path
from typing import TYPE_CHECKING

from stackweave.cli._output import counted
from stackweave.cli._plots import picture
from stackweave.cli.simulate.reporting import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def save_churn(reports: list[Report], path: Path) -> None:
    """Save the plot, with one row of panels per network."""
    networks: dict[str, list[Report]] = {}
    for report in reports:
        if report.get("overhead") is not None:
            networks.setdefault(report["network"], []).append(report)
    columns = 2 if any("flows" in run for runs in networks.values() for run in runs) else 1
    with picture(path, (7 * columns, 5 * len(networks))) as figure:
        rows = figure.subplots(len(networks), columns, squeeze=False)
        for panels, (network, runs) in zip(rows, networks.items(), strict=True):
            _against_churn(panels[-1], runs)
            if columns > 1:
                _against_flows(panels[0], runs)
            least = min((run["overhead"] for run in runs if run["overhead"]), default=1)
            for axes in panels:
                axes.set_yscale("symlog", linthresh=least)
                axes.set_ylim(-least / 5, 2 * max(least, *(run["overhead"] for run in runs)))
                axes.set_ylabel("control messages a tick")
                axes.set_title(network, parse_math=False)
                axes.grid(alpha=0.3)
                axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))


def _against_flows(axes: "Axes", runs: list[Report]) -> None:
    """Plot one colour per churn rate. Left of a crossing, `reactive` sends less than the other protocol."""
    from stackweave.simulation.batch import break_even

    crossings = {(row["churn"], row["protocol"]): row["flows"] for row in break_even(runs)}
    for number, rate in enumerate(sorted({run["churn"] for run in runs})):
        colour, alike = f"C{number % 10}", [run for run in runs if run["churn"] == rate]
        points = sorted((run["flows"], run["overhead"]) for run in alike if "flows" in run)
        label = f"reactive, churn {rate:g}"
        axes.plot([x for x, _ in points], [y for _, y in points], ".-", color=colour, label=label)
        for place, run in enumerate(run for run in alike if "flows" not in run):
            style, label = ("--", ":", "-.")[place % 3], f"{run['protocol']}, churn {rate:g}"
            axes.axhline(run["overhead"], color=colour, linestyle=style, label=label)
            if flows := crossings.get((rate, run["protocol"])):
                axes.plot(flows, run["overhead"], "o", color=colour, markersize=10, fillstyle="none")
                at = flows, run["overhead"]
                axes.annotate(f"{flows:,.0f} flows", at, (6, -12), textcoords="offset points", color=colour)
    axes.set(xscale="log", xlabel="flows at a time")


def _against_churn(axes: "Axes", runs: list[Report]) -> None:
    lines: dict[str, list[Report]] = {}
    for run in runs:
        name = f"reactive, {counted(run['flows'], 'flow')}" if "flows" in run else run["protocol"]
        lines.setdefault(name, []).append(run)
    for name, line in lines.items():
        style = ".-" if "flows" in line[0] else "s--"
        axes.plot([run["churn"] for run in line], [run["overhead"] for run in line], style, label=name)
    axes.set_xscale("symlog", linthresh=min((run["churn"] for run in runs if run["churn"]), default=1))
    axes.set_xlabel("churn: breaks of a link a tick")
