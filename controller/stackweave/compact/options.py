"""The schemes' names and parameters. Nothing here loads Numba."""

from dataclasses import dataclass

from stackweave.errors import InputError, unknown

BOUNDS = {
    "dcr": (5, 0),
    "dcr7": (7, 0),
    "agmant": (3, 0),
    "lo": (3, 0),
    "hdlbr": (2, 2),
    "cluster": (3, 4),
    "shortest": (1, 0),
    "budget": (3, 2),
}
"""Each scheme's longest route, as multiples of d (its ends' distance) and D (the largest between landmarks)."""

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
