"""Computing a program without holding up the connections to switches.

A thread is not enough for a large network. It shares the interpreter's lock with three threads a switch, so each
side starves the other, and switches hang up for want of an echo. Such a network is compiled in a child process.
"""

import copyreg
import gc
import os
import pickle
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from typing import Any, get_args

from stackweave.errors import StackweaveError
from stackweave.flows.choices import Choices
from stackweave.flows.modes import compile_network
from stackweave.flows.policy import Policy
from stackweave.flows.program import Program
from stackweave.flows.rules import Action, Group, Rule
from stackweave.network.bulk import collector_paused
from stackweave.network.model import Network

Offload = Callable[[Callable[[], Any]], Any]
"""Runs a computation in a thread where it cannot stop those of the switches."""

LARGE = 20_000
"""Links times hosts. This many take about as long to compile as a child process takes to start."""


def compile_aside(
    network: Network, choices: Choices, policies: tuple[Policy, ...], offload: Offload
) -> Program:
    """What `compile_network` gives."""
    if len(network.links) * len(network.hosts) < LARGE:
        result = offload(lambda: compile_network(network, choices, policies))
    else:
        answer = _ask_child(pickle.dumps((network, choices, policies)))
        result = offload(lambda: _unpack(answer))
    if isinstance(result, Exception):
        raise result
    assert isinstance(result, Program)
    return result


def _ask_child(question: bytes) -> bytes:
    # In a process group of its own, so that Ctrl-C reaches only the controller.
    command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, process_group=0) as child:
        assert child.stdin and child.stdout
        try:
            child.stdin.write(question)
            child.stdin.flush()
        except BrokenPipeError:
            with suppress(BrokenPipeError):
                child.stdin.close()
        answer = child.stdout.read()
        if status := child.wait():
            raise StackweaveError(f"the process that computes the rules ended with status {status}")
    return answer


def _unpack(answer: bytes) -> Any:
    with collector_paused():
        return pickle.loads(answer)


def _by_constructor(kind: type) -> Callable[[Any], tuple[type, tuple[Any, ...]]]:
    """Twice as fast as the way that a frozen dataclass is pickled by default."""
    names = [field.name for field in fields(kind)]
    return lambda value: (kind, tuple([getattr(value, name) for name in names]))


def _answer_parent() -> None:
    gc.disable()
    question = pickle.load(sys.stdin.buffer)

    def end_with_parent() -> None:
        os.read(0, 1)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    result: Program | Exception
    try:
        result = compile_network(*question)
    except (StackweaveError, MemoryError) as error:
        result = error
    except Exception:
        result = RuntimeError(traceback.format_exc())
    for kind in (Rule, Group, *get_args(Action)):
        copyreg.pickle(kind, _by_constructor(kind))
    pickle.dump(result, sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)
    sys.stdout.flush()
    os._exit(0)  # Freeing a million objects would take another second.


if __name__ == "__main__":
    _answer_parent()
