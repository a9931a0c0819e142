"""The time to notice a silent cut, and link traffic at 500 switches. The switches are emulated.

scripts/private python benchmarks/health.py [--against CHECKOUT]

The baseline for a cut is the checkout of release 0.1.0, which does not read the ports' counters.
"""

import argparse
import json
import random
import resource
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

from _emulation import Emulation, emulating
from measure import Targets
from scale import HERE, Case
from stackweave.control.observe.traffic import POLLS_A_SECOND
from stackweave.network.addressing import assign_wiring
from stackweave.network.document import from_document


@contextmanager
def converged(checkout: Path, document: dict[str, Any]) -> Iterator[Emulation]:
    with tempfile.TemporaryDirectory() as folder:
        (net := Path(folder, "net.json")).write_text(json.dumps(document))
        with emulating(checkout, net, assign_wiring(from_document(document)), ["--damping=0"]) as lab:
            lab.connect()
            lab.converge()
            yield lab


def kept_events(lab: Emulation) -> list[dict[str, Any]]:
    with closing(HTTPConnection(*lab.controller.api[:2])) as connection:
        connection.request("GET", "/api/v1/events?follow=false")
        lines = connection.getresponse().read().decode().splitlines()
    return [json.loads(line[5:]) for line in lines if line.startswith("data:")]


def seconds_to_notice(checkout: Path, cuts: int) -> list[float]:
    """Each link of a ring is cut at a random moment, with its ports left up."""
    links = [{"from": f"s{n}", "to": f"s{(n + 1) % cuts}"} for n in range(cuts)]
    chance, cut_at, noticed = random.Random(1), dict[str, float](), dict[str, float]()
    with converged(checkout, {"nodes": [f"s{n}" for n in range(cuts)], "links": links}) as lab:
        for cable in chance.sample(lab.network.wiring.cables, cuts):
            lab.run(chance.uniform(0, 0.3))
            cut_at[cable[0].switch] = time.time()
            for plug in cable:
                del lab.network.peers[plug]
        lab.run(6)
        for event in kept_events(lab):
            if event.get("state") == "silent":
                noticed.setdefault(event["from"], event["time"])
    return [noticed[name] - start for name, start in cut_at.items()]


def traffic_at_scale(switches: int, seconds: float, targets: Targets) -> None:
    with converged(HERE, Case("scale-free", switches, 2 * switches // 5, 0).document()) as lab:
        lab.run(10)
        own = lab.network.switches.values()
        polls, processor = [switch.polls for switch in own], lab.processor_seconds()
        lab.run(seconds)
        polls = [switch.polls - before for switch, before in zip(own, polls, strict=True)]
        targets.at_most("cores in use when idle", (lab.processor_seconds() - processor) / seconds, 0.1)
        targets.at_most("polls a second", sum(polls) / seconds, POLLS_A_SECOND)
        targets.at_most("seconds between polls, for the slowest switch", seconds / min(polls), 15)
        counted = [all(link["traffic"].values()) for link in lab.request("GET", "links")]
        targets.at_least("share of links with traffic in both directions", statistics.mean(counted), 1)
        targets.at_most("problems", len(lab.request("GET", "status")["problems"]), 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"cuts": 100, "switches": 500, "seconds": 40}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--against", type=Path, help="also measure this checkout of release 0.1.0")
    options, targets = parser.parse_args(), Targets()
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    means = []
    for checkout in filter(None, (HERE, options.against)):
        times = seconds_to_notice(checkout.resolve(), options.cuts)
        means.append(statistics.mean(times))
        print(f"{checkout}: a silent cut takes {means[-1]:.2f} s on average, and {max(times):.2f} s at most")
    if options.against:
        targets.at_most("time to notice a cut, over the release's", means[0] / means[1], 1)
    traffic_at_scale(options.switches, options.seconds, targets)
    targets.exit()


if __name__ == "__main__":
    main()
