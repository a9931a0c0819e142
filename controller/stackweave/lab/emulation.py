"""The full lab: Mininet hosts and a private Open vSwitch. It runs only inside `isolation.isolated`."""

import os
import signal
import socket
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from mininet.cli import CLI
from mininet.log import setLogLevel
from mininet.net import Mininet
from mininet.node import RemoteController

from stackweave.daemon.listeners import LOOPBACK
from stackweave.errors import InputError, StackweaveError
from stackweave.flows.wires import wire_named
from stackweave.lab import ovs, processes
from stackweave.lab.controller import RunningController
from stackweave.lab.group import ControllerGroup
from stackweave.lab.isolation import shell_status, socket_in
from stackweave.lab.names import Names
from stackweave.lab.provision import Provisioner
from stackweave.lab.requirements import call
from stackweave.lab.topology import NetworkTopo
from stackweave.network.model import Network


class _Remote(RemoteController):
    def checkListening(self) -> None:
        """Mininet's own check needs telnet, and the lab has already waited for the port."""


class _GroupPrompt(CLI):
    def __init__(self, mininet: Any, group: ControllerGroup) -> None:
        self._group = group
        super().__init__(mininet)

    def do_takeover(self, _: str) -> None:
        """Kill the active controller, time the takeover, and start the killed one again as a standby."""
        try:
            self._group.restart()
            _show_takeover(self._group)
        except (StackweaveError, OSError) as error:
            print(f"the takeover failed: {error}")


def _show_takeover(group: ControllerGroup) -> None:
    print(f"killing the active controller, at {group.active().api}", flush=True)
    print(group.take_over(), flush=True)
    group.restart()
    print("the killed controller is back as a standby; `takeover` does this again", flush=True)


@dataclass(frozen=True)
class Lab:
    mininet: Any
    names: Names
    switch: ovs.OpenVSwitch
    group: ControllerGroup | None = None

    def socket(self, host: str, family: int) -> socket.socket:
        return socket_in(self.mininet[self.names.host[host]].pid, family)

    def prompt(self) -> int:
        setLogLevel("output")
        if self.group:
            _show_takeover(self.group)
            _GroupPrompt(self.mininet, self.group)
        else:
            CLI(self.mininet)
        return 0

    def run(self, command: Sequence[str]) -> int:
        try:
            process = subprocess.Popen(command)
        except OSError as error:
            raise InputError(f"cannot run {command[0]!r}: {error.strerror}") from None
        # The terminal sends Ctrl-C to the command too, which decides what it means.
        signal.signal(signal.SIGINT, lambda *_: None)
        try:
            return shell_status(process.wait())
        finally:
            processes.stop(process)


@contextmanager
def emulating(
    network: Network,
    controller: RunningController,
    group: ControllerGroup | None = None,
    tls: Sequence[str] = (),
) -> Iterator[Lab]:
    """Gives the lab once its switches are programmed. The end of the namespaces takes it down.

    With a `group`, the switches connect to all its controllers, of which `controller` is the first. `tls` has the
    files of the switches' key, certificate and authority.
    """
    names, controllers = Names(network), group.controllers if group else [controller]
    with ovs.running(Path("/run/openvswitch")) as switch, ExitStack() as cleanup:
        # Stop the controller first, so that it does not warn that its switches are gone.
        cleanup.callback(processes.stop, controller.process)
        if group:
            cleanup.callback(group.stop)
        os.environ.update(switch.environment, STACKWEAVE_API=controller.url)
        for variable in ("no_proxy", "NO_PROXY"):  # No proxy can be reached from in here.
            os.environ[variable] = ",".join(filter(None, (os.environ.get(variable), LOOPBACK)))
        if tls:
            switch.vsctl(["set-ssl", *tls])
        Mininet.inited = True  # Its own start-up would raise limits for the whole machine.
        mininet = Mininet(NetworkTopo(network), controller=None, build=False)
        for number, each in enumerate(controllers):
            mininet.addController(
                f"c{number}",
                _Remote,
                ip=each.listen.host,
                port=each.listen.port,
                protocol="ssl" if tls else "tcp",
            )
        mininet.build()
        for name in network.hosts_by_name:
            call("ip", "netns", "attach", names.namespace(name), str(mininet[names.host[name]].pid))
        for each in controllers:
            each.wait_until_listening()
        tunnels, remotes = wire_named(controller.status()["wire"]).real_headers, mininet.controllers
        # Switches that need tunnel ports connect once they have them, or those would be reported as missing.
        mininet.controllers = [] if tunnels else remotes
        mininet.start()
        mininet.controllers = remotes
        for bridge in list(names.bridge.values())[:1]:
            switch.hash_udp_ports(bridge)
        if tunnels:
            provisioner = Provisioner(switch, network)
            provisioner.provision()
            targets = [f"{each.protocol}:{each.IP()}:{each.port}" for each in remotes]
            switch.vsctl(*ovs.connecting(names.bridge.values(), targets))
            for name, bridge in names.bridge.items():
                mininet[bridge].setups.append(partial(provisioner.provision, name))
            cleanup.enter_context(provisioner.following(lambda: _running(controllers).get("network")))
        for each in controllers:
            each.wait_until_converged()
        yield Lab(mininet, names, switch, group)


def _running(controllers: Sequence[RunningController]) -> RunningController:
    return next((each for each in controllers if each.process.poll() is None), controllers[0])
