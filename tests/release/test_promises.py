"""What a release offered and stored keeps working. The files beside this one were written by release 0.1.0."""

import json
import shutil
from pathlib import Path

from release.surface import fetch, running, surface

HERE = Path(__file__).parent


def test_every_released_name_flag_route_field_and_metric_is_still_there():
    released = set((HERE / "0.1.0.txt").read_text().splitlines())
    assert sorted(released - surface()) == []


def test_a_version_1_state_opens_whole(tmp_path):
    """It holds two policies and a network from REST, whose numbers differ from those that a new start assigns."""
    shutil.copy(HERE / "state-1.db", tmp_path / "stackweave.db")
    expected = json.loads((HERE / "state-1.json").read_text("utf-8"))
    for _ in range(2):  # The second start opens whatever the first has migrated.
        with running(HERE / "ring.yaml", "--state", tmp_path) as address:
            found = {name: json.loads(fetch(f"{address}/api/v1/{name}")) for name in expected}
        assert found.pop("network") == expected["network"]
        for name, rows in found.items():
            assert [{key: row[key] for key in expected[name][0]} for row in rows] == expected[name]
