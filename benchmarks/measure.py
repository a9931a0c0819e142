"""Timing, memory and reporting for the benchmarks. Every target is a ratio to a baseline in the same run."""

import multiprocessing
import os
import platform
import re
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

DATA = Path(os.environ.get("STACKWEAVE_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


def data_file(name: str) -> Path:
    if not (DATA / name).exists():
        sys.exit(f"{DATA / name} is missing; docs/development.md says where it comes from")
    return DATA / name


def best_time(work: Callable[[], object], runs: int) -> float:
    """The shortest of several runs, in seconds."""
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_megabytes(work: Callable[..., object], *arguments: Any) -> float:
    """The peak resident size of a new process that imports `work` and runs it."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_peak, work, arguments).result()


def _peak(work: Callable[..., object], arguments: tuple[Any, ...]) -> float:
    work(*arguments)
    # Unlike getrusage, this figure is not inherited from the parent.
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6


class Targets:
    """Prints each figure beside its target, and makes the exit status say whether all were met."""

    def __init__(self) -> None:
        self._missed = 0
        model = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()) or [platform.machine()]
        print(f"{model[0]}, {len(os.sched_getaffinity(0))} cores, Python {platform.python_version()}")

    def at_least(self, what: str, figure: float, target: float) -> None:
        self._report(what, figure, f"at least {target:g}", figure >= target)

    def at_most(self, what: str, figure: float, target: float) -> None:
        self._report(what, figure, f"at most {target:g}", figure <= target)

    def _report(self, what: str, figure: float, target: str, met: bool) -> None:
        self._missed += not met
        print(f"{'ok    ' if met else 'MISSED'} {what}: {figure:.4g} ({target})", flush=True)

    def exit(self) -> None:
        sys.exit(1 if self._missed else 0)
