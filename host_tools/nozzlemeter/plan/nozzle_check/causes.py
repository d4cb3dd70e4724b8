"""The faults that make nozzle sets disagree, and which of them fit a run's flows.

Each fault has a pattern: how far it moves the flow that the meter shows for each set. One fault at
a time is fitted, at its best size, by generalised least squares.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from nozzlemeter.plan.nozzle_check.comparison import Comparison, NozzleSet, areas_m2, span_pa
from nozzlemeter.reference.tiles import Array

# The sizes at which a fault is tried, each 1 % greater than the last.
_SIZES = np.geomspace(1e-4, 2.0, 1000)
_EITHER_SIGN = np.concatenate([-_SIZES, _SIZES])
# A fault fits as well as the best if its χ² is no more than this much greater.
_AS_GOOD = 5.0
# What is added to a fault's χ² for being less likely beforehand. A swap has no size to adjust, so
# it is no accident if it fits. One bad point can explain almost any small run.
_HANDICAPS = {"swap": -4.0, "point": 3.0, "wall": 1.0}
# The patterns are simple, so they are trusted only to this share of a large deviation.
_PATTERN_ERROR = 0.03
# The best fault explains the run if its χ² is within so many standard deviations of the expected.
_EXPLAINS_WITHIN = 4.0


@dataclass(frozen=True, slots=True)
class Cause:
    """A fault that fits the flows.

    `size` is, for a `diameter`, the true throat's excess in percent. For a `plug` it is the leak in
    percent of that nozzle's flow, and for the `wall` the area of the leak in m². For the `zero` it
    is the offset in Pa. A `swap`, the `curve` and a `point` have none.
    """

    name: str
    numbers: tuple[int, ...] = ()  # of the nozzles; for a `point`, its place among the sets
    size: float | None = None


@dataclass(frozen=True, slots=True)
class _Fault:
    name: str
    numbers: tuple[int, ...]
    ratios: Array  # the flow that is shown over the true one: a row a size, and a column a set
    sizes: Array | None = None


def _faults(sets: Sequence[NozzleSet], settings: dict[str, Any]) -> Iterator[_Fault]:
    areas = areas_m2(settings)
    is_open = np.array([each.shares > 0 for each in sets])
    open_m2, dp_pa = is_open @ areas, np.array([each.dp_pa for each in sets])

    def with_more_area(sizes: Array, area_m2: Array) -> Array:
        ratios: Array = open_m2 / (open_m2 + np.outer(sizes, area_m2))
        return ratios

    for index, area_m2 in enumerate(areas):
        growth = np.exp(_EITHER_SIGN)
        ratios = with_more_area(growth**2 - 1, area_m2 * is_open[:, index])
        yield _Fault("diameter", (index + 1,), ratios, 100 * (growth - 1))
        leaks = _SIZES[_SIZES < 1.1]
        ratios = with_more_area(leaks, area_m2 * ~is_open[:, index])
        yield _Fault("plug", (index + 1,), ratios, 100 * leaks)
    for first, second in combinations(range(len(areas)), 2):
        gain_m2 = (areas[second] - areas[first]) * (1.0 * is_open[:, first] - is_open[:, second])
        yield _Fault("swap", (first + 1, second + 1), with_more_area(np.ones(1), gain_m2))
    holes_m2 = _SIZES * open_m2.min()
    yield _Fault("wall", (), with_more_area(holes_m2, np.ones(len(sets))), holes_m2)
    # An error may be in both transducers, as when it is in their tubes, or in one of them.
    weights = [np.ones(len(sets))]
    if len(sets[0].transducers) > 1:
        weights += [np.array([s.transducers[n].weight for s in sets]) for n in sets[0].transducers]
    for weight in weights:
        offsets_pa = _EITHER_SIGN * 0.45 * dp_pa.min()
        yield _Fault("zero", (), (1 - np.outer(offsets_pa, weight / dp_pa)) ** -0.5, offsets_pa)
        # The curve may be bowed, or follow a wrong power of Δp, or step between two transducers.
        for shape in (1 - dp_pa / span_pa(settings["dp"]), np.log(dp_pa / dp_pa.max()), 1.0):
            yield _Fault("curve", (), np.exp(np.outer(_EITHER_SIGN, weight * shape)))
    for index, alone in enumerate(np.eye(len(sets))):
        yield _Fault("point", (index,), np.exp(np.outer(_EITHER_SIGN, alone)))


def small_patterns(sets: Sequence[NozzleSet], settings: dict[str, Any]) -> Array:
    """Return the patterns that a run is tested for, a row each and at any scale: each nozzle's
    diameter, each plug's leak, the transducer's zero and a bow in its curve."""
    shares = np.array([each.shares for each in sets]).T
    open_m2 = areas_m2(settings) @ (shares > 0)
    dp_pa = np.array([each.dp_pa for each in sets])
    plugs = (shares == 0) * open_m2.min() / open_m2
    return np.vstack([shares, plugs, dp_pa.min() / dp_pa, dp_pa / dp_pa.max()])


def likely_causes(
    comparison: Comparison, flows_pct: Array, settings: dict[str, Any]
) -> tuple[list[Cause], bool]:
    """Return the faults that fit best, the likeliest first, and whether that one explains all of
    the disagreement."""
    sets = comparison.sets
    slack_pct = _PATTERN_ERROR * comparison.deviations_pct(flows_pct)
    lenient = Comparison(sets, comparison.covariance + np.diag(slack_pct**2))
    fits = []
    for fault in _faults(sets, settings):
        patterns_pct = 100 * np.log(fault.ratios)
        if not (abs(lenient.whitened(patterns_pct)) > 1e-6).any():
            continue  # This run cannot show that fault.
        misfits = (lenient.whitened(flows_pct - patterns_pct) ** 2).sum(axis=1)
        best = int(misfits.argmin())
        size = None if fault.sizes is None else float(fault.sizes[best])
        score = misfits[best] + _HANDICAPS.get(fault.name, 0.0)
        fits.append((score, misfits[best], Cause(fault.name, fault.numbers, size)))
    fits.sort(key=lambda fit: fit[0])
    causes: dict[tuple[str, tuple[int, ...]], Cause] = {}
    for score, _, cause in fits:
        if score <= fits[0][0] + _AS_GOOD:
            causes.setdefault((cause.name, cause.numbers), cause)
    expected = lenient.degrees_of_freedom
    explains = fits[0][1] <= expected + _EXPLAINS_WITHIN * (2 * expected) ** 0.5
    return list(causes.values()), bool(explains)
