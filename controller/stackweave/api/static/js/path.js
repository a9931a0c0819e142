// The path between the chosen ends: asking for it, and showing it on the map and beneath it.

import { get } from "./api.js";
import { button, byId, counted, fill, h, number } from "./dom.js";
import { explanation } from "./explanation.js";
import { drawPath, markNodes } from "./map.js";
import { isCompact, isLive, linkState, network } from "./network.js";
import { draftPolicy, trafficOf } from "./policies.js";
import { profile } from "./profile.js";
import { offerTrace } from "./trace.js";
import { go, view, waypoints } from "./view.js";
import { measure, reveal } from "./viewport.js";

const panel = byId("answer");
/** In the view's `policy`: the traffic that no policy takes. No policy's name has a slash. */
const OTHER = "/";
let asked = null;
let framed = null;
let pending = new AbortController();

/** `again` asks even if the question is the same, as the network may not be. `stay` leaves the map where it is. */
export async function showPath({ again = false, stay = false }) {
  const { from: source, to: destination, protocol, deliver, metric, hide } = view;
  // The controller plans without the links that are down, and no longer knows them by name.
  const avoided = hide.filter(
    (key) => !network.between.get(key)?.every((link) => linkState(link) === "down"),
  );
  const via = waypoints(view.via, network.nodes);
  const question = { source, destination, protocol, deliver, avoid_link: avoided };
  const key = JSON.stringify([source, destination, protocol, deliver, hide, via, metric, view.policy]);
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
      found = await (isCompact() ? askCompact(question, signal) : ask({ ...question, via, metric }, signal));
      content = [choices(found), found.route.feasible ? described(found) : explanation(found.route)];
    } catch (error) {
      content = h("p.alarm", { role: "alert" }, `Cannot show the path: ${error.message}`);
    }
    if (signal.aborted) return;
  }
  fill(panel, content);
  panel.removeAttribute("aria-busy");
  offerTrace(isLive() && found.packet ? { source, destination, ...found.packet } : null);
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

const isWhatIf = () => view.hide.length > 0 || (!isCompact() && Boolean(view.via || view.metric));

/** The ends may have been typed as addresses, so a path's own ends count first. */
function joinsHosts({ hops }) {
  const ends = hops?.length ? [hops[0].from, hops.at(-1).to] : [view.from, view.to];
  return ends[0] !== ends[1] && ends.every((name) => network.nodes.get(name)?.host);
}

async function askCompact(question, signal) {
  const found = await get("page/compact-route", question, signal);
  return { ...found, packet: joinsHosts(found.route) && !isWhatIf() && {} };
}

/** The path that the network uses, which is a policy's if one takes the traffic; or else the what-if. */
async function ask(question, signal) {
  const { source, destination } = question;
  const ordinary = await get("paths", question, signal);
  if (isWhatIf() || !joinsHosts(ordinary)) return { route: ordinary };
  const read = (name) => get(`policies/${encodeURIComponent(name)}`, {}, signal);
  const policies = (await Promise.all((ordinary.policies ?? []).map(read)))
    .filter(({ state }) => state !== "invalid")
    .sort((a, b) => Boolean(a.protocol) + Boolean(a.port) - Boolean(b.protocol) - Boolean(b.port));
  const spare = ["udp", "tcp", "icmp"].find((kind) => !policies.some((p) => p.protocol === kind && !p.port));
  const hasOther = Boolean(spare) && policies.every((each) => each.protocol);
  const named = policies.find(({ name }) => name === view.policy);
  const policy = view.policy === OTHER && hasOther ? undefined : (named ?? policies[0]);
  const route = policy ? (policy.path ?? { feasible: false, reason: policy.reason }) : ordinary;
  const packet = { protocol: policy?.protocol ?? spare ?? "udp", port: policy?.port ?? undefined };
  const walk = route.feasible && (await get("page/labels", { source, destination, ...packet }, signal));
  return { route, walk, packet, policy, policies, hasOther };
}

/** Where policies take some of the traffic, a button for each kind. */
function choices({ policy: shown, policies = [], hasOther }) {
  const choice = (policy, text, pressed) =>
    button("choice", `traffic ${policy}`, () => go({ policy }), text, { "aria-pressed": String(pressed) });
  return (
    policies.length > 0 &&
    h(
      "div.actions",
      { role: "group", "aria-label": "Traffic" },
      policies.map((each) => choice(each.name, `Policy ${each.name}: ${trafficOf(each)}`, each === shown)),
      hasOther && choice(OTHER, "Other traffic", !shown),
    )
  );
}

const isLonger = (route, shortest) => shortest && shortest.cost < route.cost;

function described({ route, shortest, walk, policy }) {
  if (!route.hops.length) return h("p", "The two ends are the same, so no link is crossed.");
  const names = (hops) => JSON.stringify(hops.map((hop) => hop.to));
  const carried = walk?.delivered && names(walk.hops) === names(route.hops);
  const notes = [
    shortest && `stretch ${route.stretch?.toFixed(2) ?? "unbounded"}`,
    (!shortest || route.tunnels.length > 0) && counted(route.tunnels.length, "tunnel"),
    !["cost", "hops", undefined].includes(route.metric) &&
      `${route.metric} ${route.value === null ? "unlimited" : number(route.value)}`,
    route.mtu && `MTU ${route.mtu}`,
    route.destination_address && `to address ${route.destination_address}`,
  ];
  const beside = isLonger(route, shortest);
  return [
    summary(`${view.from} to ${view.to}`, route, notes, [
      policy && policy.state !== "installed" && h("span.warn", ` · the policy is ${policy.state}`),
      isWhatIf() && h("span.warn", " · what if: the network is not touched"),
      isWhatIf() &&
        !isCompact() &&
        joinsHosts(route) && [" · ", button("name", "draft", draftPolicy, "Make it a policy")],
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
