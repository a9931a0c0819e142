"""Learning 500 emulated switches and 200 hosts with no file, against a start with the file.

scripts/private python benchmarks/learning.py [--graph mesh --switches N --hosts N --runs N]

Both times run from the start of the process to the last rule. Each host announces itself once, when its switch
has rules, and answers ARP.
"""

import argparse
import json
import resource
import statistics
import tempfile
import time
from pathlib import Path

from _emulation import emulating
from measure import Targets
from scale import GRAPHS, HERE, Case
from stackweave.lab.emulated_hosts import EmulatedHosts
from stackweave.network.addressing import Wiring, assign_wiring
from stackweave.network.document import from_document


def start(net: Path, wiring: Wiring, learn: bool) -> tuple[float, float]:
    """The seconds until every host can reach every other, and the controller's processor time."""
    began = time.perf_counter()
    with emulating(HERE, net, wiring, ["--quiet"], with_file=not learn) as lab:
        hosts = EmulatedHosts(lab.network)
        silent = [hosts.add(host.plug, str(host.address.ip), host.mac) for host in wiring.hosts.values()]
        lab.connect()
        while silent:
            lab.run(0.05)
            for host in [host for host in silent if lab.network.switches[host.plug.switch].rules]:
                silent.remove(host)
                host.ask()
        lab.converge()
        while len(lab.request("GET", "hosts")) < len(wiring.hosts):
            lab.converge()
        lab.converge()
        assert sum(link["up"] for link in lab.request("GET", "links")) == len(wiring.cables)
        return lab.last_addition - began, lab.processor_seconds()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--graph", choices=GRAPHS, default="scale-free")
    parser.add_argument("--switches", type=int, default=500)
    parser.add_argument("--hosts", type=int, default=200)
    parser.add_argument("--runs", type=int, default=3)
    options, targets = parser.parse_args(), Targets()
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    # The file says what learning finds: every switch forwards both versions, and every link costs 1.
    document = Case(options.graph, options.switches, options.hosts, 0).document()
    document |= {"protocols": ["ipv4", "ipv6"], "nodes": list(document["nodes"])}
    document["links"] = [[link["from"], link["to"]] for link in document["links"]]
    wiring, ratios = assign_wiring(from_document(document)), []
    with tempfile.TemporaryDirectory() as folder:
        (net := Path(folder, "net.json")).write_text(json.dumps(document))
        for _ in range(options.runs):
            (given, given_cpu), (learnt, learnt_cpu) = start(net, wiring, False), start(net, wiring, True)
            print(f"file {given:.1f} s ({given_cpu:.1f} s CPU), learnt {learnt:.1f} s ({learnt_cpu:.1f} s)")
            ratios.append(learnt / given)
    targets.at_most("learning, as a multiple of a start with the file", statistics.median(ratios), 2)
    targets.exit()


if __name__ == "__main__":
    main()
