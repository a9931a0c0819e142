// Requests to the controller, with the token if it wants one.

import { askForToken, storedToken } from "./token.js";

export async function request(url, signal, { method, body } = {}) {
  for (;;) {
    const token = storedToken();
    const headers = {
      ...(token && { Authorization: `Bearer ${token}` }),
      ...(body && { "Content-Type": "application/json" }),
    };
    const response = await fetch(url, { method, body, headers, signal }).catch((error) => {
      throw signal?.aborted ? error : new Error("the controller does not answer");
    });
    if (response.status !== 401) return response;
    // Another request may have asked for the token meanwhile.
    if (token === storedToken()) await askForToken();
  }
}

/** JSON from a route under /api/v1. A list is a repeated parameter. A problem document is thrown as an error. */
export async function get(route, parameters = {}, signal = undefined) {
  return answerIn(await request(`api/v1/${route}?${encoded(parameters)}`, signal));
}

/** As `get`, for a request that changes something or sends packets. */
export async function send(method, route, body) {
  return answerIn(await request(`api/v1/${route}`, undefined, { method, body: JSON.stringify(body) }));
}

async function answerIn(response) {
  if (response.ok) return response.status === 204 ? null : response.json();
  const problem = await response.json().catch(() => ({}));
  throw new Error(problem.detail || `the controller answered with status ${response.status}`);
}

export function encoded(parameters) {
  const pairs = Object.entries(parameters).flatMap(([name, value]) =>
    [value].flat().map((one) => [name, one]),
  );
  return new URLSearchParams(pairs.filter(([, value]) => value));
}
