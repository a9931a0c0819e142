"""The Ryu app. It only passes events on: the decisions are in `stackweave.control`."""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from stackweave.control.fleet import Fleet
from stackweave.control.observe.probes import looks_like_probe
from stackweave.control.session import Session
from stackweave.daemon.listeners import DEFAULT_API, Endpoint
from stackweave.daemon.settings import Settings, read_token, require_token
from stackweave.errors import InputError, StackweaveError
from stackweave.flows.choices import Choices
from stackweave.openflow import framework
from stackweave.openflow.channel import DatapathChannel
from stackweave.openflow.framework import App, events, handler, ofproto, parser

_REPLIES = {
    ofproto.OFPT_ERROR,
    ofproto.OFPT_BARRIER_REPLY,
    ofproto.OFPT_MULTIPART_REPLY,
    ofproto.OFPT_EXPERIMENTER,
}


class StackweaveApp(App):
    """`stackweave run` hands it a controller's fleet. In a Ryu manager it makes its own, from the environment.

    STACKWEAVE_NETWORK names the network, STACKWEAVE_API_LISTEN the API's address, STACKWEAVE_MODE the mode,
    STACKWEAVE_STATE the folder for the state, and STACKWEAVE_TOKEN the API's token.
    """

    OFP_VERSIONS = (ofproto.OFP_VERSION,)
    MODE = "multilayer"

    def __init__(self, *args: Any, fleet: Fleet | None = None, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._connections: dict[Any, tuple[DatapathChannel, Session]] = {}
        try:
            self._fleet = fleet or self._from_environment()
        except StackweaveError as error:
            print(f"stackweave: error: {error}", file=sys.stderr)
            sys.exit(2)
        framework.framing.register_msg_parser(ofproto.OFP_VERSION)(self._parse)

    def _from_environment(self) -> Fleet:
        from stackweave.daemon.service import start_controller

        if not (net := os.environ.get("STACKWEAVE_NETWORK")):
            raise InputError("set STACKWEAVE_NETWORK to a network file or an example's name")
        api = Endpoint.parse(os.environ.get("STACKWEAVE_API_LISTEN", DEFAULT_API), "STACKWEAVE_API_LISTEN")
        state = os.environ.get("STACKWEAVE_STATE")
        settings = Settings(Path(state) if state else None, read_token(None))
        require_token(api, settings.token)
        choices = Choices(mode=os.environ.get("STACKWEAVE_MODE", self.MODE))
        return start_controller(net, choices, [api.listen()], settings).fleet

    def _parse(self, datapath: Any, version: int, kind: int, length: int, xid: int, data: bytearray) -> Any:
        """Take our own replies and probes as they arrive. All else becomes an event, for every application.

        They must keep their order, which shows that a probe is lost rather than late. And the framework takes
        most of a second to parse the table features of one Open vSwitch.
        """
        connection = self._connections.get(datapath)
        if connection and kind in _REPLIES and connection[0].takes(kind, xid, data):
            return None
        message = parser.msg_parser(datapath, version, kind, length, xid, data)
        if connection and kind == ofproto.OFPT_PACKET_IN and looks_like_probe(frame := bytes(message.data)):
            self._fleet.probed(connection[1], message.match["in_port"], frame)
            return None
        return message

    @handler.set_ev_cls(events.EventOFPHello, handler.HANDSHAKE_DISPATCHER)
    def _greeted(self, event: Any) -> None:
        hello = event.msg
        offered = {
            version for element in getattr(hello, "elements", None) or () for version in element.versions
        }
        if ofproto.OFP_VERSION not in (offered or range(hello.version + 1)):
            spoken = ", ".join(f"1.{version - 1}" for version in sorted(offered or [hello.version]))
            self._fleet.complain(
                f"wrong OpenFlow version: the switch at {hello.datapath.address[0]} speaks {spoken}, not 1.3"
            )

    @handler.set_ev_cls(events.EventOFPStateChange, [handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER])
    def _state_changed(self, event: Any) -> None:
        if event.state == handler.MAIN_DISPATCHER:
            channel = DatapathChannel(event.datapath)
            session = self._fleet.connected(channel)
            self._connections[event.datapath] = channel, session
            framework.expect_switches(len(self._connections))
            session.start()
        elif connection := self._connections.pop(event.datapath, None):
            connection[0].close()
            connection[1].stop()

    @handler.set_ev_cls(events.EventOFPPortStatus, handler.MAIN_DISPATCHER)
    def _port_changed(self, event: Any) -> None:
        if connection := self._connections.get(event.msg.datapath):
            connection[0].port_changed(event.msg.desc, event.msg.reason == ofproto.OFPPR_DELETE)
            self._fleet.ports_changed(connection[1])

    @handler.set_ev_cls(events.EventOFPPacketIn, handler.MAIN_DISPATCHER)
    def _packet_in(self, event: Any) -> None:
        if connection := self._connections.get(event.msg.datapath):
            connection[1].received(event.msg.match["in_port"], bytes(event.msg.data))


def start_app(fleet: Fleet, accept: Callable[[], None]) -> None:
    """Do what a Ryu manager does, for this one app, with `accept` in place of the framework's listener."""
    framework.CONF(args=[], default_config_files=[])
    framework.handshake.OpenFlowController = lambda: accept
    manager = framework.app_manager.AppManager.get_instance()
    manager.load_apps([__name__])
    manager.instantiate_apps(fleet=fleet)
