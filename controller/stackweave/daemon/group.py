"""Joining a group of controllers: opening its store, filling it if it is empty, and entering its election."""

import hashlib
import json
import logging
import secrets
import socket
import time
from collections.abc import Callable
from contextlib import closing
from http import HTTPStatus
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import urlsplit

from flask import Flask

from stackweave.api.context import PREFIX
from stackweave.control.controller import Controller
from stackweave.control.intent.etcd import EtcdStore
from stackweave.control.intent.etcd_client import EtcdClient, Refused
from stackweave.control.intent.resume import Resumption
from stackweave.control.intent.sqlite import SqliteStore, database_in
from stackweave.control.intent.store import Store, Unavailable
from stackweave.daemon.election import Member
from stackweave.daemon.keeper import Keeper
from stackweave.daemon.listeners import Endpoint
from stackweave.daemon.peers import Card
from stackweave.daemon.relay import Relay, pass_on
from stackweave.daemon.settings import GroupSettings, Settings
from stackweave.errors import InputError, StackweaveError
from stackweave.flows.choices import Choices
from stackweave.network.document import to_document
from stackweave.network.model import Network

log = logging.getLogger(__name__)

PATIENCE = 15.0
"""Seconds for which a controller that is starting waits for etcd."""
_FAREWELL = 0.25


class Group(Keeper):
    """`resume` reads the intent in a store. `file` counts only if the group is empty, and so does `--state`."""

    store: EtcdStore

    def __init__(
        self, settings: Settings, group: GroupSettings, file: Network, resume: Callable[[Store], Resumption]
    ) -> None:
        self._settings, self._group, self._resume = settings, group, resume
        self.store = store = EtcdStore(EtcdClient(group.etcd), group.prefix)
        _read_patiently(store)
        document = to_document(file) if file.nodes else None
        draft, self._origin = _read_state(settings.state)
        if store.version is None:
            if settings.rewire:
                draft.set_facts_aside()
            resumption = resume(draft)
            draft.put_facts(
                network=resumption.document or document,
                pins=resumption.intent.assignment.pins(),
                file=None,
                origin=self._origin,
            )
            store.texts = draft.texts
        else:
            self._require_own_origin()
            resumption = resume(store)
        self.intent = resumption.intent
        self._file_differs = document and store.fact("network") != json.loads(json.dumps(document))

    def start(self, controller: Controller, application: Flask, choices: Choices, api: Endpoint) -> None:
        self._controller, tls = controller, self._settings.api_tls
        url = self._group.advertise or f"http{'s' if tls else ''}://{self._reachable(api)}"
        card = Card(
            secrets.token_hex(8), url, tls.public_certificate() if tls else None, tuple(choices.arguments())
        )
        self._member = member = Member(
            controller, self.store, card, self._group.lease, lambda: self._resume(self.store.frozen()).intent
        )
        self._relay = Relay(application, member)
        member.start()
        try:
            self._require_own_origin()  # Another controller may have filled the group meanwhile.
        except InputError:
            member.resign()
            raise
        if self._file_differs:
            controller.events.warn("network", "the group's network is not the file's; a reload replaces it")

    def reload(self, network: Network) -> None:
        token, body = self._settings.token, json.dumps(to_document(network)).encode()
        headers = {"Content-Type": "application/json"} | (
            {"Authorization": f"Bearer {token}"} if token else {}
        )
        if (answer := pass_on(self._member, "PUT", f"{PREFIX}/network", headers, body)) is None:
            super().reload(network)
        elif answer.status_code != HTTPStatus.OK:
            raise StackweaveError((answer.get_json(silent=True) or {}).get("detail", answer.status))

    def stop(self) -> None:
        """Finish the writes that are under way, and hand over."""
        self._relay.drain()
        was_active = self.store.term is not None
        super().stop()
        self._member.resign()
        if was_active:
            # Stay up briefly, so that a write which a standby has just relayed is redirected.
            time.sleep(_FAREWELL)

    def _require_own_origin(self) -> None:
        if self._origin and self._origin != self.store.fact("origin"):
            state = self._settings.state
            cause = f"the group at {self.store.prefix} already has a state, so {state} cannot move into it"
            raise InputError(f"{cause}; leave out --state, or choose another --etcd-prefix")

    def _reachable(self, api: Endpoint) -> Endpoint:
        """The API's address for other controllers.

        A wildcard becomes the address from which this machine reaches etcd.
        """
        if not ip_address(api.host).is_unspecified:
            return api
        member = urlsplit(self._group.etcd.urls[0])
        family = socket.AF_INET6 if ":" in api.host else socket.AF_INET
        try:
            with socket.socket(family, socket.SOCK_DGRAM) as probe:
                probe.connect((member.hostname, member.port))  # This sends nothing.
                own = probe.getsockname()[0]
            if not ip_address(own).is_loopback:
                return api._replace(host=own)
        except OSError:
            pass
        return api._replace(host=socket.gethostname())


def _read_patiently(store: EtcdStore) -> None:
    deadline, told = time.monotonic() + PATIENCE, False
    while True:
        try:
            store.refresh()
            return
        except Refused as error:
            remedy = "check the URL, --etcd-ca, --etcd-cert and --etcd-user"
            raise InputError(f"{error}; {remedy}", source="--etcd") from None
        except Unavailable as error:
            if time.monotonic() > deadline:
                raise Unavailable(f"{error}; a controller cannot start without the group's state") from None
            if not told:
                log.warning("%s; trying for %g seconds", error, PATIENCE)
            told = True
            time.sleep(0.25)


def _read_state(state: Path | None) -> tuple[Store, str | None]:
    """A copy of a single controller's state, and a digest by which the group knows it again."""
    if state is None:
        return Store(), None
    if not database_in(state).exists():
        log.warning("warning: %s holds no state to move into the group", state)
        return Store(), None
    # Open the database itself, not a copy, so that this fails while its controller is still running.
    with closing(SqliteStore(state)) as kept:
        digest = hashlib.sha256(json.dumps(sorted(kept.texts.items())).encode()).hexdigest()
        return kept.frozen(), digest if kept.texts else None
