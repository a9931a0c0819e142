"""The Ryu app, for when the framework owns the connections. It only passes messages between them and the loop."""

import socket
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

from stackweave.control.controller import Controller
from stackweave.control.observe.probes import looks_like_probe
from stackweave.openflow import decoding, framework
from stackweave.openflow.connection import Connection, is_auxiliary, main_connection
from stackweave.openflow.encoding import HEADER
from stackweave.openflow.framework import App, events, handler, hub, ofproto, parser
from stackweave.openflow.server import HANDSHAKE_SECONDS, tls_failure, wrong_version

_serve = framework.connections.Datapath.serve


def _serve_from_first_xid(datapath: Any) -> None:
    """Ryu's hello has a random xid. Mininet reads that hello as UTF-8 when it checks the port, and would fail."""
    datapath.xid = 0
    _serve(datapath)


class DatapathApp(App):
    OFP_VERSIONS = (ofproto.OFP_VERSION,)

    def __init__(self, *args: Any, controller: Controller, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._controller = controller
        self._connections: dict[Any, Connection] = {}
        self._auxiliary: WeakKeyDictionary[Any, int] = WeakKeyDictionary()
        """The datapath id of each auxiliary connection. The framework would take it for a second switch."""
        framework.framing.register_msg_parser(ofproto.OFP_VERSION)(self._parse)
        framework.connections.Datapath.serve = _serve_from_first_xid

    def _parse(self, datapath: Any, version: int, kind: int, length: int, xid: int, data: bytearray) -> Any:
        """Take messages as they arrive. All but our own replies and probes become events too, for other apps.

        They must keep their order, which shows that a probe is lost rather than late. And the framework takes
        most of a second to parse the table features of one Open vSwitch.
        """
        body = bytes(data[HEADER.size :])
        if kind == ofproto.OFPT_FEATURES_REPLY and is_auxiliary(body):
            self._auxiliary[datapath] = int.from_bytes(body[:8])
            return None
        if kind == ofproto.OFPT_PACKET_IN and (dpid := self._auxiliary.get(datapath)) is not None:
            if main := main_connection(self._connections.values(), dpid, datapath.address[0]):
                main.receive(kind, xid, body)
            return None
        if datapath.state == handler.MAIN_DISPATCHER:
            if self._connection(datapath).receive(kind, xid, body):
                return None
            if kind == ofproto.OFPT_PACKET_IN and looks_like_probe(decoding.packet_in(body)[1]):
                return None
        try:
            return parser.msg_parser(datapath, version, kind, length, xid, data)
        except KeyError:
            if kind != ofproto.OFPT_PACKET_IN:
                raise
            return (
                # The framework cannot parse a vendor field in this message. We have already handled the packet.
                None
            )

    def _connection(self, datapath: Any) -> Connection:
        if datapath not in self._connections:
            address, post = "{}:{}".format(*datapath.address), self._controller.post
            # Start half the range away from the transaction ids that the framework gives to other applications.
            connection = Connection(datapath.id, address, _Writer(datapath), post, datapath.xid + 2**31)
            self._connections[datapath] = connection
            ports = [port for port in datapath.ports.values() if port.port_no <= ofproto.OFPP_MAX]
            connection.open(
                {port.port_no: decoding.port(port.name, port.config, port.state) for port in ports}
            )
        return self._connections[datapath]

    @handler.set_ev_cls(events.EventOFPHello, handler.HANDSHAKE_DISPATCHER)
    def _greeted(self, event: Any) -> None:
        hello = event.msg
        offered = decoding.versions(hello.version, bytes(hello.buf[HEADER.size :]))
        if complaint := wrong_version(hello.datapath.address[0], offered):
            self._controller.events.complain(complaint)

    @handler.set_ev_cls(events.EventOFPStateChange, [handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER])
    def _state_changed(self, event: Any) -> None:
        if event.datapath.state == handler.MAIN_DISPATCHER:
            self._connection(event.datapath)
        elif connection := self._connections.pop(event.datapath, None):
            connection.close("the connection has closed")


class _Writer:
    """A datapath's `send` waits when its queue is full, so a green thread calls it for the loop."""

    def __init__(self, datapath: Any) -> None:
        self._datapath = datapath
        self._unsent: list[bytes] = []
        self._sending = False

    def write(self, data: bytes) -> None:
        self._unsent.append(data)
        if not self._sending:
            self._sending = True
            hub.spawn(self._send)

    def hang_up(self) -> None:
        with suppress(OSError, ValueError):
            self._datapath.socket.shutdown(socket.SHUT_RDWR)

    def _send(self) -> None:
        while self._unsent:
            data, self._unsent = b"".join(self._unsent), []
            self._datapath.send(data)
        self._sending = False


def serve_datapaths(controller: Controller, listener: socket.socket, tls: ssl.SSLContext | None) -> None:
    """Serve the switches as a Ryu manager would, but for this one app and with our own listener.

    Ryu's listener has a backlog of 50, stops for good at the first failed accept, and does not explain TLS
    errors.
    """
    framework.CONF(args=[], default_config_files=[])
    framework.handshake.OpenFlowController = lambda: (
        lambda: _accept(listener, tls, controller.events.complain)
    )
    manager = framework.app_manager.AppManager.get_instance()
    manager.load_apps([__name__])
    manager.instantiate_apps(controller=controller)


def _accept(listener: socket.socket, tls: ssl.SSLContext | None, complain: Callable[[str], None]) -> None:
    def serve(connection: Any, address: tuple[str, int]) -> None:
        try:
            if tls:
                connection.settimeout(HANDSHAKE_SECONDS)
                connection = tls.wrap_socket(connection, server_side=True)
        except OSError as error:
            complain(tls_failure(address[0], error))
            connection.close()
            return
        try:
            framework.connections.datapath_connection_factory(_ReadAhead(connection), address)
        except Exception as error:
            complain(f"the peer at {address[0]} does not speak OpenFlow 1.3: {type(error).__name__}")

    while True:
        try:
            connection, address = listener.accept()
        except OSError as error:
            complain(f"cannot accept a switch: {error.strerror}")
            time.sleep(0.1)
        else:
            hub.spawn(serve, connection, address[:2])


class _ReadAhead:
    """A buffered socket. Ryu reads each header and each body separately, and stops on a TLS error."""

    def __init__(self, connection: Any) -> None:
        self._connection = connection
        self._unread = memoryview(b"")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._connection, name)

    def settimeout(self, seconds: float) -> None:
        """Set none. Ryu only reads again after one, and eventlet would make a timer for every wait.

        Heartbeats find a dead switch.
        """
        self._connection.settimeout(None)

    def recv(self, size: int) -> bytes:
        if not self._unread:
            try:
                self._unread = memoryview(self._connection.recv(1 << 16))
            except ssl.SSLError:
                return b""
        data, self._unread = self._unread[:size], self._unread[size:]
        return bytes(data)
