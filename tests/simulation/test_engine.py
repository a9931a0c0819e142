import pytest

from stackweave.simulation.engine import Cut, Repair, run
from stackweave.simulation.process import Parameters, Process


class Talker(Process):
    """Node 0 sends `count` numbers to node `to`."""

    count, to = 50, 1

    def start(self):
        self.heard, self.lost = [], []
        for number in range(self.count if self.me == 0 else 0):
            self.send(self.to, number, entries=3)

    def receive(self, sender, message):
        self.heard.append(message)

    def links_down(self, neighbours):
        self.lost += neighbours

    def settle(self):
        pass

    def memory(self):
        return len(self.heard)


def line(kind=Talker):
    return [kind(me, links, Parameters()) for me, links in enumerate([{1: 1}, {0: 1, 2: 1}, {1: 1}])]


def test_a_synchronous_message_takes_one_tick_and_is_counted_once():
    tally = run(line(), max_messages=50)
    assert (tally.converged, tally.messages, tally.entries, tally.time) == (True, 50, 150, 1)
    assert (tally.memory, tally.load, tally.repair) == ([0, 50, 0], [50, 50, 0], None)


def test_links_are_fifo_under_random_delays():
    nodes = line()
    tally = run(nodes, max_delay=1000, max_messages=50)
    assert nodes[1].heard == list(range(50))
    assert 500 < tally.time <= 1000


def test_delays_cover_their_range_and_follow_the_seed():
    once = type("Once", (Talker,), {"count": 1})
    times = [[run(line(once), max_delay=4, seed=s, max_messages=1).time for s in range(40)] for _ in range(2)]
    assert times[0] == times[1]
    assert set(times[0]) == {1, 2, 3, 4}


@pytest.mark.parametrize(("time", "heard"), [(0, 0), (1, 0), (2, 50), (10**12, 50), (None, 50)])
def test_a_failed_link_loses_what_it_carries_and_tells_both_ends(time, heard):
    nodes = line()
    run(nodes, [Cut((0, 1), time)], max_messages=50)
    assert len(nodes[1].heard) == heard
    assert [node.lost for node in nodes] == [[1], [0], []]
    assert [node.links for node in nodes] == [{}, {2: 1}, {1: 1}]


def test_a_link_that_returns_has_still_lost_what_it_carried():
    class Again(Talker):
        def links_up(self, neighbours):
            self.post(neighbours, "back")

    nodes = line(Again)
    run(nodes, [Cut((0, 1), 0, downtime=1)], max_delay=1000, max_messages=52)
    assert [node.heard for node in nodes] == [["back"], ["back"], []]
    assert [node.links for node in nodes] == [node.links for node in line()]


def test_a_failure_spares_other_links():
    nodes = line()
    assert run(nodes, [Cut((1, 2), 1)], max_messages=50).repair == Repair(0, 0)
    assert len(nodes[1].heard) == 50


def test_a_node_reaches_only_its_neighbours():
    with pytest.raises(RuntimeError, match="no link to node 2"):
        run(line(type("Far", (Talker,), {"to": 2})), max_messages=50)


def test_a_run_that_sends_too_much_has_not_converged():
    assert not run(line(), max_messages=49).converged
