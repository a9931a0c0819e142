"""Reads XML within the size limits. It uses Expat directly, because Expat reports line numbers."""

import re
from xml.parsers import expat

from stackweave.errors import InputError
from stackweave.network.formats.limits import check_depth

# A CDATA section that never ends runs to the end of the text, which keeps the search linear.
_BARE_AMPERSAND = re.compile(
    r"(<!\[CDATA\[.*?(?:\]\]>|\Z))|&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[\dA-Fa-f]+);)", re.S
)
_ROOT = re.compile(r"(?:\s++|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^>\[]*+>)*+<(?:\w++:)?([\w.-]++)", re.S)


def root(head: str) -> str | None:
    """The name of the first element, if the text starts as XML does."""
    match = _ROOT.match(head)
    return match[1] if match else None


class Reader:
    """Subclasses override `start` and `end`. Tags come without their namespace prefix."""

    def __init__(self) -> None:
        self.open: list[tuple[str, dict[str, str], int]] = []
        """The tag, attributes and line of each element around the current one, outermost first."""
        self.text: list[str] = []
        """The pieces of text since a subclass last cleared this list."""
        self._skipped = 0
        self._parser = parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler = self._start
        parser.EndElementHandler = lambda _: self.end(*self.open.pop())
        parser.CharacterDataHandler = self.text.append
        parser.EntityDeclHandler = self._refuse_entity

    def parse(self, content: str | bytes) -> None:
        """Parse XML. Text may have been edited by hand, so a bare `&` and leading empty lines are accepted."""
        if isinstance(content, str):
            body = content.lstrip()
            self._skipped = content.count("\n", 0, len(content) - len(body))
            content = _BARE_AMPERSAND.sub(lambda match: match[1] or "&amp;", body)
        try:
            self._parser.Parse(content, True)
        except expat.ExpatError as error:
            cause = f"not valid XML: {expat.ErrorString(error.code)}"
            raise InputError(cause, line=error.lineno + self._skipped) from None

    def start(self, tag: str, attributes: dict[str, str], line: int) -> None:
        """An element starts."""

    def end(self, tag: str, attributes: dict[str, str], line: int) -> None:
        """The element that started on `line` ends."""

    def _line(self) -> int:
        return self._parser.CurrentLineNumber + self._skipped

    def _refuse_entity(self, *_: object) -> None:
        raise InputError("a network has no use for entity declarations; remove them", line=self._line())

    def _start(self, qualified: str, attributes: dict[str, str]) -> None:
        element = qualified.rpartition(":")[2], attributes, self._line()
        check_depth(len(self.open) + 1, element[2])
        self.start(*element)
        self.open.append(element)
