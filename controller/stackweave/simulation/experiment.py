"""Runs one protocol on one network, and reports the result."""

import re
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

from stackweave.compact.options import GUARANTEES
from stackweave.errors import InputError, unknown
from stackweave.network.model import UNBOUNDED, Network
from stackweave.paths.memory import reserve
from stackweave.simulation import churn, engine, estimate, findings
from stackweave.simulation.failures import choose_failures
from stackweave.simulation.parts.restart import Maker, Restarting
from stackweave.simulation.parts.stacks import equip
from stackweave.simulation.process import Parameters, Process
from stackweave.simulation.protocols.cluster import Cluster
from stackweave.simulation.protocols.dcr import Dcr, Dcr7
from stackweave.simulation.protocols.deco import Deco
from stackweave.simulation.protocols.distance_vector import DistanceVector
from stackweave.simulation.protocols.hdlbr import Hdlbr
from stackweave.simulation.protocols.link_state import LinkState
from stackweave.simulation.protocols.lo import Lo
from stackweave.simulation.protocols.olsr import Olsr
from stackweave.simulation.protocols.path_vector import PathVector
from stackweave.simulation.protocols.reactive import Reactive
from stackweave.simulation.protocols.stack_vector import StackVector
from stackweave.simulation.protocols.transitive_closure import TransitiveClosure
from stackweave.simulation.settings import MULTILAYER, PROTOCOLS, Failure, Settings
from stackweave.simulation.topology import Topology, layer, whole
from stackweave.simulation.verdict import Bound, Verdict, judge_forwarding, judge_stacks

Report = dict[str, Any]

_BYTES_AN_EVENT = 1000


@dataclass(frozen=True, slots=True)
class _Kind:
    """A protocol's properties.

    A `static` protocol starts again after a failure. A `rooted` one routes to one destination. One that routes
    `on_demand` is given flows, and only those flows are checked.
    """

    make: Callable[..., Process]
    find: Callable[[Any, Topology], findings.Findings] = lambda nodes, topology: ({}, None)
    static: bool = False
    rooted: bool = False
    on_demand: bool = False


_KINDS = {
    "stack-vector": _Kind(StackVector, findings.of_stacks, static=True),
    "transitive-closure": _Kind(TransitiveClosure, findings.of_stacks, static=True),
    "reactive": _Kind(Reactive, findings.of_reactive, on_demand=True),
    "path-vector": _Kind(PathVector),
    "link-state": _Kind(LinkState),
    "olsr": _Kind(Olsr, findings.of_olsr),
    "dcr": _Kind(Dcr, findings.of_dcr, static=True),
    "dcr7": _Kind(Dcr7, findings.of_dcr, static=True),
    "lo": _Kind(Lo, findings.of_landmarks, static=True),
    "hdlbr": _Kind(Hdlbr, findings.of_landmarks, static=True),
    "cluster": _Kind(Cluster, findings.of_landmarks, static=True),
    "deco": _Kind(Deco, findings.of_deco, rooted=True),
    "distance-vector": _Kind(DistanceVector, rooted=True),
}


@dataclass(frozen=True)
class Outcome:
    """The nodes as a run left them. `unit` is that of a multilayer protocol's weights."""

    nodes: Sequence[Any]
    tally: engine.Tally
    unit: Fraction
    seconds: float


@dataclass(frozen=True)
class Experiment:
    """A run whose input has been checked. Make one with `prepare`."""

    network: Network
    protocol: str
    settings: Settings
    topology: Topology
    parameters: Parameters
    failures: tuple[Failure, ...]
    needs: estimate.Estimate

    @cached_property
    def cuts(self) -> list[engine.Cut]:
        number = self.topology.number
        scripted = [
            engine.Cut((number[f.source], number[f.target]), f.time, f.downtime) for f in self.failures
        ]
        taken = {frozenset(cut.ends) for cut in scripted}
        others = (ends for ends in self.topology.pairs if frozenset(ends) not in taken)
        return scripted + churn.breaks(others, self.settings)

    @cached_property
    def flows(self) -> list[engine.Flow]:
        return (
            churn.traffic(len(self.topology.names), self.settings) if _KINDS[self.protocol].on_demand else []
        )

    @property
    def guarantee(self) -> str:
        return "none" if _KINDS[self.protocol].on_demand else GUARANTEES.get(self.protocol, "d")

    def run(self, watch: engine.Watch | None = None) -> Outcome:
        kind, settings, unit = _KINDS[self.protocol], self.settings, Fraction(1)
        makers: list[Maker] = [kind.make] * len(self.topology.names)
        if self.protocol in MULTILAYER:
            equipment, unit = equip(self.network, self.topology, int(self.network.max_stack))
            makers = [partial(kind.make, equipment=own) for own in equipment]
        if kind.static and self.cuts:
            makers = [partial(Restarting, make=make) for make in makers]
        nodes = [make(me, dict(self.topology.links[me]), self.parameters) for me, make in enumerate(makers)]
        began = time.process_time()
        tally = engine.run(
            nodes,
            self.cuts,
            self.flows,
            max_delay=settings.max_delay,
            seed=settings.seed,
            max_messages=settings.max_messages,
            watch=watch,
        )
        final = [node.current if isinstance(node, Restarting) else node for node in nodes]
        return Outcome(final, tally, unit, time.process_time() - began)

    def report(self, outcome: Outcome) -> Report:
        tally, names = outcome.tally, self.topology.names
        left = self.topology.without(cut.ends for cut in self.cuts if cut.downtime is None)
        details: dict[str, int] = {}
        if tally.converged:
            verdict = self._judge(outcome, left)
            details, fault = _KINDS[self.protocol].find(outcome.nodes, left)
            problem = verdict.problem or fault
        else:
            problem = f"still sending after {self.settings.max_messages:,} messages; raise --max-messages"
            verdict = Verdict(0, 0, None, None, problem)
        return {
            "protocol": self.protocol,
            "nodes": len(names),
            "links": len(self.topology.pairs),
            "seed": self.settings.seed,
            "max_delay": self.settings.max_delay,
            "messages": tally.messages,
            "entries": tally.entries,
            "time": tally.time,
            "memory": _spread(tally.memory, names),
            "load": _spread(tally.load, names),
            "converged": tally.converged,
            "correct": problem is None,
            "problem": problem,
            "pairs": verdict.pairs,
            "delivered": verdict.delivered,
            "guarantee": self.guarantee,
            "stretch": {"mean": verdict.mean_stretch, "max": verdict.max_stretch},
            "failures": [_failure(failure) for failure in self.failures],
            "repair": asdict(tally.repair) if tally.repair else None,
            "phases": tally.stages,
            **self._under_churn(tally),
            **details,
            "seconds": outcome.seconds,
        }

    def _under_churn(self, tally: engine.Tally) -> Report:
        settings, figures = self.settings, dict[str, Any]()
        if settings.churn is not None:
            figures["churn"] = settings.churn
            figures["breaks"] = len(self.cuts) - len(self.failures)
            figures["overhead"] = (
                (tally.messages - tally.setup) / settings.duration if tally.converged else None
            )
        if _KINDS[self.protocol].on_demand:
            figures["flows"] = sum(flow.stop is None for flow in self.flows)
        return figures

    def _judge(self, outcome: Outcome, left: Topology) -> Verdict:
        kind, nodes = _KINDS[self.protocol], outcome.nodes
        if self.protocol in MULTILAYER:
            links = [link for link in self.network.links if left.joins(link.source, link.target)]
            # A node goes on accepting a protocol that only a failed link's functions named.
            switches = [replace(n, accepts=self.network.accepts(n.name)) for n in self.network.nodes]
            network = replace(self.network, nodes=tuple(switches), links=tuple(links))
            return judge_stacks(nodes, left.names, network, outcome.unit)
        if kind.on_demand:
            active = {(flow.source, flow.destination) for flow in self.flows if flow.stop is None}
            return judge_forwarding(nodes, left, Bound(None), flows=active)
        bound = Bound(*(int(factor or 1) for factor in re.findall(r"(\d*)[dD]", self.guarantee)))
        landmarks = [node.me for node in nodes if node.is_landmark] if bound.spreads else []
        return judge_forwarding(nodes, left, bound, landmarks, self.parameters.root if kind.rooted else None)


def simulate(network: Network, protocol: str, settings: Settings | None = None) -> Report:
    """Run a protocol until it falls silent, and report as `stackweave simulate --json` does."""
    experiment = prepare(network, protocol, settings or Settings())
    return experiment.report(experiment.run())


def prepare(network: Network, protocol: str, settings: Settings) -> Experiment:
    """Raises InputError for whatever would stop the run, and TooLarge if it would not fit."""
    if protocol not in _KINDS:
        raise InputError(unknown("protocol", protocol, PROTOCOLS), source="--protocol")
    if not network.nodes:
        raise InputError("the network has no nodes")
    if network.hosts:
        network = replace(network, hosts=())
    if protocol not in MULTILAYER:
        topology = layer(network, settings.layer, settings.seed)
    elif network.max_stack == UNBOUNDED:
        raise InputError(
            f"{protocol} keeps a row for each stack, so it needs a number here", source="--max-stack"
        )
    else:
        topology = whole(network, settings.seed)
    parameters = Parameters(
        root=_root(network, topology, settings.root) if _KINDS[protocol].rooted else 0,
        infinity=settings.infinity or len(topology.names),
        colours=settings.colours,
        landmarks=settings.landmarks,
        scramble=settings.seed if settings.scramble else None,
        leaders=settings.leaders,
        max_delay=settings.max_delay,
        max_hops=len(topology.names),
    )
    failures, notes = choose_failures(network, topology, settings)
    topology = replace(topology, notes=(*topology.notes, *notes))
    return Experiment(
        network,
        protocol,
        settings,
        topology,
        parameters,
        failures,
        _needs(network, protocol, topology, settings),
    )


def _needs(network: Network, protocol: str, topology: Topology, settings: Settings) -> estimate.Estimate:
    kind, nodes = _KINDS[protocol], len(topology.names)
    title, remedy = f"{protocol} on {nodes:,} nodes", "use a smaller network"
    if protocol in MULTILAYER:
        equipment, _ = equip(network, topology, int(network.max_stack))
        needs = estimate.of_stacks(equipment, closure=protocol == "transitive-closure")
        title, remedy = f"{title} with a stack of {network.max_stack:,}", f"lower --max-stack or {remedy}"
    else:
        needs = estimate.of_layer(protocol, topology.components(), settings)
    needs = needs.check(title, settings, remedy)
    if settings.churn is None:
        return needs
    ticks, remedy = settings.duration, "lower --duration, --churn or --flows"
    title += f" for {ticks:,} ticks"
    breaks = ticks * len(topology.pairs) * settings.churn / (1 + settings.churn * settings.downtime)
    flows = min(settings.flows, nodes**2) if kind.on_demand else 0
    events = breaks + ticks * flows / min(settings.flow_time, engine.RETRY_EVERY)
    reserve(int(_BYTES_AN_EVENT * events), title, remedy)
    return estimate.under_churn(needs, breaks, nodes, ticks, kind.static).check(title, settings, remedy)


def _failure(failure: Failure) -> Report:
    downtime = {} if failure.downtime is None else {"downtime": failure.downtime}
    return {"from": failure.source, "to": failure.target, "time": failure.time, **downtime}


def _root(network: Network, topology: Topology, name: str | None) -> int:
    if name is None:
        return next(topology.number[node.name] for node in network.nodes if node.name in topology.number)
    if name not in network.node_index:
        raise InputError(unknown("node", name, network.node_index), source="--root")
    if name not in topology.number:
        raise InputError(f"{name} does not forward the protocol of this layer; see --layer", source="--root")
    return topology.number[name]


def _spread(figures: list[int], names: Sequence[str]) -> dict[str, Any]:
    most = max(figures)
    return {"mean": sum(figures) / len(figures), "max": most, "largest": names[figures.index(most)]}
