"""Finds out what flow the restriction passes and what the fan can do, and chooses the steps."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

from nozzlemeter.errors import NozzlemeterError
from nozzlemeter.plan.kind import Trial, TrialFailed
from nozzlemeter.plan.nozzle_check.design import (
    Restriction,
    candidate_sets,
    design,
    held_range_pa,
    open_area_m2,
    top_pa,
    usable_nozzles,
    velocity_range_ms,
)
from nozzlemeter.plan.nozzle_check.plate import suited_flow_m3s
from nozzlemeter.plan.records import Plan, Step
from nozzlemeter.reference.budget import freshly_zeroed, limit_of_error

_FIRST_SHARE = 0.15  # of the highest pressure, for a gentle first trial
_TRIAL_BAND = 0.1  # of a trial's set point
_FAN_RESERVE = 0.9  # the share of the fan's pressure that a point may need
_MAX_DOUBT = 0.03  # the limit of error of a trial's flow, beyond which fewer nozzles are tried


def surveyed_steps(plan: Plan, settings: dict[str, Any], trial: Trial) -> list[Step]:
    restriction = _survey(plan, settings, trial)
    if not (sets := design(plan, settings, restriction)):
        highest_m3s = restriction.flow_at(restriction.max_pressure_pa)
        share = highest_m3s / suited_flow_m3s(plan, settings)
        remedy = "fit a tighter one" if share > 2 else "fit a wider one, or use a stronger fan"
        raise NozzlemeterError(
            "no two nozzle sets can carry the same flow through this restriction, at a pressure "
            f"that can be held. At the highest it passes {100 * share:.0f} % of the flow that "
            f"suits this meter: {remedy}"
        )
    return [
        Step(
            number,
            tare=False,
            name=None,
            setpoint=each.held_pa,
            tolerance=plan["tolerance"] or each.held_pa * plan["tolerance_pct"] / 100,
            nozzles=each.nozzles,
            quantity="unit_dp_pa",
        )
        for number, each in enumerate(sets, 1)
    ]


def _survey(plan: Plan, settings: dict[str, Any], trial: Trial) -> Restriction:
    """Measure with every nozzle open. That gives the lowest Δp, and the right flow even if two
    nozzles have been swapped."""
    every, (low_pa, high_pa) = usable_nozzles(plan, settings), held_range_pa(plan, settings)
    found, dp_pa = _measure(plan, settings, trial, max(_FIRST_SHARE * high_pa, low_pa), every)
    if found.max_pressure_pa > 1.5 * found.pressure_pa:
        found, dp_pa = _measure(plan, settings, trial, 0.9 * found.max_pressure_pa, every)
    inputs = freshly_zeroed(settings) if plan["zero"] else settings
    limit_pa = min(float(limit_of_error(inputs[n], dp_pa)) for n in ("dp", "dp2") if inputs.get(n))
    if limit_pa / 2 > _MAX_DOUBT * dp_pa:
        fastest_ms = math.sqrt(2 * (max(dp_pa, 0.0) + limit_pa) / found.density_kgm3)
        found = _closer(plan, settings, trial, found, fastest_ms * open_area_m2(settings, every))
    if not found.flow_m3s:
        raise NozzlemeterError(
            "no flow can be measured through the restriction: fit a wider one, and see that the "
            "tubes of dp are on"
        )
    return found


def _closer(
    plan: Plan, settings: dict[str, Any], trial: Trial, rough: Restriction, max_flow_m3s: float
) -> Restriction:
    """Measure again with fewer nozzles, because Δp was too small to give the flow well. The true
    flow at the pressure of `rough` is at most `max_flow_m3s`."""
    every, held_pa = usable_nozzles(plan, settings), min(rough.pressure_pa, rough.fan_pa / 2)
    middle_ms = math.sqrt(math.prod(velocity_range_ms(settings)))
    needed_m2 = max_flow_m3s * math.sqrt(held_pa / rough.pressure_pa) / middle_ms
    wide = [each for each in candidate_sets(every) if open_area_m2(settings, each) >= needed_m2]
    fewer = min(wide, key=lambda each: open_area_m2(settings, each), default=every)
    # If this trial fails or contradicts the first, a nozzle is wrong. The run has to go on with the
    # rough flow, to find out which.
    with suppress(TrialFailed):
        if fewer != every:
            flow_m3s = _measure(plan, settings, trial, held_pa, fewer)[0].flow_at(rough.pressure_pa)
            if abs(flow_m3s - rough.flow_m3s) <= max_flow_m3s - rough.flow_m3s:
                return replace(rough, flow_m3s=flow_m3s)
    return rough


def _measure(
    plan: Plan, settings: dict[str, Any], trial: Trial, held_pa: float, nozzles: tuple[int, ...]
) -> tuple[Restriction, float]:
    """Return the restriction as one trial shows it, and the nozzles' Δp in that trial."""
    low_pa, high_pa = held_range_pa(plan, settings)
    held_pa = float(f"{held_pa:.2g}")
    means = trial(Step(0, False, None, held_pa, _TRIAL_BAND * held_pa, nozzles, "unit_dp_pa"))
    pressure_pa, dp_pa = means["unit_dp_pa"], means["dp_pa"]
    if not pressure_pa > low_pa / 10:
        raise TrialFailed(
            "there is next to no pressure across the restriction: fit a tighter one, and see that "
            "the tubes of unit_dp are on its two sides"
        )
    # A fan's pressure goes as the square of its speed, and it gives more at a lower flow. The speed
    # of a fan that is set by hand is known only if it could go no higher.
    speed = means["fan_drive_pct"] / 100
    if math.isnan(speed):
        speed = float(pressure_pa < (1 - _TRIAL_BAND) * held_pa)
    fan_pa = _FAN_RESERVE * (pressure_pa + dp_pa) / speed**2 if speed else math.inf
    fan_pa = min(fan_pa, plan["fan_pressure_pa"] or math.inf)
    # With these nozzles open, neither Δp nor the fan's pressure may pass its limit.
    room = min(top_pa(settings, "dp") / max(dp_pa, 1e-3), fan_pa / (pressure_pa + dp_pa))
    flow_m3s = means["velocity_ms"] * open_area_m2(settings, nozzles)
    max_pa = min(high_pa, room * pressure_pa)
    return Restriction(pressure_pa, flow_m3s, means["density_kgm3"], max_pa, fan_pa), dp_pa
