"""`--mode auto`: the scheme and parameters of least stretch whose rules fit every switch."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from stackweave.compact.anchors import Anchors
from stackweave.compact.arrays import FAR, Longs
from stackweave.compact.encoding import Encoding, encode
from stackweave.compact.options import Options
from stackweave.compact.routing import CompactRouting, limits_of, rebuild, unrouted
from stackweave.compact.schemes import default_colours
from stackweave.compact.survey import survey
from stackweave.errors import StackweaveError
from stackweave.network.model import Network
from stackweave.paths.memory import TooLarge

_SAMPLE = 200_000
_SEEDS, _REFITS = 4, 3
_LARGE = 2_000_000
"""From this many switches x addresses on, a scheme's parameters are varied only if its defaults look promising."""
_PROBE, _PROMISE = 2000, 2
"""A scheme is promising unless its default detours, over _PROBE pairs, are _PROMISE times the best so far."""


class NoFit(StackweaveError):
    """No candidate fits. The message names the nearest, and the switch that it overflows."""


@dataclass(frozen=True, slots=True)
class Trial:
    """One candidate scheme. `switch` is the fullest relative to its limit. `stretch` is measured only if it
    fits.

    `unprotected` counts the link directions whose bypasses did not fit.
    """

    options: Options
    switch: str
    flows: int
    limit: int
    stretch: tuple[float, float] | None
    unprotected: int

    @property
    def fill(self) -> float:
        return self.flows / self.limit

    @property
    def rank(self) -> tuple[tuple[float, float], int, float]:
        """A sort key: the lowest is the best."""
        return (self.stretch, self.unprotected, self.fill) if self.stretch else ((math.inf, 0), 0, self.fill)


@dataclass(frozen=True, eq=False)
class Choice:
    encoding: Encoding
    why: str
    trials: tuple[Trial, ...]

    @property
    def routing(self) -> CompactRouting:
        return self.encoding.routing


def fitted(blank: CompactRouting, options: Options, earlier: Encoding | None = None) -> Encoding:
    """A scheme's rules.

    `budget` is rebuilt once the first attempt shows how many rules its tunnels and pins take.
    """
    encoding, held_back = encode(rebuild(blank, options), earlier), np.zeros_like(blank.room)
    for _ in range(_REFITS if options.scheme == "budget" else 0):
        routing = encoding.routing
        extras = routing.by_switch(np.bincount(p.extras.node, minlength=p.domain.size) for p in routing.parts)
        excess = np.maximum(encoding.rules - blank.room, 0)
        if not excess.any() or (excess > extras * routing.copies).any():
            break
        held_back += excess + np.where(excess > 0, np.maximum(blank.room, 0) // 16 + 1, 0)
        encoding = encode(rebuild(blank, options, held_back), earlier)
    return encoding


def choose(network: Network, base: Options, fixed: Longs, anchors: tuple[Anchors, ...] = ()) -> Choice:
    """Try each scheme over a range of parameters. Parameters that `base` sets are not varied.

    `fixed` is how many rules each switch holds whatever the scheme. `anchors` are those that the switches hold
    now, whose versions are avoided. Raises NoFit.
    """
    limits, full = limits_of(network), replace(base, scheme="shortest")
    blank, search = unrouted(network, base, fixed, anchors, keep=False), _Search(network, limits, fixed)
    if (limits == FAR).all():
        return Choice(fitted(blank, full), "auto chose shortest: no switch has a max_flows", ())
    domains = blank.terrain.domains
    large = sum(domain.size * len(domain.home) for domain in domains) >= _LARGE
    need = fixed.copy()
    for domain in domains:
        need[domain.switch] += len(domain.home) * blank.copies[domain.switch]
    if large and (need > limits).any():
        search.record(full, need, None)
    else:
        search.attempt(blank, full)
    shortest = search.trials[0]
    if shortest.stretch:
        return search.choice(f"auto chose shortest, as full tables fit; {_fullest(shortest)}")
    for options in _candidates(blank, base, limits):
        if not large or search.promising(blank, replace(base, scheme=options.scheme)):
            search.attempt(blank, options)
    if not any(trial.stretch for trial in search.trials):
        # A candidate that nearly fits may fit with other tie-breaks.
        close = [trial.options for trial in sorted(search.trials[1:], key=lambda trial: trial.fill)[:_SEEDS]]
        for seed in range(base.seed + 1, base.seed + _SEEDS):
            blank = unrouted(network, replace(base, seed=seed), fixed, anchors, keep=False)
            for options in close:
                search.attempt(blank, replace(options, seed=seed))
    trials = search.trials
    best = min(trials, key=lambda trial: trial.rank)
    if best.stretch is None:
        raise NoFit(
            f"no scheme fits: the nearest of {len(trials)} candidates is {best.options}, which needs "
            f"{best.flows:,} rules at {best.switch}, whose max_flows is {best.limit:,}"
        )
    fitting = sum(trial.stretch is not None for trial in trials)
    return search.choice(
        f"auto chose {best.options}: shortest needs {shortest.flows:,} rules at {shortest.switch}, whose "
        f"max_flows is {shortest.limit:,}; of the {fitting} of {len(trials)} candidates that fit, this has "
        f"the least mean stretch, {best.stretch[0]:.3f} (at most {best.stretch[1]:.2f}); {_fullest(best)}"
    )


class _Search:
    """The trials so far, and the rules of the best."""

    def __init__(self, network: Network, limits: Longs, fixed: Longs) -> None:
        self._network, self._limits, self._fixed = network, limits, fixed
        self.trials: list[Trial] = []
        self._best: Encoding | None = None
        self._probed: dict[str, float] = {}

    def promising(self, blank: CompactRouting, options: Options) -> bool:
        best = min(trial.rank[0][0] for trial in self.trials)
        if best == math.inf or options.scheme == "budget":
            return True
        if options.scheme == "lo":  # Its landmarks hold every address.
            return any((blank.room[d.switch] >= len(d.home)).any() for d in blank.terrain.domains[:1])
        kin = "dcr" if options.scheme == "agmant" else options.scheme
        if kin not in self._probed:
            try:
                self._probed[kin] = survey(rebuild(blank, replace(options, scheme=kin)), _PROBE).mean_stretch
            except TooLarge:
                self._probed[kin] = math.inf
        return self._probed[kin] - 1 < _PROMISE * (best - 1)

    def attempt(self, blank: CompactRouting, options: Options) -> None:
        try:
            encoding = fitted(blank, options)
        except TooLarge:
            if not self.trials:
                raise
        else:
            self.record(options, encoding.rules + self._fixed, encoding)

    def record(self, options: Options, flows: Longs, encoding: Encoding | None) -> None:
        fullest = int(np.argmax(flows / self._limits))
        measured = survey(encoding.routing, _SAMPLE) if encoding and (flows <= self._limits).all() else None
        trial = Trial(
            options,
            self._network.nodes[fullest].name,
            int(flows[fullest]),
            int(self._limits[fullest]),
            (measured.mean_stretch, measured.max_stretch) if measured else None,
            encoding.exits.crowded_out if encoding else 0,
        )
        if all(trial.rank < other.rank for other in self.trials):
            self._best = encoding
        self.trials.append(trial)

    def choice(self, why: str) -> Choice:
        assert self._best is not None
        return Choice(self._best, why, tuple(self.trials))


def _fullest(trial: Trial) -> str:
    return f"the fullest switch, {trial.switch}, holds {trial.flows:,} of {trial.limit:,} rules"


def _candidates(blank: CompactRouting, base: Options, limits: Longs) -> Iterator[Options]:
    size = max((domain.size for domain in blank.terrain.domains), default=1)
    addresses = max((len(domain.home) for domain in blank.terrain.domains), default=0)
    root, middle = math.ceil(math.sqrt(size)), default_colours(size)
    colours = _counts(
        base.colours, size, middle / 4, middle / 2, middle, 1.5 * middle, 2 * middle, 4 * middle
    )
    landmarks = _counts(base.landmarks, size, 1, root / 4, root / 2, root, 2 * root, 4 * root)
    roomy = int((limits > addresses).sum())
    choices = [base.landmark_choice]
    if base.landmark_choice == "degree" and len(set(limits.tolist())) > 1:
        choices.append("capacity")
    yield from (replace(base, scheme="budget", landmark_choice=choice) for choice in choices)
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
