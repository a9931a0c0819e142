"""The heights that `stats` is asked for, and its reports as rows."""

import re
from typing import Any

from stackweave.cli._output import print_table
from stackweave.errors import InputError
from stackweave.network.model import MaxStack
from stackweave.network.schema import stack_height

Report = dict[str, Any]

MEASURES = {
    "cost": "cost",
    "hops": "hops",
    "height": "stack height",
    "segments": "segments",
    "table": "routes a node",
}
_COUNTS = ("max_stack", "nodes", "pairs", "feasible_pairs", "feasible_share", "routes", "diameter")
_LONGEST_RANGE = 1000


def read_heights(text: str) -> list[MaxStack]:
    heights: list[MaxStack] = []
    try:
        for part in text.split(","):
            if not (ends := re.fullmatch(r"\s*(\d+)\s*(?:-|\.\.|:)\s*(\d+)\s*", part)):
                heights.append(stack_height(part))
                continue
            low, high = map(stack_height, ends.groups())
            if not 0 <= high - low < _LONGEST_RANGE:
                raise InputError(
                    f"expected a rising range of at most {_LONGEST_RANGE:,} heights, not {part!r}"
                )
            heights += range(low, high + 1)
    except InputError as error:
        raise InputError(error.cause, source="--max-stack") from None
    return list(dict.fromkeys(heights))


def flatten(reports: list[Report]) -> tuple[list[str], list[list[Any]]]:
    """A header, and one row per height limit.

    With `by_height`, the row repeats for each height that paths reach.
    """
    columns = [(key, part) for key in MEASURES for part in ("mean", "max")]
    rows = [[*(r[key] for key in _COUNTS), *(r[key][part] for key, part in columns)] for r in reports]
    header = [*_COUNTS, *map("_".join, columns)]
    if "by_height" not in reports[0]:
        return header, rows
    columns = [(key, part) for key in ("hops", "segments") for part in ("mean", "max")]
    header += [f"by_height_{name}" for name in ("height", "pairs", *map("_".join, columns))]
    longer = []
    for row, report in zip(rows, reports, strict=True):
        cells = [[h["height"], h["pairs"], *(h[k][part] for k, part in columns)] for h in report["by_height"]]
        longer += [row + more for more in cells or [[None] * (len(header) - len(row))]]
    return header, longer


def print_by_height(reports: list[Report]) -> None:
    rows = [
        (r["max_stack"], h["height"], f"{h['pairs']:,}", *_both(h["hops"]), *_both(h["segments"]))
        for r in reports
        for h in r["by_height"]
    ]
    if rows:
        print("paths of exactly each height:")
        print_table(("max stack", "height", "pairs", "hops", "max", "segments", "max"), rows, indent=2)


def print_reports(reports: list[Report]) -> None:
    if len(reports) > 1:
        titles = (title for name in MEASURES.values() for title in (name, "max"))
        print_table(("max stack", "feasible", "routes", "diameter", *titles), map(_row, reports))
        return
    (report,) = reports
    print(f"{report['feasible_pairs']:,} of {report['pairs']:,} pairs have a path", end="")
    if not report["feasible_pairs"]:
        print()
        return
    print(f" ({report['feasible_share']:.1%}), by {report['routes']:,} routes")
    print(f"feasible diameter in hops: {report['diameter']:,}")
    print_table(("", "mean", "greatest"), [(title, *_both(report[key])) for key, title in MEASURES.items()])
    shares = (f"{height}: {count:,}" for height, count in report["height"]["pairs"].items())
    print(f"pairs by stack height: {', '.join(shares)}")


def _row(report: Report) -> list[object]:
    share = "-" if report["feasible_share"] is None else f"{report['feasible_share']:.1%}"
    spreads = (cell for key in MEASURES for cell in _both(report[key]))
    return [report["max_stack"], share, report["routes"], report["diameter"] or "-", *spreads]


def _both(spread: dict[str, Any]) -> tuple[object, object]:
    return ("-", "-") if spread["max"] is None else (round(spread["mean"], 3), spread["max"])
