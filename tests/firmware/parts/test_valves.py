"""Nozzle valves and switches, against valves that take time and a plant that answers them."""

import random

import pytest

from nozzlefw.settings import SettingsError
from nozzlemeter.bench.plant import Plant
from nozzlemeter.bench.virtual import VirtualBench
from nozzlemeter.client import Refused
from nozzlemeter.errors import DeviceError
from tests.support import THREE_NOZZLES, ModbusError, Rig, settings_with

ON_PINS = [("GP16", "GP17"), ("!GP18", "GP19"), ("GP20", "!GP21")]
ON_MCP23017 = [("0x20:A0", "0x20:B0"), ("!0x20:A7", "0x20:B1"), ("0x20:B7", "0x20:A3")]
ON_MCP23008 = [("0x21:GP0", "0x21:GP1"), ("!0x21:GP7", "0x21:GP2"), ("0x21:GP3", "0x21:GP4")]


def chamber(lines=ON_PINS, speed=0.45, valves=(), **changes):
    nozzles = [
        nozzle | {"valve": valve, "switch": switch}
        for nozzle, (valve, switch) in zip(THREE_NOZZLES, lines, strict=True)
    ]

    def bench(settings, _air, **options):
        return VirtualBench(settings, Plant(settings, {"lag_s": 0.3}), **options)

    valves = {"travel_s": 0.5, **dict(valves)}
    rig = Rig(bench=bench, nozzles=nozzles, valves=valves, rate_hz=5, **changes)
    rig.plant, rig.model = rig.bench.rig.air, rig.bench.rig.models["valves"]
    rig.meter.wait_for_nozzles()
    rig.plant.hand_speed = speed
    rig.run(2)
    return rig


@pytest.mark.parametrize("lines", [ON_PINS, ON_MCP23017, ON_MCP23008])
def test_it_opens_before_it_closes_and_has_no_flow_meanwhile(lines):
    rig = chamber(lines, options={"single": True})
    rig.meter.open_nozzles([3])
    states = []
    for _ in range(32):
        rig.run(0.05)
        shares, reading = rig.model.open_shares(), rig.bench.app.meter.latest()
        assert max(shares) == 1
        assert reading.flows[1] is None or shares == [0, 0, 1]
        states.append(reading.state)
    assert states[0] == 3 > states[-1]
    reading = rig.read()
    assert reading.open_nozzles == [3]
    assert reading.flow_m3s == pytest.approx(rig.plant.flow_m3s, rel=0.03)
    assert reading.total_missed_s in (1, 2)  # two travels of 0.5 s, in whole readings, rounded up
    assert [valve.strokes for valve in rig.model.valves.values()] == [2, 0, 1]
    assert rig.counter("task_errors") == 0


@pytest.mark.parametrize("wait_s", [0, 0.3, 0.6])
def test_valves_without_switches_move_on_time_though_they_are_seldom_polled_at_rest(wait_s):
    rig = chamber([(valve, None) for valve, _ in ON_PINS])
    rig.run(wait_s)
    rig.meter.open_nozzles([3])
    rig.run(0.9)
    assert rig.meter.status()["valves"]["state"] == "moving"
    rig.run(0.25)  # two travels of 0.5 s, each of which may end one poll late
    status = rig.meter.status()["valves"]
    assert (status["state"], status["driven"]) == ("in_place", [3])


def test_a_change_of_mind_in_mid_travel_never_shuts_them_all():
    rig, choose = chamber(speed=0.3), random.Random(1)
    for _ in range(25):
        wanted = choose.sample([1, 2, 3], choose.randint(1, 2))
        rig.meter.open_nozzles(wanted)
        for _ in range(choose.randint(1, 12)):
            rig.run(0.05)
            assert max(rig.model.open_shares()) == 1
    rig.meter.wait_for_nozzles()
    assert rig.model.open_shares() == [n in wanted for n in (1, 2, 3)]


def test_they_all_shut_only_when_the_air_is_still():
    rig = chamber()
    with pytest.raises(Refused, match="stop the fan"):
        rig.meter.open_nozzles([])
    with pytest.raises(ModbusError, match="3"):
        rig.write(300, "H", 0)
    rig.plant.hand_speed = 0
    rig.run(2)
    rig.meter.open_nozzles([])
    rig.meter.wait_for_nozzles()
    assert rig.model.open_shares() == [0, 0, 0]


@pytest.mark.parametrize("fault", ["valve-stuck", "valve-slow", "valve-switch-broken"])
def test_a_valve_that_does_not_arrive_is_a_failure_and_the_old_one_stays_open(fault):
    rig = chamber([*ON_PINS[:2], ("GP20", "GP21")])
    rig.faults.set(fault)
    rig.meter.open_nozzles([3])
    with pytest.raises(DeviceError, match=r"nozzle 3 is not open"):
        rig.meter.wait_for_nozzles()
    reading = rig.read()
    assert (reading.state, reading.flow_m3s) == ("failure", None)
    assert "valve_fault" in reading.flags
    assert rig.model.open_shares()[0] == 1
    rig.faults.set(fault, False)
    assert rig.read(2).flow_m3s
    assert rig.model.open_shares() == [0, 0, 1]


def test_one_that_sticks_open_is_a_failure_until_it_is_wanted_open():
    rig = chamber()
    rig.model.valves[1].is_stuck = True
    rig.meter.open_nozzles([3])
    assert rig.read(1.5).state == "failure"
    assert rig.registers(600, "5H") == (2, 0b100, 0b101, 0b001, 0)
    rig.meter.open_nozzles([1, 3])
    assert rig.read(1.5).flow_m3s


def test_a_switch_that_drops_takes_the_flow_away_at_once():
    rig = chamber()
    rig.faults.set("valve-switch-broken")
    assert rig.read(0.06).flow_m3s is None


def test_a_switch_alone_tells_the_open_set():
    rig = chamber([(None, switch) for _, switch in ON_PINS], speed=0.3)
    rig.model.by_hand[2] = True
    assert "nozzles_moving" in rig.read(0.1).flags
    reading = rig.read(0.6)
    assert reading.open_nozzles == [1, 2]
    assert reading.flow_m3s == pytest.approx(rig.plant.flow_m3s, rel=0.03)
    rig.meter.open_nozzles([1, 2])
    with pytest.raises(Refused, match="switch of nozzle 2 says that it is open"):
        rig.meter.open_nozzles([1])
    rig.model.by_hand.update({1: False, 3: True})
    rig.bench.power_cycle()
    assert rig.read(1).open_nozzles == [2, 3]
    assert rig.bench.rig.gpio.outputs == {}


@pytest.mark.parametrize("lines", [ON_PINS, ON_MCP23017])
def test_no_valve_clicks_at_a_start_or_a_push(lines):
    rig = chamber(lines)
    rig.meter.set_settings(rig.settings | {"name": "pushed"})
    rig.meter.wait_for_nozzles()
    assert [valve.strokes for valve in rig.model.valves.values()] == [1, 0, 0]


def test_an_expander_that_outlives_a_hang_is_taken_over_without_a_click():
    rig = chamber(ON_MCP23017)
    rig.meter.open_nozzles([1, 2])
    rig.faults.set("hang")
    rig.run(10)
    assert rig.meter.status()["reset_cause"] == "watchdog"
    assert [valve.strokes for valve in rig.model.valves.values()] == [1, 1, 0]
    assert rig.read().open_nozzles == [1, 2]


@pytest.mark.parametrize("fault", ["expander-missing", "expander-brownout", "short"])
def test_an_expander_at_fault_is_a_failure_even_without_switches(fault):
    rig = chamber([(valve, None) for valve, _ in ON_MCP23017], speed=0.3)
    wiring = rig.bench.rig.chips[0x20].wiring
    if fault == "short":
        wiring[0] = lambda: 0
    else:
        rig.faults.set(fault)
    assert "valve_fault" in rig.read(0.1).flags
    assert "expander at 0x20" in rig.meter.valves()["fault"]
    wiring.clear()
    rig.faults.set("expander-missing", False)
    assert rig.read(2).flow_m3s == pytest.approx(rig.plant.flow_m3s, rel=0.03)


def test_an_overloaded_expander_says_what_to_mend():
    rig = chamber([(valve, None) for valve, _ in ON_MCP23017], speed=0.3)
    rig.faults.set("expander-loaded")
    assert "valve_fault" in rig.read(0.1).flags
    assert "over 2 mA" in rig.meter.valves()["fault"]


def test_auto_picks_a_set_for_the_set_point_and_then_keeps_it():
    rig = chamber(valves={"nozzles": "auto"})
    rig.meter.steady(setpoint=0.42)
    assert rig.read(2).open_nozzles == [3]
    for flow_m3s in (0.30, 0.55, 0.29, 0.56):  # just inside this set's range
        rig.meter.steady(setpoint=flow_m3s)
        assert rig.read(0.3).open_nozzles == [3]
    # The smaller set waits for the fan, or the transducer would be overdriven.
    rig.meter.steady(setpoint=0.045)
    assert rig.read(2).open_nozzles == [3]
    rig.plant.hand_speed = 0.05
    assert rig.read(4).open_nozzles == [2]
    assert rig.counter("sensor_faults") == 0
    rig.write(300, "H", 1)
    assert (rig.read(2).open_nozzles, rig.registers(604, "H")) == ([1], 0)
    rig.write(604, "H", 1)
    assert rig.read(3).open_nozzles == [2]


def test_a_valve_implies_its_section_and_bad_lines_are_named():
    def one(**keys):
        return [{"diameter_m": 0.1, **keys}]

    assert settings_with(nozzles=one(valve="GP16"))["valves"]["travel_s"] == 2
    for changes, message in [
        ({"nozzles": one(valve="A3")}, r"nozzles\[1\].valve: must be a pin"),
        ({"nozzles": one(valve="16", switch="!GP16")}, "used twice"),
        ({"nozzles": one(switch="16"), "valves": {"nozzles": "auto"}}, "auto needs"),
        ({"valves": {}}, "give a nozzle"),
        ({"nozzles": one(switch="0x20:A7")}, "output only"),
    ]:
        with pytest.raises(SettingsError, match=message):
            settings_with(**changes)
    rig = Rig()
    with pytest.raises(Refused, match="taken by sda"):
        rig.meter.set_settings(settings_with(nozzles=one(valve="GP4")))
    assert rig.read().state == "good"
