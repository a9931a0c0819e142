"""Real packets through Open vSwitch take the computed routes."""

import os
import sys
from pathlib import Path

import networkx as nx
import pytest

from compact.cases import islands, joined_pairs, plain, with_hosts, with_hosts_on_islands
from helpers import ROOT
from stackweave import Function, Host, Link, Network, Node
from stackweave.compact.options import SCHEMES
from stackweave.flows.choices import Choices
from stackweave.flows.modes import compile_network
from stackweave.flows.rules import LLDP
from stackweave.lab import processes
from stackweave.lab.controller import ANY_PORT, RunningController
from stackweave.lab.dummy import dummy_network
from testbed import assert_carries_its_paths, controlled, save

pytestmark = pytest.mark.ovs

_GRAPH = nx.connected_watts_strogatz_graph(18, 4, 0.2, seed=2)
NETWORK = with_hosts(plain(_GRAPH, ("ipv4", "ipv6")), 10, 2, ("ipv4", "ipv6"))
SMALL = {"colours": 2, "landmarks": 2}
"""So few that most routes leave the balls."""


def turns_back(path):
    return any(a == c for a, c in zip(path.nodes, path.nodes[2:], strict=False))


@pytest.fixture(scope="module")
def dummy():
    with dummy_network(NETWORK) as switches:
        yield switches


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_on_the_dummy_datapath(dummy, scheme):
    program = compile_network(NETWORK, Choices(scheme, **SMALL))
    dummy.install(program)
    # Routes cached from the last scheme go, and so do its frames.
    dummy.ovs.call("ovs-appctl", "revalidator/purge")
    paths = assert_carries_its_paths(dummy, program)
    assert len(paths) == len(joined_pairs(NETWORK))
    if scheme not in ("shortest", "budget"):
        assert {"ball", "manager", "landmark tree"} <= {why.reason for path in paths for why in path.why}
        assert any(map(turns_back, paths))


def test_tunnels_and_pinned_paths_on_the_dummy_datapath():
    network = with_hosts_on_islands(islands(5, 4, 2), 6, seed=3)
    # A switch that can only tunnel is no relay, so its host needs pinned paths.
    stub = Node("stub", Function.parse("tunnel ipv4 in ipv6"))
    parts = (
        (*network.nodes, stub),
        (*network.links, Link("stub", "c0")),
        (*network.hosts, Host("far", "stub")),
    )
    network = Network(*parts)
    with dummy_network(network) as dummy:
        dummy.install(program := compile_network(network, Choices("dcr", **SMALL)))
        paths = assert_carries_its_paths(dummy, program)
    assert len(paths) == 7 * 6
    assert {"tunnel", "pinned", "manager"} <= {why.reason for path in paths for why in path.why}


def test_the_controller_installs_a_mode_and_sees_no_data_packet(tmp_path):
    choices = Choices("dcr", **SMALL)
    program = compile_network(NETWORK, choices)
    with controlled(save(NETWORK, tmp_path), *choices.arguments()) as (dummy, controller):
        crossed = sum(len(path.hops) - 1 for path in assert_carries_its_paths(dummy, program))

        def installed():
            listings = [controller.get(f"switches/{name}/flows") for name in program.rules]
            assert all(listing["in_sync"] for listing in listings)
            return [rule for listing in listings for rule in listing["installed"]]

        processes.wait_for(
            lambda: sum(r["packets"] for r in installed() if r["table"] == 1) == crossed, "counters"
        )
        punted = [r for r in installed() if "CONTROLLER" in r["rule"] and f"{LLDP:#x}" not in r["rule"]]
        assert {rule["packets"] for rule in punted} == {0}


@pytest.mark.ryu
def test_the_app_file_installs_dcr(tmp_path):
    listen, api = ANY_PORT.claim(), ANY_PORT.claim()
    manager = processes.start(
        [
            Path(sys.executable).with_name("stackweave-ryu-manager"),
            f"--ofp-tcp-listen-port={listen.port}",
            ROOT / "apps/compact.py",
        ],
        env=os.environ | {"STACKWEAVE_NETWORK": save(NETWORK, tmp_path), "STACKWEAVE_API_LISTEN": str(api)},
    )
    try:
        controller = RunningController(manager, listen, api)
        with dummy_network(NETWORK) as dummy:
            controller.wait_until_listening()
            dummy.connect(listen)
            controller.wait_until_converged(60)
            assert assert_carries_its_paths(dummy, compile_network(NETWORK, Choices("dcr")))
    finally:
        processes.stop(manager)
