"""Large networks are compiled in a child process."""

import json
import subprocess
from dataclasses import replace

import pytest

from stackweave import StackweaveError, load
from stackweave.compact.choice import NoFit
from stackweave.control.compute import worker
from stackweave.flows.choices import Choices
from stackweave.flows.modes import compile_network
from stackweave.flows.policy import Policy
from stackweave.lab.controller import controlling
from testbed import FRAMEWORKS


@pytest.fixture
def aside(monkeypatch):
    monkeypatch.setattr(worker, "LARGE", 0)
    return lambda *arguments: worker.compile_aside(*arguments, lambda work: work())


@pytest.mark.parametrize(
    "choices", [Choices(), Choices(wire="native"), Choices("dcr")], ids=["labels", "native", "dcr"]
)
def test_a_child_gives_the_same_program(aside, choices):
    network, policies = load("geant"), (Policy("p", "dublin", "ankara"),)
    theirs, ours = aside(network, choices, policies), compile_network(network, choices, policies)

    def whole(program):
        rules = {name: [(r, r.stage, r.note) for r in own] for name, own in program.rules.items()}
        answer = program.router.answer("dublin", "ankara")
        return rules, program.groups, program.unprotected, program.placements, answer

    assert whole(theirs) == whole(ours)


def test_a_childs_refusal_keeps_its_words(aside):
    network = load("geant")
    tiny = replace(network, nodes=[replace(node, max_flows=2) for node in network.nodes])
    with pytest.raises(NoFit) as ours:
        compile_network(tiny, Choices("auto"))
    with pytest.raises(NoFit) as theirs:
        aside(tiny, Choices("auto"), ())
    assert str(theirs.value) == str(ours.value)


def test_a_child_that_is_killed_is_a_clear_error(aside, monkeypatch):
    class Doomed(subprocess.Popen):
        def __enter__(self):
            self.kill()
            self.wait()
            return self

    monkeypatch.setattr(subprocess, "Popen", Doomed)
    with pytest.raises(StackweaveError, match="ended with status -9"):
        aside(load("4in6"), Choices(), ())


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_a_large_network_starts_and_reloads(tmp_path, framework):
    def star(cost):
        return {
            "nodes": {f"s{n}": {} for n in range(201)},
            "links": [{"from": "s0", "to": f"s{n}", "cost": cost} for n in range(1, 201)],
            "hosts": {f"h{n}": {"at": f"s{1 + n % 2}"} for n in range(worker.LARGE // 200)},
        }

    (tmp_path / "net.json").write_text(json.dumps(star(1)))
    with controlling(str(tmp_path / "net.json"), [f"--framework={framework}"]) as controller:
        controller.wait_until_listening()
        assert controller.get("paths", source="h0", destination="h1")["cost"] == 2
        controller.send("PUT", "network", star(3))
        assert controller.get("paths", source="h0", destination="h1")["cost"] == 6
