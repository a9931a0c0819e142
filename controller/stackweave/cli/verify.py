from dataclasses import asdict

import typer

from stackweave.cli._choices import open_program, with_choices
from stackweave.cli._options import SWITCHES, Json, Net
from stackweave.cli._output import counted, print_json, warn
from stackweave.flows.choices import Choices

PANEL = SWITCHES


@with_choices
def command(net: Net, as_json: Json = False, *, choices: Choices) -> None:
    """Walk every pair of hosts through the rules, and report loops, black holes and departures.

    Example: `stackweave verify geant`
    """
    from stackweave.flows.verify import verify

    report = verify(open_program(net, choices))
    if not report.pairs:
        warn("the network has fewer than two hosts, so there is nothing to walk")
    if as_json:
        print_json({"ok": not report.problems, **asdict(report)})
    else:
        for problem in report.problems:
            ends = " -> ".join(filter(None, (problem.source, problem.destination)))
            print(f"{problem.kind}: {ends}: {problem.detail}")
        print(
            f"{counted(report.pairs, 'host pair')}: {report.delivered:,} delivered on their paths, "
            f"{report.no_path:,} without a path, {counted(len(report.problems), 'problem')}; "
            f"at most {counted(report.most_labels, 'label')}"
        )
        if report.not_carried:
            print(f"{counted(report.not_carried, 'pair')} with a path need a translation that the wire lacks")
    raise typer.Exit(1 if report.problems else 0)
