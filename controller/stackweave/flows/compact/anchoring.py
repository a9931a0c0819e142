"""What a compact mode has chosen, in a form that can be stored for the next controller."""

import json
import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stackweave.compact.anchors import Anchors
from stackweave.compact.options import Options

_ARRAYS = {"colour": np.int32, "is_landmark": np.bool_, "label": np.int32, "price": float, "cutoff": float}


@dataclass(frozen=True, eq=False)
class Anchoring:
    """The scheme's `options`, `auto`'s reasons for them, and each domain's anchors.

    They hold for as long as the `terms` stay the same: the operator's options and the switches' `max_flows`.
    """

    terms: Mapping[str, Any]
    options: Options
    why: str | None
    anchors: tuple[Anchors, ...]

    @cached_property
    def document(self) -> dict[str, Any]:
        """As JSON. It has a checksum, since the kernels use its numbers as indices unchecked."""
        contents = {
            "terms": self.terms,
            "options": asdict(self.options),
            "why": self.why,
            "anchors": [_to_json(anchors) for anchors in self.anchors],
        }
        return {"contents": contents, "checksum": _checksum(contents)}

    @staticmethod
    def of(document: Any) -> "Anchoring":
        """The reverse of `document`. Raises ValueError."""
        try:
            if _checksum(contents := document["contents"]) != document["checksum"]:
                raise ValueError("their checksum is wrong")
            anchors = tuple(map(_from_json, contents["anchors"]))
            return Anchoring(contents["terms"], Options(**contents["options"]), contents["why"], anchors)
        except (TypeError, LookupError):
            raise ValueError("they are not in this release's form") from None


def _checksum(contents: object) -> int:
    return zlib.crc32(json.dumps(contents, sort_keys=True).encode())


def _to_json(anchors: Anchors) -> dict[str, Any]:
    return vars(anchors) | {
        "options": asdict(anchors.options),
        "patterns": list(map(list, anchors.patterns)),
        "drained": sorted(anchors.drained),
        **{name: getattr(anchors, name).tolist() for name in _ARRAYS},
    }


def _from_json(entry: dict[str, Any]) -> Anchors:
    converted: dict[str, Any] = {
        "options": Options(**entry["options"]),
        "patterns": tuple(map(tuple, entry["patterns"])),
        "drained": frozenset(entry["drained"]),
        **{name: np.array(entry[name], kind) for name, kind in _ARRAYS.items()},
    }
    return Anchors(**entry | converted)
