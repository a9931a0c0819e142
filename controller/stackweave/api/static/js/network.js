// The network as the controller last described it.

import { get } from "./api.js";

export const network = {
  version: null,
  colours: new Map(),
  nodes: new Map(),
  links: [],
  /** The links between two nodes, by "A,B" in either order. */
  between: new Map(),
  status: null,
  switches: new Map(),
};

/** Read it all again. Resolves to whether the topology is new. */
export async function readNetwork() {
  const [map, status, links, switches] = await Promise.all(
    ["page/map", "status", "links", "switches"].map((route) => get(route)),
  );
  const changed = map.version !== network.version;
  if (changed) adopt(map);
  network.switches = new Map(switches.map((each) => [each.name, each]));
  adoptReadings(status, links);
  return changed;
}

/** Read only what changes with no event: the traffic, and the figures in the problems. */
export async function readTraffic() {
  adoptReadings(...(await Promise.all([get("status"), get("links")])));
}

function adoptReadings(status, links) {
  network.status = status;
  network.links.forEach((link, index) => {
    link.live = links[index]?.from === link.from && links[index].to === link.to ? links[index] : null;
  });
}

function adopt(map) {
  network.version = map.version;
  network.colours = new Map(Object.entries(map.colours));
  network.nodes = new Map(
    map.nodes.map((node, index) => [node.name, { ...node, id: `n${index}`, links: [] }]),
  );
  network.links = map.links.map((link, index) => ({ ...link, id: `l${index}` }));
  network.between = new Map();
  for (const link of network.links) {
    const parallel = linksBetween(link.from, link.to);
    link.key = parallel[0]?.key ?? `${link.from},${link.to}`;
    for (const [near, far] of [
      [link.from, link.to],
      [link.to, link.from],
    ]) {
      network.between.set(`${near},${far}`, [...parallel, link]);
      network.nodes.get(near).links.push(link);
    }
  }
}

export const linksBetween = (a, b) => network.between.get(`${a},${b}`) ?? [];

/** Until the first switch connects the page is a planning tool, and no switch counts as failed. */
export const isLive = () =>
  network.status.connected > 0 || !network.status.problems.some(({ kind }) => kind === "starting");

export const isDrained = ({ settings }) => Boolean(settings.drained);

export const isAway = (name) => isLive() && network.switches.get(name)?.connected === false;

/** "down" if paths may not take it; or else "up", "unknown" or, with no switch connected, "planned". */
export function linkState({ live }) {
  if (live?.in_use === false) return "down";
  return !isLive() ? "planned" : live?.up ? "up" : "unknown";
}

export const coloursOf = (node) => node.protocols.map((name) => network.colours.get(name));

export const functionsOf = (settings) =>
  (settings.functions ?? []).map((each) => (each.do ? `${each.do} (cost ${each.cost})` : each));

export const isCompact = () => network.status.mode !== "multilayer";
