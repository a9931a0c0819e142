// What the user is looking at. All of it is in the URL's fragment, so a link shares it and Back undoes it.

import { encoded } from "./api.js";

const SINGLE = [
  "from",
  "to",
  "protocol",
  "deliver",
  "via",
  "metric",
  "policy",
  "node",
  "link",
  "panel",
  "at",
];
const listeners = [];

function read() {
  const given = new URLSearchParams(location.hash.slice(1));
  return {
    ...Object.fromEntries(SINGLE.map((key) => [key, given.get(key) ?? ""])),
    hide: given.getAll("hide"),
  };
}

/** `node` or `link` is selected, `hide` lists links as "A,B", and `at` is the map's "x,y,zoom". */
export const view = read();

const address = () => `#${encoded(view).toString().replaceAll("%2C", ",")}`;

/** The listener is told whether the browser, and not this page, went to the view. */
export const onView = (listener) => listeners.push(listener);

export function go(changes) {
  const before = address();
  Object.assign(view, changes);
  if (address() === before) return;
  history.pushState(null, "", address());
  for (const listener of listeners) listener(false);
}

export const selectNode = (node) => go({ node, link: "", ...(node && { panel: "" }) });
export const selectLink = (link) => go({ link, node: "", panel: "" });

/** The names in a list that was typed with commas. A text that is itself a name is that one name. */
export const waypoints = (text = "", known) =>
  known.has(text)
    ? [text]
    : text
        .split(",")
        .map((name) => name.trim())
        .filter(Boolean);

/** Moving the map makes no step in the history. */
export function noteViewport(at) {
  view.at = at;
  history.replaceState(null, "", address());
}

addEventListener("popstate", () => {
  Object.assign(view, read());
  for (const listener of listeners) listener(true);
});
