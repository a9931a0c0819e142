"""The operator's changes. Each is compiled and checked first, then stored, and only then put in force."""

import hashlib
import json
import threading
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

from stackweave.control.compute.stages import Inputs
from stackweave.control.compute.targets import Targets
from stackweave.control.compute.worker import Offload, compile_aside
from stackweave.control.controller import Controller
from stackweave.control.fleet import Fleet
from stackweave.control.intent.assignment import Assignment, assign
from stackweave.control.intent.policies import MOST_POLICIES, PolicyEntry, usable
from stackweave.control.intent.preview import preview
from stackweave.control.intent.store import Store, StoreError
from stackweave.control.observe.cabling import Cabling, live_network, survey
from stackweave.control.observe.discovery import Discovery
from stackweave.control.view import Intent
from stackweave.errors import StackweaveError, unknown
from stackweave.flows.choices import Choices
from stackweave.flows.policy import Policy
from stackweave.network.document import from_document, to_document
from stackweave.network.model import Network


class Conflict(StackweaveError):
    """The change is well formed, but does not fit what is there."""


class NotFound(StackweaveError):
    pass


def resume(
    file: Network,
    choices: Choices,
    store: Store,
    offload: Offload,
    gather: Callable[[Assignment], Fleet],
    rewire: bool = False,
) -> Controller:
    """A controller as the last one left it. A network that came over REST stands until the file changes.

    `gather` is called before the rules are computed, so that switches can connect and be read meanwhile.
    With `rewire`, the switches are new, and only the policies carry over.
    """
    if rewire:
        store.set_facts_aside()
    digest = _digest(file)
    layout, written = _recall(file, digest, store)
    network = live_network(layout, survey(layout, Discovery(), (), 0))
    fleet = gather(layout)
    program = compile_aside(network, choices, usable(store.policies().values(), network)[0], offload)
    saved = None if written else _save_superseded(store)
    store.put_facts(file=digest, network=written, pins=layout.pins())
    controller = Controller(program, offload, choices=choices, layout=layout, store=store, fleet=fleet)
    if written:
        controller.events.warn(
            "network", "using the network that came over REST; a reload goes back to the file"
        )
    elif saved:
        controller.events.warn(
            "network",
            f"the file has changed, and replaces the network that came over REST; that is in {saved}",
        )
    return controller


def stored_layout(file: Network, store: Store) -> Assignment:
    """The network that a controller with this state runs, and its numbers."""
    return _recall(file, _digest(file), store)[0]


def _recall(file: Network, digest: str, store: Store) -> tuple[Assignment, Any]:
    """Also gives the document that came over REST, if that still stands."""
    written = store.fact("network") if store.fact("file") == digest else None
    return assign(from_document(written) if written else file, store.fact("pins")), written


def _save_superseded(store: Store) -> Path | None:
    if not (store.path and (document := store.fact("network"))):
        return None
    file = store.path.with_suffix(".superseded.json")
    try:
        file.write_text(json.dumps(document, indent=2))
    except OSError as error:
        raise StoreError(f"cannot save the network that came over REST in {file}: {error.strerror}") from None
    return file


def _digest(network: Network) -> str:
    return hashlib.sha256(json.dumps(to_document(network)).encode()).hexdigest()


class Editor:
    """One change at a time. It computes in the caller's thread, so failures are still dealt with meanwhile."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._turn = threading.Lock()

    def replace_network(
        self, network: Network, dry_run: bool = False, from_file: bool = False
    ) -> dict[str, Any]:
        """Gives the difference that it makes."""
        controller = self._controller
        with self._turn:
            old = controller.view
            layout = assign(network, controller.intent.layout.pins())
            cabling = controller.fleet.foresee(layout)
            targets, unfit = self._try(layout, cabling, controller.intent.policies)
            found: dict[str, Any] = controller.offload(lambda: preview(old, layout, cabling, targets, unfit))
            if not dry_run:
                facts = {"file": _digest(network), "network": None} if from_file else {}
                controller.store.put_facts(**({"network": to_document(network)} | facts), pins=layout.pins())
                controller.adopt(lambda intent: Intent(layout, intent.policies))
                controller.events.emit("network", "a new network is in force", rules=found["rules"])
            return {"applied": not dry_run, **found}

    def put_policy(self, entry: PolicyEntry, replacing: str | None = None) -> tuple[Policy, bool]:
        """Gives the policy, and whether it is new. Only the policy named by `replacing` may be overwritten."""
        controller = self._controller
        with self._turn:
            present = controller.intent.policies
            free = (name for number in count(1) if (name := f"policy-{number}") not in present)
            policy = entry.policy(replacing or entry.name or next(free))
            layout = controller.intent.layout
            found = tuple(live.link for live in controller.view.cabling if not live.in_file)
            policy.check(replace(layout.network, links=layout.network.links + found))
            for other in (other for other in present.values() if other.name != replacing):
                if other.name == policy.name:
                    raise Conflict(f"there is already a policy named {other.name!r}; PUT replaces it")
                if other.traffic == policy.traffic:
                    raise Conflict(f"the policy {other.name!r} already has this traffic")
            policies = {**present, policy.name: policy}
            if len(policies) > MOST_POLICIES:
                raise Conflict(f"a controller keeps at most {MOST_POLICIES:,} policies")
            targets, _ = self._try(layout, controller.fleet.foresee(layout), policies)
            placement = targets.program.placements.get(policy.name)
            if placement and placement.rule is None:
                raise Conflict(f"this policy cannot be installed: {placement.reason}")
            controller.store.put_policy(policy)
            controller.adopt(lambda intent: replace(intent, policies=policies))
            controller.events.emit("policy", f"policy {policy.name} is stored", policy=policy.name)
            return policy, policy.name not in present

    def delete_policy(self, name: str) -> None:
        controller = self._controller
        with self._turn:
            if name not in (present := controller.intent.policies):
                raise NotFound(unknown("policy", name, present))
            controller.store.delete_policy(name)
            policies = {other: policy for other, policy in present.items() if other != name}
            controller.adopt(lambda intent: replace(intent, policies=policies))
            controller.events.emit("policy", f"policy {name} is deleted", policy=name)

    def _try(
        self, layout: Assignment, cabling: Cabling, policies: Mapping[str, Policy]
    ) -> tuple[Targets, Mapping[str, str]]:
        """Raise Conflict if some switch would have more rules left out than it has now."""
        controller, view = self._controller, self._controller.view
        network = live_network(layout, cabling)
        fit, unfit = usable(policies.values(), network)
        limits, macs = controller.limits(layout), controller.fleet.macs()
        held = {name: tables for name, tables in view.targets.tables.items() if name in limits}
        targets = controller.compute(Inputs(network, fit, (), limits, macs, held))
        growth: Counter[str] = Counter()
        for sign, faults in ((1, targets.faults), (-1, view.targets.faults)):
            for fault in faults:
                growth[fault.switch] += sign * len(fault.rules)
        for fault in targets.faults:
            if growth[fault.switch] > 0:
                raise Conflict(f"nothing was changed, because {fault}")
        return targets, unfit
