// The stack profile: one column a link, the headers stacked outermost on top, and each tunnel a band.

import { button, h } from "./dom.js";
import { linksBetween, network } from "./network.js";
import { selectLink } from "./view.js";
import { nodeButton } from "./widgets.js";

const STANDARD = new Set(["from", "to", "function", "stack", "labels", "reason", "why"]);

/** `labels` has each hop's labels on the wire, outermost last, where they are known. */
export function profile({ hops, tunnels }, labels = []) {
  const tallest = Math.max(...hops.map((hop) => hop.stack.length));
  const cell = (row, column, span = 1) => ({ "grid-area": `${row} / ${column + 1} / span 1 / span ${span}` });
  const painted = (protocol, place) => ({ ...place, "--fill": network.colours.get(protocol) });

  // The hop that decapsulates no longer carries the header.
  const bands = tunnels.map((tunnel) => {
    const place = cell(tallest + 1 - tunnel.height, tunnel.first_hop, tunnel.last_hop - tunnel.first_hop);
    const caption = `${tunnel.inner} in ${tunnel.outer}, ${tunnel.from} to ${tunnel.to}`;
    return h("div.band", { style: painted(tunnel.outer, place), title: caption }, caption);
  });
  const columns = hops.map((hop, at) => {
    const verb = hop.function.split(" ")[0];
    const notes = [...(labels[at] ?? []).map(String).reverse(), hop.reason, ...extras(hop)].filter(Boolean);
    return [
      h(
        "div.stop",
        { style: cell(tallest + 2, at) },
        nodeButton(hop.from),
        h("span.faint", { title: hop.function }, verb !== "forward" && verb),
      ),
      hop.stack.map((name, level) =>
        h("div.header", { style: painted(name, cell(tallest - level, at)), title: name }, name),
      ),
      wire(hop, cell(tallest + 1, at)),
      h(
        "div.notes",
        { style: cell(tallest + 3, at), title: hop.why },
        notes.map((note) => h("div", note)),
      ),
    ];
  });
  return h(
    "div.scroller",
    h(
      "div.profile",
      { role: "group", "aria-label": "Stack profile" },
      bands,
      labels.some((own) => own.length) && h("div.legend", { style: cell(tallest + 3, 0) }, "labels"),
      columns,
      h("div.stop.last", { style: cell(tallest + 2, hops.length - 1) }, nodeButton(hops.at(-1).to)),
    ),
  );
}

function wire(hop, style) {
  const [link] = linksBetween(hop.from, hop.to);
  if (!link) return h("div.wire", { style });
  const title = `Link from ${hop.from} to ${hop.to}`;
  return button("wire", `link ${link.id}`, () => selectLink(link.key), "", {
    style,
    title,
    "aria-label": title,
  });
}

/** What a wire adds to a hop: a flag such as `shim` by its name, and the real headers where they are not the stack. */
function extras(hop) {
  const added = Object.entries(hop).filter(([name, value]) => value && !STANDARD.has(name));
  return added.map(([name, value]) => {
    if (Array.isArray(value)) return String(value) !== String(hop.stack) && value.join(" / ");
    return value === true ? name : `${name} ${value}`;
  });
}
