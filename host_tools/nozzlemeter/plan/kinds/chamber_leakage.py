"""Measures a blanked-off chamber's leakage, and gives the `[leakage]` table for its config.

The law is the least-squares line through the logarithms. Its `accuracy` is the greatest, over the
points, of the distance from the law plus the point's own limit of error.
"""

import math
import statistics
from typing import Any

from nozzlemeter.errors import InputError
from nozzlemeter.plan.judging import LIMIT_TO_EXPANDED, add_problem_where
from nozzlemeter.plan.kind import (
    ERROR_BARS_CAPTION,
    Column,
    Plot,
    Series,
    columns_with_uncertainty,
    evenly_spaced,
    labelled,
)
from nozzlemeter.plan.kinds.leaks import LeakTest, leakage_display
from nozzlemeter.plan.records import Plan, PointResult, Results
from nozzlemeter.units import Display, amount, display

_MIN_POINTS = 3
_MIN_SPAN = 2.0  # of the highest pressure over the lowest
# A leak's exponent is from 0.5 to 1. A config allows a little more, for the error of measuring it.
_EXPONENTS = (0.4, 1.1)
_METHOD = (
    "With the test unit's opening blanked off, all that passes the nozzles leaks. The law is the "
    "least-squares line through the logarithms of flow and pressure. Its accuracy is the greatest, "
    "over the points, of the distance from the law plus the point's own limit of error. It holds "
    "for the pressures that were tried and the seals as they were: allow more for their wear."
)


class ChamberLeakage(LeakTest):
    tolerance_pct = 4.0
    on_pass = "This judges the measurement, not how tight the chamber is."
    on_inconclusive = "The leakage is not known."

    def check(self, plan: Plan) -> None:
        pressures = {point["setpoint"] for point in plan["points"]}
        if len(pressures) < _MIN_POINTS or max(pressures) < _MIN_SPAN * min(pressures):
            raise InputError(
                f"point: a fit needs {_MIN_POINTS} or more pressures, the highest at least "
                "twice the lowest"
            )

    def check_meter(self, plan: Plan, settings: dict[str, Any]) -> None:
        super().check_meter(plan, settings)
        if settings["leakage"]:
            raise InputError(
                "this meter already takes a leakage off its flow: push its config without "
                "[leakage] for this test"
            )

    def evaluate(self, results: Results) -> None:
        results.overall = {"leakage": None}
        text = "The chamber's pressure or its flow is not above zero at {}."
        if add_problem_where(results, "fail", text, lambda point: min(_measured(point)) <= 0):
            return
        if len(results.points) < len(results.run.steps):
            return
        pressures, flows = zip(*map(_measured, results.points), strict=True)
        line = statistics.linear_regression([*map(math.log, pressures)], [*map(math.log, flows)])
        # Rounded as they will be typed. The coefficient then makes up for the exponent's rounding.
        exponent = round(line.slope, 3)
        scale = statistics.geometric_mean(
            q / p**exponent for p, q in zip(pressures, flows, strict=True)
        )
        law = {"coefficient_m3s": float(f"{scale:.4g}"), "exponent": exponent}
        accuracy_pct = max(_compare(point, law) for point in results.points)
        if not _EXPONENTS[0] <= exponent <= _EXPONENTS[1]:
            text = f"The exponent is {exponent:g}, and a leak's is from 0.5 to 1: a seal moves."
            results.problems.append(("fail", text))
        elif not results.problems:
            results.overall["leakage"] = law | {"accuracy_pct": math.ceil(accuracy_pct)}

    def columns(self, results: Results, units: str) -> list[Column]:
        return [
            *columns_with_uncertainty("unit_dp_pa", _pressure(units)),
            *columns_with_uncertainty("leakage_m3s", leakage_display(units)),
            ("residual_pct", Display("From the law", "%", 2)),
        ]

    def summary(self, results: Results, units: str) -> str:
        if not (law := results.overall["leakage"]):
            return ""
        shown, top_pa = leakage_display(units), max(step.setpoint for step in results.run.steps)
        return (
            f"The chamber leaks {shown.with_unit(_at(law, top_pa))} at "
            f"{amount(top_pa, 'unit_dp_pa', units)}. Under [leakage] in its config, write "
            f'coefficient = "{1000 * law["coefficient_m3s"]:.4g} L/s", '
            f'exponent = {law["exponent"]:g} and accuracy = "{law["accuracy_pct"]} %". '
            'For testing fans also write correction = "add", because a fan moves the air that '
            "leaks too. For a duct or a filter leave that out, and the leakage is subtracted."
        )

    def plots(self, results: Results, units: str) -> list[Plot]:
        if not any("leakage_m3s" in point.values for point in results.points):
            return []
        law, top_pa = results.overall["leakage"], max(s.setpoint for s in results.run.steps)
        curve = [(p, _at(law, p)) for p in evenly_spaced(0.0, 1.07 * top_pa, 200)] if law else []
        return [
            Plot(
                leakage_display(units),
                [Series("leakage_m3s", "leakage_uncertainty_m3s")],
                "The line is the fitted law. " * bool(law) + ERROR_BARS_CAPTION,
                ("unit_dp_pa", _pressure(units)),
                "unit_dp_uncertainty_pa",
                [("guide", curve, "")] if law else [],
            )
        ]

    def notes(self, results: Results, units: str) -> list[str]:
        return [_METHOD]


def _pressure(units: str) -> Display:
    return labelled(display("unit_dp_pa", units), "Chamber pressure")


def _measured(point: PointResult) -> tuple[float, float]:
    return point.values["unit_dp_pa"], point.values["flow_m3s"]


def _at(law: dict[str, float], pressure_pa: float) -> float:
    return float(law["coefficient_m3s"] * pressure_pa ** law["exponent"])


def _compare(point: PointResult, law: dict[str, float]) -> float:
    """Add the point's leakage and its distance from the law to its values. Return the law's limit
    of error at that point, in percent."""
    values, (pressure_pa, flow_m3s) = point.values, _measured(point)
    of_pressure_pct = 100 * law["exponent"] * values["unit_dp_uncertainty_pa"] / pressure_pa
    values["leakage_m3s"] = flow_m3s
    values["leakage_uncertainty_m3s"] = flow_m3s * values["uncertainty_pct"] / 100
    values["residual_pct"] = 100 * (flow_m3s / _at(law, pressure_pa) - 1)
    own_pct = math.hypot(values["uncertainty_pct"], of_pressure_pct) / LIMIT_TO_EXPANDED
    return abs(values["residual_pct"]) + own_pct


KIND = ChamberLeakage()
