"""Giving the lab's links the bandwidth, delay and MTU that the file declares, and saying where that fails."""

import sys
from collections.abc import Mapping
from contextlib import suppress

from stackweave.lab.requirements import LabError, call, require_programs
from stackweave.network.model import Link

_MTUS = range(68, 65536)
_QUEUE_SECONDS = 0.05


class Shaper:
    def __init__(self, usual_mtu: int) -> None:
        self._usual_mtu = usual_mtu
        self._told: set[str] = set()

    def mtu(self, link: Link | None = None) -> int:
        if link is None or link.mtu is None:
            return self._usual_mtu
        if link.mtu not in _MTUS:
            self._warn("mtu", link, f"Linux takes {_MTUS[0]} to {_MTUS[-1]:,}")
        return min(max(link.mtu, _MTUS[0]), _MTUS[-1])

    def shape(self, links: Mapping[str, Link]) -> None:
        """Apply each link's bandwidth and delay to its interface.

        Open vSwitch clears them when it adds the port.
        """
        for interface, link in links.items():
            if link.bandwidth is None and not link.delay:
                continue
            require_programs({"tc": "iproute2"})
            start, bits = (
                ("tc", "qdisc", "replace", "dev", interface, "root"),
                round((link.bandwidth or 0) * 1e6),
            )
            rate = ("rate", f"{bits}bit") if bits >= 8 else ()
            if link.delay and "delay" not in self._told:
                in_flight = (bits or 1e9) / 8 * (link.delay / 1000 + _QUEUE_SECONDS) / self.mtu(link)
                with suppress(LabError):
                    call(
                        *start,
                        "netem",
                        "delay",
                        f"{link.delay:f}ms",
                        *rate,
                        "limit",
                        f"{in_flight + 100:.0f}",
                    )
                    if rate or link.bandwidth is None:
                        continue
                if rate or link.bandwidth is None:
                    self._warn("delay", link, "the kernel has no netem; `modprobe sch_netem` loads it")
            if link.bandwidth is not None:
                burst = min(max(2 * self.mtu(link) + 64, bits // 800), 1 << 30)
                try:
                    call(*start, "tbf", *rate, "burst", str(burst), "latency", f"{_QUEUE_SECONDS}s")
                except LabError as error:
                    self._warn("bandwidth", link, str(error).partition("failed: ")[2].splitlines()[0])

    def _warn(self, key: str, link: Link, cause: str) -> None:
        """Warn that a setting cannot be applied, once per `key`."""
        if key not in self._told:
            self._told.add(key)
            text = f"the lab cannot apply the `{key}` of {link.source} - {link.target}, or of links like it"
            print(f"stackweave: warning: {text}: {cause}", file=sys.stderr)
