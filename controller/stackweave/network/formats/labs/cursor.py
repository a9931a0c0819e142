"""Navigates another tool's YAML or JSON, and reports where a value has the wrong type."""

from dataclasses import dataclass
from typing import Any

from stackweave.errors import InputError, Location


@dataclass(frozen=True)
class Cursor:
    """A value and the keys that lead to it. One that is missing acts as an empty mapping, list or text."""

    value: Any
    place: Location = ()

    def __getitem__(self, key: str) -> "Cursor":
        return Cursor(self.mapping().get(key), (*self.place, key))

    def mapping(self) -> dict[str, Any]:
        return self._expect(dict, "a mapping of keys to values") or {}

    def entries(self) -> dict[str, "Cursor"]:
        """A mapping's values by name. A list of names counts as a mapping whose values are missing."""
        if isinstance(self.value, list):
            return {item.name(): Cursor(None, item.place) for item in self.items()}
        return {key: self[key] for key in self.mapping()}

    def items(self) -> list["Cursor"]:
        return [Cursor(item, (*self.place, i)) for i, item in enumerate(self._expect(list, "a list") or ())]

    def text(self) -> str | None:
        return self._expect(str, "text or a number") or None

    def name(self) -> str:
        """The value as text. Raises InputError if it is missing."""
        if (text := self.text()) is None:
            raise self.error("expected text here, but it is missing")
        return text

    def error(self, cause: str) -> InputError:
        return InputError(cause, self.place)

    def _expect(self, kind: type, description: str) -> Any:
        if self.value is not None and not isinstance(self.value, kind):
            raise self.error(f"expected {description}")
        return self.value
