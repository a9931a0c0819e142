"""What a lab needs of the machine, and the remedy for each thing that is missing."""

import os
import shutil
import subprocess
from importlib.util import find_spec

from stackweave.errors import StackweaveError

SWITCH_PROGRAMS = dict.fromkeys(
    ("ovsdb-tool", "ovsdb-server", "ovs-vswitchd", "ovs-vsctl", "ovs-ofctl", "ovs-appctl"),
    "openvswitch-switch",
)
LAB_PROGRAMS = SWITCH_PROGRAMS | {
    "mnexec": "mininet",
    "ifconfig": "net-tools",
    "ip": "iproute2",
    "mount": "mount",
    "ethtool": "ethtool",
    "ping": "iputils-ping",
}
"""Each program, and the Debian package that has it."""


class LabError(StackweaveError):
    pass


def require_programs(programs: dict[str, str]) -> None:
    # Ordinary users on Debian lack the sbin folders, where the daemons are.
    folders = os.environ.get("PATH", os.defpath).split(os.pathsep)
    os.environ["PATH"] = os.pathsep.join(dict.fromkeys([*folders, "/usr/local/sbin", "/usr/sbin", "/sbin"]))
    if missing := [program for program in programs if not shutil.which(program)]:
        packages = " ".join(dict.fromkeys(programs[program] for program in missing))
        raise LabError(
            f"cannot find {', '.join(missing)}; on Debian or Ubuntu: sudo apt-get install {packages}"
        )


def require_lab() -> None:
    if os.geteuid() != 0:
        raise LabError("the lab needs root to create network namespaces; run it with sudo")
    require_programs(LAB_PROGRAMS)
    if not find_spec("mininet"):
        raise LabError("the lab needs Mininet's Python package: pip install mininet==2.3.0.dev6")
    if not os.access("/dev/net/tun", os.R_OK | os.W_OK):
        raise LabError("the lab needs /dev/net/tun; run `modprobe tun`, or pass the device to the container")


def call(*command: str, env: dict[str, str] | None = None, stdin: str = "") -> str:
    """Run a program, without a shell, and give its output."""
    done = subprocess.run(command, input=stdin, capture_output=True, text=True, env=env, check=False)
    if done.returncode:
        raise LabError(f"{' '.join(command)[:200]} failed: {done.stderr.strip()}")
    return done.stdout
