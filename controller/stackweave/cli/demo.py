from typing import Any

import typer

from stackweave.cli._options import SWITCHES, Json
from stackweave.cli._output import complain, print_json, print_table
from stackweave.cli._paths import print_path

PANEL = SWITCHES

_NET = "geant"


def command(as_json: Json = False) -> None:
    """Carry real traffic across GEANT through nested tunnels, and check it against the computed paths.

    As root it uses Mininet. Otherwise it uses Open vSwitch's dummy datapath.

    Example: `sudo stackweave demo`
    """
    from stackweave.lab.isolation import isolated
    from stackweave.lab.requirements import SWITCH_PROGRAMS, LabError, require_lab, require_programs

    require_programs(SWITCH_PROGRAMS)
    try:
        require_lab()
    except LabError as error:
        complain(f"{error}. Running the same network on Open vSwitch's dummy datapath instead")
        raise typer.Exit(_demonstrate(as_json, mininet=False)) from None
    raise typer.Exit(isolated(lambda: _demonstrate(as_json, mininet=True)))


def _demonstrate(as_json: bool, mininet: bool) -> int:
    from stackweave.flows.modes import compile_network
    from stackweave.lab.controller import controlling
    from stackweave.lab.dummy import dummy_network
    from stackweave.lab.traffic import DummyTraffic, HostTraffic
    from stackweave.lab.trial import trial
    from stackweave.network.formats import load

    network = load(_NET)
    program = compile_network(network)
    complain(f"starting {len(network.nodes)} switches and the controller")
    with controlling(_NET) as controller:
        if mininet:
            from stackweave.lab.emulation import emulating

            with emulating(network, controller) as lab:
                report = trial(program, controller, HostTraffic(lab, program.wiring))
        else:
            with dummy_network(network) as dummy:
                controller.wait_until_listening()
                dummy.connect(controller.listen)
                controller.wait_until_converged()
                report = trial(program, controller, DummyTraffic(dummy))
    report |= {
        "datapath": "mininet" if mininet else "dummy",
        "switches": len(network.nodes),
        "hosts": len(network.hosts),
        "rules": sum(map(len, program.rules.values())),
    }
    if as_json:
        print_json(report)
    else:
        _tell(report)
    return 0 if report["ok"] else 1


def _tell(report: dict[str, Any]) -> None:
    real, routed = report["datapath"] == "mininet", report["pairs_with_a_path"]
    print("GEANT 2012, with IPv4 islands, an IPv6 core and an MPLS region.")
    where = "in Mininet" if real else "on the dummy datapath"
    print(f"{report['switches']} switches {where} hold {report['rules']} rules for {report['hosts']} hosts.")
    for path in report["paths"]:
        print()
        print_path(path["hops"][0]["from"], path["hops"][-1]["to"], path)
    print(
        f"\n{'Ping' if real else 'Echo requests'}: {report['pings_on_their_path']} of {routed} "
        "host pairs were captured on exactly their computed links, with the computed labels."
    )
    print(f"The other {report['pairs'] - routed} pairs mix IPv4 and IPv6, and have no path.")
    print("\nTCP:" if real else "\nFull-size packets (these hosts have no TCP):")
    for each in report["transfers"]:
        outcome = f"{each['size']:,} bytes {'intact' if each['intact'] else 'LOST'}"
        print(
            f"  {each['source']} -> {each['destination']}: {outcome}, in packets of {each['largest']:,} bytes"
        )
    for path in report["paths"][-1:]:
        print(f"\nOne packet from {path['hops'][0]['from']}, as captured:")
        rows = [
            (
                hop["from"],
                hop["to"],
                "/".join(hop["stack"]),
                " ".join(f"{s['label']}({s['ttl']})" for s in hop["captured"]),
            )
            for hop in path["hops"][1:]
        ]
        print_table(("from", "to", "stack", "MPLS label(TTL), outermost last"), rows, indent=2)
    print()
    for failure in report["failures"]:
        print(f"FAILED {failure}")
    print("Every packet followed its computed path." if report["ok"] else "The demo failed.")
