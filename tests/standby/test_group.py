"""The store in etcd, and joining a group. The controllers run in this process, mostly with no switch."""

import json
import random
import shutil
import socket
import subprocess
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

import pytest

from control.rig import RING, identity, network, ring, takes, write
from stackweave import load
from stackweave.api import create_app
from stackweave.control.controller import Controller
from stackweave.control.intent import etcd_client
from stackweave.control.intent.etcd import EtcdStore
from stackweave.control.intent.etcd_client import Access, EtcdClient
from stackweave.control.intent.learnt import NO_NETWORK
from stackweave.control.intent.resume import resume
from stackweave.control.intent.sqlite import SqliteStore
from stackweave.control.intent.store import StoreError, Unavailable
from stackweave.daemon import group as joining
from stackweave.daemon.http import serve_http
from stackweave.daemon.listeners import address_of
from stackweave.daemon.settings import GroupSettings, Settings
from stackweave.daemon.tls import Identity
from stackweave.errors import InputError, StackweaveError
from stackweave.flows.choices import Choices
from stackweave.lab.dummy import dummy_network
from stackweave.lab.etcd import etcd_cluster
from stackweave.lab.processes import wait_for
from stackweave.openflow.server import SwitchServer
from standby.rig import QUICK, arp_replies, fresh_prefix, point_at

pytestmark = pytest.mark.etcd

RELEASE = Path(__file__).parents[1] / "release"
POLICY = {"source": "h1", "destination": "h2", "via": ["e"]}


def elected(access, prefix):
    store = EtcdStore(EtcdClient(access), prefix)
    lease = store.client.call("lease/grant", {"TTL": 600}, 10)["ID"]
    store.term, store.lease = store.campaign(lease, {}, 10).holder.revision, lease
    store.refresh()
    if store.version is None:
        store.fill(store.term)
    return store


def keys(store):
    reply = store.client.call("kv/range", etcd_client.under(store.prefix) | {"keys_only": True}, 10)
    return [etcd_client.decoded(pair, "key").decode().removeprefix(store.prefix) for pair in reply["kvs"]]


@pytest.fixture
def join(etcd):
    """Starts a controller in one group. It has `api`, a client for its API."""
    with ExitStack() as cleanup:

        def start(file=None, state=None, prefix=fresh_prefix(), choices=None, listener=None, **more):  # noqa: B008
            file, choices = file or network(), choices or Choices()
            settings = Settings(state, group=GroupSettings(Access(etcd.urls), prefix, 5, None), **more)
            keeper = joining.Group(settings, settings.group, file, partial(resume, file, learn=choices.learn))
            keeper.controller = controller = Controller(keeper.intent, choices, keeper.store)
            controller.start(listener and SwitchServer(listener, None, controller.post, print))
            cleanup.callback(controller.stop)
            controller.wait_for_rules()
            app, api = (
                create_app(controller, choices, "os-ken", settings.token),
                socket.create_server(("127.0.0.1", 0)),
            )
            keeper.start(controller, app, choices, address_of(api))
            cleanup.callback(keeper._member.resign)
            serve_http(app, api, settings.api_tls)
            keeper.api = app.test_client()
            return keeper

        yield start


def test_documents_beyond_the_limits_of_a_request_are_stored_whole(etcd):
    writer = elected(Access(etcd.urls), fresh_prefix())
    reader, chance = EtcdStore(writer.client, writer.prefix), random.Random(0)
    with pytest.raises(Unavailable, match="too large"):
        writer.client.call("kv/txn", {"success": [etcd_client.put("/large", bytes(1_600_000))]}, 10)
    for size in (5_000_000, 100_000, 10):
        writer.put_facts(network=(text := chance.randbytes(size).hex()), pins=[size])
        assert reader.refresh() == {"facts/network", "facts/pins"}
        assert reader.fact("network") == text
        assert (
            sum(key.startswith("chunks/") for key in keys(writer)) == {5_000_000: 23, 100_000: 1, 10: 0}[size]
        )
    for hosts in ({f"h/{n}": n for n in range(300)}, {"h/1": 1, "new": 2}):
        writer.put_learnt("hosts", hosts)
        reader.refresh()
        assert reader.learnt("hosts") == hosts


def test_a_deposed_controller_cannot_write(etcd):
    old = elected(Access(etcd.urls), fresh_prefix())
    old.put_facts(network="old")
    old.client.call("lease/revoke", {"ID": old.lease}, 10)
    new = elected(Access(etcd.urls), old.prefix)
    for document in ("late", "late" * 100_000):
        with pytest.raises(Unavailable, match="another controller has taken over"):
            old.put_facts(network=document)
    assert new.refresh() == set() and new.fact("network") == "old"


def test_a_write_whose_answer_is_lost_is_found_afterwards(join, monkeypatch):
    active = join()
    call = active.store.client.call

    def lose_the_answer(method, request, seconds):
        reply = call(method, request, seconds)
        if len(request.get("compare", ())) == 2:
            raise Unavailable("no answer in time")
        return reply

    monkeypatch.setattr(active.store.client, "call", lose_the_answer)
    refusal = active.api.put("/api/v1/policies/p", json=POLICY)
    assert refusal.status_code == 503 and "may or may not be stored" in refusal.json["detail"]
    wait_for(lambda: "p" in active.controller.snapshot.intent.policies, "the policy", 10)


def test_a_state_of_the_release_moves_into_an_empty_group_only(join, tmp_path):
    file, state = load(RELEASE / "ring.yaml"), Path(shutil.copy(RELEASE / "state-1.db", tmp_path))
    alone = resume(file, SqliteStore(state, copy=True)).intent
    assert alone.policies and alone.assignment.network != file
    with closing(SqliteStore(state)), pytest.raises(StoreError, match="in use"):
        join(file, state)
    for member in (join(file, state), join(network()), join(file, state)):
        intent = member.controller.snapshot.intent
        assert (intent.policies, intent.assignment.network) == (alone.policies, alone.assignment.network)
        assert intent.assignment.wiring.to_json() == alone.assignment.wiring.to_json()
    assert state.read_bytes() == (RELEASE / "state-1.db").read_bytes()
    with closing(SqliteStore(state)) as other:
        other.delete_policy(next(iter(alone.policies)))
    with pytest.raises(InputError, match="already has a state"):
        join(file, state)


def test_a_standby_passes_on_writes_and_reloads_over_https(join, tmp_path):
    identity(tmp_path, "api")
    both = tmp_path / "both.pem"
    both.write_text((tmp_path / "api.key").read_text() + (tmp_path / "api.pem").read_text())
    secured = {"token": "sesame", "api_tls": Identity(both, both, None, "--api")}
    active, standby = join(**secured), join(choices=Choices(protect=False), **secured)
    assert "PRIVATE" not in json.dumps(active.store.look(10).holder.card)
    assert standby.api.put("/api/v1/policies/p", json=POLICY).status_code == 401
    standby.api.environ_base["HTTP_AUTHORIZATION"] = "Bearer sesame"
    created = standby.api.put("/api/v1/policies/caf%C3%A9%20%3F", json=POLICY)
    assert created.status_code == 201 and list(active.controller.snapshot.intent.policies) == ["café ?"]
    assert standby.api.get(created.location).json["via"] == ["e"]
    assert standby.api.post("/api/v1/policies", json=POLICY).status_code == 409
    standby.reload(network(ring(ab=7)))
    for member in (active, standby):
        assert member.controller.snapshot.intent.assignment.network == network(ring(ab=7))
    status = standby.api.get("/api/v1/status").json
    assert (status["role"], status["active_controller"]) == ("standby", active._member.card.api)
    assert "options-differ" in [problem["kind"] for problem in status["problems"]]


def test_a_standby_that_cannot_use_the_state_says_so_and_does_not_take_over(join):
    active, standby = join(), join()
    active.store._write({"policies/new": POLICY | {"key_of_a_later_release": 1}})
    wait_for(
        lambda: "state-unusable" in [p.kind for p in standby.controller.snapshot.problems], "the problem"
    )
    active.stop()
    standby._member.catch_up(0.7)
    assert standby.store.look(10).holder is None and not standby.controller.snapshot.active


def test_a_group_whose_keys_are_lost_stores_them_again(join):
    active = join()
    assert active.api.put("/api/v1/policies/p", json=POLICY).status_code == 201
    active.store.client.call("kv/deleterange", etcd_client.under(active.store.prefix), 10)
    wait_for(lambda: active.store.look(10).version, "the state")
    assert list(join().intent.policies) == ["p"]


@pytest.mark.ovs
def test_switches_that_remember_a_later_generation_id_are_won_back(join):
    """As after a restore of etcd from an old snapshot."""
    with dummy_network(network()) as dummy:
        listener = socket.create_server(("127.0.0.1", 0))
        with socket.socket(socket.AF_UNIX) as earlier:
            earlier.connect(str(dummy.ovs.folder / "b.mgmt"))
            role = bytes.fromhex("0400000800000001 0418001800000002 00000002 00000000") + (10**9).to_bytes(8)
            earlier.sendall(role)
            wait_for(lambda: earlier.recv(99).endswith(role[-8:]), "the role reply")
        controller = join(listener=listener).controller
        dummy.connect(address_of(listener))
        wait_for(lambda: controller.snapshot.converged, "the switches")
        assert controller.snapshot.generation > 10**9


@pytest.mark.ovs
def test_what_was_learnt_survives_a_takeover(join, monkeypatch):
    monkeypatch.setattr(
        "stackweave.control.observe.hosts.MISSES", 1000
    )  # The dummy hosts answer no question.
    with dummy_network(network()) as dummy:
        listeners = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
        first, second = (join(NO_NETWORK, choices=Choices(learn=True), listener=each) for each in listeners)
        with pytest.raises(InputError, match="add --learn"):
            join()
        point_at(dummy, list(map(address_of, listeners)))

        def knows(member, hosts):
            seen = member.controller.snapshot
            known = seen.intent.assignment.network
            return seen.converged and (len(known.nodes), len(seen.cabling), len(known.hosts)) == (5, 5, hosts)

        wait_for(lambda: knows(first, 0), "the switches")
        assert arp_replies(dummy, "h1") == arp_replies(dummy, "h2") == 1
        wait_for(lambda: knows(first, 2) and knows(second, 2), "the hosts")
        hosts = first.api.get("/api/v1/hosts").json
        first.stop()
        wait_for(lambda: second.controller.snapshot.active and knows(second, 2), "the takeover")
        takes(dummy, "abc")
        assert second.api.get("/api/v1/hosts").json == hosts
        assert not second.controller.snapshot.totals.get("rules_sent")


def test_tls_and_a_password(tmp_path, cli, monkeypatch):
    server = identity(tmp_path, "etcd")
    client = tmp_path / "client.pem", tmp_path / "client.key"
    # etcd's gateway refuses a certificate with a common name once it has users.
    request = ["openssl", "req", "-x509", "-nodes", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    subprocess.run(
        [*request, "-subj", "/O=us", "-out", client[0], "-keyout", client[1]], check=True, capture_output=True
    )
    (trusted := tmp_path / "trusted.pem").write_text(client[0].read_text() + Path(server[0]).read_text())
    options = [f"--cert-file={server[0]}", f"--key-file={server[1]}", f"--trusted-ca-file={trusted}"]
    with etcd_cluster(tmp_path, 1, [*options, *QUICK, "--client-cert-auth", "--bcrypt-cost=4"]) as cluster:
        secure = partial(Access, cluster.urls, Path(server[0]), client)
        root, folder = EtcdClient(secure()), etcd_client.under("/stackweave/")
        for method, arguments in [
            *(("user/add", {"name": name, "password": "sesame"}) for name in ("root", "sdn")),
            *(("role/add", {"name": name}) for name in ("root", "sdn")),
            ("role/grant", {"name": "sdn", "perm": {"permType": "READWRITE", **folder}}),
            *(("user/grant", {"user": name, "role": name}) for name in ("root", "sdn")),
            ("enable", {}),
        ]:
            root.call(f"auth/{method}", arguments, 20)
        store = elected(secure("sdn", "sesame"), "/stackweave")
        store.client._token = "expired.1"
        store.put_facts(network="x" * 100_000)
        store.client.call("lease/keepalive", {"ID": store.lease}, 10)
        store.put_facts(network=None)

        def refusal(access, prefix="/stackweave"):
            with pytest.raises(InputError) as error:
                joining.Group(Settings(), GroupSettings(access, prefix, 5, None), network(), None)
            return str(error.value)

        assert "invalid user ID or password" in refusal(secure("sdn", "guess"))
        assert "user name is empty" in refusal(secure())
        assert "permission denied" in refusal(secure("sdn", "sesame"), "/other")
        assert "certificate verify failed" in refusal(Access(cluster.urls, client[0], client))


def test_a_start_without_etcd_ends_with_the_cause(monkeypatch):
    monkeypatch.setattr(joining, "PATIENCE", 0)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        group = GroupSettings(Access([f"http://{address_of(closed)}"]), "/stackweave", 5, None)
        with pytest.raises(
            StackweaveError, match=r"cannot reach etcd \(http://127.0.0.1:\d+: connection refused\)"
        ):
            joining.Group(Settings(), group, network(), None)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--etcd=ftp://HERE"], "expected a URL"),
        (["--etcd=HERE-port"], "expected a URL"),
        (["--etcd=,"], "expected a URL"),
        (["--etcd=http://me:sesame@HERE"], "--etcd-user"),
        (["--etcd-user=me"], "need --etcd URL"),
        (["--etcd=HERE", "--etcd-user=me"], "needs a password"),
        (["--etcd=HERE", "--etcd-ca=absent.pem"], "there is no file"),
        (["--etcd=http://HERE", "--etcd-ca=absent.pem"], "need https"),
        (["--etcd=HERE", "--etcd-cert=absent.pem"], "needs both"),
        (["--etcd=HERE", "--etcd-prefix=/"], "expected a key"),
        (["--etcd=HERE", "--advertise=HERE"], "--advertise: expected a URL"),
    ],
)
def test_a_mistake_in_the_options_is_named(cli, tmp_path, options, words):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        options = [option.replace("HERE", str(address_of(closed))) for option in options]
        done = cli("run", write(tmp_path, RING), "--listen=0", "--api=0", *options)
    assert done.status == 2 and words in done.err and "sesame" not in done.err
