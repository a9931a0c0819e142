// The side panel: the chosen node or link, or else the whole network.

import { button, byId, facts, fill, h, number } from "./dom.js";
import { trafficTable } from "./load.js";
import { functionsOf, isAway, isDrained, isLive, linkState, network } from "./network.js";
import { go, view } from "./view.js";
import {
  hideToggle,
  linkButton,
  linkName,
  liveState,
  markOf,
  names,
  nodeButton,
  rows,
  stateOf,
  title,
} from "./widgets.js";

const UNITS = { bandwidth: " Mbit/s", delay: " ms", mtu: " bytes", reliability: "" };
const KEYS = [
  ["/", "search"],
  ["f", "the path's ends"],
  ["m", "the map: arrows, + − 0"],
  ["Esc", "close the details"],
];

export function showDetails() {
  const node = network.nodes.get(view.node);
  const links = network.between.get(view.link);
  const missing = !node && !links && (view.node || view.link);
  fill(
    byId("about"),
    missing &&
      h("p.alarm", { role: "alert" }, `The network has no ${view.node ? "node" : "link"} “${missing}”.`),
    node ? aboutNode(node) : links ? aboutLinks(links) : overview(),
  );
}

const section = (heading, items, show) => items.length > 0 && [h("h3", heading), show(items)];

const hosts = () => [...network.nodes.values()].filter((node) => node.host);

const hostRows = (list) =>
  rows(list, (node) => [markOf(node), nodeButton(node.name), h("code.end.faint", node.host.address)]);

const functionRows = (list) => rows(list, (text) => h("code", text));

function overview() {
  const { status } = network;
  const down = network.links.filter((link) => linkState(link) === "down");
  const drained = [...network.nodes.values()].filter(isDrained).map((node) => node.name);
  const failed = [...network.switches.values()].filter((each) => each.error).map((each) => each.name);
  return [
    h("h2", "Network"),
    facts([
      ["Switches", `${number(status.switches)}, of which ${number(status.connected)} connected`],
      ["Links", number(network.links.length)],
      ["Role", status.role === "active" ? null : status.role],
      ["Mode", status.mode],
      ["Wire", status.wire],
    ]),
    status.unknown_switches.map((dpid) =>
      h("p.warn", `A switch with the unknown dpid ${dpid} is connected.`),
    ),
    status.cabling.map((mismatch) => h("p.warn", mismatch)),
    status.notes.map((note) => h("p.faint", note)),
    section("Links down", down, (list) => rows(list, linkButton)),
    section("Switches away", [...network.switches.keys()].filter(isAway), names),
    section("Switches in error", failed, names),
    section("Switches drained", drained, names),
    section("Links drained", network.links.filter(isDrained), (list) => rows(list, linkButton)),
    section("Hosts", hosts(), hostRows),
    h("h3", "Keys"),
    facts(KEYS.map(([key, does]) => [h("kbd", key), does])),
  ];
}

function aboutNode(node) {
  const { name, host, settings } = node;
  const live = network.switches.get(name);
  const actions = h(
    "div.actions",
    button("", `from ${name}`, () => go({ from: name }), "Path from here"),
    button("", `to ${name}`, () => go({ to: name }), "Path to here"),
  );
  const heading = title(markOf(node), h("h2", name));
  if (host) {
    const known = [
      ["Host at", nodeButton(host.at)],
      ["Protocol", node.protocols[0]],
      ["Address", host.address],
    ];
    return [heading, actions, facts(known)];
  }
  return [
    heading,
    actions,
    facts([
      ["State", isLive() && live ? stateOf(live.state) : "not connected"],
      ["Datapath id", live && h("code", live.dpid)],
      ["Address", live?.address],
      ["Accepts", settings.accepts?.join(", ")],
      ["Most labels", settings.max_labels],
    ]),
    live?.error && h("p.alarm", live.error),
    h("h3", "Functions"),
    settings.functions ? functionRows(functionsOf(settings)) : h("p.faint", "None of its own."),
    section(
      "Hosts",
      hosts().filter((each) => each.host.at === name),
      hostRows,
    ),
    section("Links", node.links, (list) =>
      rows(list, (link) => [linkButton(link), liveState(link), hideToggle(link, "hide")]),
    ),
  ];
}

function aboutLinks(links) {
  const [first] = links;
  return [
    title(h("h2", linkName(first))),
    h(
      "div.actions",
      hideToggle(first, links.length > 1 ? "What if these links failed?" : "What if this link failed?"),
    ),
    h("p.faint", "Paths on this page then keep off it. The network is not touched."),
    links.map((link, at) => [
      links.length > 1 && h("h3", `Link ${at + 1} of ${links.length}`),
      facts([
        ["State", liveState(link) || "not connected"],
        ...[link.from, link.to].map((end, side) => [
          side ? "To" : "From",
          [nodeButton(end), port(link.live, side)],
        ]),
        ["Cost", number(link.settings.cost ?? 1)],
        ...Object.entries(UNITS).map(([key, unit]) => [
          label(key),
          key in link.settings ? link.settings[key] + unit : "",
        ]),
        ["Measured MTU", link.live?.mtu && `${number(link.live.mtu)} bytes`],
        ["Functions", link.settings.functions && functionRows(functionsOf(link.settings))],
      ]),
      trafficTable(link),
    ]),
  ];
}

const label = (key) => (key === "mtu" ? "MTU" : key[0].toUpperCase() + key.slice(1));

function port(live, side) {
  return (
    live &&
    h("span.faint", ` port ${live.ports[side]}`, live.interfaces[side] && ` (${live.interfaces[side]})`)
  );
}
