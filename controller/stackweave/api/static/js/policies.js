// The policies: their list, and the form that adds one.

import { get, send } from "./api.js";
import { button, byId, counted, fill, h } from "./dom.js";
import { isCompact, network } from "./network.js";
import { go, view, waypoints } from "./view.js";
import { rows, stateOf } from "./widgets.js";

const form = byId("new-policy");
let asked = 0;

export const trafficOf = ({ protocol, port }) =>
  port ? `${protocol} port ${port}` : (protocol ?? "all traffic");

export async function showPolicies() {
  if (view.panel !== "policies") return;
  form.hidden = isCompact();
  const turn = ++asked;
  const content = await get("policies").then(listed, (error) =>
    h("p.alarm", { role: "alert" }, `Cannot read the policies: ${error.message}`),
  );
  if (turn === asked) fill(byId("policy-list"), content);
}

/** Open the form with the query's ends, waypoints and metric, and its hidden links as links to avoid. */
export function draftPolicy() {
  go({ panel: "policies" });
  const { from: source, to: destination, via, metric } = view;
  form.reset();
  for (const [name, value] of Object.entries({ source, destination, via, metric: metric || "cost" })) {
    form.elements[name].value = value;
  }
  avoidLinks(view.hide.flatMap((key) => network.between.get(key)?.slice(0, 1) ?? []));
  form.elements.name.focus();
}

let avoided = [];

function avoidLinks(links) {
  avoided = links.map((link) => [link.from, link.to]);
  const text = `It keeps off ${avoided.map((ends) => ends.join(" – ")).join(", ")}.`;
  fill(byId("policy-links"), avoided.length > 0 && text);
}

function listed(policies) {
  if (policies.length) return rows(policies, described);
  return h(
    "p.faint",
    isCompact() ? "Policies need the multilayer mode." : "None. All traffic takes its cheapest path.",
  );
}

function described(policy) {
  const { name, source, destination, via, avoid, avoid_links: links, metric } = policy;
  const show = () => go({ ...NO_QUERY, from: source, to: destination, policy: name });
  const terms = [
    via.length > 0 && `via ${via.join(", ")}`,
    avoid.length + links.length > 0 &&
      `avoids ${[...avoid, ...links.map((ends) => ends.join(" – "))].join(", ")}`,
    metric !== "cost" && `by ${metric}`,
    counted(policy.packets, "packet"),
  ];
  return h(
    "div.policy",
    h(
      "div.title",
      button("name", `policy ${name}`, show, name, { title: "Show its path" }),
      stateOf(policy.state),
      button("end", `delete ${name}`, () => remove(name), "Delete", { "aria-label": `Delete ${name}` }),
    ),
    h("p", `${source} to ${destination}, ${trafficOf(policy)}`),
    h("p.faint", terms.filter(Boolean).join(" · ")),
    policy.reason && h("p.alarm", policy.reason),
  );
}

const NO_QUERY = { protocol: "", deliver: "", via: "", metric: "", hide: [] };

/** Resolves to the controller's answer, or to false once its refusal is shown. */
async function change(method, route, body) {
  fill(byId("policy-error"));
  try {
    return await send(method, route, body);
  } catch (error) {
    fill(byId("policy-error"), error.message);
    return false;
  } finally {
    showPolicies();
  }
}

function remove(name) {
  if (confirm(`Delete the policy “${name}”? Its traffic returns to the cheapest path.`)) {
    change("DELETE", `policies/${encodeURIComponent(name)}`);
  }
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const typed = Object.fromEntries([...new FormData(form)].filter(([, value]) => value.trim()));
  const lists = { via: waypoints(typed.via, network.nodes), avoid: waypoints(typed.avoid, network.nodes) };
  form.elements.add.disabled = true;
  const added = await change("POST", "policies", { ...typed, ...lists, avoid_links: avoided });
  form.elements.add.disabled = false;
  if (!added) return;
  form.reset();
  avoidLinks([]);
  go({ ...NO_QUERY, from: added.source, to: added.destination, policy: added.name });
});
