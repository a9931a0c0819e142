"""Networks from files, shipped examples and topohub."""

import os
from pathlib import Path

from stackweave.errors import InputError, nearest
from stackweave.network.formats import benchmark, examples, hub, native
from stackweave.network.formats.text import read_text
from stackweave.network.model import Network


def load(source: str | os.PathLike[str]) -> Network:
    """Read a file in any supported format, a shipped example, or `topohub:GROUP/NAME`.

    Raises InputError, which names the file, the line and the cause.
    """
    name = os.fspath(source)
    try:
        if name.startswith(hub.PREFIX):
            return hub.read(name.removeprefix(hub.PREFIX))
        if name in examples.names() and not os.path.isfile(name):
            return examples.read(name)
        if not os.path.lexists(name):
            raise InputError(_missing(Path(name)))
        text = read_text(Path(name))
        return benchmark.read(text) if benchmark.recognises(text) else native.read(text)
    except InputError as error:
        error.source = name
        raise


def _missing(path: Path) -> str:
    try:
        beside = os.listdir(path.parent)
    except (OSError, ValueError):
        beside = []
    if near := nearest(path.name, [*beside, *examples.names()]):
        return f"no such file; did you mean {str(path.with_name(near)) if near in beside else near!r}?"
    return f"no such file; the shipped examples are {', '.join(examples.names())}"
