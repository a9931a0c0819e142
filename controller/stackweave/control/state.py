"""The table of concerns. A new one takes a line here, and a field in `snapshot.py` if the API shows it."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from stackweave.control.compute.computation import Computation
from stackweave.control.compute.retries import Retries
from stackweave.control.compute.stages import Stages
from stackweave.control.compute.stored_anchors import StoredAnchors
from stackweave.control.concern import Concern, Outbox
from stackweave.control.edge.gateway import Gateway
from stackweave.control.edge.learning import Learning
from stackweave.control.edge.leases import Leases
from stackweave.control.edge.mtus import Mtus
from stackweave.control.edge.search import Search
from stackweave.control.edge.stations import Stations
from stackweave.control.health.drops import Drops
from stackweave.control.health.links import LinkHealth
from stackweave.control.health.other_programs import OtherPrograms
from stackweave.control.health.register import Health
from stackweave.control.health.separation import Separation
from stackweave.control.health.switches import SwitchHealth
from stackweave.control.install.convergence import Convergence
from stackweave.control.install.declarations import Declarations
from stackweave.control.install.rollout import Installer
from stackweave.control.intent.current import CurrentIntent, Intent
from stackweave.control.intent.editor import Editor
from stackweave.control.intent.memory import Memory
from stackweave.control.intent.store import Store
from stackweave.control.messages import Message
from stackweave.control.observe.audits import Audits
from stackweave.control.observe.damping import HALF_LIFE
from stackweave.control.observe.heartbeats import Heartbeats
from stackweave.control.observe.hosts import Hosts
from stackweave.control.observe.links import Links
from stackweave.control.observe.mastership import Mastership
from stackweave.control.observe.missing_ports import MissingPorts
from stackweave.control.observe.shared_traits import SharedTraits
from stackweave.control.observe.startup import Startup
from stackweave.control.observe.switches import Switches
from stackweave.control.observe.traffic import PortCounters
from stackweave.control.role import Role
from stackweave.control.tracing.catcher import Catcher


class State:
    """All that the loop owns. A message reaches its handlers in the order in which the concerns are listed."""

    def __init__(self, intent: Intent, stages: Stages, store: Store, half_life: float = HALF_LIFE) -> None:
        self.out = out = Outbox()
        self.role = role = Role(out, store.shared)
        self.memory = Memory(out, store, role)
        self.current = current = CurrentIntent(out, role, intent, store)
        self.switches = switches = Switches(out, current)
        self.mastership = Mastership(out, role, switches)
        self.heartbeats = Heartbeats(out, current, switches)
        self.audits = Audits(out, switches)
        self.stations = stations = Stations(out, role, current, switches, stages.choices.hosts_per_port)
        self.hosts = hosts = Hosts(out, self.memory, current, switches, self.heartbeats, stations)
        self.startup = Startup(out, role, switches)
        self.shared_traits = SharedTraits(out, role, self.memory, switches, self.startup)
        self.counters = PortCounters(out, switches)
        self.links = Links(
            out,
            role,
            self.memory,
            current,
            switches,
            self.heartbeats,
            self.hosts,
            self.startup,
            self.counters,
            half_life,
        )
        self.mtus = Mtus(out, self.memory, current, switches, self.links, stages.choices)
        self.anchors = StoredAnchors(out, role, self.memory)
        self.computation = Computation(
            out, stages, current, switches, hosts, self.startup, self.links, self.mtus, self.anchors
        )
        self.retries = Retries(out, switches, self.audits, self.computation)
        self.missing_ports = MissingPorts(out, switches)
        self.declarations = Declarations(out, switches)
        self.installer = Installer(out, role, switches, self.startup, self.computation)
        self.convergence = Convergence(out, switches, self.links, self.computation, self.installer)
        self.editor = Editor(out, store, current, self.links, self.computation, self.installer)
        edge = current, switches, stations, hosts
        self.learning = Learning(out, role, *edge, self.startup, self.links, self.computation)
        self.search = Search(out, *edge, self.learning)
        self.leases = Leases(out, current, stations, hosts)
        self.gateway = Gateway(
            out,
            *edge,
            self.startup,
            self.links,
            self.mtus,
            self.computation,
            self.installer,
            self.learning,
            self.search,
        )
        self.switch_health = SwitchHealth(
            out, current, switches, self.startup, self.computation, self.installer
        )
        self.link_health = LinkHealth(out, current, self.startup, self.links)
        self.separation = Separation(out, self.computation)
        self.other_programs = OtherPrograms(out, switches, self.audits)
        self.drops = Drops(out, switches, self.counters, self.computation)
        self.catcher = Catcher(out, switches)
        self.health = Health(out)

        self.handlers: dict[type[Message], list[Callable[[Any], None]]] = defaultdict(list)
        for concern in (each for each in vars(self).values() if isinstance(each, Concern)):
            for name, method in vars(type(concern)).items():
                for kind in getattr(method, "handles", ()):
                    self.handlers[kind].append(getattr(concern, name))
