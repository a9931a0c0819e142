"""The stream of server-sent events."""

import json
import threading
from collections.abc import Iterator

from flask import Flask, Response, abort, current_app, request
from pydantic import BaseModel, Field

from stackweave.api.context import blueprint, context

MOST_STREAMS = 16

_KEEP_ALIVE = 2.0
"""Seconds between keep-alive comments. Only a write reveals that a reader has disconnected."""

routes = blueprint("events")


class Following(BaseModel):
    after: int | None = Field(None, ge=0, description="Start with the stored events after this id.")
    follow: bool = Field(True, description="If false, end the stream after the stored events.")


def install(app: Flask) -> None:
    app.extensions["streams"] = threading.BoundedSemaphore(MOST_STREAMS)


_STREAM = {
    "description": "Server-sent events",
    "content": {"text/event-stream": {"schema": {"type": "string"}}},
}


@routes.get("/events", responses={200: _STREAM})
def events(query: Following) -> Response:
    """A live stream of events. Each event's data is JSON with `id`, `time`, `kind` and `message`"""
    source, streams = context().controller.events, current_app.extensions["streams"]
    resumed = request.headers.get("Last-Event-ID", query.after, int)
    start = min(source.last_id, (source.last_id if query.follow else 0) if resumed is None else resumed)
    if not streams.acquire(blocking=False):
        abort(429, f"{MOST_STREAMS} event streams are open already")

    def stream(seen: int) -> Iterator[str]:
        yield "retry: 1000\n\n"
        while True:
            news = source.after(seen, _KEEP_ALIVE if query.follow else 0)
            seen = news[-1].id if news else seen
            yield "".join(f"id: {e.id}\ndata: {json.dumps(e.to_json())}\n\n" for e in news) or ":\n\n"
            if not query.follow:
                return

    response = Response(stream(start), mimetype="text/event-stream", headers={"Cache-Control": "no-store"})
    response.call_on_close(streams.release)
    return response
