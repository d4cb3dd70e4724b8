"""The results of one point of a fan test, with their uncertainties.

The uncertainties are propagated numerically, as the GUM allows: each input is moved a little, and
the changes in a result are added in quadrature.

The inputs are the flow, the air's state, `unit_dp`, speed, power, the outlet's area and the room's
temperature. With no room temperature, the fan's warming of the air counts as an uncertainty.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from nozzlemeter.plan.fan_room import room_values, stated_room
from nozzlemeter.plan.judging import LIMIT_TO_EXPANDED, expanded_uncertainty
from nozzlemeter.plan.kind import uncertainty_key
from nozzlemeter.plan.records import Plan, Run
from nozzlemeter.point import HUMIDITIES, Point
from nozzlemeter.reference import Reference
from nozzlemeter.reference.budget import COVERAGE_FACTOR
from nozzlemeter.reference.fan import Chamber, Duty, Observed, barometer_pa, converted, duty_of
from nozzlemeter.reference.rp1485 import ZERO_C_K
from nozzlemeter.units import conversion

Values = dict[str, float]

# Each input is moved by this share of its expanded uncertainty.
_STEP = 0.01
# How far the power that warms the air may be from the power used for the compressibility
# coefficient K_p, as a share of it. The key is the kind of power that is measured.
_HEATING_LIMITS = {"shaft": 0.0, "electrical": 0.4, None: 0.7}
# At shut-off no air carries the fan's heat away. The still air outside the fan is taken to warm by
# at most this much.
_SHUT_OFF_WARMING_K = 2.0
_ANY_DP_PA = 250.0


def chamber_of(plan: Plan) -> Chamber:
    fan = plan["fan"]
    outlet_m2 = fan["outlet_area_m2"] or math.pi / 4 * fan["outlet_diameter_m"] ** 2
    return Chamber(fan["chamber"] == "inlet", outlet_m2, fan.get("chamber_area_m2"))


def power_kind(run: Run) -> str | None:
    """Return "shaft" or "electrical", or None if power is not measured. A torque gives "shaft"."""
    source = run.plan["power"]["source"]
    if source == "none":
        return None
    if is_by_torque(run.plan):
        return "shaft"
    return str((run.settings if source == "meter" else run.plan)["power"]["kind"])


def is_by_torque(plan: Plan) -> bool:
    """Whether the shaft power is worked out from a torque and the speed."""
    return bool(plan["power"]["source"] == "aux" or plan["power"].get("kind") == "torque")


def aux_torque_nm(settings: dict[str, Any]) -> float:
    """Return the torque that one unit of the meter's aux input stands for."""
    what = 'the meter\'s config: aux.unit, for power.source = "aux"'
    return conversion(settings["aux"]["unit"] or "", "Nm", what, relative=True)[0]


def torque_values(run: Run, means: Values) -> Values:
    """Return the point's `torque_nm`, and the `power_w` that it gives at the point's speed."""
    is_wired = run.plan["power"]["source"] == "aux"
    torque_nm = means["aux"] * aux_torque_nm(run.settings) if is_wired else means["torque_nm"]
    return {"torque_nm": torque_nm, "power_w": torque_nm * means["speed_rpm"] * math.tau / 60}


def fan_values(run: Run, means: Values, speed_rpm: float) -> Values:
    """Return the point's results, both as measured and converted to `speed_rpm` and the plan's air,
    each with its expanded uncertainty. `means` holds the means of the point's readings."""
    chamber, to = chamber_of(run.plan), run.plan["convert"]
    seen = Observed(
        flow_m3s=means.get("flow_m3s", 0.0),
        density_kgm3=means["density_kgm3"],
        pressure_pa=means["pressure_pa"],
        temperature_c=means["temperature_c"],
        dp_pa=means.get("dp_pa", 0.0),
        chamber_pa=means["unit_dp_pa"],
        speed_rpm=means["speed_rpm"],
        power_w=means["power_w"] if power_kind(run) else None,
        gauge_pa=means.get("gauge_pa"),
        room_c=stated_room(run.plan, means).get("room_temperature_c"),
    )

    def results(chamber: Chamber, seen: Observed) -> Values:
        duty = duty_of(chamber, seen)
        other = _named(converted(duty, speed_rpm, to["density_kgm3"], to["pressure_pa"]))
        own = {"speed_rpm": duty.speed_rpm, "fan_density_kgm3": duty.density_kgm3}
        return own | _named(duty) | {f"converted_{key}": value for key, value in other.items()}

    values = results(chamber, seen)
    perturbed = [results(chamber, each) for each in _perturbations(run, means, chamber, seen)]
    wider = 1 + _STEP * run.plan["fan"]["area_accuracy_pct"] / 100 * LIMIT_TO_EXPANDED
    perturbed.append(results(replace(chamber, outlet_area_m2=chamber.outlet_area_m2 * wider), seen))
    found = {"compressibility": duty_of(chamber, seen).compressibility}
    found |= room_values(run.plan, means, barometer_pa(chamber, seen))
    for key, value in values.items():
        found[key] = value
        found[uncertainty_key(key)] = math.hypot(*(n[key] - value for n in perturbed)) / _STEP
    return found


def _named(duty: Duty) -> Values:
    values = {
        "fan_flow_m3s": duty.flow_m3s,
        "static_pa": duty.static_pa,
        "velocity_pa": duty.velocity_pa,
        "total_pa": duty.total_pa,
        "power_w": duty.power_w,
        "total_efficiency_pct": duty.efficiency_pct(duty.total_pa),
        "static_efficiency_pct": duty.efficiency_pct(duty.static_pa),
    }
    return {key: value for key, value in values.items() if value is not None}


def _perturbations(run: Run, means: Values, chamber: Chamber, seen: Observed) -> Iterator[Observed]:
    """Yield a copy of the observations for each source of error, with that source moved by `_STEP`
    of its uncertainty."""

    def scaled(**shares: float) -> Observed:
        return replace(seen, **{k: getattr(seen, k) * (1 + _STEP * v) for k, v in shares.items()})

    # An error in the air's state changes the density, and changes the nozzles' flow by half as much
    # in the other direction.
    of_air = _shares_of_flow(run.settings, means)
    for term, share in of_air.items():
        moved = scaled(density_kgm3=2 * share, flow_m3s=-share)
        if term == "temperature":
            cooler_k = _STEP * 2 * share * (seen.temperature_c + ZERO_C_K)
            moved = replace(moved, temperature_c=seen.temperature_c - cooler_k)
        elif term != "humidity":
            higher_pa = _STEP * 2 * share * seen.pressure_pa
            moved = replace(moved, pressure_pa=seen.pressure_pa + higher_pa)
            if term == "gauge":
                moved = replace(moved, gauge_pa=means["gauge_pa"] + higher_pa)
        yield moved
    rest = (means.get("uncertainty_pct", 0.0) / 100) ** 2 - sum(s**2 for s in of_air.values())
    yield scaled(flow_m3s=math.sqrt(max(rest, 0.0)))
    yield replace(seen, chamber_pa=seen.chamber_pa + _STEP * means["unit_dp_uncertainty_pa"])
    of_speed = _share(run, "speed", seen.speed_rpm)
    if is_by_torque(run.plan):
        # The power is the torque times the speed, so an error in the speed moves both.
        yield scaled(speed_rpm=of_speed, power_w=of_speed)
        is_wired = run.plan["power"]["source"] == "aux"
        yield scaled(power_w=_share(run, "power", means["aux" if is_wired else "torque_nm"]))
    else:
        yield scaled(speed_rpm=of_speed)
        if seen.power_w:
            yield scaled(power_w=_share(run, "power", seen.power_w))
    yield scaled(heating_share=_HEATING_LIMITS[power_kind(run)] * LIMIT_TO_EXPANDED)
    if not chamber.is_on_inlet:
        room_c = seen.temperature_c if seen.room_c is None else seen.room_c
        yield replace(seen, room_c=room_c + _STEP * _room_uncertainty_k(run.plan, chamber, seen))


def _shares_of_flow(settings: dict[str, Any], means: Values) -> Values:
    """Return the relative expanded uncertainty that each property of the air adds to the flow."""
    names = ["gauge_pa", HUMIDITIES.get(settings["humidity"]["kind"], "")]
    more: dict[str, Any] = {name: means[name] for name in names if name in means}
    point = Point(_ANY_DP_PA, means["pressure_pa"], means["temperature_c"], open_mask=1, **more)
    return {
        row["term"]: COVERAGE_FACTOR * row["standard_pct"] / 100
        for row in Reference(settings).budget(point)
        if row["term"] in ("pressure", "gauge", "temperature", "humidity")
    }


def _share(run: Run, name: str, value: float) -> float:
    """Return the relative expanded uncertainty of "speed" or "power" at this value."""
    table = run.plan[name]
    if table["source"] != "typed":
        table = run.settings["aux" if table["source"] == "aux" else name]
    return expanded_uncertainty(table, value) / value


def _room_uncertainty_k(plan: Plan, chamber: Chamber, seen: Observed) -> float:
    """Return the uncertainty of the room's temperature. If the plan gives none, the nozzles'
    temperature is used in its place, and is too high by the fan's heating."""
    if seen.room_c is not None:
        return float(plan["fan"]["room_accuracy"] * LIMIT_TO_EXPANDED)
    duty = duty_of(chamber, seen)
    if not duty.flow_m3s:
        return _SHUT_OFF_WARMING_K
    return duty.heating * (seen.temperature_c + ZERO_C_K)
