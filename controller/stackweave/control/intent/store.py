"""What must outlive the controller: JSON documents under keys. `sqlite.py` and `etcd.py` keep them durably.

policies/NAME           a policy, as it is written over REST
facts/network           the network in force, unless the file stands for it
facts/file              the digest of the file that was last read
facts/pins              the assigned numbers
facts/learning          whether the last controller learnt switches and hosts
facts/learnt/KIND/KEY   something that the controller has found out, such as a host
"""

import json
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stackweave.control.intent.policies import from_stored, to_stored
from stackweave.errors import StackweaveError
from stackweave.flows.policy import Policy

POLICIES, FACTS, LEARNT = "policies/", "facts/", "facts/learnt/"

Texts = Mapping[str, str]
"""Each document as JSON, under its key."""
Changes = Mapping[str, str | None]
"""None deletes a key."""


class StoreError(StackweaveError):
    """The state cannot be read or written."""


class Unavailable(StoreError):
    """The group's state cannot be reached, or this controller may not write it. The condition may be temporary."""


class Store:
    """Keeps the documents in memory. A subclass makes each write durable before it returns.

    Reads never block. A write that changes nothing is skipped.
    """

    path: Path | None = None
    shared = False
    """Whether other controllers, which may have other network files, also read this store."""

    def __init__(self, texts: Texts | None = None) -> None:
        self.texts: Texts = texts or {}
        """The documents. The mapping is replaced, never mutated."""
        self._writing = threading.RLock()
        self._facts_aside = False

    def policies(self) -> dict[str, Policy]:
        entries = sorted(self._under(POLICIES).items())
        return {name: from_stored(name, entry) for name, entry in entries}

    def put_policy(self, policy: Policy) -> None:
        self._write({POLICIES + policy.name: to_stored(policy)})

    def delete_policy(self, name: str) -> None:
        self._write({POLICIES + name: None})

    def fact(self, name: str) -> Any:
        return json.loads(self.texts.get(FACTS + name, "null"))

    def put_facts(self, **facts: Any) -> None:
        """Store these facts atomically."""
        self._write({FACTS + name: value for name, value in facts.items()})

    def learnt(self, kind: str) -> dict[str, Any]:
        return self._under(f"{LEARNT}{kind}/")

    def put_learnt(self, kind: str, entries: Mapping[str, Any]) -> None:
        """Replace all the entries of a kind. If this fails, some of them may have been replaced."""
        prefix = f"{LEARNT}{kind}/"
        with self._writing:
            gone = dict.fromkeys(key for key in self.texts if key.startswith(prefix))
            self._write(gone | {prefix + key: entry for key, entry in entries.items()})

    def set_facts_aside(self) -> None:
        """Ignore the stored facts, and keep new ones only in memory. The stored facts are left unchanged."""
        self.texts = {key: text for key, text in self.texts.items() if not key.startswith(FACTS)}
        self._facts_aside = True

    def frozen(self) -> "Store":
        """The documents as they are now, in a store that another thread's writes do not reach."""
        copy = Store(self.texts)
        copy.shared = self.shared
        return copy

    def damaged(self, cause: object) -> StackweaveError:
        """The error for a document that makes no sense."""
        return StoreError(f"the state is damaged: {cause}")

    def _persist(self, changes: Changes) -> None:
        """Make the changes durable. Raises StoreError."""

    def _under(self, prefix: str) -> dict[str, Any]:
        texts = self.texts.items()
        return {key.removeprefix(prefix): json.loads(text) for key, text in texts if key.startswith(prefix)}

    def _write(self, documents: Mapping[str, Any]) -> None:
        texts = {key: json.dumps(document) for key, document in documents.items()}
        with self._writing:
            changes = {
                key: None if text == "null" else text
                for key, text in texts.items()
                if text != self.texts.get(key, "null")
            }
            if lasting := {
                k: t for k, t in changes.items() if not (self._facts_aside and k.startswith(FACTS))
            }:
                self._persist(lasting)
            if changes:
                self.texts = applied(self.texts, changes)


def applied(texts: Texts, changes: Changes) -> Texts:
    return {key: text for key, text in {**texts, **changes}.items() if text is not None}
