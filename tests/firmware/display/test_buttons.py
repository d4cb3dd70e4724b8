"""What an operator can do with three bouncing buttons."""

from dataclasses import replace

import pytest

from nozzlemeter.units import parse_flow
from tests.fan_support import FIXED_AIR, UNIT_DP, FanRig
from tests.panel_support import Operator
from tests.support import Rig


def cart(**changes):
    rig = Rig(display={}, **FIXED_AIR | changes)
    return rig, Operator(rig)


def recorder_of(rig):
    return rig.meter.status()["recorder"]


def test_each_press_counts_once_and_a_spike_not_at_all():
    _, operator = cart()
    titles = [(operator.tap("next"), operator.title())[1] for _ in range(6)]
    assert titles == ["Nozzles", "Zero", "Air", "Totals", "Faults", "m3/s"]
    operator.tap(*["next"] * 8, seconds=0.012)
    assert operator.title() == "m3/s"


def test_nozzles_change_only_at_a_long_press():
    rig, operator = cart()
    operator.turn_to("Nozzles")
    operator.tap("set", "set", "next", "next", "set")
    assert operator.rows()[1:4] == ["1 100mm -", "2 50mm -", ">3 150mm OPEN"]
    operator.tap("set", "set", seconds=0.8)
    assert list(rig.read().open_nozzles) == [1]
    operator.hold()
    assert (list(rig.read().open_nozzles), operator.rows()[6]) == ([3], "Nozzle 3 open")
    operator.tap("next", "set", "set")
    operator.hold("next")
    assert (list(rig.read().open_nozzles), operator.title()) == ([3], "m3/s")


def test_sixteen_nozzles_and_a_change_that_is_left():
    rig, operator = cart(nozzles=[{"diameter_m": 0.05}] * 16, rate_hz=2)
    assert operator.rows()[6] == "16 nozzles open"
    operator.tap("next", "set", *["next"] * 15, "set")
    assert operator.rows()[1] == ">16 50mm -"
    rig.run(32)
    assert (operator.title(), rig.read().open_mask) == ("m3/s", 0xFFFF)


def test_zero():
    rig, operator = cart(faults=["dp-drift"])
    operator.turn_to("Zero")
    operator.hold()
    assert operator.rows()[3:5] == ["NOT zeroed:", "flow present"]
    rig.fan.target = replace(rig.fan.target, dp_pa=0.0)
    operator.tap("set", "set")
    assert rig.read().dp_pa == pytest.approx(3, abs=0.6)
    operator.hold()
    assert operator.rows()[3] == "Zeroing"
    operator.wait_for("Zeroed", 4)
    assert rig.read().dp_pa == pytest.approx(0, abs=0.6)


def test_recording_starts_and_stops():
    rig, operator = cart(recorder={})
    operator.turn_to("Record")
    operator.tap("set")
    assert not recorder_of(rig)["recording"]
    operator.hold()
    assert recorder_of(rig)["recording"]
    assert "REC" in operator.rows()[0]
    operator.hold()
    assert (recorder_of(rig)["recording"], operator.rows()[1]) == (False, "Stopped")


def test_a_point_that_the_screen_confirms_outlasts_a_power_cut():
    rig, operator = cart(recorder={}, steady={"window_s": 3})
    operator.hold()
    assert operator.rows()[7].endswith("%")
    operator.tap("stop")
    assert recorder_of(rig)["point"] == "none"
    operator.hold()
    rig.run(2.5)
    end_s = rig.bench.now_s() + 8
    while "saved" not in operator.rows()[7]:
        assert rig.bench.now_s() < end_s
        rig.run(0.02)
    assert operator.rows()[7] == "Point 1 saved"
    rig.bench.power_cycle()
    rig.run(1)
    assert recorder_of(rig)["points"] == 1
    rig.faults.set("adc-missing")
    operator.hold()
    assert operator.rows()[1:3] == ["there is no flow", "to take a point"]


def test_a_point_is_not_confirmed_while_the_flash_refuses_it():
    rig, operator = cart(recorder={}, steady={"window_s": 3})
    files = rig.bench.app.meter.parts["recorder"].files

    def refuse(*_):
        raise OSError(5)

    files.append = refuse
    operator.hold()
    shown = {(rig.run(0.25), operator.rows()[7])[1] for _ in range(40)}
    assert "Point NOT saved" in shown or "Saving point" in shown
    assert not [row for row in shown if row.endswith("saved") and "NOT" not in row]


def test_the_flow_is_set_digit_by_digit():
    rig = FanRig(display={"flow_unit": "cfm"}, single=True)
    operator = Operator(rig)
    operator.turn_to("Fan")
    operator.hold()
    assert (operator.rows()[4], rig.inputs.is_enabled()) == ("Set 0000.0 cfm", False)
    operator.hold()
    assert (operator.title(), rig.inputs.is_enabled()) == ("cfm", False)
    operator.turn_to("Fan")
    operator.tap("set", "next", *["set"] * 4, "next", *["set"] * 2)
    assert operator.rows()[4] == "Set 0420.0 cfm"
    operator.hold()
    fan = rig.meter.status()["fan"]
    assert (fan["quantity"], fan["setpoint"]) == pytest.approx(parse_flow("420 cfm"))
    rig.run(1)
    assert rig.inputs.is_enabled()
    assert "FAN" in operator.rows()[0]


@pytest.mark.parametrize("fault", [None, "display-missing", "button-stuck"])
def test_stop_is_immediate_whatever_else_goes_on(fault):
    rig = FanRig(display={})
    operator = Operator(rig)
    rig.meter.hold("45 %")
    operator.tap("next", "set")
    if fault:
        rig.faults.set(fault)
    rig.run(0.6)
    assert rig.inputs.is_enabled()
    operator.panel.press("stop", 1.0)
    rig.run(0.04)
    assert not rig.inputs.is_enabled()
    assert rig.meter.status()["fan"]["cause"] == "stop_button"
    rig.meter.request("hold", drive_pct=45)  # while it is still down
    rig.run(0.04)
    assert not rig.inputs.is_enabled()


def test_what_nobody_meant_or_could_see_does_nothing():
    rig, operator = cart(recorder={}, faults=["button-stuck"])
    rig.run(1)
    rig.faults.set("button-stuck", False)
    rig.run(0.2)
    operator.panel.press("next", 1.2)
    operator.hold()
    rig.run(0.2)
    assert operator.title() == "m3/s"
    rig.faults.set("display-missing")
    rig.run(0.6)
    operator.hold()
    assert recorder_of(rig)["point"] == "none"


def test_the_fan_page_holds_a_pressure_within_the_limit():
    rig = FanRig(display={}, unit_dp=UNIT_DP, fan={"max_unit_dp_pa": 300})
    operator = Operator(rig)
    operator.turn_to("Fan")
    operator.tap("set", "set", "next", "next", *["set"] * 3)
    assert operator.rows()[3:5] == ["Hold pressure", "Set 0300 Pa"]
    operator.hold()
    assert (operator.title(), rig.inputs.is_enabled()) == ("Refused", False)
    operator.tap("set", *["set"] * 7, "next", *["set"] * 5)
    operator.hold()
    rig.run(40)
    operator.turn_to("Fan")
    assert rig.true("unit_dp_pa") == pytest.approx(50, abs=2)
    assert float(operator.rows()[2].split()[1]) == pytest.approx(50, abs=2)
    assert operator.rows()[4] == "Set 50 Pa"


def test_a_notice_does_not_hide_a_points_progress():
    rig, operator = cart(recorder={"clock": "ds3231"}, faults=["clock-missing"])
    rig.run(3)
    assert not operator.rows()[7].startswith("Hold")
    operator.hold()
    assert operator.rows()[7].startswith("Point")
    operator.turn_to("Record")
    assert operator.rows()[5].startswith("Point")


@pytest.mark.parametrize("button", ["next", "set", "stop"])
def test_an_idle_screen_dims_and_a_press_only_wakes_it(button):
    rig = Rig(display={"dim_after_s": 5}, **FIXED_AIR)
    operator = Operator(rig)
    bright = operator.panel.oled.contrast
    rig.run(6)
    assert operator.panel.oled.contrast < bright / 10
    operator.tap(button)
    assert (operator.panel.oled.contrast, operator.title()) == (bright, "m3/s")
    operator.tap("next")
    assert operator.title() == "Nozzles"
