"""The measures of `stats` against the greatest stack height, as a picture."""

import math
import sys
from pathlib import Path
from typing import Any

from stackweave.cli._plots import picture
from stackweave.cli.stats.reporting import MEASURES, Report

_LINES = ("mean", "mean", "o-"), ("max", "greatest", "s--")


def save(reports: list[Report], title: str, path: Path) -> None:
    by_height = "by_height" in reports[0]
    with picture(path, (11, 9 if by_height else 6)) as page:
        from matplotlib.ticker import MaxNLocator

        figure: Any = page
        if by_height:
            figure, below = page.subfigures(2, height_ratios=(2, 1), squeeze=False).flat
            _by_height(below, reports[-1])
        share, *others = panels = list(figure.subplots(2, 3, sharex=True).flat)
        share.plot([100 * _point(report["feasible_share"]) for report in reports], "o-", color="C2")
        share.set_ylabel("feasible pairs (%)")
        for axes, (key, name) in zip(others, MEASURES.items(), strict=True):
            for part, label, style in _LINES:
                axes.plot([_point(report[key][part]) for report in reports], style, label=label)
            if key == "hops":
                axes.plot(
                    [_point(r["diameter"]) for r in reports], "x:", color="C3", label="feasible diameter"
                )
            axes.set_ylabel(name)
            axes.legend()
        labels = {at: str(report["max_stack"]).replace("unbounded", "∞") for at, report in enumerate(reports)}
        for axes in panels:
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
            axes.xaxis.set_major_formatter(lambda at, _: labels.get(at, ""))
            axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
            axes.grid(alpha=0.3)
        figure.supxlabel("greatest stack height allowed")
        figure.suptitle(title, parse_math=False)


def _by_height(figure: Any, report: Report) -> None:
    from matplotlib.ticker import MaxNLocator

    rows = report["by_height"]
    heights = [row["height"] for row in rows]
    pairs, *others = figure.subplots(1, 3, sharex=True)
    pairs.bar(heights, [row["pairs"] for row in rows], color="C2")
    pairs.set_ylabel("pairs")
    pairs.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    for axes, key in zip(others, ("hops", "segments"), strict=True):
        for part, label, style in _LINES:
            axes.plot(heights, [_point(row[key][part]) for row in rows], style, label=label)
        axes.set(ylabel=key, ylim=(0, None))
        axes.grid(alpha=0.3)
        axes.legend()
    figure.supxlabel(f"exact height of the path, with --max-stack {report['max_stack']}")


def _point(value: Any) -> float:
    return math.nan if value is None or value > sys.float_info.max / 100 else float(value)
