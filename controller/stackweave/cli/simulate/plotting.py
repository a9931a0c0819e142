"""The reports of `simulate` as a picture: overhead under churn, lines over sizes, or a bar for each run."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from stackweave.cli._plots import picture
from stackweave.cli.simulate.churn_plot import save_churn
from stackweave.cli.simulate.reporting import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Measure = Callable[[Report], float]

_PANELS: dict[str, Measure] = {
    "messages": lambda report: report["messages"],
    "entries sent": lambda report: report["entries"],
    "ticks to converge": lambda report: report["time"],
    "peak rows a node, mean": lambda report: report["memory"]["mean"],
    "peak rows a node, greatest": lambda report: report["memory"]["max"],
    "messages at the busiest node": lambda report: report["load"]["max"],
}


def save(reports: list[Report], path: Path) -> None:
    from stackweave.simulation.batch import growth

    if any(report.get("overhead") is not None for report in reports):
        save_churn(reports, path)
        return
    exponents = growth(reports)
    networks = list(dict.fromkeys(report["network"] for report in reports))
    with picture(path, (12, 7)) as figure:
        panels = figure.subplots(2, 3, sharey=not exponents).flatten()
        for axes, (title, measure) in zip(panels, _PANELS.items(), strict=True):
            if exponents:
                _lines(axes, reports, measure, exponents)
            else:
                _bars(axes, reports, measure, len(networks) > 1)
            axes.set_title(title)
            axes.grid(alpha=0.3)
        if exponents:
            figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
        else:
            panels[0].invert_yaxis()
        figure.suptitle(", ".join(networks), parse_math=False)


def _lines(axes: "Axes", reports: list[Report], measure: Measure, exponents: dict[str, float]) -> None:
    protocols = dict.fromkeys(report["protocol"] for report in reports)
    for protocol, marker in zip(protocols, "osD^vPX*<>hpd", strict=False):
        points = sorted(
            (r["nodes"], measure(r)) for r in reports if r["protocol"] == protocol and r["converged"]
        )
        growing = f": messages as n^{exponents[protocol]:.2f}" if protocol in exponents else ""
        axes.plot([x for x, _ in points], [y for _, y in points], marker=marker, label=protocol + growing)
    sizes = sorted({report["nodes"] for report in reports})
    axes.set(xscale="log", xlabel="nodes")
    axes.set_yscale("log" if all(map(measure, reports)) else "symlog")
    axes.set_xticks(sizes, map(str, sizes))
    axes.set_xticks([], minor=True)


def _bars(axes: "Axes", reports: list[Report], measure: Measure, several: bool) -> None:
    labels = [
        f"{r['network']}: " * several
        + r["protocol"]
        + (f", {r['flows']:,} flows" if "flows" in r else "")
        + " (not correct)" * (not r["correct"])
        for r in reports
    ]
    bars = axes.barh(range(len(reports)), [measure(report) for report in reports])
    axes.bar_label(bars, fmt="{:,.0f}", padding=2, fontsize="small")
    axes.set_yticks(range(len(reports)), labels, parse_math=False)
    axes.set_xscale("symlog", linthresh=1)
    axes.set_xlim(0, 10 * max(1, *map(measure, reports)))
