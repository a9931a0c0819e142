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
from stackweave.errors import InputError
from stackweave.flows.wires import wire_named
from stackweave.lab import ovs, processes
from stackweave.lab.controller import RunningController
from stackweave.lab.isolation import shell_status, socket_in
from stackweave.lab.names import Names
from stackweave.lab.provision import Provisioner
from stackweave.lab.requirements import call
from stackweave.lab.topology import NetworkTopo
from stackweave.network.model import Network


class _Remote(RemoteController):
    def checkListening(self) -> None:
        """Mininet's own check needs telnet, and the lab has already waited for the port."""


@dataclass(frozen=True)
class Lab:
    mininet: Any
    names: Names
    switch: ovs.OpenVSwitch

    def socket(self, host: str, family: int) -> socket.socket:
        return socket_in(self.mininet[self.names.host[host]].pid, family)

    def prompt(self) -> int:
        setLogLevel("output")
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
def emulating(network: Network, controller: RunningController) -> Iterator[Lab]:
    """Gives the lab once its switches are programmed. The end of the namespaces takes it down."""
    names = Names(network)
    with ovs.running(Path("/run/openvswitch")) as switch, ExitStack() as cleanup:
        cleanup.callback(processes.stop, controller.process)  # Before it can warn that its switches are gone.
        os.environ.update(switch.environment, STACKWEAVE_API=controller.url)
        for variable in ("no_proxy", "NO_PROXY"):  # No proxy can be reached from in here.
            os.environ[variable] = ",".join(filter(None, (os.environ.get(variable), LOOPBACK)))
        Mininet.inited = True  # Its own start-up would raise limits for the whole machine.
        mininet = Mininet(NetworkTopo(network), controller=None, build=False)
        mininet.addController("c0", _Remote, ip=controller.listen.host, port=controller.listen.port)
        mininet.build()
        for name in network.hosts_by_name:
            call("ip", "netns", "attach", names.namespace(name), str(mininet[names.host[name]].pid))
        controller.wait_until_listening()
        wire = controller.status()["wire"]
        mininet.start()
        if wire_named(wire).real_headers:
            provisioner = Provisioner(switch, network)
            provisioner.provision()
            for name, bridge in names.bridge.items():
                mininet[bridge].setups.append(partial(provisioner.provision, name))
            cleanup.enter_context(provisioner.following(lambda: controller.get("network")))
        controller.wait_until_converged()
        yield Lab(mininet, names, switch)
