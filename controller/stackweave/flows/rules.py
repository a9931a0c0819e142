"""OpenFlow 1.3 rules as values. Two rules are equal exactly when a switch would not tell them apart."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

COOKIE = 0x5357_0000_0000_0000
COOKIE_MASK = 0xFFFF_0000_0000_0000
"""Marks our rules ("SW"), so that those of other applications are left alone."""

GROUP_IDS = range(0x5300_0000, 0x5400_0000)
"""Groups have no cookie, so ours are known by their numbers."""

IPV4, ARP, VLAN, IPV6, MPLS, LLDP, NSH = 0x0800, 0x0806, 0x8100, 0x86DD, 0x8847, 0x88CC, 0x894F
IN_PORT, CONTROLLER, LOCAL = 0xFFFF_FFF8, 0xFFFF_FFFD, 0xFFFF_FFFE
ANY_PORT = 0xFFFF_FFFF
"""What a bucket watches if it is always live."""
TAGGED = 0x1000
"""The bit of `vlan_vid` that says there is a tag."""

FIELD_BITS = {
    "in_port": 32,
    "metadata": 64,
    "reg0": 32,
    "tun_ipv4_src": 32,
    "tun_ipv6_src": 128,
    "tun_ipv4_dst": 32,
    "tun_ipv6_dst": 128,
    "eth_dst": 48,
    "eth_src": 48,
    "eth_type": 16,
    "vlan_vid": 13,
    "arp_op": 16,
    "arp_spa": 32,
    "arp_tpa": 32,
    "arp_sha": 48,
    "arp_tha": 48,
    "ip_proto": 8,
    "ipv4_src": 32,
    "ipv4_dst": 32,
    "ipv6_src": 128,
    "ipv6_dst": 128,
    "tcp_src": 16,
    "tcp_dst": 16,
    "udp_src": 16,
    "udp_dst": 16,
    "icmpv4_code": 8,
    "icmpv6_type": 8,
    "icmpv6_code": 8,
    "ipv6_nd_target": 128,
    "ipv6_nd_tll": 48,
    "mpls_label": 20,
    "mpls_tc": 3,
    "mpls_bos": 1,
}
"""The fields that rules use, by their names in the standard, or else in os-ken.

A field comes after those that it depends on.
"""

MAC_FIELDS = frozenset(name for name, bits in FIELD_BITS.items() if bits == 48)

_ORDER = {name: position for position, name in enumerate(FIELD_BITS)}


class Role(IntEnum):
    """What a rule is for. Rules are written with roles in place of tables, and a pipeline gives them numbers.

    No value is a valid table number, so a rule that has not been through a pipeline cannot be installed.
    """

    CLASSIFY = 256
    """Admits a frame by its port and type, sends it to the controller, or drops it."""
    INGRESS = 257
    """Chooses a path by the destination address."""
    TRANSIT = 258
    """Forwards by the top label."""
    DELIVER = 259
    """Hands a packet to its host."""
    RESUME = 260
    """Finishes a function that one rule cannot, after a bucket, a shim or a tunnel port."""
    TRANSLATED = 261
    """Sends on a packet that has come back from the translator."""


class Condition(NamedTuple):
    """One field of a match. `mask` is None where all bits count."""

    field: str
    value: int
    mask: int | None = None


Match = tuple[Condition, ...]


def match(**fields: int | tuple[int, int] | None) -> Match:
    """A match in the one form that a switch reports it in. A pair is a value and a mask; None is any value."""
    conditions = []
    for name in sorted(fields, key=_ORDER.__getitem__):
        wanted = fields[name]
        if isinstance(wanted, int):
            conditions.append(Condition(name, wanted))
        elif wanted is not None and wanted[1]:
            value, mask = wanted
            conditions.append(
                Condition(name, value & mask, None if mask + 1 == 1 << FIELD_BITS[name] else mask)
            )
    return tuple(conditions)


def in_field_order(*conditions: Condition) -> Match:
    """A match of these conditions as a switch reports it: without any whose mask is 0, like a default route's."""
    narrowing = (condition for condition in conditions if condition.mask != 0)
    return tuple(sorted(narrowing, key=lambda condition: _ORDER[condition.field]))


@dataclass(frozen=True, slots=True)
class Output:
    port: int


@dataclass(frozen=True, slots=True)
class SetField:
    field: str
    value: int


@dataclass(frozen=True, slots=True)
class PushMpls:
    pass


@dataclass(frozen=True, slots=True)
class PopMpls:
    eth_type: int
    """The Ethernet type of the packet beneath the label."""


@dataclass(frozen=True, slots=True)
class DecTtl:
    pass


@dataclass(frozen=True, slots=True)
class DecMplsTtl:
    pass


@dataclass(frozen=True, slots=True)
class SetMplsTtl:
    ttl: int


@dataclass(frozen=True, slots=True)
class PushVlan:
    pass


@dataclass(frozen=True, slots=True)
class PopVlan:
    pass


@dataclass(frozen=True, slots=True)
class EncapNsh:
    """Put a Network Service Header before the whole frame. This and the next three are Open vSwitch's own."""


@dataclass(frozen=True, slots=True)
class EncapEthernet:
    pass


@dataclass(frozen=True, slots=True)
class Decap:
    """Take off the outermost header: Ethernet, or NSH."""


@dataclass(frozen=True, slots=True)
class Resubmit:
    """Continue in any table. Unlike `goto`, this also works in a group's bucket."""

    table: int


@dataclass(frozen=True, slots=True)
class CheckLength:
    """Set the lowest bit of reg0 if the frame is longer than the given size. This is an Open vSwitch extension."""

    most: int


@dataclass(frozen=True, slots=True)
class Meter:
    """Drop the packet if it exceeds the meter's rate. To OpenFlow this is an instruction, so it comes first."""

    number: int


@dataclass(frozen=True, slots=True)
class ToGroup:
    group: int


@dataclass(frozen=True, slots=True)
class Foreign:
    """Something that was read from a switch and that Stackweave never installs."""

    text: str


Action = (
    Output
    | SetField
    | PushMpls
    | PopMpls
    | DecTtl
    | DecMplsTtl
    | SetMplsTtl
    | PushVlan
    | PopVlan
    | EncapNsh
    | EncapEthernet
    | Decap
    | Resubmit
    | CheckLength
    | Meter
    | ToGroup
    | Foreign
)
Key = tuple[int, int, Match]


@dataclass(frozen=True, slots=True)
class Rule:
    """Applies `actions`, writes `metadata`, and goes on to table `goto`. With none of them, it drops.

    Every rule that a packet meets later, on this switch or further along its path, has a lower `stage`.
    Installing by rising stage therefore works from the egress back, and moves a path without a loop or a loss.
    """

    table: int
    priority: int
    match: Match = ()
    actions: tuple[Action, ...] = ()
    metadata: int | None = None
    goto: int | None = None
    note: str = field(default="", compare=False)
    stage: int = field(default=0, compare=False)
    role: Role | None = field(default=None, compare=False)
    """Set by the pipeline. A rule that was read from a switch has none."""

    @property
    def key(self) -> Key:
        """A switch holds one rule for each key; adding a second replaces the first."""
        return self.table, self.priority, self.match


class Bucket(NamedTuple):
    watch_port: int
    actions: tuple[Action, ...]


@dataclass(frozen=True, slots=True)
class Group:
    """A fast-failover group: the switch uses the first bucket whose port is up.

    Its number is a hash of its buckets, so a changed group is a new one, which rules move to one by one.
    """

    number: int
    buckets: tuple[Bucket, ...]
    spreads: bool = False
    """Whether it is a select group instead, which gives each flow to one of the buckets whose ports are up."""


def mac_number(text: str) -> int:
    return int(text.replace(":", ""), 16)


def mac_text(number: int) -> str:
    return number.to_bytes(6).hex(":")
