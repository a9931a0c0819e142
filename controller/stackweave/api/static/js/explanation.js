// Why there is no path, and what would make one.

import { counted, h } from "./dom.js";
import { view } from "./view.js";
import { nodeButton, rest } from "./widgets.js";

const LISTED = 12;

export function explanation(answer) {
  const { fixes = [], constraints = [] } = answer;
  return [
    h("p", h("strong.alarm", "No path: "), `${answer.reason}.`),
    answer.reached && h("p", progress(answer.reached)),
    view.hide.length > 0 &&
      constraints.includes("avoid_links") &&
      h("p", "There is a path over the hidden links."),
    answer.taller_stack && h("p", `A taller stack would do: max_stack ${answer.taller_stack}.`),
    answer.taller_helps === false && h("p", "A taller stack would not help."),
    fixes.length > 0 && [
      h("h3", "Any one of these upgrades would make a path"),
      h(
        "ul.fixes",
        fixes.slice(0, LISTED).map((fix) => h("li", nodeButton(fix.node), " ", h("code", fix.function))),
      ),
      rest(fixes, LISTED),
    ],
    answer.fixes?.length === 0 &&
      answer.complete &&
      h("p", "No single function, added to one node, would make a path."),
    answer.complete === false &&
      h("p.faint", "Not every stack and function was tried, so there may be other remedies."),
  ];
}

function progress({ node, stack, links_left: left }) {
  const gap =
    left === null ? `; no usable links lead to ${view.to}` : left ? `, ${counted(left, "link")} short` : "";
  return ["The packet gets as far as ", nodeButton(node), `, as ${stack.join("/")}${gap}.`];
}
