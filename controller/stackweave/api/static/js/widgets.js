// Small pieces that several panels show.

import { button, counted, h } from "./dom.js";
import { coloursOf, linkState, network } from "./network.js";
import { go, selectLink, selectNode, view } from "./view.js";

const MOST_LISTED = 200;
const TONES = {
  up: "good",
  down: "alarm",
  converged: "good",
  syncing: "warn",
  error: "alarm",
  disconnected: "alarm",
  installed: "good",
  pending: "warn",
  infeasible: "alarm",
  refused: "alarm",
  invalid: "alarm",
};

/** Upright stripes, as [colour, percentage] at both edges of each. */
export const stripes = (colours) =>
  colours.flatMap((colour, at) => [at, at + 1].map((edge) => [colour, `${(100 * edge) / colours.length}%`]));

export function mark(role, colours = []) {
  const stops = stripes(colours).map((stop) => stop.join(" "));
  const style = stops.length ? { "--fill": `linear-gradient(to right, ${stops})` } : {};
  return h("span.mark", { "data-role": role, style });
}

export const markOf = (node) => mark(node.role, coloursOf(node));

export const nodeButton = (name) =>
  button("name", `node ${name}`, () => selectNode(name), name, { title: name });

export const linkName = (link) => `${link.from} ${link.settings.directed ? "→" : "–"} ${link.to}`;

export const linkButton = (link) =>
  button("name", `link ${link.id}`, () => selectLink(link.key), linkName(link));

export const stateOf = (state) => h(`span.${TONES[state] ?? "faint"}`, state);

export const liveState = (link) =>
  linkState(link) !== "planned" && h(`span.${TONES[linkState(link)] ?? "faint"}`, link.live?.state);

const keyOf = (written) => network.between.get(written)?.[0].key ?? written;

export const isHidden = (link) => view.hide.some((written) => keyOf(written) === link.key);

export function setHidden(key, hidden) {
  const others = view.hide.filter((written) => keyOf(written) !== keyOf(key));
  go({ hide: hidden ? [...others, key] : others });
}

/** The what-if switch. */
export function hideToggle(link, text) {
  const input = h("input", {
    type: "checkbox",
    role: "switch",
    checked: isHidden(link),
    "aria-label": `Hide ${linkName(link)}`,
    "data-key": `hide ${link.id}`,
    onchange: (event) => setHidden(link.key, event.target.checked),
  });
  return h("label.toggle.end", input, text);
}

export const rest = (items, shown) =>
  items.length > shown && h("span.faint", `and ${counted(items.length - shown, "other")}`);

export const rows = (items, row) => [
  h(
    "ul.rows",
    items.slice(0, MOST_LISTED).map((item) => h("li", row(item))),
  ),
  rest(items, MOST_LISTED),
];

export const names = (list, most = MOST_LISTED) =>
  h("div.names", list.slice(0, most).map(nodeButton), rest(list, most));

/** A message of the controller's, which may start with a name and so keeps its first letter. */
export const sentence = (message) =>
  `${message}.`
    .replace(/^(the|a failure|a second|all|every|another|packets are|backups are) /, capital)
    .replaceAll(" -> ", "\u00a0→\u00a0");

const capital = (word) => word[0].toUpperCase() + word.slice(1);

export const title = (...parts) =>
  h(
    "div.title",
    parts,
    button("close", "close", () => selectNode(""), "✕", { "aria-label": "Close the details" }),
  );
