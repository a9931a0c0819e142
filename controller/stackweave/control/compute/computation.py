"""Keeping the targets up to date with the intent, the links, the hosts and the switches' limits.

One computation runs at a time, and all changes that arrive meanwhile are handled by the next.
"""

import time
from collections import Counter
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial

from stackweave.control.compute.results import Basis, Computed, TargetsChanged, compute
from stackweave.control.compute.stages import Stages
from stackweave.control.compute.stored_anchors import AnchorsRecalled, StoredAnchors
from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.edge.mtus import Mtus, SizesChanged
from stackweave.control.intent.current import CurrentIntent, Intent
from stackweave.control.messages import Message, Started
from stackweave.control.observe.cabling import Topology
from stackweave.control.observe.hosts import Hosts, MacsChanged
from stackweave.control.observe.links import Links, TopologyChanged
from stackweave.control.observe.startup import Startup, StartupEnded
from stackweave.control.observe.switches import LimitsChanged, Switches
from stackweave.errors import StackweaveError

FIRST_RETRY, LONGEST_RETRY = 1.0, 30.0
"""Seconds until a failed computation is tried again. The pause doubles with each failure."""


@dataclass(frozen=True, slots=True)
class AwaitRules(Message):
    """Answered once there are targets, or with the exception if the first computation fails."""

    caller: Future[None]


@dataclass(frozen=True, slots=True)
class ComputationEnded(Message):
    """The computation has caught up, or has failed to. The targets may be the same as before."""


@dataclass(frozen=True, slots=True)
class _Attempt:
    """After an `error`, `computed` is for the last topology that could be computed, if that still works."""

    computed: Computed | None
    error: Exception | None = None
    seconds: float = 0.0


@dataclass(frozen=True, slots=True)
class _Due(Message):
    pass


@dataclass(frozen=True, slots=True)
class _RetryDue(Message):
    pass


@dataclass(frozen=True, slots=True)
class _Finished(Message):
    edition: int
    attempt: _Attempt | Exception


def _attempt(stages: Stages, basis: Basis, last_good: Topology | None) -> _Attempt:
    start = time.monotonic()
    try:
        return _Attempt(compute(stages, basis), seconds=time.monotonic() - start)
    except Exception as error:
        if last_good is None or last_good is basis.topology:
            raise
        return _Attempt(compute(stages, replace(basis, topology=last_good)), error)


class Computation(Concern):
    def __init__(
        self,
        out: Outbox,
        stages: Stages,
        current: CurrentIntent,
        switches: Switches,
        hosts: Hosts,
        startup: Startup,
        links: Links,
        mtus: Mtus,
        anchors: StoredAnchors,
    ) -> None:
        super().__init__(out)
        self.stages = stages
        """Used only by jobs in the worker thread."""
        self.computed: Computed | None = None
        """The last good result. It is always for the intent that is in force."""
        self.failure: str | None = None
        self.totals: Counter[str] = Counter()
        self._current, self._switches, self._hosts, self._links = current, switches, hosts, links
        self._startup, self._mtus, self._anchors = startup, mtus, anchors
        self._stale = self._running = self._predates_survey = False
        self._edition = 0
        """Rises when the result of the computation that is under way must be dropped, as after an edit."""
        self._pause = FIRST_RETRY
        self._first_error: Exception | None = None
        self._callers: list[Future[None]] = []

    @property
    def up_to_date(self) -> bool:
        return not (self._stale or self._running)

    @property
    def provisional(self) -> bool:
        """Whether the targets date from before the links were surveyed, and so may use one that is down."""
        return self._startup.waiting or self._predates_survey

    def basis(self, intent: Intent, topology: Topology) -> Basis:
        """The state to compute on, for an intent that need not be in force."""
        assignment, macs = intent.assignment, self._hosts.macs
        if assignment.network is not self._current.assignment.network:
            macs = self._hosts.macs_for(assignment.wiring)
        held = {name: own for name, own in self._switches.held().items() if name in assignment.wiring.dpids}
        earlier = self._anchors.to_follow(
            self.computed.targets.program if self.computed else None, self.provisional
        )
        limits = self._switches.limits(assignment)
        return Basis(topology, intent.policies, limits, macs, held, self._mtus.sizes, earlier)

    def fitted(self, name: str) -> bool:
        """Whether a switch's target was computed with its current limits and its hosts' current addresses."""
        if not self.computed:
            return False
        basis, limits = self.computed.basis, self._switches.limits_of(name)
        used = basis.limits[name]
        return basis.macs.get(name) == self._hosts.macs.get(name) and (
            used is limits or replace(used, max_flows=None) == limits
        )

    def adopt(self, computed: Computed) -> None:
        """Use the rules that an edit was checked with as the result for the intent that has just come into
        force.
        """
        self._edition += 1
        self._changed(None)
        self._succeed()
        self._publish(computed)

    @handles(Started, TopologyChanged, LimitsChanged, MacsChanged, SizesChanged, AnchorsRecalled)
    def _changed(self, _: Message | None) -> None:
        self._stale = True
        self.out.after(0, _Due())

    @handles(StartupEnded)
    def _startup_ended(self, message: StartupEnded) -> None:
        self._predates_survey = True
        self._edition += 1
        self._changed(message)

    @handles(_RetryDue)
    def _retry_due(self, message: _RetryDue) -> None:
        if self.failure:
            self._changed(message)

    @handles(_Due)
    def _due(self, _: _Due) -> None:
        if self._running or not self._stale:
            return
        self._stale = False
        basis, last = self.basis(self._current.intent, self._links.topology), self.computed
        if last and basis.same_as(last.basis):
            self._predates_survey = False
            self._succeed()
            self.out.tell(ComputationEnded())
        else:
            self._running = True
            job = partial(_attempt, self.stages, basis, last.basis.topology if last else None)
            self.out.work(job, partial(_Finished, self._edition))

    @handles(_Finished)
    def _finished(self, message: _Finished) -> None:
        self._running = False
        self.out.after(0, _Due())
        self.out.tell(ComputationEnded())
        if message.edition != self._edition:
            return
        self._predates_survey = False
        attempt = (
            message.attempt if isinstance(message.attempt, _Attempt) else _Attempt(None, message.attempt)
        )
        if attempt.error:
            self._fail(attempt.error)
        else:
            self._succeed()
        if computed := attempt.computed:
            if self.computed and not computed.basis.topology.same_as(self.computed.basis.topology):
                self.totals.update(computations=1, computation_seconds=attempt.seconds)  # type: ignore[call-overload]
            self._publish(computed)
        self._answer_callers()

    @handles(TargetsChanged, ComputationEnded)
    def _keep_anchors(self, _: Message) -> None:
        if self.computed and not self.provisional:
            self._anchors.keep(self.computed.targets.program)

    @handles(AwaitRules)
    def _await_rules(self, message: AwaitRules) -> None:
        self._callers.append(message.caller)
        self._answer_callers()

    def _answer_callers(self) -> None:
        while self._callers and (self.computed or self._first_error):
            self.out.answer(self._callers.pop(), None if self.computed else self._first_error)

    def _succeed(self) -> None:
        self.failure, self._pause = None, FIRST_RETRY

    def _fail(self, error: Exception) -> None:
        if not self.computed:
            self._first_error = error
            return
        failure = f"the rules could not be computed, so the old ones stay: {str(error) or repr(error)}"
        if failure != self.failure:
            if not isinstance(error, StackweaveError | MemoryError):
                self.out.bug(error)
            self.out.error(failure)
        self.failure = failure
        self.out.after(self._pause, _RetryDue())
        self._pause = min(2 * self._pause, LONGEST_RETRY)

    def _publish(self, computed: Computed) -> None:
        before, self.computed = self.computed, computed
        self.out.tell(TargetsChanged(computed))
        old, new = before.targets if before else None, computed.targets
        for note in new.notes:
            if not old or note not in old.notes:
                self.out.warn("note", note)
        for fault in new.faults:
            if not old or fault not in old.faults:
                self.out.error(str(fault), switch=fault.switch)
        if not (before and old) or new.program is old.program:
            return
        earlier = old.program.placements
        for name, placement in new.program.placements.items():
            if name in earlier and earlier[name].path != placement.path:
                where = f"goes by {', '.join(placement.path.nodes)}" if placement.path else "has no path"
                self.out.info("policy", f"policy {name} now {where}", policy=name)
        was, now = before.basis.topology, computed.basis.topology
        # Each learnt host has a message of its own.
        learning = self._current.intent.learnt and (was.links, was.away) == (now.links, now.away)
        if (was is not now and not learning) or before.basis.policies is not computed.basis.policies:
            self.out.info("rules", "the rules were computed anew")
