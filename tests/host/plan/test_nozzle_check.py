"""The nozzle check. tests/benchmarks/nozzle_check.py has the long sweep that these sample."""

import json
import math
import re
from itertools import cycle, islice

import pytest

from nozzlemeter import Meter, Point, Reference, load_config
from nozzlemeter.bench.air import Air
from nozzlemeter.bench.plant import Plant
from nozzlemeter.bench.plant_file import load_plant
from nozzlemeter.bench.restriction import RestrictionOnChamber
from nozzlemeter.bench.virtual import VirtualPort
from nozzlemeter.errors import InputError, NozzlemeterError
from nozzlemeter.plan.nozzle_check.design import Restriction, design
from nozzlemeter.plan.nozzle_check.findings import summary
from nozzlemeter.plan.operator import Stopped
from nozzlemeter.plan.plant_operator import PlantOperator
from nozzlemeter.plan.results import evaluate
from nozzlemeter.plan.rules import find_plan, load_plan
from nozzlemeter.plan.run_file import read_run
from nozzlemeter.plan.runner import run_plan
from nozzlemeter.plan.steps import steps_of
from nozzlemeter.report.run_report import run_document
from nozzlemeter.resources import EXAMPLES
from tests.benchmarks import nozzle_check as sweep

KIND = {"kind": '"nozzle-check"', "timeout": '"60 s"', "zero": "true"}
RECOMMENDED = sweep.meter_settings("recommended")
SMALL_HOLE = {"unit_flow_m3s": 0.18, "unit_dp_pa": 600.0}


def points(pressure, *sets):
    return "".join(f'[[point]]\nsetpoint = "{pressure}"\nnozzles = {list(s)}\n' for s in sets)


class Lines(sweep.Silence):
    """A dialogue that keeps what is said, and stops the run at a line that begins `stop_at`."""

    def __init__(self, stop_at=None):
        self.lines, self._stop_at = [], stop_at

    def say(self, text):
        self.lines.append(text.strip())
        if self._stop_at and self.lines[-1].startswith(self._stop_at):
            raise Stopped


@pytest.fixture
def check(plan_file, tmp_path):
    def run(tables="", settings=RECOMMENDED, dialogue=None, spec=None, told=None, **keys):
        """`told` are keys in which the plan misdescribes the bench."""
        plan = load_plan(plan_file(tables, **KIND | keys))
        operator = PlantOperator(dialogue or Lines(), plan, settings, "si", spec)
        operator.plan = plan | (told or {})
        operator.bench.run(8.0)
        run_plan(Meter(VirtualPort(operator.bench)), operator, tmp_path / "run.jsonl")
        return evaluate(read_run(tmp_path / "run.jsonl"))

    return run


@pytest.fixture(scope="module")
def model():
    return sweep.Model(RECOMMENDED)


def test_the_shipped_plan_passes_and_reports(cli, tmp_path):
    out = tmp_path / "check.jsonl"
    plan = tmp_path / "check.toml"
    text = find_plan("nozzle-check").read_text(encoding="utf-8")
    plan.write_text('window = "6 s"\n' + text, encoding="utf-8")
    result = json.loads(cli("run", plan, "--sim", "--json", "--out", out).out)
    assert (result["verdict"], result["causes"]) == ("pass", [])
    assert [nozzle["checked"] for nozzle in result["nozzles"]] == [True] * 4
    # This meter is perfect, so what is left is the error of the corrections.
    assert max(abs(point["deviation_pct"]) for point in result["points"]) < 0.03
    assert not any(point["flags"] for point in result["points"])
    cli("report", out)
    html = out.with_suffix(".html").read_text(encoding="utf-8")
    assert "would catch an error of diameter" in html
    assert "span" in html.partition("It cannot see")[2][:300]


@pytest.mark.parametrize("place", ["upstream", "downstream"])
def test_the_density_at_the_restriction_is_corrected_for(check, tmp_path, place):
    def spread_pct(**told):
        (tmp_path / "run.jsonl").unlink(missing_ok=True)
        results = check(points("800 Pa", [4], [1, 3]), restriction=f'"{place}"', told=told)
        first, second = (point.values["deviation_pct"] for point in results.points)
        return abs(first - second)

    assert spread_pct() < 0.04
    assert spread_pct(restriction="upstream" if place == "downstream" else "downstream") > 0.12


def test_a_pressure_that_is_held_off_its_set_point_is_corrected_for(check, monkeypatch):
    value = PlantOperator._value
    monkeypatch.setattr(
        PlantOperator,
        "_value",
        lambda self, step, speed: value(self, step, speed) * (0.99 if step.number % 2 else 1.01),
    )
    # A filter's flow is not the root of its pressure, so the power has to be measured.
    tables = points("700 Pa", [4], [2, 3]) + points("300 Pa", [3], [1, 2])
    results = check(tables + "[sim]\nexponent = 1.25\n")
    held_pa = [point.values["unit_dp_pa"] for point in results.points]
    assert held_pa[0] / held_pa[1] > 1.015
    assert results.overall["restriction_exponent"] == pytest.approx(0.8, abs=0.01)
    assert max(abs(point.values["deviation_pct"]) for point in results.points) < 0.06


def test_sound_meters_pass(model):
    verdicts = [model(RECOMMENDED, sweep.Fault(), seed).verdict for seed in range(60)]
    assert verdicts.count("pass") >= 57


@pytest.mark.parametrize("label", list(sweep.faults_of(RECOMMENDED))[1:])
def test_each_fault_is_caught_and_named(model, label):
    for seed, fault in enumerate(islice(cycle(sweep.faults_of(RECOMMENDED)[label]), 8)):
        assert {"fail", "named"} <= set(sweep.outcome(model(RECOMMENDED, fault, seed), fault))


def test_a_wrong_diameter_is_sized_on_the_bench():
    fault = sweep.Fault("diameter", (3,), {"diameter_error_pct": -1.5})
    results = sweep.on_the_bench(RECOMMENDED, fault, 0)
    cause = results.overall["causes"][0]
    assert (results.verdict, cause["cause"], cause["nozzles"]) == ("fail", "diameter", [3])
    assert cause["diameter_error_pct"] == pytest.approx(-1.5, abs=0.4)
    assert "diameter of nozzle 3 is about" in run_document(results, "ip").html()


def test_a_swap_is_named_though_some_points_cannot_be_taken():
    fault = sweep.Fault("swap", (1, 4), {"swapped_with": 4})
    results = sweep.on_the_bench(RECOMMENDED, fault, 1)
    assert len(results.points) < len(results.run.steps)
    assert results.verdict == "fail"
    assert "nozzles 1 and 4 are swapped" in summary(results, "si")


def test_two_sets_cannot_tell_causes_apart_and_say_so(check):
    fault = '[[sim.nozzle_fault]]\nnozzle = 4\ndiameter_error = "3 %"\n'
    results = check(points("700 Pa", [4], [2, 3]) + fault)
    named = [(cause["cause"], cause["nozzles"]) for cause in results.overall["causes"]]
    assert ("diameter", [4]) in named
    assert ("diameter", [3]) in named
    assert "cannot tell them apart" in summary(results, "si")


def test_two_faults_are_not_passed_off_as_one(check):
    faults = "".join(
        f'[[sim.nozzle_fault]]\nnozzle = {n}\ndiameter_error = "{pct} %"\n'
        for n, pct in ((1, 5), (4, -5))
    )
    results = check(faults)
    assert (results.verdict, results.overall["is_explained"]) == ("fail", False)
    assert summary(results, "si").startswith("No one fault")


def test_a_comparison_that_shows_nothing_is_no_pass(check):
    settings = RECOMMENDED | {"dp2": None, "autozero": None}
    settings["dp"] = settings["dp"] | {"accuracy_full_scale_pct": 3.0}
    results = check(points("700 Pa", [4], [1, 3]), settings)
    assert (results.verdict, results.overall["sets_agree"]) == ("inconclusive", True)


def test_a_nozzle_that_no_flow_suits_is_no_pass_and_gets_a_plate_that_checks_it(check, tmp_path):
    dialogue = Lines()
    results = check(dialogue=dialogue, max_pressure='"600 Pa"', spec=SMALL_HOLE)
    assert (results.verdict, results.overall["sets_agree"]) == ("inconclusive", True)
    assert max(step.setpoint for step in results.run.steps) <= 600
    assert any("None of them opens nozzle 4" in line for line in dialogue.lines)
    assert any(text.startswith("Not checked: nozzle 4.") for text in results.cautions)
    advice = re.search(r"To check nozzle 4, .* hole of about (\d+) mm", summary(results, "si"))
    flow_m3s = 0.61 * math.pi / 4 * (int(advice[1]) / 1000) ** 2 * math.sqrt(2 * 600 / 1.2)
    (tmp_path / "run.jsonl").unlink()
    again = check(max_pressure='"600 Pa"', spec=SMALL_HOLE | {"unit_flow_m3s": flow_m3s})
    assert (again.verdict, again.overall["nozzles"][3]["checked"]) == ("pass", True)


def test_a_nozzle_that_the_plan_leaves_shut_is_named_in_the_pass(check):
    results = check(nozzles="[1, 2, 3]")
    assert results.verdict == "pass"
    assert "However, nozzle 4 was not checked to 1.5 %" in run_document(results, "si").html()


@pytest.mark.parametrize("name", ["chamber", "cart"])
def test_a_coarse_transducer_leaves_only_the_smallest_nozzle_unchecked(name):
    settings = sweep.meter_settings(name)
    model = sweep.Model(settings)
    results = model(settings, sweep.Fault(), 0)
    assert results.verdict == "pass"
    assert [n["nozzle"] for n in results.overall["nozzles"] if not n["checked"]] == [1]
    results.run.captures = {point.step: point.capture for point in results.points}
    assert "For nozzle 1, measure the throat itself" in summary(results, "si")
    fault = sweep.Fault("diameter", (len(settings["nozzles"]),), {"diameter_error_pct": 1.5})
    assert {model(settings, fault, seed).verdict for seed in range(10)} == {"fail"}


def test_valves_do_not_let_the_pressure_jump_under_a_fan_that_is_set_by_hand(check, monkeypatch):
    held_pa, air_at = [], RestrictionOnChamber.__call__

    def watched(plant, time_s):
        air = air_at(plant, time_s)
        held_pa.append(plant.true_air.unit_dp_pa)
        return air

    monkeypatch.setattr(RestrictionOnChamber, "__call__", watched)
    # A person takes some seconds to turn the fan down to the next point.
    aim = PlantOperator.aim
    monkeypatch.setattr(PlantOperator, "aim", lambda self, to: (self.bench.run(5), aim(self, to)))
    settings = sweep.meter_settings("cart") | {"fan": None, "display": None, "recorder": None}
    results = check(points("200 Pa", [2], [3]), settings, max_pressure='"200 Pa"')
    assert len(results.points) == 2
    assert 190 < max(held_pa) < 220


def test_a_restriction_that_no_two_sets_suit_is_refused(check):
    with pytest.raises(NozzlemeterError, match="no two nozzle sets can carry"):
        check(spec={"unit_flow_m3s": 0.03, "unit_dp_pa": 800.0})


def test_a_run_with_valves_resumes_with_the_points_that_it_chose(check, tmp_path):
    cart, keys = sweep.meter_settings("cart"), {"pressures": "1", "diameter_error": '"5 %"'}
    with pytest.raises(Stopped):
        check(settings=cart, dialogue=Lines(stop_at="Point 2 of"), **keys)
    begun = evaluate(read_run(tmp_path / "run.jsonl"))
    assert (begun.verdict, len(begun.points)) == ("incomplete", 1)
    assert "nothing was compared" in run_document(begun, "si").html()
    dialogue = Lines()
    results = check(settings=cart, dialogue=dialogue, **keys)
    assert (results.verdict, results.run.steps) == ("pass", begun.run.steps)
    assert len({step.setpoint for step in results.run.steps}) == 1
    assert not any("trial" in line or "open nozzle" in line.lower() for line in dialogue.lines)


def test_a_weak_fan_gets_points_that_it_can_reach(check):
    settings = sweep.meter_settings("fan-chamber")
    results = check(settings=settings, spec={"shutoff_pressure_pa": 900.0}, pressures="1")
    assert len(results.points) == len(results.run.steps) > 1


def test_sixteen_nozzles_get_a_design_of_a_sensible_length():
    sizes_m = [0.05, 0.075, 0.1, 0.15] * 4
    nozzles = [RECOMMENDED["nozzles"][0] | {"diameter_m": size_m} for size_m in sizes_m]
    restriction = Restriction(850.0, 0.3, 1.2, 850.0)
    sets = design(sweep.PLAN, RECOMMENDED | {"nozzles": nozzles}, restriction)
    assert {number for each in sets for number in each.nozzles} == set(range(1, 17))
    assert len(sets) <= 30


@pytest.mark.parametrize(
    ("example", "words"),
    [("pipe", "a second pressure input"), ("duct", "lacks a second nozzle")],
)
def test_it_says_what_a_meter_lacks(example, words):
    with pytest.raises(InputError, match=words):
        steps_of(sweep.PLAN, load_config(EXAMPLES / f"{example}.toml"))


@pytest.mark.parametrize(
    ("tables", "keys", "words"),
    [
        (points("300 Pa", [3], [3]), {}, "nothing to compare"),
        (points("300 Pa", [3]) + points("400 Pa", [4]), {}, "nothing to compare"),
        ('[[point]]\nsetpoint = "300 Pa"\n', {}, r"point\[1\].nozzles: is required"),
        ("", {"nozzles": "[2]"}, "two or more"),
        ("", {"min_pressure": '"300 Pa"', "max_pressure": '"200 Pa"'}, "min_pressure"),
    ],
)
def test_a_plan_that_compares_nothing_is_refused(plan_file, tables, keys, words):
    with pytest.raises(InputError, match=words):
        load_plan(plan_file(tables, **KIND | keys))


def test_a_table_is_refused(cli, tmp_path):
    files = "--table", EXAMPLES / "tables/fan-test.csv", "-c", EXAMPLES / "fan-chamber.toml"
    done = cli("run", "nozzle-check", *files, "--out", tmp_path / "run.jsonl")
    assert done.code == 2
    assert "leave out --table" in done.err


def test_a_plant_files_nozzle_faults_change_the_true_flow(tmp_path):
    def flow_m3s(fault, number):
        path = tmp_path / "plant.toml"
        path.write_text(f"[[nozzle_fault]]\n{fault}", encoding="utf-8")
        nozzles = Plant(RECOMMENDED, load_plant(path)).nozzles
        return nozzles.curve([float(n == number) for n in range(1, 5)])(250**0.5)

    air = Air()
    one, two, _, four = (
        Reference(RECOMMENDED).compute(
            Point(250.0, air.pressure_pa, air.temperature_c, air.rh_pct, open_mask=1 << n)
        )["flow_m3s"]
        for n in range(4)
    )
    wider, leak = 'nozzle = 1\ndiameter_error = "2 %"', 'nozzle = 4\nplug_leak = "1 %"'
    assert flow_m3s(wider, 1) == pytest.approx(one * 1.02**2, rel=5e-4)
    assert flow_m3s("nozzle = 1\nswapped_with = 2", 1) == pytest.approx(two, rel=1e-4)
    assert flow_m3s(leak, 1) == pytest.approx(one + four / 100, rel=1e-4)
    assert flow_m3s(leak, 4) == pytest.approx(four, rel=1e-4)
    with pytest.raises(InputError, match="numbered 1 to 4"):
        flow_m3s("nozzle = 5", 1)
