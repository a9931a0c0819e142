"""The store of a group of controllers, in etcd, and the key by which the group elects its active controller.

    PREFIX/active              the active controller's card, on its lease
    PREFIX/version             a random word, replaced by every write; absent while the group is empty
    PREFIX/offset              added to the election's revision to give the generation id; usually absent
    PREFIX/state/KEY           a document, or `chunks ID` for a large one
    PREFIX/chunks/KEY/ID/N     the pieces of a large document, compressed

A write is a transaction that succeeds only if `active` is still ours and `version` is the one that we last read.
"""

import json
import secrets
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

from stackweave.control.intent.etcd_client import (
    EtcdClient,
    Json,
    created_at,
    decoded,
    delete,
    get,
    holds,
    one,
    pairs,
    put,
    under,
)
from stackweave.control.intent.store import Changes, Store, StoreError, Unavailable, applied

# By default etcd takes 1.5 MiB and 128 operations in a request.
_INLINE_BYTES, _REQUEST_BYTES, _REQUEST_KEYS = 32_000, 256_000, 50
_CHUNKS = b"chunks "
_SECONDS = 3.0
"""Seconds to wait for each etcd member when reading or writing state."""


@dataclass(frozen=True)
class Holder:
    """The active controller. `revision` is the one at which it won the election."""

    revision: int
    lease: int
    card: Json


@dataclass(frozen=True)
class Look:
    holder: Holder | None
    version: str | None
    offset: int


class EtcdStore(Store):
    """A group's state in etcd. While the group is empty, `texts` holds what this controller would fill it with."""

    shared = True

    def __init__(self, client: EtcdClient, prefix: str) -> None:
        super().__init__()
        self.client, self.prefix = client, prefix.rstrip("/") + "/"
        self.term: int | None = None
        """The revision at which this controller won the election, while it may write."""
        self.outage: str | None = None
        """Why etcd cannot be used now. A write then fails without waiting."""
        self.version: str | None = None
        self._read_at = 0

    def look(self, seconds: float) -> Look:
        return self._look(self.client.call("kv/txn", {"success": self._look_requests()}, seconds))

    def campaign(self, lease: int, card: Json, seconds: float) -> Look:
        """Try to become the active controller, which succeeds only if there is none."""
        key, look = self.prefix + "active", self._look_requests()
        won = [put(key, json.dumps(card), lease), *look]
        reply = self.client.call(
            "kv/txn", {"compare": [created_at(key, 0)], "success": won, "failure": look}, seconds
        )
        return self._look({"responses": reply["responses"][-len(look) :]})

    def set_offset(self, term: int, offset: int) -> None:
        self._as_holder(term, [put(self.prefix + "offset", str(offset))])

    def refresh(self, whole: bool = False) -> set[str]:
        """Read what others have written, and give the keys that changed. An empty group changes nothing."""
        folder = self.prefix + "state/"
        with self._writing:
            since = 0 if whole else self._read_at
            requests = [
                get(one(self.prefix + "version")),
                get(under(folder), min_mod_revision=since + 1),
                get(under(folder), count_only=True),
            ]
            reply = self.client.call("kv/txn", {"success": requests}, _SECONDS)
            (version, written, _), revision = pairs(reply), int(reply["header"]["revision"])
            if not version:
                self.version, self._read_at = None, 0
                return set()
            if revision < since:  # etcd was restored from a backup.
                return self.refresh(whole=True)
            texts = dict(self.texts) if since else {}
            for pair in written:
                key = decoded(pair, "key").decode().removeprefix(folder)
                texts[key] = self._text(key, decoded(pair), revision)
            if len(texts) != int(reply["responses"][2]["response_range"].get("count", 0)):
                listed = self._range(under(folder), revision=revision, keys_only=True)
                keys = {decoded(pair, "key").decode().removeprefix(folder) for pair in listed}
                texts = {key: text for key, text in texts.items() if key in keys}
            before, self.texts = self.texts, texts
            self.version, self._read_at = decoded(version[0]).decode(), revision
            return {key for key in {*before, *texts} if before.get(key) != texts.get(key)}

    def fill(self, term: int) -> None:
        """Write all of `texts` into an empty group. It stays empty until the last step."""
        with self._writing:
            empty = [created_at(self.prefix + "version", 0)]
            self._as_holder(
                term, [delete(under(self.prefix + part)) for part in ("state/", "chunks/")], empty
            )
            for _, requests in self._batches(term, self.texts):
                self._as_holder(term, requests, empty)
            self._as_holder(term, [put(self.prefix + "version", version := secrets.token_hex(8))], empty)
            self.version = version

    def _persist(self, changes: Changes) -> None:
        if self.outage or (term := self.term) is None or self.version is None:
            raise Unavailable(
                f"nothing was changed: {self.outage or 'this controller is not the active one'}"
            )
        key = self.prefix + "version"
        for batch, requests in self._batches(term, changes):
            version = secrets.token_hex(8)
            transaction = {
                "compare": [created_at(self.prefix + "active", term), holds(key, self.version)],
                "success": [*requests, put(key, version)],
                "failure": [get(one(key))],
            }
            try:
                reply = self.client.call("kv/txn", transaction, _SECONDS)
            except Unavailable as error:
                raise Unavailable(f"the change may or may not be stored: {error}") from None
            # A member that timed out may have applied the write before the next member was asked.
            if not reply.get("succeeded") and [decoded(pair).decode() for pair in pairs(reply)[0]] != [
                version
            ]:
                raise Unavailable(
                    "the change may not be stored: another controller has taken over; try again"
                )
            self.version, self.texts = version, applied(self.texts, batch)

    def _batches(self, term: int, changes: Changes) -> Iterator[tuple[Changes, list[Json]]]:
        """Changes that fit in one transaction, with its requests. Their chunks are written here, beforehand."""
        batch: dict[str, str | None] = {}
        requests: list[Json] = []
        size = 0
        for key, text in changes.items():
            if len(batch) == _REQUEST_KEYS or size > _REQUEST_BYTES:
                yield batch, requests
                batch, requests, size = {}, [], 0
            batch[key], place, folder = text, f"{self.prefix}state/{key}", self._chunk_folder(key)
            if text is None or len(text) <= _INLINE_BYTES:
                requests.append(delete(one(place)) if text is None else put(place, text))
                size += len(text or "") + len(place)
                if len(self.texts.get(key, "")) > _INLINE_BYTES:
                    requests.append(delete(under(folder)))
                continue
            name, packed = secrets.token_hex(8), zlib.compress(text.encode())
            for start in range(0, len(packed), _REQUEST_BYTES):
                piece = packed[start : start + _REQUEST_BYTES]
                self._as_holder(term, [put(f"{folder}{name}/{start:010}", piece)])
            # Delete all other chunks: those of the previous document, and those of writes that failed halfway.
            every, own = under(folder), under(f"{folder}{name}/")
            requests += [
                put(place, _CHUNKS + name.encode()),
                delete(every | {"range_end": own["key"]}),
                delete(every | {"key": own["range_end"]}),
            ]
            size += _INLINE_BYTES
        yield batch, requests

    def _text(self, key: str, value: bytes, revision: int) -> str:
        try:
            if value.startswith(_CHUNKS):
                folder = f"{self._chunk_folder(key)}{value.removeprefix(_CHUNKS).decode()}/"
                value = zlib.decompress(b"".join(map(decoded, self._range(under(folder), revision=revision))))
            json.loads(text := value.decode())
        except (zlib.error, ValueError):
            raise self.damaged(f"{key} is not a whole JSON document") from None
        return text

    def damaged(self, cause: object) -> StoreError:
        remedy = "restore etcd from a snapshot, or upgrade this controller if a newer release wrote the state"
        return StoreError(f"cannot use the state under {self.prefix} in etcd: {cause}; {remedy}")

    def _chunk_folder(self, key: str) -> str:
        return f"{self.prefix}chunks/{key.replace('%', '%25').replace('/', '%2F')}/"

    def _range(self, keys: Json, **options: object) -> list[Json]:
        return list(self.client.call("kv/range", keys | options, _SECONDS).get("kvs", ()))

    def _as_holder(self, term: int, requests: list[Json], conditions: list[Json] | None = None) -> None:
        compare = [created_at(self.prefix + "active", term), *(conditions or ())]
        if not self.client.call("kv/txn", {"compare": compare, "success": requests}, _SECONDS).get(
            "succeeded"
        ):
            raise Unavailable("nothing was changed: another controller has taken over; try again")

    def _look_requests(self) -> list[Json]:
        return [get(one(self.prefix + name)) for name in ("active", "version", "offset")]

    def _look(self, reply: Json) -> Look:
        active, version, offset = (found[0] if found else None for found in pairs(reply))
        try:
            holder = None
            if active:
                card = dict(json.loads(decoded(active)))
                holder = Holder(int(active["create_revision"]), int(active.get("lease", 0)), card)
            return Look(
                holder, decoded(version).decode() if version else None, int(decoded(offset)) if offset else 0
            )
        except (ValueError, TypeError) as error:
            raise self.damaged(error) from None
