// A JSON schema as a tree of fields that opens on demand, so that a schema may contain itself.

import { h } from "./dom.js";

const choices = (schema) => schema.anyOf ?? schema.oneOf ?? schema.allOf;
const nameOf = (schema) => schema.$ref.split("/").pop();
const values = (schema) => typeof schema.additionalProperties === "object" && schema.additionalProperties;

export function typeOf(schema = {}) {
  if (schema.$ref) return nameOf(schema);
  if ("const" in schema) return JSON.stringify(schema.const);
  if (schema.enum) return schema.enum.map((value) => JSON.stringify(value)).join(" | ");
  if (choices(schema)) return choices(schema).map(typeOf).join(" | ");
  if (schema.prefixItems) return `[${schema.prefixItems.map(typeOf).join(", ")}]`;
  if (schema.type === "array") return `list of ${typeOf(schema.items)}`;
  return values(schema) ? `map of ${typeOf(values(schema))}` : (schema.type ?? "anything");
}

export function remarks(schema, required, description = schema.description) {
  const usual = String(schema.default ?? "") && `default ${JSON.stringify(schema.default)}`;
  return [
    h("span.faint", [typeOf(schema), required && "required", usual].filter(Boolean).join(", ")),
    description && [" · ", prose(description)],
  ];
}

/** A description, with what it has in backticks as code. */
export const prose = (text) => text.split("`").map((part, at) => (at % 2 ? h("code", part) : part));

/** The objects that a value can be or hold. `models` are the document's named schemas. */
function objects(schema, models) {
  if (schema.$ref) return objects(models[nameOf(schema)] ?? {}, models);
  if (schema.properties) return [schema];
  return (choices(schema) ?? [schema.items, values(schema)])
    .filter(Boolean)
    .flatMap((each) => objects(each, models));
}

export function fields(schema, models) {
  const shapes = objects(schema, models);
  return shapes.map((shape) => [
    shapes.length > 1 && h("p", shape.title),
    h(
      "ul.fields",
      Object.entries(shape.properties).map(([name, own]) => field(name, own, shape, models)),
    ),
  ]);
}

function field(name, schema, parent, models) {
  const line = [h("code", name), " ", remarks(schema, parent.required?.includes(name))];
  if (!objects(schema, models).length) return h("li", line);
  const details = h("details", h("summary", line));
  details.addEventListener("toggle", () => details.append(h("div", fields(schema, models))), { once: true });
  return h("li", details);
}
