"""Encoding whole tables from their rows.

The messages for rows of one shape differ only in their words. So one message is encoded for each shape, and the
words are written into copies of it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from stackweave.flows.rows import Rows
from stackweave.flows.rules import CONTROLLER
from stackweave.flows.shapes import Item, Shape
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

    def fill(self, words: Keys) -> list[bytes]:
        length = len(self.blank)
        if len(words) < _FEW:
            blank, shifts = (
                int.from_bytes(self.blank),
                [(c, 8 * (length - at - n)) for c, at, n in self.places],
            )
            return [
                sum([row[c] << shift for c, shift in shifts], blank).to_bytes(length)
                for row in words.tolist()
            ]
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
    for shape, positions, words in rows.by_shape():
        template = _template(shape, encode)
        filled = template.fill(words) if template else [b""] * len(words)
        for position, body in zip(positions.tolist(), filled, strict=True):
            # An output to the controller also differs in its length field.
            found[position] = body if body and _TO_CONTROLLER not in body else encode(rows[position]).body
    return found
