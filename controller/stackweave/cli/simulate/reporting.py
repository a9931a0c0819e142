"""Running `simulate` under a progress bar, and printing its reports."""

from typing import TYPE_CHECKING, Any

from stackweave.cli._output import complain, counted, print_csv, print_json, print_table
from stackweave.cli._paths import Format

if TYPE_CHECKING:
    from stackweave.simulation.experiment import Experiment

Report = dict[str, Any]

_COLUMNS = (
    "network protocol nodes links seed max_delay messages entries time memory.mean memory.max load.mean load.max "
    "converged correct pairs delivered stretch.mean stretch.max repair.messages repair.time colours landmarks "
    "relays advertised_links dominating_set isolated seconds "
    "leaders paths_explored paths_compared churn breaks overhead flows searches floods"
)
_REMARKS = {
    "dominating_set": "olsr: {relays:,} relays advertise {advertised_links:,} links, "
    "and give a connected dominating set of {dominating_set:,}",
    "isolated": "deco: {isolated:,} of {nodes:,} nodes know that they are cut off from the root",
    "paths_explored": "{protocol}: {paths_explored:,} paths explored, of {paths_compared:,} compared",
}
_OPTIONAL = {"churn": "g", "flows": ",", "overhead": ",.2f"}
"""Columns of the table that only some runs have, with their formats."""


def measure(runs: "list[tuple[str, Experiment]]", jobs: int | None) -> list[Report]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    from stackweave.simulation.batch import run_all

    console = Console(stderr=True)
    columns = BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), "{task.description}"
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("", total=len(runs))
        reports = run_all(
            [experiment for _, experiment in runs],
            jobs,
            lambda done, doing: bar.update(task, completed=done, description=doing),
        )
    return [{"network": title, **report} for (title, _), report in zip(runs, reports, strict=True)]


def show(reports: list[Report], form: Format) -> None:
    from stackweave.simulation.batch import break_even, growth

    exponents, crossings = growth(reports), break_even(reports)
    if form is Format.JSON:
        several = {"runs": reports, "growth": exponents} | ({"break_even": crossings} if crossings else {})
        print_json(reports[0] if len(reports) == 1 else several)
    elif form is Format.CSV:
        rows = ([_cell(report, column) for column in _COLUMNS.split()] for report in reports)
        print_csv(_COLUMNS.replace(".", "_").split(), rows)
    else:
        _print_table(reports)
        for protocol, exponent in exponents.items():
            print(f"{protocol}: messages grow as n^{exponent:.2f}")
        named = len({row["network"] for row in crossings}) > 1
        for row in crossings:
            print(f"{row['network']}: " * named + _break_even(row))
    for report in reports:
        if not report["correct"]:
            complain(f"{report['network']}: {report['protocol']} is not correct: {report['problem']}")


def _break_even(row: Report) -> str:
    if row["flows"] is not None:
        verdict = f"reactive sends less than {row['protocol']} up to about {row['flows']:,.0f} flows"
    elif row["cheaper"] == "reactive":
        verdict = f"reactive sends less than {row['protocol']} with all the flows tried"
    else:
        verdict = f"{row['protocol']} sends no more than reactive, even with the fewest flows tried"
    return f"churn {row['churn']:g}: {verdict}"


def _cell(report: Report, column: str) -> object:
    value: Any = report
    for key in column.split("."):
        value = (value or {}).get(key)
    return str(value).lower() if isinstance(value, bool) else value


def _print_table(reports: list[Report]) -> None:
    several = len({report["network"] for report in reports}) > 1
    repairs = any(report["repair"] for report in reports)
    changing = any("churn" in report for report in reports)
    swept = changing or len({report["flows"] for report in reports if "flows" in report}) > 1
    optional = [key for key in _OPTIONAL if swept and any(key in report for report in reports)]
    repairs &= not changing
    header = ["network"] * several + ["protocol", *optional, "nodes", "messages", "entries", "time"]
    header += ["repair", "time"] * repairs + ["memory", "max", "load", "max", "stretch", "max", "correct"]
    print_table(header, ([r["network"]] * several + _row(r, optional, repairs) for r in reports))
    scripts = {(report["network"], _failed(report)) for report in reports}
    alike = len(scripts) == len({network for network, _ in scripts})
    remarks = []
    for report in reports:
        lines = [text.format_map(report) for key, text in _REMARKS.items() if key in report]
        if report["failures"]:
            lines.insert(0, _failed(report) if alike else f"{report['protocol']}: {_failed(report)}")
        remarks += [f"{report['network']}: {line}" if several else line for line in lines]
    for remark in dict.fromkeys(remarks):
        print(remark)


def _failed(report: Report) -> str:
    links = [f"{failure['from']},{failure['to']}" for failure in report["failures"]]
    return f"{counted(len(links), 'link')} failed: {'; '.join(links[:5])}{'; ...' * (len(links) > 5)}"


def _row(report: Report, optional: list[str], repairs: bool) -> list[str]:
    shown = {key: _OPTIONAL[key] for key in optional}
    shown |= dict.fromkeys(("nodes", "messages", "entries", "time"), ",")
    shown |= {"repair.messages": ",", "repair.time": ","} if repairs else {}
    shown |= {"memory.mean": ",.1f", "memory.max": ",", "load.mean": ",.1f", "load.max": ","}
    shown |= {"stretch.mean": ".3f", "stretch.max": ".2f"}
    cells = (
        "-" if (value := _cell(report, key)) is None else format(value, how) for key, how in shown.items()
    )
    return [report["protocol"], *cells, "yes" if report["correct"] else "NO"]
