"""Networks from files, shipped examples, topohub and Mininet."""

import os
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from stackweave.errors import InputError, nearest
from stackweave.network.bulk import collector_paused
from stackweave.network.formats import examples, foreign, hub, native
from stackweave.network.formats.direction import redirected
from stackweave.network.formats.labs import mininet_topo
from stackweave.network.formats.options import READERS, Options
from stackweave.network.formats.tables import reading, workbook
from stackweave.network.formats.text import STANDARD_INPUT, as_text, read_bytes
from stackweave.network.lint import twins
from stackweave.network.model import Network

_HEAD = 2**18
"""How many characters from the top decide a file's format."""

_READERS = {format: import_module(f"{__name__}.{module}") for format, module in READERS.items()}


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
    sheet: str | None = None,
) -> Network:
    """Read a file in any supported format, a shipped example, `topohub:GROUP/NAME`, or `-` for standard input.

    The text `mininet:tree,depth=2` gives a Mininet topology, and `mininet:FILE.py:NAME,ARGS` runs that script
    for one, so do not pass text from someone whom you do not trust. A `Path` never runs anything.

    A file's format and encoding are recognised by content. The keywords, which are the options of
    `stackweave import`, decide what the content leaves ambiguous. The network's `notes` say what was dropped
    or renamed. Raises InputError, which names the file, the line and the cause.
    """
    name = os.fspath(source)
    options = Options(format, encoding, delimiter, decimal, header, columns, direction, names, sheet)
    try:
        with collector_paused():
            network = _read(name, options, may_run=isinstance(source, str))
        return _noted(network, [*network.notes, *twins(network)])
    except InputError as error:
        error.source = name
        raise


def _read(name: str, options: Options, *, may_run: bool) -> Network:
    if name.startswith(hub.PREFIX):
        options.check_apply_to("from topohub")
        return redirected(hub.read(name.removeprefix(hub.PREFIX)), options.direction)
    if name.startswith(mininet_topo.PREFIX) and may_run:
        options.check_apply_to("from Mininet")
        return redirected(mininet_topo.read(name.removeprefix(mininet_topo.PREFIX)), options.direction)
    if name in examples.names() and not os.path.isfile(name):
        options.check_apply_to("a shipped example")
        return redirected(examples.read(name), options.direction)
    if name != STANDARD_INPUT and not os.path.lexists(name):
        raise InputError(_missing(Path(name)))
    data = read_bytes(name)
    if data.startswith(workbook.MAGIC) or options.format == "xlsx":
        options.check_apply_to("xlsx")
        return reading.read_workbook(data, options)
    text, notes = as_text(data, options.encoding)
    del data
    network = _parse(text, name, options)
    return _noted(network, [*notes, *network.notes])


def _parse(text: str, name: str, options: Options) -> Network:
    format = options.format or _recognise(text, name)
    if format in ("edges", "matrix"):
        options.check_apply_to(format)
        return reading.read(text, options)
    if format not in _READERS:
        return redirected(native.read(text, options), options.direction)
    options.check_apply_to(format)
    return redirected(_READERS[format].read(text, options), options.direction)


def _recognise(text: str, name: str) -> str:
    head = text[:_HEAD]
    foreign.refuse_text(text, head, name)
    known = next((format for format, reader in _READERS.items() if reader.recognises(head)), None)
    return known or ("yaml" if native.recognises(head, name) else "edges")


def _noted(network: Network, notes: list[str]) -> Network:
    return network if len(notes) == len(network.notes) else replace(network, notes=tuple(notes))


def _missing(path: Path) -> str:
    try:
        beside = os.listdir(path.parent)
    except (OSError, ValueError):
        beside = []
    if near := nearest(path.name, [*beside, *examples.names()]):
        return f"no such file; did you mean {str(path.with_name(near)) if near in beside else near!r}?"
    return f"no such file; the shipped examples are {', '.join(examples.names())}"
