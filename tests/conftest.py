from functools import partial

import pytest
from hypothesis import settings

from helpers import run_cli

settings.register_profile("repeatable", deadline=None, derandomize=True, database=None)
settings.load_profile("repeatable")


@pytest.fixture
def cli(capsys):
    """Run `stackweave ARGUMENTS...` in this process."""
    return partial(run_cli, capsys)
