"""The loop in a group, on switches in memory. Each switch has one connection, and keeps its role."""

import struct

from control.simulated import Simulation
from stackweave.control.intent.store import Store
from stackweave.lab.emulated import EXPERIMENTER, FLOW_MOD, GROUP_MOD, PACKET_OUT

ROLE, EQUAL, MASTER, SLAVE = 24, 1, 2, 3
STALE, IS_SLAVE = (11, 0), (1, 10)


def with_roles(switch, refuses=lambda message: None):
    answer, commit, switch.generation, switch.refused = switch._answer, switch._commit, -1, 0

    def with_role(message):
        if message[1] == ROLE:
            role, generation = struct.unpack_from("!I4xq", message, 8)
            if role in (MASTER, SLAVE) and generation < switch.generation:
                return switch._refuse(message, STALE)
            switch.role = role or switch.role
            switch.generation = generation if role in (MASTER, SLAVE) else switch.generation
            return switch._send(
                ROLE + 1, int.from_bytes(message[4:8]), struct.pack("!I4xq", switch.role, switch.generation)
            )
        if switch.role == SLAVE and message[1] in (PACKET_OUT, FLOW_MOD, GROUP_MOD, EXPERIMENTER):
            return switch._refuse(message, IS_SLAVE)
        return answer(message)

    def choosy(messages):
        for message in messages:
            if error := refuses(message):
                switch.refused += 1
                return switch._refuse(message, error)
        return commit(messages)

    switch._answer, switch._commit = with_role, choosy


def member(network, store=None, switches=None, choices=None):
    """A controller of a group. `switches` may be those of an earlier member."""
    store = store or Store()
    store.shared = True
    sim = Simulation(network, choices, store, switches)
    for switch in sim.network.switches.values():
        switch.role = EQUAL
        if not hasattr(switch, "generation"):
            with_roles(switch)
    return sim
