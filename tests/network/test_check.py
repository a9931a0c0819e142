import subprocess
import sys

import pytest


def test_check_counts(cli):
    outcome = cli("check", "4in6", "--json")
    assert outcome.status == 0
    assert [outcome.json[key] for key in ("nodes", "links", "hosts", "warnings")] == [3, 2, 2, []]
    assert "3 nodes, 2 links, 2 hosts" in cli("check", "4in6").out


def test_check_shows_what_is_assigned(cli):
    wiring = cli("check", "4in6", "--wiring", "--json").json["wiring"]
    assert wiring["switches"][0] == {"switch": "paris", "dpid": "0000000000000001"}
    assert [host["address"] for host in wiring["hosts"]] == ["10.0.1.2/24", "10.0.2.2/24"]


def test_bad_input_is_status_2_and_one_line(cli, write):
    path = write("nodes: [paris]\nlinks:\n  - [paris, pariss]\n")
    outcome = cli("check", path)
    assert (outcome.status, outcome.out) == (2, "")
    cause = "links[0].to: unknown node 'pariss'; did you mean 'paris'?"
    assert outcome.err == f"stackweave: error: {path}:3: {cause}\n"


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("nodes: [a, b, c]\nlinks: [[a, b]]", "in 2 parts with no link between them, around a, c"),
        ("nodes: [a]\nlinks: [[a, a]]", "join a node to itself: a"),
        ("nodes: {a: {functions: [forward x]}, b: }\nlinks: [[a, b]]", "neither send nor receive: b"),
        ("nodes: {a: {functions: [encap x in y]}}\nlinks: []", "a tunnel that nothing ends"),
        (
            "nodes: {a: {functions: [convert x to y]}}\nlinks: []\nhosts: {h: {at: a, protocol: y}}",
            "cannot send",
        ),
        ("a b\nb b\n", "are dropped: b"),
    ],
)
def test_what_looks_wrong_is_a_warning(cli, write, content, warning):
    outcome = cli("check", write(content))
    assert outcome.status == 0
    assert warning in outcome.err


def test_check_and_import_load_neither_numba_nor_networkx(write):
    program = (
        "import sys; from stackweave.cli import application\n"
        "for name in ('check', 'import'): application()([name, sys.argv[1]], standalone_mode=False)\n"
        "print(sorted({'numba', 'networkx'} & set(sys.modules)))"
    )
    run = subprocess.run(
        [sys.executable, "-c", program, write("a b")], capture_output=True, text=True, check=True
    )
    assert run.stdout.splitlines()[-1] == "[]"
