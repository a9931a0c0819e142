// Hearing of changes. The stream is read with fetch, as EventSource cannot send a token.

import { request } from "./api.js";
import { addEvents, lastEventId } from "./events.js";

const RETRY_MS = 2000;

const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/**
 * Call `refresh` after every event, one call at a time; and every few seconds while there is no stream.
 * It resolves to whether the network has settled. Until it has, the call is repeated.
 */
export async function follow(refresh) {
  let stream = new AbortController();
  let running = false;
  let wanted = false;

  async function changed() {
    wanted = true;
    if (running) return;
    running = true;
    while (wanted) {
      wanted = false;
      const settled = await refresh();
      await pause(settled || wanted ? 250 : RETRY_MS);
      wanted ||= !settled && !document.hidden;
    }
    running = false;
  }

  // A browser has six connections to a server, and the controller few streams: a hidden tab holds none.
  document.addEventListener("visibilitychange", () => document.hidden && stream.abort());
  changed();
  for (;;) {
    while (document.hidden) {
      await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
    }
    stream = new AbortController();
    // Whatever ends the stream, the refresh finds out whether the controller has gone, and says so.
    await listen(changed, stream.signal).catch(() => {});
    changed();
    await pause(RETRY_MS);
  }
}

/** Call `action` again and again while the page is in sight, for what changes with no event. */
export async function repeat(action, milliseconds) {
  for (;;) {
    await pause(milliseconds());
    if (!document.hidden) await action();
  }
}

async function listen(changed, signal) {
  const response = await request(`api/v1/events?after=${lastEventId()}`, signal);
  if (!response.ok) return;
  changed(); // For whatever happened while there was no stream.
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const lines = (unfinished + chunk.value).split("\n");
    unfinished = lines.pop();
    const news = lines.filter((line) => line.startsWith("data:")).map((line) => JSON.parse(line.slice(5)));
    if (news.length) {
      addEvents(news);
      changed();
    }
  }
}
