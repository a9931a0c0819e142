// The event log, newest first.

import { byId, fill, h } from "./dom.js";
import { view } from "./view.js";

const KEPT = 200;
let events = [];

export const lastEventId = () => events[0]?.id ?? 0;

export function addEvents(news) {
  events = [...news.reverse(), ...events].slice(0, KEPT);
  showEvents();
}

export function showEvents() {
  if (view.panel !== "events") return;
  fill(
    byId("events"),
    events.length ? h("ol", events.map(described)) : h("p.faint", "Nothing has happened."),
  );
}

function toneOf({ kind, present }) {
  if (kind === "problem") return present ? "alarm" : "good";
  return { error: "alarm", drift: "warn", cabling: "warn", converged: "good" }[kind] ?? "faint";
}

function described(event) {
  const time = new Date(1000 * event.time);
  return h(
    "li",
    h("time.faint", { datetime: time.toISOString(), title: String(time) }, time.toLocaleTimeString("en-GB")),
    h(`span.kind.${toneOf(event)}`, event.kind),
    h("p", event.remedy ? event.message.replace(`. ${event.remedy}`, "") : event.message),
  );
}
