"""The errors that users are meant to read."""

from collections.abc import Iterable
from difflib import get_close_matches

Location = tuple[str | int, ...]
"""Keys and list positions from the top of a network file, such as ("links", 3, "cost")."""


class StackweaveError(Exception):
    """A failure that the user can correct. The command line prints it without a traceback."""


class InputError(StackweaveError, ValueError):
    """Bad input, with as much of its place as is known. Readers fill in `source` and `line`."""

    def __init__(
        self, cause: str, location: Location = (), *, source: str | None = None, line: int | None = None
    ) -> None:
        super().__init__(cause)
        self.cause = cause
        self.location = location
        self.source = source
        self.line = line

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.source, self.line) if part is not None)
        if self.source is None and self.line is not None:
            place = f"line {self.line}"
        keys = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in self.location)
        return ": ".join(part for part in (place, keys.removeprefix("."), self.cause) if part)


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` is most likely a misspelling of."""
    folded = {candidate.casefold(): candidate for candidate in known}
    matches = get_close_matches(str(name).casefold(), folded, n=1)
    return folded[matches[0]] if matches else None


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is not a known `what`, with the nearest name, or all of them if they are few."""
    names = list(known)
    message = f"unknown {what} {name!r}"
    if near := nearest(name, names):
        return f"{message}; did you mean {near!r}?"
    if 0 < len(names) <= 12:
        return f"{message}; choose from {', '.join(names)}"
    return message
