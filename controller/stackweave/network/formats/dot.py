"""Graphviz's DOT, written for drawing. `labs.graphviz` reads it."""

from collections.abc import Iterator

from stackweave.network.functions import Function
from stackweave.network.model import Network


def write(network: Network, notes: list[str]) -> Iterator[str]:
    """Nodes are boxes that list their functions, and hosts are ellipses. A link shows a cost other than 1."""
    yield "graph network {\n  node [shape=box];\n"
    for node in network.nodes:
        position = "" if node.position is None else ', pos="{},{}"'.format(*node.position)
        yield f"  {_quoted(node.name)} [label={_label(node.name, *map(_spelt, node.functions))}{position}];\n"
    for host in network.hosts:
        yield f"  {_quoted(host.name)} [label={_label(host.name, host.protocol)}, shape=ellipse];\n"
    for link in network.links:
        lines = [*([str(link.cost)] if link.cost != 1 else []), *map(_spelt, link.functions or ())]
        attributes = [f"label={_label(*lines)}"] * bool(lines) + ["dir=forward"] * link.directed
        listed = f" [{', '.join(attributes)}]" if attributes else ""
        yield f"  {_quoted(link.source)} -- {_quoted(link.target)}{listed};\n"
    for host in network.hosts:
        yield f"  {_quoted(host.name)} -- {_quoted(host.at)} [style=dashed];\n"
    yield "}\n"


def _spelt(function: Function) -> str:
    return f"{function} ({function.cost})" if function.cost else str(function)


def _escaped(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"')


def _quoted(name: str) -> str:
    return f'"{_escaped(name)}"'


def _label(*lines: str) -> str:
    # Graphviz reads HTML entities in labels, so escape each ampersand.
    return '"' + "\\n".join(_escaped(line).replace("&", "&amp;") for line in lines) + '"'
