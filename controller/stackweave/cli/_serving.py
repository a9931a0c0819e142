"""The options that `run` and `lab` share."""

from enum import StrEnum
from typing import Annotated

import typer


class FrameworkName(StrEnum):
    OS_KEN = "os-ken"
    RYU = "ryu"


Framework = Annotated[FrameworkName, typer.Option(help="The OpenFlow framework. `make ryu` installs Ryu.")]
Listen = Annotated[str, typer.Option(metavar="HOST:PORT", help="Where switches connect.")]
