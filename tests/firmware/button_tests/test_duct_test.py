"""A whole duct test from the buttons, and what the host makes of it."""

import pytest

from nozzlefw.schema import SettingsError
from nozzlefw.settings import check
from tests.cart_support import LIMIT_M3S, SUITED, Cart, cart_settings, quick_cart, saved_numbers

VANISHED = ["NO RESULT", "the flow", "vanished: is a"]


def test_a_first_test_and_a_repeat(tmp_path):
    cart = Cart(0.04)
    cart.tap("next")
    setup = ["Limit EN B", "Area 100.0 m2", "At +500 Pa", "Max 51.12 L/s", "Nozzle 2,3"]
    assert cart.rows()[1:6] == setup
    cart.hold()
    assert cart.follow("Time left") == [[2, 3]]
    assert cart.plant.true_air.unit_dp_pa == pytest.approx(500, rel=0.02)
    assert [row.split()[0] for row in cart.rows()[1:6]] == ["Time", "Now", "Aim", "Leak", "Max"]
    cart.follow()
    assert (cart.rows()[1:3], cart.is_fan_on(), cart.presses) == (
        ["PASS EN B", "Meets EN B"],
        False,
        3,
    )
    cart.tap("set")
    cart.hold()
    assert (cart.follow(), cart.presses, cart.rows()[0][:6]) == ([], 5, "Test 2")
    for results in cart.results(tmp_path):
        assert results.verdict == "pass"
        assert results.points[0].values["leakage_m3s"] == pytest.approx(0.04, rel=0.01)


@pytest.mark.parametrize(
    ("leak_m3s", "asked", "shown", "verdict", "basis"),
    [
        (1e-4, [[1]], "PASS", "pass", "less-than"),
        (0.005, [[1]], "PASS", "pass", "measured"),
        (LIMIT_M3S, [], "UNSURE", "inconclusive", "measured"),
        (0.058, [], "FAIL", "fail", "measured"),
        (0.1, [], "FAIL", "fail", "extrapolated"),
        (0.5, [[1, 2, 3, 4]], "FAIL", "fail", "extrapolated"),
    ],
)
def test_the_cart_and_the_host_agree(leak_m3s, asked, shown, verdict, basis, tmp_path):
    cart, highest_pa = quick_cart(leak_m3s), [0.0]
    run = cart.run
    cart.run = lambda s: (run(s), highest_pa.append(cart.plant.true_air.unit_dp_pa))
    cart.start_duct_test()
    assert (cart.follow(), cart.rows()[1], cart.is_fan_on()) == (asked, f"{shown} EN B", False)
    assert max(highest_pa) < 525
    (results,) = cart.results(tmp_path)
    point = results.points[0]
    assert (results.verdict, point.words["basis"]) == (verdict, basis)
    assert point.values["leakage_min_m3s"] <= leak_m3s <= point.values["leakage_max_m3s"]
    assert cart.rows()[2] == f"Meets {results.overall['class_reached']}"


def test_they_agree_on_the_bound_of_a_meter_with_more_inputs(tmp_path):
    cart = quick_cart(
        2e-5,
        dp={"range": [0, 1000], "zero_drift": 2.0},
        dp2={"channel": 2, "range": [0, 100], "accuracy_reading_pct": 1.0},
        gauge={"channel": 3, "range": [-2500, 2500]},
    )
    cart.start_duct_test()
    cart.follow()
    (results,) = cart.results(tmp_path)
    highest_m3s = results.points[0].values["leakage_max_m3s"]
    assert results.run.origin["points"][0]["leakage_max_m3s"] == pytest.approx(
        highest_m3s, rel=1e-3
    )
    assert cart.rows()[3] == f"Leak < {1000 * highest_m3s:.2f} L/s"


@pytest.mark.parametrize(
    ("side", "pressure_pa", "shown"),
    [
        ("positive", -0.2, "0"),
        ("negative", 0.2, "0"),
        ("positive", -2, "-2"),
        ("negative", 2, "-2"),
    ],
)
def test_a_pressure_that_rounds_to_zero_has_no_sign(side, pressure_pa, shown):
    page = quick_cart().bench.firmware.load("nozzlefw.parts.display.saved_page")
    row = page.pressure_row("Now", pressure_pa, {"side": side}, {"pressure": ("Pa", 1.0, 4, 0)})
    assert row.split() == ["Now", shown, "Pa"]


def test_it_does_not_vouch_for_a_fan_that_no_pressure_showed_stopping():
    cart = quick_cart()
    cart.start_duct_test()
    cart.wait_until("Time left")
    for fault in ("dp-tube-off", "unit-tube-off"):
        cart.faults.set(fault)
    cart.wait_until("NO RESULT")
    with cart.connect() as meter:
        meter.open_nozzles([1])
    cart.tap("set")
    cart.hold()
    cart.wait_until("Open only")
    assert cart.rows()[1] == "ISOLATE the fan"


def test_a_share_in_inch_pound_units_outlasts_a_power_cut(tmp_path):
    cart = quick_cart(display={"flow_unit": "cfm"}, duct_test={"classes": ["SMACNA 6", "cl4"]})
    cart.turn_to("Duct")
    cart.tap("set", "set")
    assert cart.rows()[1] == "Limit SMACNA 6"
    cart.tap("set", "set", *["next"] * 13, "set")
    rows = ["Limit share", "Share 05.0 %", "Of 02119 cfm", "At 02.01 inWC", "Side - low port"]
    assert cart.rows()[1:6] == rows
    cart.hold()
    cart.hold()
    cart.follow()
    assert cart.rows()[1] == "PASS 5.0 %"
    cart.bench.power_cycle()
    cart.run(1.5)
    cart.tap("next")
    assert cart.rows()[1:4] == ["Limit 5.0 %", "Of 2119 cfm", "At -2.01 inWC"]
    (results,) = cart.results(tmp_path)
    assert results.run.plan["duct"]["side"] == "negative"
    assert results.points[0].values["limit_m3s"] == pytest.approx(0.05)


def test_a_pressure_over_the_limit_is_refused():
    cart = quick_cart()
    cart.turn_to("Duct")
    cart.tap("set", *["next"] * 6, "set", "set")
    cart.hold()
    assert " ".join(cart.rows()[1:4]).strip() == "the pressure must be from 10 to 2095 Pa"


def test_valves_open_the_nozzles(tmp_path):
    nozzles = [n | {"valve": f"GP{16 + at}", "open": at == 3} for at, n in enumerate(SUITED)]
    cart = quick_cart(0.005, nozzles=nozzles, valves={"nozzles": "auto"})
    cart.start_duct_test()
    assert cart.follow() == []
    (results,) = cart.results(tmp_path)
    assert (results.verdict, results.points[0].step.nozzles) == ("pass", (1,))


def test_a_coasting_fan_is_waited_for_and_a_change_may_be_declined(tmp_path):
    cart = quick_cart(0.005, plant={"ramp_down_s": 60.0})
    cart.start_duct_test()
    cart.wait_until("Checking")
    cart.wait_until("Hands off")
    cart.hold()
    cart.wait_until("Open only")
    assert (cart.plant.speed, cart.rows()[1]) == (pytest.approx(0, abs=0.01), "Air has stopped")
    cart.tap("set")
    assert cart.rows()[2:4] == ["Keep nozzle", "2,3"]
    cart.hold()
    assert cart.follow() == []
    assert cart.results(tmp_path)[0].points[0].step.nozzles == (2, 3)


def interrupt(cart, how):
    if how == "stop":
        cart.tap("stop")
    elif how == "power":
        cart.bench.power_cycle()
    elif how == "shorter window":
        with cart.connect() as meter:
            meter.steady(window_s=1)
    elif how in ("computer", "computer stops"):
        with cart.connect() as meter:
            meter.stop_fan() if "stops" in how else meter.request("hold", drive_pct=30)
    else:
        cart.faults.set(how)


@pytest.mark.parametrize(
    ("when", "how"),
    [
        *((when, "stop") for when in ("Zeroing", "Raising", "Time left")),
        ("Zeroing", "computer stops"),
        ("Checking", "shorter window"),
        *(("Time left", how) for how in ("power", "computer", "adc-missing", "fan-stalled")),
        ("Time left", "dp-tube-off"),
        ("Zeroing", "unit-tube-off"),
    ],
)
def test_an_interrupted_test_leaves_no_result(when, how):
    cart = quick_cart()
    cart.start_duct_test()
    cart.wait_until(when)
    interrupt(cart, how)
    if how != "power":
        cart.wait_until("NO RESULT")
    cart.run(12)
    assert (cart.is_fan_on(), saved_numbers(cart)) == (False, [])
    with cart.connect() as meter:
        assert meter.steady()["criteria"] == cart.settings["steady"]
        assert meter.status()["last_error"] is None


@pytest.mark.parametrize("damping_s", [0.0, 1.0])
def test_a_tube_that_comes_off_in_the_run_up_does_not_pass_a_leaky_duct(damping_s):
    cart = quick_cart(0.058, damping_s=damping_s)
    cart.start_duct_test()
    cart.wait_until("Raising")
    cart.run(3)
    cart.faults.set("dp-tube-off")
    assert (cart.follow(), cart.rows()[1:4]) == ([], VANISHED)


def test_nor_does_one_that_comes_off_while_the_nozzles_are_changed():
    cart = quick_cart(0.005)
    cart.start_duct_test()
    cart.wait_until("Open only")
    cart.faults.set("dp-tube-off")
    assert (cart.follow(), cart.rows()[1:4]) == ([[1]], VANISHED)


def test_a_tight_ducts_nozzle_is_not_offered_again_to_a_duct_that_it_cannot_fill():
    cart = quick_cart(1e-4)
    cart.start_duct_test()
    assert cart.follow() == [[1]]
    cart.plant.spec["unit_flow_m3s"] = 0.3
    cart.tap("set")
    cart.hold()
    assert (cart.follow(), cart.rows()[2]) == ([], "no pressure:")
    cart.tap("set")
    cart.hold()
    cart.follow()
    assert cart.rows()[1] == "FAIL EN B"


@pytest.mark.parametrize("hint", ["Set: next test", "Set: back"])
def test_an_outcome_warns_of_a_fan_that_is_still_coasting(hint):
    cart = quick_cart(plant={"ramp_down_s": 60.0})
    cart.start_duct_test()
    cart.wait_until("Time left")
    cart.tap(*["stop"] * (hint == "Set: back"))
    cart.wait_until("PASS", "NO RESULT")
    assert (cart.rows()[7], cart.plant.speed > 0.3) == ("Hands off", True)
    cart.wait_until(hint)
    assert cart.plant.speed < 0.02


def test_a_hold_begins_again_when_the_pressure_strays(tmp_path):
    cart = quick_cart()
    cart.start_duct_test()
    cart.wait_until("Time left 0:03")
    cart.plant.spec["unit_flow_m3s"] = 0.047  # a seam opens
    cart.follow()
    (results,) = cart.results(tmp_path)
    assert results.points[0].values["held_pct"] < 5
    assert results.points[0].values["leakage_m3s"] == pytest.approx(0.047, rel=0.01)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"fan": None}, "needs \\[fan\\]"),
        ({"recorder": None}, "needs \\[recorder\\]"),
        ({"display": {"buttons": False}}, "with its buttons"),
        ({"duct_test": {"class": "EN E"}}, '"EN E" is not known'),
        ({"duct_test": {"classes": ["SMACNA 0"]}}, '"SMACNA 0" is not known'),
        ({"duct_test": {"class": "A", "share_pct": 5}}, "give one limit"),
        ({"duct_test": {"test_pressure_pa": 2150}}, "at most 2095 Pa"),
    ],
)
def test_a_config_that_cannot_do_the_test_says_why(changes, cause):
    with pytest.raises(SettingsError, match=cause):
        check(cart_settings() | changes)
