"""Nothing moves without a yes, nobody's fan is disturbed, and each ending leaves a safe bench."""

import pytest

from nozzlemeter.acceptance.builder import Builder
from nozzlemeter.acceptance.simulated import SimulatedBuilder
from nozzlemeter.client.fan import WATCH_S
from nozzlemeter.plan.operator import Stopped
from tests.acceptance_support import EVERY_OUTPUT, Script, Trial, example
from tests.support import words, write_frame

# Its auto-zero would move a valve by itself.
VALVED = example(
    "cart",
    autozero=None,
    **{key: EVERY_OUTPUT[key] for key in ("fan", "alarms", "healthy", "analog_output")},
)
MOVING_CHECKS = {
    *("Relay of alarm 1", "Healthy relay", "Trip relay", "Analog output", "Stop input"),
    *("Fault input", "Fan", "Run relay", "Fan's direction", "Tubes of dp", "Tubes of dp2"),
    *("Tubes of unit_dp", "Δp and unit tubes", *(f"Valve of nozzle {n}" for n in (1, 2, 3))),
}


def person(dialogue, bench, units):
    return Builder(dialogue, bench.rig.settings, units)


def started(settings, **options):
    trial = Trial(settings, **options)
    trial.bench.run(6)
    return trial


def changes_of_pins(trial):
    """A list that grows by each change of an output from now on."""
    gpio, changes = trial.bench.rig.gpio, []
    for pin in gpio.outputs:
        gpio.listen(pin, changes.append)
    changes.clear()
    return changes


def state_of(trial):
    meter = trial.meter
    return (
        dict(trial.bench.rig.gpio.outputs),
        meter.read().open_nozzles,
        meter.valves()["auto"],
        meter.output()["state"],
        meter.steady()["criteria"],
        meter.fan()["mode"],
    )


def stop(*_):
    raise Stopped


@pytest.mark.parametrize("answer", ["", "n", "no", "ye", "ok", "y", "YES"])
def test_only_y_and_yes_are_a_yes(answer):
    script = Script()
    script.ask = lambda question: answer
    assert Builder(script, VALVED, "si").agrees("Go?") == (answer in ("y", "YES"))


@pytest.mark.parametrize("answer", ["", "n", None])
def test_only_a_yes_moves_anything(answer):
    trial = started(VALVED, builder=person)
    trial.script.ask = stop if answer is None else lambda question: answer
    changes, stops = changes_of_pins(trial), trial.meter.fan()["stops"]
    trial.run(without=())
    assert (changes, trial.meter.fan()["stops"]) == ([], stops)
    assert trial.with_outcome("not_checked").keys() >= MOVING_CHECKS
    assert {"Arithmetic", "CPU load", "Bus errors"} <= trial.with_outcome("passed").keys()


def test_a_yes_to_the_fan_is_no_yes_to_the_valves():
    trial = started(example("cart"))
    trial.builder.agrees = lambda step: step.startswith("Run the fan")
    models = trial.bench.rig.models
    valves = [*models["valves"].valves.values(), models["autozero"]]
    strokes = [valve.strokes for valve in valves]
    trial.run()
    assert [valve.strokes for valve in valves] == strokes
    assert trial.checks["Fan"].outcome == "passed"
    assert {"Zero valve", "Valve of nozzle 1"} <= trial.with_outcome("not_checked").keys()


def test_a_person_who_says_yes_to_everything_does_not_pass_a_reversed_fan():
    trial = started(example("cart"), faults=["fan-reversed"], builder=person)
    trial.script.ask = lambda question: "y"
    trial.run(only=["Noise of dp", "Fan"])
    assert list(trial.with_outcome("mend")) == ["Fan's direction"]


def test_what_a_person_cannot_tell_is_not_checked():
    trial = started(EVERY_OUTPUT, builder=person)
    trial.script.ask = lambda question: "y" * question.startswith(("Switch the", "Set the"))
    left = trial.run().with_outcome("not_checked")
    assert (left["Healthy relay"], left["Analog output"]) == (
        "You could not tell.",
        "You gave no reading.",
    )


@pytest.mark.parametrize(
    "doing",
    [
        "switching the healthy relay",
        "the fan is at 2",
        "the valves are moving",
        "looking at the pressures",
        "the fan is running down",
        None,
    ],
)
def test_ctrl_c_at_any_stage_leaves_everything_as_it_was(doing):
    trial = started(VALVED)
    trial.meter.valves(auto=False)
    trial.meter.steady(setpoint=0.2)
    trial.meter.valves(auto=doing is not None)
    trial.bench.run(6)
    before = state_of(trial)
    trial.builder.agrees = lambda step: not step.startswith("Check the")
    trial.script.show = lambda _, standing: doing and standing.startswith(doing) and stop()
    assert trial.run().has_stayed == (doing is None)
    trial.bench.run(12)
    assert state_of(trial) == before


def test_ctrl_c_ends_a_loop_test():
    trial = started(EVERY_OUTPUT)
    trial.builder.read_output = stop
    trial.run()
    assert trial.meter.output()["state"] == "live"


def test_the_fan_stops_if_the_host_dies():
    trial = started(example("fan"))
    trial.script.show = lambda *_: trial.bench.faults.set("console-unplug", trial.plant.speed > 0.2)
    assert "Connection" in trial.run().with_outcome("mend")
    assert trial.plant.is_enabled()
    trial.bench.run(WATCH_S + 1)
    assert not trial.plant.is_enabled()


def test_a_stop_by_someone_else_is_final():
    trial = started(VALVED)

    def press_stop(*_):
        if trial.plant.speed > 0.2 and trial.plant.is_enabled():
            trial.bench.send(b"\nhold off\n")
            trial.script.show = lambda *_: speeds.append(trial.plant.speed)

    speeds, trial.script.show = [], press_stop
    trial.run()
    assert max(speeds) < 0.25
    assert trial.with_outcome("mend") == {}
    assert "Someone has stopped the fan" in trial.checks["Valve of nozzle 1"].text


def test_the_fan_is_not_run_behind_a_stop_input_that_has_failed():
    trial = started(EVERY_OUTPUT, faults=["stop-bridged"])
    trial.script.show = lambda *_: speeds.append(trial.plant.speed)
    speeds = []
    assert trial.run().checks["Fan"].text == "Mend this first: Stop input."
    assert max(speeds) == 0


@pytest.mark.parametrize("name", ["fan", "chamber"])
def test_hands_are_asked_for_only_at_a_standstill_and_the_run_is_gentle(name):
    speeds_at_touch, dps_pa = [], []

    class Wary(SimulatedBuilder):
        def change_nozzles(self, numbers):
            speeds_at_touch.append(trial.plant.speed)
            super().change_nozzles(numbers)

    trial = started(example(name), builder=Wary, plant={"lag_s": 6.0})
    trial.script.show = lambda *_: dps_pa.append(trial.plant.true_air.dp_pa)
    trial.run()
    assert len(speeds_at_touch) == 2
    assert (max(speeds_at_touch) < 0.05, max(dps_pa) < 500) == (True, True)
    assert trial.meter.read().open_nozzles == [1 if name == "fan" else 3]


def by_a_program(trial):
    trial.meter.hold(0.15)


def by_a_plc(trial):
    for values in ((0,), (2, 0, 0, 0, 300)):  # off, and then 30 % by hand
        trial.bench.line.send(write_frame(500, words(*values)))
        trial.bench.run(0.3)


@pytest.mark.parametrize("start", [by_a_program, by_a_plc])
def test_a_fan_that_runs_for_someone_else_is_left_alone(start):
    trial = started(VALVED, builder=person)  # who fails the test if asked anything
    trial.script.ask = lambda question: "" if "display" in question else pytest.fail(question)
    start(trial)
    trial.bench.run(20)
    before = trial.meter.fan()
    trial.run(without=())
    after = trial.meter.fan()
    assert (after["mode"], after["stops"]) == (before["mode"], before["stops"])
    assert after["mode"] != "off"
    assert trial.with_outcome("not_checked").keys() >= MOVING_CHECKS
    assert trial.with_outcome("mend") == {}


def test_a_fan_that_is_started_during_a_question_is_left_alone():
    trial = started(VALVED)
    trial.builder.agrees = lambda step: step.startswith("Run") and bool(trial.meter.hold(0.15))
    assert "running for someone else" in trial.run().checks["Fan"].text
    assert trial.meter.fan()["mode"] == "hold"


def test_a_flow_from_a_fan_that_is_not_the_meters_is_left_alone():
    trial = Trial(example("chamber"))
    trial.plant.hand_speed = 0.5
    trial.bench.run(10)
    trial.builder.agrees = pytest.fail
    assert trial.run().with_outcome("mend") == {}
    assert trial.checks["Noise of dp"].outcome == "not_checked"
