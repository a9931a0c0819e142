"""Stackweave's own network file, in YAML or JSON, and the files of other tools that share its syntax."""

import re
from collections.abc import Callable
from itertools import islice
from typing import Any

from stackweave.errors import InputError
from stackweave.network.document import from_document
from stackweave.network.formats import foreign, nodelink, tree
from stackweave.network.formats.labs import containerlab, miniedit, p4
from stackweave.network.formats.labs.cursor import Cursor
from stackweave.network.formats.options import Options
from stackweave.network.model import Network

_OWN_KEY = re.compile(r"""^[ \t]*+["']?(?:nodes|links)["']?[ \t]*+:(?!\S)""", re.M)
_SIGNIFICANT = re.compile(r"^[ \t]*+[^#\s].*", re.M)
_YAML_LINE = re.compile(r"\s*+(?:- |[^\s,;:]++:(?!\S))")
_LABS: dict[str, tuple[Callable[[dict[str, Any]], bool], Callable[[Cursor], Network]]] = {
    "containerlab": (containerlab.recognises, containerlab.build),
    "miniedit": (miniedit.recognises, miniedit.build),
    "p4": (p4.recognises, p4.build),
}


def recognises(head: str, name: str) -> bool:
    """Whether the text is meant as YAML or JSON. Its name counts only if the text is too short to tell."""
    lines = [match[0] for match in islice(_SIGNIFICANT.finditer(head), 8)]
    if not lines or lines[0].lstrip().startswith(("{", "[", "%YAML", "/*")) or _OWN_KEY.search(head):
        return True
    if len(lines) == 1 and name.lower().endswith((".yaml", ".yml", ".json")):
        return True
    return 2 * sum(bool(_YAML_LINE.match(line)) for line in lines) > len(lines)


def read(text: str, options: Options | None = None) -> Network:
    options = options or Options()
    document = tree.parse(text)
    if not isinstance(document, dict):
        found = "this is not a network file" if document else "the file is empty"
        raise InputError(f"{found}; expected a mapping with the keys 'nodes' and 'links'", line=1)
    if document.get("links", []) is None:
        document["links"] = []
    try:
        format = options.format or _format(document)
    except InputError as error:
        raise tree.lookalike(text, error) from None
    options.check_apply_to("a network file" if format in ("yaml", "json") else format)
    try:
        if format in _LABS:
            return _LABS[format][1](Cursor(document))
        return nodelink.build(document, options) if format == "node-link" else from_document(document)
    except InputError as error:
        error.line = tree.locate(text, error.location)
        raise tree.lookalike(text, error) from None


def _format(document: dict[str, Any]) -> str:
    if nodelink.recognises(document):
        return "node-link"
    if lab := next((name for name, (recognises, _) in _LABS.items() if recognises(document)), None):
        return lab
    foreign.refuse_document(document)
    return "yaml"
