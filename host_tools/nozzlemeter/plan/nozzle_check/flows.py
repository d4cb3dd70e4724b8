"""Corrects each set's flow to its set point, and to the same air at the restriction.

A restriction passes a mass flow that goes as (Δp ρ)ⁿ μ¹⁻²ⁿ, where ρ and μ are of the air that
enters it. The exponent n is 0.5 for a hole, and up to 1 for a filter.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean, linear_regression

import numpy as np

from nozzlemeter.plan.nozzle_check.comparison import (
    Comparison,
    NozzleSet,
    areas_m2,
    covariance,
    nozzle_set,
)
from nozzlemeter.plan.records import PointResult, Run
from nozzlemeter.point import Point
from nozzlemeter.reference.budget import freshly_zeroed
from nozzlemeter.reference.tiles import Array

_EXPONENTS = (0.5, 1.0)
# The exponent is measured if the set points span this ratio. Its standard uncertainty follows, as
# measured and as assumed.
_MIN_SPAN = 1.5
_MEASURED_EXPONENT_U, _ASSUMED_EXPONENT_U = 0.05, 0.25
_VISCOSITY_POWER = 0.77  # of the absolute temperature, for air near room temperature
_ZERO_C_K = 273.15
_BATCHES = 5


@dataclass(frozen=True, slots=True)
class CorrectedFlows:
    flows_pct: Array  # 100 times the logarithm of each point's corrected mass flow in kg/s
    comparison: Comparison
    exponent: float


def corrected_flows(run: Run, points: Sequence[PointResult]) -> CorrectedFlows:
    """Every reading of each point must have a flow and a pressure above zero."""
    logs = [_logarithms(run, point) for point in points]
    masses, pushes, kelvins = np.array([[column.mean() for column in log] for log in logs]).T
    held_pa = np.array([point.step.setpoint for point in points])
    exponent, exponent_u = _EXPONENTS[0], _ASSUMED_EXPONENT_U
    if held_pa.max() >= _MIN_SPAN * held_pa.min():
        slope = linear_regression(pushes.tolist(), masses.tolist()).slope
        exponent, exponent_u = float(np.clip(slope, *_EXPONENTS)), _MEASURED_EXPONENT_U
    # The common air is the mean of what the restriction had.
    excesses = pushes - np.log(held_pa)
    excesses -= excesses.mean()
    warming = _VISCOSITY_POWER * (kelvins - kelvins.mean())
    flows_pct = 100 * (masses - exponent * excesses - (1 - 2 * exponent) * warming)
    sets = [
        _measured_set(run, point, _scatter_pct(mass - exponent * push))
        for point, (mass, push, _) in zip(points, logs, strict=True)
    ]
    by_exponent_pct = 100 * exponent_u * (excesses - 2 * warming)
    total = covariance(sets, run.settings) + np.outer(by_exponent_pct, by_exponent_pct)
    return CorrectedFlows(flows_pct, Comparison(sets, total), exponent)


def _logarithms(run: Run, point: PointResult) -> tuple[Array, Array, Array]:
    """For each reading, return the logarithms of the nozzles' mass flow, of the restriction's
    pressure drop times its inlet density, and of the absolute temperature."""
    names = ("velocity_ms", "density_kgm3", "pressure_pa", "dp_pa", "unit_dp_pa", "temperature_c")
    velocity_ms, density_kgm3, inlet_pa, dp_pa, held_pa, temperature_c = (
        np.array(point.capture.readings[name], dtype=float) for name in names
    )
    # The throat velocity gives the flow before any chamber leakage is taken off. That leakage is
    # one more way out at the held pressure, and so a part of the restriction.
    open_m2 = sum(areas_m2(run.settings)[number - 1] for number in point.step.nozzles)
    is_upstream = run.plan["restriction"] == "upstream"
    entering_pa = inlet_pa + held_pa if is_upstream else inlet_pa - dp_pa
    # Air that is throttled keeps its temperature, so its density follows its pressure.
    return (
        np.log(velocity_ms * open_m2 * density_kgm3),
        np.log(held_pa * density_kgm3 * entering_pa / inlet_pa),
        np.log(temperature_c + _ZERO_C_K),
    )


def _scatter_pct(logarithms: Array) -> float:
    """Return the standard uncertainty of a window's mean. It comes from the means of a few parts,
    because neighbouring readings are not independent."""
    means = [part.mean() for part in np.array_split(logarithms, min(_BATCHES, len(logarithms)))]
    return float(100 * np.std(means, ddof=1) / math.sqrt(len(means)))


def _measured_set(run: Run, point: PointResult, scatter_pct: float) -> NozzleSet:
    step, values, weights = point.step, point.values, point.capture.readings["dp2_weight_pct"]
    air = Point(
        values["dp_pa"],
        values["pressure_pa"],
        values["temperature_c"],
        open_mask=step.mask,
        dp2_weight_pct=None if None in weights else fmean(weights),
    )
    is_fresh = "zero_drift" not in point.capture.notices
    settings = freshly_zeroed(run.settings) if is_fresh else run.settings
    return nozzle_set(run.plan, settings, step.nozzles, step.setpoint, air, scatter_pct)
