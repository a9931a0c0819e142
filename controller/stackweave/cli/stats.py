from stackweave.cli._options import PATHS, Algorithm, Json, MaxStack, Net, open_network
from stackweave.cli._output import print_json, print_table

PANEL = PATHS

_MEASURES = {
    "cost": "cost",
    "hops": "hops",
    "height": "stack height",
    "segments": "segments",
    "table": "routes a node",
}


def command(net: Net, algorithm: Algorithm = "tc", max_stack: MaxStack = None, as_json: Json = False) -> None:
    """Measure all pairs: how many have a path, and its length, stack height and segments.

    Example: `stackweave stats geant --max-stack 2`
    """
    network = open_network(net, max_stack)

    from stackweave.paths.solver import solve
    from stackweave.paths.stats import statistics

    report = statistics(solve(network, algorithm))
    if as_json:
        print_json(report)
        return
    print(f"{report['feasible_pairs']:,} of {report['pairs']:,} pairs have a path", end="")
    if not report["feasible_pairs"]:
        print()
        return
    print(f" ({report['feasible_share']:.1%}), by {report['routes']:,} routes")
    rows = [(title, round(report[key]["mean"], 3), report[key]["max"]) for key, title in _MEASURES.items()]
    print_table(("", "mean", "greatest"), rows)
