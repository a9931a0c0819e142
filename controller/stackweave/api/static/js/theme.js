// Light or dark: as the system is, until the user chooses the other.

import { byId } from "./dom.js";

const KEY = "stackweave-theme";
const system = matchMedia("(prefers-color-scheme: dark)");
const usual = () => (system.matches ? "dark" : "light");
const current = () => localStorage.getItem(KEY) ?? usual();

export function startTheme(changed = () => {}) {
  const apply = () => {
    document.documentElement.dataset.theme = current();
    byId("theme").textContent = current() === "dark" ? "Light theme" : "Dark theme";
    changed();
  };
  byId("theme").addEventListener("click", () => {
    const other = current() === "dark" ? "light" : "dark";
    if (other === usual()) localStorage.removeItem(KEY);
    else localStorage.setItem(KEY, other);
    apply();
  });
  system.addEventListener("change", apply);
  apply();
}
