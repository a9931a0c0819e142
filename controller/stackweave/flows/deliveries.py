"""Hosts' MAC addresses in the rules that deliver to them. A new address needs no new computation."""

from collections.abc import Mapping

from stackweave.flows.edge import delivery
from stackweave.flows.pipelines import STANDARD
from stackweave.flows.rules import SetField, mac_text
from stackweave.flows.tables import Change, Tables
from stackweave.network.addressing import Attachment


def deliveries(macs: Mapping[Attachment, str], tables: Tables) -> Change:
    """The change that makes these tables deliver to the hosts at these MAC addresses."""
    rules = (STANDARD.place(delivery(host, mac)) for host, mac in macs.items())
    return Change.of(rules=[rule for rule in rules if tables.rule(rule.key)])


def delivered_mac(attachment: Attachment, tables: Tables) -> str | None:
    """The MAC address at which these tables deliver to the host, if they have its delivery rule."""
    rule = tables.rule(STANDARD.place(delivery(attachment, attachment.mac)).key)
    for action in rule.actions if rule else ():
        if isinstance(action, SetField) and action.field == "eth_dst":
            mac = mac_text(action.value)
            return mac if rule == STANDARD.place(delivery(attachment, mac)) else None
    return None
