import gc
import os
from functools import partial
from importlib.util import find_spec
from shutil import which

import pytest
from hypothesis import settings

from helpers import run_cli
from stackweave.lab.etcd import ETCD_PROGRAMS
from stackweave.lab.requirements import SWITCH_PROGRAMS, LabError, require_lab, require_programs

# Compiling kernels and rules makes many objects and few cycles, and the default has the collector walk them often.
gc.set_threshold(50_000, 20, 20)

settings.register_profile("repeatable", deadline=None, derandomize=True, database=None)
settings.load_profile("repeatable")


def _require_ryu():
    if not find_spec("ryu"):
        raise LabError("Ryu is not installed; run `make ryu`")


def _chromium():
    if not (found := which("chromium") or which("chromium-browser")):
        raise LabError("Chromium is not installed; run `scripts/install-packages --tests`")
    return found


_NEEDS = {
    "browser": _chromium,
    "ovs": partial(require_programs, SWITCH_PROGRAMS),
    "etcd": partial(require_programs, ETCD_PROGRAMS),
    "lab": require_lab,
    "ryu": _require_ryu,
}


def pytest_collection_finish():
    gc.freeze()


def pytest_runtest_setup(item):
    """A test that cannot run here is skipped, except in CI, where that would hide it."""
    for marker in item.iter_markers():
        try:
            _NEEDS.get(marker.name, lambda: None)()
        except LabError as error:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))


@pytest.fixture(scope="session")
def chromium():
    return _chromium()


@pytest.fixture
def cli(capsys):
    """Run `stackweave ARGUMENTS...` in this process."""
    return partial(run_cli, capsys)
