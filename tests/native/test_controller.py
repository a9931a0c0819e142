"""The native wire under the controller, on the dummy datapath."""

from dataclasses import replace

import pytest

from control.rig import no_loss, reconnect, sent, takes
from native.cases import compiled, node, one_way, side_by_side
from stackweave import Host, Link, Network, load
from stackweave.flows.rules import Action, CheckLength, Foreign, Meter
from stackweave.lab.controller import controlling
from stackweave.lab.dummy import dummy_network
from stackweave.network.document import to_document
from testbed import FRAMEWORKS, save

pytestmark = pytest.mark.ovs


def two_ways(upper=1, lower=2):
    """From a to z in IPv6 by b, or in a VLAN that becomes Ethernet and MPLS by c and d."""
    ends = "tunnel ipv4 in ipv6", "tunnel ipv4 in vlan", "tunnel ipv4 in mpls"
    return Network(
        [
            node("a", *ends),
            node("b", "forward ipv6"),
            node("c", "convert vlan to ethernet", "convert ethernet to vlan"),
            node("d", "convert ethernet to mpls", "convert mpls to ethernet"),
            node("z", *ends),
        ],
        [Link("a", "b", upper), Link("b", "z"), Link("a", "c", lower), Link("c", "d"), Link("d", "z")],
        [Host("h1", "a"), Host("h2", "z")],
    )


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_every_kind_of_rule_reads_back_as_it_was_written(framework, tmp_path):
    network = side_by_side([two_ways(), load("translate"), one_way(("ipv6", "ipv4", "mpls"))])
    program = compiled(network)
    actions = {type(action) for rules in program.rules.values() for rule in rules for action in rule.actions}
    # A running controller adds the last two, for the switches that have them.
    assert actions == set(Action.__args__) - {Foreign, Meter, CheckLength}
    net, options = save(network, tmp_path), ["--wire=native", f"--framework={framework}"]
    with dummy_network(network) as dummy:
        with controlling(net, options) as first:
            reconnect(dummy, first)
            assert len(sent(first)) == len(network.nodes)
        with controlling(net, options) as second:
            reconnect(dummy, second)
            assert sent(second) == {}
            path = second.get("paths", source="p1h4", destination="p1h6")
            assert path == path | program.router.answer("p1h4", "p1h6")
            assert second.get("paths", source="p1h4", destination="p1h6", metric="hops")["mtu"] == 1480


def test_reloads_policies_and_failures_move_traffic_between_kinds_of_tunnel(tmp_path):
    network = two_ways()
    with (
        controlling(save(network, tmp_path), ["--wire=native"]) as controller,
        dummy_network(network) as dummy,
    ):
        dummy.add_tunnels()
        reconnect(dummy, controller)
        takes(dummy, "abz")
        for document, way in ((two_ways(upper=9), "acdz"), (network, "abz")):
            with no_loss(dummy):
                controller.send("PUT", "network", to_document(document))
                controller.wait_until_converged(60)
            takes(dummy, way)

        policy = {"source": "h1", "destination": "h2", "protocol": "udp", "port": 9, "via": ["d"]}
        with no_loss(dummy):
            controller.send("PUT", "policies/low", policy)
            controller.wait_until_converged(60)
        takes(dummy, "acdz")
        takes(dummy, "abz", port=10)
        controller.send("DELETE", "policies/low")

        dummy.set_link(
            1, up=False
        )  # The backup at b turns back to a, and the controller then cuts that short.
        takes(dummy, "acdz")
        unreal = replace(network, nodes=(*network.nodes, node("o", "forward otn")), protocols=())
        with pytest.raises(OSError, match="400"):
            controller.send("PUT", "network", to_document(unreal))
        takes(dummy, "acdz")
