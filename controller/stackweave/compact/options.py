"""The schemes' names and parameters. Nothing here loads Numba."""

from dataclasses import dataclass
from typing import NamedTuple

from stackweave.errors import InputError, unknown


class Scheme(NamedTuple):
    builder: str
    """The function that builds its tables, as `module:function` within this package. It is imported when used."""
    bound: tuple[int, int]
    """Its longest route, as multiples of d (the ends' distance) and D (the largest between landmarks)."""
    summary: str
    """A short description, shown in `--help`."""


CATALOGUE = {
    "dcr": Scheme("schemes:coloured", (5, 0), "small tables on every switch"),
    "dcr7": Scheme("schemes:coloured", (7, 0), "dcr without its shortcuts"),
    "agmant": Scheme("schemes:coloured", (3, 0), "slightly larger tables than dcr"),
    "lo": Scheme("schemes:lo", (3, 0), "tiny tables, but full ones on landmarks"),
    "hdlbr": Scheme("schemes:hdlbr", (2, 2), "small tables, for networks with a dense core"),
    "cluster": Scheme("schemes:cluster", (3, 4), "tiny tables, for networks with a dense core"),
    "shortest": Scheme("schemes:shortest", (1, 0), "a rule for every destination"),
    "budget": Scheme("schemes:budget", (3, 2), "tables sized to each switch's max_flows"),
}

BOUNDS = {name: scheme.bound for name, scheme in CATALOGUE.items()}
GUARANTEES = {
    name: (f"{times}d" if times > 1 else "d") + (f"+{plus}D" if plus else "")
    for name, (times, plus) in BOUNDS.items()
}

SCHEMES = tuple(GUARANTEES)
AUTO = "auto"
COLOURINGS = ("degree", "random")
LANDMARK_CHOICES = ("degree", "random", "capacity", "name")


@dataclass(frozen=True, slots=True)
class Options:
    """A scheme and its parameters. Counts apply to each component, and are capped by its size.

    A count that is None follows from the component's size. `protocol` is for networks without hosts.
    With `protect`, links get a bypass where the switches have room.
    """

    scheme: str = "dcr"
    colours: int | None = None
    landmarks: int | None = None
    seed: int = 0
    colouring: str = "degree"
    landmark_choice: str = "degree"
    protocol: str | None = None
    protect: bool = True

    def __post_init__(self) -> None:
        for what, name, known in (
            ("scheme", self.scheme, SCHEMES),
            ("colouring", self.colouring, COLOURINGS),
            ("landmark choice", self.landmark_choice, LANDMARK_CHOICES),
        ):
            if name not in known:
                raise InputError(unknown(what, name, known))
        for what, number, least in (
            ("the number of colours", self.colours, 1),
            ("the number of landmarks", self.landmarks, 1),
            ("the seed", self.seed, 0),
        ):
            if number is not None and (not isinstance(number, int) or number < least):
                raise InputError(f"{what} is a whole number from {least}, not {number!r}")

    def __str__(self) -> str:
        """The scheme with the flags that select these options."""
        plain = Options()
        flags = (
            f" --{name.replace('_', '-')} {getattr(self, name)}"
            for name in ("colours", "landmarks", "seed", "colouring", "landmark_choice")
            if getattr(self, name) != getattr(plain, name)
        )
        return self.scheme + "".join(flags)
