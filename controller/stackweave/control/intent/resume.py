"""Starting where the last controller left off."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stackweave.control.intent.assignment import Assignment, assign
from stackweave.control.intent.current import Intent, intent_for
from stackweave.control.intent.learnt import NO_NETWORK, Learnt
from stackweave.control.intent.store import Store, StoreError
from stackweave.errors import InputError
from stackweave.network.document import from_document, to_document
from stackweave.network.model import Network


@dataclass(frozen=True)
class Resumption:
    """The stored intent for a network file. A network that came over REST stays in force until the file changes."""

    intent: Intent
    digest: str
    document: Any
    """The network that came over REST, if it is still in force."""

    def commit(self, store: Store) -> str | None:
        """Store this start, once its rules are known to compute. Returns a warning for the operator, if any."""
        saved = None if self.document else _save_superseded(store)
        pins, learning = self.intent.assignment.pins(), bool(self.intent.learnt) or None
        store.put_facts(file=self.digest, network=self.document, pins=pins, learning=learning)
        if self.document:
            return "using the network that came over REST; a reload goes back to the file"
        if saved:
            return f"the file has changed, and replaces the network that came over REST; that is in {saved}"
        return None


def resume(file: Network, store: Store, rewire: bool = False, learn: bool = False) -> Resumption:
    """Restore the stored intent. With `rewire`, the switches are new, and only the policies carry over."""
    if rewire:
        store.set_facts_aside()
    digest = digest_of(file)
    document = store.fact("network") if store.shared or store.fact("file") == digest else None
    if store.shared and not document:
        if not learn:
            raise InputError(
                "the group has no network but the one that it learns; add --learn", source="--etcd"
            )
        file = NO_NETWORK
    try:
        network, policies = from_document(document) if document else file, store.policies()
        learnt = Learnt.from_json(store.fact("learnt")) if learn else None
        return Resumption(intent_for(network, learnt, store.fact("pins"), policies), digest, document)
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        assign(file)  # The fault may be the file's own.
        raise store.damaged(error) from None


def stored_assignment(file: Network, store: Store) -> Assignment:
    """The network that a controller with this state runs, and its numbers."""
    return resume(file, store, learn=bool(store.fact("learning"))).intent.assignment


def digest_of(network: Network) -> str:
    return hashlib.sha256(json.dumps(to_document(network)).encode()).hexdigest()


def _save_superseded(store: Store) -> Path | None:
    if not (store.path and (document := store.fact("network"))):
        return None
    file = store.path.with_suffix(".superseded.json")
    try:
        file.write_text(json.dumps(document, indent=2))
    except OSError as error:
        raise StoreError(f"cannot save the network that came over REST in {file}: {error.strerror}") from None
    return file
