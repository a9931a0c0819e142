// Requests to the controller, with the token if it wants one.

import { askForToken, storedToken } from "./token.js";

export async function request(url, signal) {
  for (;;) {
    const token = storedToken();
    const headers = token ? { Authorization: `Bearer ${token}` } : {};
    const response = await fetch(url, { headers, signal }).catch((error) => {
      throw signal?.aborted ? error : new Error("the controller does not answer");
    });
    if (response.status !== 401) return response;
    // Another request may have asked for the token meanwhile.
    if (token === storedToken()) await askForToken();
  }
}

/** JSON from a route under /api/v1. A list is a repeated parameter. A problem document is thrown as an error. */
export async function get(route, parameters = {}, signal = undefined) {
  const response = await request(`api/v1/${route}?${encoded(parameters)}`, signal);
  if (response.ok) return response.json();
  const problem = await response.json().catch(() => ({}));
  throw new Error(problem.detail || `the controller answered with status ${response.status}`);
}

export function encoded(parameters) {
  const pairs = Object.entries(parameters).flatMap(([name, value]) =>
    [value].flat().map((one) => [name, one]),
  );
  return new URLSearchParams(pairs.filter(([, value]) => value));
}
