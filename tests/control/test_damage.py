"""A state database is opened whole or refused, and a full disk stops only writes."""

import os
import random
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from control.rig import RING, network, ring, write
from stackweave import load
from stackweave.control.intent.policies import PolicyEntry
from stackweave.control.intent.resume import resume
from stackweave.control.intent.sqlite import SqliteStore
from stackweave.errors import InputError
from stackweave.network.document import to_document

RELEASE = Path(__file__).parents[1] / "release"
POLICY = PolicyEntry(source="h1", destination="h2", via=["e"]).policy("detour")


def fill(place):
    with closing(SqliteStore(place)) as store:
        resume(network(), store).commit(store)
        store.put_policy(POLICY)
        store.put_facts(network=to_document(network(ring(ab=50))))
        return store.path, store.texts


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda data: data[:-100], "of its"),
        (lambda data: data[:-4096], "malformed"),
        (lambda data: b"", "the file is empty"),
        (lambda data: data.replace(b'"cost": 50', b'"cost": 51'), "checksum"),
        (lambda data: data.replace(b'"cost": 50', b'"cost": 5\xff'), "UTF-8"),
        (lambda data: data.replace(b'"cost": 50', b'"cost"; 50'), "not JSON"),
    ],
)
def test_a_damaged_state_is_refused_with_its_name_and_the_remedy(tmp_path, cli, spoil, words):
    file, _ = fill(tmp_path)
    file.write_bytes(spoilt := spoil(file.read_bytes()))
    with pytest.raises(
        InputError, match=f"{file}: the state is damaged: .*{words}.*restore it from a backup"
    ):
        SqliteStore(tmp_path)
    checked = cli("check", write(tmp_path, RING), f"--state={tmp_path}")
    assert checked.status == 2 and "the state is damaged" in checked.err
    assert file.read_bytes() == spoilt


def bad_bytes(data, count):
    chance, used = random.Random(1), [at for at, byte in enumerate(data) if byte]
    for at in [*range(120), *chance.sample(used, count)]:
        yield data[:at] + bytes([data[at] ^ chance.choice([1, 2, 0x80, 0xFF])]) + data[at + 1 :]


def test_a_bad_byte_is_refused_or_changes_nothing(tmp_path):
    file, texts = fill(tmp_path)
    refused = 0
    for spoilt in bad_bytes(file.read_bytes(), 400):
        file.write_bytes(spoilt)
        try:
            with closing(SqliteStore(file)) as store:
                assert store.texts == texts
        except InputError as error:
            refused += 1
            assert error.source == str(file)
    assert refused > 300


def test_a_bad_byte_in_a_state_with_no_checksum_gives_no_traceback(tmp_path):
    file, ring_file, refused = tmp_path / "state.db", load(RELEASE / "ring.yaml"), 0
    for spoilt in bad_bytes((RELEASE / "state-1.db").read_bytes(), 300):
        file.write_bytes(spoilt)
        try:
            with closing(SqliteStore(file)) as store:
                resume(ring_file, store)
        except InputError as error:
            refused += 1
            assert error.source == str(file)
    assert refused > 100


def test_a_state_of_version_1_gains_its_checksum_with_the_first_write(tmp_path):
    file = Path(shutil.copy(RELEASE / "state-1.db", tmp_path))
    with closing(SqliteStore(file)) as store:
        before = store.texts
        assert file.read_bytes() == (RELEASE / "state-1.db").read_bytes()
        store.put_policy(POLICY)
        store.delete_policy(POLICY.name)
    assert SqliteStore(file, copy=True).texts == before
    with closing(sqlite3.connect(file)) as database:
        database.executescript("DELETE FROM policies")
        with pytest.raises(InputError, match="checksum"):
            SqliteStore(file)
        database.executescript("DELETE FROM checksum")  # As the manual says, to accept an edit by hand.
    assert SqliteStore(file, copy=True).policies() == {}


def twice(number):
    return 2 * number


@pytest.mark.lab
def test_on_a_full_disk_a_controller_restarts_and_only_writes_fail(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    script = f"""
from control.test_damage import *
from stackweave.control.intent.store import StoreError
disk = Path({str(disk)!r})
fill(disk)
shutil.copy(RELEASE / "state-1.db", disk)
with pytest.raises(OSError):
    (disk / "filler").write_bytes(bytes(1 << 20))
from stackweave.paths.jit import kernel
assert kernel(twice)(2) == 4
old = SqliteStore(disk / "state-1.db")
resume(load(RELEASE / "ring.yaml"), old).commit(old)
store = SqliteStore(disk)
(resumption := resume(network(), store)).commit(store)
assert resumption.intent.assignment.network == network(ring(ab=50))
with pytest.raises(StoreError, match="disk is full"):
    store.delete_policy("detour")
assert store.policies() == {{"detour": POLICY}}
(disk / "filler").unlink()
store.delete_policy("detour")
assert SqliteStore(disk, copy=True).policies() == {{}}
"""
    mounted = [
        "unshare",
        "--mount",
        "sh",
        "-ec",
        'mount -t tmpfs -o size=256k tmpfs "$0"; exec "$@"',
        str(disk),
    ]
    done = subprocess.run(
        [*mounted, sys.executable, "-c", script],
        cwd=RELEASE.parent,
        env=os.environ | {"NUMBA_CACHE_DIR": str(disk)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
