"""An etcd cluster of our own, on loopback, with all its files in one folder."""

import os
import socket
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from stackweave.daemon.listeners import LOOPBACK, Endpoint
from stackweave.lab import processes
from stackweave.lab.requirements import LabError, require_programs

ETCD_PROGRAMS = {"etcd": "etcd-server"}


class EtcdCluster:
    """`options` go to each member. With `--cert-file` among them, clients need TLS."""

    def __init__(self, folder: Path, size: int, options: Sequence[str]) -> None:
        free = [Endpoint(LOOPBACK, 0).claim() for _ in range(2 * size)]
        scheme = "https" if any(option.startswith("--cert-file") for option in options) else "http"
        self.addresses, self._peers = free[:size], [f"http://{address}" for address in free[size:]]
        self.urls = [f"{scheme}://{address}" for address in self.addresses]
        self.members: dict[int, subprocess.Popen[bytes]] = {}
        self._folder, self._options = folder, options

    def start(self, *numbers: int) -> None:
        """Start these members, or start them again on the data that they had, and wait until they listen."""
        cluster = ",".join(f"m{number}={url}" for number, url in enumerate(self._peers))
        environment = {name: value for name, value in os.environ.items() if not name.startswith("ETCD_")}
        environment["ETCD_UNSUPPORTED_ARCH"] = os.uname().machine.replace("aarch64", "arm64")  # For etcd 3.4.
        self._folder.mkdir(parents=True, exist_ok=True)
        for number in numbers:
            url, peer = self.urls[number], self._peers[number]
            command = ["etcd", f"--name=m{number}", f"--data-dir={self._folder / f'm{number}'}"]
            command += [f"--listen-client-urls={url}", f"--advertise-client-urls={url}"]
            command += [f"--listen-peer-urls={peer}", f"--initial-advertise-peer-urls={peer}"]
            command += [f"--initial-cluster={cluster}", *self._options]
            with self._log(number).open("ab") as log:
                self.members[number] = processes.start(command, env=environment, stdout=log, stderr=log)
        for number in numbers:
            processes.wait_for(lambda number=number: self._listening(number), "etcd")  # type: ignore[misc]

    def kill(self, *numbers: int) -> None:
        for number in numbers:
            (member := self.members.pop(number)).kill()
            member.wait()

    def _log(self, number: int) -> Path:
        return self._folder / f"m{number}.log"

    def _listening(self, number: int) -> bool:
        if self.members[number].poll() is not None:
            raise LabError(f"etcd stopped: {self._log(number).read_text()[-500:]}")
        with socket.socket() as probe:
            return probe.connect_ex(self.addresses[number][:2]) == 0


@contextmanager
def etcd_cluster(folder: Path, size: int = 1, options: Sequence[str] = ()) -> Iterator[EtcdCluster]:
    require_programs(ETCD_PROGRAMS)
    cluster = EtcdCluster(folder, size, options)
    try:
        cluster.start(*range(size))
        yield cluster
    finally:
        cluster.kill(*cluster.members)
