"""The parameters of a compact scheme, for every command that takes one."""

from typing import Annotated

import typer

from stackweave.compact.options import AUTO, CATALOGUE, GUARANTEES

_PANEL = "Compact routing"

SCHEMES_HELP = (
    "".join(f"{name}: {CATALOGUE[name].summary} ({bound}). " for name, bound in GUARANTEES.items())
    + f"{AUTO}: the scheme with the shortest paths whose rules fit every switch. "
    "In brackets is a path's highest cost, where d is the cheapest path's cost and D the largest distance "
    "between two landmarks."
)

Mode = Annotated[
    str,
    typer.Option(
        metavar="NAME",
        help="How packets are routed. multilayer: on the cheapest feasible paths. "
        f"The other modes are compact routing schemes, which trade longer paths for fewer rules. {SCHEMES_HELP}",
    ),
]

Colours = Annotated[
    int | None,
    typer.Option(
        "--colours",
        "--colors",
        "-k",
        metavar="K",
        min=1,
        help="How many groups the destinations are split into. With more colours, each switch needs rules"
        " for more nearby switches but for fewer remote destinations.",
        show_default="about sqrt(n)/2",
        rich_help_panel=_PANEL,
    ),
]
Landmarks = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        min=1,
        help="How many switches in each connected part are landmarks, which relay remote traffic.",
        show_default="about sqrt(n)",
        rich_help_panel=_PANEL,
    ),
]
Seed = Annotated[
    int,
    typer.Option(
        metavar="N",
        min=0,
        help="The random seed for tie-breaks, choices and samples.",
        rich_help_panel=_PANEL,
    ),
]
Colouring = Annotated[
    str,
    typer.Option(
        metavar="degree|random",
        help="The order in which switches are assigned their colours.",
        rich_help_panel=_PANEL,
    ),
]
LandmarkChoice = Annotated[
    str,
    typer.Option(
        metavar="ORDER",
        help="How landmarks are chosen: by degree, random, capacity (the largest max_flows) or name.",
        rich_help_panel=_PANEL,
    ),
]
