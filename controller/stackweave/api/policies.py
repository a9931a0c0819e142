import json
import re
from typing import Any, Literal
from urllib.parse import quote

from flask import Response, request
from pydantic import BaseModel, Field, RootModel, model_validator

from stackweave.api.context import PREFIX, blueprint, context, snapshot
from stackweave.api.names import by_names
from stackweave.api.paths import Path
from stackweave.control.channel import Count
from stackweave.control.intent.edits import DeletePolicy, NotFound, PutPolicy
from stackweave.control.intent.policies import PolicyEntry, to_entry
from stackweave.control.snapshot import Snapshot
from stackweave.errors import InputError, unknown
from stackweave.flows.answers import WireRoutes
from stackweave.flows.policy import Placement
from stackweave.network.document import checked

routes = blueprint("policies")

PolicyState = Literal["installed", "pending", "infeasible", "refused", "invalid"]


class PolicyReport(PolicyEntry):
    state: PolicyState
    reason: str | None = Field(description="Why it is infeasible, refused or invalid.")
    path: Path | None
    segments: list[str] = Field(description="The segment list, first segment first.")
    candidate: int | None = Field(description="The position of the candidate in use, from 0.")
    protected: bool = Field(description="Whether each link of its path has a backup.")
    packets: int
    bytes: int


class PolicyReports(RootModel[list[PolicyReport]]):
    pass


class PolicyBody(PolicyEntry):
    """A policy to store. Read-only fields are ignored, so a policy can be read, edited and written back."""

    @model_validator(mode="before")
    @classmethod
    def _without_the_report(cls, body: Any) -> Any:
        added = PolicyReport.model_fields.keys() - PolicyEntry.model_fields.keys()
        return {key: body[key] for key in body if key not in added} if isinstance(body, dict) else body


class Named(BaseModel):
    name: str


def state_of(seen: Snapshot, name: str, in_sync: bool) -> tuple[PolicyState, str | None]:
    """`in_sync` says whether the switches of its path hold their rules."""
    placement = seen.targets.program.placements.get(name)
    if placement is None:
        return "invalid", seen.unfit.get(name)
    if placement.switch is None:
        return "invalid", placement.reason
    if fault := next((fault for fault in seen.targets.faults if name in fault.policies), None):
        return "refused", str(fault)
    if placement.path is None:
        return "refused" if placement.refused else "infeasible", placement.reason
    return "installed" if in_sync else "pending", None


def _path(seen: Snapshot, name: str, placement: Placement) -> dict[str, Any] | None:
    if placement.path is None:
        return None
    told, router = placement.path.to_json() | {"optimal": placement.optimal}, seen.targets.program.router
    return (
        router.describe(placement.path, told, policy=name, mtus=seen.mtus_by_link)
        if isinstance(router, WireRoutes)
        else told
    )


def _protected(seen: Snapshot, placement: Placement) -> bool:
    if placement.path is None or placement.unprotected:
        return False
    return {hop.source for hop in placement.path.hops if hop.link is not None}.isdisjoint(
        seen.targets.groupless
    )


def _reports(names: list[str] | None = None) -> list[dict[str, Any]]:
    controller = context().controller
    seen, reports = controller.snapshot, []
    counts: dict[str, Any] = {}
    for name in sorted(seen.intent.policies) if names is None else names:
        if name not in seen.intent.policies:
            raise NotFound(unknown("policy", name, seen.intent.policies))
        placement = seen.targets.program.placements.get(name, Placement(None))
        switch, path = placement.switch or "", placement.path
        if switch not in counts and (ingress := seen.switches.named.get(switch)):
            # If the switch is slow to answer, use the counters from the last audit.
            listing = None if ingress.stalled else controller.ask(ingress.channel, ingress.reading(), 1)
            keys = [
                each.rule for each in seen.program.placements.values() if each.rule and each.switch == switch
            ]
            counts[switch] = listing.counts(keys) if listing else ingress.counts
        state, reason = state_of(seen, name, bool(path and all(map(seen.in_sync, path.nodes[1:-1]))))
        reports.append(
            to_entry(policy := seen.intent.policies[name])
            | {"state": state, "reason": reason, "segments": list(placement.segments)}
            | {
                "path": _path(seen, name, placement),
                "candidate": placement.candidate if policy.candidates else None,
            }
            | {"protected": _protected(seen, placement)}
            | counts.get(switch, {}).get(placement.rule, Count(0, 0))._asdict()
        )
    return reports


def _by_names(entry: PolicyEntry) -> PolicyEntry:
    return by_names(snapshot().program.wiring, entry, "source", "destination", "via", "avoid", "avoid_links")


def _created(name: str) -> tuple[dict[str, Any], int, dict[str, str]]:
    return _reports([name])[0], 201, {"Location": f"{PREFIX}/policies/{quote(name, safe='')}"}


@routes.before_request
def check_syntax() -> None:
    """Say where a body is malformed. The validator would only say that it found nothing."""
    if request.method in ("POST", "PUT") and not isinstance(request.get_json(silent=True), dict):
        text = request.get_data(as_text=True)
        try:
            json.loads(text or "null")
        except json.JSONDecodeError as error:
            raise InputError(f"not valid JSON: {_mistake(error)}", line=error.lineno) from None
        except (ValueError, RecursionError):
            pass  # A number is too long, or lists are nested too deeply.
        raise InputError('expected a JSON object, such as {"source": "h1", "destination": "h2"}')


def _mistake(error: json.JSONDecodeError) -> str:
    before, rest = error.doc[: error.pos].rstrip(), error.doc[error.pos :]
    if re.match(r",\s*[]}]", before[-1:] + rest) or re.match(r",\s*[]}]", rest):
        return "remove the trailing comma before the closing bracket"
    if rest.startswith("'"):
        return f"text takes double quotes, not the single quote in column {error.colno}"
    if rest.startswith(("#", "//", "/*")):
        return f"JSON has no comments, and one starts in column {error.colno}"
    return f"{error.msg[0].lower()}{error.msg[1:].removesuffix(' at')} at column {error.colno}"


@routes.get("/policies", responses={200: PolicyReports})
def policies() -> list[dict[str, Any]]:
    """The policies, with their state and counters"""
    return _reports()


@routes.post("/policies", responses={201: PolicyReport})
def add_policy(body: PolicyBody) -> Any:
    """Pin traffic between two hosts to a constrained path"""
    return _created(context().controller.edit(PutPolicy(_by_names(body)))[0].name)


@routes.get("/policies/<name>", responses={200: PolicyReport})
def policy(path: Named) -> dict[str, Any]:
    """One policy"""
    return _reports([path.name])[0]


@routes.put("/policies/<name>", responses={200: PolicyReport, 201: PolicyReport})
def put_policy(path: Named, body: PolicyBody) -> Any:
    """Add a policy under this name, or replace it without losing traffic"""
    if body.name not in (None, path.name):
        raise InputError(f"the URL names the policy {path.name!r}, not {body.name!r}", ("name",))
    entry = checked(PolicyEntry, body.model_dump() | {"name": path.name})
    _, is_new = context().controller.edit(PutPolicy(_by_names(entry), path.name))
    return _created(path.name) if is_new else _reports([path.name])[0]


@routes.delete("/policies/<name>", responses={204: None})
def delete_policy(path: Named) -> Response:
    """Send the policy's traffic back to its cheapest path"""
    context().controller.edit(DeletePolicy(path.name))
    return Response(status=204)
