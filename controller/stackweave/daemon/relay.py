"""A standby passes each write on to the active controller, and answers once its own reads show the result."""

import socket
import threading
import time
from collections.abc import Mapping
from contextlib import closing, suppress
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException

from flask import Flask, Response, request

from stackweave.api.guard import READS
from stackweave.api.problems import problem
from stackweave.control.intent.store import Unavailable
from stackweave.daemon.election import Member
from stackweave.daemon.peers import ADDRESSEE, Card

_REQUEST_HEADERS = ("Authorization", "Content-Type", "Accept")
_RESPONSE_HEADERS = ("Content-Type", "Location", "Retry-After", "WWW-Authenticate")
_CONNECT_SECONDS, _CATCH_UP_SECONDS, _DRAIN_SECONDS, _PAUSE = 1.0, 5.0, 4.0, 0.05
_WRITE = "stackweave.write"


class Relay:
    def __init__(self, app: Flask, member: Member) -> None:
        self._member = member
        self._writes: set[object] = set()
        self._draining = False
        app.before_request_funcs[None].insert(0, self._check_addressee)
        app.before_request(self._route)
        app.teardown_request(lambda _: self._writes.discard(request.environ.get(_WRITE)))

    def drain(self) -> None:
        """Take no more writes, and wait a little for those that are under way."""
        self._draining, deadline = True, time.monotonic() + _DRAIN_SECONDS
        while self._writes and time.monotonic() < deadline:
            time.sleep(0.01)

    def _check_addressee(self) -> Response | None:
        if request.headers.get(ADDRESSEE, own := self._member.card.id) != own:
            return problem(421, "this request is meant for another controller")
        return None

    def _route(self) -> Response | None:
        if request.method in READS or request.routing_exception:
            return None
        self._writes.add(request.environ.setdefault(_WRITE, object()))
        if ADDRESSEE in request.headers and (self._draining or self._member.holder != self._member.card):
            return problem(421, "this controller is no longer the active one")
        if self._draining:
            raise Unavailable("nothing was changed: this controller is stopping")
        headers = {name: request.headers[name] for name in _REQUEST_HEADERS if name in request.headers}
        target = request.environ.get("REQUEST_URI", request.full_path)
        return pass_on(self._member, request.method, target, headers, request.get_data())


def pass_on(
    member: Member, method: str, target: str, headers: Mapping[str, str], body: bytes
) -> Response | None:
    """Relay a write, waiting for any takeover to end.

    Returns the answer, or None if this controller has become active.
    """
    deadline, cause = time.monotonic() + member.ttl + 2, "no controller is active"
    while time.monotonic() < deadline:
        if member.store.outage:
            raise Unavailable(f"nothing was changed: {member.store.outage}")
        if member.store.term:
            return None
        if (active := member.holder) and active.id != member.card.id:
            cause = f"the active controller does not answer at {active.api}; check its --advertise"
            try:
                connection = active.connect(_CONNECT_SECONDS)
            except OSError:
                pass
            else:
                with closing(connection):
                    answer = _exchange(member, active, connection, method, target, headers, body)
                if answer.status_code < HTTPStatus.BAD_REQUEST:
                    member.catch_up(_CATCH_UP_SECONDS)
                if answer.status_code != HTTPStatus.MISDIRECTED_REQUEST:
                    return answer
        time.sleep(_PAUSE)
    raise Unavailable(f"nothing was changed: {cause}")


def _exchange(
    member: Member,
    active: Card,
    connection: HTTPConnection,
    method: str,
    target: str,
    headers: Mapping[str, str],
    body: bytes,
) -> Response:
    """A large edit takes long, so the wait lasts for as long as the other controller stays active."""
    ended = threading.Event()

    def give_up_when_deposed(peer: socket.socket) -> None:
        while not ended.wait(0.5):
            if member.holder != active or (member.store.outage and not active.answers(member.ttl)):
                with suppress(OSError):
                    peer.shutdown(socket.SHUT_RDWR)

    try:
        connection.sock.settimeout(30)
        connection.request(method, target, body, {**headers, ADDRESSEE: active.id})
        connection.sock.settimeout(None)
        threading.Thread(target=give_up_when_deposed, args=(connection.sock,), daemon=True).start()
        reply = connection.getresponse()
        kept = {name: reply.headers[name] for name in _RESPONSE_HEADERS if name in reply.headers}
        return Response(reply.read(), reply.status, kept)
    except (OSError, HTTPException):
        cause = f"the controller at {active.api} stopped answering"
        raise Unavailable(f"the change may or may not be stored: {cause}") from None
    finally:
        ended.set()
