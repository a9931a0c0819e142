"""A standby's takeover, under traffic between real hosts in the Mininet lab. Needs root and etcd.

scripts/private python benchmarks/takeover.py [--framework=ryu]
"""

import sys

from failover import lost, main, ring
from measure import Targets
from stackweave.lab.emulation import emulating
from stackweave.lab.group import Takeover, controller_group
from stackweave.network.document import from_document

ROUNDS = 3


def measure(net: str) -> int:
    targets = Targets()
    with (
        controller_group(2, net, sys.argv[1:]) as group,
        emulating(from_document(ring()), group.controllers[0], group) as lab,
    ):
        for what, clean, most in (("kill -9", False, 5), ("a clean stop", True, 1)):
            takeovers: list[Takeover] = []
            losses = []
            for _ in range(ROUNDS):
                group.restart()
                losses.append(lost(lab, lambda: takeovers.append(group.take_over(clean))))  # noqa: B023
                print(f"{what}: {takeovers[-1]}; {losses[-1]} packets lost")
            targets.at_most(
                f"seconds to take over after {what}", max(t.converged_after for t in takeovers), most
            )
            targets.at_most("rules sent", max(takeover.rules_sent for takeover in takeovers), 0)
            targets.at_most("packets lost", max(losses), 0)
    targets.exit()
    return 0


if __name__ == "__main__":
    main(measure)
