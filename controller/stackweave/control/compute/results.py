"""A computation's input and output. Both are immutable, so they can pass between threads."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from stackweave.control.compute.capacity import Limits
from stackweave.control.compute.stages import Inputs, Stages
from stackweave.control.compute.targets import Macs, Targets
from stackweave.control.intent.policies import usable
from stackweave.control.messages import Message
from stackweave.control.observe.cabling import Topology
from stackweave.flows.compact.anchoring import Anchoring
from stackweave.flows.compact.program import Earlier
from stackweave.flows.policy import Policy
from stackweave.flows.size_checks import Sizes
from stackweave.flows.tables import Tables


@dataclass(frozen=True, eq=False)
class Basis:
    """The state that rules are computed for."""

    topology: Topology
    policies: Mapping[str, Policy]
    limits: Mapping[str, Limits]
    macs: Macs
    held: Mapping[str, Tables]
    sizes: Sizes
    earlier: Earlier

    def same_as(self, other: "Basis") -> bool:
        """Whether the result for `other` also serves for this one.

        `held` is ignored, since it only decides which rules stay when not all fit.
        """
        return (
            self.policies is other.policies
            and (self.earlier is other.earlier or not isinstance(self.earlier, Anchoring))
            and self.topology.same_as(other.topology)
            and (self.limits, self.macs, self.sizes) == (other.limits, other.macs, other.sizes)
        )


@dataclass(frozen=True, eq=False)
class Computed:
    """A computation's result. `unfit` says, for each policy that is invalid on this network, why."""

    basis: Basis
    targets: Targets
    unfit: Mapping[str, str]


@dataclass(frozen=True, slots=True)
class TargetsChanged(Message):
    """A computation has ended, and the switches should now hold this."""

    computed: Computed


def compute(stages: Stages, basis: Basis) -> Computed:
    """Only the worker may call this."""
    network = basis.topology.network
    policies, unfit = usable(basis.policies.values(), network)
    inputs = Inputs(network, policies, basis.limits, basis.macs, basis.held, basis.sizes, basis.earlier)
    # Keeping `held` or an earlier program would keep a second copy of the old rules.
    earlier = basis.earlier if isinstance(basis.earlier, Anchoring) else None
    return Computed(replace(basis, held={}, earlier=earlier), stages.targets(inputs), unfit)
