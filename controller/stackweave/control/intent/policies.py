"""A policy as it is written over REST and kept in the database."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from stackweave.errors import InputError
from stackweave.flows.policy import Policy
from stackweave.network.model import Network
from stackweave.network.schema import Entry
from stackweave.paths.metrics import METRICS
from stackweave.paths.queries.query import Constraints

MOST_POLICIES = 1000


def _name(text: str) -> str:
    if not text.isprintable() or not re.fullmatch(r"[^/\s]([^/]*[^/\s])?", text) or text in (".", ".."):
        raise InputError(f"a name is printable text, with no slash and no space at either end, not {text!r}")
    return text


def _digits(value: Any) -> Any:
    return int(value) if isinstance(value, str) and re.fullmatch(r"[0-9]{1,9}", value) else value


def _lower(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


Whole = Annotated[int, Field(ge=1, le=65535, strict=True), BeforeValidator(_digits)]
Pair = Annotated[list[str], Field(min_length=2, max_length=2)]


class PolicyEntry(Entry):
    name: Annotated[str, Field(max_length=100), AfterValidator(_name)] | None = Field(
        None, description="By default, policy-N."
    )
    source: str = Field(description="A host.")
    destination: str = Field(description="A host.")
    protocol: Annotated[Literal["icmp", "tcp", "udp"], BeforeValidator(_lower)] | None = None
    port: Whole | None = Field(None, description="The destination port of tcp or udp.")
    metric: str = Field("cost", description=f"One of {', '.join(METRICS)}.")
    via: list[str] = Field([], max_length=32, description="Nodes to pass through, in order.")
    avoid: list[str] = Field([], description="Nodes to keep off.")
    avoid_links: list[Pair] = Field([], description="Links to keep off, each a pair of nodes.")
    bandwidth: Annotated[float, Field(ge=0, allow_inf_nan=False)] | None = Field(None, description="Mbit/s.")
    duplex: bool = Field(False, description="Count each direction of a link apart.")
    mtu: Whole | None = None
    max_stack: Whole | None = None

    def policy(self, name: str) -> Policy:
        constraints = Constraints(
            avoid_nodes=tuple(self.avoid),
            avoid_links=tuple((a, b) for a, b in self.avoid_links),
            via=tuple(self.via),
            max_stack=self.max_stack,
            bandwidth=self.bandwidth,
            duplex=self.duplex,
            mtu=self.mtu,
        )
        return Policy(name, self.source, self.destination, self.protocol, self.port, self.metric, constraints)


def to_entry(policy: Policy) -> dict[str, Any]:
    limits = policy.constraints
    return {
        "name": policy.name,
        "source": policy.source,
        "destination": policy.destination,
        "protocol": policy.ip_protocol,
        "port": policy.port,
        "metric": policy.metric,
        "via": list(limits.via),
        "avoid": list(limits.avoid_nodes),
        "avoid_links": [list(pair) for pair in limits.avoid_links],
        **{key: getattr(limits, key) for key in ("bandwidth", "duplex", "mtu", "max_stack")},
    }


def usable(policies: Iterable[Policy], network: Network) -> tuple[tuple[Policy, ...], dict[str, str]]:
    """The policies that make sense on the live network, and why each of the others does not."""
    linked = {frozenset((link.source, link.target)) for link in network.links}
    fit, unfit = [], {}
    for policy in sorted(policies, key=lambda policy: policy.name):
        # What has failed or gone is avoided already.
        limits = replace(
            policy.constraints,
            avoid_links=tuple(pair for pair in policy.constraints.avoid_links if frozenset(pair) in linked),
            avoid_nodes=tuple(name for name in policy.constraints.avoid_nodes if name in network.node_index),
        )
        try:
            (adapted := replace(policy, constraints=limits)).check(network)
            fit.append(adapted)
        except InputError as error:
            unfit[policy.name] = str(error)
    return tuple(fit), unfit
