"""Stackweave under programs that are not its own: Ryu's manager, and Mininet's `mn`."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from helpers import ROOT
from stackweave import load
from stackweave.flows.modes import compile_network
from stackweave.lab import processes
from stackweave.lab.controller import ANY_PORT, RunningController, fetch
from stackweave.lab.dummy import dummy_network
from testbed import assert_carries_its_paths

BIN = Path(sys.executable).parent


@pytest.mark.ovs
@pytest.mark.ryu
def test_the_app_file_runs_beside_a_stock_app():
    listen, api, stock = (ANY_PORT.claim() for _ in range(3))
    options = [f"--ofp-tcp-listen-port={listen.port}", f"--wsapi-port={stock.port}"]
    manager = processes.start(
        [BIN / "stackweave-ryu-manager", *options, ROOT / "apps/multilayer.py", "ryu.app.ofctl_rest"],
        env=os.environ | {"STACKWEAVE_NETWORK": "nested", "STACKWEAVE_API_LISTEN": str(api)},
    )
    try:
        controller = RunningController(manager, listen, api)
        with dummy_network(load("nested")) as dummy:
            controller.wait_until_listening()
            dummy.connect(listen)
            controller.wait_until_converged(60)
            assert len(assert_carries_its_paths(dummy, compile_network(load("nested")))) == 4
            theirs = fetch(f"http://{stock}/stats/flow/3")
            assert len(theirs["3"]) == len(controller.get("switches/core/flows")["desired"])
    finally:
        processes.stop(manager)


PLAIN_MININET = """
import subprocess, sys
from pathlib import Path
from stackweave.lab import ovs
from stackweave.lab.controller import controlling
from stackweave.lab.isolation import isolated
from stackweave.daemon.listeners import Endpoint

def work():
    # `mn` would raise these limits for the whole machine.
    for place in ("kernel", "fs", "net/core"):
        subprocess.run(["mount", "--bind", "-o", "ro", f"/proc/sys/{place}", f"/proc/sys/{place}"], check=True)
    listen = Endpoint("127.0.0.1", 6653)
    with ovs.running(Path("/run/openvswitch")), controlling("loop", listen=listen) as controller:
        controller.wait_until_listening()
        controller.status()  # It answers once the rules are computed.
        return subprocess.run(sys.argv[1:], input=b"sh sleep 3\\nh1 ping -c1 -w10 h2\\n").returncode

sys.exit(isolated(work))
"""


@pytest.mark.lab
def test_plain_mn_against_a_controller_started_apart():
    mn = [BIN / "mn", "--custom", ROOT / "mininet_scripts/stackweave_topo.py", "--topo", "stackweave,loop"]
    mn += ["--controller", "remote,ip=127.0.0.1,port=6653", "--nolistenport"]
    done = subprocess.run(
        [sys.executable, "-c", PLAIN_MININET, *mn], capture_output=True, text=True, timeout=180
    )
    assert "bytes from 10.0.2.2" in done.stdout + done.stderr, done.stdout + done.stderr
