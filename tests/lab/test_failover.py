"""Fast reroute between real hosts. benchmarks/failover.py measures the loss."""

import pytest

from control.rig import RING, write
from testbed import in_lab


@pytest.mark.lab
def test_a_cut_link_is_bypassed_while_the_controller_is_stopped(tmp_path):
    script = """
        # The lab has a process namespace of its own, in which this finds only its controller.
        controller=$(grep -l -- '--rewir[e]' /proc/[0-9]*/cmdline | cut -d/ -f3)
        kill -STOP $controller
        ip link set b-eth2 down
        ip netns exec h1 ping -c1 -w10 -i0.1 10.0.2.2
        kill -CONT $controller
    """
    assert "bytes from 10.0.2.2" in in_lab(write(tmp_path, RING), script, f"--state={tmp_path / 'state'}")
    assert (tmp_path / "state" / "stackweave.db").exists()
