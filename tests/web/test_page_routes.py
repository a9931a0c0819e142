"""The page's files and its own routes, with no browser."""

from itertools import permutations

import pytest

from control.rig import read_only_api
from stackweave import load
from stackweave.drawing.layout import layout
from stackweave.flows.choices import Choices


def client_for(net, **chosen):
    return read_only_api(load(net), Choices(**chosen)).test_client()


@pytest.fixture(scope="module")
def client():
    return client_for("nested")


@pytest.fixture(scope="module")
def compact():
    return client_for("topohub:topozoo/Geant2012", mode="dcr")


def ask(client, route, source, destination, **more):
    return client.get(f"/api/v1/{route}", query_string={"source": source, "destination": destination, **more})


@pytest.mark.parametrize(
    ("route", "kind"),
    [
        ("/", "html"),
        ("/reference", "html"),
        ("/reference/js/swagger-ui-bundle.js", "javascript"),
        ("/static/vendor/cytoscape.esm.min.mjs", "javascript"),
    ],
)
def test_the_files_are_confined_to_their_server(client, route, kind):
    with client.get(route) as response:
        assert response.status_code == 200
        assert response.mimetype.endswith(kind)
        policy = response.headers["Content-Security-Policy"]
        if route.startswith("/reference"):  # Swagger UI's icons are embedded in its style sheet.
            policy = policy.replace("img-src 'self' data:", "img-src 'self'")
        sources = {word for rule in policy.split(";") for word in rule.split()[1:]}
        assert sources == {"'none'", "'self'"}


def test_the_map_is_that_of_the_pictures_and_is_sent_once(client):
    response = client.get("/api/v1/page/map")
    assert {node["name"]: (node["x"], node["y"]) for node in response.json["nodes"]} == layout(load("nested"))
    again = {"If-None-Match": response.headers["ETag"]}
    assert client.get("/api/v1/page/map", headers=again).status_code == 304
    assert client_for("loop").get("/api/v1/page/map", headers=again).status_code == 200


def test_each_header_between_switches_is_a_label(client):
    path, walk = (ask(client, route, "h1", "h2").json for route in ("paths", "page/labels"))
    assert walk["delivered"]
    assert [(hop["from"], hop["to"]) for hop in walk["hops"]] == [(h["from"], h["to"]) for h in path["hops"]]
    assert [len(hop["labels"]) for hop in walk["hops"]] == [0, 2, 3, 3, 2, 0]


@pytest.mark.parametrize(("destination", "said"), [("h3", "does not carry"), ("h2", "is dropped at west")])
def test_a_packet_that_does_not_arrive_is_accounted_for(destination, said):
    walk = ask(client_for("nested", max_stack=2), "page/labels", "h1", destination).json
    assert not walk["delivered"]
    assert said in walk["detail"]


@pytest.mark.parametrize(
    ("route", "destination", "status", "said"),
    [
        ("page/labels", "h22", 404, "did you mean 'h2'"),
        ("page/labels", "core", 400, "'core' is a node"),
        ("page/compact-route", "h2", 409, "the mode is multilayer"),
    ],
)
def test_a_wrong_question_is_a_problem(client, route, destination, status, said):
    response = ask(client, route, "h1", destination)
    assert response.status_code == status
    assert said in response.json["detail"]


def test_the_shortest_route_is_the_one_that_stretch_is_measured_by(compact):
    pairs = permutations(["PT", "FI", "IL", "MT", "MK", "IS"], 2)
    answers = [ask(compact, "page/compact-route", *pair).json for pair in pairs]
    assert all(answer["shortest"]["cost"] == answer["route"]["shortest_cost"] for answer in answers)
    assert any(answer["shortest"]["cost"] < answer["route"]["cost"] for answer in answers)


def test_a_compact_what_if_keeps_off_its_links(compact):
    answer = ask(compact, "page/compact-route", "PT", "UK", avoid_link="UK,PT").json
    assert [answer[kind]["hops"][0]["to"] for kind in ("route", "shortest")] == ["ES", "ES"]
    cut = ask(compact, "page/compact-route", "PT", "UK", avoid_link=["UK,PT", "PT,ES"]).json
    assert (cut["route"]["feasible"], cut["shortest"]) == (False, None)
    assert ask(compact, "page/compact-route", "PT", "UK", avoid_link="PT,FI").status_code == 400
