"""Every public method of `Meter` works as the first call on a fresh connection.

A signature cannot show that a method relies on something that only another method sets up. A new
method needs a line in `CHECKS`.
"""

from contextlib import suppress

import pytest

from nozzlemeter import FanStopped, Meter, NozzlemeterError, Reading
from nozzlemeter.bench.virtual import VirtualPort
from tests.released_support import rig_with_every_part
from tests.support import Rig


def pauses(meter):
    start_s = meter.now_s()
    meter.pause(2)
    return meter.now_s() - start_s == pytest.approx(2, abs=0.1)


def waits_only_for_a_running_fan(meter):
    try:
        meter.wait_steady()
    except FanStopped as stop:
        return stop.cause is None
    return False


def supplies(meter):
    meter.supply("speed", 1450)
    meter.pause(0.5)
    return meter.read().speed_rpm == 1450


def takes_new_settings(meter):
    settings = {"method": "chamber", "nozzles": [{"diameter_m": 0.1}]}
    return meter.set_settings(settings) == meter.read().settings_id


# Each check begins with the member that it is listed under, and is true if that did its job on a
# meter that has every part, with its fan at rest.
CHECKS = {
    "__enter__": lambda m: m.__enter__() is m,
    "__exit__": lambda m: not m.__exit__(None, None, None),
    "__iter__": lambda m: isinstance(next(iter(m)), Reading),
    "port": lambda m: m.port == "virtual bench",
    "close": lambda m: m.close() is None,
    "reconnect": lambda m: m.reconnect() is None and m.read().flow_m3s == 0,
    "request": lambda m: m.request("identify")["product"] == "nozzlemeter",
    "now_s": lambda m: 8 < m.now_s() < 10,
    "utc_s": lambda m: m.utc_s() > 1.7e9,
    "pause": pauses,
    "read": lambda m: m.read().flow_m3s == 0,
    "read_nozzles": lambda m: m.read_nozzles()[0].open_nozzles == [2, 3],
    "start_stream": lambda m: m.start_stream() is None and m.next_reading(1).flow_m3s == 0,
    "next_reading": lambda m: m.next_reading(0) is None and m.next_reading(5) is None,
    "get_settings": lambda m: m.get_settings()["name"] == "Every optional part",
    "set_settings": takes_new_settings,
    "open_nozzles": lambda m: m.open_nozzles([3]) is None and m.request("nozzles")["open"] == [3],
    "zero": lambda m: m.zero().keys() == {"dp", "dp2", "unit_dp"},
    "reset_totals": lambda m: m.reset_totals() is None and m.read().total_m3 == 0,
    "steady": lambda m: m.steady(window_s=9)["criteria"]["window_s"] == 9,
    "supply": supplies,
    "status": lambda m: m.status()["last_error"] is None,
    "tell_time": lambda m: m.tell_time() is None and m.request("record")["utc_ms"] > 0,
    "hold": lambda m: m.hold("0.25 m3/s")["setpoint"] == 0.25,
    "stop_fan": lambda m: m.stop_fan()["mode"] == "off",
    "fan": lambda m: m.fan()["mode"] == "off",
    "keep_alive": lambda m: m.keep_alive()["mode"] == "off",
    "wait_steady": waits_only_for_a_running_fan,
    "tune": lambda m: m.tune()["tunes"] == 1,
    "valves": lambda m: m.valves()["driven"] == [2, 3],
    "wait_for_nozzles": lambda m: m.wait_for_nozzles() is None,
    "autozero": lambda m: m.autozero()["result"] == "done",
    "defer_zero": lambda m: m.defer_zero(60) is None and m.autozero()["wait_s"] > 50,
    "alarms": lambda m: m.alarms()[0]["state"] == "clear",
    "set_alarm": lambda m: m.set_alarm(1, high=0.5)[0]["high"] == 0.5,
    "acknowledge_alarms": lambda m: m.acknowledge_alarms()[0]["state"] == "clear",
    "output": lambda m: m.output()["level"] == 4,
    "test_output": lambda m: m.test_output(12)["level"] == 12,
    "trim_output": lambda m: m.trim_output(3.9, 20.1) == [3.9, 20.1],
}


def test_every_public_member_has_a_check():
    public = {name for name in dir(Meter) if not name.startswith("_")}
    assert CHECKS.keys() == public | {"__enter__", "__exit__", "__iter__"}


@pytest.mark.parametrize("name", CHECKS)
def test_a_first_call_works(name):
    assert CHECKS[name](Meter(VirtualPort(rig_with_every_part().bench)))


@pytest.mark.parametrize("name", CHECKS)
def test_a_first_call_to_a_plain_meter_that_is_starting_works_or_says_why_not(name):
    """The answers differ from those above, so this only rules out a Python error."""
    rig = Rig()
    with suppress(NozzlemeterError):
        CHECKS[name](rig.meter)
    assert rig.meter.status()["last_error"] is None
