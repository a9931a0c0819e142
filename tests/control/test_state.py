"""What `--state` carries from one start to the next, and to the commands that read it."""

import json
from contextlib import contextmanager

import pytest

from control.rig import RING, network, ring, write
from stackweave import load
from stackweave.control.controller import Controller
from stackweave.control.intent.edits import ReplaceNetwork
from stackweave.control.intent.resume import resume
from stackweave.control.intent.sqlite import SqliteStore
from stackweave.flows.choices import Choices

GROWN = RING | {"nodes": {"z": {}, **RING["nodes"]}, "hosts": {"h0": {"at": "a"}, **RING["hosts"]}}


@pytest.fixture
def started(tmp_path):
    @contextmanager
    def start(document, rewire=False):
        store = SqliteStore(tmp_path / "state")
        resumption = resume(network(document), store, rewire)
        controller = Controller(resumption.intent, Choices(), store)
        controller.start()
        controller.wait_for_rules()
        resumption.commit(store)
        yield controller
        controller.stop()
        store.close()

    return start


def test_a_lab_neither_uses_nor_overwrites_the_stored_network(started):
    with started(RING) as controller:
        controller.edit(ReplaceNetwork(network(ring(ab=50))))
    with started(RING, rewire=True) as lab:
        assert lab.snapshot.intent.assignment.network == network()
        lab.edit(ReplaceNetwork(network(ring(ab=7))))
    with started(RING) as controller:
        assert controller.snapshot.intent.assignment.network == network(ring(ab=50))


def test_a_start_with_another_file_saves_the_network_that_came_over_rest(started, tmp_path):
    with started(RING) as controller:
        controller.edit(ReplaceNetwork(network(ring(ab=50))))
    with started(GROWN) as controller:
        assert controller.snapshot.intent.assignment.network == network(GROWN)
    assert load(tmp_path / "state" / "stackweave.superseded.json") == network(ring(ab=50))


def test_check_and_setup_read_the_numbers_of_a_running_controller(started, tmp_path, cli):
    net, state = write(tmp_path, GROWN), f"--state={tmp_path / 'state'}"
    assert cli("check", net, state).status == 2 and not (tmp_path / "state").exists()
    with started(RING) as controller:
        controller.edit(ReplaceNetwork(network(GROWN), from_file=True))
        kept, alone = (json.loads(cli("check", net, "--wiring", "--json", *o).out) for o in ([state], []))
        assert kept["wiring"] == controller.snapshot.intent.assignment.wiring.to_json() != alone["wiring"]
        assert int(json.loads(cli("setup", net, "z", "--json", state).out)["dpid"], 16) == 6
