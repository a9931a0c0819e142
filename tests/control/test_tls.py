"""TLS on both listeners, a token, and the event stream through a real server."""

import json
import ssl
from contextlib import closing
from http.client import HTTPSConnection

import pytest

from control.rig import RING, identity, network, point, set_port, takes, write
from stackweave.lab.controller import controlling
from stackweave.lab.dummy import dummy_network
from stackweave.lab.processes import wait_for
from testbed import FRAMEWORKS


@pytest.mark.ovs
@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_switches_and_clients_connect_over_tls(tmp_path, framework):
    (certificate, key), switch, intruder = (
        identity(tmp_path, name) for name in ("ours", "switch", "intruder")
    )
    (tmp_path / "token").write_text("sesame\n")
    options = [f"--framework={framework}", f"--token-file={tmp_path / 'token'}", f"--tls-ca={switch[0]}"]
    options += [
        f"--{side}-{part}" for side in ("tls", "api") for part in (f"cert={certificate}", f"key={key}")
    ]
    with dummy_network(network()) as dummy, controlling(write(tmp_path, RING), options) as controller:

        def ask(route, token="sesame"):
            trust = ssl.create_default_context(cafile=certificate)
            connection = HTTPSConnection(*controller.api[:2], context=trust, timeout=30)
            connection.request("GET", f"/api/v1/{route}", headers={"Authorization": f"Bearer {token}"})
            return connection.getresponse()

        controller.wait_until_listening()
        assert ask("status", "guess").status == 401
        dummy.ovs.vsctl(["set-ssl", intruder[1], intruder[0], certificate])
        point(dummy, "a", f"ssl:{controller.listen}")
        wait_for(
            lambda: "CERTIFICATE_VERIFY_FAILED" in ask("events?follow=false").read().decode(), "a refusal"
        )
        assert json.load(ask("status"))["connected"] == 0
        dummy.ovs.vsctl(["set-ssl", switch[1], switch[0], certificate])
        for bridge in "abcde":
            point(dummy, bridge, f"ssl:{controller.listen}")
        wait_for(lambda: json.load(ask("status"))["converged"], "the switches")
        takes(dummy, "abc")
        with closing(ask("events")) as stream:
            set_port(dummy, "a-eth2", "down")
            events = (json.loads(line[5:]) for line in stream if line.startswith(b"data:"))
            assert next(event for event in events if event["kind"] == "link")["state"] == "down"
