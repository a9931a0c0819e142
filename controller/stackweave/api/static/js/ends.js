// The form that picks a path's ends, and the links that are hidden from it.

import { button, byId, fill, h } from "./dom.js";
import { isCompact, network } from "./network.js";
import { go, view, waypoints } from "./view.js";
import { linkName, setHidden } from "./widgets.js";

const FIELDS = ["from", "to", "protocol", "deliver", "via", "metric"];
const form = byId("ends");
const shown = {};

export function offerEnds() {
  const nodes = [...network.nodes.values()].sort((a, b) => !a.host - !b.host);
  fill(
    byId("names"),
    nodes.map(({ name, host }) => h("option", { value: name }, host && `host at ${host.at}`)),
  );
  for (const field of ["protocol", "deliver"]) {
    const options = [...network.colours.keys()].map((name) => h("option", name));
    fill(form.elements[field], h("option", { value: "" }, "any"), options);
    delete shown[field];
  }
}

export function showEnds() {
  // A compact scheme has one route for each pair.
  for (const field of ["via", "metric"]) form.elements[field].parentElement.hidden = isCompact();
  // A field that the view has not changed may hold what the user is typing.
  for (const field of FIELDS.filter((each) => shown[each] !== view[each])) {
    form.elements[field].value = shown[field] = view[field];
  }
  const chips = view.hide.map((key) => {
    const name = network.between.has(key) ? linkName(network.between.get(key)[0]) : key;
    return button("", key, () => setHidden(key, false), `without ${name} ✕`, {
      "aria-label": `Restore ${name}`,
    });
  });
  fill(byId("hidden-links"), chips);
}

function submit() {
  const typed = (field) => form.elements[field].value;
  const query = Object.fromEntries(
    FIELDS.map((field) => [field, network.nodes.has(typed(field)) ? typed(field) : typed(field).trim()]),
  );
  go({ ...query, policy: query.from === view.from && query.to === view.to ? view.policy : "" });
}

form.addEventListener("change", submit);
form.addEventListener("submit", (event) => {
  event.preventDefault();
  submit();
});
byId("swap").addEventListener("click", () =>
  go({
    from: view.to,
    to: view.from,
    protocol: view.deliver,
    deliver: view.protocol,
    via: waypoints(view.via, network.nodes).reverse().join(", "),
    policy: "",
  }),
);
byId("clear").addEventListener("click", () =>
  go({ ...Object.fromEntries(FIELDS.map((field) => [field, ""])), policy: "", hide: [] }),
);
