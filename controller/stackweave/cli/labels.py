from dataclasses import asdict
from typing import Annotated

import typer

from stackweave.cli._choices import open_program, with_choices
from stackweave.cli._options import SWITCHES, Json, Net
from stackweave.cli._output import counted, print_json, print_table
from stackweave.flows.choices import Choices
from stackweave.flows.labels import SidKind
from stackweave.network.lint import some

PANEL = SWITCHES


@with_choices
def command(
    net: Net,
    switch: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only the labels that this switch has a rule for.")
    ] = None,
    kind: Annotated[
        SidKind | None,
        typer.Option(case_sensitive=False, help="Only this kind: node, tunnel, adjacency or binding."),
    ] = None,
    label: Annotated[str | None, typer.Option(metavar="NUMBER", help="Only this label.")] = None,
    as_json: Json = False,
    *,
    choices: Choices,
) -> None:
    """List every label, with its kind and its meaning. No switch is needed.

    Example: `stackweave labels nested`
    """
    program = open_program(net, choices)
    listed = program.meanings(switch, kind, label)
    if as_json:
        print_json(list(map(asdict, listed)))
        return
    rows = [
        (
            str(each.label),
            each.kind,
            each.use,
            each.protocol or "",
            str(each.depth),
            each.meaning,
            some(list(each.switches), 3),
        )
        for each in listed
    ]
    if rows:
        print_table(("label", "kind", "use", "protocol", "depth", "meaning", "on"), rows)
    print(counted(len(rows), "label") + ".")
    if program.labels and program.labels.ranges and (block := program.network.srgb):
        others = ", ".join(
            f"{name} {own[0]} to {own[-1]}" for name, own in program.labels.ranges.items() if own
        )
        print(f"Node SIDs are from {block[0]} to {block[1]}. Other labels: {others}.")
