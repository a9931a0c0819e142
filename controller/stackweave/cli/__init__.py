"""The command line. Each public module here is one command: a function `command` and its help `PANEL`.

Each command imports heavy libraries inside its function, so that `--help` and `check` never load Numba.
"""

import atexit
import gc
import logging
import os
import pkgutil
import sys
from importlib import import_module
from typing import Annotated

import typer

import stackweave
from stackweave.cli._help import Command, Group
from stackweave.cli._output import complain
from stackweave.errors import InputError, StackweaveError
from stackweave.network.bulk import collect_rarely


def _version(wanted: bool) -> None:
    if wanted:
        print(f"stackweave {stackweave.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    """Find the cheapest paths across switches that speak different protocols, and install them over OpenFlow.

    Exit status: 0 done, 1 no path or a failed check, 2 bad input.
    """


def application() -> typer.Typer:
    app = typer.Typer(
        cls=Group,
        callback=_root,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for found in pkgutil.iter_modules(__path__):
        if not found.name.startswith("_"):
            module = import_module(f"{__name__}.{found.name}")
            app.command(found.name.rstrip("_"), cls=Command, rich_help_panel=module.PANEL)(module.command)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run one command, and exit with its status."""
    logging.basicConfig(format="stackweave: %(message)s")
    if arguments is None:
        _shorten_start_and_exit()
    try:
        try:
            application()(arguments, prog_name="stackweave")
        finally:
            _flush()
    except StackweaveError as error:
        complain(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        complain("error: the machine ran out of memory")
        sys.exit(1)
    except UnicodeEncodeError as error:
        text = ascii(error.object[error.start : error.end])
        complain(f"error: {text} cannot be written in {error.encoding}; set PYTHONIOENCODING=utf-8")
        sys.exit(2)
    except OSError as error:
        complain(f"error: {f'{error.filename}: ' if error.filename else ''}{error.strerror or error}")
        sys.exit(2)


def _shorten_start_and_exit() -> None:
    """For a process that runs nothing but one command. Together these save a third of a small command's time."""
    collect_rarely()
    atexit.register(gc.freeze)  # Or the collector would walk every object again at exit.
    # Where SciPy is installed, Numba loads its linear algebra, which no kernel uses.
    sys.modules.setdefault("scipy.linalg", None)  # type: ignore[arg-type]


def _flush() -> None:
    try:
        sys.stdout.flush()
    except OSError as error:
        # Discard the unwritten output. Otherwise Python would try to flush it again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        # A broken pipe only means that the reader, such as `head`, has stopped reading.
        if not isinstance(error, BrokenPipeError):
            raise OSError(error.errno, error.strerror, "standard output") from None
