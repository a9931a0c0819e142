"""Stackweave's own network file, in YAML or JSON."""

from stackweave.errors import InputError
from stackweave.network.document import from_document
from stackweave.network.formats import tree
from stackweave.network.model import Network


def read(text: str) -> Network:
    document = tree.parse(text)
    if not isinstance(document, dict):
        found = "this is not a network file" if document else "the file is empty"
        raise InputError(f"{found}; expected a mapping with the keys 'nodes' and 'links'", line=1)
    if document.get("links", []) is None:
        document["links"] = []
    try:
        return from_document(document)
    except InputError as error:
        error.line = tree.locate(text, error.location)
        raise
