// A live trace of the traffic whose path is shown.

import { send } from "./api.js";
import { byId, fill, h, number } from "./dom.js";
import { markNodes } from "./map.js";
import { measure } from "./viewport.js";

const start = byId("trace");
const COLUMNS = ["Computed", "Seen", "Port", "Headers, outermost last", "Labels", "TTL", "Frame"];
let packet = null;

/** `wanted` is the body of the request, or null if there is nothing to trace. A result lasts until it changes. */
export function offerTrace(wanted) {
  if (JSON.stringify(wanted) === JSON.stringify(packet)) return;
  packet = wanted;
  start.disabled = !packet;
  present();
}

function present(content, result) {
  fill(byId("traced"), content);
  markNodes("traced", result?.hops.map((hop) => hop.switch) ?? []);
  markNodes("lost", result && !result.delivered ? [result.last_switch] : []);
}

function described(result) {
  const { hops, delivered, matches, last_switch: last, protocol, port, size } = result;
  const computed = result.path?.hops.slice(0, -1).map((hop) => hop.to) ?? [];
  const lost = last ? `Lost after ${last}` : "Not sent";
  const verdict = matches ? "Delivered along the computed path" : delivered ? "Delivered" : lost;
  const sent = [port ? `${protocol} port ${port}` : protocol, `${number(size)} bytes`];
  const lines = Array.from({ length: Math.max(hops.length, computed.length) }, (_, at) => {
    const hop = hops[at];
    const seen = hop
      ? [hop.switch, hop.port, hop.headers.join(" / "), hop.labels.join(" "), hop.ttl, hop.frame_bytes]
      : ["–"];
    return h(
      hop?.switch === computed[at] ? "tr" : "tr.alarm",
      [computed[at] ?? "–", ...seen].map((cell) => h("td", cell)),
    );
  });
  return h(
    "details",
    { open: !matches },
    h(
      "summary",
      h(`strong.${matches ? "good" : "alarm"}`, verdict),
      result.reason && `: ${result.reason}.`,
      h("span.faint", ` ${[...sent, new Date().toLocaleTimeString("en-GB")].join(" · ")}`),
    ),
    lines.length > 0 &&
      h(
        "div.scroller",
        h(
          "table",
          h(
            "tr",
            COLUMNS.map((name) => h("th", name)),
          ),
          lines,
        ),
      ),
  );
}

start.addEventListener("click", async () => {
  const sent = packet;
  start.disabled = true;
  present(h("p.faint", "Tracing…"));
  const shown = await send("POST", "traces", sent).then(
    (result) => [described(result), result],
    (error) => [h("p.alarm", { role: "alert" }, `Cannot trace: ${error.message}`)],
  );
  if (sent !== packet) return;
  start.disabled = false;
  present(...shown);
  measure();
});
