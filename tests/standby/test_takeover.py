"""Faults under traffic and writes. STACKWEAVE_SEEDS=20 runs twenty schedules in place of one."""

import os
import random
import signal
import threading
import time
from contextlib import contextmanager
from itertools import count

import pytest

from control.rig import RING, network, no_loss, ring, set_port, settle, takes, write
from stackweave.lab.dummy import dummy_network
from stackweave.lab.processes import wait_for
from standby.rig import arp_replies, attempt, group_of, problems

pytestmark = [pytest.mark.ovs, pytest.mark.etcd, pytest.mark.ryu]


@pytest.fixture(scope="module")
def rig(etcd, tmp_path_factory):
    """Two controllers, one on each framework."""
    net = write(tmp_path_factory.mktemp("net"), RING)
    with group_of(net, etcd, [], ["--framework=ryu"]) as group, dummy_network(network()) as dummy:
        group.connect(dummy)
        yield group, dummy


@contextmanager
def writing(group, chance):
    """Create and delete policies through any controller. Afterwards all show each acknowledged write."""
    stop, present, absent = threading.Event(), [], []

    def run():
        for port in count(chance.randrange(1000, 60000)):
            if stop.wait(chance.uniform(0.05, 0.2)):
                return
            controller = chance.choice(list(group.live.values()))
            if len(present) > 3:
                name = present.pop(0)
                if attempt(controller, "DELETE", f"policies/{name}")[0] == 200:
                    absent.append(name)
            else:
                policy = {"source": "h1", "destination": "h2", "protocol": "udp", "port": port, "via": ["e"]}
                if attempt(controller, "PUT", f"policies/p{port}", policy)[0] == 200:
                    present.append(f"p{port}")

    def kept():
        names = [{policy["name"] for policy in each.get("policies")} for each in group.live.values()]
        return names[0] == names[1] and names[0].issuperset(present) and names[0].isdisjoint(absent)

    thread = threading.Thread(target=run)
    thread.start()
    try:
        wait_for(lambda: present, "a first write")
        yield
        written = len(present) + 2 * len(absent)
        wait_for(lambda: len(present) + 2 * len(absent) > written, "a write after the faults")
    finally:
        stop.set()
        thread.join()
    wait_for(kept, f"{present} and none of {absent}", 10)


def first_cost(controller):
    return controller.get("network")["links"][0].get("cost", 1)


def kill(group, number):
    group.live[number].process.kill()
    group.active([1 - number])
    group.start(number)


def pause(group, number):
    group.live[number].process.send_signal(signal.SIGSTOP)
    try:
        group.active([1 - number])
    finally:
        group.live[number].process.send_signal(signal.SIGCONT)


def cut(group, number):
    group.cut(number)
    group.active([1 - number])
    assert group.active() == 1 - number  # Only the switches can have told it.
    wait_for(lambda: "etcd-unreachable" in problems(group.live[number]), "the problem")
    group.cut(number, False)


def kill_in_rollout(group, number):
    """The path of the traffic moves, and the controller dies as its first rules go out."""
    dying, tap, one_at_a_time = group.live[number], group.taps[number], threading.Lock()
    cost = 1 if first_cost(dying) > 1 else 50

    def die_once_in_force():
        with one_at_a_time:
            if dying.process.poll() is None and first_cost(dying) == cost:
                dying.process.kill()
                dying.process.wait()

    tap.on_rule = die_once_in_force
    assert attempt(dying, "PUT", "network", ring(ab=cost))[0] is None
    heir = group.live[group.active([1 - number])]
    assert first_cost(heir) == cost
    tap.on_rule = lambda: None
    group.start(number)


@pytest.mark.parametrize("seed", range(int(os.environ.get("STACKWEAVE_SEEDS", "1"))))
def test_faults_lose_no_packet_and_no_write_and_never_let_two_write(rig, seed):
    (group, dummy), chance = rig, random.Random(seed)
    faults = chance.sample([kill, pause, cut, kill_in_rollout], 4)
    group.settle()
    with no_loss(dummy), writing(group, random.Random(seed)):
        for fault in faults:
            for controller in group.live.values():
                controller.wait_until_listening()
                wait_for(lambda c=controller: c.get("status")["connected"] == 5, "the switches")
            time.sleep(chance.uniform(0, 0.3))
            fault(group, group.active())
        for controller in group.live.values():
            controller.wait_until_listening()
    active = group.live[group.settle()]
    takes(dummy, "acde" if first_cost(active) > 1 else "abc")
    for policy in active.get("policies"):
        takes(dummy, "acde", policy["port"])
    assert arp_replies(dummy) == 1
    group.assert_one_writer()
    assert len({write.generation for writes in group.writes.values() for write in writes if write.taken}) >= 5


def test_without_etcd_links_are_still_repaired_and_hosts_answered(rig, etcd):
    group, dummy = rig
    number = group.settle()
    active, standby = group.live[number], group.live[1 - number]
    standby.send("PUT", "network", RING)
    assert standby.get("network") == active.get("network")

    etcd.kill(0)
    wait_for(lambda: attempt(standby, "PUT", "network", ring(de=2))[0] == 200, "a write with one member down")
    number = group.settle()
    active, standby = group.live[number], group.live[1 - number]
    etcd.kill(1, 2)
    try:
        for controller in (active, standby):
            wait_for(lambda c=controller: "etcd-unreachable" in problems(c), "the problem")
            status, refusal = attempt(controller, "PUT", "network", ring(ab=9))
            assert status == 503 and "nothing was changed: cannot reach etcd" in refusal["detail"]
        set_port(dummy, "a-eth2", "down")
        settle(active, "down", "up", "up", "up", "up")
        assert "e" in [hop["to"] for hop in active.get("paths", source="h1", destination="h2")["hops"]]
        takes(dummy, "acde")
        assert arp_replies(dummy) == 1 and group.active() == number
    finally:
        etcd.start(0, 1, 2)
    wait_for(lambda: not any("etcd-unreachable" in problems(c) for c in (active, standby)), "etcd")
    set_port(dummy, "a-eth2", "up")
    settle(standby, *["up"] * 5)
    group.assert_one_writer()


def test_a_standby_answers_hosts_when_etcd_and_the_active_controller_are_both_gone(rig):
    group, dummy = rig
    number = group.settle()
    active, standby, sent = group.live[number], group.live[1 - number], group.rules_sent()
    start = {dpid: len(writes) for dpid, writes in group.writes.items()}
    group.cut(1 - number)
    active.process.send_signal(signal.SIGSTOP)
    try:
        wait_for(lambda: "ARP is answered" in problems(standby).get("etcd-unreachable", ""), "the problem")
        wait_for(lambda: arp_replies(dummy, seconds=1), "an answer from the standby", 15)
        assert standby.get("status")["role"] == "standby"
    finally:
        active.process.send_signal(signal.SIGCONT)
        group.cut(1 - number, False)
    group.settle()
    assert group.rules_sent() == sent
    for dpid, writes in group.writes.items():
        del writes[start[dpid] :]  # The standby sent its packets as an equal.


def test_a_clean_stop_hands_over_with_no_rule_sent_and_no_write_refused(rig):
    group, dummy = rig
    number = group.settle()
    leaving, heir = group.live[number], group.live[1 - number]
    # A link that only probes show to be broken, which a standby cannot see for itself.
    dummy.ovs.ofctl("add-flow", "b", "priority=65535,in_port=1,dl_type=0x88cc,actions=drop")
    settle(heir, "silent", "up", "up", "up", "up")
    settle(leaving, "silent", "up", "up", "up", "up")
    sent, same = group.rules_sent(), heir.get("network")
    with no_loss(dummy):
        leaving.process.terminate()
        while heir.get("status")["role"] == "standby":
            heir.send("PUT", "network", same)
        assert leaving.process.wait(10) == 0
        settle(heir, "silent", "up", "up", "up", "up")
    assert group.rules_sent() == sent and arp_replies(dummy) == 1
    group.assert_one_writer()
