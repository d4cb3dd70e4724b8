"""How far the flows of nozzle sets may differ at one held pressure, when the meter is sound.

Each source of error in the meter's budget moves each set's flow by some amount. Together they give
the covariance of the flows. The true flow at each pressure is unknown, so only differences within a
pressure count, and whatever moves all of its sets alike drops out by itself. The air's density and
the common part of the discharge coefficient are such errors, and are not even entered.

A flow is handled as 100 times its logarithm, so a difference of two is in percent.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from nozzlemeter.plan.records import Plan
from nozzlemeter.point import Point
from nozzlemeter.reference import Reference
from nozzlemeter.reference.budget import (
    COVERAGE_FACTOR,
    freshly_zeroed,
    limit_of_error,
    second_weight,
)
from nozzlemeter.reference.tiles import Array

FALSE_ALARM_SHARE = 0.04  # of sound meters at most, over all of a run's comparisons
CATCH_SHARE = 0.99  # of the runs, for an error to count as one that is caught
# A transducer's error is a smooth function of Δp, so sets at nearly the same Δp share most of it.
# These are assumptions: the share of the range over which the error changes, and the share of its
# variance that no two readings have in common, such as hysteresis.
_CURVE_LENGTH = 0.25
_ROUGH_SHARE = 0.15
# The held pressure's own error cancels, except for this share of its limit, by which it may drift.
_HELD_DRIFT_SHARE = 0.05
_RECTANGULAR = 3**0.5
_USUAL_SPAN_PA = 1000.0  # of an input that has no range, such as one from a PLC


@dataclass(frozen=True, slots=True)
class TransducerErrors:
    """The standard uncertainties that one Δp transducer gives a set's flow, in percent."""

    weight: float  # its share of the Δp that the meter used
    span_pct: float
    zero_pct: float
    curve_pct: float


@dataclass(frozen=True, slots=True)
class NozzleSet:
    """One set of open nozzles at one held pressure, as planned or as measured."""

    nozzles: tuple[int, ...]
    held_pa: float  # the set point across the restriction
    dp_pa: float
    shares: Array  # of the open area, for each of the meter's nozzles
    transducers: dict[str, TransducerErrors]
    nozzle_pct: float  # the standard uncertainty that each nozzle has for itself
    own_pct: float  # the standard uncertainty that no other point shares


def areas_m2(settings: dict[str, Any]) -> Array:
    return np.array([np.pi / 4 * nozzle["diameter_m"] ** 2 for nozzle in settings["nozzles"]])


def span_pa(table: dict[str, Any]) -> float:
    low, high = table.get("range", (0.0, _USUAL_SPAN_PA))
    return float(high - low)


def nozzle_set(
    plan: Plan,
    settings: dict[str, Any],
    nozzles: tuple[int, ...],
    held_pa: float,
    air: Point,
    scatter_pct: float = 0.0,
) -> NozzleSet:
    """Divide a set's uncertainty budget by who shares each part. `air` has the set's Δp and mask.
    `settings` must have no zero drift if the transducers' zero was fresh."""
    budget = Reference(settings | {"leakage": None}).budget(air)
    terms = {row["term"]: row["standard_pct"] for row in budget}
    weights = {"dp": 1.0}
    if settings.get("dp2"):
        given_pct = air.dp2_weight_pct
        second = second_weight(settings, air.dp_pa) if given_pct is None else given_pct / 100
        weights = {"dp": 1 - float(second), "dp2": float(second)}
    limit_pa = sum(w * float(limit_of_error(settings[t], air.dp_pa)) for t, w in weights.items())
    pct_per_pa = terms["dp"] / limit_pa if limit_pa else 0.0
    transducers = {}
    for name, weight in weights.items():
        whole_pa, fixed_pa = (float(limit_of_error(settings[name], at)) for at in (air.dp_pa, 0.0))
        curve_pa = float(limit_of_error(freshly_zeroed(settings)[name], 0.0))
        parts_pa = whole_pa - fixed_pa, fixed_pa - curve_pa, curve_pa
        transducers[name] = TransducerErrors(weight, *(weight * pct_per_pa * p for p in parts_pa))
    held_limit_pa = _HELD_DRIFT_SHARE * float(limit_of_error(settings["unit_dp"], 0.0))
    held_pct = 50 * held_limit_pa / held_pa / _RECTANGULAR  # flow goes as the pressure's root
    own_pct = np.linalg.norm([held_pct, scatter_pct, plan["repeatability_pct"] / COVERAGE_FACTOR])
    nozzle_pct = np.hypot(terms["diameter"], plan["coefficient_spread_pct"] / COVERAGE_FACTOR)
    open_m2 = areas_m2(settings) * [n + 1 in nozzles for n in range(len(settings["nozzles"]))]
    shares = open_m2 / open_m2.sum()
    return NozzleSet(
        nozzles, held_pa, air.dp_pa, shares, transducers, float(nozzle_pct), float(own_pct)
    )


def covariance(sets: Sequence[NozzleSet], settings: dict[str, Any]) -> Array:
    """Return the covariance of the sets' flows, in percent squared."""
    by_nozzle = np.array([each.shares * each.nozzle_pct for each in sets])
    total: Array = by_nozzle @ by_nozzle.T + np.diag([each.own_pct**2 for each in sets])
    dp_pa = np.array([each.dp_pa for each in sets])
    for name in sets[0].transducers:
        errors = [each.transducers[name] for each in sets]
        span, zero, curve = np.array([(e.span_pct, e.zero_pct, e.curve_pct) for e in errors]).T
        apart = np.subtract.outer(dp_pa, dp_pa) / (_CURVE_LENGTH * span_pa(settings[name]))
        alike = (1 - _ROUGH_SHARE) * np.exp(-(apart**2) / 2) + _ROUGH_SHARE * np.eye(len(sets))
        total += np.outer(span, span) + np.outer(zero, zero) + np.outer(curve, curve) * alike
    return total


class Comparison:
    """The statistics of some sets' flows, which need no measured flow to be worked out."""

    def __init__(self, sets: Sequence[NozzleSet], covariance: Array) -> None:
        self.sets, self.covariance = sets, covariance
        held_pa = np.array([each.held_pa for each in sets])
        together = np.equal.outer(held_pa, held_pa)
        weights = together / np.diag(covariance)
        # This matrix takes from each flow the weighted mean of the flows at its pressure.
        self._centring = np.eye(len(sets)) - weights / weights.sum(axis=1, keepdims=True)
        # One deviation at each pressure follows from the others, so the first is left out.
        differences = self._centring[together.argmax(axis=1) != np.arange(len(sets))]
        root = np.linalg.cholesky(differences @ covariance @ differences.T)
        self._whitening = np.linalg.solve(root, differences)
        self.degrees_of_freedom = len(differences)
        # Each point is tested, and each nozzle's diameter and plug, and the zero and the curve.
        self.count = len(sets) + 2 * len(sets[0].shares) + 2
        # The chance of a false alarm is divided among the tests (Bonferroni).
        self.coverage_factor = NormalDist().inv_cdf(1 - FALSE_ALARM_SHARE / 2 / self.count)

    def deviations_pct(self, flows_pct: Array) -> Array:
        """Return how far each flow is from the weighted mean at its pressure."""
        deviations: Array = self._centring @ flows_pct
        return deviations

    def allowed_pct(self) -> Array:
        """Return the greatest deviation that each set may have. It is 0 for a set that is alone."""
        variances = np.diag(self._centring @ self.covariance @ self._centring.T)
        allowed: Array = self.coverage_factor * np.sqrt(np.fmax(variances, 0.0))
        return allowed

    def whitened(self, flows_pct: Array) -> Array:
        """Turn flows, along the last axis, into differences that are independent and have a
        standard deviation of 1 on a sound meter."""
        differences: Array = flows_pct @ self._whitening.T
        return differences

    def shows(self, pattern_pct: Array, flows_pct: Array) -> bool:
        """Whether the flows hold more of this pattern of errors than a sound meter's would."""
        pattern = self.whitened(pattern_pct)
        size = float(np.linalg.norm(pattern))
        found = abs(float(pattern @ self.whitened(flows_pct)))
        return size > 1e-9 and found > self.coverage_factor * size

    def caught_diameters_pct(self) -> Array:
        """Return for each nozzle the smallest error of diameter that is caught. It is infinite if
        the nozzle has the same share of every set at each pressure."""
        per_pct = 2 * np.array([each.shares for each in self.sets]).T
        sizes = np.linalg.norm(self.whitened(per_pct), axis=1)
        needed = self.coverage_factor + NormalDist().inv_cdf(CATCH_SHARE)
        return np.where(sizes > 1e-9, needed / np.fmax(sizes, 1e-9), np.inf)
