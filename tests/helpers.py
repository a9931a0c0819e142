"""What tests of several packages share."""

import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest

from stackweave.cli import main

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("STACKWEAVE_DATA", ROOT.parent / "shared" / "data"))


def data_file(name):
    """A public data set, which is read in place and is not part of the repository."""
    if not (DATA / name).exists():
        pytest.skip(f"{name} is not in {DATA}; docs/development.md says where it comes from")
    return DATA / name


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def run_cli(capsys, *arguments):
    with pytest.raises(SystemExit) as stopped:
        main([str(argument) for argument in arguments])
    return Outcome(stopped.value.code or 0, *capsys.readouterr())
