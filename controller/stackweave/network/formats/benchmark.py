"""The benchmark files of Mouhoub's thesis.

Rows of `=` separate the parts: statistics, `nodes links protocols`, one node per line, and then the functions
of each directed link as `(source -> target) TYPE from to cost`.
"""

import re

from stackweave.errors import InputError, unknown
from stackweave.network.formats.options import Options
from stackweave.network.functions import Function, Kind, protocol_name
from stackweave.network.model import Link, Network, Node
from stackweave.network.schema import number

_HEAD = 4096
_HEADER = re.compile(r"^[ \t]*={3,}\s*\n[ \t]*(\d{1,9})[ \t]+(\d{1,9})[ \t]+\d+\s*\n[ \t]*={3,}[ \t]*$", re.M)
_FUNCTION = re.compile(
    r"\(\s*+((?:(?!->)\S)++)\s*+->\s*+([^\s)]++)\s*+\)\s*+(\S++)\s++(\S++)\s++(\S++)\s++(\S++)"
)
_KINDS = {"0": Kind.CONVERT, "1": Kind.ENCAP, "2": Kind.DECAP}


def recognises(text: str) -> bool:
    return _HEADER.search(text, 0, _HEAD) is not None


def read(text: str, options: Options | None = None) -> Network:
    """Each link costs 0, because the file gives every function the cost of its whole hop."""
    header = _HEADER.search(text, 0, _HEAD)
    if header is None:
        raise InputError("expected 'nodes links protocols' between two rows of '='", line=1)
    nodes: dict[str, Node] = {}
    functions: dict[tuple[str, str], list[Function]] = {}
    first = text.count("\n", 0, header.end()) + 1
    for line, row in enumerate(map(str.strip, text[header.end() :].split("\n")), first):
        try:
            if match := _FUNCTION.fullmatch(row):
                for name in (match[1], match[2]):
                    if name not in nodes:
                        raise InputError(unknown("node", name, nodes))
                functions.setdefault((match[1], match[2]), []).append(_function(*match.groups()[2:]))
            elif not row.strip("="):
                continue
            elif functions or len(row.split()) > 1:
                raise InputError(f"expected '(source -> target) TYPE from to cost', not {row[:60]!r}")
            elif row in nodes:
                raise InputError(f"two nodes are named {row!r}")
            else:
                nodes[row] = Node(row)
        except InputError as error:
            error.line = line
            raise
    if (len(nodes), len(functions)) != (int(header[1]), int(header[2])):
        cause = (
            f"the header promises {header[1]} nodes and {header[2]} links, "
            f"but the file has {len(nodes)} and {len(functions)}; is it cut short?"
        )
        raise InputError(cause, line=text.count("\n", 0, header.start(1)) + 1)
    shared: dict[tuple[Function, ...], tuple[Function, ...]] = {}
    lists = (tuple(dict.fromkeys(own)) for own in functions.values())
    links = tuple(
        Link(source, target, cost=0, directed=True, functions=shared.setdefault(own, own))
        for (source, target), own in zip(functions, lists, strict=True)
    )
    return Network(tuple(nodes.values()), links)


def _function(code: str, takes: str, gives: str, cost: str) -> Function:
    if code not in _KINDS:
        raise InputError(f"a function's type is 0 (convert), 1 (encap) or 2 (decap), not {code!r}")
    takes, gives = protocol_name(takes), protocol_name(gives)
    kind = Kind.FORWARD if code == "0" and takes == gives else _KINDS[code]
    return Function(kind, takes, gives, number(cost))
