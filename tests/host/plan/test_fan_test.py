"""A modelled fan, tested at another speed and at 80 kPa, against its true curve.

On each chamber, the result must meet that curve within U. U itself is held to within 6 % of twice
the scatter of 1500 meters that err as stated.
"""

import json
import math
import random
from dataclasses import replace
from statistics import stdev
from types import SimpleNamespace

import pytest

from nozzlemeter import InputError, load_config
from nozzlemeter.plan.fan_point import fan_values
from nozzlemeter.plan.fan_room import room_values
from nozzlemeter.plan.kind import uncertainty_key
from nozzlemeter.plan.operator import Operator
from nozzlemeter.plan.results import evaluate
from nozzlemeter.plan.rules import find_plan, load_plan
from nozzlemeter.plan.run_file import read_run
from nozzlemeter.plan.steps import steps_of
from nozzlemeter.point import Point
from nozzlemeter.reference import Reference
from nozzlemeter.reference.fan import Chamber, Observed, converted, duty_of
from nozzlemeter.resources import EXAMPLES
from nozzlemeter.units import parse_quantity

KIND = {"kind": '"fan-test"'}
OUTLET = '[fan]\nchamber = "outlet"\noutlet_area = "0.08 m2"\n'
POINT = '[[point]]\nsetpoint = "0.25 m3/s"\n'
TYPED = '[speed]\nsource = "typed"\n[power]\nsource = "typed"\nkind = "electrical"\n'
BY_HAND = f"""
[fan]
chamber = "inlet"
outlet_area = "0.08 m2"
{TYPED}
[convert]
speed = "1450 rpm"
[[point]]
setpoint = "0 cfm"
[[point]]
setpoint = "0.55 m3/s"
nozzles = [4]
[sim]
unit_dp = "450 Pa"
flow = "0.8 m3/s"
exponent = 2.5
speed = "1700 rpm"
barometer = "80 kPa"
"""


def true_curve(flow_m3s):
    """The plans' [sim] fan at 1450 rpm and 1.2 kg/m³."""
    share = flow_m3s / 0.8
    static_pa = 450 * (1 - share**2.5)
    velocity_pa = 0.6 * (flow_m3s / 0.08) ** 2
    air_w = flow_m3s * (static_pa + velocity_pa)
    power_w = air_w + 0.16 * 450 * 0.8 * (1 + 1.5 * share**2)
    return {
        "static_pa": static_pa,
        "velocity_pa": velocity_pa,
        "total_pa": static_pa + velocity_pa,
        "power_w": power_w,
        "total_efficiency_pct": 100 * air_w / power_w,
        "static_efficiency_pct": 100 * flow_m3s * static_pa / power_w,
    }


def assert_on_the_true_curve(points):
    for point in points:
        for key, true in true_curve(point["converted_fan_flow_m3s"]).items():
            stated = point[uncertainty_key(f"converted_{key}")]
            assert abs(point[f"converted_{key}"] - true) <= stated, (point["point"], key)


def test_the_shipped_plan_runs_unattended_and_converts_back(cli, tmp_path, length):
    """At 80 kPa and a seventh slower. All eight points only with --long: each takes a second."""
    text = find_plan("fan-test").read_text("utf-8").replace("98 kPa", "80 kPa")
    head, *points = text.replace("1420 rpm", "1250 rpm").split("[[point]]")
    if length == 1:
        head, points = head.replace('"30 s"', '"6 s"'), [points[0], *points[-2:]]
    plan, out = tmp_path / "plan.toml", tmp_path / "run.jsonl"
    plan.write_text("[[point]]".join([head, *points]), encoding="utf-8")
    done = cli("run", plan, "--sim", "-o", out)
    # It is stopped for the zero, and then for each change of plugs.
    starts, stops = (done.err.count(f"{verb} the fan under test") for verb in ("Start", "Stop"))
    assert (done.code, starts, "Isolate" in done.err) == (0, stops + 1, False)
    result = json.loads(cli("report", out, "--json").out)
    first, *_, last = taken = result["points"]
    assert_on_the_true_curve(taken)
    assert [point["flags"] for point in taken] == [[]] * len(points)
    assert (first["name"], first["fan_flow_m3s"], last["name"]) == ("shut-off", 0, "free delivery")
    assert first["static_pa"] == pytest.approx(450 * (1250 / 1450) ** 2 * 0.946 / 1.2, rel=0.01)
    assert last["converted_fan_flow_m3s"] == pytest.approx(0.8, rel=0.01)
    page = out.with_suffix(".html").read_text("utf-8")
    for plot in ("Fan pressure", "Shaft power", "Efficiency"):
        assert f'aria-label="{plot} at 1450 rpm and 1.2 kg/m³' in page
    top = page.partition("</header>")[0].partition("<header>")[2]
    assert (top.count("<svg"), top.count('class="legend"')) == (1, 5)
    for text in ("315 mm", "figure 12", "installation type A", "barometer 80.00 kPa", "wet bulb"):
        assert text in top
    assert "flow_with_fan_off" not in top

    def cautions_with(**room):
        run = read_run(out)
        run.plan["fan"] |= {"room_temperature_c": 20.0} | room
        return " ".join(evaluate(run).cautions)

    assert "does not agree" not in cautions_with(barometer_pa=80100.0, room_wet_bulb_c=13.0)
    assert "corrected to sea level" in cautions_with(barometer_pa=101325.0)


def test_an_inlet_chamber_worked_by_hand_with_typed_speed_and_power(cli, plan_file, tmp_path):
    plan, out = plan_file(BY_HAND, timeout='"30 s"', **KIND), tmp_path / "run.jsonl"
    done = cli("run", plan, "--sim", "-c", EXAMPLES / "chamber.toml", "-o", out)
    assert (done.code, "overall total efficiency" in done.out) == (0, True), done.err
    results = evaluate(read_run(out))
    shut_off, point = points = results.as_dict()["points"]
    assert (shut_off["nozzles"], shut_off["fan_flow_m3s"], shut_off["flags"]) == ([], 0, [])
    assert_on_the_true_curve(points)
    # The nozzles' air is denser than the chamber's by their Δp.
    denser = point["pressure_pa"] / (point["pressure_pa"] - point["dp_pa"])
    assert point["fan_flow_m3s"] == pytest.approx(point["flow_m3s"] * denser)
    assert [text[:22] for text in results.cautions] == [
        "The standard asks for ",
        "The curve does not rea",
        "Electrical power is co",
        "Not on record: the ins",
    ]

    def with_typed(**entered):
        run = read_run(out)
        capture = run.captures[run.steps[1]]
        run.captures[run.steps[1]] = replace(capture, entered=capture.entered | entered)
        return evaluate(run)

    assert "over 100 % at point 2" in with_typed(power_w=0.3).problems[0][1]
    assert "not above zero at point 2" in with_typed(speed_rpm=0.0).problems[0][1]
    assert "is far from that of the other" in " ".join(with_typed(speed_rpm=17000.0).cautions)


@pytest.mark.parametrize("power", ['source = "typed"\nkind = "torque"', 'source = "aux"'])
def test_power_may_be_given_as_a_torque(cli, plan_file, tmp_path, power):
    aux = '[aux]\nchannel = 3\nunit = "lbf·in"\nrange = [0, 50]\naccuracy_full_scale = "0.2 %"\n'
    config, out = tmp_path / "meter.toml", tmp_path / "run.jsonl"
    usual = (EXAMPLES / "chamber.toml").read_text("utf-8").partition("\n[aux]")[0]
    config.write_text(f"{usual}\n{aux}", encoding="utf-8")
    tables = BY_HAND.replace('source = "typed"\nkind = "electrical"', power)
    done = cli("run", plan_file(tables, timeout='"30 s"', **KIND), "--sim", "-c", config, "-o", out)
    assert (done.code, "Torque" in done.out) == (0, True), done.err
    results = evaluate(read_run(out)).as_dict()
    assert results["power_kind"] == "shaft"
    assert_on_the_true_curve(results["points"])
    point = results["points"][1]
    assert point["power_w"] == pytest.approx(point["torque_nm"] * point["speed_rpm"] / 9.5493)
    if "typed" in power:
        # The speed's 0.5 % is in the power once, and so counts only twice in the converted power.
        stated_pct = 100 * point["power_uncertainty_w"] / point["power_w"]
        assert stated_pct == pytest.approx(math.hypot(2, 0.5) * 2 / 3**0.5)


@pytest.mark.parametrize(
    ("text", "torque_nm"),
    [("2 N·m", 2), ("2 N.m", 2), ("2 Nm", 2), ("1 ft-lb", 1.35582), ("10 lbf in", 1.12985)],
)
def test_a_torque_in_the_usual_units(text, torque_nm):
    assert parse_quantity(text, "Nm") == pytest.approx(torque_nm, rel=1e-5)


def test_the_room_is_as_stated_or_else_follows_from_the_readings(plan_file):
    """At sea level, 30 °C with a wet bulb of 20 °C has a humidity ratio of about 0.01056."""
    means = {"temperature_c": 33.0, "humidity_ratio_kgkg": 0.01056}
    plan = load_plan(plan_file(OUTLET + 'room_temperature = "86 F"\n' + POINT, **KIND))
    expected = {"barometer_pa": 101325, "room_temperature_c": 30, "room_wet_bulb_c": 20}
    implied = {"implied_barometer_pa": 101325}
    assert room_values(plan, means, 101325.0) == pytest.approx(expected | implied, abs=0.05)
    own = {"barometer_pa": 98e3, "room_temperature_c": 21.0, "room_wet_bulb_c": 15.0}
    assert room_values(plan, means | own, 101325.0) == own | implied


def test_a_typed_value_needs_its_unit_and_is_asked_for_again():
    answers, said = iter(["0.5", "0 W", "3 rpm", "0,5 hp"]), []
    person = Operator(SimpleNamespace(ask=lambda _: next(answers), say=said.append), {}, {}, "si")
    assert person.read_value("power_w", "W") == pytest.approx(372.85, abs=0.01)
    assert len(said) == 3


def test_shut_off_waits_for_the_pressure_to_be_steady(lab):
    bench = lab(OUTLET + TYPED + '[[point]]\nat = "shut-off"\n', **KIND)
    bench.operator.aim = lambda step: None
    bench.operator.read_value = lambda field, unit: 100.0
    bench.script.at = {
        n / 2: lambda n=n: bench.fan.aim(unit_dp_pa=400 + 8 * min(n, 8)) for n in range(9)
    }
    (point,) = bench.run().points
    assert point.values["static_pa"] == pytest.approx(464, rel=0.005)
    assert point.capture.window["spread"] <= 0.02 * 464


@pytest.mark.parametrize("chamber", ["outlet", "inlet"])
def test_each_uncertainty_is_twice_the_scatter_of_meters_that_err_as_stated(plan_file, chamber):
    """The air's sensors are poor ones, so that what they share between results counts."""
    room = 'room_temperature = "20 C"\n' * (chamber == "outlet")
    plan = load_plan(
        plan_file(OUTLET.replace('"outlet"', f'"{chamber}"') + room + TYPED + POINT, **KIND)
    )
    settings = load_config(EXAMPLES / "chamber.toml")
    settings["pressure"]["accuracy"], settings["temperature"]["accuracy"] = 3000.0, 6.0
    settings["humidity"] = {"kind": "dry"}
    reference, rng = Reference(settings), random.Random(1)

    def off(limit):
        return rng.uniform(-limit, limit)

    count = 1500
    columns = {
        "dp_pa": [500 + off(10.75) for _ in range(count)],
        "pressure_pa": [9e4 + off(3000) for _ in range(count)],
        "temperature_c": [22 + off(6) for _ in range(count)],
    }
    read = columns | reference.compute_many(columns)
    means = reference.compute(Point(500, 9e4, 22)) | {"dp_pa": 500, "pressure_pa": 9e4}
    means |= {"temperature_c": 22, "unit_dp_pa": 300, "speed_rpm": 1600, "power_w": 150}
    means["unit_dp_uncertainty_pa"] = 10.45 * 2 / 3**0.5
    stated = fan_values(SimpleNamespace(plan=plan, settings=settings), means, 1450)
    found = []
    for n in range(count):
        coefficient = 1 + rng.gauss(0, 0.006) + 2 * off(0.001)
        seen = Observed(
            read["flow_m3s"][n] * coefficient,
            *(read[key][n] for key in ("density_kgm3", "pressure_pa", "temperature_c", "dp_pa")),
            *(300 + off(10.45), 1600 + off(8), 150 + off(3)),
            room_c=20 + off(1),
        )
        duty = duty_of(Chamber(chamber == "inlet", 0.08 + off(0.0004)), seen)
        other = converted(duty, 1450, 1.2, 101325)
        efficiency = duty.efficiency_pct(duty.total_pa)
        found.append((duty.flow_m3s, duty.velocity_pa, efficiency, other.total_pa, other.power_w))
    keys = ("fan_flow_m3s", "velocity_pa", "total_efficiency_pct")
    keys += ("converted_total_pa", "converted_power_w")
    for key, column in zip(keys, zip(*found, strict=True), strict=True):
        assert stated[uncertainty_key(key)] == pytest.approx(2 * stdev(column), rel=0.06), key


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (POINT, "fan: is required"),
        ('[fan]\nchamber = "inlet"\n' + POINT, "give either outlet_area"),
        (OUTLET + '[power]\nsource = "typed"\n' + POINT, "power.kind: is required"),
        (OUTLET + POINT + 'at = "shut off"', r"point\[1\].setpoint"),
        (OUTLET + '[[point]]\nsetpoint = "0 cfm"\nnozzles = [1]', "no flow is shut-off"),
        (OUTLET + "[convert]\nspeed = 1450\n" + POINT, "convert.speed: has no unit"),
        (OUTLET + 'room_wet_bulb = "15 C"\n' + POINT, "needs its dry bulb"),
        (OUTLET + 'room_temperature = "15 C"\nroom_wet_bulb = "21 C"\n' + POINT, "swapped"),
        (OUTLET + 'installation = "E"\n' + POINT, "must be one of A, B, C, D"),
        (OUTLET + 'barometer = "14 psig"\n' + POINT, "not an absolute pressure"),
        (OUTLET + POINT, 'measure speed.*source = "typed"'),
    ],
)
def test_a_bad_plan_names_its_fault(plan_file, tables, message):
    with pytest.raises(InputError, match=message):
        steps_of(load_plan(plan_file(tables, **KIND)), load_config(EXAMPLES / "chamber.toml"))
