// What stops or endangers traffic. It stands above the side panel's tabs, so that it is never out of sight.

import { byId, counted, fill, h } from "./dom.js";
import { isLive, network } from "./network.js";
import { names, rest, sentence } from "./widgets.js";

const LISTED = 50;

export function showProblems() {
  const problems = isLive() ? network.status.problems : [];
  byId("problems").hidden = !problems.length;
  fill(
    byId("problems"),
    h("h3.alarm", counted(problems.length, "problem")),
    h("ul.rows", problems.slice(0, LISTED).map(described)),
    rest(problems, LISTED),
  );
}

function described({ kind, message, remedy, switches, hosts }) {
  const places = [...hosts, ...switches].filter((name) => network.nodes.has(name));
  return h(
    "li.problem",
    { "data-kind": kind },
    h("p", sentence(message)),
    h("p.faint", remedy),
    places.length > 0 && names(places, 8),
  );
}
