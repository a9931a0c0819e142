// The path between the chosen ends: asking for it, and showing it on the map and beneath it.

import { get } from "./api.js";
import { byId, counted, fill, h, number } from "./dom.js";
import { explanation } from "./explanation.js";
import { drawPath, markNodes } from "./map.js";
import { isCompact, linkState, network } from "./network.js";
import { profile } from "./profile.js";
import { view } from "./view.js";
import { measure, reveal } from "./viewport.js";

const panel = byId("answer");
let asked = null;
let framed = null;
let pending = new AbortController();

/** `again` asks even if the question is the same, as the network may not be. `stay` leaves the map where it is. */
export async function showPath({ again = false, stay = false }) {
  const { from: source, to: destination, protocol, deliver, hide } = view;
  // The controller plans without the links that are down, and no longer knows them by name.
  const avoided = hide.filter(
    (key) => !network.between.get(key)?.every((link) => linkState(link) === "down"),
  );
  const question = { source, destination, protocol, deliver, avoid_link: avoided };
  const key = JSON.stringify([source, destination, protocol, deliver, hide]);
  if (key === asked && !again) return;
  if (key !== asked) panel.setAttribute("aria-busy", "true");
  asked = key;
  if (stay) framed = key;
  pending.abort();
  const { signal } = (pending = new AbortController());

  let found = {};
  let content = h(
    "p.faint",
    "Pick two hosts or nodes, here or on the map, to see their path and the stack on each link.",
  );
  if (source && destination) {
    try {
      found = await ask(question, signal);
      content = found.route.feasible ? described(found) : explanation(found.route);
    } catch (error) {
      content = h("p.alarm", { role: "alert" }, `Cannot show the path: ${error.message}`);
    }
    if (signal.aborted) return;
  }
  fill(panel, content);
  panel.removeAttribute("aria-busy");
  const { hops = [], fixes = [], reached } = found.route ?? {};
  const shortest = isLonger(found.route, found.shortest) ? found.shortest.hops : [];
  drawPath(hops, shortest);
  markNodes("reached", [reached?.node]);
  markNodes(
    "fix",
    fixes.map((fix) => fix.node),
  );
  if (framed !== key && found.route) {
    measure(); // The panel has just changed the map's height.
    reveal([source, destination, ...[...hops, ...shortest].map((hop) => hop.to)], 0.7);
  }
  framed = key;
}

async function ask(question, signal) {
  if (isCompact()) return get("page/compact-route", question, signal);
  const { source, destination } = question;
  const route = await get("paths", question, signal);
  const hosts = [source, destination].every((name) => network.nodes.get(name)?.host);
  if (!route.hops?.length || !hosts || question.avoid_link.length) return { route };
  return { route, walk: await get("page/labels", { source, destination }, signal) };
}

const isLonger = (route, shortest) => shortest && shortest.cost < route.cost;

function described({ route, shortest, walk }) {
  if (!route.hops.length) return h("p", "The two ends are the same, so no link is crossed.");
  const names = (hops) => JSON.stringify(hops.map((hop) => hop.to));
  const carried = walk?.delivered && names(walk.hops) === names(route.hops);
  const notes = [
    shortest && `stretch ${route.stretch?.toFixed(2) ?? "unbounded"}`,
    (!shortest || route.tunnels.length > 0) && counted(route.tunnels.length, "tunnel"),
    route.mtu && `MTU ${route.mtu}`,
    route.destination_address && `to address ${route.destination_address}`,
  ];
  const beside = isLonger(route, shortest);
  return [
    summary(`${view.from} to ${view.to}`, route, notes, [
      view.hide.length > 0 && h("span.warn", " · what if: the network is not touched"),
      shortest && !beside && " · a shortest route",
    ]),
    profile(route, carried ? walk.hops.map((hop) => hop.labels) : []),
    walk && !carried && h("p.warn", `No labels are shown: ${walk.delivered ? takes(walk) : walk.detail}.`),
    beside && [summary("Shortest", shortest), profile(shortest)],
  ];
}

const takes = ({ hops }) => `the rules send these hosts' packets by ${hops.map((hop) => hop.to).join(", ")}`;

function summary(heading, { cost, hops }, notes = [], remarks = []) {
  const figures = [`cost ${number(cost)}`, counted(hops.length, "hop"), ...notes].filter(Boolean);
  return h("p", h("strong", heading), " ", h("span.faint", figures.join(" · "), remarks));
}
