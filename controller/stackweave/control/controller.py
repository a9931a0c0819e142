"""The loop that compares what the operator wants with what the switches report, and closes the gap."""

import logging
import math
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import replace

from stackweave.control.compute.capacity import Limits
from stackweave.control.compute.stages import Inputs, Stages
from stackweave.control.compute.targets import Targets
from stackweave.control.compute.worker import Offload
from stackweave.control.fleet import Fleet, Sighting
from stackweave.control.install.difference import plan_rollout
from stackweave.control.install.rollout import DRAIN, run_stages
from stackweave.control.intent.assignment import Assignment, assign
from stackweave.control.intent.policies import usable
from stackweave.control.intent.store import Store
from stackweave.control.observe.cabling import absent_ports, live_network, remember, survey
from stackweave.control.observe.discovery import Discovery
from stackweave.control.session import Session
from stackweave.control.view import Intent, View, tell_changes
from stackweave.errors import StackweaveError
from stackweave.flows.choices import Choices
from stackweave.flows.program import Program
from stackweave.flows.tables import Tables

log = logging.getLogger(__name__)

RETRY = 10.0
"""Seconds until rules that a switch refused are tried again."""

_TICK = 0.2
_PORTS_WAIT = 3.0
_NOTHING = Tables()


class Controller:
    """`program` is for all of the `layout`'s links and the stored policies. Nothing runs until `start`."""

    def __init__(
        self,
        program: Program,
        offload: Offload = lambda work: work(),
        *,
        choices: Choices | None = None,
        layout: Assignment | None = None,
        store: Store | None = None,
        fleet: Fleet | None = None,
    ) -> None:
        self.offload = offload
        self.choices = choices or Choices()
        self.store = store or Store()
        self.intent = Intent(layout or assign(program.network), self.store.policies())
        self.fleet = fleet or Fleet(self.intent.layout)
        self.events = self.fleet.events
        self.computations, self.computing_seconds = 0, 0.0
        self.failure: str | None = None
        """Why the present network could not be compiled. The switches keep the rules of the one before."""
        cabling = survey(self.intent.layout, Discovery(), (), 0)
        network = live_network(self.intent.layout, cabling)
        policies, unfit = usable(self.intent.policies.values(), network)
        self._stages, self._computing = Stages(self.choices), threading.Lock()
        self._facts: object = None
        self._computed_for = cabling
        targets = self.compute(Inputs(network, policies, (), self.limits(self.intent.layout)))
        self.view = View(self.intent, cabling, targets, unfit)
        tell_changes(replace(self.view, targets=Targets(program, {})), self.view, self.events)
        self._swap = threading.Lock()
        self._passed = threading.Condition()
        self._idle_at: int | None = None
        self._whole = self._told = self._stopped = False
        self._drained = self._retry = 0.0
        self.absent_ports: dict[str, float] = {}
        """What is said of each, and when to log it: the ports of a new switch come one by one."""

    @property
    def program(self) -> Program:
        return self.view.targets.program

    @property
    def converged(self) -> bool:
        """Whether every switch is connected, and has confirmed the rules for the present state."""
        return self._idle_at == self.fleet.generation and self._whole

    def errors(self) -> list[str]:
        """What is wrong now."""
        return [*filter(None, [self.failure]), *map(str, self.view.targets.faults), *self.fleet.errors()]

    def in_sync(self, switch: str) -> bool:
        session, desired = self.fleet.session(switch), self.view.targets.tables.get(switch)
        return bool(session and desired and not session.busy and session.held == desired)

    def limits(self, layout: Assignment) -> dict[str, Limits]:
        found = {}
        for node in layout.network.nodes:
            session = self.fleet.session(node.name)
            found[node.name] = session.limits if session else Limits()
            if node.max_flows:
                found[node.name] = replace(found[node.name], max_flows=node.max_flows)
        return found

    def compute(self, inputs: Inputs) -> Targets:
        with self._computing:
            targets: Targets = self.offload(lambda: self._stages.targets(inputs))
        return targets

    def start(self) -> None:
        self.fleet.begin()
        threading.Thread(target=self._run, name="controller", daemon=True).start()

    def stop(self) -> None:
        """Send nothing more. The switches keep their rules."""
        self._stopped = True
        self.fleet.news.set()

    def adopt(self, change: Callable[[Intent], Intent]) -> None:
        """Change the intent, and wait until it is in force, and a little for the switches to follow."""
        with self._swap:
            before, self.intent = self.intent, change(self.intent)
            intent = self.intent
            if intent.layout is not before.layout:
                self.fleet.arrange(intent.layout)
            self.fleet.touch()

        def in_force() -> bool:
            seen = self.view.intent
            return seen.policies is intent.policies and seen.layout.network is intent.layout.network

        with self._passed:
            self._passed.wait_for(lambda: in_force() or self.failure, 60)
            self._passed.wait_for(lambda: self._idle_at == self.fleet.generation or self.failure, 3)

    def _run(self) -> None:
        while not self._stopped:
            self.fleet.news.clear()
            try:
                self._pass()
            except Exception as error:
                self._idle_at = None
                log.exception("the control loop failed")
                self.fleet.complain(f"the control loop failed, and tries again: {error!r}")
                time.sleep(1)
            with self._passed:
                self._passed.notify_all()
            self.fleet.news.wait(_TICK)
            # News comes in bunches, such as from both ends of a link.
            time.sleep(0.005 + len(self.view.targets.tables) / 10_000)

    def _pass(self) -> None:
        with self._swap:
            sighting = self.fleet.sight(self.intent.layout)
            if (layout := remember(self.intent.layout, sighting.cabling)) is not self.intent.layout:
                self.intent = replace(self.intent, layout=layout)
                self.store.put_facts(pins=layout.pins())
            intent = self.intent
        if sighting.cabling != self.view.cabling or not sighting.settled:
            self._idle_at = None
        limits = self.limits(layout)
        self._publish(intent, sighting, limits)
        self._check_ports(sighting)
        whole = not sighting.starting and sighting.settled and len(sighting.sessions) == len(limits)
        idle = bool(self.failure) or self._advance(sighting, limits)
        self._whole = whole and not self.failure and not self.view.targets.faults
        self._idle_at = sighting.generation if idle else None
        if self.converged and not self._told:
            self.events.emit("converged", f"all {len(limits):,} switches hold their rules")
        self._told = self.converged or (self._told and idle and whole)
        if not self.view.targets.faults:
            self._retry = time.monotonic() + RETRY
        elif time.monotonic() > self._retry:
            self._retry = time.monotonic() + RETRY
            if any(own.full or own.refused for own in limits.values()):
                self.fleet.forgive()

    def _publish(self, intent: Intent, sighting: Sighting, limits: Mapping[str, Limits]) -> None:
        """While the switches are still arriving, what they say of the cables is too partial to compute on."""
        if sighting.cabling != self.view.cabling and intent.layout is self.view.intent.layout:
            # Before the rules, which can take a while.
            before, self.view = self.view, replace(self.view, cabling=sighting.cabling)
            tell_changes(before, self.view, self.events)
        old = self.view
        cabling = self._computed_for if sighting.starting and intent is old.intent else sighting.cabling
        held = {name: s.held for name, s in sighting.sessions.items() if s.held is not None}
        facts = intent, cabling, limits, sighting.macs
        if facts != self._facts:
            self._facts, self._computed_for, started = facts, cabling, time.monotonic()
            try:
                network = live_network(intent.layout, cabling)
                policies, unfit = usable(intent.policies.values(), network)
                targets = self.compute(Inputs(network, policies, (), limits, sighting.macs, held))
                self.view, self.failure = View(intent, sighting.cabling, targets, unfit), None
            except Exception as error:
                if not isinstance(error, StackweaveError | MemoryError):
                    log.exception("the rules could not be computed")
                self.failure = f"the rules could not be computed, so the old ones stay: {error}"
                self.events.error(self.failure)
            if self.program is not old.targets.program:
                self.computations += 1
                self.computing_seconds += time.monotonic() - started
        tell_changes(old, self.view, self.events)
        if self.program is not old.targets.program:
            self.events.emit("rules", "the rules were computed anew")
        self.fleet.pace(2 * len(sighting.cabling), sum(map(len, self.program.rules.values())))

    def _check_ports(self, sighting: Sighting) -> None:
        ports = {name: session.channel.ports() for name, session in sighting.sessions.items()}
        known, now = self.absent_ports, time.monotonic()
        self.absent_ports = {m: known.get(m, now + _PORTS_WAIT) for m in absent_ports(self.program, ports)}
        for message, due in self.absent_ports.items():
            if due < now:
                self.absent_ports[message] = math.inf
                self.events.warn("cabling", message)

    def _advance(self, sighting: Sighting, limits: Mapping[str, Limits]) -> bool:
        """Send what can be sent now. Says if there was nothing to do."""
        targets = self.view.targets
        sessions = {
            **sighting.sessions,
            **{f"\0{s.channel.dpid}": s for s in self.fleet.strangers() if s.held},
        }
        held = {**self.fleet.last_held, **{n: s.held for n, s in sessions.items() if s.held is not None}}
        busy = {name for name, session in sessions.items() if session.busy}
        absent = {n for n in held if n not in sessions or n in busy or (sighting.starting and held[n].rules)}
        rollout = self.offload(lambda: plan_rollout(targets, held, absent, limits))
        if not rollout or self._stopped:
            return not busy
        self._idle_at = None
        if rollout.stages:
            run_stages([{sessions[name]: change for name, change in own.items()} for own in rollout.stages])
            self._drained = time.monotonic() + DRAIN
        elif not busy and time.monotonic() >= self._drained:
            for name, change in rollout.cleanup.items():
                sessions[name].submit(change)
        return False

    def session(self, switch: str) -> Session | None:
        return self.fleet.session(switch)
