from contextlib import suppress
from typing import Annotated, Any

import typer

from stackweave.cli._options import NETWORKS, Json, Net
from stackweave.cli._output import counted, print_json, print_table, warn
from stackweave.cli._serving import KeptState, as_kept
from stackweave.errors import InputError
from stackweave.flows.choices import Choices

PANEL = NETWORKS


def command(
    net: Net,
    wiring: Annotated[
        bool, typer.Option("--wiring", help="Also list the assigned datapath ids, ports and addresses.")
    ] = False,
    on_wire: Annotated[
        str | None,
        typer.Option(
            "--wire",
            metavar="labels|native|mac",
            help="Check that the network suits this wire.",
            show_default="only check MTUs, for every wire",
        ),
    ] = None,
    state: KeptState = None,
    as_json: Json = False,
) -> None:
    """Validate a network, and warn of what looks wrong.

    Example: `stackweave check geant --wiring`
    """
    from stackweave.flows.checking.mtu_check import narrow_links
    from stackweave.flows.wires import WIRES, carried
    from stackweave.network.addressing import assign_wiring
    from stackweave.network.formats import load
    from stackweave.network.lint import warnings

    network = as_kept(load(net), state)
    real, left_out = carried(network, on_wire or Choices.wire)
    found = [*warnings(real), *left_out, *narrow_links(real, on_wire or Choices.wire)]
    for other in () if on_wire else [name for name in WIRES if name != Choices.wire]:
        # The user did not ask for this wire, so it is no error if the network does not suit it.
        with suppress(InputError):
            found += narrow_links(carried(network, other)[0], other)
    report: dict[str, Any] = {
        "nodes": len(network.nodes),
        "links": len(network.links),
        "hosts": len(network.hosts),
        "protocols": network.protocols,
        "warnings": found,
    }
    if wiring:
        report["wiring"] = assign_wiring(network).to_json()
    if as_json:
        print_json(report)
        return
    for warning in report["warnings"]:
        warn(warning)
    sizes = ", ".join(counted(report[f"{noun}s"], noun) for noun in ("node", "link", "host"))
    print(f"{net}: {sizes}; protocols {', '.join(network.protocols)}")
    for rows in report.get("wiring", {}).values():
        if rows:
            print()
            print_table(list(rows[0]), [list(row.values()) for row in rows])
