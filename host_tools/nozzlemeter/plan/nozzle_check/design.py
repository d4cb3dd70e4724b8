"""Chooses the pressures to hold across a restriction, and the nozzle sets to compare at each.

A nozzle shows its error only where it carries a good share of the flow, and the throat velocity has
a narrow range. So small and large nozzles need different flows, and the design may hold several
pressures in turn. It tries each combination of the likely ones, and scores them by the statistics
that will judge the run.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from nozzlemeter.plan.nozzle_check.causes import small_patterns
from nozzlemeter.plan.nozzle_check.comparison import (
    Comparison,
    NozzleSet,
    areas_m2,
    covariance,
    nozzle_set,
)
from nozzlemeter.plan.records import Plan
from nozzlemeter.point import Point
from nozzlemeter.reference.budget import freshly_zeroed

# The throat velocities to keep to. The method's range is 15 to 35 m/s. Sets that are a little
# slower are flagged, and are used only if that lets more nozzles be checked.
_FASTEST_MS = 34.5
_SLOWEST_MS, _SLOWEST_FLAGGED_MS = 15.25, 13.0
_USABLE_RANGE = 0.85  # of a transducer's range, or of the pressure at which the fan is stopped
_LOWEST_RANGE = 0.03  # of the range, under which a pressure is too noisy to hold
_USUAL_COEFFICIENT = 0.975
_MAX_SETS = 5  # at one pressure, unless more nozzles can carry the flow alone
_MAX_FLOWS = 16  # that are tried
# The scatter is not known before a run, so a nozzle that would only just be checked does not count.
_MIN_MARGIN = 1.03
# What a design scores for each nozzle that is checked, for catching errors well under the plan's,
# for telling faults apart, and for each point that it takes.
_CHECKED_SCORE, _MARGIN_SCORE, _APART_SCORE, _POINT_SCORE = 100.0, 20.0, 20.0, -0.25


@dataclass(frozen=True, slots=True)
class Restriction:
    """One measured state of the restriction, and what the fan can do with it."""

    pressure_pa: float
    flow_m3s: float
    density_kgm3: float
    max_pressure_pa: float  # that can be held across it
    fan_pa: float = math.inf  # the most that the fan gives, across it and the nozzles together

    def flow_at(self, pressure_pa: float) -> float:
        return self.flow_m3s * math.sqrt(pressure_pa / self.pressure_pa)

    def pressure_at(self, flow_m3s: float) -> float:
        return self.pressure_pa * (flow_m3s / self.flow_m3s) ** 2


def top_pa(settings: dict[str, Any], name: str) -> float:
    """Return the highest pressure that a design may give the input `name`."""
    limit_pa = (settings.get("fan") or {}).get(f"max_{name}_pa") or math.inf
    return float(_USABLE_RANGE * min(settings[name].get("range", (0.0, 1000.0))[1], limit_pa))


def held_range_pa(plan: Plan, settings: dict[str, Any]) -> tuple[float, float]:
    """Return the lowest and the highest pressure that may be held across the restriction."""
    high_pa = min(top_pa(settings, "unit_dp"), plan["max_pressure_pa"] or math.inf)
    low_pa = _LOWEST_RANGE * settings["unit_dp"].get("range", (0.0, 1000.0))[1]
    return plan["min_pressure_pa"] or min(low_pa, high_pa / 2), high_pa


def usable_nozzles(plan: Plan, settings: dict[str, Any]) -> tuple[int, ...]:
    return tuple(sorted(set(plan["nozzles"] or range(1, len(settings["nozzles"]) + 1))))


def open_area_m2(settings: dict[str, Any], nozzles: Sequence[int]) -> float:
    return float(areas_m2(settings)[[number - 1 for number in nozzles]].sum())


def velocity_range_ms(settings: dict[str, Any], density_kgm3: float = 1.2) -> tuple[float, float]:
    """Return the throat velocities to keep to. Both are lower if the transducer's range is low."""
    readable_ms = _USUAL_COEFFICIENT * math.sqrt(2 * top_pa(settings, "dp") / density_kgm3)
    scale = min(readable_ms / _FASTEST_MS, 1.0)
    return scale * _SLOWEST_MS, scale * _FASTEST_MS


def candidate_sets(nozzles: Sequence[int]) -> list[tuple[int, ...]]:
    """Return the sets worth trying, the fewest nozzles first. Sixteen have 65 535 sets in all."""
    most = len(nozzles) if len(nozzles) <= 6 else 3
    return [each for size in range(1, most + 1) for each in combinations(nozzles, size)]


def design(plan: Plan, settings: dict[str, Any], restriction: Restriction) -> list[NozzleSet]:
    """Return the sets to take, in order, or none if no two can carry one of the flows."""
    if plan["zero"] or settings.get("autozero"):
        settings = freshly_zeroed(settings)
    slowest_ms, fastest_ms = velocity_range_ms(settings, restriction.density_kgm3)
    best: list[NozzleSet] = []
    best_checked = -1
    for slowest in (slowest_ms, slowest_ms * _SLOWEST_FLAGGED_MS / _SLOWEST_MS):
        groups = _groups(plan, settings, restriction, (slowest, fastest_ms))
        if not groups:
            continue
        sets, checked = _best_combination(plan, settings, groups)
        if checked > best_checked:
            best, best_checked = sets, checked
        if checked == len(usable_nozzles(plan, settings)):
            break
    return best


def checked_nozzles(plan: Plan, settings: dict[str, Any], sets: list[NozzleSet]) -> set[int]:
    """Return the numbers of the nozzles that a run of these sets is expected to check."""
    if not sets:
        return set()
    caught_pct = Comparison(sets, covariance(sets, settings)).caught_diameters_pct()
    margins = plan["diameter_error_pct"] / caught_pct
    return {number for number, margin in enumerate(margins, 1) if margin >= _MIN_MARGIN}


def _groups(
    plan: Plan, settings: dict[str, Any], restriction: Restriction, window_ms: tuple[float, float]
) -> list[list[NozzleSet]]:
    """For each pressure that is worth trying, from the lowest up, return the sets to compare."""
    slowest_ms, fastest_ms = window_ms
    candidates = candidate_sets(usable_nozzles(plan, settings))
    areas = {each: open_area_m2(settings, each) for each in candidates}
    low_pa, high_pa = held_range_pa(plan, settings)
    high_pa = min(high_pa, restriction.max_pressure_pa)

    def dp_pa(flow_m3s: float, area_m2: float) -> float:
        return restriction.density_kgm3 / 2 * (flow_m3s / area_m2 / _USUAL_COEFFICIENT) ** 2

    def highest_pa(area_m2: float) -> float:
        """The higher Δp is, the less the transducer's error counts, so a set is driven hard."""
        pressure_pa = restriction.pressure_at(fastest_ms * area_m2)
        needed_pa = pressure_pa + dp_pa(fastest_ms * area_m2, area_m2)
        return min(pressure_pa * min(restriction.fan_pa / needed_pa, 1.0), high_pa)

    # The pressures are rounded down to three digits, for the person who has to set them.
    highest = {each: _rounded_down(highest_pa(area_m2)) for each, area_m2 in areas.items()}
    pressures = [pa for pa in dict.fromkeys([*highest.values(), low_pa]) if low_pa <= pa <= high_pa]
    groups = []
    for held_pa in sorted(pressures[:_MAX_FLOWS]):
        flow_m3s = restriction.flow_at(held_pa)
        able = [
            s for s in candidates if held_pa <= highest[s] and flow_m3s >= slowest_ms * areas[s]
        ]
        group = []
        # The widest set comes first. A nozzle that is smaller than it should be then shows before
        # it can take Δp past the transducer's range.
        for each in sorted(_spread_over_nozzles(able), key=lambda each: -areas[each]):
            mask = sum(1 << number - 1 for number in each)
            air = Point(dp_pa(flow_m3s, areas[each]), 101325.0, 20.0, open_mask=mask)
            group.append(nozzle_set(plan, settings, each, held_pa, air))
        if len(group) > 1:
            groups.append(group)
    return groups


def _rounded_down(value: float) -> float:
    step = 10.0 ** (math.floor(math.log10(value)) - 2)
    return round(math.floor(value / step) * step, 6)


def _spread_over_nozzles(able: list[tuple[int, ...]]) -> list[tuple[int, ...]]:
    """Take every nozzle that can carry the flow alone, and then the sets of the least used."""
    chosen: list[tuple[int, ...]] = [each for each in able if len(each) == 1]
    while len(chosen) < min(_MAX_SETS, len(able)):
        uses = Counter(number for each in chosen for number in each)
        others = (each for each in able if each not in chosen)
        chosen.append(min(others, key=lambda each: sum(uses[number] for number in each)))
    return chosen


def _best_combination(
    plan: Plan, settings: dict[str, Any], groups: list[list[NozzleSet]]
) -> tuple[list[NozzleSet], int]:
    """Return the sets of the best choice of pressures, and how many nozzles they check."""
    designs = [
        [each for group in some for each in group]
        for count in range(1, plan["pressures"] + 1)
        for some in combinations(groups, count)
    ]
    scores = [_score(plan, settings, sets) for sets in designs]
    return designs[scores.index(max(scores))], max(scores)[1]


def _score(plan: Plan, settings: dict[str, Any], sets: list[NozzleSet]) -> tuple[float, int]:
    comparison = Comparison(sets, covariance(sets, settings))
    margins = plan["diameter_error_pct"] / comparison.caught_diameters_pct()
    checked = int((margins >= _MIN_MARGIN).sum())
    # Two faults can be told apart if their patterns point in different directions.
    patterns = comparison.whitened(small_patterns(sets, settings))
    lengths = np.linalg.norm(patterns, axis=1)
    directions = patterns / np.fmax(lengths, 1e-9)[:, None]
    apart = (1 - (directions @ directions.T) ** 2) * np.outer(lengths > 1e-9, lengths > 1e-9)
    score = (
        _CHECKED_SCORE * checked
        + _MARGIN_SCORE * np.fmin(margins / 1.5, 1.0).mean()
        + _APART_SCORE * np.fmin(apart / 0.4, 1.0).mean()
        + _POINT_SCORE * len(sets)
    )
    return float(score), checked
