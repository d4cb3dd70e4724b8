"""Sizes the hole in the plate that is the restriction.

A plate is described by the flow that it passes at the highest pressure that may be held. Each size
is judged by the nozzles that a design for it would check.
"""

import math
from collections.abc import Sequence
from typing import Any

from nozzlemeter.plan.nozzle_check.design import (
    Restriction,
    checked_nozzles,
    design,
    held_range_pa,
    open_area_m2,
    usable_nozzles,
    velocity_range_ms,
)
from nozzlemeter.plan.records import Plan

# The sizes that are tried, as multiples of the least flow that the largest nozzle can measure. The
# first needs the weakest fan. The wider ones give that nozzle a higher Δp, where a coarse
# transducer errs less. The narrow ones suit only a second run, for the small nozzles.
_SIZES = (1.1, 1.6, 2.2)
_NARROW_SIZES = (0.6, 0.3)
_HOLE_COEFFICIENT = 0.61  # of a sharp-edged hole in a plate
_USUAL_DENSITY_KGM3 = 1.2


def suited_flow_m3s(plan: Plan, settings: dict[str, Any]) -> float:
    """Return the flow of the narrowest plate among those that check the most nozzles."""
    return _best(plan, settings, _SIZES, usable_nozzles(plan, settings))[0]


def plate_for(
    plan: Plan, settings: dict[str, Any], nozzles: Sequence[int]
) -> tuple[float, set[int]]:
    """Return the flow of the plate that checks the most of these nozzles, and which they are."""
    return _best(plan, settings, _SIZES + _NARROW_SIZES, nozzles)


def hole_m(plan: Plan, settings: dict[str, Any], flow_m3s: float) -> float:
    jet_ms = math.sqrt(2 * held_range_pa(plan, settings)[1] / _USUAL_DENSITY_KGM3)
    return math.sqrt(4 / math.pi * flow_m3s / _HOLE_COEFFICIENT / jet_ms)


def _best(
    plan: Plan, settings: dict[str, Any], sizes: Sequence[float], nozzles: Sequence[int]
) -> tuple[float, set[int]]:
    largest_m2 = max(open_area_m2(settings, [n]) for n in usable_nozzles(plan, settings))
    least_m3s = velocity_range_ms(settings)[0] * largest_m2
    high_pa, fan_pa = held_range_pa(plan, settings)[1], plan["fan_pressure_pa"] or math.inf
    checked: dict[float, set[int]] = {}
    for flow_m3s in (size * least_m3s for size in sizes):
        plate = Restriction(high_pa, flow_m3s, _USUAL_DENSITY_KGM3, high_pa, fan_pa)
        sets = design(plan, settings, plate)
        checked[flow_m3s] = checked_nozzles(plan, settings, sets) & set(nozzles)
        if len(checked[flow_m3s]) == len(nozzles):
            break
    return max(checked.items(), key=lambda item: len(item[1]))
