"""The Ryu app. It only passes events on: the decisions are in `stackweave.control`."""

import os
import sys
from typing import Any

from stackweave.control.controller import Controller
from stackweave.control.session import Session
from stackweave.errors import InputError, StackweaveError
from stackweave.flows.choices import Choices
from stackweave.openflow import framework
from stackweave.openflow.channel import DatapathChannel
from stackweave.openflow.framework import App, events, handler, ofproto
from stackweave.openflow.listeners import DEFAULT_API, Endpoint

_REPLIES = [events.EventOFPBarrierReply, events.EventOFPFlowStatsReply, events.EventOFPErrorMsg]


class StackweaveApp(App):
    """`stackweave run` hands it a controller. In a Ryu manager it makes its own, from the environment.

    STACKWEAVE_NETWORK names the network, STACKWEAVE_API_LISTEN the API's address, and STACKWEAVE_MODE the mode.
    """

    OFP_VERSIONS = (ofproto.OFP_VERSION,)
    MODE = "multilayer"

    def __init__(self, *args: Any, controller: Controller | None = None, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._connections: dict[Any, tuple[DatapathChannel, Session]] = {}
        try:
            self.controller = controller or self._from_environment()
        except StackweaveError as error:
            print(f"stackweave: error: {error}", file=sys.stderr)
            sys.exit(2)

    def _from_environment(self) -> Controller:
        from stackweave.openflow.service import start_controller

        if not (net := os.environ.get("STACKWEAVE_NETWORK")):
            raise InputError("set STACKWEAVE_NETWORK to a network file or an example's name")
        api = Endpoint.parse(os.environ.get("STACKWEAVE_API_LISTEN", DEFAULT_API), "STACKWEAVE_API_LISTEN")
        return start_controller(
            net, Choices(mode=os.environ.get("STACKWEAVE_MODE", self.MODE)), [api.listen()]
        )

    @handler.set_ev_cls(events.EventOFPStateChange, [handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER])
    def _state_changed(self, event: Any) -> None:
        if event.state == handler.MAIN_DISPATCHER:
            channel = DatapathChannel(event.datapath)
            self._connections[event.datapath] = channel, self.controller.connected(channel)
        elif connection := self._connections.pop(event.datapath, None):
            connection[0].close()
            connection[1].stop()

    @handler.set_ev_cls(_REPLIES, handler.MAIN_DISPATCHER)
    def _replied(self, event: Any) -> None:
        if connection := self._connections.get(event.msg.datapath):
            connection[0].replied(event.msg)

    @handler.set_ev_cls(events.EventOFPPacketIn, handler.MAIN_DISPATCHER)
    def _packet_in(self, event: Any) -> None:
        if connection := self._connections.get(event.msg.datapath):
            connection[1].received(event.msg.match["in_port"], bytes(event.msg.data))


def start_app(controller: Controller, listen: Endpoint) -> None:
    """Do what a Ryu manager does, for this one app."""
    framework.CONF(args=[], default_config_files=[])
    framework.CONF.set_override("ofp_listen_host", listen.host)
    framework.CONF.set_override("ofp_tcp_listen_port", listen.port)
    manager = framework.app_manager.AppManager.get_instance()
    manager.load_apps([__name__])
    manager.instantiate_apps(controller=controller)
