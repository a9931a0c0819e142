"""Real hosts and real translators. The checks that need the lab's own objects run as `python -m native.inside`."""

import json
import os
import subprocess
import sys

import pytest

from helpers import ROOT
from testbed import in_lab

pytestmark = pytest.mark.lab


def inside(check):
    done = subprocess.run(
        [sys.executable, "-m", "native.inside", check],
        env=os.environ | {"PYTHONPATH": str(ROOT / "tests")},
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_scenario_joins_an_ipv4_host_and_an_ipv6_host():
    out = subprocess.check_output([sys.executable, ROOT / "mininet_scripts" / "native_wire.py"], text=True)
    assert out.count("1,048,576 bytes intact") == 2
    assert "2 of 2 pings" in out and "VLAN" in out and "MPLS" in out


def test_random_networks_with_translators_policies_and_backups():
    inside("random_networks")


def test_switches_that_each_have_their_own_vswitchd():
    inside("own_switches")


def test_the_mtu_is_exact_and_a_reload_gets_its_translator(tmp_path):
    def network(west):
        return {
            "nodes": {
                "west": {"functions": west},
                "mid": {"functions": ["forward ipv6"]},
                "east": {"functions": ["forward ipv6"]},
            },
            "links": [["west", "mid"], ["mid", "east"]],
            "hosts": {"h4": {"at": "west"}, "h6": {"at": "east", "protocol": "ipv6"}},
        }

    (tmp_path / "old.json").write_text(json.dumps(network(["forward ipv4"])))
    (tmp_path / "new.json").write_text(json.dumps(network(["convert ipv4 to ipv6", "convert ipv6 to ipv4"])))
    (tmp_path / "reload.py").write_text(f"""
import json, os
from stackweave.lab.controller import fetch
api = os.environ["STACKWEAVE_API"]
fetch(api + "/network", "PUT", json.load(open({str(tmp_path / "new.json")!r})))
path = fetch(api + "/paths?source=h4&destination=h6")
print(path["destination_address"], path["source_address"], path["mtu"])
""")
    script = f"""
        set -- $({sys.executable} {tmp_path}/reload.py)
        timeout 60 sh -c "until ip netns exec h4 ping -c1 -W1 $1; do :; done" >&2
        ip netns exec h4 ping -c1 -W5 -M do -s $(($3 - 28)) $1 >&2
        ip netns exec h6 ping -c1 -W5 -M do -s 1452 $2 >&2
        ip netns exec h4 ping -c1 -W5 -M do -s $(($3 - 27)) $1 || true
    """
    assert "Frag needed and DF set (mtu = 1480)" in in_lab(
        str(tmp_path / "old.json"), script, "--wire", "native"
    )
