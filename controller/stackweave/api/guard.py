"""Access control and size limits for API requests."""

import hmac
import json
import re
from ipaddress import ip_address
from itertools import accumulate
from urllib.parse import urlsplit

from flask import Flask, Response, request
from pydantic import BaseModel

from stackweave.api.context import PREFIX
from stackweave.api.problems import problem
from stackweave.errors import InputError, unknown

MOST_BODY_BYTES = 8_000_000
"""The limit for a network document. Any other body may be a hundredth of this size."""
MOST_QUERY_BYTES = 8_000
MOST_DEPTH = 32

READS = ("GET", "HEAD", "OPTIONS")
_STRING_OR_BRACKET = re.compile(r'"(?:[^"\\]|\\.?)*+"?|[][{}]', re.DOTALL)
_JSON = ("application/json",)
_YAML = ("application/yaml", "application/x-yaml", "text/yaml")


def install(app: Flask, token: str | None) -> None:
    @app.before_request
    def guard() -> Response | None:
        return (_check_token(token) if token else _check_host()) or _check_origin() or _check_size_and_type()

    @app.after_request
    def mark(response: Response) -> Response:
        response.headers.setdefault("X-Content-Type-Options", "nosniff")
        return response


def only_known(query: BaseModel) -> None:
    """Reject unknown query parameters, so that a misspelt `dry_run` or constraint is not silently ignored."""
    if strange := set(request.args) - set(known := type(query).model_fields):
        raise InputError(unknown("parameter", min(strange), known))


def _check_token(token: str) -> Response | None:
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    matches = scheme.lower() == "bearer" and hmac.compare_digest(given.strip().encode(), token.encode())
    if matches or request.blueprint in ("assets", "reference"):  # These static files hold no secret.
        return None
    refusal = problem(401, "send the controller's token in the header `Authorization: Bearer TOKEN`")
    refusal.headers["WWW-Authenticate"] = "Bearer"
    return refusal


def _check_host() -> Response | None:
    """Accept only loopback host names.

    Otherwise a foreign page could point its own name at loopback (DNS rebinding).
    """
    try:
        name = urlsplit(f"//{request.headers.get('Host', 'localhost')}").hostname or ""
        if name == "localhost" or ip_address(name).is_loopback:
            return None
    except ValueError:
        pass
    return problem(403, "with no token, the API answers only under the name localhost or a loopback address")


def _check_origin() -> Response | None:
    origin = request.headers.get("Origin")
    foreign = (
        origin is not None and origin.partition("://")[2].lower() != request.headers.get("Host", "").lower()
    )
    if request.method not in READS and (foreign or request.headers.get("Sec-Fetch-Site") == "cross-site"):
        return problem(403, "a web page from another origin may not change anything")
    return None


def _check_size_and_type() -> Response | None:
    if len(request.query_string) > MOST_QUERY_BYTES:
        return problem(414, f"a query has at most {MOST_QUERY_BYTES:,} bytes")
    if request.method not in ("POST", "PUT") or request.routing_exception:
        return None
    is_network = request.path == f"{PREFIX}/network"
    most = MOST_BODY_BYTES if is_network else MOST_BODY_BYTES // 100
    # Allow one extra byte, since a body with no stated length is silently cut off at the limit.
    request.max_content_length = most + 1
    if (request.content_length or 0) > most or len(request.get_data()) > most:
        return problem(413, f"the body has more than {most:,} bytes")
    # Draining takes no body, and a browser sends no cross-origin PUT without a preflight request.
    if request.blueprint == "drain":
        return None
    # A browser sends none of these types to another origin without a preflight request.
    if request.mimetype not in (_JSON + _YAML if is_network else _JSON):
        kinds = "application/json or application/yaml" if is_network else "application/json"
        return problem(415, f"send the body with the header `Content-Type: {kinds}`")
    if not is_network and _depth(request.get_data()) > MOST_DEPTH:
        return problem(400, f"the body's lists and objects are nested more than {MOST_DEPTH} deep")
    return None


def _depth(body: bytes) -> int:
    """The nesting depth of JSON, measured without the parser, which would overflow the stack."""
    text = body.decode(json.detect_encoding(body), "replace")
    steps = (1 if part in "[{" else -1 for part in _STRING_OR_BRACKET.findall(text) if part[0] != '"')
    return max(accumulate(steps), default=0)
