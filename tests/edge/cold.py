"""`python -m edge.cold MODE` learns a network after the warm-up, and prints the kernels that this loads."""

import gc
import sys

from numba.core.dispatcher import Dispatcher

from edge.site import Site, ring
from stackweave.control.compute.warming import warm_up
from stackweave.control.intent.learnt import NO_NETWORK
from stackweave.flows.choices import Choices
from stackweave.flows.modes import compile_network
from stackweave.lab.emulated import EmulatedSwitch


def loaded():
    kernels = (each for each in gc.get_objects() if issubclass(type(each), Dispatcher))
    return {(kernel.py_func.__qualname__, types) for kernel in kernels for types in kernel.signatures}


if __name__ == "__main__":
    choices = Choices(sys.argv[1])
    warm_up(choices)
    compile_network(NO_NETWORK, choices)  # A controller does this before it serves.
    before = loaded()
    hosts = {
        f"h{n}": {"at": f"s{n // 2 + 1}", "port": 4 + n, "address": f"10.0.0.{n + 1}/8"} for n in range(6)
    }
    carry = EmulatedSwitch._carry
    EmulatedSwitch._carry = lambda switch, port, frame: len(frame) < 1400 and carry(switch, port, frame)
    site = Site(ring(40, hosts), mode=choices.mode).speak()
    assert len(site.delivered) == 6 and site.state.mtus.sizes.narrow
    site.network.set_link(0, False)
    site.settle().disconnect("s2")
    site.run(5)
    assert site.state.links.topology.away
    print(*sorted(name for name, _ in loaded() - before))
