"""Real headers in Mininet: ping and TCP between all hosts, with one packet of each kind decoded link by link.

sudo python mininet_scripts/native_wire.py [NET]

By default an IPv4-only host talks to an IPv6-only one, through tayga, a VLAN and an MPLS label.
The exit status is 1 if any packet differs from its computed path.
"""

import argparse
import sys

from stackweave import StackweaveError, load
from stackweave.errors import InputError
from stackweave.flows.choices import NATIVE, Choices
from stackweave.flows.modes import compile_network
from stackweave.lab.controller import controlling
from stackweave.lab.isolation import isolated
from stackweave.lab.requirements import require_lab
from stackweave.lab.traffic import HostTraffic
from stackweave.lab.trial import trial


def scenario(net: str) -> int:
    from stackweave.lab.emulation import emulating

    choices = Choices(wire=NATIVE)
    program = compile_network(load(net), choices)
    with controlling(net, choices.arguments()) as controller, emulating(program.network, controller) as lab:
        report = trial(program, controller, HostTraffic(lab, program.wiring, program.services))
    for path, transfer in zip(report["paths"], report["transfers"], strict=True):
        source, destination = transfer["source"], transfer["destination"]
        answer = program.router.answer(source, destination)
        print(
            f"{source} -> {destination}, which it calls {answer['destination_address']}; MTU {answer['mtu']}"
        )
        for hop in path["hops"][1:]:
            print(f"  {hop['from'] + ' > ' + hop['to']:<24} {' | '.join(hop['decoded'])}")
        print(f"  TCP: {transfer['size']:,} bytes {'intact' if transfer['intact'] else 'LOST'}\n")
    print(f"{report['pings_on_their_path']} of {report['pairs_with_a_path']} pings had the computed headers.")
    for failure in report["failures"]:
        print(f"FAILED {failure}")
    return 0 if report["ok"] else 1


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "net", metavar="NET", nargs="?", default="translate", help="a network file or an example"
    )
    net = parser.parse_args().net
    try:
        require_lab()
        return isolated(lambda: scenario(net))
    except StackweaveError as error:
        print(f"stackweave: error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1


if __name__ == "__main__":
    sys.exit(main())
