"""Encoding whole tables from their rows.

The messages for rows of one shape differ only in their words. So one message is encoded for each shape, and the
words are written into copies of it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from stackweave.flows.rows import SHAPE, WORDS, Rows
from stackweave.flows.rules import CONTROLLER
from stackweave.flows.shapes import SHAPES, Item, Shape
from stackweave.openflow.encoding import RawMessage
from stackweave.paths.keys import Keys

_FEW = 24
"""Below this many rows, Python's integers are faster than NumPy."""
_TO_CONTROLLER = CONTROLLER.to_bytes(4)


@dataclass(frozen=True)
class _Template:
    """`places` has, for each word that the message carries: its column, its first byte, and its size in bytes."""

    blank: bytes
    places: tuple[tuple[int, int, int], ...]

    @cached_property
    def _as_integer(self) -> tuple[int, list[tuple[int, int]]]:
        shifts = [(column, 8 * (len(self.blank) - at - size)) for column, at, size in self.places]
        return int.from_bytes(self.blank), shifts

    def fill_one(self, words: list[int]) -> bytes:
        body, shifts = self._as_integer
        for column, shift in shifts:
            body += words[column] << shift
        return body.to_bytes(len(self.blank))

    def fill(self, words: Keys) -> list[bytes]:
        length = len(self.blank)
        if len(words) < _FEW:
            return list(map(self.fill_one, words.tolist()))
        bodies = np.tile(np.frombuffer(self.blank, np.uint8), (len(words), 1))
        octets = words.astype(">u8", order="C").view(np.uint8)
        for column, at, size in self.places:
            bodies[:, at : at + size] = octets[:, 8 * (column + 1) - size : 8 * (column + 1)]
        filled: list[bytes] = bodies.view(f"V{length}").ravel().tolist()
        return filled


@cache
def _template(shape: Shape[Any], encode: Callable[[Any], RawMessage]) -> _Template | None:
    """Finds each word's place by encoding it as all ones. None if a word does not land whole in one place."""
    blank, places = encode(shape.blank).body, []
    for column, bits in enumerate(shape.bits):
        ones = (1 << bits) - 1
        body = encode(shape.fill([ones * (other == column) for other in range(len(shape.bits))])).body
        if changed := int.from_bytes(body) ^ int.from_bytes(blank):
            shift, size = changed.bit_length() - bits, (bits + 7) // 8
            if len(body) != len(blank) or shift < 0 or shift % 8 or changed != ones << shift:
                return None
            places.append((column, len(blank) - shift // 8 - size, size))
    return _Template(blank, tuple(places))


def bodies(rows: Rows[Item], encode: Callable[[Item], RawMessage]) -> list[bytes]:
    """What `[encode(item).body for item in rows]` gives."""
    found = [b""] * len(rows)
    if len(rows) < 2 * _FEW:
        for position, row in enumerate(rows.data.tolist()):
            if template := _template(SHAPES[row[SHAPE]], encode):
                found[position] = template.fill_one(row[WORDS:])
    else:
        for shape, positions, words in rows.by_shape():
            if template := _template(shape, encode):
                for position, body in zip(positions.tolist(), template.fill(words), strict=True):
                    found[position] = body
    # An output to the controller also differs in its length field.
    return [
        body if body and _TO_CONTROLLER not in body else encode(rows[at]).body
        for at, body in enumerate(found)
    ]
