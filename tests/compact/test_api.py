"""The REST API in compact modes."""

import pytest

from compact.cases import scale_free, with_hosts
from control.rig import read_only_api
from stackweave.flows.choices import Choices

NETWORK = with_hosts(scale_free(40, max_flows=130), 120)


def client_for(mode):
    return read_only_api(NETWORK, Choices(mode)).test_client()


def test_a_switchs_view_agrees_with_its_rules_and_paths():
    client = client_for("dcr")
    (table,) = client.get("/api/v1/switches/s30/compact").json["tables"]
    assert "s30" in table["ball"] and table["landmarks"] and table["managed"]
    notes = [rule["note"] for rule in client.get("/api/v1/switches/s30/flows").json["desired"]]
    assert {note for note in notes if note.startswith("manager of")} == {
        f"manager of {managed['name']}: by {managed['via']}" for managed in table["managed"]
    }
    for host in NETWORK.hosts:
        first = client.get(f"/api/v1/paths?source=s30&destination={host.name}").json["hops"][0]
        assert (first["reason"] in ("ball", "host")) == (host.at in table["ball"])


def test_auto_says_what_it_chose():
    client = client_for("auto")
    scheme = client.get("/api/v1/switches/s0/compact").json["scheme"]
    assert scheme != "shortest"
    assert client.get("/api/v1/status").json["notes"][0].startswith(f"auto chose {scheme}")
    assert max(switch["rules"] for switch in client.get("/api/v1/switches").json) <= 130


@pytest.mark.parametrize(
    ("mode", "switch", "status", "detail"),
    [("lo", "s300", 404, "unknown switch"), ("multilayer", "s3", 409, "only compact modes")],
)
def test_errors(mode, switch, status, detail):
    response = client_for(mode).get(f"/api/v1/switches/{switch}/compact")
    assert response.status_code == status and detail in response.json["detail"]
