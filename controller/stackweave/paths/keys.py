"""64-bit keys in arrays. A key is a hash of a thing's content, so it survives any renumbering of the graph."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Keys = NDArray[np.uint64]

_ODD, _SHIFT = np.uint64(0x9E37_79B9_7F4A_7C15), np.uint64(29)


def mix(first: NDArray[Any], *others: NDArray[Any] | int) -> Keys:
    """Hash each row of the given columns into one key. A plain number stands for a constant column."""
    keys: Keys = first.astype(np.uint64)
    for column in (*others, 0):
        keys *= _ODD
        keys ^= keys >> _SHIFT
        keys *= _ODD
        keys += np.uint64(column) if isinstance(column, int) else column.astype(np.uint64, copy=False)
    keys ^= keys >> _SHIFT
    return keys


def positions(ordered: Keys, wanted: Keys) -> NDArray[np.int64]:
    """Where each wanted key stands among the sorted keys, or -1."""
    if not len(ordered):
        return np.full(len(wanted), -1)
    found = np.minimum(ordered.searchsorted(wanted), len(ordered) - 1)
    return np.where(ordered[found] == wanted, found, -1)
