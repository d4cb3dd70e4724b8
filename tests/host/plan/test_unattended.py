"""Plans on a meter with a fan and valves, and the check before the first point."""

import json
import time

import pytest

from nozzlemeter import FanStopped, InputError, Meter, load_config
from nozzlemeter.bench.virtual import VirtualPort
from nozzlemeter.plan.operator import Operator, Stopped
from nozzlemeter.plan.plant_operator import PlantOperator
from nozzlemeter.plan.results import evaluate
from nozzlemeter.plan.rules import load_plan
from nozzlemeter.plan.run_file import read_run
from nozzlemeter.plan.runner import run_plan
from nozzlemeter.plan.steps import steps_of
from tests.host.plan.conftest import Script

CONFIG = """
method = "chamber"
rate = 5
nozzle = [{diameter = "100 mm", valve = 16}, {diameter = "50 mm", valve = 17, open = false}]
valves = {travel = "0.3 s", nozzles = "auto"}
unit_dp = {channel = 1, range = ["-50 Pa", "500 Pa"]}
pressure = {source = "fixed", value = "101325 Pa"}
temperature = {source = "fixed", value = "20 C"}
humidity = {source = "fixed", value = "50 %"}
fan = {output = "pwm", ramp_time = "2 s", lag = "0.3 s", dead_time = "0 s", deadband = "0 %"}
"""
PLAN = {"required_accuracy": '"10 %"', "window": '"1 s"', "timeout": '"40 s"'}


def points(*setpoints):
    return "".join(f'[[point]]\nsetpoint = "{setpoint}"\n' for setpoint in setpoints)


@pytest.fixture
def unattended(plan_file, tmp_path):
    class Bench:
        def __init__(self, tables, config=CONFIG, plant=(), **keys):
            (tmp_path / "meter.toml").write_text(config, encoding="utf-8")
            self.settings = load_config(tmp_path / "meter.toml")
            self.plan, self.script = load_plan(plan_file(tables, **PLAN | keys)), Script()
            spec = {"lag_s": 0.3, **dict(plant)}
            self.bench = PlantOperator(self.script, self.plan, self.settings, "si", spec).bench
            self.meter = Meter(VirtualPort(self.bench))
            self.is_running = self.bench.rig.models["fan"].is_enabled

        def run(self):
            """With a person, who is not there unless the script has answers."""
            person = Operator(self.script, self.plan, self.settings, "si")
            run_plan(self.meter, person, tmp_path / "run.jsonl")
            return evaluate(read_run(tmp_path / "run.jsonl"))

    return Bench


def test_it_zeroes_picks_nozzles_sets_each_point_and_stops_with_nobody_there(unattended):
    lab = unattended(points("0.25 m3/s", "0.05 m3/s"), zero="true")
    results = lab.run()
    assert results.verdict == "pass"
    assert [point.step.nozzles for point in results.points] == [(1, 2), (2,)]
    flows = [point.values["flow_m3s"] for point in results.points]
    assert flows == pytest.approx([0.25, 0.05], rel=0.01)
    assert (lab.is_running(), lab.meter.valves()["auto"]) == (False, True)


def test_a_person_is_asked_to_fit_the_unit_only_once_the_fan_has_run_down(unattended):
    lab = unattended(points("0.2 m3/s"), kind='"resistance"', tare="true")
    speeds = []
    lab.script.answers = [lambda: (speeds.append(lab.bench.rig.air.speed), "y")[1]] * 2
    assert len(lab.run().points) == 2
    assert speeds == pytest.approx([0, 0], abs=0.01)


def test_a_point_out_of_reach_is_left_at_once_and_the_run_goes_on(unattended):
    lab = unattended(points("0.25 m3/s", "0.16 m3/s"), plant={"shutoff_pressure_pa": 500})
    results = lab.run()
    assert [point.step.number for point in results.points] == [2]
    assert "out of reach" in results.run.timeouts[0][2]
    assert lab.bench.now_s() < lab.plan["timeout_s"]


def test_the_pressure_of_a_fan_under_test_is_found(unattended):
    plant = {"unit_kind": "fan", "unit_dp_pa": 300, "unit_flow_m3s": 0.3, "exponent": 1.7}
    keys = {"kind": '"fan-curve"', "quantity": '"unit_dp_pa"', "nozzles": "[1]"}
    (point,) = unattended(points("100 Pa"), plant=plant, **keys).run().points
    assert point.values["unit_dp_pa"] == pytest.approx(100, abs=1)


@pytest.mark.parametrize("error", [Stopped, KeyboardInterrupt, ZeroDivisionError])
def test_ctrl_c_and_any_error_stop_the_fan(unattended, error):
    lab = unattended(points("0.2 m3/s"))

    def interrupt():
        assert lab.is_running()
        raise error

    lab.script.at[1.5] = interrupt
    with pytest.raises(error):
        lab.run()
    assert not lab.is_running()


@pytest.mark.parametrize(("fault", "cause"), [("adc-missing", "value_failed"), ("power-cut", None)])
def test_a_fan_that_stops_ends_the_run_and_is_not_started_again(unattended, fault, cause):
    lab = unattended(points("0.2 m3/s", "0.22 m3/s"))
    lab.script.at[1.5] = lambda: lab.bench.faults.set(fault)
    with pytest.raises(FanStopped):
        lab.run()
    assert (lab.is_running(), lab.meter.fan()["cause"]) == (False, cause)


def test_a_stop_between_two_points_is_not_undone_by_a_change_of_nozzles(unattended):
    lab = unattended(points("0.25 m3/s", "0.05 m3/s"))
    lab.script.say = lambda text: text.startswith("Saved") and lab.meter.stop_fan()
    with pytest.raises(FanStopped):
        lab.run()


def test_the_meter_stops_the_fan_of_a_run_that_has_gone_silent(unattended):
    lab = unattended(points("0.2 m3/s"))
    lab.script.at[1.5] = lambda: lab.bench.run(16)
    with pytest.raises(FanStopped, match="silent"):
        lab.run()


def test_the_fan_is_kept_alive_while_a_reading_is_typed(unattended, monkeypatch):
    monkeypatch.setattr("nozzlemeter.plan.controls._KEEP_ALIVE_S", 0.01)
    lab = unattended(points("0.2 m3/s") + '[other_meter]\nlimit = "9 %"', kind='"verification"')

    def slow_typist():
        # Only the signs of life move the virtual clock on.
        start_s, deadline_s = lab.bench.now_s(), time.monotonic() + 20
        while lab.bench.now_s() < start_s + 0.1 and time.monotonic() < deadline_s:
            time.sleep(0.01)
        assert lab.bench.now_s() >= start_s + 0.1
        return "0.2 m3/s"

    lab.script.answers = [slow_typist]
    assert len(lab.run().points) == 1


def test_a_zero_that_is_due_waits_until_the_reading_is_typed(unattended):
    config = CONFIG + 'autozero = {valve = 18, every = "10 s"}'
    tables = points("0.2 m3/s") + '[other_meter]\nlimit = "9 %"'
    lab = unattended(tables, config, kind='"verification"', window='"8 s"')
    lab.script.answers = [lambda: (lab.bench.run(1), "0.2 m3/s")[1]]
    assert len(lab.run().points) == 1


def test_points_that_cannot_be_measured_are_refused_before_the_first(lab):
    tables = '[[point]]\nsetpoint = "0.25 m3/s"\n[[point]]\nsetpoint = "800 cfm"\nnozzles = [1]\n'
    bench = lab(tables + '[[point]]\nsetpoint = "9 m3/s"\n')
    with pytest.raises(InputError) as refusal:
        bench.run()
    heading, second, third = str(refusal.value).splitlines()
    assert heading == "2 points cannot be measured:"
    assert all(words in second for words in ("point[2]", "to 1000.00 Pa", "nozzles = [4]"))
    assert all(words in third for words in ("point[3]", "no set"))
    assert not bench.out.exists()


def test_a_pressure_past_its_transducer_is_refused_and_a_slow_throat_is_only_cautioned(lab):
    with pytest.raises(InputError, match="unit_dp"):
        lab(points("1200 Pa"), quantity='"unit_dp_pa"').run()
    bench = lab(points("0.1 m3/s"), required_accuracy='"20 %"')
    assert len(bench.run().points) == 1
    assert "under 15 m/s" in bench.script.lines[0]


def test_run_with_a_plant_and_no_fan_has_the_operator_turn_it(cli, plan_file, tmp_path):
    (tmp_path / "plant.toml").write_text(
        'lag = "0.2 s"\nunit_dp = "90 Pa"\nunit_flow = "0.25 m3/s"'
    )
    options = ("--plant", tmp_path / "plant.toml", "--out", tmp_path / "run.jsonl", "--json")
    assert cli("run", plan_file(), *options).code == 2
    (point,) = json.loads(cli("run", plan_file(), "--sim", *options).out)["points"]
    assert point["unit_dp_pa"] == pytest.approx(90, rel=0.02)


def test_a_stored_run_keeps_the_nozzles_that_it_was_taken_with(unattended, monkeypatch, tmp_path):
    """As if a release that chose otherwise had made it."""
    with monkeypatch.context() as patch:
        patch.setattr("nozzlemeter.plan.steps.nozzles_for", lambda *_: (1, 2))
        lab = unattended(points("0.17 m3/s"))
        lab.run()
    assert steps_of(lab.plan, lab.settings)[0].nozzles == (1,)
    for results in (evaluate(read_run(tmp_path / "run.jsonl")), lab.run()):
        assert [point.step.nozzles for point in results.points] == [(1, 2)]
        assert results.verdict == "pass"
