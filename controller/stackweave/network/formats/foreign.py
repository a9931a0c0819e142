"""Files of other tools that Stackweave does not read. Each is refused by name, so that none is misread."""

import re
import shlex
from typing import Any

from stackweave.errors import InputError, nearest
from stackweave.network.formats import markup
from stackweave.network.schema import NetworkFile

_AS_TABLE = "list its links in a CSV file with the columns from,to"
_XML = {
    "gexf": ("GEXF, not GraphML", "export it from Gephi as GraphML"),
    "mxfile": ("a draw.io drawing, not GraphML", _AS_TABLE),
    "mxGraphModel": ("a draw.io drawing, not GraphML", _AS_TABLE),
}
_TEXTS = {
    r"^-?\d++ @\S++[^\n(]*+\(\d++\)[^\n>]*?->": (
        "a Rocketfuel cch map",
        "use its weights.intra or latencies.intra file",
    ),
    r"\A%%MatrixMarket": ("a Matrix Market file", _AS_TABLE),
    r"^p (?:edge|sp|col|max|min) \d+ \d+ *$": ("a DIMACS graph", _AS_TABLE),
    r"^\w+-eth\d+<->\w+-eth\d+|^\w+ lo: +\w+-eth\d+:": (
        "the output of Mininet's `links` or `net`",
        "give the topology itself, as in mininet:tree,depth=2 or mininet:FILE.py:NAME",
    ),
    r"^[ \t]*+\{\{-? *(?:range|if|\$\w+ *:=) ": ("a Go template", "give the YAML that it expands to"),
    r"\ATopology: *\( *\d+ Nodes": ("a BRITE topology", _AS_TABLE),
}
_MININET = re.compile(r"^[ \t]*+(?:from mininet[\w.]*+ import|import mininet)\b", re.M)
_TOPO_NAME = re.compile(r"""^topos\s*+=\s*+\{\s*+["']([\w-]++)""", re.M)
_TOPO_CLASS = re.compile(r"^class (\w++)\s*+\(\s*+[\w.]*Topo\b", re.M)
_INET = re.compile(r"\s*+(\d{1,9})[ \t]++(\d{1,9})[ \t]*+\n0[ \t]++\d++[ \t]++\d++[ \t]*+\n1[ \t]")
_NETLAB_KEYS = ("provider", "defaults", "module", "addressing", "groups", "plugin")


def _refusal(what: str, advice: str) -> InputError:
    return InputError(
        f"this is not a network file but {what}, which Stackweave does not read; {advice}", line=1
    )


def refuse_text(text: str, head: str, name: str) -> None:
    """Raise InputError if the text, which starts with `head`, is in a format that is known but not read."""
    if (tag := markup.root(head)) in _XML:
        raise _refusal(*_XML[tag])
    if _MININET.search(head):
        topo = _TOPO_NAME.search(text) or _TOPO_CLASS.search(text)
        spelling = shlex.quote(f"mininet:{name}:{topo[1] if topo else 'NAME'}")
        raise InputError(
            f"this is a Mininet script, which is run only if you ask: give {spelling} as the network"
            + ("" if topo else ", where NAME is a Topo class that the script defines")
            + f"; `stackweave import {spelling} -o net.yaml` converts it"
        )
    for pattern, (what, advice) in _TEXTS.items():
        if re.search(pattern, head, re.M):
            raise _refusal(what, advice)
    # Inet counts its nodes and links, then has a line for each.
    if (counts := _INET.match(head)) and text.strip().count("\n") == int(counts[1]) + int(counts[2]):
        raise _refusal("an Inet topology", f"remove the counts and the {counts[1]} lines of coordinates")


def refuse_document(document: dict[str, Any]) -> None:
    """Raise InputError if parsed YAML or JSON is another tool's, and not a network file with a mistake."""
    links = document.get("links")
    first = links[0] if isinstance(links, list) and links else None
    if isinstance(first, dict) and {"n1", "n2"} <= first.keys():
        raise _refusal("a Cisco Modeling Labs topology", _AS_TABLE)
    if "nodes" in document:
        nodes = document["nodes"]
        has_devices = isinstance(nodes, dict) and any(
            isinstance(n, dict) and "device" in n for n in nodes.values()
        )
        has_dashes = isinstance(first, str) and all(
            re.fullmatch(r"\w+-\w+", str(k)) for k in document["links"]
        )
        if has_devices or has_dashes or any(key in document for key in _NETLAB_KEYS):
            raise _refusal("a netlab topology", "`netlab create -p clab` makes a containerlab file of it")
    elif "dps" in document:
        raise _refusal("a Faucet configuration", _AS_TABLE)
    elif "topology" in document and ("project_id" in document or document.get("type") == "topology"):
        raise _refusal("a GNS3 project", _AS_TABLE)
    elif re.search(r"'(?:of|device|netconf):|'org\.onosproject", repr(document)):
        raise _refusal("an ONOS configuration or export", _AS_TABLE)
    elif links is None and not any(_is_ours(key) for key in document):
        raise InputError("this is not a network file; expected the keys 'nodes' and 'links'", line=1)


def _is_ours(key: str) -> bool:
    return nearest(key, set(NetworkFile.keys()) - {"version"}) is not None
