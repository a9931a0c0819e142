"""Writes, guards and limits, with no switch connected."""

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from prometheus_client.parser import text_string_to_metric_families
from schemathesis.checks import not_a_server_error

from control.rig import RING, network, running
from stackweave.api import create_app
from stackweave.api.events import MOST_STREAMS
from stackweave.flows.choices import Choices

POLICY = {"source": "h1", "destination": "h2"}
POLICIES, NETWORK = "/api/v1/policies", "/api/v1/network"


@pytest.fixture
def controller():
    with running(network()) as started:
        yield started


@pytest.fixture
def client(controller):
    return create_app(controller, Choices(), "os-ken").test_client()


@pytest.mark.parametrize(
    ("request_", "status", "detail"),
    [
        ({"json": POLICY, "headers": {"Origin": "http://localhost:3000"}}, 403, "another origin"),
        ({"json": POLICY, "headers": {"Origin": "null"}}, 403, "another origin"),
        ({"json": POLICY, "headers": {"Host": "rebound.invalid"}}, 403, "localhost"),
        (
            {"data": '{"source": "h1", "destination": "h2"}', "content_type": "text/plain"},
            415,
            "application/json",
        ),
        ({"json": POLICY | {"avoid": ["b" * 100_000]}}, 413, "80,000 bytes"),
        ({"json": POLICY, "query_string": {"x": "y" * 9000}}, 414, "8,000 bytes"),
        ({"data": "[1]", "content_type": "application/json"}, 400, "a JSON object"),
        ({"data": '{"source": "h1",\n}', "content_type": "application/json"}, 400, "trailing comma"),
        ({"data": '{"via": ["d", ]}', "content_type": "application/json"}, 400, "trailing comma"),
        ({"data": "{'source': 'h1'}", "content_type": "application/json"}, 400, "double quotes"),
        ({"data": '{"source": "h1"} // x', "content_type": "application/json"}, 400, "no comments"),
        ({"data": '{"source" "h1"}', "content_type": "application/json"}, 400, "at column 11"),
        ({"json": POLICY | {"protocol": "udp", "port": True}}, 400, "port"),
        ({"json": POLICY | {"protocol": "udp", "port": "65536"}}, 400, "port"),
        ({"json": POLICY | {"vai": ["d"]}}, 400, "did you mean 'via'?"),
        ({"json": POLICY | {"source": "h11"}}, 400, "did you mean 'h1'?"),
        ({"json": POLICY | {"port": 80}}, 400, "tcp or udp"),
        ({"json": POLICY | {"name": "a\nb"}}, 400, "printable"),
    ],
)
def test_a_bad_or_foreign_write_changes_nothing(client, request_, status, detail):
    response = client.post(POLICIES, **request_)
    assert response.status_code == status and detail in response.json["detail"]
    assert client.get(POLICIES).json == []


def test_a_policy_is_added_replaced_outlived_by_its_host_and_deleted(client):
    created = client.post(POLICIES, json=POLICY, headers={"Origin": "http://localhost"})
    assert (created.status_code, created.json["state"]) == (201, "pending")
    assert client.post(POLICIES, json=POLICY).status_code == 409
    assert client.put(created.location, json=POLICY | {"avoid_links": [["b", "a"]]}).json["path"]["cost"] == 3
    smaller = "nodes: [a, c]\nlinks: [[a, c]]\nhosts: {h1: {at: a}}"
    assert (
        "policy-1" in client.put(NETWORK, data=smaller, content_type="application/yaml").json["warnings"][-1]
    )
    assert client.get(created.location).json["state"] == "invalid"
    assert [client.delete(created.location).status_code for _ in range(2)] == [204, 404]


def test_a_protocol_in_capitals_and_a_port_in_quotes_are_accepted(client):
    created = client.post(POLICIES, json=POLICY | {"protocol": "UDP", "port": "53"}).json
    assert (created["protocol"], created["port"]) == ("udp", 53)


def test_a_misspelt_dry_run_is_not_a_reload(client):
    assert client.put(f"{NETWORK}?dryrun=true", json={**RING, "hosts": {}}).status_code == 400
    assert len(client.get("/api/v1/hosts").json) == 2


def test_a_token_guards_all_but_the_pages_files(controller):
    client = create_app(controller, Choices(), "os-ken", "sesame").test_client()
    assert [client.get(path).status_code for path in ("/api/v1/status", "/metrics", "/")] == [401, 401, 200]
    assert (
        client.get("/metrics", headers={"Authorization": "Bearer sesame", "Host": "lab"}).status_code == 200
    )


def test_the_api_will_not_listen_beyond_loopback_without_a_token(cli):
    outcome = cli("run", "4in6", "--api", "0.0.0.0:0")
    assert outcome.status == 2 and "needs a token" in outcome.err


def test_names_stay_text_in_metrics(client):
    name = 'x"} 1 # \\'
    client.put(NETWORK, json={"nodes": [name], "links": []})
    families = {family.name: family for family in text_string_to_metric_families(client.get("/metrics").text)}
    assert [sample.labels for sample in families["stackweave_rules"].samples] == [{"switch": name}]


def test_streams_are_limited_and_resume(client, controller):
    streams = [client.get("/api/v1/events") for _ in range(MOST_STREAMS + 1)]
    assert [stream.status_code for stream in streams[-2:]] == [200, 429]
    for stream in streams:
        stream.close()
    controller.events.emit("note", "first")
    seen = controller.events.last_id
    controller.events.emit("note", "second\n\ndata: forged")
    text = client.get("/api/v1/events?follow=false", headers={"Last-Event-ID": str(seen)}).text
    assert "first" not in text and text.count("\ndata:") == 1


def test_schemathesis_finds_no_server_error(client):
    schema = schemathesis.openapi.from_wsgi("/api/v1/openapi.json", client.application)
    operations = [result.ok() for result in schema.get_all_operations()]
    assert len(operations) > 15
    # The network is replaced last, so that the others meet names that exist.
    for operation in sorted(operations, key=lambda each: each.label == f"PUT {NETWORK}"):
        valid, invalid = (operation.as_strategy(generation_mode=mode) for mode in schemathesis.GenerationMode)

        @settings(max_examples=20, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
        @given(valid | invalid)
        def check(case):
            if case.path.endswith("/events"):
                case.query = {**(case.query or {}), "follow": "false"}
            case.call_and_validate(checks=[not_a_server_error])

        check()


def test_a_policy_shows_in_paths_and_as_unprotected_and_can_be_written_back(client):
    created = client.post(POLICIES, json=POLICY | {"via": ["d"], "avoid": ["b"]})
    assert created.json["path"]["mtu"] == 1500
    assert client.get("/api/v1/paths", query_string=POLICY).json["policies"] == ["policy-1"]
    exposed = [(e["switch"], e["towards"], e["traffic"]) for e in client.get("/api/v1/unprotected").json]
    assert exposed == [(a, b, "policy policy-1") for a, b in ("ae", "ed", "dc")]
    assert (
        client.put(created.location, json=created.json | {"via": ["b"], "avoid": []}).json["path"]["cost"]
        == 2
    )


def test_a_misspelt_constraint_is_not_ignored(client):
    response = client.get("/api/v1/paths", query_string=POLICY | {"avoid_links": "a,b"})
    assert response.status_code == 400 and "did you mean 'avoid_link'?" in response.json["detail"]
