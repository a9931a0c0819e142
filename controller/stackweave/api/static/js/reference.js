// The API's reference, from its OpenAPI document. Routes that only read can be tried.

import { encoded, get, request } from "./api.js";
import { byId, fill, h } from "./dom.js";
import { fields, prose, remarks, typeOf } from "./schema.js";
import { startTheme } from "./theme.js";

const MOST_SHOWN = 50_000;

function reference({ info, paths, components }) {
  const groups = new Map();
  for (const [path, methods] of Object.entries(paths)) {
    for (const [method, details] of Object.entries(methods)) {
      const tag = details.tags?.[0] ?? "other";
      groups.set(tag, [
        ...(groups.get(tag) ?? []),
        operation(method.toUpperCase(), path, details, components.schemas),
      ]);
    }
  }
  return [
    h(
      "p",
      `Version ${info.version}. The schema is at `,
      h("code", "/api/v1/openapi.json"),
      ". Errors are RFC 9457 problem documents.",
    ),
    [...groups].map(([tag, operations]) => [h("h2", tag), operations]),
  ];
}

function operation(method, path, { summary, description, parameters = [], requestBody, responses }, models) {
  const body = (heading, content = {}) => [
    h("h3", heading),
    Object.entries(content).map(([media, { schema = {} }]) => [
      h("p", h("code", media), " ", h("span.faint", typeOf(schema))),
      fields(schema, models),
    ]),
  ];
  const streams = "text/event-stream" in (responses[200]?.content ?? {});
  const tried = method === "GET" && !streams;
  const result = h("div", { "aria-live": "polite" });
  const form = h(
    "form",
    parameters.length > 0 && h("h3", "Parameters"),
    parameters.map(({ name, schema, required, description: meaning }) =>
      h(
        "label.parameter",
        h("code", name),
        tried ? h("input", { name, required, autocomplete: "off" }) : h("span"),
        h("span", remarks(schema, required, meaning)),
      ),
    ),
    tried && [h("button.primary", "Send"), result],
  );
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    fill(
      result,
      await send(path, Object.fromEntries(new FormData(form))).catch((error) => h("p.alarm", error.message)),
    );
  });
  return h(
    "details.operation",
    h(
      "summary",
      h(`span.method.${method === "GET" ? "good" : "warn"}`, method),
      h("code", path),
      h("span.faint", summary),
    ),
    h(
      "div",
      // The generator joins a description's lines with this tag.
      description && h("p", prose(description.replaceAll(/<\/?br\/?>/g, " "))),
      form,
      requestBody && body("Request", requestBody.content),
      Object.entries(responses).map(([status, { content }]) =>
        body(status === "default" ? "Error" : `Response ${status}`, content),
      ),
    ),
  );
}

async function send(path, values) {
  const route = path.replace(/\{(\w+)\}/g, (_, name) => {
    const value = values[name];
    delete values[name];
    return encodeURIComponent(value);
  });
  const url = `${route}?${encoded(values)}`.replace(/\?$/, "");
  const response = await request(`.${url}`);
  const isJson = response.headers.get("Content-Type")?.includes("json");
  const text = isJson ? JSON.stringify(await response.json(), null, 2) : await response.text();
  return [
    h("p", h("code", `GET ${url}`), " ", h(response.ok ? "strong.good" : "strong.alarm", response.status)),
    h("pre", { tabindex: 0 }, text.slice(0, MOST_SHOWN), text.length > MOST_SHOWN && "\n…"),
  ];
}

startTheme();
const content = await get("openapi.json").then(reference, (error) =>
  h("p.alarm", `Cannot read the schema: ${error.message}`),
);
fill(byId("reference"), content);
