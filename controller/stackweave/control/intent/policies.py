"""A policy as it is written over REST and kept in the database."""

import json
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from stackweave.errors import InputError
from stackweave.flows.policy import GRANDFATHERED, Candidate, Policy
from stackweave.network.assembly import checked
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


def _waypoint(value: Any) -> Any:
    """Checked here, since pydantic would report a mistake once for each form."""
    names = value if isinstance(value, list) and len(value) == 2 else [value]
    if not all(isinstance(name, str | int) and not isinstance(name, bool) for name in names):
        raise InputError(
            f'a segment is a node, or an adjacency such as ["a", "b"], not {json.dumps(value)[:80]}'
        )
    return list(map(str, names)) if names is value else str(value)


class PathEntry(Entry):
    via: list[str] = Field([], max_length=32, description="Nodes to pass through, in order.")
    segment_list: list[Annotated[str | Pair, BeforeValidator(_waypoint)]] = Field(
        [],
        max_length=32,
        description="In order: nodes to reach, and adjacencies to cross, each a pair of nodes.",
    )
    avoid: list[str] = Field([], description="Nodes to keep off.")
    avoid_links: list[Pair] = Field([], description="Links to avoid, each a pair of nodes.")

    def as_candidate(self, metric: str | None) -> Candidate:
        waypoints = tuple(each if isinstance(each, str) else (each[0], each[1]) for each in self.segment_list)
        pairs = tuple((a, b) for a, b in self.avoid_links)
        return Candidate(tuple(self.via), waypoints, tuple(self.avoid), pairs, metric)


class CandidateEntry(PathEntry):
    metric: str | None = Field(None, description="By default, the policy's.")

    @model_validator(mode="after")
    def _makes_a_candidate(self) -> "CandidateEntry":
        self.as_candidate(self.metric)
        return self


class PolicyEntry(PathEntry):
    name: Annotated[str, Field(max_length=100), AfterValidator(_name)] | None = Field(
        None, description="By default, policy-N."
    )
    source: str = Field(description="A host.")
    destination: str = Field(description="A host.")
    protocol: Annotated[Literal["icmp", "tcp", "udp"], BeforeValidator(_lower)] | None = None
    port: Whole | None = Field(None, description="The destination port of tcp or udp.")
    metric: str = Field("cost", description=f"One of {', '.join(METRICS)}.")
    candidates: list[CandidateEntry] = Field(
        [], max_length=8, description="In order of preference. The first that has a path is used."
    )
    bandwidth: Annotated[float, Field(ge=0, allow_inf_nan=False)] | None = Field(
        None, description="Mbit/s, which are reserved on its path."
    )
    duplex: bool = Field(False, description="Give each direction its own bandwidth.")
    mtu: Whole | None = None
    max_stack: Whole | None = None

    def policy(self, name: str) -> Policy:
        own = self.as_candidate(None)
        constraints = Constraints(
            avoid_nodes=own.avoid_nodes,
            avoid_links=own.avoid_links,
            via=own.via,
            max_stack=self.max_stack,
            bandwidth=self.bandwidth,
            duplex=self.duplex,
            mtu=self.mtu,
        )
        traffic = self.source, self.destination, self.protocol, self.port
        candidates = tuple(each.as_candidate(each.metric) for each in self.candidates)
        return Policy(name, *traffic, self.metric, constraints, own.segment_list, candidates)


class StoredPolicy(PolicyEntry):
    serial: int = GRANDFATHERED


def to_entry(policy: Policy) -> dict[str, Any]:
    limits = policy.constraints
    return {
        "name": policy.name,
        "source": policy.source,
        "destination": policy.destination,
        "protocol": policy.ip_protocol,
        "port": policy.port,
        **_path_keys(
            Candidate(limits.via, policy.segment_list, limits.avoid_nodes, limits.avoid_links, policy.metric)
        ),
        **{key: getattr(limits, key) for key in ("bandwidth", "duplex", "mtu", "max_stack")},
        "candidates": list(map(_path_keys, policy.candidates)),
    }


def _path_keys(candidate: Candidate) -> dict[str, Any]:
    return {
        "metric": candidate.metric,
        "via": list(candidate.via),
        "segment_list": [each if isinstance(each, str) else list(each) for each in candidate.segment_list],
        "avoid": list(candidate.avoid_nodes),
        "avoid_links": [list(pair) for pair in candidate.avoid_links],
    }


def to_stored(policy: Policy) -> dict[str, Any]:
    return to_entry(policy) | {"serial": policy.serial}


def from_stored(name: str, document: Any) -> Policy:
    entry = checked(StoredPolicy, document)
    return replace(entry.policy(name), serial=entry.serial)


def usable(policies: Iterable[Policy], network: Network) -> tuple[tuple[Policy, ...], dict[str, str]]:
    """The policies that are valid on the live network, and the reason why each of the others is not."""
    linked = {frozenset((link.source, link.target)) for link in network.links}
    fit, unfit = [], {}
    for policy in sorted(policies, key=lambda policy: policy.name):
        # Drop constraints that avoid failed or removed parts, since no path can use those anyway.
        limits = replace(
            policy.constraints,
            avoid_links=tuple(pair for pair in policy.constraints.avoid_links if frozenset(pair) in linked),
            avoid_nodes=tuple(name for name in policy.constraints.avoid_nodes if name in network.node_index),
        )
        try:
            (adapted := replace(policy, constraints=limits)).check_installable(network)
            fit.append(adapted)
        except InputError as error:
            unfit[policy.name] = str(error)
    return tuple(fit), unfit
