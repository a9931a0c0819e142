"""An Open vSwitch of our own, in userspace, with all its files in one folder."""

import os
import subprocess
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from stackweave.lab import processes
from stackweave.lab.requirements import LabError, call

MAX_LABELS = 3
"""Open vSwitch accepts a rule that pushes a fourth label, and drops its packets."""

MAX_PORT = 65279


@dataclass(frozen=True)
class OpenVSwitch:
    folder: Path

    @property
    def environment(self) -> dict[str, str]:
        """The variables that point the ovs-* programs at this instance."""
        return dict.fromkeys(("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"), str(self.folder))

    def call(self, *command: str, stdin: str = "") -> str:
        return call(*command, env=os.environ | self.environment, stdin=stdin)

    def vsctl(self, *commands: list[str]) -> str:
        """Several commands in one transaction."""
        return self.call("ovs-vsctl", "--timeout=120", *(word for each in commands for word in ("--", *each)))

    def hash_udp_ports(self, bridge: str) -> None:
        """Make the select groups of this bridge's whole datapath tell UDP flows apart, as they do TCP's."""
        self.call("ovs-appctl", "dpif/set-dp-features", bridge, "max_hash_alg", "0")

    def ofctl(self, *arguments: str, stdin: str = "") -> str:
        return self.call("ovs-ofctl", "-O", "OpenFlow13", *arguments, stdin=stdin)


def connecting(bridges: Iterable[str], targets: Sequence[str]) -> list[list[str]]:
    """The `vsctl` commands that give bridges these controllers, with Mininet's short reconnection delay."""
    commands = []
    for number, bridge in enumerate(bridges):
        records = {f"@s{number}c{at}": target for at, target in enumerate(targets)}
        for record, target in records.items():
            commands.append(
                [f"--id={record}", "create", "controller", f'target="{target}"', "max_backoff=1000"]
            )
        commands.append(["set", "bridge", bridge, f"controller={','.join(records)}"])
    return commands


@contextmanager
def running(folder: Path, dummy: bool = False) -> Iterator[OpenVSwitch]:
    """With `dummy`, ports exist only inside the daemon, and no root is needed."""
    ovs = OpenVSwitch(folder)
    folder.mkdir(parents=True, exist_ok=True)
    database = str(folder / "conf.db")
    ovs.call("ovsdb-tool", "create", database)
    with ExitStack() as cleanup:

        def daemon(ready: Callable[[], object], name: str, *options: str) -> None:
            common = ["--pidfile", "--log-file", "-vconsole:off", "-vsyslog:off"]
            process = processes.start(
                [name, *common, *options], env=os.environ | ovs.environment, stderr=subprocess.DEVNULL
            )
            cleanup.callback(processes.stop, process)
            processes.wait_for(lambda: ready() or process.poll() is not None, name)
            if process.poll() is not None:
                raise LabError(f"{name} stopped: {(folder / f'{name}.log').read_text()[-500:]}")

        daemon((folder / "db.sock").exists, "ovsdb-server", f"--remote=punix:{folder}/db.sock", database)
        ovs.call("ovs-vsctl", "--retry", "--timeout=30", "--no-wait", "init")
        # Not `override`, which would make dummies of tunnel ports too.
        unreal = ["--enable-dummy=system", "--disable-system-route"] if dummy else []
        daemon(lambda: any(folder.glob("ovs-vswitchd.*.ctl")), "ovs-vswitchd", "--disable-system", *unreal)
        yield ovs
