// The chosen switch's table: how full it is, its rules and counters, and in a compact mode what it knows.

import { get } from "./api.js";
import { button, byId, counted, facts, fill, h, number } from "./dom.js";
import { markNodes } from "./map.js";
import { isCompact, network } from "./network.js";
import { view } from "./view.js";
import { names, nodeButton, rows } from "./widgets.js";

const COUNTERS_MS = 2000;
const PAGE = 50;
const filter = byId("rule-filter");
let shown = null;
let rules = [];
let listed = PAGE;
let timer;
let pending = new AbortController();

/** `again` reads the switch even if it is the one that is shown. */
export async function showTable({ again = false }) {
  const name = network.switches.has(view.node) ? view.node : null;
  if (name === shown && !again) return;
  clearTimeout(timer);
  pending.abort();
  const { signal } = (pending = new AbortController());
  if (name !== shown) {
    [shown, listed, filter.value] = [name, PAGE, ""];
    present(name && h("p.faint", "Reading the table…"));
  }
  if (!name) return;
  const route = `switches/${encodeURIComponent(name)}`;
  try {
    const [flows, compact] = await Promise.all([
      get(`${route}/flows`, {}, signal),
      isCompact() ? get(`${route}/compact`, {}, signal) : { tables: [] },
    ]);
    if (signal.aborted) return;
    const content = [compact.tables.map((table) => knowledge(compact, table)), fullness(name, flows)];
    const groups = (flows.installed_groups ?? flows.desired_groups).map((rule) => ({
      rule,
      note: "backup group",
    }));
    present(content, [...(flows.installed ?? flows.desired), ...groups], compact.tables);
  } catch (error) {
    if (signal.aborted) return;
    present(h("p.alarm", { role: "alert" }, `Cannot read the table: ${error.message}`));
  }
  // Counters change with no event. A tab that comes back into sight is refreshed as a whole.
  if (network.switches.get(name)?.connected && !document.hidden) {
    timer = setTimeout(showTable, COUNTERS_MS, { again: true });
  }
}

function present(content, held = [], tables = []) {
  fill(byId("table"), content);
  markNodes(
    "ball",
    tables.flatMap((table) => table.ball),
  );
  markNodes(
    "landmark",
    tables.flatMap((table) => table.landmarks),
  );
  rules = held;
  filter.hidden = !rules.length;
  listRules();
}

function fullness(name, flows) {
  const held = flows.installed ?? flows.desired;
  const most = network.nodes.get(name)?.settings.max_flows;
  const [fullest] = Object.entries(flows.table_sizes)
    .map(([table, size]) => ({
      table,
      size,
      count: held.filter((rule) => String(rule.table) === table).length,
    }))
    .sort((a, b) => b.count / b.size - a.count / a.size);
  const total = `${counted(held.length, "rule")} ${flows.installed ? "installed" : "planned"}`;
  return [
    h("h3", "Table"),
    most
      ? gauge(total, held.length, most)
      : h("p", total, !fullest && h("span.faint", "; no limit is known")),
    fullest &&
      gauge(
        `Fullest is table ${fullest.table}: ${counted(fullest.count, "rule")}`,
        fullest.count,
        fullest.size,
      ),
    flows.installed &&
      !flows.in_sync &&
      h("p.warn", `They differ from the ${number(flows.desired.length)} desired.`),
  ];
}

function gauge(text, value, max) {
  const share = Math.round((100 * value) / max);
  return [
    h("p", `${text}, ${share || !value ? share : "under 1"}% of ${number(max)}`),
    h("meter", { value, max, low: 0.7 * max, high: 0.9 * max, optimum: 0, "aria-label": "How full it is" }),
  ];
}

function knowledge({ scheme, tunnels }, table) {
  const own = tunnels.filter((each) => each.protocol === table.protocol);
  const tunnel = (each) => [
    nodeButton(each.to),
    h("span.end.faint", `by ${each.through.join(", ") || "one link"}`),
  ];
  const managed = (each) => [nodeButton(each.name), h("span.end.faint", "via ", nodeButton(each.via))];
  return [
    h("h3", `${scheme} for ${table.protocol}`),
    facts([
      ["Entries", number(table.entries)],
      ["Colour", table.colour],
      ["Is a landmark", table.is_landmark ? "yes" : "no"],
      ["Ball", table.ball.length ? names(table.ball) : "empty"],
      ["Landmarks", table.landmarks.length ? names(table.landmarks) : "none"],
      ["Manages", table.managed.length ? rows(table.managed, managed) : null],
      ["Tunnels to", own.length ? rows(own, tunnel) : null],
    ]),
  ];
}

function listRules() {
  const wanted = filter.value.trim().toLowerCase();
  const matching = rules.filter((rule) => `${rule.note} ${rule.rule}`.toLowerCase().includes(wanted));
  const more = () => {
    listed += 4 * PAGE;
    listRules();
  };
  fill(
    byId("rules"),
    matching.slice(0, listed).map((rule) => h("div.rule", counters(rule), rule.note, spelt(rule))),
    matching.length > listed && button("", "more", more, `Show more of the ${number(matching.length)}`),
    wanted && !matching.length && h("p.faint", "No rule matches."),
  );
}

/** Without its cookie, which only says whose it is, and with room to wrap after each comma. */
const spelt = ({ rule }) =>
  h(
    "code",
    rule
      .replace(/^cookie=\w+,/, "")
      .split(/(?<=,)/)
      .map((part) => [part, h("wbr")]),
  );

const counters = ({ packets, bytes }) =>
  packets !== undefined &&
  h(`span.count.${packets ? "good" : "faint"}`, `${counted(packets, "packet")}, ${number(bytes)} B`);

filter.addEventListener("input", listRules);
