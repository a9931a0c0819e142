"""What goes into the control loop. A message is a frozen dataclass, defined in the module that it comes from."""

from dataclasses import dataclass
from enum import Enum


class Message:
    __slots__ = ()


@dataclass(frozen=True, slots=True)
class Started(Message):
    """The loop's first message."""


class Lane(Enum):
    """Each lane has one thread, which does its jobs in order. So a slow disk holds up no computation."""

    COMPUTE = "compute"
    CHECK = "check"
    STORE = "store"
