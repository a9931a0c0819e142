"""Writes rules-0.1.0.json. Run it with that release's `controller` folder on PYTHONPATH."""

import json
from pathlib import Path

from stackweave import load
from stackweave.flows import ofctl
from stackweave.flows.choices import Choices
from stackweave.flows.modes import compile_network

HERE = Path(__file__).parent

recorded = {}
for net, wire in (("ring", "labels"), ("ring", "native"), ("turnback", "labels")):
    program = compile_network(load(str(HERE / f"{net}.yaml")), Choices(wire=wire))
    recorded[f"{net} {wire}"] = {
        name: [f"group add {ofctl.group_text(group)}" for group in program.groups.get(name, ())]
        + [f"flow add {ofctl.text(rule)}" for rule in rules]
        for name, rules in program.rules.items()
    }
(HERE / "rules-0.1.0.json").write_text(json.dumps(recorded, indent=1) + "\n")
