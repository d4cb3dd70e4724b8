"""Checks a meter against itself: one flow, measured through each nozzle set that can carry it."""

from typing import TYPE_CHECKING, Any

from nozzlefw.schema import CHOICE, INTEGER, NUMBER
from nozzlemeter.bench.plant import Plant
from nozzlemeter.bench.plant_file import NOZZLE_FAULTS_RULE
from nozzlemeter.bench.restriction import RestrictionOnChamber
from nozzlemeter.errors import InputError
from nozzlemeter.plan.kind import SIM_UNIT_RULES, Column, Kind, Plot, Series, Trial, labelled
from nozzlemeter.plan.nozzle_check import findings
from nozzlemeter.plan.nozzle_check.comparison import CATCH_SHARE, FALSE_ALARM_SHARE
from nozzlemeter.plan.nozzle_check.design import held_range_pa, top_pa, usable_nozzles
from nozzlemeter.plan.nozzle_check.plate import hole_m, suited_flow_m3s
from nozzlemeter.plan.nozzle_check.survey import surveyed_steps
from nozzlemeter.plan.records import Plan, Results, Step
from nozzlemeter.units import Display, amount, display

if TYPE_CHECKING:
    from nozzlefw.schema import Rule, Table

_PRESSURE = ("Pa", 1.0, 1e5)
_RULES = (
    ("restriction", CHOICE, "downstream", ("downstream", "upstream")),
    ("diameter_error_pct", NUMBER, 1.5, ("%", 0.1, 10.0)),
    ("pressures", INTEGER, 3, (1, 4)),
    ("min_pressure_pa", NUMBER, None, _PRESSURE),
    ("max_pressure_pa", NUMBER, None, _PRESSURE),
    ("fan_pressure_pa", NUMBER, None, _PRESSURE),
    ("repeatability_pct", NUMBER, 0.2, ("%", 0.01, 5.0)),
    ("coefficient_spread_pct", NUMBER, 0.3, ("%", 0.0, 5.0)),
)
_DEVIATION = Display("From the mean", "%", 2)
_CAPTION = (
    "Each mark has its point's number. Its bar is what that set is allowed, so it should cross "
    "zero. A transducer's error follows Δp, and a nozzle's follows the sets that it is in. A "
    "hollow red point is flagged or does not pass."
)
_CANNOT_SEE = (
    "Whatever moves every set's flow alike: an error in the Δp transducer's span, in the air's "
    "density or in the discharge coefficient, an error common to all the diameters, and any leak "
    "that has the held pressure across it. Only a reference instrument shows those."
)
_METHOD = (
    "At one pressure across a fixed restriction the true flow is the same, whichever nozzles are "
    "open. Each mass flow is corrected to its set point and to the same air at the restriction, "
    "by the power {exponent:.2f}, and compared with the weighted mean of the sets at that pressure."
)
_STATISTICS = (
    "What is allowed comes from the errors that the sets do not share: the Δp transducer's zero "
    "and curve, each nozzle's own diameter, {spread:g} % for each nozzle's own discharge "
    "coefficient, {repeatability:g} % for repeating a point (both k = 2), a drift of the held "
    "pressure, and the scatter. The flows are also tested together for the pattern of each "
    "diameter, each plug, the zero and the curve. That makes {count} comparisons, so each has a "
    "coverage factor of {factor:.2f}, and at most {false_alarms:.0f} % of sound meters fail. An "
    "error counts as caught if {caught:.0f} % of such runs would fail."
)


class NozzleCheck(Kind):
    example = "fan-chamber"
    quantities = ("unit_dp_pa",)
    tolerance_pct = 4.0
    chooses_steps = needs_plant = has_guard_band = takes_zero_flow = True
    moves_valves_at_rest = True
    sim_rules = (*SIM_UNIT_RULES, NOZZLE_FAULTS_RULE)
    on_pass = "This shows that the nozzle sets agree, and not that their common flow is right."
    on_inconclusive = "This run could have missed a wrong nozzle."
    labels = {  # noqa: RUF012
        "diameter_error": "Diameter error to catch",
        "pressures": "Pressures, at most",
        "fan_pressure": "Fan pressure, at most",
    }

    def rules(self, amount: tuple[str, float, float]) -> "tuple[Rule, ...]":
        return _RULES

    def check(self, plan: Plan) -> None:
        low_pa, high_pa = plan["min_pressure_pa"], plan["max_pressure_pa"]
        if low_pa and high_pa and low_pa > high_pa:
            raise InputError("min_pressure: must not be above max_pressure")
        if plan["nozzles"] and len(set(plan["nozzles"])) < 2:
            raise InputError("nozzles: list two or more to compare, or leave this out for all")
        sets: dict[float, set[frozenset[int]]] = {}
        for number, point in enumerate(plan["points"] or (), 1):
            if not point["nozzles"]:
                raise InputError(f"point[{number}].nozzles: is required in a nozzle check")
            sets.setdefault(point["setpoint"], set()).add(frozenset(point["nozzles"]))
        for number, point in enumerate(plan["points"] or (), 1):
            if len(sets[point["setpoint"]]) < 2:
                raise InputError(
                    f"point[{number}].setpoint: no other nozzle set has this pressure, so there "
                    "is nothing to compare: add one, or leave out all points to have them chosen"
                )

    def limit_text(self, plan: Plan, units: str) -> str:
        return (
            "The nozzle sets must give the same flow through a fixed restriction, within the "
            "errors that they do not share. A nozzle counts as checked if a diameter that is "
            f"{plan['diameter_error_pct']:g} % off would be caught."
        )

    def needed_fields(self, plan: Plan) -> list[str]:
        return []  # `check_meter` says what is lacking, and the held quantity is always needed.

    def check_meter(self, plan: Plan, settings: dict[str, Any]) -> None:
        count, lacks = len(settings["nozzles"]), []
        if count < 2:
            lacks.append("a second nozzle, to compare the first with")
        if not settings["unit_dp"] or settings["unit_dp"]["source"] == "fixed":
            lacks.append(
                "a second pressure input, to hold the pressure across the restriction (connect a "
                "transducer, add it to the config as [unit_dp], and push that)"
            )
        if settings["dp"]["source"] == "fixed":
            lacks.append("a measured Δp")
        if lacks:
            raise InputError(f"for a nozzle check this meter lacks {', and '.join(lacks)}")
        if usable_nozzles(plan, settings)[-1] > count:
            raise InputError(f"nozzles: this meter's nozzles are numbered 1 to {count}")
        if top_pa(settings, "unit_dp") <= 0:
            raise InputError("a nozzle check needs a [unit_dp] whose range reaches above zero")
        low_pa, high_pa = held_range_pa(plan, settings)
        if low_pa > high_pa:
            raise InputError("min_pressure: is more than this meter can hold on unit_dp: lower it")

    def preparation(self, plan: Plan, settings: dict[str, Any], units: str) -> str:
        hole = findings.rough_diameter(
            hole_m(plan, settings, suited_flow_m3s(plan, settings)), units
        )
        highest = amount(held_range_pa(plan, settings)[1], "unit_dp_pa", units)
        return (
            f"Fit a fixed restriction {plan['restriction']} of the nozzles, in place of the test "
            "unit, with the settling screens between them and unit_dp across it. A plate with a "
            f"hole of about {hole} suits this meter. It must bear {highest}, and must not change "
            "until the run is complete."
        )

    def choose_steps(self, plan: Plan, settings: dict[str, Any], trial: Trial) -> list[Step]:
        return surveyed_steps(plan, settings, trial)

    def plant(self, plan: Plan, settings: dict[str, Any], spec: "Table | None") -> Plant:
        """Simulate the restriction that a plant file or `[sim]` describes, or else the one that the
        operator is advised to fit."""
        self.check_meter(plan, settings)
        sim, spec = plan["sim"], dict(spec or {})
        if not (spec.get("unit_dp_pa") and spec.get("unit_flow_m3s")):
            spec["unit_flow_m3s"] = sim["flow_m3s"] or suited_flow_m3s(plan, settings)
            spec["unit_dp_pa"] = sim["unit_dp_pa"] or held_range_pa(plan, settings)[1]
            spec["exponent"] = sim["exponent"]
        spec["nozzle_faults"] = spec.get("nozzle_faults") or sim["nozzle_faults"]
        return RestrictionOnChamber(settings, spec, plan["restriction"] == "upstream")

    def pass_text(self, results: Results) -> str:
        return f"{self.on_pass} {findings.shortfall_text(results)}".rstrip()

    def standard_of(self, plan: Plan) -> str:
        return "no standard for the check itself"

    def evaluate(self, results: Results) -> None:
        findings.judge(results)

    def columns(self, results: Results, units: str) -> list[Column]:
        corrected = labelled(display("mass_flow_kgs", units), "Corrected flow")
        return [
            ("nozzle_set", Display("Nozzles", "")),
            ("unit_dp_pa", labelled(display("unit_dp_pa", units), "Held")),
            ("dp_pa", display("dp_pa", units)),
            ("corrected_mass_flow_kgs", corrected),
            ("deviation_pct", _DEVIATION),
            ("allowed_pct", Display("Allowed", "± %", 2)),
        ]

    def summary(self, results: Results, units: str) -> str:
        return findings.summary(results, units)

    def facts(self, results: Results, units: str) -> dict[str, str]:
        return {
            "Restriction": f"{results.run.plan['restriction']} of the nozzles",
            # Where the sets agree, the finding has said this already.
            "Sensitivity": findings.reach_text(results) * (results.overall["sets_agree"] is False),
            "It cannot see": _CANNOT_SEE,
        }

    def plots(self, results: Results, units: str) -> list[Plot]:
        """Return a plot for each pressure, because only the sets at one pressure are compared."""
        compared = [point for point in results.points if "deviation_pct" in point.values]
        pressures_pa = list(dict.fromkeys(point.step.setpoint for point in compared))
        # The plots share one scale, which leaves room above the bars for the points' numbers.
        ends = [
            point.values["deviation_pct"] + side * point.values["allowed_pct"]
            for point in compared
            for side in (-1, 1)
        ]
        scale = [*ends, max(ends) + 0.2 * (max(ends) - min(ends))] if ends else []
        plots = []
        for held_pa in pressures_pa:
            points = [point for point in compared if point.step.setpoint == held_pa]
            title = f"From the mean at {amount(held_pa, 'unit_dp_pa', units)}"
            plots.append(
                Plot(
                    labelled(_DEVIATION, title),
                    [Series("deviation_pct", "allowed_pct", points)],
                    _CAPTION * (held_pa == pressures_pa[-1]),
                    ("dp_pa", display("dp_pa", units)),
                    None,
                    also=scale,
                    is_minor=len(pressures_pa) > 1,
                )
            )
        return plots

    def notes(self, results: Results, units: str) -> list[str]:
        overall, plan = results.overall, results.run.plan
        if overall["sets_agree"] is None:
            return []
        statistics = _STATISTICS.format(
            spread=plan["coefficient_spread_pct"],
            repeatability=plan["repeatability_pct"],
            count=overall["comparisons"],
            factor=overall["coverage_factor"],
            false_alarms=100 * FALSE_ALARM_SHARE,
            caught=100 * CATCH_SHARE,
        )
        return [_METHOD.format(exponent=overall["restriction_exponent"]), statistics]


KIND = NozzleCheck()
