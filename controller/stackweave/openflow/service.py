"""Putting the controller together: the network, its rules, the REST API and the app."""

import logging
import signal
import socket
import threading
import time

from stackweave.control.controller import Controller
from stackweave.flows.choices import Choices
from stackweave.network.formats import load
from stackweave.network.lint import warnings
from stackweave.openflow import framework
from stackweave.openflow.app import start_app
from stackweave.openflow.listeners import Endpoint, address_of

log = logging.getLogger(__name__)


def start_controller(net: str, choices: Choices, api: list[socket.socket]) -> Controller:
    """Compute the rules, and start to serve the API."""
    network = load(net)

    # After `framework`, which settles how many threads Numba may use.
    from stackweave.api import create_app
    from stackweave.flows.modes import compile_network

    program = compile_network(network, choices)
    for warning in (*warnings(network), *program.notes):
        log.warning("warning: %s", warning)
    controller = Controller(program, framework.offload)
    framework.serve_http(create_app(controller, choices, framework.NAME), api)
    for listener in api:
        log.info("the API is at http://%s/api/v1", address_of(listener))
    return controller


def serve(net: str, choices: Choices, listen: Endpoint, api: list[socket.socket]) -> None:
    """Run until SIGINT or SIGTERM. The switches keep their rules, and go on forwarding."""
    listen = listen.claim()
    controller = start_controller(net, choices, api)
    stops: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: stops.append(number))
    # os-ken's threads never end. Started from a daemon thread they are daemons too, and let the process exit.
    threading.Thread(target=start_app, args=(controller, listen), daemon=True).start()
    log.info("waiting for %d switches on %s, with %s", len(controller.targets), listen, framework.NAME)
    while not stops:
        time.sleep(0.1)
