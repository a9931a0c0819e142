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
    "transitive-closure",
    "reactive",
)
MULTILAYER = ("stack-vector", "transitive-closure")
"""These use every function of the network. The others run on one layer."""
MAX_MESSAGES = 50_000_000
_LONGEST_DELAY = 10**9


@dataclass(frozen=True, slots=True)
class Failure:
    """All links between two nodes fail at a tick or, if `time` is None, at the settings' `fail_at`.

    They return after `downtime` ticks, or never.
    """

    source: str
    target: str
    time: int | None = None
    downtime: int | None = None

    def __post_init__(self) -> None:
        check_count("the time of a failure", self.time, 0)
        check_count("the downtime of a link", self.downtime, 1)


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
    leaders: int | None = None
    churn: float | None = None
    downtime: int = 50
    duration: int = 2000
    flows: int = 10
    flow_time: int = 500

    def __post_init__(self) -> None:
        for name in ("seed", "failures", "fail_at", "flows"):
            check_count(name, getattr(self, name), 0)
        for name in ("max_delay", "colours", "landmarks", "infinity", "max_messages"):
            check_count(name, getattr(self, name), 1)
        for name in ("leaders", "downtime", "duration", "flow_time"):
            check_count(name, getattr(self, name), 1)
        if self.churn is not None and not (isinstance(self.churn, int | float) and 0 <= self.churn <= 1):
            raise InputError(f"a rate is a number from 0 to 1, not {self.churn!r}", source="--churn")
        for name in ("downtime", "duration", "flow_time"):
            if getattr(self, name) > _LONGEST_DELAY:
                raise InputError(
                    f"expected at most {_LONGEST_DELAY:,} ticks", source=f"--{name.replace('_', '-')}"
                )
        if self.max_delay > _LONGEST_DELAY:
            raise InputError(f"a message takes at most {_LONGEST_DELAY:,} ticks", source="--max-delay")


def check_count(what: str, number: int | None, least: int) -> None:
    if number is not None and (not isinstance(number, int) or number < least):
        raise InputError(f"{what} is a whole number from {least}, not {number!r}")
