"""One controller's part in its group: standing for election, keeping its lease, and following the stored state.

etcd decides who is active. A controller that cannot reach etcd keeps its role, since the switches themselves
refuse it once another has taken over.
"""

import logging
import math
import secrets
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress

from stackweave.control.controller import Controller
from stackweave.control.intent.current import Intent
from stackweave.control.intent.editor import EditRequested
from stackweave.control.intent.edits import Follow
from stackweave.control.intent.etcd import EtcdStore, Look
from stackweave.control.intent.etcd_client import Json
from stackweave.control.intent.memory import Recalled
from stackweave.control.intent.store import FACTS, LEARNT, StoreError, Unavailable
from stackweave.control.problems import Problem, Reported
from stackweave.control.role import Elected
from stackweave.daemon.peers import Card

log = logging.getLogger(__name__)

_STANDBY_PAUSE, _ACTIVE_PAUSE = 0.1, 0.25
"""Seconds between two polls of etcd."""
_HANDICAP = 0.4
"""Seconds that a standby which lacks some switches waits, so that better-connected standbys win the election."""
_RETRY = 2.0
_MARGIN = 1_000_000
"""How far a generation id is raised above a switch's, so that it is above the other switches' too."""


class Member:
    """This controller as a member of its group. `stored` returns the intent that the store now holds."""

    def __init__(
        self, controller: Controller, store: EtcdStore, card: Card, ttl: int, stored: Callable[[], Intent]
    ) -> None:
        self.card, self.ttl, self.store = card, ttl, store
        self.holder: Card | None = None
        """The active controller, as of the last look."""
        self._controller, self._stored = controller, stored
        self._seconds = max(ttl / 3, 0.5)
        self._lease: int | None = None
        self._told = Elected(None)
        self._problems: dict[str, tuple[Problem, ...]] = {}
        self._vacant_since = self._holder_seen = -math.inf
        self._raised_in: int | None = None
        self._unfollowed: set[str] = set()
        """The keys that other controllers have changed, and that the loop has not yet been told about."""
        self._following: tuple[Future[None], set[str], float] | None = None
        self._retry_at = -math.inf
        self._current_as_of = -math.inf
        """The loop has all that was written before this time."""
        self._stopped, self._woken = threading.Event(), threading.Event()
        self._campaigning = threading.Lock()

    def start(self) -> None:
        """Start the election threads after one poll, so that a lone controller is active before its API answers."""
        self._turn()
        for name, work in (("election", self._run), ("lease", self._renew)):
            threading.Thread(target=work, name=name, daemon=True).start()

    def resign(self) -> None:
        """Give up the active role at once, and stop standing for election."""
        self._stopped.set()
        with self._campaigning:
            self._revoke()

    def catch_up(self, seconds: float) -> None:
        """Wait until the snapshot shows all that has been written so far, but no longer than this."""
        start = time.monotonic()
        self._woken.set()
        while self._current_as_of < start and time.monotonic() < start + seconds:
            time.sleep(0.005)

    def _run(self) -> None:
        while not self._stopped.is_set():
            self._woken.wait(_ACTIVE_PAUSE if self.store.term else _STANDBY_PAUSE)
            self._woken.clear()
            try:
                self._turn()
            except Exception as error:
                if not self._controller.events.told_lately(
                    text := f"internal error, please report it: {error!r}"
                ):
                    log.exception("internal error")
                    self._controller.events.error(text)

    def _renew(self) -> None:
        """Renew the lease.

        This has its own thread, so that reading a large network cannot make the lease expire.
        """
        while not self._stopped.wait(self.ttl / 6):
            if lease := self._lease:
                with suppress(Unavailable):
                    self.store.client.call("lease/keepalive", {"ID": lease}, self._seconds)

    def _turn(self) -> None:
        try:
            self._take_part()
        except Unavailable as error:
            self._without_etcd(str(error))
        except StoreError as error:
            self._cannot_follow(error)
        else:
            self.store.outage = None
            self._report("etcd")

    def _take_part(self) -> None:
        store, started = self.store, time.monotonic()
        look = store.look(self._seconds)
        if look.holder:
            self._vacant_since = math.inf
        elif self._may_stand():
            look = self._campaign() or look
        holder, self._holder_seen = look.holder, time.monotonic()
        self.holder = Card.of(holder.card) if holder else None
        won = holder if holder and holder.lease == self._lease else None
        if not won:
            self._lease = None
            self._stand_by()
        if look.version != store.version or store.outage:
            self._unfollowed |= store.refresh(whole=bool(store.outage))
        if won and store.version is None:
            store.fill(won.revision)
        self._follow(started)
        if won and self._lease and (store.term == won.revision or not (self._unfollowed or self._following)):
            store.term, store.outage = won.revision, None
            self._tell(Elected(self._generation(won.revision, look.offset), self.card.api))
        self._compare_options()

    def _may_stand(self) -> bool:
        now, seen = time.monotonic(), self._controller.snapshot
        self._vacant_since = min(self._vacant_since, now)
        lacks_switches = len(seen.switches.named) < len(seen.targets.tables)
        waits = lacks_switches and not self.store.term and now < self._vacant_since + _HANDICAP
        return not waits and not self._problems.get("follow")

    def _campaign(self) -> Look | None:
        with self._campaigning:
            if self._stopped.is_set():
                return None
            grant: Json = {"TTL": self.ttl, "ID": secrets.randbits(62) + 1}
            self._lease = int(self.store.client.call("lease/grant", grant, self._seconds)["ID"])
            return self.store.campaign(self._lease, self.card.to_json(), self._seconds)

    def _revoke(self) -> None:
        lease, self._lease, self.store.term = self._lease, None, None
        if lease:
            with suppress(Unavailable):
                self.store.client.call("lease/revoke", {"ID": lease}, self._seconds)

    def _generation(self, term: int, offset: int) -> int:
        """The generation id for this term, raised above any that the switches remember from a restored or
        rebuilt etcd.

        It is raised only once per term, so that two groups on the same switches do not depose each other for
        ever.
        """
        seen = self._controller.snapshot
        if seen.outranked_by and seen.generation == term + offset and self._raised_in != term:
            self.store.set_offset(term, offset := seen.outranked_by + _MARGIN)
            self._raised_in = term
        return term + offset

    def _stand_by(self, answers_hosts: bool = False) -> None:
        self.store.term = None
        other = self.holder if self.holder and self.holder.id != self.card.id else None
        self._tell(Elected(None, other.api if other else None, answers_hosts))

    def _tell(self, message: Elected) -> None:
        if message != self._told:
            self._told = message
            self._controller.post(message)

    def _without_etcd(self, cause: str) -> None:
        self.store.outage, seen = cause, self._controller.snapshot
        if self._told.generation is not None:
            if seen.outranked_by and seen.generation == self._told.generation:
                self.holder = None
                self._stand_by()
        elif self.holder and self.holder.id != self.card.id:
            if self.holder.answers(self._seconds):
                self._holder_seen = time.monotonic()
            self._stand_by(answers_hosts=time.monotonic() > self._holder_seen + self.ttl)
        if self._told.answers_hosts:
            effect = "the active controller does not answer either, so ARP is answered but no rule changes"
        else:
            effect = "writes are refused and no standby can take over"
        remedy = "Start etcd or restore the connection to it. Most of its members must be running."
        self._report("etcd", Problem("etcd-unreachable", "etcd", f"{cause}; {effect}", remedy))

    def _follow(self, read_at: float) -> None:
        """Tell the loop of what has changed in the store, one change at a time."""
        if self._following:
            done, keys, as_of = self._following
            if not done.done():
                return
            self._following = None
            if error := done.exception():
                self._unfollowed |= keys
                self._cannot_follow(error)
                return
            self._current_as_of = as_of
        if self._unfollowed and time.monotonic() < self._retry_at:
            return
        keys, self._unfollowed = self._unfollowed, set()
        learnt = {key for key in keys if key.startswith(LEARNT)}
        if keys := keys - learnt:
            done = Future()
            done.add_done_callback(lambda _: self._woken.set())
            stored = self._stored if any(key.startswith(FACTS) for key in keys) else None
            self._following = done, keys, read_at
            self._controller.post(EditRequested(Follow(self.store, stored), done))
        else:
            self._current_as_of = read_at
            self._report("follow")
        if not self.store.term:
            for kind in {key.removeprefix(LEARNT).partition("/")[0] for key in learnt}:
                self._controller.post(Recalled(kind))

    def _cannot_follow(self, error: BaseException) -> None:
        self._retry_at = time.monotonic() + _RETRY
        if not self.store.term:
            self._revoke()
        text = f"this controller cannot take on the group's state, and so cannot take over: {error}"
        remedy = "Run it with the same release and options as the controller that stored the state."
        self._report("follow", Problem("state-unusable", "etcd", text, remedy))

    def _compare_options(self) -> None:
        if not self.holder or self.holder.options == self.card.options:
            self._report("options")
            return
        theirs, ours = (" ".join(card.options) or "the defaults" for card in (self.holder, self.card))
        text = (
            f"the active controller runs with {theirs} and this one with {ours}, so a takeover changes rules"
        )
        remedy = "Start all controllers with the same options, unless you are rolling out this change."
        self._report("options", Problem("options-differ", self.holder.api, text, remedy))

    def _report(self, topic: str, *problems: Problem) -> None:
        if problems != self._problems.get(topic, ()):
            self._problems[topic] = problems
            self._controller.post(Reported((Member, topic), problems, 0))
