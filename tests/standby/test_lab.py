import subprocess

import pytest

from testbed import STACKWEAVE


@pytest.mark.lab
@pytest.mark.etcd
def test_the_lab_shows_a_takeover():
    commands = "pingall\nsh for api in $STACKWEAVE_APIS; do curl -s $api/status; done\n"
    command = [*STACKWEAVE, "lab", "4in6", "--controllers=2"]
    done = subprocess.run(command, input=commands, capture_output=True, text=True, timeout=240)
    shown = done.stdout + done.stderr
    assert done.returncode == 0, shown
    assert "took over after" in shown and "sent 0 rules" in shown and " 0% dropped" in shown, shown
    assert shown.index('"role":"standby"') < shown.index('"role":"active"')
