"""What a node can do to a packet's stack of protocols."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import product

from stackweave.errors import InputError, unknown

Cost = int | float
Stack = tuple[str, ...]
"""A packet's protocols, outermost last."""

_USAGE = {
    "forward": "forward X",
    "convert": "convert X to Y",
    "encap": "encap X in Y",
    "decap": "decap X from Y",
    "tunnel": "tunnel X in Y",
}


class Kind(IntEnum):
    """The kinds of function, in order of preference when functions tie."""

    FORWARD = 0
    CONVERT = 1
    DECAP = 2
    ENCAP = 3


@dataclass(frozen=True, slots=True)
class Function:
    """One action on a stack. `takes` and `gives` are the outermost protocol before and after it."""

    kind: Kind
    takes: str
    gives: str
    cost: Cost = 0

    def __str__(self) -> str:
        match self.kind:
            case Kind.FORWARD:
                return f"forward {self.takes}"
            case Kind.CONVERT:
                return f"convert {self.takes} to {self.gives}"
            case Kind.ENCAP:
                return f"encap {self.takes} in {self.gives}"
            case Kind.DECAP:
                return f"decap {self.gives} from {self.takes}"

    def apply(self, stack: Stack) -> Stack | None:
        """The stack after this function, or None if it does not apply."""
        if stack[-1] != self.takes:
            return None
        if self.kind is Kind.ENCAP:
            return (*stack, self.gives)
        if self.kind is Kind.DECAP:
            return stack[:-1] if stack[-2:-1] == (self.gives,) else None
        return (*stack[:-1], self.gives)

    @staticmethod
    def parse(text: str, cost: Cost = 0) -> tuple[Function, ...]:
        """Read a function as files spell it. `tunnel x in y` gives two, each at `cost`."""
        verb, *words = text.lower().split() or [""]
        if verb not in _USAGE:
            raise InputError(unknown("function", verb, _USAGE))
        usage = _USAGE[verb].split()[1:]
        if len(words) != len(usage) or words[1:2] != usage[1:2]:
            raise InputError(f"cannot read the function {text!r}; write it as '{_USAGE[verb]}'")
        x, y = protocol_name(words[0]), protocol_name(words[-1])
        encap, decap = Function(Kind.ENCAP, x, y, cost), Function(Kind.DECAP, y, x, cost)
        swap = Function(Kind.FORWARD if x == y else Kind.CONVERT, x, y, cost)
        return {"encap": (encap,), "decap": (decap,), "tunnel": (encap, decap)}.get(verb, (swap,))


def every_function(protocols: Sequence[str], costs: Mapping[Kind, Cost] | None = None) -> list[Function]:
    """All 3n² functions on n protocols: forwards, conversions, then each encapsulation and its inverse."""
    pairs = list(product(protocols, repeat=2))
    shapes = [(Kind.FORWARD, x, x) for x in protocols] + [(Kind.CONVERT, x, y) for x, y in pairs if x != y]
    shapes += [shape for x, y in pairs for shape in ((Kind.ENCAP, x, y), (Kind.DECAP, y, x))]
    return [Function(kind, takes, gives, (costs or {}).get(kind, 0)) for kind, takes, gives in shapes]


def kinds_named(name: str) -> tuple[Kind, ...]:
    """The kind of function that a verb stands for. `tunnel` stands for two."""
    verb = name.strip().lower()
    if verb not in _USAGE:
        raise InputError(unknown("kind of function", name, _USAGE))
    return (Kind.ENCAP, Kind.DECAP) if verb == "tunnel" else (Kind[verb.upper()],)


def protocol_name(text: str) -> str:
    """A protocol's name is one word, and its case does not matter."""
    name = text.strip().lower()
    if len(name.split()) != 1 or not name.isprintable():
        raise InputError(f"a protocol's name is one word, not {text!r}")
    return name
