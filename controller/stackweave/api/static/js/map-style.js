// How Cytoscape.js draws the map. The inks are those of the page's theme.

export const UNIT = 60;

const SHAPES = {
  tunnels: { shape: "round-rectangle", width: 35, height: 35 },
  converts: { shape: "diamond", width: 48, height: 48 },
  "tunnels and converts": { shape: "hexagon", width: 44, height: 39 },
  host: { shape: "round-rectangle", width: 28, height: 17 },
};

export function mapStyle() {
  const page = getComputedStyle(document.body);
  const ink = (name) => page.getPropertyValue(`--${name}`).trim();
  // What is singled out keeps its size on the screen as the map shrinks.
  const grown = (element, size) => size * Math.max(1, 0.6 / element.cy().zoom());
  const glow = (colour) => ({
    "underlay-color": ink(colour),
    "underlay-opacity": 0.35,
    "underlay-shape": "ellipse",
    "underlay-padding": (element) => grown(element, 11),
  });
  const rules = {
    node: {
      width: 38,
      height: 38,
      "background-color": (node) => node.data("colours")[0] ?? ink("line"),
      "border-width": 1,
      "border-color": ink("faint"),
      label: "data(name)",
      color: ink("ink"),
      "font-family": page.fontFamily,
      "font-size": 17,
      "min-zoomed-font-size": 6,
      "text-halign": (node) => ["left", "center", "right"][node.data("side")[0] + 1],
      "text-valign": (node) => ["top", "center", "bottom"][node.data("side")[1] + 1],
      "text-margin-x": (node) => node.data("side")[0] * node.data("side")[2],
      "text-margin-y": (node) => node.data("side")[1] * node.data("side")[2],
      "text-wrap": "ellipsis",
      "text-max-width": 190,
      "text-outline-color": ink("ground"),
      "text-outline-width": 2,
    },
    "node.striped": {
      "background-fill": "linear-gradient",
      "background-gradient-direction": "to-right",
      "background-gradient-stop-colors": "data(colours)",
      "background-gradient-stop-positions": "data(stops)",
    },
    ...Object.fromEntries(Object.entries(SHAPES).map(([role, shape]) => [`node[role = "${role}"]`, shape])),
    "node.inside": {
      "text-valign": "center",
      "text-margin-y": 1,
      color: ink("on-colour"),
      "text-outline-width": 0,
    },
    edge: {
      width: 2,
      "line-color": ink("line"),
      "curve-style": "straight",
      "target-arrow-color": ink("faint"),
    },
    "edge.crowded": { "line-opacity": 0.3, width: 1.5 },
    "edge.near": {
      "line-color": ink("faint"),
      "line-opacity": 1,
      width: (edge) => grown(edge, 2),
      "z-index": 1,
    },
    "edge.loaded": {
      "line-color": ink("load"),
      "line-opacity": 1,
      width: (edge) => 3 + 7 * edge.data("weight"),
      label: "data(caption)",
      color: ink("load"),
      "font-family": page.fontFamily,
      "font-size": 14,
      "font-weight": "bold",
      "min-zoomed-font-size": 7,
      "text-rotation": "autorotate",
      "text-margin-x": "data(liftX)",
      "text-margin-y": "data(liftY)",
      "text-outline-color": ink("ground"),
      "text-outline-width": 2,
    },
    "edge.strained": { "line-color": ink("warn"), color: ink("warn") },
    "node.faded": { "background-opacity": 0.3, "border-opacity": 0.3, "text-opacity": 0.5 },
    "edge[bend]": {
      "curve-style": "unbundled-bezier",
      "control-point-distances": "data(bend)",
      "edge-distances": "node-position",
    },
    // The same curve as a path that is drawn on it.
    "edge.loaded[bend]": { "source-endpoint": "0 0", "target-endpoint": "0 0" },
    "edge.directed": {
      "target-arrow-shape": "triangle",
      "arrow-scale": 1.5,
      "target-endpoint": "outside-to-node",
    },

    "node.on-path": {
      "border-width": 3,
      "border-color": ink("ink"),
      "font-weight": "bold",
      "z-compound-depth": "top",
    },
    "node.on-path, node.chosen": { "z-index": 2, "min-zoomed-font-size": 0 },
    "node.chosen, node.found, node.ball, node.landmark": {
      "background-opacity": 1,
      "border-opacity": 1,
      "text-opacity": 1,
    },
    "node.outside.on-path, node.outside.chosen": {
      "font-size": (node) => grown(node, 19),
      "text-max-width": (node) => grown(node, 190),
      "text-outline-width": (node) => grown(node, 3),
    },
    ".drained": { ...glow("faint"), "underlay-padding": 7 },
    "node.ball": glow("ball"),
    "node.landmark": {
      "border-style": "double",
      "border-color": ink("ball"),
      "border-width": (node) => grown(node, 9),
      "border-position": "outside",
    },
    "node.found": glow("good"),
    "node.reached": glow("alarm"),
    "node.fix": glow("good"),
    "node.traced": glow("good"),
    "node.troubled, node.lost": glow("alarm"),
    "node.syncing": { "border-width": 4, "border-color": ink("warn") },
    "node.error": { "border-width": 4, "border-color": ink("alarm") },
    "node.away": {
      "background-opacity": 0.3,
      "border-width": 3,
      "border-style": "dashed",
      "border-color": ink("alarm"),
    },
    "node.away.inside": { color: ink("ink") },
    "edge.unknown": { "line-style": "dashed" },
    "edge.down, edge.hidden": { width: (edge) => grown(edge, 4), "line-opacity": 1, "z-index": 1 },
    "edge.down": { "line-color": ink("alarm"), "line-style": "dashed", "line-dash-pattern": [10, 7] },
    "edge.hidden": { "line-color": ink("ink"), "line-style": "dotted" },
    ".chosen": glow("accent"),

    "edge.overlay": {
      events: "no",
      "z-compound-depth": "top",
      "z-index": "data(depth)",
      "source-endpoint": "0 0",
      "target-endpoint": "0 0",
    },
    "edge.sleeve": { "line-color": "data(colour)", width: (edge) => grown(edge, edge.data("width")) },
    "edge.casing": { "line-color": ink("on-colour"), width: (edge) => grown(edge, edge.data("width")) },
    "edge.shortest": { "line-color": ink("accent"), "line-style": "dashed", width: (edge) => grown(edge, 4) },
  };
  return Object.entries(rules).map(([selector, style]) => ({ selector, style }));
}
