"""The controller's decisions, with no switch and no clock."""

import json
import sqlite3

import pytest

from control.rig import RING, network
from stackweave.control.intent.assignment import assign
from stackweave.control.intent.sqlite import SqliteStore
from stackweave.control.intent.store import StoreError
from stackweave.control.observe.damping import Penalty
from stackweave.control.observe.discovery import Discovery, State
from stackweave.control.observe.probes import Probe, seal, unseal
from stackweave.errors import InputError
from stackweave.network.addressing import Plug

CABLE = A, B = Plug("a", 1), Plug("b", 1)


@pytest.fixture
def discovery():
    found = Discovery()
    for switch in "ab":
        found.set_ports(switch, {1: True}, 0)
        found.listen(switch, 0)
    assert found.heard(A, B, 1, 1) and found.heard(B, A, 1, 1)
    return found


def test_a_probe_with_any_byte_changed_is_refused():
    frame = seal(Probe(7, 3, 1.5), b"key")
    assert (unseal(frame, b"key"), unseal(frame, b"other"), unseal(frame[:-1], b"key")) == (
        (7, 3, 1.5),
        None,
        None,
    )
    assert not any(
        unseal(frame[:at] + bytes([frame[at] ^ 1]) + frame[at + 1 :], b"key") for at in range(len(frame))
    )


def test_a_probe_that_is_played_again_moves_no_cable(discovery):
    discovery.set_ports("b", {1: True, 2: True}, 2)
    assert not discovery.heard(A, Plug("b", 2), 1, 2)
    assert discovery.cables() == [CABLE]


def test_probes_are_lost_only_once_the_receiver_has_answered(discovery):
    for now in range(2, 7):
        discovery.to_probe("a", True, now)
        discovery.answered("a", now, now)
    assert discovery.state(CABLE, False, 100) is State.UP
    discovery.answered("b", 100, 100)
    assert discovery.state(CABLE, False, 100) is State.SILENT
    assert discovery.state((B, A), True, 100) is State.UP


@pytest.mark.parametrize(("half_life", "gap", "damped"), [(5, 0.5, True), (5, 10, False), (0, 0.5, False)])
def test_only_quick_failures_are_damped_and_not_for_ever(half_life, gap, damped):
    penalty = Penalty(half_life)
    for number in range(100):
        penalty = penalty.after_failure(number * gap)
    assert (penalty.damps(99 * gap + 5), penalty.damps(99 * gap + 13)) == (damped, False)


def test_what_exists_keeps_its_numbers_when_the_file_is_reordered():
    old = assign(network())
    nodes, links = {"z": {}, **RING["nodes"]}, [{"from": "z", "to": "a"}, *RING["links"][::-1]]
    hosts = {"h0": {"at": "a"}, **RING["hosts"]}
    new = assign(network({"nodes": nodes, "links": links, "hosts": hosts}), old.pins()).wiring
    assert new.dpids.items() > old.wiring.dpids.items()
    assert set(new.cables) > set(old.wiring.cables)
    assert all(new.hosts[name] == host for name, host in old.wiring.hosts.items())


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("PRAGMA application_id = 0x53574442; PRAGMA user_version = 99", "newer release"),
        ("CREATE TABLE theirs (x)", "another program"),
        (None, "not a database"),
    ],
)
def test_a_state_that_is_not_ours_is_refused_and_left_as_it_is(tmp_path, script, words):
    file = tmp_path / "stackweave.db"
    sqlite3.connect(file).executescript(script) if script else file.write_text("notes " * 100)
    before = file.read_bytes()
    with pytest.raises(InputError, match=words):
        SqliteStore(tmp_path)
    assert file.read_bytes() == before


def test_two_controllers_cannot_share_a_state(tmp_path):
    first = SqliteStore(tmp_path)
    with pytest.raises(StoreError, match=f"{first.path} is in use"):
        SqliteStore(tmp_path)


@pytest.mark.parametrize(
    "mistake",
    [
        {"nodes": RING["nodes"] | {"b": {"dpid": 99}}},
        {"nodes": RING["nodes"] | {"b": {"dpid": 1}}},
        {"hosts": RING["hosts"] | {"h2": {"at": "c", "port": 40, "address": "10.9.9.9/24"}}},
        {"hosts": RING["hosts"] | {"h1": {"at": "d"}}},
        {"hosts": {"h2": {"at": "c"}}},
        {"hosts": {"other": {"at": "a"}, "h2": {"at": "c"}}},
        {"links": [{"from": "b", "to": "a", "ports": [8, 9]}, *RING["links"][2:]]},
    ],
)
def test_going_back_to_the_old_network_undoes_a_mistake(mistake):
    layout = first = assign(network())
    for document in (RING | mistake, RING | mistake, RING):
        assert (layout.wiring == first.wiring) == (layout is first)
        layout = assign(network(document), json.loads(json.dumps(layout.pins())))
    assert layout.wiring == first.wiring


def test_a_host_that_returns_does_not_take_back_what_another_now_has():
    without = assign(network(RING | {"hosts": {"new": {"at": "a"}}}), assign(network()).pins())
    both = assign(network(RING | {"hosts": {"h1": {"at": "a"}, "new": {"at": "a"}}}), without.pins()).wiring
    assert both.hosts["new"] == without.wiring.hosts["new"]
    assert both.hosts["h1"].address != both.hosts["new"].address
