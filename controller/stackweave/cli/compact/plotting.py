"""Table size against stretch, as a picture."""

from pathlib import Path

from stackweave.cli._plots import picture
from stackweave.cli.compact.reporting import Report, label


def save(reports: list[Report], title: str, path: Path) -> None:
    from matplotlib.ticker import LogLocator

    with picture(path, (7.5, 4.5)) as figure:
        axes = figure.subplots()
        for report, marker in zip(reports, "osD^vPX*h", strict=False):
            flows, stretch = report["flows"], report["stretch"]["mean"]
            (line,) = axes.plot([flows["mean"], flows["max"]], [stretch] * 2, marker="|", markevery=[1], lw=1)
            axes.plot(flows["mean"], stretch, marker, color=line.get_color(), label=label(report))
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.tick_params(which="minor", labelbottom=False)
        axes.set_xlabel("rules in a switch: the mean, with a line to the largest")
        axes.set_ylabel("mean stretch")
        axes.set_title(title, parse_math=False)
        axes.grid(alpha=0.3)
        figure.legend(loc="outside right upper")
