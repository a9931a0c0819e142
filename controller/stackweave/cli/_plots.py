"""Saving a plot to the file that the user named."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from stackweave.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = ("png", "svg", "pdf")


def check_target(path: Path) -> None:
    """Check the plot's file name. Call this before the computation, so that a wrong name fails at once."""
    if path.suffix.lower()[1:] not in _FORMATS:
        raise InputError(f"a plot is a file of type {', '.join(_FORMATS)}", source=str(path))
    if not path.parent.is_dir():
        raise InputError(f"the folder {str(path.parent)!r} does not exist", source=str(path))


@contextmanager
def picture(path: Path, inches: tuple[float, float]) -> Iterator["Figure"]:
    """A figure to draw on. The file is touched only once the drawing has succeeded."""
    import matplotlib
    from matplotlib.figure import Figure

    drawn = io.BytesIO()
    # Do not read `$` in a name as mathematics.
    with matplotlib.rc_context({"text.usetex": False, "svg.fonttype": "none"}):
        yield (figure := Figure(inches, layout="constrained"))
        figure.savefig(drawn, format=path.suffix.lower()[1:], dpi=150)
    try:
        path.write_bytes(drawn.getvalue())
    except OSError as error:
        raise InputError(f"cannot write the plot: {error.strerror}", source=str(path)) from None
