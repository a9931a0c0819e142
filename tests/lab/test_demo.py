import json
import os
import shutil
import subprocess
from dataclasses import replace

import pytest

from stackweave import load
from stackweave.flows.modes import compile_network
from stackweave.lab.controller import controlling
from stackweave.lab.dummy import dummy_network
from stackweave.lab.traffic import DummyTraffic
from stackweave.lab.trial import trial
from testbed import STACKWEAVE


@pytest.mark.lab
def test_the_demo_carries_tcp_through_nested_tunnels():
    report = json.loads(subprocess.check_output([*STACKWEAVE, "demo", "--json"]))
    assert (report["datapath"], report["pings_on_their_path"], report["failures"]) == ("mininet", 42, [])
    assert {(transfer["intact"], transfer["largest"]) for transfer in report["transfers"]} == {(True, 1500)}
    assert max(len(hop.get("captured", ())) for hop in report["paths"][-1]["hops"]) == 3


@pytest.mark.ovs
def test_without_root_the_demo_uses_the_dummy_datapath(cli, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    result = cli("demo")
    assert result.status == 0
    assert "dummy datapath" in result.err
    assert "42 of 42 host pairs" in result.out


@pytest.mark.ovs
def test_a_trial_fails_when_packets_take_another_way():
    network = load("convert")
    direct = compile_network(replace(network, max_stack=1))
    # The switches are not connected, or the controller would mend their rules.
    with controlling("convert") as controller, dummy_network(network) as dummy:
        controller.wait_until_listening()
        dummy.install(direct)
        report = trial(compile_network(network), controller, DummyTraffic(dummy))
    assert not report["ok"]
    assert report["failures"][0] == "h1 -> h2: the packet left the computed path"


def test_missing_root_gets_a_remedy(cli, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    result = cli("lab", "4in6")
    assert result.status == 1
    assert "run it with sudo" in result.err


def test_a_missing_program_gets_a_remedy(cli, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    monkeypatch.setattr(shutil, "which", lambda program: program != "mnexec")
    assert "apt-get install mininet" in cli("lab", "4in6").err
