// Starts Swagger UI on the API's OpenAPI schema. It shares the network page's token, and asks for one if needed.

import { get } from "./api.js";
import { byId } from "./dom.js";
import { storedToken } from "./token.js";

/** Swagger UI shows a response only once it has ended, so it asks for the stored events and not the live stream. */
function endEventStream(request) {
  const url = new URL(request.url, location.href);
  if (url.pathname.endsWith("/api/v1/events")) {
    url.searchParams.set("follow", "false");
    request.url = url.href;
  }
  return request;
}

try {
  const schema = await get("openapi.json");
  const ui = SwaggerUIBundle({
    spec: { ...schema, servers: [{ url: new URL(".", location.href).href.slice(0, -1) }] },
    domNode: byId("reference"),
    deepLinking: true,
    validatorUrl: null,
    requestInterceptor: endEventStream,
    onComplete: () => storedToken() && ui.preauthorizeApiKey("token", storedToken()),
  });
} catch (error) {
  byId("reference").textContent = `Cannot read the API's schema: ${error.message}`;
}
