"""Ordinary mistakes, on the command line and in Python, get a clear word."""

import os
import subprocess
import sys

import numpy as np
import pytest

from stackweave import Constraints, Host, InputError, Network, Node, load, solve
from stackweave.daemon.settings import read_token


@pytest.mark.parametrize(
    ("sink", "encoding", "words"),
    [("/dev/full", "utf-8", "No space left"), (os.devnull, "latin-1", "set PYTHONIOENCODING")],
)
def test_output_that_cannot_be_written(tmp_path, sink, encoding, words):
    (net := tmp_path / "net.txt").write_text("東京 Oslo\n", encoding="utf-8")
    with open(sink, "w") as out:
        command = [sys.executable, "-m", "stackweave", "check", net, "--wiring"]
        environment = os.environ | {"PYTHONIOENCODING": encoding}
        done = subprocess.run(command, stdout=out, stderr=subprocess.PIPE, text=True, env=environment)
    assert done.returncode == 2 and words in done.stderr and len(done.stderr.splitlines()) == 1


@pytest.mark.parametrize(
    ("address", "status", "words"),
    [("10.0.0.255/24", 0, "broadcast address"), ("fd00::1/64", 2, "add it to `protocols`")],
)
def test_a_hosts_address(cli, tmp_path, address, status, words):
    (net := tmp_path / "net.yaml").write_text(
        f"nodes: [a]\nlinks: []\nhosts: {{h: {{at: a, address: '{address}'}}}}"
    )
    result = cli("check", net)
    assert result.status == status and words in result.err


def test_a_title_that_is_not_utf_8_is_drawn(cli, tmp_path):
    assert cli("draw", "4in6", "--title", "caf\udce9", "-o", tmp_path / "net.svg").status == 0
    assert "caf?" in (tmp_path / "net.svg").read_text()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_token_file_from_windows(tmp_path, encoding):
    (file := tmp_path / "token").write_bytes("s3cret\r\n".encode(encoding))
    assert read_token(file) == "s3cret"


def test_too_many_trials(cli):
    assert "at most 10,000,000 trials" in cli("stats", "geant", "--stale", 1, "--trials", 10**25).err


def test_a_folder_is_no_file_to_write(cli, tmp_path):
    assert cli("import", "4in6", "-o", f"{tmp_path}/new/").status == 2 and not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", [["path", "4in6", "h1", "h2"], ["flows", "4in6"]])
def test_a_compact_option_with_no_compact_mode(cli, command):
    assert "--colours has no effect" in cli(*command, "--colours=3").err


@pytest.mark.parametrize(
    ("nodes", "hosts", "words"),
    [
        (["a"], [], "expected a Node"),
        ([Node("a", ["forward ipv4"])], [], "Function.parse"),
        ([Node("a")], [Host("h", "a", address="10.0.0.1/24")], "ip_interface"),
    ],
)
def test_a_network_of_the_wrong_parts(nodes, hosts, words):
    with pytest.raises(InputError, match=words):
        Network(nodes, [], hosts, ["ipv4"])


def test_numpys_numbers_are_numbers():
    found = [solve(load("4in6"), max_stack=height).path("h1", "h2") is not None for height in np.arange(1, 3)]
    assert found == [False, True]
    assert Constraints(mtu=np.int64(1400), bandwidth=np.int64(3)) == Constraints(mtu=1400, bandwidth=3)
