"""The options that tell a reader how to interpret an ambiguous file."""

import shlex
from dataclasses import dataclass

from stackweave.errors import InputError, unknown

READERS = {
    "sndlib": "sndlib",
    "graphml": "graphml",
    "gml": "gml",
    "pajek": "pajek",
    "mntg": "mntg",
    "benchmark": "benchmark",
    "repetita": "repetita",
    "dot": "labs.graphviz",
}
"""Each format's module within this package, which has `recognises(head)` and `read(text, options)`.

They are tried in this order. A file that none recognises is read as YAML, JSON or a table.
"""
FORMATS = ("yaml", "json", "node-link", "containerlab", "miniedit", "p4", "edges", "matrix", "xlsx", *READERS)
DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
_CHOICES = {
    "format": FORMATS,
    "decimal": ("point", "comma"),
    "direction": ("paired", "one-way", "two-way"),
    "names": ("label", "id"),
}
_APPLIES_TO = {
    "delimiter": ("edges", "matrix"),
    "header": ("edges", "xlsx"),
    "columns": ("edges", "xlsx"),
    "decimal": ("edges", "matrix", "xlsx", "pajek"),
    "names": ("gml", "graphml", "node-link", "dot", "pajek", "repetita"),
    "sheet": ("xlsx",),
}


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `load`. None leaves the choice to the reader."""

    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    columns: str | None = None
    direction: str | None = None
    names: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal in (".", ","):
            object.__setattr__(self, "decimal", "point" if self.decimal == "." else "comma")
        for option, choices in _CHOICES.items():
            if (value := getattr(self, option)) not in (None, *choices):
                raise InputError(unknown(option, value, choices))
        if self.delimiter is not None:
            character = (DELIMITERS | {"\\t": "\t"}).get(self.delimiter, self.delimiter)
            if len(character) != 1 or character in '"\r\n\0':
                raise InputError(f"--delimiter is one character, or one of {', '.join(DELIMITERS)}")
            object.__setattr__(self, "delimiter", character)

    def check_apply_to(self, format: str) -> None:
        for option, formats in _APPLIES_TO.items():
            if getattr(self, option) is not None and format not in formats:
                others = f" (it also suits {', '.join(formats[1:])})" if formats[1:] else ""
                raise InputError(f"--{option} is for the format {formats[0]}, and this is {format}{others}")


def remedy(option: str, value: str | bool) -> str:
    """How to give an option, on the command line and from Python."""
    if isinstance(value, bool):
        flag = f"--{option}" if value else f"--no-{option}"
    else:
        flag = f"--{'from' if option == 'format' else option} {shlex.quote(value)}"
    return f"use `stackweave import {flag}` or load(..., {option}={value!r})"
