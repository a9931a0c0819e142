"""Rules that a switch holds for a short time, beside our tables. Audits and rollouts do not see them."""

from stackweave.control.tracing.catcher import LIFETIME, Temporary
from stackweave.flows.rules import Rule
from stackweave.openflow import encoding
from stackweave.openflow.exchanges import Batch, Exchange, Spellings, errors, exchange
from stackweave.openflow.listing import TEMPORARY_COOKIE

_COOKIES, _HARD_TIMEOUT = slice(0, 16), slice(20, 22)
"""In the body of a flow-mod."""


def temporary_mod(rule: Rule, remove: bool) -> tuple[int, bytes]:
    kind, usual = encoding.removal(rule) if remove else encoding.addition(rule)
    body = bytearray(usual)
    # Use no cookie mask, so that a switch that keeps no cookies can remove the rule too.
    body[_COOKIES], body[_HARD_TIMEOUT] = TEMPORARY_COOKIE.to_bytes(8) + bytes(8), LIFETIME.to_bytes(2)
    return kind, bytes(body)


@exchange.register
def _temporary(request: Temporary, spellings: Spellings) -> Exchange[dict[Rule, str]]:
    replies = yield [Batch([temporary_mod(rule, request.remove) for rule in request.rules])]
    return {request.rules[position]: cause for position, cause in errors(replies).items()}
