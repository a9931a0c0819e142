"""Where IP fragments go, whose ports a switch cannot see.

OpenFlow gives every fragment the port 0, the first one too. IPv6 fragments after the first do not even show their
protocol. So a fragment may be the traffic of any of several policies, and takes a path that all of them allow.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from stackweave.flows.planning.plan import PolicyStart
from stackweave.flows.policy import IP_PROTOCOLS, IPV6_FRAGMENT, Candidate, Policy
from stackweave.paths.queries.query import Constraints


def rivals(starts: Sequence[PolicyStart]) -> Iterator[tuple[int, list[PolicyStart]]]:
    """Each IP protocol whose fragments need a rule between two hosts, with the policies that may be theirs."""
    by_hosts = defaultdict(list)
    for start in starts:
        by_hosts[start.policy.source, start.policy.destination, start.sender.host.ip_version].append(start)
    for own in by_hosts.values():
        for protocol in dict.fromkeys(each.policy.ip_protocol for each in own if each.policy.port):
            named = [each for each in own if each.policy.ip_protocol == protocol]
            wider = [
                each for each in own if each.policy.ip_protocol is None and all(n.policy.port for n in named)
            ]
            yield IP_PROTOCOLS[protocol or ""], named + wider
        if own[0].sender.host.ip_version == 6 and any(each.policy.ip_protocol for each in own):
            yield IPV6_FRAGMENT, own


def strictest(policies: Sequence[Policy], in_use: Sequence[Candidate]) -> Policy:
    """A policy whose paths meet the constraints of all these, each with the candidate that it uses."""
    limits = [policy.constraints for policy in policies]
    constraints = Constraints(
        avoid_nodes=tuple(dict.fromkeys(name for each in in_use for name in each.avoid_nodes)),
        avoid_links=tuple(dict.fromkeys(pair for each in in_use for pair in each.avoid_links)),
        max_stack=min((each.max_stack for each in limits if isinstance(each.max_stack, int)), default=None),
        bandwidth=max((each.bandwidth for each in limits if each.bandwidth), default=None),
        duplex=all(each.duplex for each in limits if each.bandwidth),
        mtu=max((each.mtu for each in limits if each.mtu), default=None),
    )
    lists = dict.fromkeys(each.waypoints for each in in_use)
    waypoints = tuple(waypoint for own in lists for waypoint in own)
    return replace(policies[0], constraints=constraints, segment_list=waypoints, candidates=())
