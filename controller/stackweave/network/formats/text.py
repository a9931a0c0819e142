"""The one place where a file's bytes become text."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import sys
import zlib
from collections.abc import Callable
from typing import Any

from stackweave.errors import InputError
from stackweave.network.formats import limits
from stackweave.network.formats.options import remedy

STANDARD_INPUT = "-"

_COMPRESSIONS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,80}encoding\s*=\s*["']([\w.-]{1,40})["']""")


def read_bytes(name: str) -> bytes:
    """The file's content, decompressed."""
    return _decompressed(_read(name))


def read_text(name: str, encoding: str | None = None) -> tuple[str, list[str]]:
    return as_text(read_bytes(name), encoding)


def as_text(data: bytes, encoding: str | None = None) -> tuple[str, list[str]]:
    """The text with plain newlines, and a warning if its encoding is a guess."""
    notes: list[str] = []
    encoding = encoding or _marked(data)
    text = _decode(data, encoding) if encoding else _guess(data, notes)
    # Ctrl-Z ends some files from Windows.
    text = text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    # Text that is copied from Markdown may bring its fence along.
    if text.startswith("```") and text.rstrip().endswith("\n```"):
        text = text[text.index("\n") :].rstrip().removesuffix("```")
    if text.count("\n") > limits.MAX_LINES:
        raise InputError(f"the file has more lines than the limit of {limits.MAX_LINES:,}")
    if (position := text.find("\0")) >= 0:
        raise InputError(
            "this is not a text file: it holds a zero byte", line=text.count("\n", 0, position) + 1
        )
    return text, notes


def _read(name: str) -> bytes:
    try:
        if name == STANDARD_INPUT:
            return _limited(sys.stdin.buffer, "the input is")
        with open(name, "rb") as file:
            return _limited(file, "the file is")
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None


def _limited(file: Any, what: str) -> bytes:
    chunks, size = [], 0
    while chunk := file.read(2**20):
        chunks.append(chunk)
        size += len(chunk)
        if size > limits.MAX_BYTES:
            raise InputError(f"{what} larger than the limit of {limits.MAX_BYTES >> 20} MiB")
    return b"".join(chunks)


def _decompressed(data: bytes) -> bytes:
    for name, (magic, opener) in _COMPRESSIONS.items():
        if re.match(magic, data):
            try:
                with opener(io.BytesIO(data)) as file:
                    return _limited(file, "once decompressed, the file is")
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"this {name} file is damaged or cut short: {error}") from None
    return data


def _marked(data: bytes) -> str | None:
    """The encoding that the file's byte-order mark, byte pattern or declaration shows, if any."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    # UTF-16 with no mark: digits and punctuation leave a zero in every other byte.
    even, odd = data[0:512:2].count(0), data[1:512:2].count(0)
    if max(even, odd) > max(len(data[:512]) // 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    # Editors do not update a declaration of UTF-8 or UTF-16 when they save in another encoding.
    declared = _DECLARED.match(data)
    return declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else None


def _decode(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; {remedy('encoding', 'utf-8')}") from None
    except UnicodeError as error:
        before = data[: getattr(error, "start", 0)].decode(encoding, "replace")
        cause = f"this is not {encoding} text; to name its encoding, {remedy('encoding', 'cp1250')}"
        raise InputError(cause, line=before.count("\n") + 1) from None


def _guess(data: bytes, notes: list[str]) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    if b"\0" in data:
        raise InputError("this is not a text file", line=line)
    # Byte pairs such as "Ã©" are almost always UTF-8, so the file mixes two encodings.
    if re.search(rb"[\xc2\xc3][\x80-\xbf]", data):
        cause = "this line is not UTF-8, but other text in the file is; save it all as UTF-8, or"
        raise InputError(f"{cause} {remedy('encoding', 'cp1252')}", line=line)
    # Western words have accents here and there. Whole words of such bytes are in another script.
    if foreign := re.search(rb"[\x80-\x9f\xa1-\xff]{4}|(?:[\x81-\x90][\x40-\xfc]){3}", data):
        cause = (
            f"this is neither UTF-8 nor Windows-1252; to name its encoding, {remedy('encoding', 'cp1251')}"
        )
        raise InputError(cause, line=data.count(b"\n", 0, foreign.start()) + 1)
    text = _decode(data, "windows-1252")
    notes.append(
        f"line {line} is not UTF-8, so the file is read as Windows-1252; "
        f"if names look wrong, {remedy('encoding', 'cp1250')}"
    )
    return text
