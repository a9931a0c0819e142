"""Runs several experiments in parallel, one process each, and fits how their cost grows with the network."""

import math
import multiprocessing
import os
import resource
import signal
import statistics
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from itertools import pairwise

from stackweave.errors import StackweaveError
from stackweave.paths.memory import TooLarge, capacity
from stackweave.simulation.experiment import Experiment, Report

Progress = Callable[[int, str], None]
"""Called with the number of finished runs and a description of the current work."""

_WORTH_A_PROCESS = 50_000
"""Below this many nodes x links, summed over all runs, the work ends before a second process could start."""


def run_all(
    experiments: Sequence[Experiment], jobs: int | None = None, progress: Progress = lambda done, doing: None
) -> list[Report]:
    """The reports, in the order of `experiments`. They do not depend on `jobs`."""
    work = [len(each.topology.names) * len(each.topology.pairs) for each in experiments]
    cores = len(os.sched_getaffinity(0)) if sum(work) > _WORTH_A_PROCESS else 1
    largest = max((each.needs.size for each in experiments), default=0)
    workers = min(jobs or cores, len(experiments), int(0.6 * capacity() / (1 + largest)))
    if workers <= 1:
        return [_run(each, capacity(), done, progress) for done, each in enumerate(experiments)]
    others = set(multiprocessing.active_children())
    # Numba's threads do not survive a fork. Ctrl-C is left to the parent, which ends the workers.
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(workers, context, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        try:
            longest_first = sorted(range(len(work)), key=lambda index: -work[index])
            runs = {
                index: pool.submit(_run, experiments[index], capacity() // workers) for index in longest_first
            }
            progress(0, f"{workers} runs at a time")
            for done, run in enumerate(as_completed(runs.values()), 1):
                run.result()
                progress(done, f"{workers} runs at a time")
        except BrokenProcessPool:
            raise StackweaveError("a worker was killed, perhaps for lack of memory; try --jobs 1") from None
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise
    return [runs[index].result() for index in range(len(work))]


def _run(
    experiment: Experiment, memory: int, done: int = 0, progress: Progress = lambda done, doing: None
) -> Report:
    title = f"{experiment.protocol} on {len(experiment.topology.names):,} nodes"

    def watch(messages: int) -> None:
        progress(done, f"{title}: {messages:,} messages")
        if (used := 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) > 0.7 * memory:
            raise TooLarge(
                f"{title} has taken {used / 1e9:.1f} GB after {messages:,} messages; "
                "try a smaller network, a lower --max-stack or fewer --jobs"
            )

    progress(done, title)
    outcome = experiment.run(watch)
    progress(done, f"{title}: checking the tables")
    return experiment.report(outcome)


def break_even(reports: Sequence[Report]) -> list[Report]:
    """For each rate of churn and each other protocol, the flows up to which `reactive` has the lower overhead.

    `flows` is interpolated between the two runs around it. Where there are none, `cheaper` names the protocol
    that wins in all of them.
    """
    runs = [report for report in reports if report.get("overhead") is not None]
    rows = []
    for other in (run for run in runs if run["protocol"] != "reactive"):
        alike = [run for run in runs if all(run.get(key) == other.get(key) for key in ("network", "churn"))]
        points = sorted((run["flows"], run["overhead"]) for run in alike if run["protocol"] == "reactive")
        if not points:
            continue
        level, flows = other["overhead"], None
        for (fewer, low), (more, high) in pairwise(points):
            if flows is None and low < level <= high:
                flows = fewer + (more - fewer) * (level - low) / (high - low)
        cheaper = None if flows is not None else "reactive" if points[0][1] < level else other["protocol"]
        keys = {key: other.get(key) for key in ("network", "churn", "protocol")}
        rows.append(keys | {"flows": flows, "cheaper": cheaper})
    return rows


def growth(reports: Sequence[Report], measure: str = "messages") -> dict[str, float]:
    """For each protocol that converged at several sizes, the e for which n^e best fits the measure."""
    points: dict[str, list[tuple[float, float]]] = {}
    for report in reports:
        if report["converged"] and report[measure]:
            points.setdefault(report["protocol"], []).append(
                (math.log(report["nodes"]), math.log(report[measure]))
            )
    return {
        protocol: statistics.linear_regression([x for x, _ in logs], [y for _, y in logs]).slope
        for protocol, logs in points.items()
        if len({x for x, _ in logs}) > 1
    }
