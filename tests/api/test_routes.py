"""The REST API with no switch connected. tests/control covers it with switches."""

import json

import pytest
from openapi_spec_validator import validate

from control.rig import read_only_api
from stackweave import Function, Host, Link, Network, Node, load


def client_for(network):
    return read_only_api(network).test_client()


@pytest.fixture(scope="module")
def client():
    return client_for(load("nested"))


def test_status(client):
    status = client.get("/api/v1/status").json
    assert (status["converged"], status["switches"], status["connected"], status["last_error"]) == (
        False,
        5,
        0,
        None,
    )


def test_the_network_comes_back_as_a_file(client, tmp_path):
    (tmp_path / "net.json").write_text(json.dumps(client.get("/api/v1/network").json))
    assert load(tmp_path / "net.json") == load("nested")


def test_hosts_and_links(client):
    host, link = client.get("/api/v1/hosts").json[2], client.get("/api/v1/links").json[0]
    assert (
        host.items() >= {"name": "h3", "at": "rim1", "protocol": "ipv6", "address": "fd00:0:0:3::2"}.items()
    )
    assert link.items() >= {"from": "west", "to": "rim1", "up": False, "interfaces": [None, None]}.items()


@pytest.mark.parametrize(("source", "destination", "feasible"), [("h1", "h2", True), ("h1", "h3", False)])
def test_paths_are_those_of_the_command_line(client, cli, source, destination, feasible):
    response = client.get(f"/api/v1/paths?source={source}&destination={destination}")
    assert (response.status_code, response.json["feasible"]) == (200, feasible)
    assert response.json == cli("path", "nested", source, destination, "--json").json


@pytest.mark.parametrize(
    ("method", "route", "status", "detail"),
    [
        ("GET", "paths?source=h1", 400, "'destination' is missing"),
        ("GET", "paths?source=wst&destination=h2", 404, "did you mean 'west'?"),
        ("GET", "paths?source=h1&destination=h2&protocol=ip4", 400, "did you mean 'ipv4'?"),
        ("GET", "switches/cor/flows", 404, "did you mean 'core'?"),
        ("GET", "nothing", 404, "not found"),
        ("DELETE", "status", 405, "not allowed"),
    ],
)
def test_errors_are_problem_documents(client, method, route, status, detail):
    response = client.open(f"/api/v1/{route}", method=method)
    assert (response.status_code, response.mimetype) == (status, "application/problem+json")
    assert response.json["status"] == status
    assert detail in response.json["detail"]


def test_any_name_can_be_asked_for():
    name, forward = "Tromsø a/b <i>", Function.parse("forward ipv4")
    client = client_for(
        Network([Node(name, forward), Node("x", forward)], [Link(name, "x")], [Host("h", "x")])
    )
    assert client.get(f"/api/v1/switches/{name}/flows").json["name"] == name
    assert client.get("/api/v1/paths", query_string={"source": name, "destination": "h"}).json["cost"] == 1


def test_the_schema_is_valid_and_lists_the_routes(client):
    schema = client.get("/api/v1/openapi.json").json
    validate(schema)
    routes = ("status", "network", "hosts", "links", "switches", "switches/{name}/flows", "paths")
    assert {f"/api/v1/{route}" for route in routes} <= set(schema["paths"])
