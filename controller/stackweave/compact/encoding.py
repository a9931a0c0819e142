"""A scheme's tables in the form that switches hold, and how many rules that takes.

`stackweave.flows.compact` spells the rules out.
"""

from dataclasses import dataclass

from stackweave.compact.arrays import Longs
from stackweave.compact.exits import Exits, plan_exits
from stackweave.compact.folding import Folding, fold
from stackweave.compact.overlay import Site
from stackweave.compact.routing import CompactRouting


@dataclass(frozen=True, eq=False)
class Encoding:
    """`foldings` has an item for each part. `rules` is how many the scheme puts in each of the network's switches.

    The `outlying` sites are in no part, and are reached only by pinned paths.
    """

    routing: CompactRouting
    foldings: tuple[Folding, ...]
    outlying: tuple[Site, ...]
    exits: Exits
    rules: Longs


def encode(routing: CompactRouting, earlier: Encoding | None = None) -> Encoding:
    """Encode the tables for switches. `earlier` is the encoding that the switches hold now."""
    foldings = tuple(fold(part, earlier.foldings if earlier else ()) for part in routing.parts)
    held, served = (
        routing.by_switch(folding.rules for folding in foldings) + routing.pinned_entries,
        routing.pins.served,
    )
    targets = dict.fromkeys(target for (_, target), leg in routing.pins.paths.items() if leg)
    outlying = tuple(
        site for site in targets if (served[site][0].name, site.protocol) not in routing.addresses
    )
    for site in outlying:
        held[site.switch] += len(served[site])
    held *= routing.copies
    exits = plan_exits(routing, foldings, held, earlier.exits if earlier else Exits())
    return Encoding(routing, foldings, outlying, exits, held + exits.rules(routing))
