"""What the commands say about the native wire and about MTUs."""

import subprocess
import sys
from dataclasses import replace

import pytest

from native.cases import compiled, mesh, one_way, routed_pairs
from stackweave import load
from stackweave.flows.checking import mtu_check
from stackweave.flows.verify import verify
from testbed import save


def with_mtu(network, mtu):
    return replace(network, links=[replace(link, mtu=mtu) for link in network.links])


def test_a_path_tells_its_headers_its_shims_and_its_mtu(cli, tmp_path):
    net = save(with_mtu(one_way(("ipv4", "vlan", "mpls", "ipv6")), 1500), tmp_path)
    path = cli("path", net, "a", "b", "--wire", "native", "--json").json
    assert [hop["shim"] for hop in path["hops"]] == [False, False, True, True, True, True, False, False]
    assert path["hops"][3]["headers"] == ["ipv4", "vlan", "ethernet", "nsh", "mpls", "gre", "ipv6"]
    assert (path["shim"], path["overhead"], path["mtu"]) == (True, 4 + 22 + 4 + 44, 1426)
    assert "From n1 to n2 there is a shim" in cli("path", net, "a", "b", "--wire", "native").out
    assert cli("path", net, "a", "b", "--json").json["mtu"] == 1500 - 3 * 4


def test_a_path_tells_each_host_the_others_address(cli):
    there, back = (
        cli("path", "translate", *ends, "--wire", "native", "--json").json
        for ends in (["h4", "h6"], ["h6", "h4"])
    )
    assert (there["mtu"], back["mtu"]) == (1480, 1500)
    assert there["destination_address"] == back["source_address"] and there["destination_address"].startswith(
        "100."
    )
    assert there["source_address"] == back["destination_address"] == "fd53:5700:64::a00:102"


@pytest.mark.parametrize("command", [["flows"], ["verify"], ["check"], ["path", "h1", "h2"], ["setup", "a1"]])
def test_a_protocol_with_no_real_header_is_refused(cli, command):
    result = cli(command[0], "deep", *command[1:], "--wire", "native")
    assert result.status == 2
    assert "nodes.a5.functions" in result.err and "'otn'" in result.err and "--wire labels" in result.err


@pytest.mark.parametrize(
    ("host", "message"),
    [("address: 100.96.0.9/24", "hosts.h.address: the native wire keeps"), ("port: 65003", "hosts.h.port")],
)
def test_what_the_wire_keeps_for_itself_is_refused(cli, tmp_path, host, message):
    (tmp_path / "net.yaml").write_text(f"nodes: {{a: {{}}}}\nlinks: []\nhosts: {{h: {{at: a, {host}}}}}")
    result = cli("flows", tmp_path / "net.yaml", "--wire", "native")
    assert (result.status, message in result.err) == (2, True)
    assert cli("flows", tmp_path / "net.yaml").status == 0


def test_a_conversion_that_cannot_be_real_is_left_out(cli, tmp_path):
    (net := tmp_path / "net.yaml").write_text("""
        nodes:
          a: {functions: [forward ipv4, convert ipv4 to mpls, convert mpls to ipv4]}
          m: {functions: [forward mpls]}
          b: {functions: [forward ipv4, convert ipv4 to mpls, convert mpls to ipv4]}
        links: [[a, m], [m, b], {from: a, to: b, cost: 9}]
        hosts: {h1: {at: a}, h2: {at: b}}
    """)
    assert cli("path", net, "h1", "h2", "--json").json["cost"] == 2
    result = cli("path", net, "h1", "h2", "--wire", "native", "--json")
    assert result.json["cost"] == 9
    assert "'convert ipv4 to mpls' at a, b is left out" in result.err
    assert "is left out" in cli("check", net, "--wire", "native").err
    report = cli("verify", net, "--wire", "native", "--failures", 1, "--json").json
    assert (report["delivered"], report["failures"][2]["lost"]) == (2, [["h1", "h2"], ["h2", "h1"]])


@pytest.mark.parametrize(("mtu", "wires"), [(1500, ["labels", "native"]), (1543, ["native"]), (1544, [])])
def test_check_warns_of_a_small_mtu(cli, tmp_path, mtu, wires):
    network = load("4in6")
    net = save(replace(network, links=[replace(network.links[0], mtu=mtu), network.links[1]]), tmp_path)
    needs = {"labels": 1508, "native": 1544}
    assert cli("check", net, "--json").json["warnings"] == [
        f"the link paris - dijon has an MTU of {mtu}, but the hosts' 1500-byte packets need {needs[wire]} on it "
        f"as ipv4/ipv6 on the {wire} wire"
        for wire in wires
    ]
    for wire in needs:
        for command in ("check", "verify"):
            assert (f"need {needs[wire]}" in cli(command, net, "--wire", wire).err) == (wire in wires)


def test_check_and_the_paths_agree_with_the_packets_that_verify_walks():
    def needs(warnings):
        return [(w.split(" has ")[0], int(w.split(" need ")[1].split()[0])) for w in warnings]

    compared = 0
    for seed in range(12):
        program = compiled(with_mtu(mesh(seed), 1400))
        walked, foreseen = (
            needs(verify(program).warnings),
            needs(mtu_check.narrow_links(program.network, "native")),
        )
        for link, size in walked:
            assert any(other == link and most >= size for other, most in foreseen)
        for sender, receiver, path in routed_pairs(program):
            answer = program.router.answer(sender.host.name, receiver.host.name)
            assert answer["mtu"] >= 1400 - answer["overhead"]
            assert answer["mtu"] <= 1420 or len(path.hops) == 2
        compared += len(walked)
    assert compared > 30


def test_check_says_when_it_gives_up(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(mtu_check, "_BUDGET", 10)
    assert (
        "not every link's MTU was checked" in cli("check", save(with_mtu(load("geant"), 1500), tmp_path)).err
    )


def test_check_and_setup_do_not_load_numba(tmp_path):
    script = """
import sys
from stackweave.cli import main
for arguments in (["check", sys.argv[1], "--wire", "native"], ["setup", sys.argv[1], "border"]):
    try:
        main(arguments)
    except SystemExit as stop:
        assert not stop.code
assert "numba" not in sys.modules
"""
    subprocess.run(
        [sys.executable, "-c", script, save(with_mtu(load("translate"), 1500), tmp_path)], check=True
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["setup", "4in6", "pariss"], "did you mean 'paris'?"),
        (["setup", "4in6", "paris", "--port", "9=eth1"], "paris has no port 9; its ports are 1, 2"),
        (["setup", "4in6", "paris", "--port", "eth1"], "NUMBER=INTERFACE"),
        (["setup", "4in6", "paris", "--port", "1=a", "--port", "2=a"], "an interface of their own"),
        (["setup", "4in6", "paris", "--port", "1=$(reboot)"], "--port: an interface's name"),
        (["setup", "4in6", "paris", "--bridge", "-x"], "--bridge: an interface's name"),
        (["setup", "4in6", "paris", "--controller", "192.0.2.1"], "tcp:ADDRESS:PORT"),
        (["check", "4in6", "--wire", "nativ"], "did you mean 'native'?"),
        (["path", "4in6", "h1", "h2", "--wire", "native", "--mode", "auto"], "have a header of their own"),
    ],
)
def test_bad_arguments(cli, arguments, message):
    result = cli(*arguments)
    assert (result.status, result.out) == (2, "")
    assert message in result.err
