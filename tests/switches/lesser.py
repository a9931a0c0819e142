"""A filter of OpenFlow messages that makes a switch refuse and misreport as another family's does.

It shares no code with the controller, and the families are written from their manuals, not from our profiles.
"""

import struct
from dataclasses import dataclass, field

from proxy import SwitchProxy

ERROR, EXPERIMENTER, PACKET_IN, PORT_STATUS, FLOW_MOD, GROUP_MOD = 1, 4, 10, 12, 14, 15
REQUEST, REPLY, BARRIER_REPLY, METER_MOD = 18, 19, 21, 29
DESCRIPTION, FLOWS, GROUP_FEATURES, METER_FEATURES, TABLE_FEATURES = 0, 1, 8, 11, 12
GOTO, WRITE_METADATA, APPLY, METER = 1, 2, 4, 6
OUTPUT, PUSH_VLAN, PUSH_MPLS, POP_MPLS, SET_FIELD, VENDOR = 0, 17, 19, 20, 25, 0xFFFF
TTL_ACTIONS, MPLS_ACTIONS = {15, 16, 24}, {15, 16, PUSH_MPLS, POP_MPLS}
METADATA, ETH_TYPE, VLAN_VID, MPLS_FIELDS = 2, 5, 6, {34, 35, 36}
MPLS = b"\x88\x47"


@dataclass
class Quirks:
    """`listed` has the size of each table in its features. Only a `candid` switch lists what they can do."""

    tables: tuple = tuple(range(64))
    listed: dict | None = None
    candid: bool = False
    lacks: str = ""
    strict: bool = False
    """It checks a set-field against the match alone."""
    never_splits: bool = False
    late_parts: bool = False
    vendor_field: bool = False
    added_tag: int = 0
    live_and_down: bool = False
    declared_first: bool = False
    """It has no table until a table-features request sets them."""
    ports: set | None = None
    """It refuses an output to any other."""
    bundle_size: int = 0
    refusals: list = field(default_factory=list)


def _one_table(lacks, **more):
    return {"tables": (0,), "listed": {0: 2000}, "lacks": lacks, **more}


FAMILIES = {
    "bofuss": {
        "lacks": "groups",
        "strict": True,
        "never_splits": True,
        "vendor_field": True,
        "live_and_down": True,
    },
    "lagopus": {"tables": (0, 1, 2, 3), "listed": {0: 0}, "lacks": "groups"},
    "single-table": _one_table("ttl groups metadata meters"),
    "aruba": {"tables": (100, 200), "listed": {0: 1, 100: 2000, 200: 9000}, "lacks": "mpls ttl metadata"},
    "hp-procurve": {
        "tables": (100,),
        "listed": {100: 1500},
        "lacks": "mpls ttl groups metadata",
        "candid": True,
    },
    "cisco-c9300": {"tables": tuple(range(9)), "lacks": "mpls", "declared_first": True},
    "allied-telesis": {"lacks": "ttl groups"},
    "pica8": _one_table("metadata"),
    "noviflow": {"tables": tuple(range(28)), "lacks": "metadata groups", "candid": True},
    "dell-os10": _one_table("mpls ttl groups metadata cookies meters"),
    "nec-pf5220": _one_table("mpls metadata groups"),
    "ibm-g8264": _one_table("mpls ttl metadata groups", candid=True),
    "centec-v350": _one_table("mpls ttl metadata groups"),
    "zodiac-fx": {
        "tables": tuple(range(10)),
        "listed": {0: 480},
        "lacks": "groups metadata",
        "late_parts": True,
    },
}


def message(kind, xid, body):
    """A length beyond 16 bits wraps, as on BOFUSS."""
    return struct.pack("!BBH", 4, kind, 8 + len(body) & 0xFFFF) + xid + body


def pieces(data, length_at=2):
    while data:
        length = int.from_bytes(data[length_at : length_at + 2])
        yield data[:length]
        data = data[length:]


def match_at(data, at):
    """The fields of a match by their numbers, and where it ends."""
    length, fields, position = int.from_bytes(data[at + 2 : at + 4]), {}, at + 4
    while position < at + length:
        size = data[position + 3]
        fields[data[position + 2] >> 1] = data[position + 4 : position + 4 + size]
        position += 4 + size
    return fields, at + (length + 7 & ~7)


def code(piece):
    return int.from_bytes(piece[:2])


class Lesser:
    """`down` and `up` take a message, and give those to send to the switch and to the controller."""

    def __init__(self, quirks):
        self.quirks, self.lacks = quirks, quirks.lacks.split()
        self.tables = () if quirks.declared_first else quirks.tables
        self._parts, self._late, self._bundled = {}, [], 0

    def down(self, data):
        kind, xid = data[1], data[4:8]
        if kind == REQUEST and (body := self._description(data)) is not None:
            return [], [message(REPLY, xid, data[8:10] + bytes(6) + body)]
        if error := self._objection(data):
            self.quirks.refusals.append(error)
            return [], [message(ERROR, xid, struct.pack("!HH", *error[:2]) + b"".join(error[2:]) + data[:64])]
        if kind == FLOW_MOD and "cookies" in self.lacks:
            data = data[:8] + bytes(8) + data[16:] if data[25] == 0 else data
        if kind == REQUEST and data[9] == FLOWS:
            data = data[:32] + bytes(16) + data[48:]  # The cookie filter is ignored.
        return [data], []

    def up(self, data):
        kind, xid = data[1], data[4:8]
        if kind == REPLY and data[9] == FLOWS and (self.quirks.never_splits or self.quirks.late_parts):
            entries = self._parts.pop(xid, b"") + data[16:]
            if data[11]:
                self._parts[xid] = entries
                return []
            parts = [entries] if self.quirks.never_splits else [*pieces(entries, 0), b""]
            head = [struct.pack("!HH4x", FLOWS, at < len(parts) - 1) for at in range(len(parts))]
            first, *later = (
                message(REPLY, xid, flags + part) for flags, part in zip(head, parts, strict=True)
            )
            self._late += later
            return [first]
        if kind == BARRIER_REPLY:
            late, self._late = self._late, []
            return [data, *late]
        if kind == PACKET_IN and self.quirks.added_tag:
            at = match_at(data, 24)[1] + 2 + 12
            return [
                message(kind, xid, data[8:at] + struct.pack("!HH", 0x8100, self.quirks.added_tag) + data[at:])
            ]
        if kind == PACKET_IN and self.quirks.vendor_field:
            length, end = int.from_bytes(data[26:28]), match_at(data, 24)[1]
            fields = bytes.fromhex("ffff0008 beba beba 00000001") + data[28 : 24 + length]
            match = struct.pack("!HH", 1, 4 + len(fields)) + fields
            return [message(kind, xid, data[8:24] + match + bytes(-len(match) % 8) + data[end:])]
        if kind == PORT_STATUS and self.quirks.live_and_down and not data[55] & 1:
            return [data[:55] + b"\5" + data[56:]]
        return [data]

    def _description(self, request):
        """The body of the reply, if the filter answers this request itself."""
        kind = request[9]
        if kind == DESCRIPTION:
            return b"Another maker".ljust(1056, b"\0")
        if (kind == GROUP_FEATURES and "groups" in self.lacks) or (
            kind == METER_FEATURES and "meters" in self.lacks
        ):
            return bytes(40)
        if kind != TABLE_FEATURES:
            return None
        if request[16:]:
            self.tables = tuple(entry[2] for entry in pieces(request[16:], 0))
        listed = dict.fromkeys(self.tables, 2000) if self.quirks.listed is None else self.quirks.listed
        properties = self._properties() if self.quirks.candid else b""
        return b"".join(
            struct.pack("!HB57xI", 64 + len(properties), table, size) + properties
            for table, size in listed.items()
        )

    def _properties(self):
        instructions = {APPLY, GOTO} if len(self.tables) > 1 else {APPLY}
        instructions |= set() if "metadata" in self.lacks else {WRITE_METADATA}
        lists = {
            0: instructions,
            6: {OUTPUT, SET_FIELD, *TTL_ACTIONS, *MPLS_ACTIONS} - self._missing_actions(),
        }
        data = b""
        for kind, codes in lists.items():
            data += struct.pack("!HH", kind, 4 + 4 * len(codes)) + b"".join(
                struct.pack("!HH", c, 4) for c in codes
            )
            data += bytes(-len(data) % 8)
        return data

    def _missing_actions(self):
        return {
            *(TTL_ACTIONS if "ttl" in self.lacks else ()),
            *(MPLS_ACTIONS if "mpls" in self.lacks else ()),
        }

    def _objection(self, data):
        kind = data[1]
        if kind == EXPERIMENTER and not self.quirks.bundle_size:
            return 1, 3
        if kind == EXPERIMENTER:
            self._bundled = self._bundled + 1 if data[12:16] == (2301).to_bytes(4) else 0
            return (0xFFFF, 2311, b"ONF\0") if self._bundled > self.quirks.bundle_size else None
        if kind == GROUP_MOD and "groups" in self.lacks and data[9] != 2:
            return 6, 10
        if kind == GROUP_MOD:
            actions = (action for bucket in pieces(data[16:], 0) for action in pieces(bucket[16:]))
            return (2, 0) if any(code(action) in self._missing_actions() for action in actions) else None
        if kind == METER_MOD and "meters" in self.lacks:
            return 1, 1
        return self._objection_to_rule(data) if kind == FLOW_MOD and data[25] == 0 else None

    def _objection_to_rule(self, data):
        fields, end = match_at(data, 48)
        if data[24] not in self.tables:
            return 5, 2
        labelled = fields.get(ETH_TYPE) == MPLS
        if ("mpls" in self.lacks and labelled) or ("metadata" in self.lacks and METADATA in fields):
            return 4, 6
        for instruction in pieces(data[end:]):
            kind = code(instruction)
            if kind == GOTO and instruction[4] not in self.tables:
                return 3, 2
            if (kind == WRITE_METADATA and "metadata" in self.lacks) or (
                kind == METER and "meters" in self.lacks
            ):
                return 3, 1
            for action in pieces(instruction[8:]) if kind == APPLY else ():
                if error := self._objection_to_action(action, fields):
                    return error
        return None

    def _objection_to_action(self, action, fields):
        kind, ports = code(action), self.quirks.ports
        if kind == VENDOR:
            return 2, 2
        if kind in self._missing_actions():
            return 2, 0
        if (
            kind == OUTPUT
            and ports is not None
            and action[4] != 0xFF
            and int.from_bytes(action[4:8]) not in ports
        ):
            return 2, 4
        if kind == SET_FIELD and self.quirks.strict:
            named = action[6] >> 1
            if (named in MPLS_FIELDS and fields.get(ETH_TYPE) != MPLS) or (
                named == VLAN_VID and named not in fields
            ):
                return 2, 10
        return None


class Proxy(SwitchProxy):
    """Makes one Open vSwitch bridge show these quirks to the controller."""

    def __init__(self, controller, quirks):
        self._lesser = Lesser(quirks)
        super().__init__(controller)

    def pass_on(self, message, source, switch, controller):
        down, up = self._lesser.down(message) if source is controller else ([], self._lesser.up(message))
        with self._writing:
            controller.sendall(b"".join(up))
        if down:
            switch.sendall(b"".join(down))
