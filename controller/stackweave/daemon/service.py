"""Putting the controller together: the network, the loop, the switches' listener, the REST API and signals."""

import logging
import resource
import signal
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

# First, since it settles how many threads Numba may use.
from stackweave.openflow import framework

# isort: split
from stackweave.api import create_app
from stackweave.control.compute.warming import warm_up
from stackweave.control.controller import Controller, Poller
from stackweave.control.edge.gateway import RenewNeighbours
from stackweave.control.intent.learnt import NO_NETWORK
from stackweave.control.intent.resume import Resumption, resume
from stackweave.daemon.http import serve_http
from stackweave.daemon.keeper import Alone, Keeper
from stackweave.daemon.listeners import Endpoint, address_of
from stackweave.daemon.process import trim_after_bursts, tune_process
from stackweave.daemon.settings import Settings
from stackweave.errors import StackweaveError
from stackweave.flows.choices import Choices
from stackweave.network.formats import load
from stackweave.network.lint import warnings
from stackweave.network.model import Network
from stackweave.openflow.datapaths import serve_datapaths
from stackweave.openflow.server import SwitchServer

log = logging.getLogger(__name__)

_SIGNAL_CHECK = 0.1
_RENEWAL = 2.0
"""The most seconds for which a stop waits for the switches."""


def start_controller(
    net: str | None,
    choices: Choices,
    api: list[socket.socket],
    settings: Settings,
    admit: Callable[[Controller], Poller | None] = lambda controller: None,
) -> tuple[Controller, Keeper]:
    """Compute the rules, start to serve the API, and reload on SIGHUP.

    `admit` lets the switches in. It is called first, so that they connect and are read during the computation.
    """
    hangups: list[int] = []
    signal.signal(signal.SIGHUP, lambda number, _: hangups.append(number))
    tune_process()
    network = NO_NETWORK if net is None else load(net)
    for warning in warnings(network):
        log.warning("warning: %s", warning)
    keeper = _keeper(network, settings, partial(resume, network, learn=choices.learn))
    controller = Controller(keeper.intent, choices, keeper.store, settings.half_life, framework.offload)
    poller = admit(controller)
    if choices.learn and not keeper.intent.assignment.network.hosts:
        framework.offload(partial(warm_up, choices))
    controller.start(poller)
    controller.wait_for_rules()
    application = create_app(controller, choices, framework.NAME, settings.token)
    keeper.start(controller, application, choices, address_of(api[0]))
    for listener in api:
        log.info("the API is at http%s://%s/api/v1", "s" if settings.api_tls else "", address_of(listener))
        serve_http(application, listener, settings.api_tls)

    def reload_on_request() -> None:
        while True:
            time.sleep(_SIGNAL_CHECK)
            if hangups:
                hangups.clear()
                _reload(controller, keeper, net)

    threading.Thread(target=reload_on_request, name="reload", daemon=True).start()
    trim = partial(trim_after_bursts, lambda: controller.snapshot.converged)
    threading.Thread(target=trim, name="trim", daemon=True).start()
    return controller, keeper


def _keeper(network: Network, settings: Settings, read: Callable[..., Resumption]) -> Keeper:
    if not settings.group:
        return Alone(settings.state, partial(read, rewire=settings.rewire))
    from stackweave.daemon.group import Group  # Only a group needs etcd's client.

    return Group(settings, settings.group, network, read)


def _reload(controller: Controller, keeper: Keeper, net: str | None) -> None:
    if net is None:
        controller.events.warn("network", "there is no file to reload; PUT /network takes one")
        return
    try:
        keeper.reload(framework.offload(partial(load, net)))
    except Exception as error:
        if not isinstance(error, StackweaveError):
            log.exception("the reload failed")
        controller.events.error(f"the reload was refused, and the old network stays: {error}")


def serve(
    net: str | None, choices: Choices, listen: Endpoint, api: list[socket.socket], settings: Settings
) -> None:
    """Run until SIGINT or SIGTERM. The switches keep their rules, and go on forwarding."""
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    listen, tls = listen.claim(), settings.switch_tls.context() if settings.switch_tls else None

    def admit(controller: Controller) -> Poller | None:
        listener = listen.listen()
        log.info("listening for switches on %s, with %s", listen, framework.NAME)
        if framework.GREEN:
            serve_datapaths(controller, listener, tls)
            return None
        return SwitchServer(listener, tls, controller.post, controller.events.complain)

    controller, keeper = start_controller(net, choices, api, settings, admit)
    stops: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: stops.append(number))
    while not stops:
        time.sleep(_SIGNAL_CHECK)
    with suppress(TimeoutError):
        controller.call(RenewNeighbours, _RENEWAL)
    keeper.stop()
    controller.events.emit("stopping", "stopping; the switches keep their rules")
