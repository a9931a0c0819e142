"""The shape of a network file, as pydantic models. The REST API's schema is made from them too."""

import math
import re
from functools import cache, lru_cache
from ipaddress import ip_interface, ip_network
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from stackweave.errors import InputError, unknown
from stackweave.network.functions import Cost, protocol_name
from stackweave.network.parts import DEFAULT_MAX_LABELS, DEFAULT_MAX_STACK, UNBOUNDED
from stackweave.network.profiles import Profile
from stackweave.network.validation import MAX_VLAN, check_max_stack

VERSION = 1
MAX_PORT = 0xFFFFFF00
"""OpenFlow 1.3 reserves the port numbers above this one."""


def number(value: Any) -> Cost:
    """A finite number, zero or more. Whole numbers stay integers, so large ones lose no digit."""
    parsed = value.item() if hasattr(value, "item") else value
    if isinstance(value, str):
        try:
            parsed = int(value) if re.fullmatch(r"\s*[-+]?[\d_]{1,308}\s*", value) else float(value)
        except ValueError:
            hint = "; write a decimal point" if re.fullmatch(r"\d+,\d+", value) else ""
            raise InputError(f"expected a number, not {value[:40]!r}{hint}") from None
    if isinstance(parsed, bool) or not isinstance(parsed, int | float):
        raise InputError(f"expected a number, not {value!r}")
    if not 0 <= parsed < math.inf:
        raise InputError(f"expected a finite number, zero or more, not {value}")
    return parsed


def stack_height(value: Any) -> Any:
    """A greatest stack height, from a file or a command line."""
    if isinstance(value, str):
        text = value.strip().lower()
        value = int(text) if re.fullmatch(r"[0-9]{1,18}", text) else UNBOUNDED if text == UNBOUNDED else value
    check_max_stack(value)
    return value


def _dpid(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    text = value.strip().lower()
    # Switches print their id as 16 hexadecimal digits, with or without colons.
    if re.fullmatch(r"0x[0-9a-f]+|0[0-9a-f]{15}|([0-9a-f]{2}:){7}[0-9a-f]{2}", text):
        return int(text.replace(":", ""), 16)
    if not re.fullmatch(r"[0-9]{1,30}", text):
        raise InputError(f"a dpid is a number such as 42 or 0x2a, not {value!r}")
    return int(text)


def _address(text: str) -> str:
    try:
        if "%" in text:
            raise ValueError
        return str(ip_interface(text.strip()))
    except ValueError:
        raise InputError(f"expected an address such as 10.0.7.2/24 or fd00::2/64, not {text!r}") from None


def _prefix(text: str) -> str:
    try:
        if "%" in text:
            raise ValueError
        prefix = ip_network(text.strip(), strict=False)
    except ValueError:
        raise InputError(f"expected a prefix such as 192.168.50.0/24 or ::/0, not {text!r}") from None
    if ip_interface(text.strip()).ip != prefix.network_address:
        raise InputError(f"{text} has bits set beyond its prefix length; write {prefix}")
    return str(prefix)


def _address_or_list(value: Any) -> Any:
    """Validate one address or a list. Pydantic would report a mistake twice, once for each form."""
    if not isinstance(value, list):
        return _address(str(value))
    addresses = []
    for index, text in enumerate(value):
        try:
            addresses.append(_address(str(text)))
        except InputError as error:
            raise InputError(error.cause, (index,)) from None
    return addresses


def _mac(text: str) -> str:
    mac = text.strip().lower().replace("-", ":")
    if not re.fullmatch(r"[0-9a-f][02468ace](:[0-9a-f]{2}){5}", mac):
        raise InputError(f"expected a unicast MAC address such as 02:00:00:00:00:01, not {text!r}")
    return mac


def _profile(value: Any) -> Any:
    return Profile.of(value).to_json()


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _pair(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError("expected a list of two numbers")
    return value


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError(f"expected a whole number, not {str(value).lower()}")
    return value


def _block(value: Any) -> Any:
    """Routers' configurations write a block as `16000 23999` or `16000-23999`."""
    if isinstance(value, str) and (ends := re.fullmatch(r"\s*(\d{1,9})[-\s]+(\d{1,9})\s*", value)):
        return ends.groups()
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError("expected the first and the last label of the block, such as [16000, 23999]")
    return value


Number = Annotated[int | float, BeforeValidator(number), Field(ge=0)]
Port = Annotated[int, Field(ge=1, le=MAX_PORT)]
Coordinate = Annotated[float, Field(allow_inf_nan=False)]
Protocol = Annotated[str, AfterValidator(protocol_name)]
Protocols = Annotated[list[Protocol], BeforeValidator(_listed)]


class Entry(BaseModel):
    """A mapping with known keys. A key with no value counts as left out."""

    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, value: Any) -> Any:
        value = cls.expand(value)
        if not isinstance(value, dict):
            return value
        keys = cls.keys()
        for key in value:
            if key not in keys:
                # In YAML's braces, the comma of `cost: 2,5` ends the value and starts a key.
                split = str(key).isdigit() and value[key] is None
                cause = f"unknown key {key!r}; write a decimal point" if split else unknown("key", key, keys)
                raise InputError(cause, (str(key),))
        return {key: item for key, item in value.items() if item is not None}

    @classmethod
    def keys(cls) -> list[str]:
        return list(_keys(cls))

    @classmethod
    def expand(cls, value: Any) -> Any:
        """Turn the entry's short form, if it has one, into a mapping."""
        return value


@cache
def _keys(model: type[Entry]) -> tuple[str, ...]:
    return tuple(field.alias or name for name, field in model.model_fields.items())


class FunctionEntry(Entry):
    do: str
    cost: Number = 0

    @classmethod
    def expand(cls, value: Any) -> Any:
        return {"do": value} if isinstance(value, str) else value


@lru_cache(maxsize=4096)
def _spelt(text: str) -> FunctionEntry:
    return FunctionEntry(do=text)


def _functions(value: Any) -> Any:
    """A large network spells the same few functions millions of times, so each is checked once."""
    value = _listed(value)
    return (
        [_spelt(item) if isinstance(item, str) else item for item in value] if type(value) is list else value
    )


Functions = Annotated[
    list[FunctionEntry], BeforeValidator(_functions, json_schema_input_type=list[FunctionEntry | str])
]


class NodeEntry(Entry):
    functions: Functions | None = None
    accepts: Protocols | None = None
    dpid: Annotated[int, BeforeValidator(_dpid), Field(ge=1, lt=2**64)] | None = None
    max_labels: Annotated[int, Field(ge=1)] = DEFAULT_MAX_LABELS
    max_flows: Annotated[int, Field(ge=1)] | None = None
    position: Annotated[tuple[Coordinate, Coordinate], BeforeValidator(_pair)] | None = None
    sid: Annotated[int, BeforeValidator(_not_boolean), Field(ge=0)] | None = Field(
        default=None, description="An index into `srgb`."
    )
    drained: bool = False
    profile: Annotated[str | dict[str, Any], BeforeValidator(_profile)] | None = Field(
        default=None, description="The name of a family of switches, or a mapping of traits."
    )

    @classmethod
    def expand(cls, value: Any) -> Any:
        return {} if value is None else value


class LinkEntry(Entry):
    source: str = Field(alias="from")
    target: str = Field(alias="to")
    cost: Number = 1
    directed: bool = False
    functions: Functions | None = None
    ports: Annotated[tuple[Port, Port], BeforeValidator(_pair)] | None = None
    bandwidth: Number | None = Field(None, description="Mbit/s")
    delay: Number | None = Field(None, description="milliseconds")
    reliability: Annotated[float, Field(ge=0, le=1)] | None = None
    mtu: Annotated[int, Field(ge=1)] | None = None
    drained: bool = False
    probe: bool = True

    @classmethod
    def expand(cls, value: Any) -> Any:
        if isinstance(value, dict):
            return value
        if not isinstance(value, list | tuple) or len(value) != 2:
            raise InputError("a link is [A, B], or a mapping such as {from: A, to: B, cost: 2}")
        return {"from": value[0], "to": value[1]}


class HostEntry(Entry):
    at: str
    protocol: Protocol | None = None
    address: Annotated[str | list[str], BeforeValidator(_address_or_list)] | None = None
    port: Port | None = None
    mac: Annotated[str, AfterValidator(_mac)] | None = None
    vlan: Annotated[int, Field(ge=1, le=MAX_VLAN)] | None = None
    routes: Annotated[list[Annotated[str, AfterValidator(_prefix)]], BeforeValidator(_listed)] = []


def _named(value: Any) -> Any:
    """Nodes with nothing to declare may be a list of names."""
    if not isinstance(value, list):
        return value
    nodes: dict[str, None] = {}
    for index, name in enumerate(value):
        if not isinstance(name, str):
            raise InputError(
                "nodes are a mapping from each name to its settings, or a list of names", (index,)
            )
        if name in nodes:
            raise InputError(f"two nodes are named {name!r}", (index,))
        nodes[name] = None
    return nodes


def _version(value: Any) -> int:
    if not re.fullmatch(rf"{VERSION}(\.0+)?", str(value)):
        raise InputError(f"this Stackweave reads version {VERSION} of the network file, not {value!r}")
    return VERSION


class NetworkFile(Entry):
    version: Annotated[int, BeforeValidator(_version)] = VERSION
    protocols: Protocols | None = None
    max_stack: Annotated[int | Literal["unbounded"], BeforeValidator(stack_height)] = DEFAULT_MAX_STACK
    srgb: Annotated[tuple[int, int], BeforeValidator(_block)] | None = Field(
        default=None, description="The first and the last label of the segment routing global block."
    )
    nodes: Annotated[dict[str, NodeEntry], BeforeValidator(_named)]
    links: list[LinkEntry]
    hosts: dict[str, HostEntry] = {}
