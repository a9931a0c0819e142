"""`stackweave lab`, with real hosts."""

import json
import os
import pty
import select
import signal
import subprocess
import sys
import uuid
from pathlib import Path

import pytest

from control.rig import identity
from stackweave.lab.controller import ANY_PORT, fetch
from stackweave.lab.processes import wait_for
from testbed import FRAMEWORKS, STACKWEAVE, in_lab

pytestmark = pytest.mark.lab


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_ipv4_and_ipv6_cross_nested_tunnels(framework):
    fetching = "import sys, urllib.request as u; print(u.urlopen(sys.argv[1]).read().decode())"
    script = f"""
        # With no fixed neighbours, the controller must answer ARP and neighbour discovery.
        for host in h1 h2 h3 h4; do ip -n $host neighbour flush nud permanent; done
        ip netns exec h1 ping -c1 -W5 -s 1472 -M do 10.0.2.2 >&2
        ip netns exec h3 ping -c1 -W5 -s 1452 -M do fd00:0:0:4::2 >&2
        ovs-vsctl br-exists core
        ovs-ofctl -O OpenFlow13 dump-flows core | grep -q mpls_label
        ip link show core-eth1 >&2
        {sys.executable} -c "{fetching}" $STACKWEAVE_API/status
    """
    status = json.loads(in_lab("nested", script, "--framework", framework))
    assert (status["converged"], status["framework"]) == (True, framework)


def test_awkward_names_and_hosts_of_one_subnet(tmp_path):
    (tmp_path / "net.yaml").write_text("""
        nodes: {"New York; reboot": {max_labels: 9}, lo: {}, fifteen-letters: {}}
        links: [["New York; reboot", lo], [lo, fifteen-letters]]
        hosts:
          "a very long host name": {at: "New York; reboot", address: 192.0.2.1/24}
          s1: {at: fifteen-letters, address: 192.0.2.2/24, port: 4000}
    """)
    script = """
        ip -n s1 link set s1-eth0 address 52:54:00:aa:bb:cc
        ip netns exec s1 ping -c1 -W5 192.0.2.1
        ip netns exec "a very long host name" ping -c1 -W5 192.0.2.2
    """
    assert in_lab(str(tmp_path / "net.yaml"), script).count("1 received") == 2


def marked_processes(mark):
    def has_mark(process):
        try:
            return mark.encode() in (process / "environ").read_bytes()
        except OSError:
            return False

    return [process.name for process in Path("/proc").glob("[0-9]*") if has_mark(process)]


def machine_state():
    return [
        subprocess.check_output(command) for command in (["ip", "-o", "link"], ["ip", "netns"], ["mount"])
    ]


def test_labs_run_side_by_side_and_leave_nothing_however_they_end():
    before, mark, api = machine_state(), uuid.uuid4().hex, ANY_PORT.claim()
    script = "setsid sleep 500 & ip netns exec h1 ping -c1 -W5 10.0.2.2 >&2 && echo ready; read word; exit 7"
    labs = [
        subprocess.Popen(
            [*STACKWEAVE, "lab", "4in6", *options, "--", "sh", "-c", script],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"MARK": mark},
        )
        for options in ([f"--api={api}"], [], [])
    ]
    try:
        assert [lab.stdout.readline() for lab in labs] == [b"ready\n"] * 3
        assert len(marked_processes(mark)) > 30
        assert fetch(f"http://{api}/api/v1/status")["converged"]
        labs[0].stdin.close()
        labs[1].send_signal(signal.SIGINT)
        labs[2].kill()
        assert [lab.wait(30) for lab in labs] == [7, 130, -9]
    finally:
        for lab in labs:
            lab.kill()
    wait_for(lambda: not marked_processes(mark), "the labs' processes to end", 10)
    assert machine_state() == before


def test_the_prompt_survives_ctrl_c():
    ours, theirs = pty.openpty()
    in_the_background = ["sh", "-c", 'trap "" INT; exec "$@"', "sh"]
    lab = subprocess.Popen(
        [*in_the_background, "setsid", "--ctty", *STACKWEAVE, "lab", "4in6"],
        stdin=theirs,
        stdout=theirs,
        stderr=theirs,
    )

    def expect(text, after=b""):
        os.write(ours, after)
        seen = b""
        while text not in seen:
            assert select.select([ours], [], [], 90)[0], seen
            seen += os.read(ours, 4096)
        return seen

    try:
        expect(b"mininet> ")
        assert b"bytes from 10.0.2.2" in expect(b"icmp_seq=1", after=b"h1 ping h2\n")
        expect(b"mininet> ", after=b"\x03")
        assert b" 0% dropped" in expect(b"mininet> ", after=b"pingall\n")
        os.write(ours, b"exit\n")
        assert lab.wait(30) == 0
    finally:
        lab.kill()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--", "no-such-program"], "cannot run 'no-such-program'"),
        (["--mode", "multilayr"], "did you mean 'multilayer'?"),
    ],
)
def test_bad_arguments(arguments, message):
    done = subprocess.run(
        [*STACKWEAVE, "lab", "4in6", *arguments], capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 2
    assert message in done.stderr
    assert "Traceback" not in done.stderr


def test_the_prompt_takes_ipv6_names_and_a_restarted_switch_with_tls_and_real_headers(tmp_path):
    certificate, key = identity(tmp_path, "lab")
    options = [
        f"--{side}-{part}" for side in ("tls", "api") for part in (f"cert={certificate}", f"key={key}")
    ]
    typed = "switch rim1 stop\nswitch rim1 start\n"
    typed += "h1 ping -c1 -w60 h2\nh3 ping -c1 -w60 h4\nsh echo $STACKWEAVE_API\n"
    command = [*STACKWEAVE, "lab", "nested", "--wire=native", "--learn", f"--tls-ca={certificate}", *options]
    done = subprocess.run(command, input=typed, capture_output=True, text=True, timeout=240)
    said = done.stdout + done.stderr
    assert all(text in said for text in ("bytes from 10.0.2.2", "bytes from fd00:0:0:4::2", "https://")), said
