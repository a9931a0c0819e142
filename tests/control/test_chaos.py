"""Random networks, options, edits, faults and delays, on the simulated loop."""

import random
from contextlib import suppress
from copy import deepcopy
from functools import partial

import pytest

from changes import MORE_SEEDS
from control.simulated import Simulation
from stackweave.control.compute.results import compute
from stackweave.control.compute.stages import Stages
from stackweave.control.intent.edits import DeletePolicy, PutPolicy, ReplaceNetwork
from stackweave.control.intent.policies import PolicyEntry
from stackweave.control.intent.store import Store
from stackweave.control.state import State
from stackweave.errors import StackweaveError
from stackweave.flows.checking.walker import Fate, Walker
from stackweave.flows.choices import Choices
from stackweave.flows.modes import MULTILAYER, compile_network
from stackweave.flows.packet import Packet
from stackweave.flows.verify import address_pairs
from stackweave.network.document import from_document

SEEDS = range(6 * MORE_SEEDS)
BOTH = ["forward ipv4", "forward ipv6"]
PROFILES = ["bofuss", "lagopus", "allied-telesis", "pica8", "noviflow", "single-table"]


def random_document(chance):
    size, tunnels, mixed = chance.randint(3, 7), chance.random() < 0.6, chance.random() < 0.4
    roles = [[*BOTH, "tunnel ipv4 in ipv6"]] * 2 + [["forward ipv6"]] if tunnels else [BOTH]
    nodes = {f"s{n}": {"functions": chance.choice(roles), "dpid": n + 1} for n in range(size)}
    for node in nodes.values():
        if mixed and chance.random() < 0.4:
            node["profile"] = chance.choice(PROFILES)
    ends = [(n, (n + 1) % size) for n in range(size)]
    ends += [chance.sample(range(size), 2) for _ in range(chance.randint(0, 3))]
    links = [
        {
            "from": f"s{a}",
            "to": f"s{b}",
            "cost": chance.choice([1, 1, 2, 5]),
            "ports": [10 + 2 * n, 11 + 2 * n],
        }
        for n, (a, b) in enumerate(ends)
    ]
    hosts = {}
    for n in range(chance.randint(2, 5)):
        at, four, six = chance.choice(list(nodes)), f"10.0.{n}.2/24", f"fd00:{n + 1}::2/64"
        address = chance.choice([[four], [four, six], [six]]) if BOTH[0] in nodes[at]["functions"] else [six]
        host = {
            "at": at,
            "address": address,
            "port": chance.choice([1, n + 1]),
            "mac": f"02:00:00:00:01:0{n}",
        }
        hosts[f"h{n}"] = host | ({"vlan": 100 + n} if chance.random() < 0.15 else {})
    return {"protocols": ["ipv4", "ipv6"], "nodes": nodes, "links": links, "hosts": hosts, "max_stack": 3}


def random_case(chance):
    """A network's document, and options that its switches' profiles allow."""
    while True:
        mode = chance.choice([MULTILAYER] * 4 + ["dcr", "hdlbr", "budget", "auto"])
        wire = chance.choice(["labels", "labels", "mac"]) if mode == MULTILAYER else "labels"
        choices = Choices(mode, wire=wire, ecmp=chance.random() < 0.3, check_sources=chance.random() < 0.25)
        with suppress(StackweaveError):
            compile_network(from_document(document := random_document(chance)), choices)
            return document, choices


def delivered(program, tables=None):
    """The pairs of addresses whose packets arrive."""
    walker, pairs = Walker(program, tables), set()
    for sender, receiver in address_pairs(program.wiring):
        walk = walker.walk(sender.plug, Packet.between(sender, receiver).ordinary())
        if walk.fate is Fate.DELIVERED and walk.detail == receiver.host.name:
            pairs.add((sender.address, receiver.address))
    return pairs


class Chaos(Simulation):
    """Its jobs take random times. `history` has each state of the switches' tables that it has confirmed."""

    def __init__(self, seed):
        self.chance, self.store = (chance := random.Random(seed)), Store()
        self.original, self.choices = random_case(chance)
        self.document, self.history = self.original, [{}]
        self._delays = partial(chance.choice, [0, 0, 0.001, 0.03, 0.3, 1.5] if seed % 2 else [0])
        super().__init__(from_document(self.document), self.choices, self.store, job_seconds=self._delays)
        self.connect().converge()

    def restart(self):
        intent, names = self.state.current.intent, [name for name, cord in self.cords.items() if cord.open]
        for cord in self.cords.values():
            cord.open = False
        super().__init__(intent.declared, self.choices, self.store, self.network, job_seconds=self._delays)
        self.state = State(intent, self.stages, self.store, 0)
        for name in self.chance.sample(names, len(names)):
            self.connect(name).run(self._delays())

    def change(self):
        """Make a random edit, which may be refused."""
        chance, new = self.chance, deepcopy(self.document)
        nodes, kind = (
            list(new["nodes"]),
            chance.choice(["costs", "drain", "host", "srgb", "policy", "policy"]),
        )
        if kind == "costs":
            for link in new["links"]:
                link["cost"] = chance.randint(1, 4)
        elif kind == "drain":
            part = chance.choice([*new["nodes"].values(), *new["links"]])
            part["drained"] = not part.get("drained")
        elif kind == "host":
            name, host = chance.choice(list(self.original["hosts"].items()))
            if not new["hosts"].pop(name, None):
                new["hosts"][name] = host
        elif kind == "srgb" and not new.pop("srgb", None):
            new["srgb"] = [chance.choice([16000, 17000]), 23999]
        edit = self._policy_edit(nodes) if kind == "policy" else ReplaceNetwork(from_document(new))
        with suppress(StackweaveError):
            self.edit(edit)
            self.document = new

    def fail(self):
        chance, network = self.chance, self.network
        kind = chance.choice(
            ["cut", "mend", "silence", "leave", "return", "reboot", "stall", "edit", "restart"]
        )
        switch, link = (
            chance.choice(list(network.switches.values())),
            chance.randrange(len(network.wiring.cables)),
        )
        if kind in ("cut", "mend"):
            network.set_link(link, kind == "mend")
        if kind == "silence":
            for plug in network.wiring.cables[link]:
                network.peers.pop(plug, None)
        if kind in ("leave", "reboot") and switch.name in self.cords:
            self.disconnect(switch.name)
        if kind == "reboot":
            for table in (switch.rules, switch.groups, switch._probe_rules):
                table.clear()
        if kind in ("return", "reboot") and switch.name not in self.cords:
            self.connect(switch.name)
        if kind == "stall" and switch.name in self.cords:
            self.cords[switch.name].stalled ^= True
        if kind == "edit":
            self.change()
        if kind == "restart":
            self.restart()

    def _policy_edit(self, nodes):
        chance, policies = self.chance, list(self.state.current.intent.policies)
        if policies and chance.random() < 0.3:
            return DeletePolicy(chance.choice(policies))
        source, destination = chance.sample(list(self.original["hosts"]), 2)
        first, second = chance.sample(nodes, 2)
        wishes = [{"via": [first]}, {"avoid": [first]}, {"segment_list": [first, second]}, {"metric": "hops"}]
        name = f"{source}-{destination}"
        return PutPolicy(
            PolicyEntry(name=name, source=source, destination=destination, **chance.choice(wishes))
        )

    def _turn(self, end):
        busy, last = super()._turn(end), self.history[-1]
        if any(own is not last.get(name) for name, own in self.state.switches.held().items()):
            self.history.append(last | self.state.switches.held())
        return busy


@pytest.mark.parametrize("seed", SEEDS)
def test_edits_and_restarts_never_interrupt_a_pair_that_has_a_path_before_and_after(seed):
    sim = Chaos(seed)
    for _ in range(5):
        before, restarts = delivered(sim.snapshot.program), sim.chance.random() < 0.3
        del sim.history[:-1]
        (sim.restart if restarts else sim.change)()
        snapshot = sim.converge(120).snapshot
        after = delivered(snapshot.program)
        assert delivered(snapshot.program, sim.history[-1]) == after
        assert all(before & after <= delivered(snapshot.program, tables) for tables in sim.history)
        assert not (restarts and sim.choices.mode == MULTILAYER and snapshot.totals.get("rules_sent"))
        sim.run(5)  # For the store's writes.


@pytest.mark.parametrize("seed", SEEDS)
def test_faults_are_reported_and_leave_no_trace_once_mended(seed):
    sim = Chaos(seed)
    network, peers = sim.network, dict(sim.network.peers)
    for _ in range(10):
        sim.fail()
        sim.run(sim.chance.choice([0, 0.001, 0.02, 0.1, 0.3, 1, 5]))
        assert not sim.bugs
    sim.run(8)
    served = {name for name, cord in sim.cords.items() if cord.open and not cord.stalled}
    cabled = network.peers == peers and all(all(each.ports.values()) for each in network.switches.values())
    assert not sim.snapshot.healthy or (cabled and served == network.switches.keys())

    network.peers.update(peers)
    for link in range(len(network.wiring.cables)):
        network.set_link(link, True)
    for name in network.switches:
        if not (name in sim.cords and sim.cords[name].open):
            sim.connect(name)
        sim.cords[name].stalled = False
    sim.run(25)
    snapshot = sim.converge(120).snapshot
    assert {live.state for live in snapshot.cabling} == {"up"}
    assert {problem.kind for problem in snapshot.problems} <= {
        "policy-invalid",
        "policy-no-path",
        "host-silent",
    }
    assert delivered(snapshot.program, sim.history[-1]) == delivered(snapshot.program)
    if sim.choices.mode == MULTILAYER:
        assert (
            compute(Stages(sim.choices), sim.state.computation.computed.basis).targets.tables
            == snapshot.targets.tables
        )
