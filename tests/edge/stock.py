"""`python stock.py 'CONTROLLER COMMAND' TOPOLOGY...` runs `mn` on each topology, against one controller."""

import shlex
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from stackweave.daemon.listeners import DEFAULT_API
from stackweave.lab import ovs, processes
from stackweave.lab.controller import fetch
from stackweave.lab.isolation import isolated

SERVE = "import socket; print('got', len(socket.create_server(('', 5001)).accept()[0].makefile('rb').read()))"
SEND = "import socket; socket.create_connection(('%s', 5001), 9).sendall(bytes(500000))"
PYTHON = [sys.executable, "-S", "-c"]
TYPED = f"""\
pingall
py [host.cmd('ethtool -K', host.intf(), 'tx off') for host in net.hosts] and None
px server = net.hosts[-1].popen({["timeout", "40", *PYTHON, SERVE]!r})
py net.hosts[-1].cmd('timeout 20 sh -c "until ss -ltn | grep -q :5001; do sleep .1; done"')
py net.hosts[0].pexec({PYTHON!r} + [{SEND!r} % net.hosts[-1].IP()])[1] + server.communicate()[0].decode()
sh curl -s 'http://{DEFAULT_API}/api/v1/network?format=yaml'
"""


def answers():
    with suppress(OSError):
        return fetch(f"http://{DEFAULT_API}/api/v1/status")


def work():
    # `mn` would raise these limits for the whole machine.
    for place in ("kernel", "fs", "net/core"):
        subprocess.run(["mount", "--bind", "-o", "ro", *[f"/proc/sys/{place}"] * 2], check=True)
    with ovs.running(Path("/run/openvswitch")):
        controller = processes.start(shlex.split(sys.argv[1]))
        processes.wait_for(lambda: controller.poll() is not None or answers(), "the controller", 200)
        assert controller.poll() is None, "the controller has stopped"
        for topology in sys.argv[2:]:
            mn = [Path(sys.executable).with_name("mn"), "--topo", topology, "--controller", "remote"]
            mn += ["--switch", "ovs,datapath=user", "--verbosity", "output"]
            subprocess.run(mn, input=TYPED.encode(), stderr=subprocess.STDOUT, check=True)
    return 0


if __name__ == "__main__":
    sys.exit(isolated(work))
