"""A program that builds one Mininet topology and prints its switches, hosts and links as JSON.

Its arguments are the custom script (or nothing), the topology as for `mn --topo`, and the most nodes and links
to allow. It starts no network, and needs no root.
"""

import json
import os
import runpy
import sys
import traceback
from collections.abc import Callable
from typing import Any, NoReturn


class Refusal(BaseException):
    """Does not derive from Exception, so that the script's own `except Exception` cannot catch it."""


def describe(script: str, spelling: str, most: int) -> dict[str, Any]:
    try:
        from mininet import clean, net, topo, topolib, util
    except ImportError:
        raise Refusal("this needs Mininet's Python package: pip install 'stackweave[lab]'") from None

    net.Mininet.__init__ = clean.cleanup = clean.Cleanup.cleanup = _refuse_to_start
    links = _watch(topo.Topo, most)
    name, arguments, keywords = util.splitArgs(spelling)
    if script:
        known = _custom(script, topo.Topo)
        if "=" in name or not name:  # The only topology of a script needs no name.
            name, arguments, keywords = util.splitArgs(f"{_only(known)},{spelling}".rstrip(","))
    else:
        known = {"minimal": topo.MinimalTopo, "linear": topo.LinearTopo, "single": topo.SingleSwitchTopo}
        known |= {
            "reversed": topo.SingleSwitchReversedTopo,
            "tree": topolib.TreeTopo,
            "torus": topolib.TorusTopo,
        }
    if name not in known:
        return {"known": list(known)}
    built = known[name](*arguments, **keywords)
    if not isinstance(built, topo.Topo):
        raise Refusal(f"{name} gives {type(built).__name__}, not a Topo")
    order = {ends: index for index, ends in enumerate(links)}
    found = built.links(withKeys=True, withInfo=True)
    return {
        "switches": {str(switch): built.nodeInfo(switch) for switch in built.switches()},
        "hosts": {str(host): built.nodeInfo(host) for host in built.hosts()},
        "links": [
            info | {"node1": str(info["node1"]), "node2": str(info["node2"])}
            for *_, info in sorted(found, key=lambda k: order.get((k[3]["node1"], k[3]["node2"], k[2]), 0))
        ],
    }


def _refuse_to_start(*_: object, **__: object) -> NoReturn:
    raise Refusal(
        "the script starts or cleans up a network as it is read; describe the network in a Topo class, "
        'and put the rest under `if __name__ == "__main__":`'
    )


def _watch(topo: Any, most: int) -> list[tuple[str, str, Any]]:
    """Patch Topo to stop at the size limit. The returned list collects each link's ends and key as it is added."""
    links: list[tuple[str, str, Any]] = []
    add_node, add_link = topo.addNode, topo.addLink

    def check(self: Any) -> None:
        if len(self.g.node) + len(links) >= most:
            raise Refusal(f"the topology has more nodes and links than the limit of {most:,}")

    def node(self: Any, /, *arguments: Any, **options: Any) -> Any:
        check(self)
        return add_node(self, *arguments, **options)

    def link(self: Any, node1: str, node2: str, *arguments: Any, **options: Any) -> Any:
        check(self)
        links.append((node1, node2, add_link(self, node1, node2, *arguments, **options)))
        return links[-1][2]

    topo.addNode, topo.addLink = node, link
    return links


def _custom(script: str, topo: type) -> dict[str, Callable[..., Any]]:
    """The entries of the script's `topos`, and the Topo classes that it defines."""
    sys.path.insert(0, os.path.dirname(os.path.abspath(script)))
    sys.argv = [script]
    names = runpy.run_path(script, run_name="mininet_custom")
    classes = {
        name: value
        for name, value in names.items()
        if isinstance(value, type) and issubclass(value, topo) and value.__module__ == "mininet_custom"
    }
    if not (classes or names.get("topos")):
        raise Refusal(
            "the script defines no Topo class and no `topos`; start its network with `stackweave run` as the "
            "controller, which learns it, and fetch /api/v1/network?format=yaml"
        )
    return classes | dict(names.get("topos", {}))


def _only(known: dict[str, Callable[..., Any]]) -> str:
    # A class and the entry of `topos` that offers it are one topology.
    offered = [name for name, value in known.items() if getattr(value, "__name__", None) != name] or list(
        known
    )
    if len(offered) > 1:
        raise Refusal(f"the script has several topologies; add one after a colon: {', '.join(offered)}")
    return offered[0]


def _explained(error: BaseException, script: str) -> str:
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == script]
    place = f"line {lines[-1]} of {script}: " if lines else ""
    if isinstance(error, Refusal):
        return f"{place}{error}"
    return f"{place}building the topology raised {type(error).__name__}: {error}"


def main(script: str, spelling: str, most: str) -> None:
    # What the script prints goes to standard error, which leaves standard output to the answer.
    with os.fdopen(os.dup(1), "w") as output:
        os.dup2(2, 1)
        sys.dont_write_bytecode = True
        try:
            answer = json.dumps(describe(script, spelling, int(most)), default=repr, skipkeys=True)
        except BaseException as error:
            answer = json.dumps({"error": _explained(error, script)})
        output.write(answer)


if __name__ == "__main__":
    main(*sys.argv[1:])
