from typing import Any

from flask import abort
from pydantic import BaseModel, Field

from stackweave.api.context import blueprint, context
from stackweave.api.switches import Named, find_switch
from stackweave.control.observe import inspection
from stackweave.control.observe.inspection import Trial, Try

routes = blueprint("inspection")

_PATIENCE = 55.0


class Finding(BaseModel):
    kind: str = Field(description="table, match, action, instruction or group.")
    name: str
    accepted: bool
    error: str | None = Field(description="The error that the switch sent.")


class Inspection(BaseModel):
    switch: str
    findings: list[Finding]
    profile: str | dict[str, Any] = Field(description="For the node's `profile` in the network file.")
    notes: list[str]


@routes.post("/switches/<path:name>/inspection", responses={200: Inspection})
def inspect_switch(path: Named) -> dict[str, Any]:
    """Try each table, match, action and group on a switch, with rules that touch no traffic"""
    seen, name = find_switch(path.name)
    if not (switch := seen.switches.named.get(name)):
        abort(409, f"{name} is not connected, so it cannot be inspected")
    if not switch.writable:
        abort(409, f"{name} takes no rules from this controller; ask the active one")

    def attempt(trials: list[Trial]) -> tuple[list[inspection.Finding], bool]:
        verdicts = context().controller.ask(switch.channel, Try([each.item for each in trials]), _PATIENCE)
        if verdicts is None:
            abort(504, f"{name} did not answer in time; any trial rules that it took will time out")
        return inspection.findings_of(trials, verdicts), verdicts.cookies

    findings, cookies = attempt(inspection.table_trials(switch))
    if not (tables := inspection.accepted_tables(findings)):
        errors = ", ".join(sorted({str(each.error) for each in findings}))
        abort(
            409,
            f"{name} takes a rule in none of the tables tried ({errors}); give it a profile with its tables",
        )
    findings += attempt(inspection.other_trials(switch, tables))[0]
    profile = inspection.profile_of(findings, cookies, switch.limits.traits)
    notes = ["It has no MPLS, so run with --wire mac."] * ("mpls" in profile)
    if needed := [f.name for f in findings if f.kind != "table" and not (f.accepted or f.trait)]:
        notes.append(f"Every profile needs {', '.join(needed)}, so this switch will refuse some rules.")
    return {
        "switch": name,
        "findings": [{key: getattr(each, key) for key in Finding.model_fields} for each in findings],
        "profile": profile or "standard",
        "notes": notes,
    }
