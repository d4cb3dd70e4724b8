"""A sound meter has nothing to mend, and each mistake of the bench is found and named."""

import pytest

from nozzlemeter.acceptance.board import WIRING
from nozzlemeter.resources import EXAMPLES
from tests.acceptance_support import EVERY_OUTPUT, OF_THE_BOARD, Trial, example

CART = example("cart")
FAN = example("fan")
DP_ONLY = example("cart", unit_dp=None, fan={"output": "pwm"})
ONE_NOZZLE = example("fan", nozzles=[{"diameter_m": 0.1}])
SWITCHED = example(
    "cart",
    nozzles=[n | {"switch": f"0x20:B{index}"} for index, n in enumerate(CART["nozzles"])],
)
METERS = {
    "cart": CART,
    "fan": FAN,
    "dp only": DP_ONLY,
    "one nozzle": ONE_NOZZLE,
    "switched": SWITCHED,
    "outputs": EVERY_OUTPUT,
    "chamber": example("chamber"),
    "duct": example("duct"),
    "recommended": example("recommended"),
}
VALVES = [f"Valve of nozzle {number}" for number in (1, 2, 3)]
EXCHANGE = "Δp and unit tubes"


@pytest.mark.parametrize("name", sorted(path.stem for path in EXAMPLES.glob("*.toml")))
def test_each_example_passes_within_two_minutes(name):
    trial = Trial(example(name)).run(without=())
    assert trial.with_outcome("mend") == {}
    # A plant has no gauge pressure.
    assert trial.with_outcome("not_checked").keys() <= {"Tubes of gauge"}
    assert trial.took_s < 120


@pytest.mark.parametrize("name", ["dp only", "one nozzle", "switched", "outputs"])
def test_other_sound_meters_pass(name):
    trial = Trial(METERS[name]).run()
    assert trial.with_outcome("passed").keys() == trial.checks.keys()


@pytest.mark.parametrize("meter", ["cart", "fan"])
@pytest.mark.parametrize(
    "plant",
    [
        {"turbulence_pct": 3.0},
        {"ramp_up_s": 60.0, "ramp_down_s": 60.0, "start_delay_s": 8.0},
        {"least_speed_pct": 35.0},
        {"deadband_pct": 40.0, "dead_time_s": 1.0, "lag_s": 4.0},
        {"shutoff_pressure_pa": 150.0},
        {"shutoff_pressure_pa": 8000.0, "free_flow_m3s": 20.0},
    ],
    ids=lambda plant: next(iter(plant)),
)
def test_awkward_fans_are_not_blamed(meter, plant):
    trial = Trial(METERS[meter], plant=plant).run()
    assert (trial.with_outcome("mend"), trial.checks["Fan"].outcome) == ({}, "passed")


@pytest.mark.parametrize(
    ("meter", "fault", "names", "words"),
    [
        ("cart", "dp-reversed", ["Tubes of dp"], "Swap its two tubes"),
        ("fan", "dp-reversed", ["Tubes of dp"], "Swap its two tubes"),
        ("duct", "dp-reversed", ["Tubes of dp"], "swapped, or the fan blows the wrong way"),
        ("cart", "dp2-reversed", ["Tubes of dp2"], "Swap its two tubes"),
        ("cart", "unit-reversed", ["Tubes of unit_dp"], "Swap its two tubes"),
        ("fan", "unit-reversed", ["Tubes of unit_dp"], "Swap its two tubes"),
        ("cart", "tubes-swapped", [EXCHANGE], "Exchange the two pairs"),
        ("fan", "tubes-swapped", [EXCHANGE], "Exchange the two pairs"),
        ("one nozzle", "tubes-swapped", [EXCHANGE], "Exchange the two pairs"),
        ("chamber", "tubes-swapped", [EXCHANGE], "Exchange the two pairs"),
        ("fan", "dp-tube-off", ["Tubes of dp"], "a tube is off"),
        ("fan", "dp-tube-pinched", ["Tubes of dp"], "pinched"),
        ("fan", "unit-tube-off", ["Tubes of unit_dp"], "a tube is off"),
        ("fan", "unit-tube-pinched", ["Tubes of unit_dp"], "pinched"),
        ("cart", "dp-port-open", ["Tubes of dp", "Tubes of dp2"], "disagree"),
        ("recommended", "dp2-port-open", ["Tubes of dp", "Tubes of dp2"], "disagree"),
        ("cart", "fan-reversed", ["Fan's direction"], "flows backwards"),
        ("fan", "fan-reversed", ["Fan's direction"], "flows backwards"),
        ("fan", "fan-stalled", ["Fan", "Tubes of dp"], "If it did not turn"),
        ("fan", "duct-blocked", ["Fan", "Tubes of dp"], "No pressure came"),
        ("fan", "unit-blocked", ["Tubes of dp"], "no air can pass"),
        ("fan", "speed-wire-broken", ["Fan"], "speed signal"),
        ("fan", "run-relay-welded", ["Run relay"], "run signal"),
        ("outputs", "stop-unwired", ["Stop input"], "never closes"),
        ("outputs", "stop-open", ["Stop input"], "never closes"),
        ("outputs", "stop-bridged", ["Stop input"], "never opens"),
        ("outputs", "stop-inverted", ["Stop input"], "wrong way round"),
        ("outputs", "drive-fault", ["Fault input"], "never closes"),
        ("outputs", "relays-dead", ["Relay of alarm 1", "Healthy relay"], "its supply"),
        ("outputs", "relays-inverted", ["Relay of alarm 1", "Healthy relay"], "`!`"),
        ("outputs", "loop-open", ["Analog output"], "Check its wires"),
        ("cart", "valve-dead", VALVES[:1], "changed no pressure"),
        ("cart", "valve-inverted", VALVES[:1], "opens when it should shut"),
        ("cart", "valves-crossed", VALVES[:2], "acts as nozzle 2"),
        ("cart", "valve-stuck", VALVES, ""),
        ("cart", "valve-slow", VALVES, "`travel`"),
        ("dp only", "valve-dead", VALVES[:1], ""),
        ("dp only", "valve-inverted", VALVES[:1], "opens when it should shut"),
        ("dp only", "valves-crossed", VALVES[:2], "acts as nozzle 2"),
        ("switched", "valve-dead", VALVES[:1], "nozzle 1 is not open"),
        ("cart", "zero-valve-stuck", ["Zero valve"], "did not settle at zero"),
        ("recommended", "zero-valve-stuck", ["Zero valve"], "did not settle at zero"),
        ("cart", "zero-valve-inverted", ["Tubes of dp"], "zero valve joins its ports"),
        ("cart", "zero-valve-stuck-joined", ["Tubes of dp"], "zero valve joins its ports"),
        ("fan", "dp-noisy", ["Noise of dp"], "ground"),
        ("fan", "dp-offset", ["Pressures at rest"], "too much for a zero"),
        ("fan", "dp-floating", ["Pressures at rest"], "signal wire"),
        ("fan", "bus-noise", ["Bus errors"], "pull-ups"),
        ("duct", "console-noise", ["Stream"], "USB cable"),
    ],
)
def test_a_mistake_is_named_and_nothing_else_is_blamed(meter, fault, names, words):
    without = OF_THE_BOARD - set(names)
    if fault.startswith(("relays-", "loop-")):
        without |= {"Fan"}  # no air depends on these
    trial = Trial(METERS[meter], [fault]).run(without)
    to_mend = trial.with_outcome("mend")
    assert list(to_mend) == names
    assert words in to_mend[names[0]]
    assert not trial.plant.is_enabled() or fault == "run-relay-welded"


@pytest.mark.parametrize(
    ("meter", "fault"),
    [
        *(("fan", name) for name in ("i2c-swapped", "adc-missing", "adc-is-ads1015", "adc-stuck")),
        *(("fan", name) for name in ("bme-missing", "bme-is-bmp280", "dp-open-wire")),
        *(("recommended", name) for name in ("probe-missing", "probe-shorted", "dp2-open-wire")),
        *(("cart", name) for name in ("mux-missing", "digital-missing", "display-missing")),
        *(("switched", name) for name in ("expander-missing", "valve-switch-broken")),
        ("switched", "valves-crossed"),
        ("switched", "valve-inverted"),
        ("cart", "display-other-chip"),
        ("outputs", "dac-missing"),
    ],
)
def test_a_chip_or_a_switch_that_is_miswired_must_be_mended(meter, fault):
    trial = Trial(METERS[meter], [fault])
    trial.bench.run(5)
    assert trial.run(only=[WIRING]).with_outcome("mend") or trial.run().with_outcome("mend")


def test_an_inverted_speed_signal_on_a_fan_too_small_to_trip():
    trial = Trial(FAN, plant={"shutoff_pressure_pa": 300.0})
    level = trial.bench.rig.models["fan"].level
    trial.plant.drive = lambda: 1 - level()
    assert "do not follow its drive" in trial.run().with_outcome("mend")["Fan"]


def test_a_zero_valve_that_sticks_during_the_test():
    trial = Trial(CART)
    trial.bench.run(8)
    trial.bench.faults.set("zero-valve-stuck-joined")
    assert list(trial.run().with_outcome("mend")) == ["Zero valve"]


def test_an_analog_output_that_needs_a_trim_is_given_the_command():
    trial = Trial(EVERY_OUTPUT)
    true_ma = trial.bench.rig.models["analog_output"]
    trial.bench.rig.models["analog_output"] = lambda: 1.02 * true_ma()
    to_mend = trial.run(only=["Analog output"]).with_outcome("mend")
    assert "output --trim 4.08mA 20.4mA" in to_mend["Analog output"]


def test_a_drive_that_is_slow_to_let_go_of_its_relay_is_not_blamed():
    trial = Trial(EVERY_OUTPUT)
    bench, drive = trial.bench, trial.bench.rig.models["fan"]
    changes = [(0.0, False)]

    def follow_late(*_):
        drive.is_drive_off = [is_off for at_s, is_off in changes if at_s <= bench.now_s()][-1]

    trial.builder.set_contact = lambda _, is_open: changes.append((bench.now_s() + 20, is_open))
    trial.script.show = follow_late
    assert trial.run(only=["Fault input"]).checks["Fault input"].outcome == "passed"


@pytest.mark.parametrize(
    ("fault", "sensed", "words"),
    [
        (None, None, None),
        ("tach-missing", None, "no pulses"),
        ("tach-bounce", None, "uneven"),
        (None, lambda true_rpm: 2 * true_rpm, "`pulses`"),
        (None, lambda _: 1500.0, "stands still"),
    ],
    ids=["sound", "wire off", "bounce", "wrong count", "mains hum"],
)
def test_the_tachometer_is_judged_only_once_its_fan_has_been_started(fault, sensed, words):
    trial = Trial(example("fan-chamber"), [fault] if fault else [])
    errors = trial.bench.rig.error
    if sensed:
        true_speed = errors["speed"]
        errors["speed"] = lambda speed_rpm: sensed(true_speed(speed_rpm))
    trial.bench.run(5)  # time for the meter to miss the pulses of a fan that stands still
    checks = trial.run(only=[WIRING, "Tachometer"]).checks
    assert checks[WIRING].outcome == "passed"
    assert checks["Tachometer"].outcome == ("mend" if words else "passed")
    assert (words or "right") in checks["Tachometer"].text


@pytest.mark.parametrize("meter", ["cart", "dp only"])
@pytest.mark.parametrize(
    ("miswire", "names"),
    [
        (lambda a, b, c: (1 - a, 1 - b, 1 - c), VALVES),
        (lambda a, b, c: (a, b, 1 - c), VALVES[2:]),
        (lambda a, b, c: (a, b, 0.0), VALVES[2:]),
        (lambda a, b, c: (a, 1.0, c), VALVES[1:2]),
        (lambda a, b, c: (a, c, b), VALVES[1:]),
        (lambda a, b, c: (c, b, a), VALVES),
    ],
    ids=["all inverted", "3 inverted", "3 dead", "2 open", "2 for 3", "1 for 3"],
)
def test_the_air_finds_miswired_valves_whatever_the_builder_says(meter, miswire, names):
    trial = Trial(METERS[meter])
    rig, wired_right = trial.bench.rig, trial.bench.rig.open_shares
    rig.open_shares = lambda: list(miswire(*wired_right()))
    trial.builder.saw_valve = lambda *_, **__: True
    if meter == "dp only" and miswire(1, 1, 1) == (0, 0, 0):
        names = names[1:]  # near shut-off, the smallest nozzle hardly changes Δp
    assert list(trial.run().with_outcome("mend")) == names


@pytest.mark.parametrize(("sign", "outcome"), [(1, "passed"), (-1, "mend")])
def test_the_gauge_transducer_must_have_the_sign_that_the_builder_expects(sign, outcome):
    trial = Trial(example("filter-duct"))
    trial.bench.rig.error["gauge"] = lambda _: sign * trial.plant.true_air.dp_pa
    assert (
        trial.run(only=["Noise of dp", "Tubes of gauge"]).checks["Tubes of gauge"].outcome
        == outcome
    )
