// The page follows two things: the view, which the user changes, and the network, which the controller reports.

import { showDetails } from "./details.js";
import { byId } from "./dom.js";
import { offerEnds, showEnds } from "./ends.js";
import { showEvents } from "./events.js";
import { follow, repeat } from "./live.js";
import { drawNetwork, markState, restyle } from "./map.js";
import { isLive, network, readNetwork, readTraffic } from "./network.js";
import { showPanel } from "./panels.js";
import { showPath } from "./path.js";
import { showPolicies } from "./policies.js";
import { showProblems } from "./problems.js";
import "./search.js";
import { say, showLegend, showStatus } from "./status.js";
import { showTable } from "./table.js";
import { startTheme } from "./theme.js";
import { onView, selectNode, view } from "./view.js";
import { restoreViewport, reveal } from "./viewport.js";

const SHORTCUTS = {
  "/": () => byId("search").focus(),
  f: () => byId("ends").elements.from.focus(),
  m: () => byId("map").focus(),
  Escape: () => selectNode(""),
};
let selected = null;

/** `arrived` is a view that came from a URL, whose place on the map, if it has one, is kept. */
function show({ again = false, arrived = false }) {
  const stay = arrived && Boolean(view.at);
  if (arrived) restoreViewport();
  markState();
  showLegend();
  showEnds();
  showPanel();
  showDetails();
  showEvents();
  const selection = [view.node, view.link].join();
  if (selection !== selected) {
    for (const each of document.querySelectorAll("#details, #details .rows")) each.scrollTop = 0;
    const [link] = network.between.get(view.link) ?? [];
    if (!stay) reveal(link ? [link.from, link.to] : [view.node], arrived ? undefined : 0);
  }
  selected = selection;
  document.title = `${view.from && view.to ? `${view.from} to ${view.to} · ` : ""}Stackweave`;
  return Promise.all([showPath({ again, stay }), showTable({ again }), showPolicies()]);
}

async function refresh() {
  try {
    const changed = await readNetwork();
    if (changed) {
      drawNetwork();
      offerEnds();
    }
    showStatus();
    showProblems();
    await show({ again: true, arrived: changed });
    // No event tells of one switch that has taken its rules.
    return ![...network.switches.values()].some((each) => each.state === "syncing");
  } catch (error) {
    say("alarm", `Out of date: ${error.message}`);
    return false;
  }
}

async function refreshTraffic() {
  if (!network.status || !isLive()) return;
  try {
    await readTraffic();
  } catch (error) {
    return say("alarm", `Out of date: ${error.message}`);
  }
  showStatus();
  showProblems();
  markState();
  showDetails();
  await showPolicies();
}

addEventListener("keydown", (event) => {
  const typing = event.target.matches("select, input:not([type=checkbox]), dialog *");
  if (typing || !SHORTCUTS[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  SHORTCUTS[event.key]();
});
startTheme(restyle);
onView((arrived) => network.status && show({ arrived }));
follow(refresh);
repeat(refreshTraffic, () => Math.max(2000, 5 * network.links.length));
