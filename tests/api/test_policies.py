"""Segment lists, candidates and bandwidth over REST, with no switch connected."""

import pytest

from control.rig import running
from flows.test_policy_backups import square
from stackweave.api import create_app
from stackweave.control.intent.policies import from_stored, to_stored
from stackweave.flows.choices import Choices

POLICY, POLICIES = {"source": "h1", "destination": "h2"}, "/api/v1/policies"


@pytest.fixture
def controller():
    with running(square(b={"bandwidth": 100}, c={"bandwidth": 100}, e={"bandwidth": 10})) as started:
        yield started


@pytest.fixture
def client(controller):
    return create_app(controller, Choices(), "os-ken").test_client()


def middle(report):
    return report["path"]["hops"][1]["to"]


def test_bandwidth_goes_to_the_older_policy_and_the_next_is_refused(controller, client):
    def put(name, port, bandwidth):
        return client.put(
            f"{POLICIES}/{name}", json=POLICY | {"protocol": "udp", "port": port, "bandwidth": bandwidth}
        )

    assert [middle(put(name, port, 60).json) for name, port in (("z", 1), ("y", 2))] == ["b", "c"]
    assert middle(put("z", 3, 60).json) == "b"
    refused = put("x", 4, 60)
    assert (refused.status_code, "reserved for z" in refused.json["detail"]) == (409, True)
    assert middle(put("x", 4, 40).json) == "b"
    assert put("w", 5, 40).status_code == 201
    assert "it would take the bandwidth of the policy 'w'" in put("z", 3, 70).json["detail"]
    for name, policy in controller.snapshot.intent.policies.items():
        again = from_stored(name, to_stored(policy))
        assert (again, again.serial) == (policy, policy.serial)

    network = client.get("/api/v1/network").json
    client.put("/api/v1/network", json=network | {"links": network["links"][2:]})
    states = {each["name"]: each["state"] for each in client.get(POLICIES).json}
    assert states == {"z": "pending", "y": "refused", "x": "pending", "w": "refused"}


def test_candidates_are_reported_and_can_be_written_back(client):
    candidates = [{"segment_list": [["a", "e"], "d"]}, {"avoid": ["b"], "metric": "hops"}]
    created = client.post(POLICIES, json=POLICY | {"candidates": candidates})
    assert (created.json["candidate"], middle(created.json), created.json["protected"]) == (0, "e", True)
    assert client.put(created.location, json=created.json).json == created.json
    client.put("/api/v1/switches/e/drain")
    report = client.get(created.location).json
    assert (report["candidate"], middle(report)) == (1, "c")
    client.put(created.location, json=POLICY | {"segment_list": [["a", "c"]]})
    assert [(each["switch"], each["traffic"]) for each in client.get("/api/v1/unprotected").json] == [
        ("a", "policy policy-1")
    ]


def test_a_mistake_names_its_place(client):
    for keys, detail in (
        ({"segment_list": ["bb"]}, "segment_list[0]: unknown node 'bb'"),
        ({"segment_list": ["b", ["a", "d"]]}, "segment_list[1]: no link joins 'a' and 'd'"),
        ({"segment_list": ["a>b"]}, "write an adjacency as a pair"),
        ({"segment_list": [{"node": "b"}]}, "segment_list[0]: a segment is a node, or an adjacency"),
        ({"segment_list": ["h2"]}, "hosts never relay"),
        ({"segment_list": ["b"], "via": ["c"]}, "not both"),
        ({"candidates": [{}], "via": ["c"]}, "each of them has its own `via`"),
        ({"candidates": [{}, {"avoid": ["x"]}]}, "candidates[1].avoid: unknown node 'x'"),
        ({"candidates": [{"metric": "hop"}]}, "did you mean 'hops'?"),
        ({"candidates": [{"preference": 1}]}, "unknown key 'preference'"),
    ):
        answer = client.post(POLICIES, json=POLICY | keys)
        assert (answer.status_code, detail in answer.json["detail"]) == (400, True), answer.json
