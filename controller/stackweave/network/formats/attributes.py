"""Maps the attributes of other tools' graphs to the keys of a network file."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from stackweave.errors import InputError, Location
from stackweave.network.formats import tree
from stackweave.network.formats.quantities import measure, scaled
from stackweave.network.schema import Entry, LinkEntry, NetworkFile, NodeEntry

Place = int | Location
"""A line, or for JSON the keys that lead to a value."""


def _keys(model: type[Entry], *others: str) -> dict[str, tuple[str, ...]]:
    """The schema's keys, each with its folded name. `others` are read in some other way."""
    return {key: (key.replace("_", ""),) for key in model.keys() if key not in others}  # noqa: SIM118


# Each key's names in other tools, folded, in order of preference.
LINK_KEYS = _keys(LinkEntry, "from", "to") | {
    "cost": ("cost", "weight", "metric", "value"),
    "bandwidth": ("bandwidth", "bw", "capacity", "speed"),
    "delay": ("delay", "latency"),
}
NODE_KEYS = _keys(NodeEntry, "position")
GRAPH_KEYS = _keys(NetworkFile, "version", "nodes", "links")

_LISTS = ("functions", "accepts", "ports", "protocols", "hosts", "pos", "position")
_AXES = (("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("long", "lat"), ("x", "y"))
_RATE = re.compile(r"(\d{1,6}(?:\.\d{1,6})? ?[KMGT])(?:bps|bit/s|b/s|b?E| Ethernet)", re.I)
_CARRIER = re.compile(r"(OC|STM)-?(\d{1,4})c?(?:/(?:OC|STM)-?\d{1,4}c?)?", re.I)


@lru_cache(maxsize=1024)
def fold(name: str) -> str:
    """Normalise a name, so that `Max_Labels`, `max labels` and `maxlabels` are equal."""
    return re.sub(r"[\W_]+", "", name.casefold())


def placed(error: InputError, place: Place) -> InputError:
    if isinstance(place, int):
        return InputError(error.cause, error.location, line=place)
    return InputError(error.cause, place)


def listed(value: Any) -> Any:
    """A list from a format that holds only text: `a; b`, `a, b`, or JSON."""
    if not isinstance(value, str):
        return value
    if value.lstrip().startswith(("[", "{")):
        return tree.parse(value)
    return [part.strip() for part in re.split("[,;\n]", value) if part.strip()]


@dataclass
class Record:
    """The attributes of a node, an edge or a graph. Any that no reader takes are reported as dropped."""

    place: Place
    _entries: dict[str, list[tuple[str, Any, Place]]] = field(default_factory=dict)
    places: dict[str, Place] = field(default_factory=dict)
    """The position in the file of each value that was taken."""

    @staticmethod
    def of(place: Place, /, **values: Any) -> "Record":
        record = Record(place)
        for name, value in values.items():
            record.put(name, value)
        return record

    def values(self) -> tuple[tuple[str, object], ...]:
        """The attributes not yet taken, in a form in which `5` and `5.0` are equal."""
        return tuple(
            (name, _comparable(value)) for name, entries in self._entries.items() for _, value, _ in entries
        )

    def put(self, name: str, value: Any, place: Place | None = None) -> None:
        if value is not None:
            self._entries.setdefault(fold(name), []).append((name, value, place or self.place))

    def has(self, name: str) -> bool:
        return name in self._entries

    def take(self, name: str) -> Any:
        """Remove and return the attribute with this folded name, if there is one."""
        entries = self._entries.pop(name, None)
        if not entries:
            return None
        spelling, value, self.places[name] = entries[0]
        if len(entries) == 1:
            return value
        if name in _LISTS:  # GML spells a list by repeating its key.
            return [item for _, item, _ in entries if item != "_networkx_list_start"]
        repeats = [place for other, _, place in entries[1:] if other == spelling]
        if repeats:
            raise placed(InputError(f"the key {spelling!r} is repeated"), repeats[0])
        self._entries[name] = entries[1:]
        return value

    def text(self, name: str) -> str | None:
        value = self.take(name)
        if value is not None and not isinstance(value, str):
            raise placed(InputError(f"expected text or a number for {name!r}"), self.places[name])
        return value

    def left(self) -> list[str]:
        return [entries[0][0] for entries in self._entries.values()]

    def settings(self, keys: Mapping[str, tuple[str, ...]]) -> dict[str, Any]:
        """Take the attributes that stand for `keys`. One that is empty counts as left out."""
        found = {}
        for key, names in keys.items():
            name = next((name for name in names if name in self._entries), None)
            if name is None or (value := self.take(name)) == "":
                continue
            self.places[key] = self.places[name]
            try:
                is_json = isinstance(value, str) and value.startswith(("[", "{"))
                found[key] = listed(value) if key in _LISTS or is_json else measure(key, value)
            except InputError as error:
                raise placed(InputError(error.cause, (key,)), self.places[key]) from None
        return found

    def position(self) -> tuple[float, float] | None:
        """Take the coordinates, longitude first.

        If they are not two numbers, they are left and reported as dropped.
        """
        for names in (("position",), ("pos",), *_AXES):
            if all(name in self._entries for name in names):
                values = [value for name in names for _, value, _ in self._entries[name]]
                if pair := _coordinates(values):
                    for name in names:
                        self.take(name)
                    return pair
        return None

    def zoo_speed(self) -> Any:
        """Take a link's speed in Mbit/s as the Topology Zoo gives it: in bit/s, with a unit, or in a label."""
        raw, speed, unit = (self.text(name) for name in ("linkspeedraw", "linkspeed", "linkspeedunits"))
        try:
            if raw:
                return scaled(raw, 1e-6)
        except InputError as error:
            raise placed(error, self.places["linkspeedraw"]) from None
        if speed and (match := _RATE.fullmatch(f"{speed}{unit or 'M'}bps")):
            return measure("bandwidth", match[1])
        self.put("LinkSpeed", speed or None)
        label = str(self._entries["linklabel"][0][1]).strip() if self.has("linklabel") else ""
        if match := _RATE.fullmatch(label):
            return measure("bandwidth", match[1])
        if match := _CARRIER.fullmatch(label):
            return scaled(match[2], 51.84 if match[1].upper() == "OC" else 155.52)
        return None


def _comparable(value: Any) -> object:
    digits, _, unit = str(value).partition(" ")
    try:
        return float(digits), unit
    except ValueError:
        return str(value)


def _coordinates(values: list[Any]) -> tuple[float, float] | None:
    if len(values) == 1:
        values = values[0].strip("()[]! ").split(",") if isinstance(values[0], str) else values[0]
    try:
        x, y = (float(value) for value in values)
    except (TypeError, ValueError):
        return None
    return (x, y) if math.isfinite(x) and math.isfinite(y) else None
