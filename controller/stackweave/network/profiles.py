"""What a switch can do, as data: traits, named families of switches, and a node's `profile`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

from stackweave.errors import InputError, unknown

LAST_TABLE = 254
FIRST_LABEL, LAST_LABEL = 16, (1 << 20) - 1
FEWEST_LABELS = 16


@dataclass(frozen=True)
class Traits:
    """A switch's abilities.

    The defaults describe a switch that supports everything. docs/switches.md explains each.
    """

    tables: tuple[int, ...] = tuple(range(16))
    mpls: bool = True
    ttl: bool = True
    groups: bool = True
    metadata: bool = True
    cookies: bool = True
    set_on_push: bool = True
    """Whether the rule that pushes a label or tag can also set it. OpenFlow 1.3.1 forbids that."""
    labels: tuple[int, int] = (FIRST_LABEL, LAST_LABEL)
    rate: int | None = None
    """How many rule changes the switch accepts per second."""
    long_listings: bool = True
    """Whether it can list more rules than fit in one message."""
    meters: bool = True
    extensions: bool = True
    """Whether it has Open vSwitch's own actions and fields."""
    added_tag: int | None = None
    """The VLAN tag that it adds to untagged frames when it sends them to the controller."""
    set_pipeline: bool = False
    """Whether to declare the tables with a table-features request, which erases the switch's rules."""

    @property
    def merges_tables(self) -> bool:
        """Whether admission and ingress must share the first table."""
        return len(self.tables) < 4 or not self.metadata


TRAITS = tuple(field.name for field in fields(Traits))


class Family(NamedTuple):
    """A named set of traits.

    `tried` means tested with real packets; other families' traits come from their manuals.
    """

    switches: str
    tried: bool
    traits: Mapping[str, Any]


def _family(switches: str, lacks: str = "", tried: bool = False, **traits: Any) -> Family:
    return Family(switches, tried, {**dict.fromkeys(["extensions", *lacks.split()], False), **traits})


FAMILIES: dict[str, Family] = {
    "standard": Family("any that does all that is asked", True, {}),
    "open-vswitch": Family("Open vSwitch", True, {}),
    "bofuss": _family("BOFUSS (ofsoftswitch13)", "groups set_on_push long_listings", tried=True),
    "lagopus": _family("Lagopus", "groups", tried=True, tables=(0, 1, 2, 3)),
    "single-table": _family("any with one table", "ttl groups metadata meters", tables=(0,)),
    "aruba": _family("Aruba 2930F, 3810", "mpls ttl groups metadata", tables=(100,)),
    "hp-procurve": _family("HP 2920, 3800", "mpls ttl groups metadata", tables=(100,)),
    "cisco-c9300": _family("Cisco Catalyst 9300", "mpls metadata", tables=(0, 1, 2, 3)),
    "allied-telesis": _family("Allied Telesis", "ttl"),
    "pica8": _family("Pica8", "metadata", tables=(0,)),
    "noviflow": _family("NoviFlow", "metadata", tables=(0, 1, 2, 3)),
    "dell-os10": _family("Dell OS10", "mpls ttl groups metadata cookies meters", tables=(0,)),
    "nec-pf5220": _family("NEC PF5220", "mpls metadata", tables=(0,)),
    "ibm-g8264": _family("IBM G8264", "mpls ttl metadata", tables=(0,)),
    "centec-v350": _family("Centec V350", "mpls ttl metadata", tables=(0,)),
    "zodiac-fx": _family("Zodiac FX", "ttl groups metadata", tables=tuple(range(10))),
}


@dataclass(frozen=True)
class Profile:
    """A switch's profile in the network file: the family that it is `like`, and the traits that override the
    family's.
    """

    like: str | None = None
    own: tuple[tuple[str, Any], ...] = ()

    @staticmethod
    def of(entry: "str | Mapping[str, Any] | Profile") -> "Profile":
        """From a family's name, or a mapping of traits that may have `like`. An InputError names the key."""
        if isinstance(entry, Profile):
            return entry
        if isinstance(entry, str):
            return Profile(_family_name(entry))
        if not isinstance(entry, Mapping):
            raise InputError("a profile is a name such as single-table, or a mapping such as {mpls: false}")
        checked = {}
        for key, value in entry.items():
            try:
                if value is not None:
                    checked[key] = _checked(key, value)
            except InputError as error:
                raise InputError(error.cause, (str(key),)) from None
        return Profile(checked.get("like"), tuple((key, checked[key]) for key in TRAITS if key in checked))

    @property
    def stated(self) -> dict[str, Any]:
        """The traits that the profile sets. The others may be learned from the switch itself."""
        return {**(FAMILIES[self.like].traits if self.like else {}), **dict(self.own)}

    @property
    def traits(self) -> Traits:
        return replace(Traits(), **self.stated)

    def to_json(self) -> str | dict[str, Any]:
        """As in the file."""
        if self.like and not self.own:
            return self.like
        return {**({"like": self.like} if self.like else {}), **plain_traits(dict(self.own))}


def common_labels(profiles: Iterable[Profile | None]) -> range:
    """The MPLS labels that all these switches take."""
    ranges = [(FIRST_LABEL, LAST_LABEL), *(profile.traits.labels for profile in profiles if profile)]
    return range(max(first for first, _ in ranges), min(last for _, last in ranges) + 1)


def plain_traits(traits: Mapping[str, Any]) -> dict[str, Any]:
    return {key: list(value) if isinstance(value, tuple) else value for key, value in traits.items()}


def _family_name(name: Any) -> str:
    if (spelt := str(name).strip().lower()) not in FAMILIES:
        raise InputError(unknown("profile", str(name), FAMILIES))
    return spelt


def _checked(key: str, value: Any) -> Any:
    if key == "like":
        return _family_name(value)
    if key not in TRAITS:
        raise InputError(unknown("trait", str(key), ("like", *TRAITS)))
    if key == "tables":
        tables = _numbers(value, 0, LAST_TABLE)
        if not tables or tables != tuple(sorted(set(tables))):
            wanted = f"a list of rising table numbers from 0 to {LAST_TABLE}, such as [0, 1, 2, 3]"
            raise InputError(f"expected {wanted}, not {value!r}")
        return tables
    if key == "labels":
        ends = _numbers(value, 0, LAST_LABEL)
        if len(ends) != 2 or ends[1] + 1 - max(FIRST_LABEL, ends[0]) < FEWEST_LABELS:
            wanted = (
                f"the first and last of {FEWEST_LABELS} or more labels, within [{FIRST_LABEL}, {LAST_LABEL}]"
            )
            raise InputError(f"expected {wanted}, not {value!r}")
        return max(FIRST_LABEL, ends[0]), ends[1]
    if key == "rate":
        if not (rate := _numbers([value], 1, 10**9)):
            raise InputError(f"expected a whole number of changes a second, not {value!r}")
        return rate[0]
    if key == "added_tag":
        if not (tag := _numbers([value], 1, 4094)):
            raise InputError(f"expected a VLAN id from 1 to 4094, not {value!r}")
        return tag[0]
    if (word := str(value).lower()) not in ("true", "false", "yes", "no", "on", "off"):
        raise InputError(f"expected true or false, not {value!r}")
    return word in ("true", "yes", "on")


def _numbers(value: Any, least: int, most: int) -> tuple[int, ...]:
    """The value as whole numbers, or an empty tuple if it is not a list of whole numbers within the bounds."""
    texts = [str(each) for each in value] if isinstance(value, list | tuple) else []
    if all(
        text.isascii() and text.isdigit() and len(text) < 12 and least <= int(text) <= most for text in texts
    ):
        return tuple(map(int, texts))
    return ()
