from typing import Annotated

import typer

from stackweave.cli._choices import open_program, with_choices
from stackweave.cli._options import SWITCHES, Json, Net
from stackweave.cli._output import print_json
from stackweave.flows.choices import Choices

PANEL = SWITCHES


@with_choices
def command(
    net: Net,
    switch: Annotated[str | None, typer.Option(metavar="NAME", help="Only this switch's rules.")] = None,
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
    if as_json:
        print_json({name: [ofctl.to_json(rule) for rule in program.rules[name]] for name in names})
        return
    for name in names:
        print(f"# switch {name}, dpid {program.wiring.dpids[name]:016x}, {len(program.rules[name])} rules")
        for rule in program.rules[name]:
            print(ofctl.text(rule) + (f"  # {rule.note}" if rule.note else ""))
