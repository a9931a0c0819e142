"""A request may give a host by its address, and a switch by its datapath id. A matching name takes precedence."""

import re
from contextlib import suppress
from ipaddress import ip_address
from typing import Any, TypeVar

from pydantic import BaseModel

from stackweave.network.addressing import Attachment, Wiring

_Request = TypeVar("_Request", bound=BaseModel)


def attachment_at(wiring: Wiring, text: str) -> Attachment | None:
    """The host that has this address, or the router that it lies behind."""
    with suppress(ValueError):
        return None if text in wiring.hosts or text in wiring.dpids else wiring.owner(ip_address(text))
    return None


def name_of(wiring: Wiring, text: str) -> str:
    """The name of the host or switch that `text` identifies.

    Unknown text is returned unchanged, for the error to quote.
    """
    if text in wiring.hosts or text in wiring.dpids:
        return text
    dpid = _dpid(text)
    if switch := next((name for name, own in wiring.dpids.items() if own == dpid), None):
        return switch
    return found.host.name if (found := attachment_at(wiring, text)) else text


def by_names(wiring: Wiring, request: _Request, *fields: str) -> _Request:
    """The request with addresses and dpids replaced by names in these fields, each of which is a string or a
    list.
    """

    def named(value: Any) -> Any:
        return name_of(wiring, value) if isinstance(value, str) else list(map(named, value))

    return request.model_copy(update={field: named(getattr(request, field)) for field in fields})


def link_by_names(wiring: Wiring, text: str) -> str:
    """A link written `A,B`, with each end replaced by its name."""
    ends = [name_of(wiring, end.strip()) for end in text.split(",")]
    return ",".join(ends) if len(ends) == 2 and all(end in wiring.dpids for end in ends) else text


def _dpid(text: str) -> int | None:
    """Sixteen digits are hexadecimal, as `GET /switches` and Open vSwitch write them."""
    if re.fullmatch(r"0x[0-9a-f]{1,16}|[0-9a-f]{16}|([0-9a-f]{2}:){7}[0-9a-f]{2}", text.lower()):
        return int(text.replace(":", ""), 16)
    return int(text) if re.fullmatch(r"[0-9]{1,20}", text) else None
