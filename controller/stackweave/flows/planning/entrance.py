"""What the first switch matches, on any wire: a destination host, or a policy's traffic."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from stackweave.flows import edge
from stackweave.flows.edge import ORDINARY, Admission
from stackweave.flows.pipelines import STANDARD
from stackweave.flows.planning.planner import Plan, Site
from stackweave.flows.planning.segments import Start
from stackweave.flows.policy import IP_PROTOCOLS, Placement
from stackweave.flows.rules import Role, Rule, match
from stackweave.network.addressing import Attachment


class Entrance:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        rivals = defaultdict(list)
        for (switch, protocol), attachments in plan.sites.items():
            rivals[switch, attachments[0].address.version].append(protocol)
        # Metadata holds the sender's protocol only on switches where the IP version does not already tell it.
        self._tags: dict[Site, int | None] = {
            (switch, protocol): number if len(protocols) > 1 else None
            for (switch, _), protocols in rivals.items()
            for number, protocol in enumerate(protocols, 1)
        }

    def admit(self, attachment: Attachment) -> Admission:
        return Admission(metadata=self._tags[attachment.host.at, attachment.host.protocol])

    def misses(self) -> Iterator[tuple[str, Rule]]:
        for switch in dict.fromkeys(at for at, _ in self._plan.sites):
            yield switch, Rule(Role.INGRESS, 0, note="no feasible path")

    def rule(self, start: Start, receiver: Attachment) -> Rule:
        """The rule for a start's packets to one of its receivers, with no actions yet."""
        policy, fields = start.policy, edge.bound_for(receiver)
        stage = start.step.stage if start.step else 0
        doing = start.step.move.function if start.step else "no feasible path"
        if policy is None:
            bound = match(metadata=self.admit(start.sender).metadata, **fields)
            return Rule(Role.INGRESS, ORDINARY, bound, note=f"to {receiver.host.name}: {doing}", stage=stage)
        narrow = {}
        if policy.ip_protocol:
            icmpv6 = policy.ip_protocol == "icmp" and start.sender.address.version == 6
            narrow["ip_proto"] = edge.ICMPV6 if icmpv6 else IP_PROTOCOLS[policy.ip_protocol]
        if policy.port:
            narrow[f"{policy.ip_protocol}_dst"] = policy.port
        bound = match(in_port=start.sender.port, **fields, **narrow)
        return Rule(
            Role.INGRESS,
            2 * ORDINARY + len(narrow),
            bound,
            note=f"policy {policy.name}: {doing}",
            stage=stage,
        )

    def placements(self) -> dict[str, Placement]:
        keys = {
            s.policy.name: STANDARD.place(self.rule(s, s.receivers[0])).key
            for s in self._plan.starts
            if s.policy
        }
        return {
            name: replace(placement, rule=keys.get(name)) for name, placement in self._plan.placements.items()
        }
