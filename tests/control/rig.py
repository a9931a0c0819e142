"""A ring of real switches under a real controller, and the means to upset them."""

import json
import re
import struct
import subprocess
import threading
import time
import urllib.error
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from copy import deepcopy
from http.client import HTTPConnection

from proxy import SwitchProxy
from stackweave.api import create_app
from stackweave.control.controller import Controller
from stackweave.control.intent.assignment import assign
from stackweave.control.intent.current import Intent
from stackweave.flows import ofctl
from stackweave.flows.choices import Choices
from stackweave.flows.packet import Packet, decode
from stackweave.flows.rules import COOKIE, COOKIE_MASK
from stackweave.lab.ovs import connecting
from stackweave.lab.processes import wait_for
from stackweave.network.document import from_document

#   h1 - a - b - c - h2      a's ports: 1 h1, 2 b, 3 e.  b's: 1 a, 2 c.  c's: 1 h2, 2 b, 3 d.
#        e ----- d           d's: 1 c, 2 e.  e's: 1 d, 2 a.
RING = {
    "nodes": {name: {} for name in "abcde"},
    "links": [{"from": a, "to": b} for a, b in ("ab", "bc", "cd", "de", "ea")],
    "hosts": {"h1": {"at": "a"}, "h2": {"at": "c"}},
}


def ring(**costs):
    document = deepcopy(RING)
    for link in document["links"]:
        link["cost"] = costs.get(link["from"] + link["to"], 1)
    return document


def write(folder, document):
    (folder / "net.json").write_text(json.dumps(document))
    return str(folder / "net.json")


def identity(folder, name):
    """A certificate that signs itself, and its key."""
    files = str(folder / f"{name}.pem"), str(folder / f"{name}.key")
    command = ["openssl", "req", "-x509", "-nodes", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    command += [
        "-subj",
        f"/CN={name}",
        "-addext",
        "subjectAltName=IP:127.0.0.1",
        "-out",
        files[0],
        "-keyout",
        files[1],
    ]
    subprocess.run(command, check=True, capture_output=True)
    return files


def sent(controller):
    return {s["name"]: s["rules_sent"] for s in controller.get("switches") if s["rules_sent"]}


def reconnect(dummy, controller):
    controller.wait_until_listening()
    dummy.connect(controller.listen)
    controller.wait_until_converged(60)


def point(dummy, bridge, target):
    dummy.ovs.vsctl(*connecting([bridge], [target]))


def set_port(dummy, interface, state):
    dummy.ovs.call("ovs-appctl", "netdev-dummy/set-admin-state", interface, state)


def settle(controller, *states):
    """Wait until the links are in these states, and the switches hold the rules for that."""

    def settled():
        return [k["state"] for k in controller.get("links")] == list(states) and controller.get("status")[
            "converged"
        ]

    wait_for(settled, f"the links to be {states}", 40)


def refusal(controller, method, route, body=None):
    try:
        controller.send(method, route, body)
    except urllib.error.HTTPError as error:
        return error.code, json.load(error)["detail"]
    raise AssertionError("it was accepted")


def datagram(dummy, payload, port=9):
    hosts = dummy.wiring.hosts
    header = struct.pack("!HHHH", 9, port, 8 + len(payload), 0)
    return Packet.between(hosts["h1"], hosts["h2"]).encode(header + payload)


def arrives(dummy, mark, port=9, seconds=5):
    """Whether a datagram with this payload gets from h1 to h2 in time."""
    dummy.send("h1", datagram(dummy, mark, port))
    deadline = time.monotonic() + seconds
    while frame := dummy.receive("h2", max(deadline - time.monotonic(), 0)):
        if frame.endswith(mark) and decode(frame):
            return True
    return False


def route(dummy, port=9, seconds=5):
    """The switches that send on a datagram from h1 to h2, in alphabetical order, or None if it is lost."""
    dummy.captured()
    if not arrives(dummy, mark := uuid.uuid4().bytes, port, seconds):
        return None
    return "".join(sorted(plug.switch for plug, seen in dummy.captured() if seen.endswith(mark)))


def takes(dummy, switches, port=9):
    wait_for(lambda: route(dummy, port, 0.5) == switches, f"a packet to go by {switches}", 30)


@contextmanager
def no_loss(dummy):
    """Packets go from h1 to h2, one after the other, from before the block until after it. Each must arrive."""
    stop, arrived = threading.Event(), []

    def send():
        arrived.append(arrives(dummy, b"number %d" % len(arrived)))

    def run():
        while not stop.wait(0.001) and arrived[-1]:
            send()
        send()

    send()
    with ThreadPoolExecutor(1) as thread:
        stream = thread.submit(run)
        try:
            yield
        finally:
            stop.set()
    stream.result()
    assert all(arrived)


def assert_holds(dummy, program):
    """Open vSwitch's own comparison of each switch's rules with the program's, and the same groups."""
    for name, rules in program.rules.items():
        held, wanted = dummy.ovs.folder / "held", dummy.ovs.folder / "wanted"
        listed = dummy.ovs.ofctl("--no-stats", "dump-flows", name, f"cookie={COOKIE}/{COOKIE_MASK}")
        held.write_text(re.sub(r"meter:\d+,(?=CONTROLLER)", "", listed))  # Only a controller knows of meters.
        wanted.write_text("\n".join(map(ofctl.text, rules)))
        assert dummy.ovs.ofctl("diff-flows", str(held), str(wanted)) == ""
        groups = dummy.ovs.ofctl("dump-groups", name)
        assert groups.count("group_id") == len(program.groups.get(name, ()))
        assert all(f"group_id={group.number}," in groups for group in program.groups.get(name, ()))


def network(document=RING):
    return from_document(document)


@contextmanager
def running(net, choices=None):
    """A controller in this process, with no switch."""
    controller = Controller(Intent(assign(net), {}), choices or Choices())
    controller.start()
    try:
        controller.wait_for_rules()
        yield controller
    finally:
        controller.stop()


def read_only_api(net, choices=None):
    """The API of a controller that has computed its rules and stopped."""
    with running(net, choices) as controller:
        return create_app(controller, choices or Choices(), "os-ken")


class Relay(SwitchProxy):
    """Stands between one switch and the controller, to make a lesser switch of it.

    It answers the requests that `refuses` picks with an error, and passes nothing on while `flowing` is clear.
    """

    def __init__(self, controller, refuses=lambda message: None):
        self.flowing = threading.Event()
        self.flowing.set()
        self._refuses = refuses
        super().__init__(controller.listen[:2])

    def close(self):
        self.flowing.set()
        super().close()

    def pass_on(self, message, source, switch, controller):
        self.flowing.wait()
        with self._writing:
            if source is switch:
                controller.sendall(message)
            elif error := self._refuses(message):
                body = struct.pack("!HH", *error) + message[:64]
                controller.sendall(struct.pack("!BBH", 4, 1, 8 + len(body)) + message[4:8] + body)
            else:
                switch.sendall(message)


def read(controller, path):
    with closing(HTTPConnection(*controller.api[:2], timeout=30)) as connection:
        connection.request("GET", path)
        return connection.getresponse().read().decode()
