"""Node SIDs, drains and a policy's backup, under a real controller and with packets through Open vSwitch."""

import signal

import pytest

from control.rig import RING, arrives, no_loss, route, takes, write
from stackweave.flows.packet import decode
from testbed import controlled

NET = RING | {"srgb": [16000, 23999], "nodes": {name: {"sid": sid} for sid, name in enumerate("abcde", 1)}}
POLICY = {"name": "dns", "source": "h1", "destination": "h2", "protocol": "udp", "port": 53}


def labels(dummy, port):
    """By the switch that sends them, outermost last."""
    dummy.captured()
    assert arrives(dummy, b"labels", port)
    frames = [(plug, frame) for plug, frame in dummy.captured() if frame.endswith(b"labels")]
    return {plug.switch: [shim.label for shim in decode(frame)[0].labels] for plug, frame in frames}


@pytest.mark.ovs
def test_node_sids_drains_and_a_policys_backup(tmp_path):
    with controlled(write(tmp_path, NET)) as (dummy, controller):
        assert labels(dummy, 9) == {"a": [16003], "b": [16003], "c": []}
        for place in ("switches/b", "links/b,c"):
            for method, switches in (("PUT", "acde"), ("DELETE", "abc")):
                with no_loss(dummy):
                    controller.send(method, f"{place}/drain")
                    controller.wait_until_converged(30)
                takes(dummy, switches)

        policy = controller.send("POST", "policies", POLICY | {"segment_list": ["d"]})
        controller.wait_until_converged(30)
        assert (policy["segments"], policy["protected"]) == (["d", "c"], True)
        assert labels(dummy, 53) == {"a": [16003, 16004], "e": [16003], "d": [16003], "c": []}
        assert [hop["labels"] for hop in policy["path"]["hops"]] == [[], [16003, 16004], [16003], [16003], []]
        assert [each["policies"] for each in controller.get("labels", switch="e", label=16004)] == [["dns"]]

        controller.process.send_signal(signal.SIGSTOP)
        try:
            dummy.set_link(3, up=False)
            takes(dummy, "aabccde", port=53)
            assert route(dummy) == "abc"
        finally:
            controller.process.send_signal(signal.SIGCONT)
