"""The leakage of one point of a duct test, and its decision. The rules are in `decisions`.

A point's `basis` says what its result rests on:

    measured        a flow at the test pressure, with its uncertainty
    less-than       a flow too small for the nozzles, of which only the upper bound is known
    extrapolated    a flow at another pressure, usually the highest that the duct reached

The flow is brought from the mean pressure to the set point by the power 0.65. Its uncertainty joins
those of the flow, the pressure, the area, and an exponent anywhere up to 1. The upper bound of a
`less-than` is the leakage + U or, under the cutoff, the flow at the cutoff plus Δp's uncertainty.
"""

import math
from dataclasses import replace

from nozzlefw.flow import decisions
from nozzlefw.flow.duct_classes import EN_FACTOR, SMACNA_FACTOR, allowed_m3s
from nozzlemeter.plan.duct_classes import class_reached, limit_m3s
from nozzlemeter.plan.records import PointResult, Run
from nozzlemeter.point import HUMIDITIES, Point
from nozzlemeter.reference import Reference
from nozzlemeter.reference.budget import COVERAGE_FACTOR
from nozzlemeter.reference.leakage import at_standard_air_m3s

MEASURED, LESS_THAN, EXTRAPOLATED = "measured", "less-than", "extrapolated"
# The reference needs some Δp to work out an uncertainty, even for a meter with no cutoff.
_MIN_DP_PA = 0.5


def judge(point: PointResult, run: Run) -> None:
    """Add the point's leakage, its range, the limit and the decision. The duct's pressure must be
    above zero."""
    values, duct, test_pa = point.values, run.plan["duct"], point.step.setpoint
    held = values["unit_dp_pa"], values["unit_dp_uncertainty_pa"]
    to_standard = at_standard_air_m3s(1.0, values["pressure_pa"], values["temperature_c"])
    # A class's limit is in proportion to the area, so an error in either has the same effect.
    area_share = duct["area_accuracy_pct"] / 100 * decisions.LIMIT_TO_EXPANDED * bool(duct["class"])
    is_extrapolated = decisions.is_extrapolated(held[0], test_pa)

    if "uncertainty_pct" in values:
        flow_m3s = values["flow_m3s"] * to_standard
        share = math.hypot(values["uncertainty_pct"] / 100, area_share)
        flows = decisions.flow_range(flow_m3s, share)
        values["leakage_m3s"] = leak_m3s = decisions.leakage_at(flow_m3s, held[0], test_pa)
        if is_extrapolated:
            values["held_leakage_m3s"] = flow_m3s
            lowest, highest = decisions.extrapolated_range(flows, *held, test_pa)
        else:
            share = decisions.leakage_share(share, *held, test_pa)
            lowest, highest = decisions.flow_range(leak_m3s, share)
        if math.isfinite(highest):
            values["leakage_uncertainty_m3s"] = highest - leak_m3s
    else:
        # Some of its readings were under the cutoff, and so have no uncertainty.
        flows = 0.0, _most_flow_m3s(point, run) * to_standard * (1 + area_share)
        lowest, highest = decisions.extrapolated_range(flows, *held, test_pa)

    values |= {"test_pressure_pa": test_pa, "limit_m3s": limit_m3s(duct, test_pa)}
    if not run.is_from_table:
        values["held_pct"] = 100 * max(
            abs(value / point.aimed_at - 1) for value in point.capture.readings["unit_dp_pa"]
        )
    values["leakage_min_m3s"] = lowest
    if math.isfinite(highest):
        values["leakage_max_m3s"] = highest
    point.decision = decisions.decide_range(lowest, highest, values["limit_m3s"])
    point.words["basis"] = EXTRAPOLATED if is_extrapolated else MEASURED if lowest else LESS_THAN
    if duct["area_m2"]:
        point.words["class_reached"] = class_reached(duct, highest, test_pa)
    if lowest:
        values |= _in_other_terms(values["leakage_m3s"], run, test_pa)


def _in_other_terms(leak_m3s: float, run: Run, test_pa: float) -> dict[str, float]:
    duct, terms = run.plan["duct"], {}
    if duct["design_flow_m3s"]:
        terms["design_share_pct"] = 100 * leak_m3s / duct["design_flow_m3s"]
    if duct["area_m2"]:
        factor = leak_m3s / allowed_m3s(1.0, duct["area_m2"], test_pa)
        terms |= {"smacna_factor": factor / SMACNA_FACTOR, "en_factor": factor / EN_FACTOR}
    return terms


def _most_flow_m3s(point: PointResult, run: Run) -> float:
    """Return the most that can have passed the nozzles while their Δp was at or near the cutoff.

    That is the flow at the cutoff (or at the mean Δp, if that is higher) plus the uncertainty of
    Δp, raised by the other uncertainties of a flow. No chamber leakage is taken off it.
    """
    settings, values = run.settings, point.values
    reference = Reference(settings | {"leakage": None})
    names = ["gauge_pa", "duct_temperature_c", HUMIDITIES.get(settings["humidity"]["kind"], "")]
    air = Point(
        max(values["dp_pa"], 1.001 * settings["cutoff_pa"], _MIN_DP_PA),
        values["pressure_pa"],
        values["temperature_c"],
        **{name: values[name] for name in names if name in values},
        open_mask=point.step.mask,
    )
    shares = {
        row["term"]: COVERAGE_FACTOR * row["standard_pct"] / 100 for row in reference.budget(air)
    }
    if "dp" not in shares:
        return math.inf
    # Flow goes as the square root of Δp, so the share of Δp is twice its share of the flow.
    highest = replace(air, dp_pa=air.dp_pa * (1 + 2 * shares.pop("dp")))
    flow_m3s: float = reference.compute(highest)["flow_m3s"] or math.inf
    return flow_m3s * (1 + math.hypot(*shares.values()))
