"""What a release offers to programs, as a set of lines. Run this file in a release's checkout to record it."""

import dataclasses
import inspect
import json
import os
import re
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from importlib import import_module
from urllib.request import urlopen

import typer.main

from stackweave.cli import application

DOCUMENTED = {
    "stackweave": "Answer Constraints Function Host InputError Link Network Node Path Query Routes "
    "StackweaveError explain find_path load save solve",
    "stackweave.flows.choices": "Choices",
    "stackweave.flows.modes": "compile_network",
    "stackweave.flows.ofctl": "text",
    "stackweave.flows.policy": "Policy Placement",
    "stackweave.flows.program": "Program",
    "stackweave.flows.rules": "Rule Group",
    "stackweave.flows.verify": "verify Report Problem",
    "stackweave.lab.topology": "NetworkTopo",
    "stackweave.network.formats.export": "save",
    "stackweave.network.generators": "Graph add_hosts mono_random multi_random multi_real random_graph",
    "stackweave.network.addressing": "Wiring Attachment Plug",
    "stackweave.openflow.app": "StackweaveApp",
    "stackweave.openflow.ryu_manager": "main",
    "stackweave.paths.finder": "find_in",
    "stackweave.paths.graph": "build",
    "stackweave.paths.memory": "TooLarge",
    "stackweave.paths.path": "Hop Segment Tunnel",
    "stackweave.paths.semiring": "Metric Semiring adjacency closure",
    "stackweave.paths.suggest": "suggest",
    "stackweave.paths.suggest_pairs": "host_reach",
    "stackweave.simulation.experiment": "simulate",
    "stackweave.simulation.settings": "Settings",
}
NAMED_ONLY = {"StackweaveApp", "NetworkTopo"}
"""Subclasses of another project's class, whose members are not ours to promise."""


def parameters(name, function):
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if each.kind in (each.KEYWORD_ONLY, each.VAR_KEYWORD) else position
        yield f"python {name}({each.name}) at {place}"
        if each.default is not each.empty:
            yield f"python {name}({each.name}) is optional"


def python_names():
    for module, names in DOCUMENTED.items():
        for short in names.split():
            name, value = f"{module}.{short}", getattr(import_module(module), short)
            yield f"python {name}"
            if inspect.isfunction(value) or dataclasses.is_dataclass(value):
                yield from parameters(name, value)
            if inspect.isclass(value) and short not in NAMED_ONLY:
                for member, found in inspect.getmembers_static(value):
                    if not member.startswith("_"):
                        yield f"python {name}.{member}"
                        if inspect.isfunction(found):
                            yield from parameters(f"{name}.{member}", found)


def flags():
    for name, command in typer.main.get_command(application()).commands.items():
        yield f"command {name}"
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for position, each in enumerate(arguments):
            yield f"command {name} argument {position}"
            if not each.required:
                yield f"command {name} argument {position} is optional"
        for each in command.params:
            for flag in () if each in arguments else each.opts + each.secondary_opts:
                yield f"command {name} {flag}"


def fields(schema, document, prefix, inside=()):
    if reference := schema.get("$ref"):
        if reference not in inside:
            found = document["components"]["schemas"][reference.rpartition("/")[2]]
            yield from fields(found, document, prefix, (*inside, reference))
        return
    for key in ("anyOf", "oneOf", "allOf"):
        for choice in schema.get(key, ()):
            yield from fields(choice, document, prefix, inside)
    for key in ("items", "additionalProperties"):
        if isinstance(schema.get(key), dict):
            yield from fields(schema[key], document, f"{prefix}[]", inside)
    for value in schema.get("enum", ()):
        yield f"{prefix} may be {value}"
    for name, field in schema.get("properties", {}).items():
        yield f"{prefix}.{name}"
        yield from fields(field, document, f"{prefix}.{name}", inside)


def routes(document):
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route = f"route {method.upper()} {path}"
            yield route
            yield from (f"{route} ?{each['name']}" for each in operation.get("parameters", ()))
            bodies = {"request": operation.get("requestBody", {}), **operation["responses"]}
            for status, body in bodies.items():
                for media in body.get("content", {}).values() if status[0] in "2r" else ():
                    yield from fields(media.get("schema", {}), document, f"{route} {status} ")


@contextmanager
def running(*arguments):
    """The address of a controller that runs with these arguments."""
    command = [sys.executable, "-m", "stackweave", "run", *map(str, arguments)]
    command += ["--listen", "127.0.0.1:0", "--api", "127.0.0.1:0"]
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(command, stderr=subprocess.PIPE, text=True, cwd=folder, env=os.environ) as process,
    ):
        try:
            log = []
            for line in process.stderr:
                if found := re.search(r"the API is at (http://[^/]+)", line):
                    yield found[1]
                    return
                log.append(line)
            raise AssertionError("".join(log))
        finally:
            process.terminate()


def fetch(url):
    with urlopen(url, timeout=60) as answer:
        return answer.read().decode()


def surface():
    with running("4in6") as address:
        document = json.loads(fetch(f"{address}/api/v1/openapi.json"))
        metrics = re.findall(r"^# TYPE (stackweave_\S+ \S+)", fetch(f"{address}/metrics"), re.MULTILINE)
    return {*python_names(), *flags(), *routes(document), *(f"metric {each}" for each in metrics)}


if __name__ == "__main__":
    print(*sorted(surface()), sep="\n")
