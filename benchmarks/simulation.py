"""`stackweave simulate` on GLP graphs: how messages grow, what each costs to simulate, and DCR's memory."""

import json
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

from measure import Targets, peak_megabytes
from stackweave.cli import application

SIZES = "125-2000"
EXPONENTS = {"dcr": 1.5, "dcr7": 1.5, "path-vector": 2.0}
NEAR = 0.2
"""The thesis's n^1.5 leaves out a factor log n, which over these sizes adds 0.16 to the exponent."""


def simulate(protocol: str, output: Path) -> None:
    with output.open("w") as file, redirect_stdout(file):
        arguments = f"simulate --sizes {SIZES} --protocol {protocol} --jobs 1 --json"
        application()(arguments.split(), standalone_mode=False)


def main() -> None:
    targets = Targets()
    for protocol, exponent in EXPONENTS.items():
        with tempfile.TemporaryDirectory() as folder:
            output = Path(folder, "report.json")
            megabytes = peak_megabytes(simulate, protocol, output)
            report = json.loads(output.read_text())
        runs, growth = report["runs"], report["growth"][protocol]
        micros = [1e6 * run["seconds"] / run["messages"] for run in runs]
        print(f"{protocol}: messages grow as n^{growth:.2f}; {megabytes:,.0f} MB at the peak")
        for run, each in zip(runs, micros, strict=True):
            print(
                f"  {run['nodes']:5,} nodes: {run['messages']:11,} messages, {run['time']:3} ticks, "
                f"{run['memory']['mean']:7,.0f} rows a node, {run['seconds']:5.1f} s of CPU, {each:.2f} us each"
            )
        targets.at_most("  runs that are not correct", sum(not run["correct"] for run in runs), 0)
        targets.at_most(f"  distance of the exponent from {exponent}", abs(growth - exponent), NEAR)
        targets.at_most("  time a message, the largest run over the smallest", micros[-1] / micros[0], 2)
        if protocol == "dcr":
            targets.at_most("  peak MB, with the check of all pairs", megabytes, 2000)
    targets.exit()


if __name__ == "__main__":
    main()
