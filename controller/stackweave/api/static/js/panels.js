// The side panel's tabs.

import { go, view } from "./view.js";

const tabs = [...document.querySelectorAll("#tabs button")];

export function showPanel() {
  const chosen = tabs.find((tab) => tab.value === view.panel) ?? tabs[0];
  for (const tab of tabs) {
    tab.setAttribute("aria-pressed", tab === chosen);
    document.getElementById(tab.getAttribute("aria-controls")).hidden = tab !== chosen;
  }
}

for (const tab of tabs) tab.addEventListener("click", () => go({ panel: tab.value }));
