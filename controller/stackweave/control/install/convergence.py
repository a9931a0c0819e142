"""Whether the controller has caught up with everything."""

from stackweave.control.compute.computation import Computation, ComputationEnded
from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.install.rollout import Installer, RolloutEnded
from stackweave.control.messages import Message
from stackweave.control.observe.links import Links, Surveyed
from stackweave.control.observe.switches import Confirmed, Left, Switches


class Convergence(Concern):
    def __init__(
        self, out: Outbox, switches: Switches, links: Links, computation: Computation, installer: Installer
    ) -> None:
        super().__init__(out)
        self._switches, self._links, self._computation, self._installer = (
            switches,
            links,
            computation,
            installer,
        )
        self._told = False

    @property
    def converged(self) -> bool:
        """Whether every switch is connected, and has confirmed the rules for the present state."""
        computation, installer = self._computation, self._installer
        computed = computation.computed
        return bool(
            computed
            and self._links.settled
            and computation.up_to_date
            and not (computation.failure or computed.targets.faults)
            and installer.idle
            and installer.complete
        )

    @handles(Confirmed, Left)
    def _upset(self, _: Message) -> None:
        self._told = False

    @handles(RolloutEnded, ComputationEnded, Surveyed)
    def _review(self, _: Message) -> None:
        if self.converged and not self._told:
            self._told = True
            self.out.info("converged", f"every switch holds its rules ({len(self._switches.named):,} in all)")
