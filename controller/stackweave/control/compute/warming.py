"""Loading the kernels before the first host is learnt, so that its first packet does not wait for them."""

from dataclasses import replace

from stackweave.control.compute.stages import Inputs, Stages
from stackweave.control.install.difference import plan_rollout
from stackweave.flows.checking.sizes import HOST_MTU
from stackweave.flows.choices import Choices
from stackweave.flows.size_checks import Sizes
from stackweave.flows.tables import Tables
from stackweave.network.addressing import Plug
from stackweave.network.functions import Function
from stackweave.network.model import Host, Link, Network, Node


def warm_up(choices: Choices) -> None:
    """Take a small ring through what a learnt network meets: no host, a new host, narrow links and a cut.

    The path kernels have a version for each width of word. The costly link needs the same width as a switch
    that has gone away.
    """
    nodes = tuple(Node(name, Function.parse("forward ipv4")) for name in "abcd")
    links = tuple(Link(near, far, ports=(2, 3)) for near, far in zip("abcd", "bcda", strict=True))
    hosts = tuple(Host(f"h{number}", at, port=10 + number) for number, at in enumerate("aabc"))
    sizes = Sizes({Plug(node.name, port): HOST_MTU - 100 for node in nodes for port in (2, 3)})
    stages, held = Stages(choices), {node.name: Tables() for node in nodes}
    for network in (
        Network(nodes, links),
        Network(nodes, links, hosts[:3]),
        Network(nodes, links, hosts),
        Network(nodes, links[1:], hosts),
        Network(nodes, (replace(links[0], cost=1000), *links[1:]), hosts),
    ):
        targets = stages.targets(Inputs(network, sizes=sizes))
        plan_rollout(targets, held, frozenset(), {})
        held = dict(targets.tables)
