// Which part of the map is in sight.

import { byId, debounced } from "./dom.js";
import { UNIT } from "./map-style.js";
import { cy, nodesNamed } from "./map.js";
import { noteViewport, view } from "./view.js";

/** The sides leave room for the zoom buttons, and for names. */
const PADDING = { x: 80, y: 36 };
const PAN = 80;

/** What the page last framed, and frames again when the map's size changes; null once the user has moved it. */
let framed = null;
/** The point that stays in the middle when the map's size changes. */
let middle = [0, 0];

function lookAt(x, y, wanted) {
  middle = [x, y];
  const zoom = Math.min(Math.max(wanted, cy.minZoom()), cy.maxZoom());
  cy.viewport({ zoom, pan: { x: cy.width() / 2 - x * zoom, y: cy.height() / 2 - y * zoom } });
}

function centre() {
  const { x1, x2, y1, y2 } = cy.extent();
  return [(x1 + x2) / 2, (y1 + y2) / 2];
}

function frame(nodes) {
  framed = nodes;
  if (nodes.empty()) return;
  const { x1, y1, w, h } = nodes.boundingBox({ includeLabels: false, includeUnderlays: false });
  const zoom = Math.min((cy.width() - 2 * PADDING.x) / w, (cy.height() - 2 * PADDING.y) / h, 1.25);
  lookAt(x1 + w / 2, y1 + h / 2, zoom);
}

const note = debounced(() => {
  if (!framed) noteViewport([...middle.map((each) => (each / UNIT).toFixed(2)), cy.zoom().toFixed(3)].join());
}, 200);

function moved() {
  framed = null;
  middle = centre();
  note();
}

/** Go to the place in the URL, or else show everything. */
export function restoreViewport() {
  const [x, y, zoom] = view.at.split(",").map(Number);
  if (![x, y, zoom].every(Number.isFinite) || zoom <= 0) return frame(cy.nodes());
  framed = null;
  lookAt(x * UNIT, y * UNIT, zoom);
}

/** Bring these nodes into sight, unless they all are already, at a zoom of `least` or more. */
export function reveal(names, least = 0.3) {
  const nodes = nodesNamed(names);
  const { x1, x2, y1, y2 } = cy.extent();
  const seen = ({ x, y }) => x1 < x && x < x2 && y1 < y && y < y2;
  if (nodes.empty() || (cy.zoom() >= least && nodes.every((node) => seen(node.position())))) return;
  frame(nodes);
  if (view.at) noteViewport("");
}

export function measure() {
  cy.resize();
  if (framed) frame(framed);
  else lookAt(...middle, cy.zoom());
}

function fit() {
  frame(cy.nodes());
  noteViewport("");
}

function zoomBy(factor) {
  lookAt(...middle, cy.zoom() * factor);
  moved();
}

function panBy(x, y) {
  cy.panBy({ x, y });
  moved();
}

const KEYS = {
  ArrowLeft: () => panBy(PAN, 0),
  ArrowRight: () => panBy(-PAN, 0),
  ArrowUp: () => panBy(0, PAN),
  ArrowDown: () => panBy(0, -PAN),
  "+": () => zoomBy(1.4),
  "=": () => zoomBy(1.4),
  "-": () => zoomBy(1 / 1.4),
  0: fit,
};

cy.on("dragpan scrollzoom pinchzoom", moved);
new ResizeObserver(measure).observe(byId("map"));
byId("zoom-in").addEventListener("click", KEYS["+"]);
byId("zoom-out").addEventListener("click", KEYS["-"]);
byId("fit").addEventListener("click", fit);
// Cytoscape.js takes the focus away on a press.
cy.on("tapend", () => byId("map").focus({ preventScroll: true }));
byId("map").addEventListener("keydown", (event) => {
  if (!KEYS[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  KEYS[event.key]();
});
