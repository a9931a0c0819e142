"""A path as a table, one row a link."""

from typing import Any

from stackweave.cli._output import counted, print_table


def print_path(source: str, destination: str, answer: dict[str, Any]) -> None:
    if not answer["feasible"]:
        print(f"no path: {answer['reason']}")
        return
    sizes = [counted(len(answer[f"{noun}s"]), noun) for noun in ("hop", "tunnel", "segment")]
    print(f"{source} -> {destination}: cost {answer['cost']}, {', '.join(sizes)}")
    rows = [(hop["from"], hop["to"], hop["function"], "/".join(hop["stack"])) for hop in answer["hops"]]
    if rows:
        print_table(("from", "to", "function", "stack (outermost last)"), rows, indent=2)
