"""`path`, `flows` and `verify` with `--mode`."""

import pytest

from compact.cases import joined_pairs, scale_free, with_hosts
from stackweave.compact.options import Options
from stackweave.compact.router import CompactRouter
from stackweave.compact.routing import build
from testbed import save

NETWORK = with_hosts(scale_free(60), 14)


@pytest.fixture
def net(tmp_path):
    return save(NETWORK, tmp_path)


def test_each_hop_has_its_reason(cli, net):
    router = CompactRouter(build(NETWORK, Options("dcr", colours=3, landmarks=2)))
    answers = {(a, b): router.answer(a, b) for a, b, _ in joined_pairs(NETWORK)}
    every = {"manager", "landmark tree", "ball"}
    pair = next(
        pair for pair, answer in answers.items() if every <= {hop["reason"] for hop in answer["hops"]}
    )
    command = ("path", net, *pair, "--mode", "dcr", "--colours", 3, "--landmarks", 2)
    assert cli(*command, "--json").json == answers[pair]
    first, _, *rows = cli(*command).out.splitlines()
    assert f"by dcr: cost {answers[pair]['cost']}" in first and "stretch" in first
    assert all(
        hop["reason"] in row and hop["why"] in row
        for hop, row in zip(answers[pair]["hops"], rows, strict=True)
    )


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        (("--mode", "dcr5"), 2, "unknown mode 'dcr5'"),
        (("--mode", "dcr", "--via", "s3"), 2, "takes no --metric and no constraints"),
        (("--mode", "dcr", "--deliver", "ipv6"), 1, "converts nothing"),
    ],
)
def test_what_a_compact_path_cannot_do(cli, net, flags, status, message):
    outcome = cli("path", net, "h1", "h2", *flags)
    assert outcome.status == status and message in outcome.out + outcome.err


def test_flows_prints_as_many_rules_as_compact_counts_and_verify_passes(cli, net):
    sizes = [len(rules) for rules in cli("flows", net, "--mode", "agmant", "-k", 3, "--json").json.values()]
    counted = cli("compact", net, "--scheme", "agmant", "-k", 3, "--json").json["flows"]
    assert (counted["mean"], counted["max"]) == (sum(sizes) / len(sizes), max(sizes))
    assert cli("verify", net, "--mode", "agmant", "--json").json["delivered"] == 14 * 13
