"""An air cleaner's pressure drop against flow, less the empty duct's.

The tare is scaled by the square of flow to the loaded point's flow, and the two uncertainties add
in quadrature. The power law is fitted by least squares on the logarithms.
"""

import math
from itertools import pairwise
from statistics import linear_regression
from typing import TYPE_CHECKING

from nozzlefw.schema import FLAG, NUMBER
from nozzlemeter.plan.judging import add_problem_where
from nozzlemeter.plan.kind import (
    ERROR_BARS_CAPTION,
    FLOWS,
    SIM_UNIT_RULES,
    Column,
    Kind,
    Plot,
    Series,
    columns_with_uncertainty,
    evenly_spaced,
    flow_columns,
    labelled,
)
from nozzlemeter.plan.records import PointResult, PowerLaw, Results
from nozzlemeter.plan.tabulate import fit_text
from nozzlemeter.units import amount, display

if TYPE_CHECKING:
    from nozzlefw.schema import Rule

# Two points fit any power law, and so would show nothing.
_MIN_TO_FIT = 3
_SAME_FLOW = 0.02


class Resistance(Kind):
    standard = "ASHRAE 145.2 §9 for resistance against airflow"
    example = "filter-duct"
    quantities = FLOWS
    sim_rules = (*SIM_UNIT_RULES, ("tare_pa", NUMBER, 0.0, ("Pa", 0.0, 5e6)))

    def rules(self, amount: tuple[str, float, float]) -> "tuple[Rule, ...]":
        return (("tare", FLAG, False, None),)

    def evaluate(self, results: Results) -> None:
        _subtract_tare(results)
        _fit(results)

    def columns(self, results: Results, units: str) -> list[Column]:
        pressure = display("unit_dp_pa", units)
        return [
            *flow_columns(results, units),
            ("unit_dp_pa", labelled(pressure, "Measured Δp")),
            ("tare_pa", labelled(pressure, "Tare")),
            *columns_with_uncertainty("resistance_pa", labelled(pressure, "Resistance")),
            ("residual_pa", labelled(pressure, "Residual")),
        ]

    def summary(self, results: Results, units: str) -> str:
        return fit_text(results, units)

    def plots(self, results: Results, units: str) -> list[Plot]:
        pressure, points = display("unit_dp_pa", units), results.points
        tares = [point for point in points if point.step.tare]
        series = [
            Series("resistance_pa", "resistance_uncertainty_pa"),
            Series("unit_dp_pa", "unit_dp_uncertainty_pa", tares, "tare"),
        ]
        shown = labelled(pressure, "Resistance")
        caption = (
            f"{ERROR_BARS_CAPTION} Grey: the empty duct."
            if results.run.plan["tare"]
            else ERROR_BARS_CAPTION
        )
        if not (fit := results.fit):
            return [Plot(shown, series, caption)]
        flows = [p.values[results.flow_field] for p in points if "residual_pa" in p.values]
        curve = ("curve", [(q, fit.at(q)) for q in evenly_spaced(min(flows), max(flows))], "")
        residuals = Series("residual_pa", "resistance_uncertainty_pa")
        return [
            Plot(shown, series, f"Line: the fitted power law. {caption}", lines=[curve]),
            Plot(labelled(pressure, "Residual from the fit"), [residuals], "", is_minor=True),
        ]

    def notes(self, results: Results, units: str) -> list[str]:
        tare = (
            "The tare is the empty duct's drop, scaled by the square of flow to the point's own."
            if results.run.plan["tare"]
            else "No tare was taken: the resistance includes the duct's own."
        )
        if not results.fit:
            return [f"No power law was fitted: that takes a resistance at three set points. {tare}"]
        residuals = [p.values["residual_pa"] for p in results.points if "residual_pa" in p.values]
        worst = amount(max(map(abs, residuals)), "unit_dp_pa", units)
        return [
            f"Fit, by least squares on the logarithms: {fit_text(results, units)}. "
            f"The largest residual is {worst}. {tare}"
        ]


def _subtract_tare(results: Results) -> None:
    flow = results.flow_field
    tares = {point.step.number: point.values for point in results.points if point.step.tare}
    for point in results.points:
        values, tare = point.values, tares.get(point.step.number)
        if point.step.tare or (results.run.plan["tare"] and not (tare and tare[flow] > 0)):
            continue
        tare_pa = tare_uncertainty_pa = 0.0
        if tare:
            # The two flows differ by up to the tolerance, and a duct's loss goes as the square.
            values["tare_pa"] = tare_pa = tare["unit_dp_pa"] * (values[flow] / tare[flow]) ** 2
            tare_uncertainty_pa = tare["unit_dp_uncertainty_pa"]
        values["resistance_pa"] = values["unit_dp_pa"] - tare_pa
        values["resistance_uncertainty_pa"] = math.hypot(
            values["unit_dp_uncertainty_pa"], tare_uncertainty_pa
        )


def _fit(results: Results) -> None:
    flow = results.flow_field
    points = [point for point in results.points if "resistance_pa" in point.values]

    def is_wrong(point: PointResult) -> bool:
        values = point.values
        return "resistance_pa" in values and min(values["resistance_pa"], values[flow]) <= 0

    text = "The resistance is not above zero at {}: check the tubes and the tare."
    if add_problem_where(results, "fail", text, is_wrong):
        return
    flows = [math.log(point.values[flow]) for point in points]
    # A table's rows have no set points. Flows within a few percent of each other then count as one.
    levels = {point.step.setpoint for point in points if point.step.setpoint}
    steps_apart = 1 + sum(high - low > _SAME_FLOW for low, high in pairwise(sorted(flows)))
    if min(len(levels) or steps_apart, len(set(flows))) < _MIN_TO_FIT:
        return
    line = linear_regression(flows, [math.log(point.values["resistance_pa"]) for point in points])
    results.fit = PowerLaw(math.exp(line.intercept), line.slope)
    for values in (point.values for point in points):
        values["residual_pa"] = values["resistance_pa"] - results.fit.at(values[flow])


KIND = Resistance()
