"""Background programs, which are stopped by their own ids, and waiting for them."""

import subprocess
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from stackweave.lab.isolation import die_with_parent
from stackweave.lab.requirements import LabError

Found = TypeVar("Found")


def start(command: Sequence[str], **options: Any) -> "subprocess.Popen[bytes]":
    """Start a program in a session of its own, so that Ctrl-C at Mininet's prompt does not reach it."""
    return subprocess.Popen(
        command, stdin=subprocess.DEVNULL, start_new_session=True, preexec_fn=die_with_parent, **options
    )


def stop(process: "subprocess.Popen[bytes]") -> None:
    process.terminate()
    try:
        process.wait(3)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def wait_for(condition: Callable[[], Found | None], what: str, seconds: float = 60) -> Found:
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise LabError(f"waited {seconds:g} s in vain for {what}")
        time.sleep(0.02)
    return found
