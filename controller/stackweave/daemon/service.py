"""Putting the controller together: the network, its rules, the REST API and the app."""

import gc
import logging
import resource
import signal
import socket
import threading
import time
from collections.abc import Callable
from functools import partial

# First, since it settles how many threads Numba may use.
from stackweave.openflow import framework

# isort: split
from stackweave.api import create_app
from stackweave.control.controller import Controller
from stackweave.control.fleet import Fleet
from stackweave.control.intent.assignment import Assignment
from stackweave.control.intent.edits import Editor, resume
from stackweave.control.intent.store import Store
from stackweave.daemon.http import serve_http
from stackweave.daemon.listeners import Endpoint, address_of
from stackweave.daemon.settings import Settings
from stackweave.errors import StackweaveError
from stackweave.flows.choices import Choices
from stackweave.network.formats import load
from stackweave.network.lint import warnings
from stackweave.openflow.app import start_app
from stackweave.openflow.switch_server import accept_switches

log = logging.getLogger(__name__)


def start_controller(
    net: str,
    choices: Choices,
    api: list[socket.socket],
    settings: Settings,
    admit: Callable[[Fleet], None] = lambda fleet: None,
) -> Controller:
    """Let the switches in by `admit`, compute the rules, start to serve the API, and reload on SIGHUP."""

    def gather(layout: Assignment) -> Fleet:
        admit(fleet := Fleet(layout, settings.half_life))
        return fleet

    hangups: list[int] = []
    signal.signal(signal.SIGHUP, lambda number, _: hangups.append(number))
    # The rules are millions of small objects with no cycles, which the collector would walk over and over.
    gc.set_threshold(100_000, 20, 20)
    network, store = load(net), Store(settings.state)
    for warning in warnings(network):
        log.warning("warning: %s", warning)
    controller = resume(network, choices, store, framework.offload, gather, settings.rewire)
    editor = Editor(controller)
    application = create_app(controller, choices, framework.NAME, settings.token, editor)
    for listener in api:
        log.info("the API is at http%s://%s/api/v1", "s" if settings.api_tls else "", address_of(listener))
        serve_http(application, listener, settings.api_tls)
    controller.start()

    def reload_on_request() -> None:
        while True:
            time.sleep(0.1)
            if hangups:
                hangups.clear()
                try:
                    editor.replace_network(framework.offload(partial(load, net)), from_file=True)
                except Exception as error:
                    if not isinstance(error, StackweaveError):
                        log.exception("the reload failed")
                    controller.events.error(f"the reload was refused, and the old network stays: {error}")

    threading.Thread(target=reload_on_request, name="reload", daemon=True).start()
    return controller


def serve(net: str, choices: Choices, listen: Endpoint, api: list[socket.socket], settings: Settings) -> None:
    """Run until SIGINT or SIGTERM. The switches keep their rules, and go on forwarding."""
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    listen, tls = listen.claim(), settings.switch_tls.context() if settings.switch_tls else None

    def admit(fleet: Fleet) -> None:
        accept = partial(accept_switches, listen.listen(), tls, fleet.complain)
        # os-ken's threads never end. Started from a daemon thread they are daemons too, and let the process exit.
        threading.Thread(target=start_app, args=(fleet, accept), daemon=True).start()
        log.info("listening for switches on %s, with %s", listen, framework.NAME)

    controller = start_controller(net, choices, api, settings, admit)
    stops: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: stops.append(number))
    while not stops:
        time.sleep(0.1)
    controller.stop()
    controller.events.emit("stopping", "stopping; the switches keep their rules")
