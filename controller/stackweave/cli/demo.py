from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import typer

from stackweave.cli._options import SWITCHES, Json
from stackweave.cli._output import complain, print_json, print_table
from stackweave.cli._paths import print_path
from stackweave.flows.choices import NATIVE, Choices

if TYPE_CHECKING:
    from stackweave.flows.program import Program
    from stackweave.lab.controller import RunningController
    from stackweave.lab.traffic import Traffic

    _Testbed = tuple[Traffic, Callable[[], None]]
    """The traffic generator, and the function that sets the switches up for the native wire."""

PANEL = SWITCHES

_NET = "geant"


def command(as_json: Json = False) -> None:
    """Carry real traffic across GEANT through nested tunnels, and check it against the computed paths.

    It runs on the labels wire, and then on the native wire.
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
    from stackweave.lab import processes
    from stackweave.lab.controller import controlling
    from stackweave.lab.trial import trial
    from stackweave.network.formats import load

    network, native = load(_NET), Choices(wire=NATIVE)
    program = compile_network(network)
    complain(f"starting {len(network.nodes)} switches and the controller")
    with (
        controlling(_NET) as first,
        (_hosts if mininet else _dummies)(program, first) as (traffic, add_tunnels),
    ):
        report = trial(program, first, traffic)
        complain("moving the same switches to the native wire")
        processes.stop(first.process)
        add_tunnels()
        with controlling(_NET, native.arguments(), first.listen) as second:
            second.wait_until_listening()
            second.wait_until_converged()
            real = trial(compile_network(network, native), second, traffic)
    report |= {
        "ok": report["ok"] and real["ok"],
        "datapath": "mininet" if mininet else "dummy",
        "switches": len(network.nodes),
        "hosts": len(network.hosts),
        "rules": sum(map(len, program.rules.values())),
        "native": real,
    }
    if as_json:
        print_json(report)
    else:
        _tell(report)
    return 0 if report["ok"] else 1


@contextmanager
def _hosts(program: "Program", controller: "RunningController") -> "Iterator[_Testbed]":
    from stackweave.lab.emulation import emulating
    from stackweave.lab.provision import Provisioner
    from stackweave.lab.traffic import HostTraffic

    with emulating(program.network, controller) as lab:
        yield HostTraffic(lab, program.wiring), Provisioner(lab.switch, program.network).provision


@contextmanager
def _dummies(program: "Program", controller: "RunningController") -> "Iterator[_Testbed]":
    from stackweave.lab.dummy import dummy_network
    from stackweave.lab.traffic import DummyTraffic

    with dummy_network(program.network) as dummy:
        controller.wait_until_listening()
        dummy.connect(controller.listen)
        controller.wait_until_converged()
        yield DummyTraffic(dummy), dummy.add_tunnels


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
    _tell_native(report["native"])
    print()
    for failure in [*report["failures"], *(f"on the native wire: {f}" for f in report["native"]["failures"])]:
        print(f"FAILED {failure}")
    print("Every packet followed its computed path." if report["ok"] else "The demo failed.")


def _tell_native(report: dict[str, Any]) -> None:
    intact = sum(each["intact"] for each in report["transfers"])
    print(
        f"\nOn the native wire, {report['pings_on_their_path']} of {report['pairs_with_a_path']} host pairs were "
        f"captured with the real headers of their stacks, "
        f"and {intact} of {len(report['transfers'])} transfers were intact."
    )
    for path in report["paths"][-1:]:
        print(f"One packet from {path['hops'][0]['from']}, decoded link by link:")
        rows = [(hop["from"], hop["to"], " | ".join(hop["decoded"])) for hop in path["hops"][1:]]
        print_table(("from", "to", "headers, outermost first"), rows, indent=2)
