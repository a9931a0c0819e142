"""What must outlive the controller, in SQLite. A write is on the disk when its call returns."""

import fcntl
import json
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from stackweave.control.intent.policies import PolicyEntry, to_entry
from stackweave.errors import InputError, StackweaveError
from stackweave.flows.policy import Policy
from stackweave.network.document import checked

_APPLICATION = 0x5357_4442
_MIGRATIONS = (
    """CREATE TABLE policies (name TEXT PRIMARY KEY, entry TEXT NOT NULL);
       CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);""",
)
"""The script at position N takes the schema from version N to N + 1. Add to the end, and never edit one."""


class StoreError(StackweaveError):
    """The state cannot be read or written."""


class Store:
    """`place` is a folder, or the database itself. With none, the state lasts as long as the process.

    With `copy` it is only read, so a controller may be using it, and writes go to a copy in memory.
    """

    def __init__(self, place: Path | None = None, copy: bool = False) -> None:
        self.path = place and _file(place)
        self._lock = threading.Lock()
        try:
            if own := None if copy else self.path:
                own.parent.mkdir(parents=True, exist_ok=True)
                self._claim = own.open("ab")
                fcntl.flock(self._claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._database = sqlite3.connect(own or ":memory:", check_same_thread=False)
            if self.path and copy:
                self.path.stat()  # SQLite would not say that the file is missing.
                with closing(sqlite3.connect(f"{self.path.resolve().as_uri()}?mode=ro", uri=True)) as kept:
                    kept.backup(self._database)
            self._migrate()
        except BlockingIOError:
            raise StoreError(f"{self.path} is in use by another controller") from None
        except (OSError, sqlite3.Error) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"cannot open the state: {cause}", source=str(self.path)) from None

    def _migrate(self) -> None:
        def ask(question: str) -> int:
            return int(self._database.execute(question).fetchone()[0])

        version = ask("PRAGMA user_version")
        if ask("PRAGMA application_id") != _APPLICATION and ask("SELECT count(*) FROM sqlite_master"):
            raise InputError("this database belongs to another program", source=str(self.path))
        if version > len(_MIGRATIONS):
            cause = f"its schema version is {version}, and this Stackweave knows only {len(_MIGRATIONS)}"
            raise InputError(f"a newer release wrote this state: {cause}; upgrade", source=str(self.path))
        self._database.execute("PRAGMA synchronous = EXTRA")
        for number, script in enumerate(_MIGRATIONS[version:], version + 1):
            marks = f"PRAGMA application_id = {_APPLICATION}; PRAGMA user_version = {number};"
            self._database.executescript(f"BEGIN; {script} {marks} COMMIT;")

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._lock, self._database:
                yield self._database
        except (sqlite3.Error, json.JSONDecodeError, InputError) as error:
            raise StoreError(f"cannot use the state in {self.path}: {error}") from None

    def policies(self) -> dict[str, Policy]:
        with self._transaction() as database:
            rows = database.execute("SELECT name, entry FROM policies ORDER BY name")
            return {name: checked(PolicyEntry, json.loads(entry)).policy(name) for name, entry in rows}

    def put_policy(self, policy: Policy) -> None:
        with self._transaction() as database:
            database.execute(
                "REPLACE INTO policies VALUES (?, ?)", (policy.name, json.dumps(to_entry(policy)))
            )

    def delete_policy(self, name: str) -> None:
        with self._transaction() as database:
            database.execute("DELETE FROM policies WHERE name = ?", (name,))

    def set_facts_aside(self) -> None:
        """Start with no facts, and keep new ones only as long as the process. The stored ones stay as they are."""
        with self._transaction() as database:  # A temporary table hides the one of the same name.
            database.execute("CREATE TEMP TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL)")

    def fact(self, name: str) -> Any:
        with self._transaction() as database:
            row = database.execute("SELECT value FROM facts WHERE name = ?", (name,)).fetchone()
            return row and json.loads(row[0])

    def put_facts(self, **facts: Any) -> None:
        with self._transaction() as database:
            rows = [(name, json.dumps(value)) for name, value in facts.items()]
            database.executemany("REPLACE INTO facts VALUES (?, ?)", rows)


def _file(place: Path) -> Path:
    named = place.suffix in (".db", ".sqlite", ".sqlite3") and not place.is_dir()
    return place if named or place.is_file() else place / "stackweave.db"
