"""The bytes that go to switches, and the server that carries them."""

import socket
import threading
from contextlib import ExitStack

import pytest

from control.rig import network
from stackweave import load
from stackweave.control.channel import Connected, Disconnected
from stackweave.flows.choices import Choices
from stackweave.flows.modes import compile_network
from stackweave.flows.rows import Rows
from stackweave.lab.emulated import EmulatedNetwork
from stackweave.network.addressing import assign_wiring
from stackweave.openflow import encoding, templates
from stackweave.openflow.server import SwitchServer


@pytest.mark.parametrize(
    "choices", [Choices(), Choices(wire="native"), Choices("dcr")], ids=["labels", "native", "dcr"]
)
def test_rows_are_encoded_as_their_rules_are_one_by_one(choices):
    tables = compile_network(load("geant"), choices).tables.values()
    rules, groups = Rows.joined(own.rules for own in tables), Rows.joined(own.groups for own in tables)
    assert len(rules) > 100
    for rows, encoders in (
        (rules, (encoding.addition, encoding.removal)),
        (rules[:20], (encoding.addition, encoding.removal)),
        (groups, (encoding.group_addition, encoding.group_removal)),
    ):
        for encode in encoders:
            assert templates.bodies(rows, encode) == [encode(item).body for item in rows]


def test_one_thread_serves_switches_that_send_a_byte_at_a_time_beside_a_peer_that_is_no_switch():
    messages, complaints, threads = [], [], threading.active_count()
    with ExitStack() as cleanup:
        listener = cleanup.enter_context(socket.create_server(("127.0.0.1", 0)))
        server = SwitchServer(listener, None, messages.append, complaints.append)

        def connect():
            connection = cleanup.enter_context(socket.create_connection(listener.getsockname()))
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection.setblocking(False)
            return connection

        connect().send(b"GET / HTTP/1.1\r\n\r\n")
        switches = EmulatedNetwork(assign_wiring(network())).switches.values()
        peers = [(switch, connect(), bytearray()) for switch in switches]
        for switch, _, unsent in peers:
            switch.connect(unsent.extend)
        for _ in range(1000):
            for switch, connection, unsent in peers:
                del unsent[: connection.send(unsent[:1])]
                try:
                    switch.receive(connection.recv(999))
                except BlockingIOError:
                    continue
            server.wait(0)
        assert all(isinstance(message, Connected) for message in messages)
        assert {m.channel.dpid: set(m.ports) for m in messages} == {s.dpid: set(s.ports) for s in switches}
        assert len(complaints) == 1 and "does not speak OpenFlow 1.3" in complaints[0]
        assert threading.active_count() <= threads
    while len(messages) < 10:
        server.wait(1)
    assert all(isinstance(message, Disconnected) for message in messages[5:])
