"""What a compact mode has chosen, in a form that can be stored for the next controller."""

import json
import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from stackweave.compact.anchors import Anchors
from stackweave.compact.options import Options
from stackweave.network.model import Network

_ARRAYS = {"colour": np.int32, "is_landmark": np.bool_, "label": np.int32, "price": float, "cutoff": float}


@dataclass(frozen=True, eq=False)
class Anchoring:
    """The scheme's `options`, `auto`'s reasons for them, and each domain's anchors.

    They hold for as long as the `terms` stay the same: the operator's options and the switches' `max_flows`.
    `topology` is a digest of the switches and links that they were last used on.
    """

    terms: Mapping[str, Any]
    options: Options
    why: str | None
    anchors: tuple[Anchors, ...]
    topology: int

    def same_choice(self, other: "Anchoring") -> bool:
        """Whether they differ at most in their topology."""
        return bool(self.document["contents"] | {"topology": other.topology} == other.document["contents"])

    def resumed_on(self, network: Network) -> "Anchoring":
        """For a controller that did not compute the switches' rules.

        It cannot change them in place without loss, so on another topology it takes new version numbers.
        """
        if self.topology == topology_digest(network):
            return self
        return replace(self, anchors=tuple(each.versioned(self.anchors) for each in self.anchors))

    @cached_property
    def document(self) -> dict[str, Any]:
        """As JSON. It has a checksum, since the kernels use its numbers as indices unchecked."""
        contents = {
            "terms": self.terms,
            "options": asdict(self.options),
            "why": self.why,
            "anchors": [_to_json(anchors) for anchors in self.anchors],
            "topology": self.topology,
        }
        return {"contents": contents, "checksum": _checksum(contents)}

    @staticmethod
    def of(document: Any) -> "Anchoring":
        """The reverse of `document`. Raises ValueError."""
        try:
            if _checksum(contents := document["contents"]) != document["checksum"]:
                raise ValueError("their checksum is wrong")
            anchors = tuple(map(_from_json, contents["anchors"]))
            return Anchoring(**contents | {"options": Options(**contents["options"]), "anchors": anchors})
        except (TypeError, LookupError):
            raise ValueError("they are not in this release's form") from None


def topology_digest(network: Network) -> int:
    nodes = [(node.name, node.functions, node.drained) for node in network.nodes]
    return zlib.crc32(repr((nodes, network.links)).encode())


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
