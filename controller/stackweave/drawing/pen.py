"""Drawing helpers: panels measured in inches, colours, and text that is never read as markup."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

INK, FAINT, LINE, BLANK, ALARM = "#1b2430", "#5a6675", "#b4bdc9", "#dfe4ea", "#c62f3e"
_LETTER = 0.62 / 72
"""A letter's usual width, in inches for each point of its size."""


def panel(figure: Figure, top: float, height: float) -> Axes:
    """A strip across the figure, `top` inches down. Its units are inches from its own lower left corner."""
    wide, high = figure.get_size_inches()
    axes = figure.add_axes((0, 1 - (top + height) / high, 1, height / high))
    axes.set(xlim=(0, wide), ylim=(0, height))
    axes.set_axis_off()
    return axes


def write(axes: Axes, x: float, y: float, text: str, size: float, **style: Any) -> None:
    text = text.encode(errors="replace").decode()  # A title may hold bytes that were not UTF-8.
    axes.text(
        x, y, text, {"size": size, "color": INK, "ha": "center", "va": "center"} | style, parse_math=False
    )


def width_of(text: str, size: float) -> float:
    return len(text) * size * _LETTER


def shortened(text: str, size: float, inches: float) -> str:
    """The text, with its middle left out if it is too wide: names tend to differ at their ends."""
    most = max(3, int(inches / (size * _LETTER)))
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-((most - 1) // 2) :]}"
