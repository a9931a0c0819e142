"""Cheapest feasible paths in multilayer networks, and the OpenFlow rules that carry them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stackweave.errors import InputError as InputError
    from stackweave.errors import StackweaveError as StackweaveError
    from stackweave.network.formats import load as load
    from stackweave.network.formats.export import save as save
    from stackweave.network.functions import Function as Function
    from stackweave.network.model import Host as Host
    from stackweave.network.model import Link as Link
    from stackweave.network.model import Network as Network
    from stackweave.network.model import Node as Node
    from stackweave.paths.finder import find_path as find_path
    from stackweave.paths.path import Path as Path
    from stackweave.paths.queries.explanation import explain as explain
    from stackweave.paths.queries.query import Answer as Answer
    from stackweave.paths.queries.query import Answers as Answers
    from stackweave.paths.queries.query import Constraints as Constraints
    from stackweave.paths.queries.query import Query as Query
    from stackweave.paths.routes import Routes as Routes
    from stackweave.paths.several import find_disjoint as find_disjoint
    from stackweave.paths.several import find_paths as find_paths
    from stackweave.paths.solver import solve as solve

__version__ = "0.1.0"

# Imported on first use, so that `stackweave --help` does not wait for Numba.
_HOMES = {
    "Answer": "paths.queries.query",
    "Answers": "paths.queries.query",
    "Constraints": "paths.queries.query",
    "Function": "network.functions",
    "Host": "network.model",
    "InputError": "errors",
    "Link": "network.model",
    "Network": "network.model",
    "Node": "network.model",
    "Path": "paths.path",
    "Query": "paths.queries.query",
    "Routes": "paths.routes",
    "StackweaveError": "errors",
    "explain": "paths.queries.explanation",
    "find_disjoint": "paths.several",
    "find_path": "paths.finder",
    "find_paths": "paths.several",
    "load": "network.formats",
    "save": "network.formats.export",
    "solve": "paths.solver",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'stackweave' has no attribute {name!r}")
    return getattr(import_module(f"stackweave.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
