"""Which switches and links a scheme runs on, and what it refuses."""

import pytest

from stackweave import InputError
from stackweave.compact.options import SCHEMES, Options
from stackweave.compact.router import CompactRouter
from stackweave.compact.routing import build
from stackweave.compact.survey import survey
from stackweave.network.document import from_document

V4, V6, BOTH = ({"functions": [f"forward {p}" for p in ps]} for ps in (["ipv4"], ["ipv6"], ["ipv4", "ipv6"]))


def routed(nodes, links, hosts=None, **options):
    return build(from_document({"nodes": nodes, "links": links, "hosts": hosts or {}}), Options(**options))


def link(source, target, **settings):
    return {"from": source, "to": target, **settings}


def answer(routing, *query):
    return CompactRouter(routing).answer(*query)


def visited(routing, source, destination):
    return [hop["to"] for hop in answer(routing, source, destination)["hops"]]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_protocol_keeps_to_the_switches_that_forward_it(scheme):
    hosts = {f"{at}{v}": {"at": at, "protocol": f"ipv{v}"} for at in "ad" for v in (4, 6)}
    links = [["a", "b"], ["b", "d"], ["a", "c"], ["c", "d"]]
    routing = routed({"a": BOTH, "b": V4, "c": V6, "d": BOTH}, links, hosts, scheme=scheme)
    assert set(visited(routing, "a4", "d4")) == {"a", "b", "d", "d4"}
    assert set(visited(routing, "a6", "d6")) == {"a", "c", "d", "d6"}
    assert "converts nothing" in answer(routing, "a4", "d6")["reason"]
    assert survey(routing).delivered == 4


def test_pairs_that_work_only_one_way_are_named():
    routing = routed(["a", "b", "c"], [["a", "b"], link("b", "c", directed=True)])
    assert routing.notes == ("pairs with a feasible path only one way get no route: a -> c, b -> c",)
    assert (survey(routing).delivered, survey(routing).unreachable) == (2, 4)
    assert "but none back" in answer(routing, "a", "c")["reason"]
    assert answer(routing, "c", "a")["reason"] == "no feasible path leads from c to a"


def test_a_one_way_link_that_does_not_carry_the_protocol_is_no_obstacle():
    links = [["a", "b"], link("b", "c", directed=True), link("a", "d", directed=True, **V6), ["b", "d"]]
    assert survey(routed({"a": V4, "b": V4, "c": V6, "d": V4}, links, protocol="ipv4")).delivered == 6


def test_opposite_one_way_links_make_an_edge_and_each_carries_its_own_direction():
    routing = routed(
        ["a", "b"], [link("a", "b", directed=True, cost=1), link("b", "a", directed=True, cost=3)]
    )
    assert survey(routing).load.tolist() == [1, 1]
    assert (answer(routing, "a", "b")["cost"], answer(routing, "b", "a")["cost"]) == (1, 3)
    assert "differ in cost" in routing.notes[0]


def test_the_cost_of_forwarding_counts():
    slow = {"functions": [{"do": "forward ipv4", "cost": 5}]}
    links = [["a", "b"], ["b", "d"], link("a", "c", cost=2), link("c", "d", cost=2)]
    routing = routed({"a": V4, "b": slow, "c": V4, "d": V4}, links, {"h": {"at": "b"}}, scheme="shortest")
    assert visited(routing, "a", "d") == ["c", "d"]
    assert answer(routing, "a", "h")["cost"] == 6


def test_a_links_functions_replace_the_senders():
    links = [link("a", "b", **V6), ["a", "c"], ["c", "b"]]
    assert visited(routed({"a": V4, "b": V4, "c": V4}, links, scheme="shortest"), "a", "b") == ["c", "b"]


def test_what_is_left_out_is_said_and_counted():
    hosts = {"h1": {"at": "a"}, "h2": {"at": "b"}, "h3": {"at": "c"}, "h4": {"at": "d"}}
    routing = routed({"a": V4, "b": V4, "c": V6, "d": V4}, [["a", "b"], ["b", "c"], ["c", "d"]], hosts)
    assert routing.notes == ("hosts on a switch that does not forward ipv4 are left out: h3",)
    assert (survey(routing).delivered, survey(routing).unreachable) == (2, 10)
    assert answer(routing, "h1", "h3")["reason"] == "h3 is on c, which does not forward ipv4"
    assert "no chain of switches" in answer(routing, "h1", "h4")["reason"]
    assert answer(routing, "h1", "c")["reason"] == "c does not forward ipv4"


def test_a_protocol_that_no_switch_forwards_does_not_stop_the_others():
    nodes = {"a": V4, "b": {"functions": ["forward ipv4", "decap ipv4 from ipv6"]}}
    routing = routed(
        nodes, [["a", "b"]], {"x": {"at": "a"}, "y": {"at": "b"}, "z": {"at": "b", "protocol": "ipv6"}}
    )
    assert survey(routing).delivered == 2 and "z" in routing.notes[0]
    with pytest.raises(InputError, match="no node has `forward ipv4`"):
        routed({"a": {"functions": ["tunnel ipv4 in ipv6"]}}, [])


@pytest.mark.parametrize("unit", [1e-300, 1e-9, 10**15, 1e300])
def test_the_scale_of_costs_does_not_matter(unit):
    links = [link("a", "b", cost=unit), link("b", "c", cost=unit), link("a", "c", cost=2.001 * unit)]
    routing = routed(["a", "b", "c"], links, scheme="shortest")
    assert visited(routing, "a", "c") == ["b", "c"] and not routing.notes


def test_costs_that_must_be_rounded_get_a_warning():
    routing = routed(["a", "b", "c"], [link("a", "b", cost=1e-9), link("b", "c", cost=1e15)])
    assert "rounded" in routing.notes[0] and survey(routing).delivered == 6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": "agmnt"}, "did you mean 'agmant'"),
        ({"colours": 0}, "colours is a whole number from 1"),
        ({"landmarks": 2.5}, "landmarks is a whole number"),
        ({"seed": -1}, "seed is a whole number from 0"),
        ({"colouring": "best"}, "choose from degree, random"),
        ({"protocol": "mpls"}, "unknown protocol 'mpls'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        routed(["a"], [], **options)


def test_a_route_between_switches_is_in_the_protocol_that_joins_them():
    hosts = {"x": {"at": "a"}, "y": {"at": "a", "protocol": "ipv6"}}
    routing = routed({"a": BOTH, "b": BOTH, "c": V6}, [["a", "b"], ["b", "c"]], hosts)
    assert answer(routing, "a", "c")["hops"][0]["stack"] == ["ipv6"]
    assert answer(routing, "a", "b")["hops"][0]["stack"] == ["ipv4"]
    assert answer(routing, "a", "b", "IPv6")["hops"][0]["stack"] == ["ipv6"]
    assert "converts nothing" in answer(routing, "a", "b", "ipv4", "ipv6")["reason"]
    assert not answer(routing, "x", "b", "ipv6")["feasible"]
    with pytest.raises(InputError, match="unknown protocol 'ipv5'"):
        answer(routing, "a", "b", "ipv5")
