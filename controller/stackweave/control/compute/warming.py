"""Loading the kernels before the first host is learnt, so that its first packet does not wait for them."""

from stackweave.control.compute.stages import Inputs, Stages
from stackweave.control.install.difference import plan_rollout
from stackweave.flows.choices import Choices
from stackweave.flows.tables import Tables
from stackweave.network.functions import Function
from stackweave.network.model import Host, Link, Network, Node


def warm_up(choices: Choices) -> None:
    """Compile a small ring, add a host and fail a link, so that every kernel gets loaded."""
    nodes = tuple(Node(name, Function.parse("forward ipv4")) for name in "abcd")
    links = tuple(Link(near, far, ports=(2, 3)) for near, far in zip("abcd", "bcda", strict=True))
    hosts = tuple(Host(f"h{at}", at, port=1) for at in "abc")
    stages, held = Stages(choices), {node.name: Tables() for node in nodes}
    for network in (
        Network(nodes, links, hosts[:2]),
        Network(nodes, links, hosts),
        Network(nodes, links[1:], hosts),
    ):
        targets = stages.targets(Inputs(network))
        plan_rollout(targets, held, frozenset(), {})
        held = dict(targets.tables)
