"""An installed copy works away from the checkout."""

import json
import shutil
import subprocess
import sys

import pytest

from helpers import ROOT


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a git checkout")
def test_a_wheel_built_from_git_has_everything(tmp_path):
    site = tmp_path / "site"
    # The dependencies are this environment's, so nothing is downloaded.
    install = [
        "install",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--target",
        site,
        f"git+file://{ROOT}",
    ]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)
    program = f"""
import json, sys
sys.path.insert(0, {str(site)!r})
import stackweave, stackweave.topologies as examples
print(json.dumps([stackweave.__file__, examples.__file__, len(stackweave.load("nested").hosts)]))
"""
    package, examples, hosts = json.loads(
        subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path)
    )
    assert (package.startswith(str(site)), examples.startswith(str(site)), hosts) == (True, True, 4)
    assert shutil.which("stackweave", path=site / "bin")
    tracked = subprocess.check_output(
        ["git", "ls-tree", "-r", "--name-only", "HEAD"], cwd=ROOT / "controller", text=True
    )
    assert [name for name in tracked.splitlines() if not (site / name).exists()] == []
