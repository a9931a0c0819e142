"""Real Open vSwitch for tests: the dummy datapath, and the full lab."""

import json
import subprocess
import sys
from collections import Counter
from contextlib import contextmanager
from itertools import permutations

import pytest

from stackweave import load
from stackweave.flows.checking.walker import Fate, Walker
from stackweave.flows.verify import exits
from stackweave.lab.controller import controlling
from stackweave.lab.dummy import dummy_network
from stackweave.lab.traffic import DummyTraffic, echo_request
from stackweave.network.document import to_document

CLASSIFY, INGRESS, TRANSIT, DELIVER = range(4)
"""The standard pipeline's tables, as docs/flows.md gives them."""
STACKWEAVE = [sys.executable, "-m", "stackweave"]
FRAMEWORKS = ["os-ken", pytest.param("ryu", marks=pytest.mark.ryu)]


def save(network, folder):
    """The network as a file, for a controller in another process."""
    (folder / "net.json").write_text(json.dumps(to_document(network)))
    return str(folder / "net.json")


@contextmanager
def controlled(net, *options):
    """A dummy network, and the `stackweave run` that has programmed it."""
    with controlling(net, options) as controller, dummy_network(load(net)) as dummy:
        controller.wait_until_listening()
        dummy.connect(controller.listen)
        controller.wait_until_converged(60)
        yield dummy, controller


def assert_carries_its_paths(dummy, program):
    """Each host pair's packet crosses exactly its path's links, with the walker's headers. Gives the paths."""
    walker, traffic, paths = Walker(program), DummyTraffic(dummy), []
    for sender, receiver in permutations(program.wiring.hosts.values(), 2):
        path = program.router.path(sender.host.name, receiver.host.name)
        if path and program.carries(sender.host, receiver.host):
            arrived, seen = traffic.ping(sender, receiver)
            walked = walker.walk(sender.plug, echo_request(sender, receiver))
            assert arrived, path
            assert walked.fate is Fate.DELIVERED
            assert Counter(crossing.plug for crossing in seen) == Counter(exits(program.wiring, path))
            assert Counter(seen) == Counter(walked.crossings)
            paths.append(path)
    return paths


def in_lab(net, script, *options):
    """The output of a shell script, which must succeed, in `stackweave lab`."""
    command = [*STACKWEAVE, "lab", net, *options, "--", "sh", "-ec", script]
    done = subprocess.run(command, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
