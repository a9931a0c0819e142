from typing import Annotated

import typer

from stackweave.cli._choices import open_program, with_choices
from stackweave.cli._options import SWITCHES, Json, Net
from stackweave.cli._output import counted, print_json
from stackweave.flows.choices import Choices

PANEL = SWITCHES


@with_choices
def command(
    net: Net,
    switch: Annotated[str | None, typer.Option(metavar="NAME", help="Only this switch's rules.")] = None,
    groups: Annotated[
        bool,
        typer.Option(
            "--groups", help="Print the failover groups instead, for `add-groups`. Load them first."
        ),
    ] = False,
    as_json: Json = False,
    *,
    choices: Choices,
) -> None:
    """Print each switch's rules, as `ovs-ofctl -O OpenFlow13 add-flows` reads them. No switch is needed.

    Example: `stackweave flows nested --switch rim1`
    """
    from stackweave.flows import ofctl

    program = open_program(net, choices)
    names = list(program.rules) if switch is None else [program.network.node(switch).name]
    grouped = {name: [ofctl.group_text(group) for group in program.groups.get(name, ())] for name in names}
    if as_json:
        print_json(
            grouped if groups else {name: list(map(ofctl.to_json, program.rules[name])) for name in names}
        )
        return
    for name in names:
        sizes = f"{counted(len(program.rules[name]), 'rule')}, {counted(len(grouped[name]), 'group')}"
        hint = " (see --groups)" if grouped[name] and not groups else ""
        print(f"# switch {name}, dpid {program.wiring.dpids[name]:016x}: {sizes}{hint}")
        rules = (ofctl.text(rule) + (f"  # {rule.note}" if rule.note else "") for rule in program.rules[name])
        for line in grouped[name] if groups else rules:
            print(line)
