// The line that says how the network is, and the map's legend.

import { byId, counted, fill, h, number } from "./dom.js";
import { isCompact, isDrained, isLive, linkState, network } from "./network.js";
import { view } from "./view.js";
import { mark } from "./widgets.js";

const ROLES = ["forwards", "tunnels", "converts", "tunnels and converts", "host"];

export function say(tone, text) {
  byId("status").className = `pill ${tone}`;
  fill(byId("status"), text);
  byId("health").hidden = true;
}

export function showStatus() {
  if (!network.nodes.size) return say("faint", "Waiting for a switch to connect");
  if (!isLive()) return say("faint", "Planning: no switch is connected");
  const { connected, switches, converged, healthy, problems } = network.status;
  const down = network.links.filter((link) => linkState(link) === "down").length;
  const failed = [...network.switches.values()].filter((each) => each.state === "error").length;
  const troubles = [down && `${counted(down, "link")} down`, failed && `${failed} in error`].filter(Boolean);
  const parts = [
    `${number(connected)} of ${counted(switches, "switch", "switches")}`,
    converged && "converged",
    ...troubles,
  ];
  say(healthy ? (converged ? "good" : "warn") : "faint", parts.filter(Boolean).join(" · "));
  Object.assign(byId("health"), { hidden: false, className: `pill verdict ${healthy ? "good" : "alarm"}` });
  fill(byId("health"), healthy ? "Healthy" : counted(problems.length, "problem"));
}

export function showLegend() {
  const used = new Set([...network.nodes.values()].map((node) => node.role));
  const roles = [
    ...ROLES.filter((role) => used.has(role)),
    ...(isCompact() ? ["ball", "landmark", "shortest"] : []),
    ...(isLive() ? ["down", "problem", "load in bit/s"] : []),
    [...network.nodes.values(), ...network.links].some(isDrained) && "drained",
    view.hide.length > 0 && "hidden",
  ];
  fill(
    byId("legend"),
    [...network.colours].map(([name, colour]) => h("li", mark("forwards", [colour]), name)),
    roles.filter(Boolean).map((role) => h("li", mark(role), role)),
  );
}
