// The traffic on the links, as the map and the side panel show it.

import { h, number } from "./dom.js";

/** Bits and drops a second. Probes stay below them, even those that measure the MTU. */
const QUIET = 50e3;
const DROPS = 4;
const FULL = 0.8;
/** The width of a letter in a caption, on the map. */
const LETTER = 9;

export function rate(bits, unit = "bit/s") {
  const power = bits < 1 ? 0 : Math.min(4, Math.floor(Math.log10(bits * 1.005) / 3));
  const figure = (bits / 1000 ** power).toLocaleString("en", { maximumSignificantDigits: 3 });
  return `${figure}${unit ? " " : ""}${["", "k", "M", "G", "T"][power]}${unit}`;
}

const directions = ({ live }) => [live?.traffic.forward, live?.traffic.backward];

/** Null for a quiet link. `weight` runs from 0 to 1: by the link's bandwidth, or else by powers of ten. */
export function loadOf(link) {
  const bits = directions(link).map((each) => each?.bits_per_second ?? 0);
  const dropping = directions(link).some((each) => each?.drops_per_second > DROPS);
  const most = Math.max(...bits);
  if (most < QUIET && !dropping) return null;
  const share = link.settings.bandwidth && most / (1e6 * link.settings.bandwidth);
  const weight = Math.min(1, Math.max(0, share || Math.log10(most / QUIET) / 5));
  return { bits, weight, strained: dropping || share > FULL };
}

/** For the map, with `from` on the left or on the right: both directions, the busier, or what fits the `room`. */
export function caption({ bits }, fromOnLeft, room) {
  const [rightward, leftward] = fromOnLeft ? bits : [bits[1], bits[0]];
  const parts = [
    leftward >= QUIET && `← ${rate(leftward, "")}`,
    rightward >= QUIET && `${rate(rightward, "")} →`,
  ];
  const choices = [parts.filter(Boolean).join("  "), parts[Number(rightward > leftward)] || ""];
  return choices.find((text) => LETTER * text.length < room) ?? "";
}

export function trafficTable(link) {
  const ends = [link.from, link.to];
  const lines = directions(link).map(
    (each, side) =>
      each &&
      h(
        "tr",
        h("td", `${ends[side]} → ${ends[1 - side]}`),
        h("td", rate(each.bits_per_second)),
        h("td", number(Math.round(each.packets_per_second))),
        h(each.drops_per_second > DROPS ? "td.alarm" : "td", number(each.drops)),
      ),
  );
  const head = ["Traffic", "Rate", "Packets/s", "Drops"].map((name) => h("th", name));
  return lines.some(Boolean) && h("table.traffic", h("tr", head), lines);
}
