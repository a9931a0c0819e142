"""docs/commands.md, made from the commands' own help. Run this file to renew it."""

import inspect
from enum import Enum
from pathlib import Path

import typer.main

from stackweave.cli import application

PAGE = Path(__file__).resolve().parent.parent / "docs" / "commands.md"
HEAD = """# Command reference

NET is a file in any [supported format](formats.md), a shipped example's name, `topohub:GROUP/NAME`, or
`mininet:TOPOLOGY`. The exit status is 0 when done, 1 for no path or a failed check, and 2 for bad input. Results go
to standard output, and progress and warnings to standard error. `stackweave --install-completion` sets up
completion for your shell.
"""


def commands():
    return dict(sorted(typer.main.get_command(application()).commands.items()))


def row(parameter):
    is_option = parameter.param_type_name == "option"
    flag = is_option and parameter.is_flag
    names = ", ".join(parameter.opts + parameter.secondary_opts) if is_option else ""
    choices = "|".join(type(parameter.default)) if isinstance(parameter.default, Enum) else ""
    value = "" if flag else parameter.metavar or choices or parameter.name.upper()
    shown = getattr(parameter, "show_default", None)
    default = shown if isinstance(shown, str) else parameter.default
    if flag:
        default = parameter.opts[0] if default else None
    said = (parameter.help or "") + ("" if default in (None, "", (), []) else f" Default: {default}.")
    return (
        "| "
        + " | ".join(cell.replace("|", r"\|") for cell in (f"`{f'{names} {value}'.strip()}`", said))
        + " |"
    )


def page():
    parts = [HEAD]
    for name, command in commands().items():
        rows = [row(parameter) for parameter in command.params if not getattr(parameter, "hidden", False)]
        table = "\n".join(["| argument | meaning |", "| --- | --- |", *rows])
        parts.append(f"## {name}\n\n{inspect.cleandoc(command.help)}\n\n{table}\n")
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page())
