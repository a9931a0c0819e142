"""The page in a real browser."""

import re
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise, permutations
from threading import Thread

import networkx as nx
import pytest
from playwright.sync_api import expect
from werkzeug.serving import make_server

from compact.cases import islands
from control.rig import RING, datagram, read_only_api, write
from stackweave import Function, Host, Link, Network, Node, load
from stackweave.daemon.listeners import LOOPBACK, Endpoint
from stackweave.flows.choices import Choices
from stackweave.lab.controller import RunningController, controlling
from stackweave.lab.processes import wait_for
from stackweave.lab.traffic import DummyTraffic
from stackweave.network.document import to_document
from testbed import controlled, save

pytestmark = pytest.mark.browser

FORWARD = Function.parse("forward ipv4")


@contextmanager
def planning(network, **chosen):
    """The API with no switch. It is served from this process, which saves starting another."""
    app = read_only_api(network, Choices(**chosen))
    with make_server(LOOPBACK, 0, app, threaded=True) as server:
        Thread(target=server.serve_forever, args=(0.05,)).start()
        try:
            yield RunningController(None, None, Endpoint(LOOPBACK, server.port))
        finally:
            server.shutdown()


@pytest.fixture(scope="module")
def geant():
    with planning(load("geant")) as controller:
        yield controller


def stops(answer):
    return [answer["hops"][0]["from"], *(hop["to"] for hop in answer["hops"])]


def assert_shows(page, *answers):
    expect(page.locator(".stop button")).to_have_text([name for answer in answers for name in stops(answer)])


def test_a_path_picked_on_the_map_has_its_profile(tab, geant):
    page = tab.open(geant)
    expect(page.locator("#status")).to_contain_text("Planning")
    assert tab.map("[cy.nodes().length, cy.edges().length]") == [37 + 10, 58 + 10]
    for name, choice in (("dublin", "Path from here"), ("ankara", "Path to here")):
        tab.click_node(name)
        expect(page.locator("#about h2")).to_have_text(name)
        page.get_by_role("button", name=choice).click()

    answer = geant.get("paths", source="dublin", destination="ankara")
    assert_shows(page, answer)
    assert tab.marked("on-path") == set(stops(answer))
    expect(page.locator(".header")).to_have_text([name for hop in answer["hops"] for name in hop["stack"]])
    walked = geant.get("page/labels", source="dublin", destination="ankara")["hops"]
    expect(page.locator(".notes div")).to_have_text([str(n) for hop in walked for n in hop["labels"][::-1]])

    def middles(selector):
        return [(box := each.bounding_box())["x"] + box["width"] / 2 for each in page.locator(selector).all()]

    places, bands = middles(".stop"), [band.bounding_box() for band in page.locator(".band").all()]
    for tunnel, band in zip(answer["tunnels"], bands, strict=True):
        ends = places[tunnel["first_hop"]], places[tunnel["last_hop"]]
        assert (band["x"], band["x"] + band["width"]) == pytest.approx(ends, abs=2)
    assert bands[1]["y"] + bands[1]["height"] <= bands[0]["y"]


def test_a_what_if_by_keyboard_is_shared_by_its_url(tab, geant):
    before = geant.get("paths", source="dublin", destination="ankara")
    first, second = before["hops"][1]["from"], before["hops"][1]["to"]
    detour = geant.get("paths", source="dublin", destination="ankara", avoid_link=f"{first},{second}")
    assert stops(detour) != stops(before)

    page = tab.open(geant)
    expect(page.locator("#status")).to_contain_text("Planning")
    for keys in ("f", "dublin", "\t\t\t", "ankara\n"):
        for key in keys:
            page.keyboard.press({"\t": "Tab", "\n": "Enter"}.get(key, key))
    assert_shows(page, before)
    page.get_by_role("button", name=f"Link from {first} to {second}").press("Enter")
    page.get_by_role("switch").press("Space")
    assert_shows(page, detour)
    expect(page.get_by_role("switch")).to_be_focused()
    assert geant.get("paths", source="dublin", destination="ankara") == before

    for key in ("m", "+", "ArrowLeft"):
        page.keyboard.press(key)
    expect(page).to_have_url(re.compile("&at="))
    sight = "[(cy.extent().x1 + cy.extent().x2) / 2, (cy.extent().y1 + cy.extent().y2) / 2, 500 * cy.zoom()]"
    seen = tab.map(sight)
    page.wait_for_url(re.compile(f"&at={seen[0] / 60:.2f},"))
    page.reload()
    assert_shows(page, detour)
    expect(page.get_by_role("switch")).to_be_checked()
    assert len(tab.marked("hidden")) == 1
    assert tab.map(sight) == pytest.approx(seen, abs=2)
    page.go_back()
    assert_shows(page, before)


def test_no_path_is_explained_and_a_wrong_name_is_named(tab, geant):
    answer = geant.get("paths", source="dublin", destination="geneva")
    page = tab.open(geant, "#from=dublin&to=geneva&node=nowhere&at=a,b,c")
    expect(page.locator("#answer")).to_contain_text(answer["reason"])
    upgrades = [f"{fix['node']} {fix['function']}" for fix in answer["fixes"]]
    assert upgrades
    expect(page.locator(".fixes li")).to_have_text(upgrades[:12])
    assert tab.marked("fix") == {fix["node"] for fix in answer["fixes"]}
    expect(page.locator("#about")).to_contain_text("no node “nowhere”")
    page.locator("[name=to]").fill("ankra")
    page.keyboard.press("Enter")
    expect(page.locator("#answer")).to_contain_text("did you mean 'ankara'?")


def test_the_theme_and_the_reference(tab, geant):
    tab.page.emulate_media(color_scheme="dark")
    page = tab.open(geant)
    expect(page.locator("#status")).to_contain_text("Planning")

    def inks():
        return page.evaluate("getComputedStyle(document.body).color"), tab.map(
            "cy.$('.outside').style('color')"
        )

    dark = inks()
    page.get_by_role("button", name="Light theme").click()
    assert all(light != before for light, before in zip(inks(), dark, strict=True))

    page.get_by_role("link", name="API reference").click()
    operations = sum(map(len, geant.get("openapi.json")["paths"].values()))
    expect(page.locator(".opblock")).to_have_count(operations)
    expect(try_route(page, "/switches/{name}/flows", name="CZ")).to_contain_text('"name": "CZ"')


def try_route(page, route, **parameters):
    """Send a GET from Swagger UI, and return the element that shows the response."""
    block = page.locator(".opblock-get", has=page.locator(f'[data-path="/api/v1{route}"]'))
    block.locator(".opblock-summary-control").click()
    block.get_by_role("button", name="Try it out").click()
    for name, value in parameters.items():
        block.locator(f"[data-param-name={name}] input").fill(value)
    block.get_by_role("button", name="Execute").click()
    return block.locator(".live-responses-table")


def test_names_are_text_and_the_token_is_asked_for(tab, tmp_path, monkeypatch):
    names = ["<img src=x onerror=alert(1)>", 'a"] b,c/d?e#f&g', "__proto__", "東京"]
    network = Network(
        [Node(n, FORWARD, max_flows=40) for n in names], [Link(*ends) for ends in pairwise(names)]
    )
    monkeypatch.setenv("STACKWEAVE_TOKEN", "a-token-for-this-test")
    with controlling(save(network, tmp_path)) as controller:
        controller.wait_until_listening()
        page = tab.open(controller)
        page.get_by_label("API token").fill("wrong")
        page.keyboard.press("Enter")
        expect(page.get_by_role("alert")).to_contain_text("refused")
        page.get_by_label("API token").fill("a-token-for-this-test")
        page.keyboard.press("Enter")
        expect(page.locator("#status")).to_contain_text("Planning")

        page.locator("[name=from]").fill(names[0])
        page.locator("[name=to]").fill(names[-1])
        page.keyboard.press("Enter")
        expect(page.locator(".stop button")).to_have_text(names)
        page.locator(".stop button").nth(1).click()
        page.reload()
        expect(page.locator("#about h2")).to_have_text(names[1])
        expect(page.locator("#table")).to_contain_text("% of 40")
        expect(page.locator(".rule", has_text="priority=")).to_have_count(
            int(page.locator("meter").get_attribute("value"))
        )
        page.get_by_role("switch").first.check()
        expect(page.locator("#answer")).to_contain_text("There is a path over the hidden links")
        assert page.locator("main img").count() == 0
        assert "token" not in page.url

        # A new tab has no token, so the reference asks for it, and then sends it with each request.
        other = type(tab)(page.context.new_page())
        reference = other.open(controller, "reference")
        reference.get_by_label("API token").fill("a-token-for-this-test")
        reference.keyboard.press("Enter")
        expect(try_route(reference, "/events")).to_contain_text("text/event-stream")
        assert other.faults == []
        reference.close()
    expect(page.locator("#status")).to_contain_text("Out of date")


def test_a_compact_route_and_a_switch_show_their_tunnels(tab):
    network = replace(islands(5, 3, 2), hosts=[Host("a", "i0-1"), Host("b", "i1-1")])
    with planning(network, mode="dcr") as controller:
        answer = controller.get("page/compact-route", source="a", destination="b")
        assert [(each["from"], each["to"]) for each in answer["route"]["tunnels"]] == [("i0-0", "i1-0")]
        assert answer["shortest"]["cost"] == answer["route"]["shortest_cost"]
        page = tab.open(controller, "#from=a&to=b&node=i0-0")
        assert_shows(page, answer["route"])
        expect(page.locator("#answer")).to_contain_text("1 tunnel")
        expect(page.locator("#table")).to_contain_text("Tunnels toi1-0")


def test_a_compact_mode_at_a_thousand_nodes(tab):
    graph = nx.relabel_nodes(nx.barabasi_albert_graph(1000, 2, seed=1), "s{}".format)
    hosts = [Host(f"h{number}", f"s{number}") for number in range(990, 1000)]
    with planning(replace(Network.from_networkx(graph), hosts=hosts), mode="dcr") as controller:
        answers = (
            controller.get("page/compact-route", source=a.name, destination=b.name)
            for a, b in permutations(hosts, 2)
        )
        answer = next(each for each in answers if each["route"]["stretch"] > 1)
        source, *_, destination = stops(answer["route"])
        page = tab.open(controller, f"#from={source}&to={destination}")
        assert_shows(page, answer["route"], answer["shortest"])
        expect(page.locator("#answer")).to_contain_text(f"stretch {answer['route']['stretch']:.2f}")

        page.keyboard.press("/")
        page.keyboard.insert_text("S77")
        tab.wait_until_marked("found", ["s77", *(f"s77{digit}" for digit in range(10))])
        page.keyboard.press("ArrowDown")
        page.keyboard.press("Enter")
        expect(page.locator("#about h2")).to_have_text("s770")
        (table,) = controller.get("switches/s770/compact")["tables"]
        tab.wait_until_marked("ball", table["ball"])
        assert tab.marked("landmark") == set(table["landmarks"])
        place = tab.map("cy.$('.chosen').renderedPosition()")
        assert 0 < place["x"] < tab.map("cy.width()")
        assert 0 < place["y"] < tab.map("cy.height()")


@pytest.mark.ovs
def test_links_switches_and_counters_change_live(tab, tmp_path):
    ring = Network(
        [Node(name, FORWARD) for name in "abc"],
        [Link("a", "b"), Link("b", "c"), Link("c", "a")],
        [Host("h1", "a"), Host("h2", "b")],
    )
    with controlled(save(ring, tmp_path)) as (dummy, controller):
        page = tab.open(controller, "#from=h1&to=h2&node=a")
        route = page.locator(".stop button")
        expect(page.locator("#status")).to_have_text("3 of 3 switches · converged")
        expect(route).to_have_text(["h1", "a", "b", "h2"])
        counted = page.locator(".rule", has_text="h2").locator(".count.good")
        expect(page.locator(".rule .count").first).to_be_visible()
        expect(page.locator("#table")).to_contain_text("Fullest is table")
        assert counted.count() == 0
        assert DummyTraffic(dummy).ping(*dummy.wiring.hosts.values())[0]
        expect(counted.first).to_contain_text("1 packet")

        dummy.set_link(0, up=False)
        tab.wait_until_marked("down", ["a,b"])
        expect(route).to_have_text(["h1", "a", "c", "b", "h2"])
        expect(page.locator(".notes div")).to_have_count(2)
        page.get_by_role("switch", name="Hide a \N{EN DASH} b").check()
        expect(page.locator("#answer")).to_contain_text("what if")
        expect(route).to_have_text(["h1", "a", "c", "b", "h2"])
        page.get_by_role("button", name="Restore").click()
        dummy.set_link(0, up=True)
        tab.wait_until_marked("down", [])
        expect(route).to_have_text(["h1", "a", "b", "h2"])

        dummy.ovs.vsctl(["del-controller", dummy.names.bridge["c"]])
        tab.wait_until_marked("away", ["c"])
        dummy.connect(controller.listen)
        tab.wait_until_marked("away", [])
        expect(page.locator("#status")).to_have_text("3 of 3 switches · converged")

        grown = to_document(replace(ring, nodes=[*ring.nodes, Node("d", FORWARD)]))
        assert page.request.put(f"{controller.url}/network", data=grown).ok
        tab.wait_until_marked("away", ["d"])


NAMES_ON_THE_PATH = """cy.$('node.outside').filter((node) => {
  const box = node.boundingBox({ includeNodes: false, includeOverlays: false, includeUnderlays: false });
  return cy.$('edge.casing').some((edge) => {
    const points = [edge.source().position(), edge.midpoint(), edge.target().position()];
    return Array.from({ length: 100 }).some((_, step) => {
      const [a, b] = points.slice(Math.floor(step / 50));
      const [x, y] = ['x', 'y'].map((axis) => a[axis] + ((b[axis] - a[axis]) * (step % 50)) / 50);
      return box.x1 + 4 < x && x < box.x2 - 4 && box.y1 + 4 < y && y < box.y2 - 4;
    });
  });
}).map((node) => node.data('name'))"""


def test_a_small_network_fills_the_map_and_names_keep_off_a_path_that_is_dragged(tab):
    with planning(load("nested")) as controller:
        page = tab.open(controller, "#from=h1&to=h2")
        assert_shows(page, controller.get("paths", source="h1", destination="h2"))
        page.get_by_role("button", name="Fit").click()
        box = "cy.nodes().renderedBoundingBox()"
        assert tab.map(f"Math.max({box}.w / cy.width(), {box}.h / cy.height())") > 0.8
        assert tab.map(NAMES_ON_THE_PATH) == []

        place = "cy.nodes().filter((node) => node.data('name') === 'h1').renderedPosition()"
        corner, before, pan = page.locator("#map").bounding_box(), tab.map(place), tab.map("cy.pan()")
        page.mouse.move(corner["x"] + before["x"], corner["y"] + before["y"])
        page.mouse.down()
        page.mouse.move(corner["x"] + 300, corner["y"] + 40, steps=5)
        page.mouse.up()
        assert tab.map(place) == pytest.approx({"x": 300, "y": 40}, abs=2) and tab.map("cy.pan()") == pan
        assert tab.map(NAMES_ON_THE_PATH) == []


@pytest.mark.ovs
def test_policies_traces_load_problems_and_events(tab, tmp_path):
    with controlled(write(tmp_path, RING)) as (dummy, controller):
        page = tab.open(controller, "#from=h1&to=h2&metric=adaptations")
        route, north, south = page.locator(".stop button"), ["h1", *"abc", "h2"], ["h1", *"aedc", "h2"]
        expect(page.locator("#health")).to_have_text("Healthy")
        expect(page.locator("#answer")).to_contain_text("adaptations 0")
        page.locator("#ends [name=via]").fill("d")
        page.keyboard.press("Enter")
        expect(route).to_have_text(south)
        expect(page.locator("#trace")).to_be_disabled()

        page.get_by_role("button", name="Make it a policy").click()
        form = page.get_by_role("form", name="New policy")
        form.get_by_label("Name").fill("<b>web")
        form.get_by_label("Port").fill("80")
        form.get_by_role("button", name="Add policy").click()
        expect(page.locator("#policy-error")).to_contain_text("a port needs the protocol")
        form.get_by_label("Traffic").select_option("tcp")
        form.get_by_role("button", name="Add policy").click()
        expect(page.locator(".policy .title")).to_contain_text("<b>webinstalled")
        assert [(each["via"], each["metric"]) for each in controller.get("policies")] == [
            (["d"], "adaptations")
        ]

        page.goto(f"{tab.root}#from=h1&to=h2&panel=policies")
        for choice, shown in (("Policy <b>web: tcp port 80", south), ("Other traffic", north)):
            if shown is north:
                page.get_by_role("button", name=choice).click()
            expect(page.get_by_role("button", name=choice)).to_have_attribute("aria-pressed", "true")
            expect(route).to_have_text(shown)
            page.locator("#trace").click()
            expect(page.locator("#traced")).to_contain_text("Delivered along the computed path")
            assert tab.marked("traced") == set(shown[1:-1])
        page.once("dialog", lambda dialog: dialog.accept())
        page.get_by_role("button", name="Delete <b>web").click()
        expect(page.locator(".choice")).to_have_count(0)
        assert controller.get("policies") == []

        def loaded():
            for _ in range(5):
                dummy.send("h1", datagram(dummy, bytes(1400)))
                dummy.receive("h2")
            return tab.marked("loaded") == {"a,b", "b,c"}

        wait_for(loaded, "the load")
        dummy.ovs.ofctl("add-flow", "b", "priority=60000,mpls,actions=drop")
        expect(page.locator("#health")).to_have_text("1 problem")
        expect(page.locator(".problem")).to_contain_text("Remove that rule")
        assert tab.marked("troubled") == {"b"} and page.locator("header .good").count() == 0
        page.locator("#trace").click()
        expect(page.locator("#traced")).to_contain_text("Lost after b")
        page.get_by_role("button", name="Events").click()
        expect(page.locator("#events li").first).to_contain_text("another program's rule on b")
        expect(page.locator("#events li", has_text="a connected from")).to_have_count(1)
