"""The package's modules import one another without a cycle."""

import ast

import grimp
import networkx as nx

from helpers import ROOT


def top_level_lines(module):
    """The first line of each statement that is in no function and no `if TYPE_CHECKING`."""
    path = ROOT.joinpath("controller", *module.split("."))
    file = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
    return {statement.lineno for statement in ast.parse(file.read_text()).body}


def test_no_module_level_import_cycle():
    imports, graph = grimp.build_graph("stackweave", cache_dir=None), nx.DiGraph()
    for module in imports.modules:
        lines = top_level_lines(module)
        for imported in imports.find_modules_directly_imported_by(module):
            details = imports.get_import_details(importer=module, imported=imported)
            if any(each["line_number"] in lines for each in details):
                graph.add_edge(module, imported)
    assert graph.has_edge("stackweave.paths.solver", "stackweave.paths.graph")
    assert [sorted(part) for part in nx.strongly_connected_components(graph) if len(part) > 1] == []
