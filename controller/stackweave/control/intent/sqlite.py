"""The store of a single controller, in SQLite. A database that is damaged is refused, never partly used."""

import fcntl
import hashlib
import json
import os
import sqlite3
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from stackweave.control.intent.store import FACTS, POLICIES, Changes, Store, StoreError, Texts
from stackweave.errors import InputError

_APPLICATION = 0x5357_4442
_MIGRATIONS = (
    (
        "CREATE TABLE policies (name TEXT PRIMARY KEY, entry TEXT NOT NULL)",
        "CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL)",
    ),
    ("CREATE TABLE IF NOT EXISTS checksum (value TEXT NOT NULL)",),
)
"""The statements at position N take the schema from version N to N + 1. Add to the end, and never edit one.

They run with the first write, so that a controller which has nothing to write can start on a full disk.
"""
_TABLES = {POLICIES: "policies", FACTS: "facts"}
_REMEDY = "restore it from a backup, or move it away to start with no policies and newly assigned numbers"


class SqliteStore(Store):
    """`place` is a folder, or the database itself.

    With `copy` it is only read, so a controller may be using it, and writes last as long as the process.
    """

    path: Path

    def __init__(self, place: Path, copy: bool = False) -> None:
        self.path, self._copy = database_in(place), copy
        self._version = self._checksum = 0
        try:
            if not copy:
                if not self.path.exists():
                    _create(self.path)
                self._claim = self.path.open("rb")
                fcntl.flock(self._claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if not self.path.stat().st_size:
                raise self.damaged("the file is empty")
            self._database = _connect(self.path, "ro" if copy else "rw")
            super().__init__(self._read())
        except BlockingIOError:
            self.close()
            raise StoreError(f"{self.path} is in use by another controller") from None
        except (OSError, sqlite3.Error, UnicodeError, InputError) as error:
            self.close()
            raise self._refusal(error) from None

    def close(self) -> None:
        for name in ("_database", "_claim"):
            if held := getattr(self, name, None):
                held.close()

    def damaged(self, cause: object) -> InputError:
        return InputError(f"the state is damaged: {cause}; {_REMEDY}", source=str(self.path))

    def _refusal(self, error: Exception) -> InputError:
        if isinstance(error, InputError):
            return error
        outside = ("SQLITE_CANTOPEN", "SQLITE_BUSY", "SQLITE_IOERR", "SQLITE_FULL", "SQLITE_READONLY")
        if isinstance(error, OSError) or getattr(error, "sqlite_errorname", "").startswith(outside):
            cause = getattr(error, "strerror", None) or error
            return InputError(f"cannot open the state: {cause}", source=str(self.path))
        return self.damaged("it holds text that is not UTF-8" if isinstance(error, UnicodeError) else error)

    def _read(self) -> Texts:
        database = self._database
        database.text_factory = bytes.decode
        with database:
            database.execute("BEGIN")
            self._check_file()
            texts: dict[str, str] = {}
            for prefix, table in _TABLES.items():
                for name, text in database.execute(f"SELECT * FROM {table}"):
                    try:
                        json.loads(texts.setdefault(prefix + name, text))
                    except (TypeError, ValueError):
                        raise self.damaged(f"the entry {name!r} of {table} is not JSON") from None
            self._checksum = _checksum(texts.items())
            stored = database.execute("SELECT value FROM checksum").fetchall() if self._version > 1 else []
        if stored and stored != [(f"{self._checksum:x}",)]:
            raise self.damaged("its entries do not match their checksum")
        return texts

    def _check_file(self) -> None:
        def ask(question: str) -> int:
            return int(self._database.execute(question).fetchone()[0])

        ask(
            "SELECT count(*) FROM sqlite_master"
        )  # This takes the lock, and undoes a write that was cut short.
        self._version = ask("PRAGMA user_version")
        if ask("PRAGMA application_id") != _APPLICATION:
            cause = "this database belongs to another program, or its header is damaged"
            raise InputError(f"{cause}; choose another --state, or restore a backup", source=str(self.path))
        if self._version > len(_MIGRATIONS):
            cause = (
                f"its schema version is {self._version}, and this Stackweave knows only {len(_MIGRATIONS)}"
            )
            raise InputError(f"a newer release wrote this state: {cause}; upgrade", source=str(self.path))
        if self._version < 1:
            raise self.damaged("it has no schema version")
        # SQLite reads the missing end of a page as zeros.
        size, expected = self.path.stat().st_size, ask("PRAGMA page_count") * ask("PRAGMA page_size")
        if size < expected and self._database.execute("PRAGMA journal_mode").fetchone() != ("wal",):
            raise self.damaged(f"it has {size:,} of its {expected:,} bytes")
        if (verdict := self._database.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
            raise self.damaged(f"SQLite's integrity check says {verdict.splitlines()[-1]!r}")

    def _persist(self, changes: Changes) -> None:
        if self._copy:
            return
        old = ((key, self.texts[key]) for key in changes if key in self.texts)
        new = ((key, text) for key, text in changes.items() if text is not None)
        checksum = self._checksum ^ _checksum(old) ^ _checksum(new)
        try:
            with self._database as database:
                _begin_and_migrate(database, self._version)
                for key, text in changes.items():
                    table, _, name = key.partition("/")
                    if text is None:
                        database.execute(f"DELETE FROM {table} WHERE name = ?", (name,))
                    else:
                        database.execute(f"REPLACE INTO {table} VALUES (?, ?)", (name, text))
                database.execute("DELETE FROM checksum")
                database.execute("INSERT INTO checksum VALUES (?)", (f"{checksum:x}",))
        except sqlite3.Error as error:
            raise StoreError(f"cannot write the state in {self.path}: {error}") from None
        self._version, self._checksum = len(_MIGRATIONS), checksum


def database_in(place: Path) -> Path:
    named = place.suffix in (".db", ".sqlite", ".sqlite3") and not place.is_dir()
    return place if named or place.is_file() else place / "stackweave.db"


def _connect(file: Path, mode: str) -> sqlite3.Connection:
    uri = f"{file.resolve().as_uri()}?mode={mode}"
    return sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)


def _begin_and_migrate(database: sqlite3.Connection, version: int) -> None:
    database.execute("PRAGMA synchronous = EXTRA")
    database.execute("BEGIN IMMEDIATE")
    for number, statements in enumerate(_MIGRATIONS[version:], version + 1):
        for statement in (*statements, f"PRAGMA user_version = {number}"):
            database.execute(statement)


def _create(file: Path) -> None:
    """Create the database atomically, so that an empty file always means that data was lost."""
    file.parent.mkdir(parents=True, exist_ok=True)
    draft = file.with_name(f"{file.name}.{os.getpid()}.new")
    try:
        with closing(_connect(draft, "rwc")) as database, database:
            _begin_and_migrate(database, 0)
            database.execute(f"PRAGMA application_id = {_APPLICATION}")
        if not file.exists():
            draft.rename(file)
    finally:
        draft.unlink(missing_ok=True)


def _checksum(entries: Iterable[tuple[str, str]]) -> int:
    """A checksum that ignores order, so that a write can update it from the changed entries alone."""
    total = 0
    for key, text in entries:
        total ^= int.from_bytes(hashlib.sha256(f"{key}\0{text}".encode()).digest())
    return total
