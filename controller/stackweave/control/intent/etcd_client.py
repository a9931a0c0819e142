"""Calls to an etcd cluster through its JSON gateway: any member that answers, TLS and a user's password."""

import json
import re
import warnings
from base64 import b64decode, b64encode
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import requests

from stackweave.control.intent.store import Unavailable

with warnings.catch_warnings():
    warnings.simplefilter(
        "ignore"
    )  # It imports eventlet if that is installed, which says that it is deprecated.
    from etcd3gw.client import Etcd3Client
    from etcd3gw.exceptions import Etcd3Exception

Json = dict[str, Any]

_EXPIRED_TOKEN = ("invalid auth token", "revision of auth store is old", "revision in header is old")
_OUR_FAULT = re.compile(
    "authentication|permission denied|user name is empty|CommonName|certificate|wrong.version.number"
    "|HTTP request to an HTTPS server|not etcd",
    re.IGNORECASE,
)


class Refused(Unavailable):
    """etcd is reachable, but authentication failed in one direction, so retrying will not help."""


@dataclass(frozen=True)
class Access:
    """`identity` is a client's certificate and key. `authority` signed the members' certificates."""

    urls: Sequence[str]
    authority: Path | None = None
    identity: tuple[Path, Path] | None = None
    user: str | None = None
    password: str | None = field(default=None, repr=False)


class EtcdClient:
    """Any thread may call. Each call starts with the member that last answered, and tries each member once."""

    def __init__(self, access: Access) -> None:
        self.access = access
        self._session = requests.Session()
        self._session.trust_env = False  # No proxy, and no other authority than the one that was given.
        self._session.verify = str(access.authority) if access.authority else True
        if access.identity:
            self._session.cert = str(access.identity[0]), str(access.identity[1])
        self._preferred = 0
        self._token: str | None = None

    def call(self, method: str, request: Json, seconds: float) -> Json:
        """`seconds` is the wait for each member. A call that raises Unavailable may still take effect."""
        urls, first, causes = self.access.urls, self._preferred, {}
        for number in (turn % len(urls) for turn in range(first, first + len(urls))):
            try:
                reply = self._as_user(urls[number], method, request, seconds)
            except (Etcd3Exception, OSError) as error:
                causes[urls[number]] = _cause(error)
            else:
                self._preferred = number
                return reply
        text = "; ".join(f"{url}: {cause}" for url, cause in sorted(causes.items()))
        if all(map(_OUR_FAULT.search, causes.values())):
            raise Refused(f"cannot use etcd ({text})")
        raise Unavailable(f"cannot reach etcd ({text})")

    def _as_user(self, url: str, method: str, request: Json, seconds: float) -> Json:
        if not self.access.user:
            return self._post(url, method, request, seconds)
        if self._token:
            try:
                return self._post(url, method, request, seconds, self._token)
            except Etcd3Exception as error:
                if not any(words in _cause(error) for words in _EXPIRED_TOKEN):
                    raise
        login = {"name": self.access.user, "password": self.access.password}
        # etcd checks passwords slowly on purpose, so allow more time.
        self._token = self._post(url, "auth/authenticate", login, max(seconds, 3))["token"]
        return self._post(url, method, request, seconds, self._token)

    def _post(self, url: str, method: str, request: Json, seconds: float, token: str | None = None) -> Json:
        parts = urlsplit(url)
        member = Etcd3Client(
            parts.hostname or "",
            parts.port or 2379,
            parts.scheme,
            timeout=seconds,
            api_path="/v3/",
            session=self._session,
        )
        headers = {"Authorization": token} if token else {}
        reply = member.post(member.get_url(method), json=request, headers=headers, allow_redirects=False)
        if isinstance(reply, dict) and "error" in reply:  # A streaming method fails with status 200.
            raise Etcd3Exception(json.dumps(reply["error"]))
        if not isinstance(reply, dict) or "header" not in (result := reply.get("result", reply)):
            raise Etcd3Exception("this is not etcd")
        return dict(result)


def _cause(error: Exception) -> str:
    text = getattr(error, "detail_text", None) or str(error)
    if found := re.search(r'"message": ?"(?:etcdserver: )?([^"]*)"', text):
        return found[1]
    if isinstance(error, requests.JSONDecodeError) or re.search("<html|not found", text, re.IGNORECASE):
        return "this is not etcd 3.4 or later, or its JSON gateway is off"
    if found := re.search(r"\[(?:Errno -?\d+|SSL[^]]*)\] ([^(\"]*)", text):
        return found[1].strip(" ')").lower()
    if "timed out" in text:
        return "no answer in time"
    return "the connection was closed" if "Connection aborted" in text else " ".join(text.split())[:200]


def encoded(data: str | bytes) -> str:
    return b64encode(data.encode() if isinstance(data, str) else data).decode()


def decoded(pair: Json, part: str = "value") -> bytes:
    return b64decode(pair.get(part, ""))


def one(key: str) -> Json:
    return {"key": encoded(key)}


def under(folder: str) -> Json:
    """All the keys that start with `folder`, which ends in a slash."""
    return {"key": encoded(folder), "range_end": encoded(folder[:-1] + "0")}


def put(key: str, value: str | bytes, lease: int = 0) -> Json:
    return {"request_put": {**one(key), "value": encoded(value), "lease": lease}}


def get(keys: Json, **options: Any) -> Json:
    return {"request_range": keys | options}


def delete(keys: Json) -> Json:
    return {"request_delete_range": keys}


def created_at(key: str, revision: int) -> Json:
    """A transaction's condition. A key that does not exist was created at revision 0."""
    return {**one(key), "target": "CREATE", "result": "EQUAL", "create_revision": revision}


def holds(key: str, value: str) -> Json:
    return {**one(key), "target": "VALUE", "result": "EQUAL", "value": encoded(value)}


def pairs(reply: Json) -> list[list[Json]]:
    """What each `get` of a transaction found."""
    return [each["response_range"].get("kvs", []) for each in reply.get("responses", ())]
