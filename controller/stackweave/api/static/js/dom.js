// Building the page. Strings only ever become text nodes, so a name is never markup.

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/** An element such as h("p.faint", {title}, "text"). The attributes may be left out, and falsy children are. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes.filter(Boolean));
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "style") {
      for (const property of Object.entries(value)) element.style.setProperty(...property);
    } else if (name.startsWith("on")) {
      element.addEventListener(name.slice(2), value);
    } else if (value !== undefined && value !== null && value !== false) {
      element.setAttribute(name, value === true ? "" : value);
    }
  }
  element.append(...present(children));
  return element;
}

/** Replace what a container holds. An unchanged view is left alone, and the focus and scrolled lists keep their places. */
export function fill(container, ...children) {
  const fresh = container.cloneNode(false);
  fresh.append(...present(children));
  if (fresh.isEqualNode(container)) return;
  const focused = container.contains(document.activeElement) && document.activeElement;
  const lists = () => [...container.querySelectorAll(".rows, .scroller")];
  const places = lists().map((list) => [list.scrollLeft, list.scrollTop]);
  container.replaceChildren(...fresh.childNodes);
  lists().forEach((list, at) => places[at] && list.scrollTo(...places[at]));
  if (focused && !focused.isConnected) {
    const twin = [...container.querySelectorAll("[data-key]")].find(
      (e) => e.dataset.key === focused.dataset.key,
    );
    (twin ?? container.closest("[tabindex]"))?.focus({ preventScroll: true });
  }
}

/** `key` says what the button does, and tells it from the others when the view is drawn again. */
export const button = (kind, key, onclick, text, more = {}) =>
  h(`button.${kind}`, { type: "button", "data-key": key, onclick, ...more }, text);

/** A list of [term, value], without those that have no value. */
export const facts = (pairs) =>
  h(
    "dl",
    pairs.filter(([, value]) => (value ?? "") !== "").map(([term, value]) => [h("dt", term), h("dd", value)]),
  );

export const number = (value) => value.toLocaleString("en", { maximumFractionDigits: 6 });

export const counted = (count, noun, plural = `${noun}s`) =>
  `${number(count)} ${count === 1 ? noun : plural}`;

export function debounced(action, milliseconds) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(action, milliseconds);
  };
}
