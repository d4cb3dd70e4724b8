"""Nobody is sent in to a turning fan, and no point is taken while anything still moves."""

import pytest

from nozzlefw import flags
from nozzlemeter import FanStopped, Meter, NozzlemeterError, load_config
from nozzlemeter.bench.virtual import VirtualPort
from nozzlemeter.plan.operator import Operator, Stopped
from nozzlemeter.plan.plant_operator import PlantOperator
from nozzlemeter.plan.rules import load_plan
from nozzlemeter.plan.run_file import read_run
from nozzlemeter.plan.runner import run_plan
from tests.host.plan.conftest import Script

CONFIG = """
method = "chamber"
rate = 5
nozzle = [{diameter = "100 mm"}, {diameter = "50 mm", open = false}]
pressure = {source = "fixed", value = "101325 Pa"}
temperature = {source = "fixed", value = "20 C"}
humidity = {source = "fixed", value = "50 %"}
"""
UNIT_DP = 'unit_dp = {channel = 1, range = ["-50 Pa", "1000 Pa"]}\n'
FAN = 'fan = {output = "pwm", lag = "0.5 s", dead_time = "0 s", deadband = "0 %"}\n'
PLAN = {"required_accuracy": '"10 %"', "window": '"6 s"', "timeout": '"40 s"'}
TWO_POINTS = (
    '[[point]]\nsetpoint = "0.2 m3/s"\nnozzles = [1]\n'
    '[[point]]\nsetpoint = "0.22 m3/s"\nnozzles = [1, 2]\n'
)
STILL = 0.02  # of full speed


class Person(Script):
    """Says yes to everything, and keeps the first word of each prompt with the fan's speed."""

    def __init__(self):
        super().__init__()
        self.asked, self.after_a_point, self.on = [], None, {}

    def say(self, text):
        super().say(text)
        if text.startswith("Saved") and self.after_a_point:
            self.after_a_point, action = None, self.after_a_point
            action()

    def ask(self, question):
        self.lines.append(question)
        word = "Isolate" if "isolate the fan" in question.lower() else question.split()[0]
        self.asked.append((word, self.plant.speed))
        self.on.get(word, lambda: None)()
        return "y"


@pytest.fixture
def bench(plan_file, tmp_path):
    class Bench:
        def __init__(self, config=UNIT_DP + FAN, plant=(), tables=TWO_POINTS, **keys):
            (tmp_path / "meter.toml").write_text(CONFIG + config, encoding="utf-8")
            self.settings = load_config(tmp_path / "meter.toml")
            self.plan, self.person = load_plan(plan_file(tables, **PLAN | keys)), Person()
            spec = {"lag_s": 0.5, **dict(plant)}
            self.simulated = PlantOperator(self.person, self.plan, self.settings, "si", spec)
            self.plant = self.person.plant = self.simulated.plant
            self.faults = self.simulated.bench.faults
            self.meter = Meter(VirtualPort(self.simulated.bench))

        def run(self, operator=None):
            operator = operator or Operator(self.person, self.plan, self.settings, "si")
            run_plan(self.meter, operator, tmp_path / "run.jsonl")
            return read_run(tmp_path / "run.jsonl")

        def words(self):
            return [word for word, _ in self.person.asked]

        def speed_when_sent_in(self):
            return max(speed for word, speed in self.person.asked if word == "Open")

    return Bench


def give_up():
    raise Stopped


@pytest.mark.parametrize("config", [UNIT_DP + FAN, FAN], ids=["two pressures", "one"])
@pytest.mark.parametrize("coasting", [{"ramp_down_s": 120}, {"lag_s": 20}, {"dead_time_s": 5}])
def test_it_waits_for_a_drive_that_coasts(bench, config, coasting):
    lab = bench(config, {"turbulence_pct": 2}, tolerance='"10 %"')
    lab.person.after_a_point = lambda: lab.plant.spec.update(coasting)
    lab.person.on["Open"] = lambda: lab.plant.spec.update(ramp_down_s=0, lag_s=0.5, dead_time_s=0)
    assert len(lab.run().captures) == 2
    assert lab.words() == ["Open", "Open"]
    assert lab.speed_when_sent_in() < STILL


def test_a_welded_relay_has_the_fan_isolated_and_a_mere_yes_sends_nobody_in(bench):
    lab = bench(plant={"least_speed_pct": 30})
    lab.person.after_a_point = lambda: lab.faults.set("run-relay-welded")
    with pytest.raises(NozzlemeterError, match="has been isolated, but"):
        lab.run()
    assert lab.words() == ["Open", "Isolate"]


def test_the_run_goes_on_once_the_fan_has_been_isolated(bench):
    lab = bench(plant={"least_speed_pct": 30})
    lab.person.after_a_point = lambda: lab.faults.set("run-relay-welded")
    lab.person.on["Isolate"] = lambda: setattr(lab.plant, "is_isolated", True)
    lab.person.on["Close"] = lambda: setattr(lab.plant, "is_isolated", False)
    assert len(lab.run().captures) == 2
    assert lab.words() == ["Open", "Isolate", "Open", "Close"]
    assert lab.speed_when_sent_in() < STILL


def test_a_pressure_that_was_small_and_has_not_quite_gone_is_no_proof(bench):
    # The fan has little pressure to give, so that a fifth of its speed shows as next to nothing.
    lab = bench(FAN, {"shutoff_pressure_pa": 25, "least_speed_pct": 22, "unit_dp_pa": 1})
    lab.meter.hold("80 %")
    lab.faults.set("run-relay-welded")
    lab.simulated.bench.run(8)
    lab.person.on["Isolate"] = lab.person.on["Open"] = give_up
    with pytest.raises(Stopped):
        lab.run()
    assert lab.words() == ["Isolate"]


def test_the_simulated_operator_isolates_the_fan_too(bench):
    lab = bench(plant={"least_speed_pct": 30})
    lab.person.after_a_point = lambda: lab.faults.set("run-relay-welded")
    assert len(lab.run(lab.simulated).captures) == 2
    assert any("Isolate the fan" in line for line in lab.person.lines)


@pytest.mark.parametrize(
    ("config", "fault"),
    [
        (FAN, "dp-tube-off"),
        (FAN, "dp-open-wire"),
        (FAN, "dp-tube-pinched"),
        (UNIT_DP + FAN, "adc-missing"),
        (UNIT_DP + FAN, "duct-blocked"),
        (UNIT_DP + FAN, "unit-tube-pinched"),
    ],
)
def test_a_fault_that_hides_a_coasting_fan_has_it_isolated(bench, config, fault):
    lab = bench(config)
    lab.person.after_a_point = lambda: (
        lab.plant.spec.update(ramp_down_s=120),
        lab.faults.set(fault),
    )
    lab.person.on["Isolate"] = give_up
    with pytest.raises(Stopped):
        lab.run()
    assert lab.words() == ["Open", "Isolate"]


@pytest.mark.parametrize("state", ["every nozzle shut", "tripped", "running unseen"])
def test_silence_at_the_start_is_no_proof_in_these_states(bench, state):
    lab = bench(FAN, {"ramp_down_s": 120})
    if state == "every nozzle shut":
        lab.meter.open_nozzles([])
    else:
        lab.faults.set("dp-tube-off")
        lab.meter.hold("50 %")
        lab.simulated.bench.run(20 if state == "tripped" else 3)
    lab.person.on["Isolate"] = give_up
    with pytest.raises(Stopped):
        lab.run()
    assert lab.words() == ["Isolate"]


def test_a_fan_under_test_is_stopped_before_a_plug_is_moved(bench):
    plant = {"unit_kind": "fan", "unit_dp_pa": 300, "unit_flow_m3s": 0.4}
    lab = bench(plant=plant, kind='"fan-curve"')
    flows = []
    lab.person.on = {
        "Stop": lambda: setattr(lab.plant, "unit_is_fitted", False),
        "Start": lambda: setattr(lab.plant, "unit_is_fitted", True),
        "Open": lambda: flows.append(lab.plant.flow_m3s),
    }
    assert len(lab.run().captures) == 2
    assert lab.words() == ["Stop", "Open", "Start"] * 2
    assert flows == pytest.approx([0, 0], abs=0.005)


def test_with_a_fan_that_is_set_by_hand_the_prompt_says_to_isolate_it(bench):
    lab = bench(UNIT_DP)
    lab.run(lab.simulated)
    first, second = (line for line in lab.person.lines if "open nozzle" in line.lower())
    assert ("Isolate" in first, "Isolate" in second) == (False, True)


@pytest.mark.parametrize(("speed", "fault"), [(0.1, None), (0.5, "dp-open-wire")])
def test_so_it_does_if_that_fan_is_slow_or_its_pressure_is_unknown(bench, speed, fault):
    lab = bench("")
    lab.plant.hand_speed = speed
    if fault:
        lab.faults.set(fault)
    lab.simulated.bench.run(3)
    lab.person.on["Isolate"] = lab.person.on["Open"] = give_up
    with pytest.raises(Stopped):
        lab.run()
    assert lab.words() == ["Isolate"]


def test_a_stop_just_before_a_start_is_not_undone(bench):
    lab = bench()
    status = lab.meter.fan

    def stop_after_the_next_status():
        lab.meter.fan = status
        return status(), lab.meter.stop_fan()

    def arm():
        lab.meter.fan = lambda: stop_after_the_next_status()[0]

    lab.person.on["Open"] = lambda: lab.person.at.update({0: arm})
    with pytest.raises(NozzlemeterError, match="has been stopped since"):
        lab.run()
    assert lab.plant.speed == 0


def test_a_stop_while_the_plan_has_the_fan_off_is_not_undone(bench):
    lab = bench(tables='[[point]]\nsetpoint = "0.2 m3/s"\n', zero="true")
    lab.settings["nozzles"].pop()  # so that nobody is asked anything
    lab.person.at[1] = lab.meter.stop_fan
    with pytest.raises(FanStopped):
        lab.run()
    assert lab.plant.speed == 0


def test_ctrl_c_just_before_a_point_keeps_the_fan_from_starting(bench):
    lab, levels = bench(), []
    lab.simulated.bench.rig.gpio.listen(11, levels.append)
    lab.person.on["Open"] = lambda: lab.person.at.update({0: give_up})
    with pytest.raises(Stopped):
        lab.run()
    assert levels == [0]


@pytest.mark.parametrize(("quantity", "setpoint"), [("unit", "200 Pa"), ("dp", "0.2 m3/s")])
def test_no_point_is_taken_while_a_pinched_tube_winds_the_fan_down(bench, quantity, setpoint):
    keys = {"quantity": '"unit_dp_pa"'} if quantity == "unit" else {}
    tables = f'[[point]]\nsetpoint = "{setpoint}"\nnozzles = [1]\n'
    plant = {"unit_dp_pa": 200, "unit_flow_m3s": 0.2}
    lab = bench(plant=plant, tables=tables, tolerance='"10 %"', window='"30 s"', **keys)
    lab.person.at[12] = lambda: lab.faults.set(f"{quantity}-tube-pinched")
    try:
        captures = lab.run().captures
    except FanStopped:
        captures = {}
    assert not captures


@pytest.mark.parametrize("damping", ["0 s", "1 s"])
def test_a_run_ends_when_the_flow_vanishes_under_a_held_pressure(bench, damping):
    tables = '[duct]\nclass = "EN B"\narea = "100 m2"\n'
    tables += '[[point]]\nsetpoint = "200 Pa"\nnozzles = [1]\n'
    config, plant = f'damping = "{damping}"\n', {"unit_dp_pa": 200, "unit_flow_m3s": 0.2}
    lab = bench(config + UNIT_DP + FAN, plant, tables, kind='"duct-leakage"', window='"30 s"')
    lab.person.at[6] = lambda: lab.faults.set("dp-tube-off")
    with pytest.raises(NozzlemeterError, match="Δp vanished"):
        lab.run()


@pytest.mark.parametrize("is_pinched", [True, False], ids=["trapped", "only coasting"])
def test_a_pressure_that_an_earlier_run_has_left_is_not_taken_for_the_set_point(bench, is_pinched):
    plant = {"unit_dp_pa": 200, "unit_flow_m3s": 0.2, "ramp_down_s": 60}
    tables = '[[point]]\nsetpoint = "200 Pa"\n'
    lab = bench(plant=plant, tables=tables, quantity='"unit_dp_pa"', tolerance='"10 %"')
    lab.settings["nozzles"].pop()  # so that nobody is asked anything
    lab.meter.hold(200, "unit_dp_pa")
    lab.simulated.bench.run(25)
    lab.faults.set("unit-tube-pinched", is_pinched)
    lab.meter.stop_fan()
    if is_pinched:
        with pytest.raises(NozzlemeterError, match="shows the set point while the fan is off"):
            lab.run()
    else:
        assert len(lab.run().captures) == 1


def test_no_point_is_taken_from_a_pressure_that_the_supervisor_blames(bench):
    tables = '[[point]]\nsetpoint = "0.2 m3/s"\nnozzles = [1]\n'
    lab = bench(tables=tables, timeout='"25 s"')
    supervisor = lab.simulated.bench.app.meter.parts["fan"].supervisor
    lab.person.at[3] = lambda: setattr(supervisor, "flags2", flags.UNIT_DP_SUSPECT)
    lab.settings["nozzles"].pop()
    assert not lab.run().captures
    assert any("Left for later" in line and "tubes" in line for line in lab.person.lines)


def test_a_point_waits_until_the_pressure_has_settled_too(bench):
    tables = '[[point]]\nsetpoint = "0.2 m3/s"\nnozzles = [1]\n'
    lab = bench(plant={"unit_dp_pa": 200, "unit_flow_m3s": 0.2}, tables=tables)
    for second in range(1, 21):  # a damper closes, slowly enough for the flow to be held
        lab.person.at[second] = lambda n=second: lab.plant.spec.update(unit_dp_pa=200 + 3 * n)
    (capture,) = lab.run().captures.values()
    # It rises by 8 % in a window, from 200 to 260 Pa, and is taken only as that ends.
    assert capture.mean("unit_dp_pa") > 250


@pytest.mark.parametrize("turbulence_pct", [1, 4])
def test_a_turbulent_point_is_taken_at_once(bench, turbulence_pct):
    tables = '[[point]]\nsetpoint = "200 Pa"\nnozzles = [1]\n'
    plant = {"unit_dp_pa": 200, "unit_flow_m3s": 0.2, "turbulence_pct": turbulence_pct}
    lab = bench(plant=plant, tables=tables, quantity='"unit_dp_pa"', timeout='"25 s"')
    assert len(lab.run().captures) == 1
