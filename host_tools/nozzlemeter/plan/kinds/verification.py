"""Checks another flow meter, in series with ours, against its limit of error.

The guard band alone decides, however large it is. It is our flow's uncertainty, and in quadrature
that of taking the other reading. For `aux` that is the input's accuracy in the config. For a typed
reading it is the flow's scatter in the window, and its shift until the reading was typed.
"""

import math
from statistics import stdev
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from nozzlefw.flow.decisions import LIMIT_TO_EXPANDED, decide_meter
from nozzlefw.schema import CHOICE, NUMBER, REQUIRED, TABLE, TEXT
from nozzlemeter.errors import InputError
from nozzlemeter.plan.judging import add_problem_where, expanded_uncertainty
from nozzlemeter.plan.kind import (
    ERROR_BARS_CAPTION,
    FLOWS,
    Column,
    Kind,
    Plot,
    Series,
    columns_with_uncertainty,
    evenly_spaced,
    flow_columns,
    labelled,
)
from nozzlemeter.plan.records import Plan, PointResult, Results, Run
from nozzlemeter.plan.rules import unit_size
from nozzlemeter.plan.steps import aux_size
from nozzlemeter.reference.budget import COVERAGE_FACTOR
from nozzlemeter.units import amount, display

if TYPE_CHECKING:
    from nozzlefw.schema import Rule

_DECISION_RULE = (
    "Decision rule: the error is the other meter's reading less ours, as a share of ours. A point "
    "passes if |error| + U is within the limit, fails if |error| − U is beyond it, and is "
    "otherwise inconclusive. That U joins our flow's uncertainty with {}."
)


class Verification(Kind):
    standard = "ILAC-G8:09/2019 §4.2.3 for the decision"
    quantities = FLOWS
    sim_rules = (("error_pct", NUMBER, 0.0, ("%", -90.0, 900.0)),)
    has_guard_band = True
    on_pass = "The other meter is within its limit."
    on_inconclusive = "The other meter can be neither passed nor failed."
    labels = MappingProxyType(
        {
            "other_meter.unit": "Unit that it shows",
            "other_meter.limit": "Limit, as a flow",
            "other_meter.limit_pct": "Limit, as a share",
        }
    )

    def rules(self, amount: tuple[str, float, float]) -> "tuple[Rule, ...]":
        other_meter = (
            ("source", CHOICE, "typed", ("typed", "aux")),
            ("unit", TEXT, None, 16),
            ("limit", NUMBER, 0.0, (amount[0], 0.0, amount[2])),
            ("limit_pct", NUMBER, 0.0, ("%", 0.0, 100.0)),
        )
        return (("other_meter", TABLE, REQUIRED, other_meter),)

    def check(self, plan: Plan) -> None:
        other = plan["other_meter"]
        if not (other["limit"] or other["limit_pct"]):
            raise InputError('other_meter.limit: is required: add limit = "5 %"')
        if other["unit"] and other["source"] == "aux":
            raise InputError(
                "other_meter.unit: the meter's config gives the unit of aux: remove this"
            )
        if other["unit"]:
            unit_size(other["unit"], plan, "other_meter.unit")

    def limit_text(self, plan: Plan, units: str) -> str:
        other = plan["other_meter"]
        parts = [f"{other['limit_pct']:g} % of the flow"] * bool(other["limit_pct"])
        parts += [amount(other["limit"], plan["quantity"], units)] * bool(other["limit"])
        return f"The other meter may be wrong by {' plus '.join(parts)}."

    def needed_fields(self, plan: Plan) -> list[str]:
        return ["aux"] if plan["other_meter"]["source"] == "aux" else []

    def check_meter(self, plan: Plan, settings: dict[str, Any]) -> None:
        if self.needed_fields(plan):
            aux_size(plan, settings)

    def evaluate(self, results: Results) -> None:
        for point in results.points:
            _compare(point, results.run)
        text = "The other meter's error is beyond its limit at {}."
        add_problem_where(results, "fail", text, lambda point: point.decision == "fail")
        text = "Our uncertainty leaves open whether the other meter is within its limit at {}."
        add_problem_where(
            results, "inconclusive", text, lambda point: point.decision == "inconclusive"
        )

    def columns(self, results: Results, units: str) -> list[Column]:
        percent = display("uncertainty_pct", units)
        return [
            *flow_columns(results, units),
            ("other_meter", labelled(display(results.flow_field, units), "Other meter")),
            *columns_with_uncertainty("error_pct", labelled(percent, "Error")),
            ("limit_pct", labelled(percent, "Limit")),
        ]

    def plots(self, results: Results, units: str) -> list[Plot]:
        limits, points = results.run.plan["other_meter"], results.points
        top = 1.2 * max(point.values[results.flow_field] for point in points)
        flows = [flow for flow in evenly_spaced(0.0, top, 120) if flow > 0]
        curve = [(flow, limits["limit_pct"] + limits["limit"] / flow * 100) for flow in flows]
        plot = Plot(
            labelled(display("uncertainty_pct", units), "The other meter's error"),
            [Series("error_pct", "error_uncertainty_pct")],
            f"Dashed: the limit of error. {ERROR_BARS_CAPTION}",
            lines=[("limit", [(x, side * y) for x, y in curve], "") for side in (-1, 1)],
            also=[side * p.values["limit_pct"] for p in points if p.decision for side in (-1, 1)],
        )
        return [plot]

    def notes(self, results: Results, units: str) -> list[str]:
        extra = (
            "that of the aux input, through which the other meter was read"
            if self.needed_fields(results.run.plan)
            else "how far the flow moved while the other meter's reading was taken and typed in"
        )
        if results.run.is_from_table:
            extra = "nothing else: the table's two readings are taken to be of the same moment"
        return [_DECISION_RULE.format(extra)]


def _compare(point: PointResult, run: Run) -> None:
    """Add the other meter's reading, its error, the limit and the decision to a point."""
    plan, values, capture = run.plan, point.values, point.capture
    ours = values[plan["quantity"]]
    if ours <= 0:  # This happens only in an altered file, which fails its checksum.
        return
    if capture.typed is None or capture.mean_when_typed is None:
        size = aux_size(plan, run.settings)
        other = values["aux"] * size
        of_reading = expanded_uncertainty(run.settings["aux"], values["aux"]) * size
    elif run.is_from_table:
        other, of_reading = capture.typed, 0.0
    else:
        # It was read at some moment in or after the window, when the flow was not quite its mean.
        other = capture.typed
        of_reading = math.hypot(
            COVERAGE_FACTOR * stdev(capture.readings[plan["quantity"]]),
            LIMIT_TO_EXPANDED * (capture.mean_when_typed - ours),
        )
    limits = plan["other_meter"]
    values["other_meter"] = other
    values["error_pct"] = (other / ours - 1) * 100
    values["error_uncertainty_pct"] = math.hypot(values["uncertainty_pct"], of_reading / ours * 100)
    values["limit_pct"] = limits["limit_pct"] + limits["limit"] / ours * 100
    point.decision = decide_meter(
        values["error_pct"], values["error_uncertainty_pct"], values["limit_pct"]
    )


KIND = Verification()
