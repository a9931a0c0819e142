"""Graphviz's DOT: drawings, Cumulus's cabling files, and what Stackweave itself writes."""

import html
import re
from typing import Any

from stackweave.errors import InputError
from stackweave.network.formats import limits
from stackweave.network.formats.attributes import LINK_KEYS, Record
from stackweave.network.formats.interfaces import USUAL_NAME
from stackweave.network.formats.labs.lab import End, Lab
from stackweave.network.formats.options import Options
from stackweave.network.formats.quantities import UNITS, is_number
from stackweave.network.model import Network

_START = re.compile(
    r"""^[ \t]*+(?:strict\s++)?(?:di)?graph\b\s*+(?:[\w.]++|"[^"\n]*+")?\s*+\{(?!['}])""", re.M | re.I
)
# Text whose quotation mark is never closed runs to the end, which keeps the search linear.
_QUOTED = r'"(?:[^"\\]|\\.?)*+(?:"|\Z)'
_TOKEN = re.compile(
    rf"{_QUOTED}|<(?:[^<>]|<[^<>]*+>)*+>|/\*.*?(?:\*/|\Z)|(?://|#)[^\n]*+|[\w.]++(?:\s*+=)?|[{{}}\[\];]", re.S
)
_PART = re.compile(rf"{_QUOTED}|<.*>|[^:]+", re.S)
_OURS = "graph network {\n  node [shape=box];\n"
_COMPASS = ("n", "ne", "e", "se", "s", "sw", "w", "nw", "c", "_")
_HOSTS = ("host", "server", "client", "pc")

_Attributes = dict[str, str]


def recognises(head: str) -> bool:
    return _START.search(head) is not None


def read(text: str, options: Options) -> Network:
    """A node is a host if its `function`, `type` or `role` says so. `a:swp1` is an interface of `a`."""
    prepared, lines = _prepare(text)
    walk = _Walk(_parse(prepared))
    lab, is_ours = Lab(1), text.startswith(_OURS)
    for name, attributes in walk.nodes.items():
        line, label = lines.get(name, 1), _lines(attributes.pop("label", "").replace("\\N", name))
        roles = {attributes.get(key, "").lower() for key in ("function", "type", "role")}
        if is_ours and attributes.get("shape") == "ellipse":
            lab.add_host(name, Record.of(line, protocol="".join(label[1:])))
        elif is_ours:
            lab.add_node(name, Record.of(line, functions=_functions(label[1:]), pos=attributes.get("pos")))
        elif not roles.isdisjoint(_HOSTS):
            address = attributes.get("address") or attributes.get("ip")
            lab.add_host(name, Record.of(line, address=address, mac=attributes.get("mac")))
        else:
            shown = " ".join(label)
            lab.add_node(name, Record.of(line, **attributes, label=None if shown in ("", name) else shown))
    for a, b, attributes in walk.edges:
        if "invis" in attributes.get("style", ""):
            lab.notes.append("invisible edges only arrange the drawing, so they are dropped")
            continue
        direction = attributes.pop("dir", "forward" if walk.is_directed else "none")
        at_tail = attributes.pop("arrowtail", "") != "none" and direction in ("back", "both")
        at_head = attributes.pop("arrowhead", "") != "none" and direction in ("forward", "both")
        a, b = _end(a, "tail", attributes), _end(b, "head", attributes)
        line = max(lines.get(a.device, 1), lines.get(b.device, 1))
        record = Record.of(line, **_labelled(attributes, is_ours, lab))
        lab.add_cable(*((b, a) if at_tail and not at_head else (a, b)), record, at_tail != at_head)
    lab.notes[:] = dict.fromkeys(lab.notes)
    return lab.finish(names=options.names or ("id" if is_ours else None))


def _end(end: End, side: str, attributes: _Attributes) -> End:
    """The end with its interface: its port in DOT, or else a label such as `Gi0/1` at that side of the edge."""
    port = attributes.pop(f"{side}port", "")
    if (interface := (end.interface or port).partition(":")[0]) not in ("", *_COMPASS):
        return End(end.device, interface)
    is_named = re.fullmatch(USUAL_NAME, attributes.get(f"{side}label", ""))
    return End(end.device, attributes.pop(f"{side}label") if is_named else None)


def _labelled(attributes: _Attributes, is_ours: bool, lab: Lab) -> dict[str, Any]:
    """An edge's attributes, with what its label shows: a cost, a bandwidth or a delay."""
    first, *rest = _lines(attributes.get("label", ""))
    if is_ours:
        cost, spelt = (first, rest) if is_number(first) else (None, [first, *rest])
        return {"cost": cost, "functions": _functions(spelt)}
    unit = re.sub(r"^[\d.\s]+", "", first).lower()
    key = next((key for key, units in UNITS.items() if unit in units), None) if unit else "cost"
    if not key or rest or not is_number(first) or attributes.keys() & LINK_KEYS[key]:
        return attributes
    lab.notes.append(
        f"edge labels that are {'numbers' if key == 'cost' else 'figures'} are taken as the {key}"
    )
    return attributes | {key: first, "label": None}


def _functions(lines: list[str]) -> list[dict[str, str]] | None:
    spelt = (line.removesuffix(")").partition(" (") for line in lines if line)
    return [{"do": function, "cost": cost or "0"} for function, _, cost in spelt] or None


def _lines(label: str) -> list[str]:
    return [html.unescape(line) for line in label.strip("\n").split("\n")]


def _unquoted(text: str | None, *, is_label: bool = False) -> str:
    if text is None:
        return "true"
    if text.startswith("<"):
        return re.sub(r"<[^<>]*+>", " ", text[1:-1]).strip()
    escapes = {'"': '"', "\\": "\\"} | (dict.fromkeys("nlr", "\n") if is_label else {})
    return re.sub(r"\\(.)", lambda m: escapes.get(m[1], m[0]), text[1:-1]) if text.startswith('"') else text


def _prepare(text: str) -> tuple[str, dict[str, int]]:
    """Rewrite the text so that pydot can parse it.

    Also returns each name's first line, which pydot does not keep.
    """
    lines: dict[str, int] = {}
    line, position, depth, in_list = 1, 0, 0, False

    def mend(match: re.Match[str]) -> str:
        nonlocal line, position, depth, in_list
        token = match[0]
        line, position = line + text.count("\n", position, match.start()), match.start()
        depth += (token == "{") - (token == "}")
        limits.check_depth(depth, line)
        in_list = token == "[" or (in_list and token != "]")
        if not in_list:
            lines.setdefault(_unquoted(token), line)
            return token
        # pydot knows no semicolon between attributes, and its classes have arguments with these names.
        is_reserved = re.fullmatch(r"(?:name|src|dst|self|obj_dict)\s*=", token)
        return "," if token == ";" else token.capitalize() if is_reserved else token

    return _TOKEN.sub(mend, text), lines


def _parse(text: str) -> dict[str, Any]:
    import pyparsing
    from pydot.dot_parser import GraphParser

    # Without this cache, each level of subgraphs doubles the time.
    pyparsing.ParserElement.enable_packrat()
    try:
        # pydot's own entry point prints its errors, and passes over text that it cannot parse at the end.
        graphs = GraphParser.parser.parse_string(text, parse_all=True)
    except pyparsing.ParseBaseException as error:
        found = (
            f"cannot read {text[error.loc :].partition(chr(10))[0][:40]!r}"
            if error.line
            else "is it cut short?"
        )
        raise InputError(f"not valid DOT: {found}", line=error.lineno) from None
    except (TypeError, RecursionError):
        raise InputError("pydot cannot parse this DOT; Graphviz's gv2gml can convert it to GML") from None
    if len(graphs) > 1:
        raise InputError(f"the file has {len(graphs)} graphs; it may hold only one")
    graph: dict[str, Any] = graphs[0].obj_dict
    return graph


class _Walk:
    """Collects the nodes and edges of all subgraphs. Each gets the defaults in force where it first appears."""

    def __init__(self, graph: dict[str, Any]) -> None:
        self.is_directed = graph["type"] == "digraph"
        self.nodes: dict[str, _Attributes] = {}
        self.edges: list[tuple[End, End, _Attributes]] = []
        self._strict: dict[object, _Attributes] | None = {} if graph["strict"] else None
        self._visit(graph, {"node": {}, "edge": {}, "graph": {}})

    def _visit(self, graph: Any, inherited: dict[str, _Attributes]) -> list[End]:
        defaults = dict(inherited)
        members: list[End] = []
        statements = [
            (s, kind)
            for kind in ("nodes", "edges", "subgraphs")
            for same in graph[kind].values()
            for s in same
        ]
        for statement, kind in sorted(statements, key=lambda pair: pair[0]["sequence"]):
            given = statement["attributes"].items()
            attributes = {_unquoted(key): _unquoted(value, is_label=key == "label") for key, value in given}
            if kind == "subgraphs":
                members += self._visit(statement, defaults)
            elif kind == "edges":
                tails, heads = (self._ends(point, defaults) for point in statement["points"])
                members += tails + heads
                for tail in tails:
                    for head in heads:
                        self._connect(tail, head, defaults["edge"] | attributes)
            elif (keyword := statement["name"].lower()) in defaults:
                defaults[keyword] = defaults[keyword] | attributes
            else:
                members += self._ends(statement["name"], defaults)
                self.nodes[members[-1].device] |= attributes
        return list(dict.fromkeys(End(member.device) for member in members))

    def _ends(self, point: Any, defaults: dict[str, _Attributes]) -> list[End]:
        if not isinstance(point, str):
            return self._visit(point, defaults)
        name, *port = map(_unquoted, _PART.findall(point))
        self.nodes.setdefault(name, dict(defaults["node"]))
        return [End(name, port[0] if port else None)]

    def _connect(self, tail: End, head: End, attributes: _Attributes) -> None:
        if len(self.edges) == limits.MAX_LINES:
            raise InputError(f"the graph has more edges than the limit of {limits.MAX_LINES:,}")
        if self._strict is not None:  # A strict graph has one edge between two nodes.
            pair = tail.device, head.device
            first = self._strict.setdefault(pair if self.is_directed else frozenset(pair), attributes)
            if first is not attributes:
                first |= attributes
                return
        self.edges.append((tail, head, attributes))
