"""A fan's performance on an outlet or an inlet chamber, after AMCA 210."""

from dataclasses import replace
from statistics import fmean, median
from typing import TYPE_CHECKING, Any

from nozzlemeter.bench.air import Air
from nozzlemeter.bench.fan_under_test import FanOnChamber, ModelFan
from nozzlemeter.errors import InputError
from nozzlemeter.plan import fan_rules
from nozzlemeter.plan.fan_facts import contradicts_room, fan_facts, room_columns, room_note
from nozzlemeter.plan.fan_point import (
    aux_torque_nm,
    chamber_of,
    fan_values,
    is_by_torque,
    power_kind,
    torque_values,
)
from nozzlemeter.plan.fan_room import stated_room
from nozzlemeter.plan.judging import add_caution_where, add_problem_where
from nozzlemeter.plan.kind import (
    ERROR_BARS_CAPTION,
    FLOWS,
    Column,
    Kind,
    Plot,
    Series,
    columns_with_uncertainty,
    labelled,
    uncertainty_key,
    with_four_digits,
)
from nozzlemeter.plan.records import Plan, PointResult, Results, Step
from nozzlemeter.plan.steps import leakage_fault
from nozzlemeter.units import Display, display
from nozzlemeter.wording import listed

if TYPE_CHECKING:
    from nozzlefw.schema import Rule, Table

_MIN_POINTS = 8
# A speed that is further than this share from the others is more likely a typing error than droop.
_ODD_SPEED = 0.2
# A motor's efficiency changes with its load, and the fan laws leave that out. Converting its power
# by more than this share gets a caution.
_SAME_LOAD = 0.1
_SIMULATED_RPM = 1450.0
_PERCENT = Display("", "%", 1)
_CONVERTED = "converted_"

_METHOD = (
    "Flow is at the fan's inlet: the nozzles' mass flow over the density there. {} Velocity "
    "pressure is that of the mean velocity in the fan's outlet, and total pressure is the sum of "
    "the two. An efficiency is flow × pressure × Kp over the power, where Kp is the "
    "compressibility coefficient."
)
_STATIC = {
    "outlet": "Static pressure is the outlet chamber's.",
    "inlet": "Static pressure is the inlet chamber's total pressure below the room's.",
}
_CONVERSION = (
    "With n and r the ratios of speed and of density, and k that of the two Kp: flow × n·k, total "
    "pressure × n²·r·k, velocity pressure × n²·r, and power × n³·r·k. These laws leave out the "
    "effects of Reynolds number and of bearing losses, and so does U."
)


class FanTest(Kind):
    standard = "AMCA 210 (ASHRAE 51) for the fan's performance"
    example = "fan-chamber"
    quantities = FLOWS
    sim_rules = fan_rules.SIM_RULES
    needs_plant = True
    leakage_correction = "add"
    caption = "As measured: flow and pressure"
    on_pass = "This judges the measurement, not the fan."

    def rules(self, amount: tuple[str, float, float]) -> "tuple[Rule, ...]":
        return fan_rules.RULES

    def point_rules(self, usual: "tuple[Rule, ...]", point: "Table") -> "tuple[Rule, ...]":
        return fan_rules.point_rules(usual, point)

    def check(self, plan: Plan) -> None:
        fan_rules.check(plan)

    def needed_fields(self, plan: Plan) -> list[str]:
        fields = fan_rules.measured_fields(plan)
        wired = [field for name, (field, _) in fields.items() if plan[name]["source"] != "typed"]
        return ["unit_dp_pa", *wired]

    def typed_fields(self, plan: Plan) -> dict[str, str]:
        fields = fan_rules.measured_fields(plan)
        return dict(pair for name, pair in fields.items() if plan[name]["source"] == "typed")

    def check_meter(self, plan: Plan, settings: dict[str, Any]) -> None:
        if settings["method"] == "pipe":
            raise InputError("a fan test needs a meter of air, and this one's method is pipe")
        if plan["power"]["source"] == "aux":
            aux_torque_nm(settings)

    def step(self, usual: Step, point: "Table", plan: Plan) -> Step:
        if usual.setpoint:
            return usual
        step = replace(usual, quantity="unit_dp_pa", tolerance=point["tolerance"] or 0.0)
        if point["at"] == "free-delivery":
            return replace(step, name=step.name or "free delivery")
        share_pct = point["tolerance_pct"] or plan["tolerance_pct"]
        return replace(step, name=step.name or "shut-off", nozzles=(), tolerance_pct=share_pct)

    def plant(self, plan: Plan, settings: dict[str, Any], spec: "Table | None") -> FanOnChamber:
        sim, to, chamber = plan["sim"], plan["convert"], chamber_of(plan)
        size = [sim["unit_dp_pa"], sim["flow_m3s"], sim["exponent"]]
        if spec and spec["unit_kind"] == "fan":
            given = (spec[key] for key in ("unit_dp_pa", "unit_flow_m3s", "exponent"))
            size = [value or usual for value, usual in zip(given, size, strict=True)]
        rated_rpm = to["speed_rpm"] or sim["speed_rpm"] or _SIMULATED_RPM
        fan = ModelFan(
            size[0], size[1], size[2], chamber.outlet_area_m2, rated_rpm, to["density_kgm3"]
        )
        room_c = plan["fan"].get("room_temperature_c")
        room = Air(
            pressure_pa=sim["barometer_pa"], temperature_c=20.0 if room_c is None else room_c
        )
        speed_rpm = sim["speed_rpm"] or rated_rpm
        plant = FanOnChamber(settings, spec, room, fan, speed_rpm, chamber.is_on_inlet)
        if plan["power"]["source"] == "aux":
            plant.aux_torque_nm = aux_torque_nm(settings)
        return plant

    def evaluate(self, results: Results) -> None:
        run, kind = results.run, power_kind(results.run)
        positive = ("speed_rpm", "power_w") if kind else ("speed_rpm",)
        if is_by_torque(run.plan):
            for point in results.points:
                point.values |= torque_values(run, point.values)

        def is_stopped(point: PointResult) -> bool:
            return min(point.values[key] for key in positive) <= 0

        def is_absurd(point: PointResult) -> bool:
            return abs(point.values["unit_dp_pa"]) > point.values["pressure_pa"] / 3

        add_problem_where(
            results, "fail", "The fan's speed or power is not above zero at {}.", is_stopped
        )
        add_problem_where(
            results, "fail", "The fan's pressure is past what the method allows at {}.", is_absurd
        )
        points = [p for p in results.points if not (is_stopped(p) or is_absurd(p))]
        to = dict(run.plan["convert"])
        if points and not to["speed_rpm"]:
            to["speed_rpm"] = max(round(fmean(p.values["speed_rpm"] for p in points)), 1)
        results.overall = {"power_kind": kind, "converted_to": to}
        for point in points:
            point.values |= fan_values(run, point.values, to["speed_rpm"])
        _find_problems(results)
        results.cautions += _cautions(results, points)
        text = (
            "The room's stated barometer or wet bulb does not agree with the meter's readings at "
            "{}. The results use the meter's. Is the barometer one corrected to sea level?"
        )
        add_caution_where(results, text, contradicts_room)

    def columns(self, results: Results, units: str) -> list[Column]:
        return _pressure_columns("", results, units)

    def more_tables(self, results: Results, units: str) -> dict[str, list[Column]]:
        state = [
            *columns_with_uncertainty("speed_rpm", display("speed_rpm", units)),
            ("torque_nm", with_four_digits(display("torque_nm", units), results, "torque_nm")),
        ]
        air = [
            *room_columns(units),
            ("fan_density_kgm3", labelled(display("density_kgm3", units), "Fan inlet density")),
            ("compressibility", Display("Kp", "", 4)),
        ]
        to = f"Converted to {_target(results, units)}"
        return {
            "As measured: speed, power and efficiency": state + _power_columns("", results, units),
            "As measured: the room, and the air at the fan's inlet": air,
            f"{to}: flow and pressure": _pressure_columns(_CONVERTED, results, units),
            f"{to}: power and efficiency": _power_columns(_CONVERTED, results, units),
        }

    def summary(self, results: Results, units: str) -> str:
        key = "total_efficiency_pct"
        rated = [point.values for point in results.points if key in point.values]
        if not rated:
            return ""
        best = max(rated, key=lambda values: values[key])

        def converted(key: str, field: str) -> str:
            shown = with_four_digits(display(field, units), results, _CONVERTED + key)
            return shown.with_unit(best[_CONVERTED + key])

        return (
            f"Best point: {_efficiency(results, 'total').lower()} {best[key]:.1f} ± "
            f"{best[uncertainty_key(key)]:.1f} %, at "
            f"{converted('fan_flow_m3s', 'flow_m3s')} and a static pressure of "
            f"{converted('static_pa', 'unit_dp_pa')} "
            f"({_target(results, units)})"
        )

    def facts(self, results: Results, units: str) -> dict[str, str]:
        return fan_facts(results, units)

    def overview(self, results: Results, units: str) -> tuple[str, list[Plot]]:
        return f"Performance at {_target(results, units)}", _plots(results, units)

    def plots(self, results: Results, units: str) -> list[Plot]:
        at = f"at {_target(results, units)}"
        return [replace(p, y=labelled(p.y, f"{p.y.label} {at}")) for p in _plots(results, units)]

    def notes(self, results: Results, units: str) -> list[str]:
        fan = results.run.plan["fan"]
        notes = [_METHOD.format(_STATIC[fan["chamber"]]), _CONVERSION]
        if power_kind(results.run) == "electrical":
            notes.append("The power is the motor's input: the efficiencies include its losses.")
        plan, points = results.run.plan, results.points
        is_stated = all(
            "room_temperature_c" in stated_room(plan, p.capture.entered) for p in points
        )
        notes += filter(None, [room_note(results)])
        if fan["chamber"] == "outlet" and not is_stated:
            notes.append(
                "The room has no dry bulb of its own, so U includes the fan's warming of the air."
            )
        if results.run.settings["leakage"] and not leakage_fault(plan, results.run.settings):
            notes.append(
                "Each flow includes the chamber's leakage, but shut-off is given as no flow."
            )
        return notes


def _plots(results: Results, units: str) -> list[Plot]:
    """Return the plots of pressure, power and efficiency, as converted, against flow."""
    flow = "converted_fan_flow_m3s"
    across = labelled(display("flow_m3s", units), "Flow at the fan's inlet")

    def plot(shown: Display, caption: str, **labels: str) -> Plot:
        keys = [_CONVERTED + key for key in labels]
        series = [
            Series(key, uncertainty_key(key), style=style, joined=True, label=label)
            for key, label, style in zip(keys, labels.values(), ("", "second"), strict=False)
        ]
        return Plot(shown, series, caption, (flow, across), uncertainty_key(flow))

    two = "Blue: total. Green and hollow: static."
    pressure = labelled(display("unit_dp_pa", units), "Fan pressure")
    caption = f"{two} {ERROR_BARS_CAPTION}"
    plots = [plot(pressure, caption, total_pa="Total pressure", static_pa="Static pressure")]
    if power_kind(results.run):
        power, efficiency = _power(results, units), labelled(_PERCENT, _efficiency(results, ""))
        both = {
            "total_efficiency_pct": "Total efficiency",
            "static_efficiency_pct": "Static efficiency",
        }
        plots += [plot(power, "", power_w=power.label), plot(efficiency, two, **both)]
    return plots


def _find_problems(results: Results) -> None:
    def is_backwards(point: PointResult) -> bool:
        values = point.values
        return point.step.is_shut_off and values["unit_dp_pa"] <= values["unit_dp_uncertainty_pa"]

    text = "The fan gives no pressure at shut-off ({}): check the transducer's tubes."
    add_problem_where(results, "fail", text, is_backwards)
    text = "The efficiency is over 100 % at {}: check the power and the outlet's area."
    add_problem_where(
        results, "fail", text, lambda point: point.values.get("total_efficiency_pct", 0) > 100
    )


def _cautions(results: Results, points: list[PointResult]) -> list[str]:
    if not points:
        return []
    usual_rpm = median(point.values["speed_rpm"] for point in points)
    odd = [p.step.label for p in points if abs(p.values["speed_rpm"] / usual_rpm - 1) > _ODD_SPEED]
    loads = [p.values["converted_power_w"] / p.values["power_w"] for p in points if _has_power(p)]
    is_free = any(
        p.values["static_pa"] <= p.values["static_uncertainty_pa"]
        or (p.step.quantity == "unit_dp_pa" and not p.step.is_shut_off)
        for p in points
    )
    plan = results.run.plan
    unnamed = [
        n for n in ("speed", "power") if plan[n]["source"] == "typed" and not plan[n]["instrument"]
    ]
    cautions = {
        f"The standard asks for {_MIN_POINTS} points, and the curve has {len(points)}.": (
            len(points) < _MIN_POINTS
        ),
        "The curve has no point at shut-off.": not any(p.step.is_shut_off for p in points),
        "The curve does not reach free delivery: no static pressure is within its U of zero.": (
            not is_free
        ),
        f"The speed at {listed(odd)} is far from that of the other points.": odd,
        "Electrical power is converted to another load as if the motor's efficiency stayed the "
        "same. U does not cover that.": (
            power_kind(results.run) == "electrical" and any(abs(r - 1) > _SAME_LOAD for r in loads)
        ),
        f"Not on record: the instrument for the {listed(unnamed)}.": unnamed,
    }
    return [text for text, applies in cautions.items() if applies]


def _has_power(point: PointResult) -> bool:
    return "converted_power_w" in point.values


def _target(results: Results, units: str) -> str:
    to = results.overall["converted_to"]
    density = display("density_kgm3", units)
    speed = f"{to['speed_rpm']:g} rpm" if to["speed_rpm"] else "the mean speed"
    return f"{speed} and {density.convert(to['density_kgm3']):.4g} {density.unit}"


def _power(results: Results, units: str) -> Display:
    kind = power_kind(results.run)
    # Horsepower is a shaft's: a wattmeter shows watts in either system.
    shown = display("power_w", units if kind == "shaft" else "si")
    return labelled(shown, f"{kind} power".capitalize())


def _efficiency(results: Results, which: str) -> str:
    words = ["overall" * (power_kind(results.run) == "electrical"), which, "efficiency"]
    return " ".join(filter(None, words)).capitalize()


def _pressure_columns(prefix: str, results: Results, units: str) -> list[Column]:
    flow = labelled(display("flow_m3s", units), "Fan flow")
    columns = columns_with_uncertainty(
        f"{prefix}fan_flow_m3s", with_four_digits(flow, results, f"{prefix}fan_flow_m3s")
    )
    for which in ("static", "velocity", "total"):
        key = f"{prefix}{which}_pa"
        shown = labelled(display("unit_dp_pa", units), f"{which.title()} pressure")
        columns += columns_with_uncertainty(key, with_four_digits(shown, results, key))
    return columns


def _power_columns(prefix: str, results: Results, units: str) -> list[Column]:
    if not power_kind(results.run):
        return []
    key = f"{prefix}power_w"
    columns = columns_with_uncertainty(key, with_four_digits(_power(results, units), results, key))
    for which in ("total", "static"):
        shown = labelled(_PERCENT, _efficiency(results, which))
        columns += columns_with_uncertainty(f"{prefix}{which}_efficiency_pct", shown)
    return columns


KIND = FanTest()
