"""What `--help` shows."""

import pytest
from typer.testing import CliRunner

import reference
from stackweave.cli import application
from stackweave.flows.modes import MODES
from stackweave.paths.solver import ENGINES


def test_no_flag_shows_a_type():
    app = application()
    for command in [[], *([name] for name in reference.commands())]:
        shown = CliRunner().invoke(app, [*command, "--help"], env={"COLUMNS": "200"}).output
        assert "Show this message" in shown
        assert "<bool" not in shown, command


@pytest.mark.parametrize(("flag", "values"), [("--mode", MODES), ("--algorithm", ENGINES)])
def test_each_value_is_explained(flag, values):
    options = [
        each for command in reference.commands().values() for each in command.params if flag in each.opts
    ]
    assert len(options) >= 4
    for option in options:
        assert [value for value in values if f" {value}: " not in option.help] == []
