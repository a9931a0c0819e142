"""The options of every command that computes rules, declared once."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stackweave.cli._compact_options import Colouring, Colours, LandmarkChoice, Landmarks, Mode, Seed
from stackweave.cli._options import Algorithm, MaxStack, open_network, parse_height
from stackweave.cli._output import warn
from stackweave.errors import InputError
from stackweave.flows.choices import Choices
from stackweave.flows.wires import WIRES

if TYPE_CHECKING:
    from stackweave.flows.program import Program

Wire = Annotated[
    str,
    typer.Option(
        metavar="|".join(WIRES),
        help="How packets are encoded on the links. "
        + " ".join(f"{name}: {wire.summary}." for name, wire in WIRES.items()),
    ),
]

_OPTIONS = {
    "mode": Mode,
    "wire": Wire,
    "algorithm": Algorithm,
    "max_stack": MaxStack,
    "max_labels": Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="Allow at most N labels, even on switches whose max_labels is higher."
        ),
    ],
    "protect": Annotated[bool, typer.Option(help="Install backup paths as fast-failover groups.")],
    "ecmp": Annotated[bool, typer.Option("--ecmp", help="Spread flows over the paths of equal cost.")],
    "check_sources": Annotated[
        bool, typer.Option("--check-sources", help="Drop packets with a spoofed source address.")
    ],
    "colours": Colours,
    "landmarks": Landmarks,
    "seed": Seed,
    "colouring": Colouring,
    "landmark_choice": LandmarkChoice,
}


def with_choices(command: Callable[..., None]) -> Callable[..., None]:
    """Show a command's keyword parameter `choices` as one option for each field."""

    @wraps(command)
    def expanded(**arguments: Any) -> None:
        chosen = {name: arguments.pop(name) for name in _OPTIONS}
        chosen["max_stack"] = parse_height(chosen["max_stack"])
        warn_of_unused(choices := Choices(**chosen))
        command(**arguments, choices=choices)

    parameters = [each for each in inspect.signature(command).parameters.values() if each.name != "choices"]
    parameters += [
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=getattr(Choices, name), annotation=kind
        )
        for name, kind in _OPTIONS.items()
    ]
    expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    expanded.__annotations__ = {each.name: each.annotation for each in parameters}
    return expanded


def warn_of_unused(choices: Choices) -> None:
    if choices.mode != Choices.mode:
        if choices.ecmp:
            warn("--ecmp has no effect in a compact --mode")
        return
    for name in ("colours", "landmarks", "colouring", "landmark_choice"):
        if getattr(choices, name) != getattr(Choices, name):
            warn(f"--{name.replace('_', '-')} has no effect without a compact --mode, such as dcr")


def open_program(net: str, choices: Choices) -> "Program":
    network = open_network(net)

    from stackweave.flows.modes import compile_network

    try:
        program = compile_network(network, choices)
    except InputError as error:
        error.source = error.source or (net if error.location else None)
        raise
    for note in program.notes:
        warn(note)
    return program
