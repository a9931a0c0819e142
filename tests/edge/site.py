"""A simulated controller whose switches and hosts are cabled as one network says, whatever its own file says."""

from os_ken.lib.packet import packet

from control.simulated import Simulation
from stackweave.control.intent.learnt import NO_NETWORK
from stackweave.control.intent.resume import resume
from stackweave.control.intent.store import Store
from stackweave.control.state import State
from stackweave.flows.choices import Choices
from stackweave.flows.deliveries import delivered_hosts
from stackweave.lab.emulated import EmulatedNetwork
from stackweave.lab.emulated_hosts import EmulatedHosts
from stackweave.network.addressing import Plug, assign_wiring
from stackweave.network.document import from_document

GATEWAY = "02:53:57:00:00:01"


def ring(size=3, hosts=None, **link):
    """Switch sN has its links on ports 2 and 3, and by default the host hN, as Mininet numbers it, on port 1."""
    numbers = range(1, size + 1)
    usual = {f"h{n}": {"at": f"s{n}", "port": 1, "address": f"10.0.0.{n}/8"} for n in numbers}
    return from_document(
        {
            "protocols": ["ipv4", "ipv6"],
            "nodes": [f"s{n}" for n in numbers],
            "links": [{"from": f"s{n}", "to": f"s{n % size + 1}", "ports": [2, 3], **link} for n in numbers],
            "hosts": usual if hosts is None else hosts,
        }
    )


class Site(Simulation):
    """With no `file`, everything is learnt. With the site `before`, this is a restart of its controller."""

    def __init__(self, truth, file=None, store=None, before=None, **choices):
        wiring, self.store = assign_wiring(truth), store or Store()
        choices = Choices(**{"learn": file is None, **choices})
        super().__init__(truth, choices, self.store, before.network if before else EmulatedNetwork(wiring))
        resumption = resume(file or NO_NETWORK, self.store, learn=choices.learn)
        resumption.commit(self.store)
        self.state = State(resumption.intent, self.stages, self.store, 0)
        self.room = before.room if before else EmulatedHosts(self.network)
        self.hosts = before.hosts if before else {}
        for number, (name, host) in enumerate({} if before else wiring.hosts.items(), 1):
            self.hosts[name] = self.room.add(host.plug, str(host.address.ip), f"52:54:00:00:00:{number:02x}")
        self.connect().converge()

    def plug_in(self, switch, port, address, mac):
        if not self.network.switches[switch].ports.get(port):
            self.network.switches[switch].set_port(port, True)
        return self.room.add(Plug(switch, port), address, mac)

    def speak(self):
        for host in self.hosts.values():
            host.ask()
        return self.settle()

    def settle(self, seconds=3):
        self.run(seconds)
        return self.converge()

    @property
    def delivered(self):
        """By the rules that the switches have confirmed: each address's switch, port and MAC address."""
        return {
            str(address): (name, port, mac)
            for name, switch in self.state.switches.named.items()
            for address, port, _, mac in delivered_hosts(switch.held)
        }

    @property
    def problems(self):
        return {(problem.kind, problem.place) for problem in self.snapshot.problems}

    @property
    def rules_sent(self):
        return self.snapshot.totals.get("rules_sent", 0)


def where(*hosts):
    return {host.address: (host.plug.switch, host.plug.port, host.mac) for host in hosts}


def frame(*layers):
    """Built with os-ken's packet library, not with the code under test."""
    built = packet.Packet(protocols=list(layers))
    built.serialize()
    return bytes(built.data)


def received(host, kind):
    """The packets with a layer of this kind that have reached a host since the last call."""
    frames, host.frames[:] = list(host.frames), []
    return [parsed for parsed in map(packet.Packet, frames) if parsed.get_protocol(kind)]
