"""The real HTTP server, under clients that are idle, slow or send too much."""

import json
import socket
import ssl
import time
from contextlib import ExitStack, closing
from http.client import HTTPConnection, HTTPSConnection

import pytest

from control.rig import identity, network, running
from stackweave.api import create_app
from stackweave.api.guard import MOST_BODY_BYTES
from stackweave.daemon import http
from stackweave.daemon.listeners import Endpoint
from stackweave.daemon.tls import Identity
from stackweave.flows.choices import Choices


class Client:
    def __init__(self, address, trust):
        self.address, self.trust = address, trust

    def ask(self, method, route, body=None, **headers):
        options = {"timeout": 8, **({"context": self.trust} if self.trust else {})}
        with closing(
            (HTTPSConnection if self.trust else HTTPConnection)(*self.address, **options)
        ) as connection:
            connection.request(
                method, f"/api/v1/{route}", body, {"Content-Type": "application/json", **headers}
            )
            response = connection.getresponse()
            return response.status, json.load(response)

    def connect(self, handshake=True):
        plain = socket.create_connection(self.address, 8)
        return (
            self.trust.wrap_socket(plain, server_hostname="127.0.0.1") if self.trust and handshake else plain
        )


def hold_up(client, held, count):
    """Clients that send nothing, half a handshake or header, or half a body."""
    body = b"POST /api/v1/policies HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99\r\n\r\n{"
    first = b"\x16\x03\x01\x02\x00\x01" if client.trust else b"GE"
    for number in range(count):
        handshake, data = [(False, b""), (False, first), (True, body[:30]), (True, body)][number % 4]
        held.enter_context(client.connect(handshake)).sendall(data)


@pytest.fixture(scope="module", params=["http", "https"])
def client(request, tmp_path_factory):
    tls = trust = None
    if request.param == "https":
        folder = tmp_path_factory.mktemp("tls")
        certificate, _ = identity(folder, "api")
        tls, trust = (
            Identity(folder / "api.pem", folder / "api.key", None, "--api"),
            ssl.create_default_context(cafile=certificate),
        )
    with running(network()) as controller:
        app = create_app(controller, Choices(), "os-ken")
        app.add_url_rule("/api/v1/large", "large", lambda: list(range(1_000_000)))
        http.serve_http(app, listener := socket.create_server(("127.0.0.1", 0), backlog=1024), tls)
        yield Client(listener.getsockname(), trust)


def test_others_are_answered_beside_500_idle_or_slow_clients(client):
    with ExitStack() as held:
        hold_up(client, held, 500)
        assert client.ask("GET", "status")[0] == 200
        assert client.ask("PUT", "policies/p", '{"source": "h1", "destination": "h2"}')[0] == 201


def test_beyond_the_limit_the_longest_idle_client_makes_room(client, monkeypatch):
    monkeypatch.setattr(http, "MOST_CONNECTIONS", 20)
    with ExitStack() as held:
        oldest = held.enter_context(client.connect(handshake=False))
        hold_up(client, held, 40)
        assert client.ask("GET", "status")[0] == 200
        assert oldest.recv(1) == b""


def test_a_large_answer_reaches_a_client_that_is_slow_to_read(client):
    with client.connect() as slow:
        slow.sendall(b"GET /api/v1/large HTTP/1.0\r\nHost: localhost\r\n\r\n")
        first = slow.recv(1)
        time.sleep(0.1)
        assert client.ask("GET", "status")[0] == 200
        answer = first + slow.makefile("rb").read()
    assert json.loads(answer.partition(b"\r\n\r\n")[2]) == list(range(1_000_000))


@pytest.mark.parametrize("size", [MOST_BODY_BYTES + 1, 5 * MOST_BODY_BYTES])
@pytest.mark.parametrize("chunked", [False, True])
def test_an_oversize_body_gets_413(client, size, chunked):
    body = b" " * size
    status, problem = client.ask("PUT", "network", iter([body]) if chunked else body)
    assert (status, problem["detail"]) == (413, "the body has more than 8,000,000 bytes")


def test_an_oversize_body_is_refused_before_it_is_sent_if_the_client_asks_first(client):
    assert client.ask("PUT", "network", **{"Content-Length": str(10**12), "Expect": "100-continue"})[0] == 413


@pytest.mark.parametrize("route", ["policies/p", "network"])
@pytest.mark.parametrize(
    "body",
    [b"[" * 30_000, b'{"via":' * 5000, b"[" * 15_000 + b"]" * 15_000, ("[" * 15_000).encode("utf-16")],
    ids=len,
)
def test_a_body_that_is_nested_too_deeply_gets_400(client, route, body):
    assert client.ask("PUT", route, body)[0] == 400


def test_brackets_in_text_are_no_nesting(client):
    body = json.dumps({"name": '\\"' + "[" * 90, "source": "h2", "destination": "h1"})
    assert client.ask("POST", "policies", body)[0] == 201


def test_what_is_not_http_gets_a_problem_document(client):
    with client.connect() as connection:
        connection.sendall(b"GET / HTTP/1.1\r\nContent-Length: many\r\n\r\n")
        assert json.loads(connection.makefile("rb").read().partition(b"\r\n\r\n")[2])["status"] == 400


def test_a_claimed_port_is_given_to_nobody_else_before_it_is_used():
    claimed = [Endpoint("127.0.0.1", 0).claim() for _ in range(100)]
    others = set()
    for _ in range(2000):
        with socket.create_server(("127.0.0.1", 0)) as other:
            others.add(other.getsockname()[1])
    assert others.isdisjoint(each.port for each in claimed)
    claimed[0].listen().close()
