"""Names that Linux, Open vSwitch and Mininet's shell commands accept. A node keeps its own where it can."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import count

from stackweave.errors import InputError
from stackweave.lab.ovs import MAX_PORT
from stackweave.network.addressing import Plug
from stackweave.network.model import Network

_LONGEST = 15
_PLAIN = re.compile(r"(?!.*-eth\d)[A-Za-z0-9][A-Za-z0-9_-]*")
_RESERVED = {"lo", "all", "default", "c0", "eth0", "ovs-netdev", "ovs-dummy", "ovs-system", "bonding_masters"}


class Names:
    def __init__(self, network: Network) -> None:
        self._taken = {*network.node_index, *network.hosts_by_name}
        self._numbers: dict[str, Iterator[int]] = defaultdict(lambda: count(1))

        def choose(name: str, prefix: str, longest: int) -> str:
            if _PLAIN.fullmatch(name) and len(name) <= longest and name not in _RESERVED:
                return name
            return self.spare(prefix)

        self.bridge = {node.name: choose(node.name, "s", _LONGEST) for node in network.nodes}
        self.host = {host.name: choose(host.name, "h", 200) for host in network.hosts}
        roomy = _LONGEST - len(f"-eth{MAX_PORT}")
        self._stem = {name: self.spare("s") for name, bridge in self.bridge.items() if len(bridge) > roomy}

    def spare(self, prefix: str) -> str:
        """A name that nothing else has."""
        return next(
            name for number in self._numbers[prefix] if (name := f"{prefix}{number}") not in self._taken
        )

    def interface(self, plug: Plug) -> str:
        if plug.port > MAX_PORT:
            raise InputError(f"{plug.switch} has port {plug.port}, but Open vSwitch's highest is {MAX_PORT}")
        name = f"{self.bridge[plug.switch]}-eth{plug.port}"
        return name if len(name) <= _LONGEST else f"{self._stem[plug.switch]}-eth{plug.port}"

    def host_interface(self, host: str) -> str:
        name = f"{self.host[host]}-eth0"
        return name if len(name) <= _LONGEST else "eth0"

    def namespace(self, host: str) -> str:
        """For `ip netns exec`, which takes any name that a file can have."""
        unfit = "/" in host or host.startswith((".", "-")) or len(host.encode()) > 200
        return self.host[host] if unfit else host

    def changed(self) -> dict[str, str]:
        return {name: new for name, new in (self.bridge | self.host).items() if name != new}
