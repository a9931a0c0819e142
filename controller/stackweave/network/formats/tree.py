"""Parses YAML and JSON into mappings, lists and text, and finds the line of any value.

Scalars stay text, for the schema to interpret. That is why `NO`, `010` and `1.10` survive as names.
"""

import json
import re
import unicodedata
from collections.abc import Iterator
from typing import Any

import yaml

from stackweave.errors import InputError, Location
from stackweave.network.formats.limits import MAX_ALIASED, MAX_DEPTH, check_depth

_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NULLS = ("", "~", "null", "Null", "NULL")
_NAMING = ("from", "to", "at")
_ODD_SPACES = "\u00a0\u2000-\u200b\u202f\u3000"
# Quoted text and comments are matched first, so that what they hold is passed over.
_LOOKALIKE = re.compile(
    r""""[^"\n]*+"|'[^'\n]*+'|(?<!\S)#.*+|(?:^|[:,\[{]|(?<!\S)-)[ \t]*+"""
    f"([{_ODD_SPACES}\u201c\u201d])",
    re.M,
)


def parse(text: str) -> Any:
    try:
        return _parse(text)
    except InputError as error:
        raise lookalike(text, error) from None


def lookalike(text: str, error: InputError) -> InputError:
    """An error that names a pasted character which only looks like syntax, if there is one. Otherwise `error`."""
    for match in _LOOKALIKE.finditer(text) if not text.isascii() else ():
        if match[1]:
            plain = 'a straight quotation mark (")' if match[1] in "\u201c\u201d" else "a plain space"
            cause = (
                f"a {unicodedata.name(match[1]).lower()} (U+{ord(match[1]):04X}) stands here; type {plain}"
            )
            return InputError(cause, line=text.count("\n", 0, match.start(1)) + 1)
    return error


def _parse(text: str) -> Any:
    if text.lstrip().startswith(("{", "//", "/*")):
        try:
            document = json.loads(
                text, parse_int=str, parse_float=str, parse_constant=str, object_pairs_hook=_once
            )
            if _is_shallow(document):
                return document
        except json.JSONDecodeError as error:
            if text.startswith(("//", "/*"), error.pos):
                cause = "JSON has no comments; remove this one, or start it with # as in YAML"
                raise InputError(cause, line=error.lineno) from None
        except (ValueError, RecursionError):
            pass  # It may be YAML in flow style. If not, the YAML parser finds the line.
    events = _events(text)
    documents: list[Any] = []
    for event in events:
        if isinstance(event, yaml.DocumentStartEvent):
            if documents:
                raise InputError(
                    "a second YAML document starts here; a file may hold only one", line=_line(event)
                )
            documents.append(_Builder(events).value(next(events), 0))
    return documents[0] if documents else None


def locate(text: str, location: Location) -> int | None:
    """The line of the value at `location`, or of the nearest thing that encloses it."""
    events = _events(text)
    line = None
    try:
        event = next(e for e in events if isinstance(e, yaml.NodeEvent))
        line = _line(event)
        for key in location:
            found = _child(events, event, key)
            if found is None:
                break
            line, event = found
    except (InputError, StopIteration):
        pass  # JSON allows a few things that YAML does not; the line reached so far will do.
    return line


def _once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise ValueError("repeated key")
    return mapping


def _is_shallow(document: Any) -> bool:
    level = [document]
    for _ in range(MAX_DEPTH):
        inside = (item for value in level for item in (value.values() if isinstance(value, dict) else value))
        level = [item for item in inside if isinstance(item, dict | list)]
    return not level


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


def _events(text: str) -> Iterator[Any]:
    try:
        yield from yaml.parse(text, _Loader)
    except yaml.MarkedYAMLError as error:
        cause = f"not valid YAML or JSON: {error.problem}"
        if error.context and error.context_mark:
            cause += f" ({error.context} that starts on line {error.context_mark.line + 1})"
        line = error.problem_mark.line + 1 if error.problem_mark else None
        if line and "\t" in "".join(text.split("\n")[line - 1 : line]):
            cause += "; indent with spaces, not tabs"
        raise InputError(cause, line=line) from None
    except yaml.reader.ReaderError as error:
        line = text.encode().count(b"\n", 0, error.position) + 1
        raise InputError("a control character stands here; is this a text file?", line=line) from None


def _child(events: Iterator[Any], parent: Any, key: str | int) -> tuple[int, Any] | None:
    """Advance to the start of `parent[key]`, and give its line and first event."""
    if not isinstance(parent, yaml.CollectionStartEvent):
        return None
    for index, event in enumerate(events):
        if isinstance(event, yaml.CollectionEndEvent):
            break
        is_item = isinstance(parent, yaml.SequenceStartEvent)
        value = event if is_item else next(events)
        if key == getattr(event, "value", None) or (is_item and key == index):
            return _line(event), value
        depth = int(isinstance(value, yaml.CollectionStartEvent))
        while depth:
            inner = next(events)
            depth += isinstance(inner, yaml.CollectionStartEvent) - isinstance(inner, yaml.CollectionEndEvent)
    return None


class _Builder:
    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._size = 0
        self._aliased = 0

    def value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        if not isinstance(event, yaml.ScalarEvent):
            check_depth(depth + 1, _line(event))
        before = self._size
        self._size += 1
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self.value(item, depth + 1) for item in self._until_end()]
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = value, self._size - before
        return value

    def _until_end(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise InputError(f"the alias *{event.anchor} has no anchor before it", line=_line(event))
        value, size = self._anchors[event.anchor]
        self._size += size
        self._aliased += size
        if self._aliased > MAX_ALIASED:
            raise InputError(f"aliases expand to more than {MAX_ALIASED:,} values", line=_line(event))
        return value

    def _mapping(self, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for start in self._until_end():
            key, line = self.value(start, depth), _line(start)
            if not isinstance(key, str):
                raise InputError("a key is text, not a list or a mapping", line=line)
            if key in lines:
                raise InputError(f"the key {key!r} is repeated; it is also on line {lines[key]}", line=line)
            lines[key] = line
            event = next(self._events)
            value = self.value(event, depth)
            if key == "<<" and not getattr(start, "style", None):
                for other in value if isinstance(value, list) else [value]:
                    if not isinstance(other, dict):
                        raise InputError("<< merges mappings only", line=line)
                    merged = other | merged
            elif isinstance(event, yaml.ScalarEvent) and not event.style and value in _NULLS:
                # A link or a host may name a node called `null`.
                mapping[key] = value if value and depth == 3 and key in _NAMING else None
            else:
                mapping[key] = value
        return merged | mapping if merged else mapping
