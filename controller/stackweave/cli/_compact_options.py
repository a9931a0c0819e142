"""The parameters of a compact scheme, for every command that takes one."""

from typing import Annotated

import typer

_PANEL = "Compact routing"

Colours = Annotated[
    int | None,
    typer.Option(
        "--colours",
        "--colors",
        "-k",
        metavar="K",
        min=1,
        help="More colours give larger balls and smaller directories.",
        show_default="about sqrt(n)/2",
        rich_help_panel=_PANEL,
    ),
]
Landmarks = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        min=1,
        help="Landmarks in each component.",
        show_default="about sqrt(n)",
        rich_help_panel=_PANEL,
    ),
]
Seed = Annotated[
    int,
    typer.Option(metavar="N", min=0, help="Seeds ties, random choices and samples.", rich_help_panel=_PANEL),
]
Colouring = Annotated[
    str,
    typer.Option(
        metavar="degree|random", help="The order in which colours are dealt.", rich_help_panel=_PANEL
    ),
]
LandmarkChoice = Annotated[
    str,
    typer.Option(
        metavar="ORDER",
        help="Which nodes become landmarks: degree, random, capacity (the largest max_flows) or name.",
        rich_help_panel=_PANEL,
    ),
]
