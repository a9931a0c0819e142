"""Writes networks to files. A failed write leaves no partial file."""

import bz2
import gzip
import lzma
import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from itertools import islice
from pathlib import Path
from typing import IO, Any

from stackweave.errors import InputError, unknown
from stackweave.network.formats import dot, graphml, mntg, tidy
from stackweave.network.formats.tables import sheet
from stackweave.network.model import Network

WRITERS: dict[str, Callable[[Network, list[str]], Iterator[str] | Iterator[bytes]]] = {
    "yaml": tidy.write_yaml,
    "json": tidy.write_json,
    "graphml": graphml.write,
    "dot": dot.write,
    "mntg": mntg.write,
    "csv": sheet.write_csv,
    "xlsx": sheet.write_xlsx,
}
_SUFFIXES = {"": "yaml", ".yml": "yaml", ".gv": "dot", ".xml": "graphml"} | {
    f".{name}": name for name in WRITERS
}
_STREAM = re.compile(r"/dev/std(out|err)|/(dev|proc/self)/fd/\d+")
_COMPRESSORS: dict[str, Callable[[IO[bytes]], AbstractContextManager[Any]]] = {
    # With no name or time in it, the same network gives the same bytes.
    ".gz": lambda file: gzip.GzipFile("", "wb", 6, file, mtime=0),
    ".bz2": lambda file: bz2.BZ2File(file, "wb"),
    ".xz": lambda file: lzma.LZMAFile(file, "wb"),  # noqa: SIM115
}


def format_for(path: str | os.PathLike[str] | None, format: str | None = None) -> str:
    """The format that was asked for, or else the one that the file's name ends in."""
    if format is not None:
        if format.lower() not in WRITERS:
            raise InputError(unknown("output format", format, WRITERS))
        return format.lower()
    name = Path(os.fspath(path or "").lower())
    suffix = Path(name.stem).suffix if name.suffix in _COMPRESSORS else name.suffix
    if suffix not in _SUFFIXES:
        cause = f"cannot write {suffix} files; end the name in, or give --format, one of {', '.join(WRITERS)}"
        raise InputError(cause, source=os.fspath(path or ""))
    return _SUFFIXES[suffix]


def dump(network: Network, file: IO[bytes], format: str = "yaml") -> list[str]:
    """Write the network in UTF-8, and return warnings of what the format loses."""
    notes: list[str] = []
    if next(network.functions(), None) is None:
        notes.append(
            "the network has no function at all, so its file reads as one in which all nodes forward"
        )
    for chunk in _chunks(WRITERS[format_for(None, format)](network, notes)):
        file.write(chunk)
    return notes


def save(network: Network, path: str | os.PathLike[str], format: str | None = None) -> list[str]:
    """Write a file, compressed if its name ends in .gz, .bz2 or .xz, and return warnings of what is lost.

    If writing fails, a file that was there stays as it was.
    """
    if os.fspath(path).endswith(os.sep):
        raise InputError("this names a folder; give the name of a file", source=os.fspath(path))
    format = format_for(path, format)
    compressor = _COMPRESSORS.get(Path(path).suffix.lower(), nullcontext)
    # A device or a pipe cannot be replaced, and a symbolic link should stay one.
    in_place = bool(_STREAM.fullmatch(os.fspath(path))) or (os.path.exists(path) and not os.path.isfile(path))
    target = Path(os.path.realpath(path))
    draft = Path(path) if in_place else target.parent / f".stackweave-{secrets.token_hex(6)}.tmp"
    try:
        if target.is_file() and not os.access(target, os.W_OK):
            raise InputError("cannot be written: the file is read-only", source=os.fspath(path))
        with draft.open("ab" if in_place else "xb") as file, compressor(file) as stream:
            notes = dump(network, stream, format)
        if not in_place:
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", source=os.fspath(path)) from None
    finally:
        if not in_place and os.path.exists(draft):
            draft.unlink()
    return notes


def _chunks(lines: Iterable[str | bytes]) -> Iterator[bytes]:
    remaining = iter(lines)
    while batch := list(islice(remaining, 2048)):
        yield b"".join([line if isinstance(line, bytes) else line.encode() for line in batch])
