"""The protocols' names, and the conditions of a run. Nothing here loads Numba."""

from dataclasses import dataclass

from stackweave.errors import InputError

PROTOCOLS = (
    "stack-vector",
    "path-vector",
    "link-state",
    "olsr",
    "dcr",
    "dcr7",
    "lo",
    "hdlbr",
    "cluster",
    "deco",
    "distance-vector",
)
MAX_MESSAGES = 50_000_000
_LONGEST_DELAY = 10**9


@dataclass(frozen=True, slots=True)
class Failure:
    """All links between two nodes fail at a tick or, if `time` is None, at the settings' `fail_at`."""

    source: str
    target: str
    time: int | None = None

    def __post_init__(self) -> None:
        check_count("the time of a failure", self.time, 0)


@dataclass(frozen=True, slots=True)
class Settings:
    """Each field is the option of `stackweave simulate` with that name. `fail` is the script of failures.

    A `fail_at` of None waits until the protocol has converged.
    """

    seed: int = 0
    max_delay: int = 1
    fail: tuple[Failure, ...] = ()
    failures: int = 0
    fail_at: int | None = None
    layer: str | None = None
    colours: int | None = None
    landmarks: int | None = None
    root: str | None = None
    scramble: bool = False
    infinity: int | None = None
    max_messages: int = MAX_MESSAGES

    def __post_init__(self) -> None:
        for name in ("seed", "failures", "fail_at"):
            check_count(name, getattr(self, name), 0)
        for name in ("max_delay", "colours", "landmarks", "infinity", "max_messages"):
            check_count(name, getattr(self, name), 1)
        if self.max_delay > _LONGEST_DELAY:
            raise InputError(f"a message takes at most {_LONGEST_DELAY:,} ticks", source="--max-delay")


def check_count(what: str, number: int | None, least: int) -> None:
    if number is not None and (not isinstance(number, int) or number < least):
        raise InputError(f"{what} is a whole number from {least}, not {number!r}")
