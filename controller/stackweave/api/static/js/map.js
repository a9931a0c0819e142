// The topology, and whatever is marked on it.

import cytoscape from "../vendor/cytoscape.esm.min.mjs";
import { byId, debounced } from "./dom.js";
import { caption, loadOf } from "./load.js";
import { UNIT, mapStyle } from "./map-style.js";
import { placeNames } from "./name-places.js";
import { coloursOf, isAway, isDrained, isLive, linkState, linksBetween, network } from "./network.js";
import { selectLink, selectNode, view } from "./view.js";
import { isHidden, stripes } from "./widgets.js";

const CROWDED = 250;
/** A network that is smaller than this is spread out to fill it, so that its links grow and its nodes do not. */
const CANVAS = { x: 900, y: 440 };
const GROWN =
  ".overlay, .on-path, .troubled, .traced, .lost, .chosen, .ball, .landmark, .found, .reached, .fix, .near, .down, .hidden";

/** Where the user has put nodes, by name. They stay there when the network changes. */
const dragged = new Map();
let spread = 1;
let drawnPath = null;

export const cy = cytoscape({
  container: byId("map"),
  style: mapStyle(),
  layout: { name: "preset" },
  minZoom: 0.01,
  maxZoom: 2.5,
  autounselectify: true,
  boxSelectionEnabled: false,
});

cy.on("tap", ({ target }) => {
  if (target === cy) selectNode("");
  else if (target.data("key")) selectLink(target.data("key"));
  else selectNode(target.data("name"));
});
cy.on("mouseover mouseout", "*", ({ type }) =>
  byId("map").style.setProperty("cursor", type === "mouseover" ? "pointer" : ""),
);
// Sizes that depend on the zoom are worked out again when an element's data changes.
cy.on(
  "zoom",
  debounced(() => cy.$(GROWN).data("zoom", cy.zoom()), 80),
);

cy.on("dragfree", "node", ({ target }) => {
  dragged.set(target.data("name"), { ...target.position() });
  arrangeNames();
  markState();
});

export const restyle = () => cy.style(mapStyle());

const withIds = (ids) => cy.collection(ids.flatMap((id) => cy.getElementById(id).toArray()));
export const nodesNamed = (names) => withIds(names.map((name) => network.nodes.get(name)?.id));

const ends = (from, to) => ({ source: network.nodes.get(from).id, target: network.nodes.get(to).id });
// The map's y runs downward, which turns left into right.
const course = (link) => ({
  ...ends(link.from, link.to),
  ...(link.bend ? { bend: -link.bend * UNIT * spread } : {}),
});

const arrangeNames = () =>
  placeNames(cy, cy.nodes(network.nodes.size > CROWDED ? ".outside.on-path" : ".outside"));

function spreadFor(nodes) {
  const extent = (axis) => {
    const places = nodes.map((node) => node[axis]);
    return UNIT * (Math.max(...places) - Math.min(...places));
  };
  const widest = nodes.length < CROWDED ? Math.min(CANVAS.x / extent("x"), CANVAS.y / extent("y")) : 1;
  return Math.max(1, Math.min(widest, 6));
}

export function drawNetwork() {
  const nodes = [...network.nodes.values()];
  const short = nodes.length < CROWDED && nodes.every((node) => node.host || node.name.length <= 3);
  const crowded = network.links.length > CROWDED ? "crowded" : "";
  [spread, drawnPath] = [spreadFor(nodes), null];
  const elements = nodes.map((node) => {
    const stops = stripes(coloursOf(node));
    const above = node.host && node.y > network.nodes.get(node.host.at).y;
    return {
      data: {
        id: node.id,
        name: node.name,
        role: node.role,
        side: [0, above ? -1 : 1, 3],
        colours: stops.map(([colour]) => colour),
        stops: stops.map(([, place]) => place),
      },
      position: { x: node.x * UNIT * spread, y: -node.y * UNIT * spread, ...dragged.get(node.name) },
      classes: [short && !node.host ? "inside" : "outside", stops.length > 2 && "striped"].filter(Boolean),
    };
  });
  for (const link of network.links) {
    const classes = `${crowded} ${link.settings.directed ? "directed" : ""}`;
    elements.push({ data: { id: link.id, key: link.key, ...course(link) }, classes });
  }
  for (const { name, host } of nodes.filter((node) => node.host)) {
    elements.push({ data: { name, ...ends(name, host.at) } });
  }
  cy.batch(() => {
    cy.elements().remove();
    cy.add(elements);
  });
}

/** Give a class to exactly these elements. Only those that change are styled again. */
function single(kind, elements) {
  const before = cy.$(`.${kind}`);
  before.difference(elements).removeClass(kind);
  elements.difference(before).addClass(kind);
}

export const markNodes = (kind, names) => single(kind, nodesNamed(names));

const markLinks = (kind, test) => single(kind, withIds(network.links.filter(test).map((link) => link.id)));

/** A link that is out of use is marked itself, and its two switches are not at fault. */
const placesToMark = ({ kind, switches, hosts }) =>
  /^link-(down|silent|damped|missing)$/.test(kind) ? [] : [...switches, ...hosts];

function markLoad() {
  const loads = new Map(network.links.map((link) => [link, linkState(link) !== "down" && loadOf(link)]));
  for (const [link, load] of [...loads].filter(([, each]) => each)) {
    const edge = cy.getElementById(link.id);
    const [a, b] = [edge.source().position(), edge.target().position()];
    const length = Math.hypot(b.x - a.x, b.y - a.y) || 1;
    const text = network.links.length > CROWDED ? "" : caption(load, a.x <= b.x, length - UNIT);
    // The caption lies above the line, clear of a path that is drawn on it.
    const lift = (a.x <= b.x ? 20 : -20) / length;
    edge.data({ weight: load.weight, caption: text, liftX: lift * (b.y - a.y), liftY: lift * (a.x - b.x) });
  }
  markLinks("loaded", (link) => loads.get(link));
  markLinks("strained", (link) => loads.get(link)?.strained);
}

export function markState() {
  const switches = [...network.switches.values()];
  const chosen = network.between.get(view.link) ?? [];
  cy.batch(() => {
    markNodes("away", [...network.switches.keys()].filter(isAway));
    for (const state of ["syncing", "error"]) {
      markNodes(
        state,
        switches.filter((each) => each.state === state).map((each) => each.name),
      );
    }
    for (const state of ["down", "unknown"]) markLinks(state, (link) => linkState(link) === state);
    markNodes("troubled", isLive() ? network.status.problems.flatMap(placesToMark) : []);
    const drained = [...network.nodes.values(), ...network.links].filter(isDrained);
    single("drained", withIds(drained.map((each) => each.id)));
    markLoad();
    markLinks("hidden", isHidden);
    markLinks("near", (link) => link.from === view.node || link.to === view.node);
    single("chosen", nodesNamed([view.node]).union(withIds(chosen.map((link) => link.id))));
  });
}

/** The line that a hop follows: of parallel links, the cheapest that can carry it. */
function courseOf(hop) {
  const usable = linksBetween(hop.from, hop.to).filter(
    (link) => link.from === hop.from || !link.settings.directed,
  );
  const rank = (link) => (linkState(link) === "down" ? Number.MAX_VALUE : (link.settings.cost ?? 1));
  const [link] = usable.sort((a, b) => rank(a) - rank(b));
  return link ? course(link) : ends(hop.from, hop.to);
}

/** Draw each header of a path as a sleeve around those inside it, and the hops of `shortest` as dashes. */
export function drawPath(hops, shortest = []) {
  const known = (hop) => network.nodes.has(hop.from) && network.nodes.has(hop.to);
  const tallest = Math.max(...hops.map((hop) => hop.stack.length));
  const step = Math.min(7, 26 / tallest);
  const edge = (hop, kind, data) => ({ data: { ...courseOf(hop), ...data }, classes: `overlay ${kind}` });
  const sleeves = hops.filter(known).flatMap((hop) => [
    edge(hop, "casing", { width: hop.stack.length * step + 2, depth: 1 }),
    ...hop.stack.map((name, level) =>
      edge(hop, "sleeve", {
        colour: network.colours.get(name),
        width: (level + 1) * step,
        depth: 1 + tallest - level,
      }),
    ),
  ]);
  cy.batch(() => {
    cy.$(".overlay").remove();
    cy.add([...sleeves, ...shortest.filter(known).map((hop) => edge(hop, "shortest", { depth: 0 }))]);
    markNodes("on-path", [view.from, view.to, ...hops.map((hop) => hop.to)]);
    single(
      "faded",
      hops.length && network.nodes.size > CROWDED ? cy.nodes().not(".on-path") : cy.collection(),
    );
  });
  const path = JSON.stringify([view.from, view.to, hops.map((hop) => hop.to)]);
  if (path !== drawnPath) arrangeNames();
  drawnPath = path;
}
