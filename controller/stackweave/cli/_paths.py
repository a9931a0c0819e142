"""Prints a path as a table with one row per link, or the reason why there is no path."""

from collections.abc import Callable
from enum import StrEnum
from typing import Any

from stackweave.cli._output import counted, print_table

_LISTED_FIXES = 10
_VALUES = {
    "delay": "delay {} ms",
    "adaptations": "adaptations {}",
    "widest": "narrowest link {} Mbit/s",
    "reliable": "reliability {}",
}
_CONSTRAINTS = {
    "avoid_nodes": "--avoid",
    "avoid_links": "--avoid-link",
    "via": "--via",
    "bandwidth": "--bandwidth",
    "mtu": "--mtu",
}


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


def print_path(source: str, destination: str, answer: dict[str, Any]) -> None:
    if not answer["feasible"]:
        print(f"no path: {answer['reason']}")
        if "fixes" in answer:
            _print_explanation(destination, answer)
        return
    facts = [
        f"cost {answer['cost']}",
        *(counted(len(answer[f"{n}s"]), n) for n in ("hop", "tunnel", "segment")),
    ]
    if phrase := _VALUES.get(answer.get("metric", "cost")):
        facts.append(
            "no link states a bandwidth" if answer["value"] is None else phrase.format(answer["value"])
        )
    if not answer.get("optimal", True):
        facts.append("not proved optimal (raise --budget)")
    print(f"{source} -> {destination}: {', '.join(facts)}")
    rows: list[tuple[str, ...]] = [
        (hop["from"], hop["to"], hop["function"], "/".join(hop["stack"])) for hop in answer["hops"]
    ]
    columns = ["from", "to", "function", "stack (outermost last)"]
    if any(labels := [" ".join(map(str, hop.get("labels") or ())) for hop in answer["hops"]]):
        columns.append("labels" if answer["carried"] else "labels (if installed)")
        rows = [(*row, own) for row, own in zip(rows, labels, strict=True)]
    if rows:
        print_table(columns, rows, indent=2)


def print_paths(
    source: str,
    destination: str,
    answer: dict[str, Any],
    wanted: int | None,
    print_more: Callable[[dict[str, Any]], None],
) -> None:
    """Print up to `wanted` paths, or a disjoint pair. `print_more` is called after each path."""
    paths, disjoint = answer["paths"], answer.get("disjoint")
    if not paths and "fixes" in answer:
        print_path(source, destination, answer)
        return
    for number, path in enumerate(paths, 1):
        print(f"{number}. ", end="")
        print_path(source, destination, path | {"optimal": True} if disjoint else path)
        print_more(path)
    if not paths:
        print(f"no disjoint pair: {answer['reason']}")
    elif disjoint:
        print(f"The two paths share no {disjoint.removesuffix('s')}, and cost {answer['cost']} together.")
    elif answer["optimal"] and len(paths) < (wanted or 1):
        print("There is no other feasible path.")
    if not answer["optimal"]:
        doubt = "This pair is not proved optimal. " if disjoint else "There may be more paths. "
        print(f"{doubt if paths else ''}Raise --budget to search further.")


def _print_explanation(destination: str, answer: dict[str, Any]) -> None:
    if not answer["optimal"]:
        print("  Raise --budget to search further.")
        return
    if reached := answer["reached"]:
        left = reached["links_left"]
        gap = f", {counted(left, 'link')} short" if left else ""
        gap = f"; no usable links lead to {destination}" if left is None else gap
        print(f"  The packet gets as far as {reached['node']}, as {'/'.join(reached['stack'])}{gap}.")
    if answer["taller_stack"]:
        print(f"  A taller stack would do: --max-stack {answer['taller_stack']}.")
    elif answer["taller_helps"] is False:
        print("  A taller stack would not help.")
    for name in answer["constraints"]:
        print(f"  There is a path without {_CONSTRAINTS[name]}.")
    if fixes := answer["fixes"]:
        print("  Any one of these functions would make a path:")
        print_table(
            ("node", "function"), [(f["node"], f["function"]) for f in fixes[:_LISTED_FIXES]], indent=4
        )
        if len(fixes) > _LISTED_FIXES:
            print(f"    and {len(fixes) - _LISTED_FIXES:,} more, which --json lists")
    elif answer["complete"]:
        print("  No single function, added to one node, would make a path.")
    if not answer["complete"]:
        print("  Not every stack and function was tried, so there may be other remedies.")
