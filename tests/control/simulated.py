"""The real loop and the real OpenFlow encoding against switches in memory, with no thread, socket or sleep."""

from bisect import insort
from collections import deque
from concurrent.futures import Future
from functools import partial
from operator import itemgetter

from stackweave.control.channel import Port
from stackweave.control.compute.stages import Stages
from stackweave.control.controller import attempt
from stackweave.control.effects import Answer, Bug, Close, Log, Send, Timer, Work
from stackweave.control.intent.assignment import assign
from stackweave.control.intent.current import Intent
from stackweave.control.intent.editor import EditRequested
from stackweave.control.intent.store import Store
from stackweave.control.loop import Timers, step
from stackweave.control.messages import Started
from stackweave.control.snapshot import take_snapshot
from stackweave.control.state import State
from stackweave.flows.choices import Choices
from stackweave.lab.emulated import EmulatedNetwork
from stackweave.openflow.connection import Connection
from stackweave.openflow.encoding import HEADER


class Cord:
    """One switch's connection. While it is `stalled`, the switch reads nothing."""

    def __init__(self, switch, post):
        self.switch, self.stalled, self.unread, self.open = switch, False, [], True
        self.connection = Connection(switch.dpid, f"{switch.name}:1", self, post, 1)
        self.connection.open({number: Port(f"eth{number}", up) for number, up in switch.ports.items()})
        switch.connect(self._from_switch)

    def write(self, data):
        self.unread.append(data)

    def hang_up(self):
        self.open = False

    def deliver(self):
        while self.unread and self.open and not self.stalled:
            self.switch.receive(self.unread.pop(0))

    def _from_switch(self, message):
        if self.open:
            _, kind, _, xid = HEADER.unpack_from(message)
            self.connection.receive(kind, xid, bytes(message[HEADER.size :]))


class Simulation:
    """`switches` may be those of an earlier simulation.

    Each job takes `job_seconds()`, and none ends while `working` is false.
    """

    def __init__(self, network, choices=None, store=None, switches=None, half_life=0, job_seconds=lambda: 0):
        assignment = assign(network)
        self.stages = Stages(choices or Choices())
        self.state = State(Intent(assignment, {}), self.stages, store or Store(), half_life)
        self.network = switches or EmulatedNetwork(assignment.wiring)
        self.now, self.working, self.job_seconds = 1000.0, True, job_seconds
        self.cords, self.log, self.bugs = {}, [], []
        self._jobs = []
        """Each job with the time at which it ends, earliest first."""
        self._inbox, self._timers = deque([Started()]), Timers()

    @property
    def snapshot(self):
        return take_snapshot(self.state)

    def post(self, message):
        self._inbox.append(message)

    def connect(self, *names):
        """These switches, or all."""
        for name in names or self.network.switches:
            self.cords[name] = Cord(self.network.switches[name], self.post)
        return self

    def disconnect(self, name):
        self.cords.pop(name).connection.close("the test has closed it")

    def call(self, message):
        """Post a message that has a caller, and give its answer or raise its exception."""
        self.post(message(caller := Future()))
        self.until(caller.done)
        return caller.result(0)

    def edit(self, edit):
        return self.call(partial(EditRequested, edit))

    def run(self, seconds):
        end = self.now + seconds
        while self._turn(end):
            pass
        self.now = max(self.now, end)

    def until(self, condition, seconds=60):
        end = self.now + seconds
        while not condition():
            assert self._turn(end), f"still false after {seconds} s: {[each.text for each in self.log[-9:]]}"

    def converge(self, seconds=60):
        self.run(0.01)
        self.until(lambda: self.state.convergence.converged, seconds)
        assert not self.bugs, self.bugs
        return self

    def _turn(self, end):
        """Do the next thing. False if nothing happens before `end`."""
        self.now += 1e-6
        if self._inbox:
            for effect in step(self.state, self._inbox.popleft(), self.now):
                self._perform(effect)
        elif cords := [
            cord for cord in self.cords.values() if cord.unread and cord.open and not cord.stalled
        ]:
            for cord in cords:
                cord.deliver()
        elif self._jobs and self.working and self._jobs[0][0] <= max(self.now, min(end, self._timers.next)):
            ends, work = self._jobs.pop(0)
            self.now = max(self.now, ends)
            self.post(work.then(attempt(work.job)))
        elif self._timers.next <= end:
            self.now = max(self.now, self._timers.next)
            self._inbox.extend(self._timers.expired(self.now))
        else:
            return False
        return True

    def _perform(self, effect):
        match effect:
            case Timer():
                self._timers.add(effect)
            case Send(channel, request, then):
                channel.send(request, then)
            case Close(channel, cause):
                channel.close(cause)
            case Work():
                begins = max([self.now, *(ends for ends, work in self._jobs if work.lane is effect.lane)])
                insort(self._jobs, (begins + self.job_seconds(), effect), key=itemgetter(0))
            case Answer(caller, Exception() as error):
                caller.set_exception(error)
            case Answer(caller, result):
                caller.set_result(result)
            case Log():
                self.log.append(effect)
            case Bug(error):
                self.bugs.append(error)
