"""`--mode auto`: the scheme and parameters of least stretch whose rules fit every switch."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from stackweave.compact.arrays import FAR, Longs
from stackweave.compact.encoding import rule_counts
from stackweave.compact.options import Options
from stackweave.compact.routing import CompactRouting, build, rebuild
from stackweave.compact.schemes import default_colours
from stackweave.compact.survey import survey
from stackweave.errors import StackweaveError
from stackweave.network.model import Network

_SAMPLE = 200_000
_SEEDS = 4


class NoFit(StackweaveError):
    """No candidate fits. The message names the nearest, and the switch that it overflows."""


@dataclass(frozen=True, slots=True)
class Trial:
    """One candidate. `switch` is its fullest, for its limit. Only those that fit have their stretch."""

    options: Options
    switch: str
    flows: int
    limit: int
    stretch: tuple[float, float] | None

    @property
    def fill(self) -> float:
        return self.flows / self.limit


@dataclass(frozen=True, eq=False)
class Choice:
    routing: CompactRouting
    why: str
    trials: tuple[Trial, ...]


def choose(network: Network, base: Options, fixed: Longs) -> Choice:
    """Try each scheme over a range of parameters. Those that `base` sets are kept as they are.

    `fixed` is how many rules each switch holds whatever the scheme. Raises NoFit.
    """
    limits = np.array([min(node.max_flows or FAR, FAR) for node in network.nodes], np.int64)
    full = build(network, replace(base, scheme="shortest"))

    def attempt(routing: CompactRouting) -> Trial:
        flows = rule_counts(routing) + fixed
        fullest = int(np.argmax(flows / limits))
        measured = survey(routing, _SAMPLE) if (flows <= limits).all() else None
        stretch = (measured.mean_stretch, measured.max_stretch) if measured else None
        return Trial(
            routing.options, network.nodes[fullest].name, int(flows[fullest]), int(limits[fullest]), stretch
        )

    if (limits == FAR).all():
        return Choice(full, "auto chose shortest: no switch has a max_flows", ())
    trials = [attempt(full)]
    if trials[0].stretch:
        return Choice(full, f"auto chose shortest, as full tables fit; {_fullest(trials[0])}", tuple(trials))
    trials += (attempt(rebuild(full, options)) for options in _candidates(full, base, limits))
    if not any(trial.stretch for trial in trials):
        # A near miss often depends on how ties fell.
        close = [trial.options for trial in sorted(trials[1:], key=lambda trial: trial.fill)[:_SEEDS]]
        seeded = (replace(options, seed=base.seed + step) for options in close for step in range(1, _SEEDS))
        trials += (attempt(build(network, options)) for options in seeded)
    fitting = [(trial.stretch, trial.fill, index) for index, trial in enumerate(trials) if trial.stretch]
    if not fitting:
        nearest = min(trials, key=lambda trial: trial.fill)
        raise NoFit(
            f"no scheme fits: the nearest of {len(trials)} candidates is {nearest.options}, which needs "
            f"{nearest.flows:,} rules at {nearest.switch}, whose max_flows is {nearest.limit:,}"
        )
    (mean, worst), _, index = min(fitting)
    best, shortest = trials[index], trials[0]
    why = (
        f"auto chose {best.options}: shortest needs {shortest.flows:,} rules at {shortest.switch}, whose "
        f"max_flows is {shortest.limit:,}; of the {len(fitting)} of {len(trials)} candidates that fit, this has "
        f"the least mean stretch, {mean:.3f} (at most {worst:.2f}); {_fullest(best)}"
    )
    return Choice(build(network, best.options), why, tuple(trials))


def _fullest(trial: Trial) -> str:
    return f"the fullest switch, {trial.switch}, holds {trial.flows:,} of {trial.limit:,} rules"


def _candidates(full: CompactRouting, base: Options, limits: Longs) -> Iterator[Options]:
    size = max((part.domain.size for part in full.parts), default=1)
    addresses = max((len(part.domain.home) for part in full.parts), default=0)
    root, middle = math.ceil(math.sqrt(size)), default_colours(size)
    colours = _counts(
        base.colours, size, middle / 4, middle / 2, middle, 1.5 * middle, 2 * middle, 4 * middle
    )
    landmarks = _counts(base.landmarks, size, 1, root / 4, root / 2, root, 2 * root, 4 * root)
    roomy = int((limits > addresses).sum())
    choices = [base.landmark_choice]
    if base.landmark_choice == "degree" and len(set(limits.tolist())) > 1:
        choices.append("capacity")
    for choice in choices:
        tried = replace(base, landmark_choice=choice)
        for count in colours:
            # DCR7 is left out: it has DCR's tables, with routes that are no shorter.
            for number in dict.fromkeys(
                (base.landmarks, base.landmarks or landmarks[0], base.landmarks or root)
            ):
                yield replace(tried, scheme="dcr", colours=count, landmarks=number)
            yield replace(tried, scheme="agmant", colours=count)
        for count in _counts(base.landmarks, size, *landmarks, roomy):
            yield from (replace(tried, scheme=name, landmarks=count) for name in ("lo", "hdlbr", "cluster"))


def _counts(given: int | None, most: int, *counts: float) -> list[int]:
    return [given] if given else sorted({min(max(round(count), 1), most) for count in counts})
