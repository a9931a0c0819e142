"""Any Stackweave network as a topology for plain Mininet. docs/mininet.md has the whole recipe.

mn --custom mininet_scripts/stackweave_topo.py --topo stackweave,NET --controller remote --nolistenport
"""

import sys

from stackweave import StackweaveError, load
from stackweave.lab.topology import NetworkTopo


def topology(net: object = "4in6") -> NetworkTopo:
    try:
        return NetworkTopo(load(str(net)))
    except StackweaveError as error:
        # Any other exception would make `mn` run its clean-up, which ends processes that are not its own.
        sys.exit(f"stackweave: error: {error}")


topos = {"stackweave": topology}
