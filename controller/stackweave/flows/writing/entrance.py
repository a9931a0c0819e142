"""The ingress rules of any wire, which match a destination or a policy's traffic."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from stackweave.flows import edge
from stackweave.flows.edge import ORDINARY, Admission
from stackweave.flows.hashing import digest
from stackweave.flows.pipelines import STANDARD
from stackweave.flows.planning.plan import Plan, PolicyStart
from stackweave.flows.policy import IP_PROTOCOLS, Placement
from stackweave.flows.rules import Condition, Role, Rule, in_field_order, match
from stackweave.flows.writing.batches import Batches
from stackweave.flows.writing.draft import NAME, Draft
from stackweave.flows.writing.receivers import Receivers
from stackweave.flows.writing.writer import Writer
from stackweave.network.addressing import Attachment
from stackweave.paths.engines.stack_states import Mask
from stackweave.paths.graph import NONE
from stackweave.paths.keys import Keys, mix
from stackweave.paths.wide_ints import Indices

USUAL_TTL = 64
_LONG, _TAGGED = 4, 8
"""Batch flags, in addition to TURNS and BACKUP_TURNS."""


class Entrance:
    def __init__(self, plan: Plan, writer: Writer, receivers: Receivers) -> None:
        self._plan, self._writer, self._receivers = plan, writer, receivers
        rivals = Counter((switch, edge.ip_version(protocol)) for switch, protocol in plan.sites)
        # Metadata holds the sender's protocol only on switches where the IP version does not already tell it.
        self._tags = {
            (switch, protocol): digest(protocol) >> 32
            if rivals[switch, edge.ip_version(protocol)] > 1
            else None
            for switch, protocol in plan.sites
        }
        self._tag = np.array([tag or 0 for tag in self._tags.values()], np.int64)[plan.starts.sender]
        self._flags = _LONG * (plan.starts.hops >= USUAL_TTL) + _TAGGED * (self._tag != 0)
        self._pinned = [start for start in plan.policies if start.step != NONE]

    def admit(self, attachment: Attachment) -> Admission:
        return Admission(metadata=self._tags[attachment.host.at, attachment.host.protocol])

    def drops(self) -> Iterator[tuple[str, Rule]]:
        """The ingress rules for traffic that has no path."""
        for switch in dict.fromkeys(at for at, _ in self._plan.sites):
            yield switch, Rule(Role.INGRESS, 0, (), edge.TO_CONTROLLER, note="no feasible path")
        yield from self._unreachable_within_routes()
        for start in self._plan.policies:
            if start.step == NONE:
                yield from (
                    (start.sender.host.at, rule) for rule in self._policy_rules(start, "no feasible path")
                )

    def _unreachable_within_routes(self) -> Iterator[tuple[str, Rule]]:
        """Rules that stop a destination with no path from matching a shorter prefix, just below its own
        priority.
        """
        wiring, sites, starts = self._plan.wiring, self._plan.sites, self._plan.starts
        if not wiring.routes:
            return
        joined = np.zeros((len(sites), len(sites)), bool)
        joined[starts.sender, starts.receiver] = True
        switches = np.array([at for at, _ in sites])
        versions = np.array([edge.ip_version(protocol) for _, protocol in sites])
        for number, hosts in enumerate(sites.values()):
            cut_off = sorted(set(switches[~joined[:, number] & (versions == versions[number])].tolist()))
            for each in (each for host in hosts for each in edge.destinations(host)):
                if edge.is_routed(each, wiring):
                    packets = edge.matching(match(eth_type=edge.eth_type(hosts[0])), each)
                    note = f"to {each.host}: no feasible path"
                    rule = Rule(Role.INGRESS, each.priority - 1, packets, edge.TO_CONTROLLER, note=note)
                    yield from ((switch, rule) for switch in cut_off)

    def keys(self, batches: Batches) -> tuple[Indices, Keys]:
        """The switch of each start, and a key that changes when the start's rules do."""
        starts = self._plan.starts
        steps = np.append(starts.step, np.array([start.step for start in self._pinned], np.int64))
        matched = mix(self._receivers.site_key[starts.receiver], self._tag, self._flags)
        policies = [digest(repr((start.hops, list(self._policy_rules(start, ""))))) for start in self._pinned]
        return batches.switches(steps), mix(
            batches.keys(steps), np.append(matched, np.array(policies, np.uint64))
        )

    def write(self, draft: Draft, batches: Batches, wanted: Mask) -> None:
        """Write the ingress rules of the `wanted` starts, which are in the order of `keys`."""
        starts = self._plan.starts
        chosen = np.flatnonzero(wanted[: len(starts.step)])
        for step, at in batches.each(draft, starts.step[chosen], self._flags[chosen]):
            flags, version = self._flags.item(chosen[at[0]]), edge.ip_version(step.label.stack[0])
            actions, goto = self._writer.enter(step, bool(flags & _LONG))
            tag = step.batch.value(self._tag[chosen[at]]) if flags & _TAGGED else None
            sent, note = (
                match(metadata=tag, eth_type=edge.ETH_TYPES[version]),
                f"to {NAME}: {step.move.function}",
            )
            for batch, bound, priority, _ in self._receivers.each(step.batch, version):
                # Tagged rules go in above the plain ones that they replace.
                packets = in_field_order(*sent, bound)
                batch.add(Rule(Role.INGRESS, priority + bool(tag), packets, actions, None, goto, note))
        for start, is_wanted in zip(self._pinned, wanted[len(starts.step) :], strict=True):
            if is_wanted:
                ((step, _),) = batches.each(draft, np.array([start.step]), np.zeros(1, np.int64))
                actions, goto = self._writer.ingress(step, start.hops >= USUAL_TTL)
                named = step.batch.repeated(
                    np.zeros(1, np.int64), np.array([digest(start.policy.name)], np.uint64)
                )
                for rule in self._policy_rules(start, str(step.move.function), NAME):
                    named.add(replace(rule, actions=actions, goto=goto))

    def placements(self) -> dict[str, Placement]:
        keys = {
            s.policy.name: STANDARD.place(next(self._policy_rules(s, ""))).key
            for s in self._plan.policies[::-1]
            if not s.fragments
        }
        return {
            name: replace(placement, rule=keys.get(name)) for name, placement in self._plan.placements.items()
        }

    def _policy_rules(self, start: PolicyStart, doing: str, name: str | None = None) -> Iterator[Rule]:
        """The policy's ingress rules, without actions. The first one's counters are reported as the policy's."""
        policy, version = start.policy, start.sender.host.ip_version
        narrow = {}
        if start.fragments:
            narrow["ip_proto"], doing = start.fragments, f"{doing}, for IP fragments"
            narrow |= {f"{kind}_dst": 0 for kind in ("tcp", "udp") if IP_PROTOCOLS[kind] == start.fragments}
        elif policy.ip_protocol:
            icmpv6 = policy.ip_protocol == "icmp" and version == 6
            narrow["ip_proto"] = edge.ICMPV6 if icmpv6 else IP_PROTOCOLS[policy.ip_protocol]
        if policy.port and not start.fragments:
            narrow[f"{policy.ip_protocol}_dst"] = policy.port
        sent = match(in_port=start.sender.port, eth_type=edge.ETH_TYPES[version], **narrow)
        senders, note = [sent], f"policy {name or policy.name}: {doing}"
        if start.sender.plug in self._plan.wiring.shared_ports:
            senders = [edge.matching(sent, each, "src") for each in self._addresses(start.sender)]
        for packets, bound in product(senders, self._bounds(start.receiver, version)):
            yield Rule(Role.INGRESS, 2 * ORDINARY + len(narrow), in_field_order(*packets, bound), note=note)

    def _addresses(self, host: Attachment) -> list[edge.Destination]:
        """A host's own addresses of one protocol.

        Policies do not match its routes, which could contain other hosts.
        """
        site = self._plan.sites[host.host.at, host.host.protocol]
        return [edge.destinations(each)[0] for each in site if each.host.name == host.host.name]

    def _bounds(self, receiver: Attachment, version: int) -> Iterator[Condition]:
        for own in self._addresses(receiver):
            if seen := own if edge.ip_version(own.protocol) == version else self._writer.alias(own, version):
                yield edge.toward(version, seen.address, seen.length)
