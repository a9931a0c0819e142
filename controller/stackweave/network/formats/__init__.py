"""Networks from files, shipped examples and topohub."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from stackweave.errors import InputError, nearest
from stackweave.network.bulk import collector_paused
from stackweave.network.formats import benchmark, examples, gml, graphml, hub, mntg, native, pajek
from stackweave.network.formats.options import Options
from stackweave.network.formats.tables import edgelist
from stackweave.network.formats.text import STANDARD_INPUT, read_text
from stackweave.network.model import Network

_HEAD = 2**18
"""How many characters from the top decide a file's format."""
_DOT = re.compile(r"""^[ \t]*+(?:strict\s++)?(?:di)?graph\b\s*+(?:\w++|"[^"\n]*+")?\s*+\{(?!['}])""", re.M)

# In the order in which they are tried. An edge list is what no other reader recognises.
_READERS: dict[str, tuple[Callable[[str], bool], Callable[[str, Options], Network]]] = {
    "graphml": (graphml.recognises, graphml.read),
    "gml": (gml.recognises, gml.read),
    "pajek": (pajek.recognises, pajek.read),
    "mntg": (mntg.recognises, lambda text, _: mntg.read(text)),
    "benchmark": (benchmark.recognises, lambda text, _: benchmark.read(text)),
    "edges": (lambda _: True, edgelist.read),
}


def load(
    source: str | os.PathLike[str],
    *,
    format: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    columns: str | None = None,
    direction: str | None = None,
    names: str | None = None,
) -> Network:
    """Read a file in any supported format, a shipped example, `topohub:GROUP/NAME`, or `-` for standard input.

    A file's format and encoding are recognised by content. The keywords, which are the options of
    `stackweave import`, settle what the content leaves open. The network's `notes` say what was dropped
    or renamed. Raises InputError, which names the file, the line and the cause.
    """
    name = os.fspath(source)
    options = Options(format, encoding, delimiter, decimal, header, columns, direction, names)
    try:
        if name.startswith(hub.PREFIX):
            options.check_apply_to("from topohub")
            return hub.read(name.removeprefix(hub.PREFIX))
        if name in examples.names() and not os.path.isfile(name):
            options.check_apply_to("a shipped example")
            return examples.read(name)
        if name != STANDARD_INPUT and not os.path.lexists(name):
            raise InputError(_missing(Path(name)))
        text, notes = read_text(name, encoding)
        with collector_paused():
            network = _parse(text, name, options)
        return replace(network, notes=(*notes, *network.notes)) if notes else network
    except InputError as error:
        error.source = name
        raise


def _parse(text: str, name: str, options: Options) -> Network:
    head = text[:_HEAD]
    format = options.format or next(key for key, (recognises, _) in _READERS.items() if recognises(head))
    if options.format is None and format == "edges":
        if _DOT.search(head):
            raise InputError("this is DOT, which Stackweave only writes; Graphviz's gv2gml makes GML of it")
        if native.recognises(head, name):
            format = "yaml"
    if format not in _READERS:
        return native.read(text, options)
    options.check_apply_to(format)
    return _READERS[format][1](text, options)


def _missing(path: Path) -> str:
    try:
        beside = os.listdir(path.parent)
    except (OSError, ValueError):
        beside = []
    if near := nearest(path.name, [*beside, *examples.names()]):
        return f"no such file; did you mean {str(path.with_name(near)) if near in beside else near!r}?"
    return f"no such file; the shipped examples are {', '.join(examples.names())}"
