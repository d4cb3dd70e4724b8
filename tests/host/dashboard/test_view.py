"""From a snapshot to words and numbers, and the trend."""

from datetime import UTC, datetime

import pytest

from nozzlemeter.client import Reading, Refused
from nozzlemeter.config import load_config
from nozzlemeter.dashboard.outputs import outputs_of
from nozzlemeter.dashboard.station import Snapshot
from nozzlemeter.dashboard.trend import WINDOW_S, Trend
from nozzlemeter.dashboard.view import state_of
from nozzlemeter.errors import InputError
from nozzlemeter.message_units import error_text, sensor_message
from tests.support import settings_with


def view(settings, units="si", age_s=0.0, board="pico", **values):
    usual = {"seq": 1, "uptime_s": 1, "boot": 1, "settings_id": 1, "open_mask": 1, "steady": False}
    values = {"state": "good", "flags": ()} | values
    reading = Reading(time_utc=datetime.now(UTC), **usual, **values)
    identity = {"board": board, "serial": "01", "firmware": "1"}
    return state_of(
        Snapshot("", identity, load_config(None) | settings, reading), age_s, units, None
    )


def test_the_figure_has_its_uncertainty_in_the_same_unit():
    flow = view({}, "ip", flow_m3s=0.4719474, uncertainty_pct=1.5)["page"]["flow"]
    assert (flow["text"], flow["unit"]) == ("1000.0", "cfm")
    assert flow["uncertainty"] == "± 15.0 cfm (1.50 %, k = 2)"


def test_a_pipe_shows_mass_flow():
    flow = view({"method": "pipe"}, flow_m3s=0.005, mass_flow_kgs=0.16)["page"]["flow"]
    assert (flow["label"], flow["text"], flow["unit"]) == ("Mass flow", "0.16000", "kg/s")


def test_a_reading_lives_by_the_meters_rate():
    assert view({"rate_hz": 1}, age_s=2.0)["reading"]
    assert view({"rate_hz": 10}, age_s=2.0)["reading"] is None


def test_a_simulation_on_a_port_is_labelled_too():
    assert view({}, board="bench")["simulated"]
    assert not view({})["simulated"]


def test_advice():
    nozzles = [{"diameter_m": 0.1, "name": None}] * 2
    values = {"state": "out_of_spec", "flags": ("velocity_high",), "velocity_ms": 38.0}
    status = view({"nozzles": nozzles}, **values)["page"]["status"]
    assert status["advice"] == "stop the air, then open nozzle 2"
    assert status["details"] == ["throat velocity is over 35 m/s"]


def test_the_trend_keeps_extremes_and_even_the_shortest_gap():
    trend = Trend()
    values = [1, 9, 1, 1, 1, None, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1]
    for index, value in enumerate(values):
        trend.add(index / 16, value, good=index != 9, after_gap=index == 16)
    assert [point[1:] for point in trend.points()] == [
        (1, 9, True, False),
        (1, 1, True, True),
        (1, 1, False, False),
        (1, 1, True, True),
        (1, 1, True, False),
    ]


def test_the_trend_is_bounded():
    trend = Trend()
    for index in range(5000):
        trend.add(index / 4, 1.0, True, False)
    assert trend.points()[-1].time_s - trend.points()[0].time_s == WINDOW_S - 0.25


def test_messages_are_in_the_chosen_units():
    status = view({}, "ip", state="out_of_spec", flags=("velocity_high",))["page"]["status"]
    assert status["details"] == ["throat velocity is over 6890 ft/min"]
    assert sensor_message("the BME280 reads outside -40 to 85 C", "ip").endswith("-40 to 185 °F")
    assert sensor_message("dp reads -249.1 Pa, past", "ip") == "dp reads -1 inH2O, past"
    assert sensor_message("at 0x76 Check A0 C", "ip") == "at 0x76 Check A0 C"


@pytest.mark.parametrize(
    ("kind", "field", "label"),
    [("wet-bulb", "wet_bulb_c", "Wet bulb"), ("dew-point", "dew_point_c", "Dew point")],
)
def test_every_input_that_the_meter_has_is_shown(kind, field, label):
    optional = {"gauge": {"source": "plc"}, "duct_temperature": {"source": "plc"}}
    optional |= {"unit_dp": {"source": "plc"}, "aux": {"source": "plc", "unit": "rpm"}}
    values = dict.fromkeys((field, "gauge_pa", "duct_temperature_c", "unit_dp_pa", "aux"), 10.0)
    rows = view({"humidity": {"kind": kind}, **optional}, "ip", **values)["page"]["values"]
    shown = {row["label"]: row["text"] for row in rows if row["text"] != "–"}
    assert (len(shown), shown[label], shown["Duct temperature"]) == (5, "50.00", "50.00")
    assert label not in [row["label"] for row in view({})["page"]["values"]]


def test_only_a_refusal_about_a_sensor_is_converted():
    assert error_text(Refused("flow_present", "dp reads 249.1 Pa"), "ip") == "dp reads 1 inH2O"
    for error in (Refused("bad_value", "duct 500 Pa: unknown"), InputError("duct 500 Pa: gone")):
        assert error_text(error, "ip") == str(error)


@pytest.mark.parametrize(("state", "is_bad"), [("clear", False), ("high", True), ("unknown", True)])
def test_an_alarms_line_is_bad_by_its_state_and_not_by_its_words(state, is_bad):
    settings = settings_with(alarms=[{"quantity": "flow_m3s", "high": 5.0, "name": "RAISED"}])
    alarm = {"state": state, "fault": None, "low": None, "high": 5.0}
    (line,) = outputs_of(settings, {"alarms": {"alarms": [alarm]}}, "si")["lines"]
    assert line["bad"] is is_bad
