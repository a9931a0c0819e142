// Finding a node by its name, its address or what it does.

import { byId, fill, h } from "./dom.js";
import { markNodes } from "./map.js";
import { functionsOf, network } from "./network.js";
import { selectNode } from "./view.js";
import { reveal } from "./viewport.js";
import { markOf, rest } from "./widgets.js";

const LISTED = 10;
const input = byId("search");
const list = byId("found");
let found = [];
let active = 0;

const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

/** The best matches first: the whole name, its start, a part of it, and then anything else. */
function matches(wanted) {
  const ranked = [...network.nodes.values()].map((node) => {
    const name = folded(node.name);
    const traits = [node.host?.address ?? "", node.role, ...node.protocols, ...functionsOf(node.settings)];
    const trait = traits.find((each) => folded(each).includes(wanted));
    const rank = [name === wanted, name.startsWith(wanted), name.includes(wanted), Boolean(trait)].indexOf(
      true,
    );
    return { node, rank, hint: rank === 3 ? trait : node.role };
  });
  return ranked.filter(({ rank }) => rank >= 0).sort((a, b) => a.rank - b.rank);
}

function search() {
  const wanted = folded(input.value.trim());
  found = wanted ? matches(wanted) : [];
  active = 0;
  markNodes(
    "found",
    found.map(({ node }) => node.name),
  );
  show(Boolean(wanted));
}

function show(open) {
  const options = found.slice(0, LISTED).map(({ node, hint }, at) => {
    const attributes = { id: `found-${at}`, role: "option", "aria-selected": String(at === active) };
    return h("li", { ...attributes, "data-at": at }, markOf(node), h("span", node.name), h("small", hint));
  });
  const remark = found.length ? rest(found, LISTED) : "Nothing matches.";
  fill(list, options, remark && h("li.faint", { role: "presentation" }, remark));
  list.hidden = !open;
  input.setAttribute("aria-expanded", open);
  input.setAttribute("aria-activedescendant", open && found.length ? `found-${active}` : "");
}

function choose({ node }) {
  input.value = "";
  search();
  selectNode(node.name);
  reveal([node.name]);
  byId("details").focus();
}

input.addEventListener("input", search);
input.addEventListener("focus", search);
input.addEventListener("blur", () => show(false));
input.addEventListener("keydown", (event) => {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  const count = Math.min(found.length, LISTED);
  if (!count || !(step || event.key === "Enter")) return;
  event.preventDefault();
  if (!step) return choose(found[active]);
  active = (active + step + count) % count;
  show(true);
});
// On the press, as the list closes when the input loses the focus.
list.addEventListener("mousedown", (event) => {
  event.preventDefault();
  const option = event.target.closest("[data-at]");
  if (option) choose(found[option.dataset.at]);
});
