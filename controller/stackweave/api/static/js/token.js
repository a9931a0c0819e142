// The API token. It lasts as long as the tab, and is never part of a URL.

import { h } from "./dom.js";

const KEY = "stackweave-token";
let asking = null;

export const storedToken = () => sessionStorage.getItem(KEY);

/** Resolves once a token has been entered. Requests that wait at the same time share one dialog. */
export function askForToken() {
  asking ??= new Promise((resolve) => {
    // A header cannot hold other characters.
    const pattern = "\\s*[!-~]([ -~]*[!-~])?\\s*";
    const input = h("input", { type: "password", required: true, pattern, autocomplete: "off" });
    const form = h(
      "form",
      { method: "dialog" },
      h("h2", { id: "token-heading" }, "This controller needs its token"),
      storedToken() && h("p.alarm", { role: "alert" }, "The controller refused that token."),
      h("p.faint", "It is kept in this tab only, and is not part of the links that you share."),
      h("label", "API token", input),
      h("button.primary", "Connect"),
    );
    const dialog = h("dialog", { "aria-labelledby": "token-heading" }, form);
    dialog.addEventListener("close", () => {
      if (!dialog.returnValue) return dialog.showModal(); // Nothing can be shown without it.
      sessionStorage.setItem(KEY, input.value.trim());
      dialog.remove();
      asking = null;
      resolve();
    });
    form.querySelector("button").value = "entered";
    document.body.append(dialog);
    dialog.showModal();
  });
  return asking;
}
