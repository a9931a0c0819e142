"""Constrained paths, explanations and one destination's routes over REST."""

from dataclasses import replace

import pytest

from control.rig import read_only_api
from stackweave import load
from stackweave.api import paths


def getter(network):
    client = read_only_api(network).test_client()
    return lambda route: client.get(f"/api/v1/{route}")


@pytest.fixture(scope="module")
def get():
    return getter(load("loop"))


@pytest.mark.parametrize(
    ("options", "feasible"),
    [
        ("via=spur&via=core&metric=adaptations", True),
        ("via=core&via=west", True),
        ("avoid=spur", False),
        ("avoid_link=core,hub", False),
        ("max_stack=1", False),
        ("paths=3", True),
        ("paths=3&max_stack=1", False),
        ("disjoint=links", False),
        ("max_stack=unbounded&metric=widest&mtu=1400&overhead=ipv6=40", True),
    ],
)
def test_a_query_is_answered_as_on_the_command_line(get, cli, options, feasible):
    response = get(f"paths?source=h1&destination=h2&{options}")
    assert (response.status_code, response.json["feasible"]) == (200, feasible)
    flags = [f"--{option.replace('_', '-')}" for option in options.split("&")]
    assert response.json == cli("path", "loop", "h1", "h2", *flags, "--json").json


def test_a_disjoint_pair(cli):
    pair = getter(load("geant"))("paths?source=dublin&destination=ankara&disjoint=links").json
    assert [path.cost for path in paths.Paths.model_validate(pair).paths] == [8, 9]
    assert pair == cli("path", "geant", "dublin", "ankara", "--disjoint", "links", "--json").json


def test_a_packet_that_starts_encapsulated(get):
    assert get("paths?source=core&destination=h2&protocol=ipv4/ipv6").json["hops"][0]["stack"] == [
        "ipv4",
        "ipv6",
    ]


def test_bandwidth():
    network = load("loop")
    get = getter(replace(network, links=tuple(replace(link, bandwidth=10) for link in network.links)))
    assert get("paths?source=h1&destination=h2&bandwidth=8").json["constraints"] == ["bandwidth"]
    assert get("paths?source=h1&destination=h2&bandwidth=8&duplex=true").json["optimal"] is True


def test_the_routes_to_one_node(get, cli):
    assert get("routes?destination=hub").json == cli("routes", "loop", "--to", "hub", "--json").json != []
    assert get("routes?destination=hob").status_code == 404


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("via=hob", "did you mean 'hub'?"),
        ("metric=fast", "unknown metric"),
        ("max_stack=0", "max_stack: "),
        ("bandwidth=nan", "bandwidth: "),
        ("budget=1000000", "budget"),
        ("paths=0", "paths"),
        ("disjoint=edges", "disjoint"),
        ("disjoint=nodes&paths=3", "come as a pair"),
        ("&".join(["via=hub"] * 33), "via"),
    ],
)
def test_bad_queries(get, option, message):
    response = get(f"paths?source=h1&destination=h2&{option}")
    assert response.status_code == 400
    assert message in response.json["detail"]


@pytest.mark.parametrize("limit", ["MOST_BYTES", "MOST_SECONDS"])
def test_a_search_is_bounded_but_a_look_up_is_not_refused(get, monkeypatch, limit):
    monkeypatch.setattr(paths, limit, 0)
    refused = get("paths?source=h1&destination=h2&via=core")
    assert refused.status_code == 422
    assert "a request may" in refused.json["detail"]
    assert get("paths?source=h1&destination=h2").json["feasible"] is True
    assert get("paths?source=core&destination=h1").json["feasible"] is False
