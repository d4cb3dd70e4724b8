"""The load in `status`, and the console's `selftest`."""

import pytest

from nozzlemeter import Point, Reference
from nozzlemeter.client.meter import Refused
from nozzlemeter.load_text import load_text
from tests.fan_support import FanRig
from tests.support import Rig

POINT = [0b110, 321.0, 84000.0, 41.0, 70.0, 0.0, 0.0]
RELAYS = {
    "healthy": {"relay": "GP20"},
    "alarms": [{"high": 9.0, "relay": "GP19"}, {"low": 9.0, "delay_s": 0, "relay": "GP18"}],
}


def is_loaded(rig):
    return "nozzlefw.selftest" in rig.bench.firmware.modules


def test_the_load_follows_the_time_that_the_loop_works():
    rig = Rig()
    assert rig.meter.status()["cpu_pct"] is None
    rig.bench.collection_s = 0.03
    rig.bench.app._board.collect_every_ms = 400  # and each waits 150 ms more for a PLC's poll
    rig.run(12)
    status = rig.meter.status()
    assert 5 <= status["cpu_pct"] <= 9
    assert load_text(status) == f"CPU {status['cpu_pct']} %, longest pause 30 ms"
    rig.bench.collection_s = 0.0
    rig.run(12)
    assert rig.meter.status()["longest_pause_ms"] <= 1


def test_flash_writes_are_made_on_request_and_timed():
    rig = Rig()
    before = rig.counter("flash_writes")
    for _ in range(3):
        rig.meter.request("selftest", flash=True)
        rig.run(1)
    assert rig.counter("flash_writes") == before + 3
    assert rig.meter.status()["flash_write_ms"] == 45


def test_points_go_through_the_engine_and_leave_no_trace():
    rig, twin = Rig(), Rig()
    for each in rig, twin:
        each.stream(2)
    engine = rig.bench.app.meter.measurement.engine
    states = [dict(vars(item)) for item in engine.changing_objects() if item]
    rig.bench.app.console._requests._commands.selftest({"points": [POINT]})
    assert states == [vars(item) for item in engine.changing_objects() if item]
    assert [r.flow_m3s for r in rig.collect(1)] == [r.flow_m3s for r in twin.collect(1)]
    [(flow_m3s, *_)] = rig.meter.request("selftest", points=[POINT])["results"]
    expected = Reference(rig.settings).compute(Point(321.0, 84000.0, 41.0, 70.0, open_mask=0b110))
    assert flow_m3s == pytest.approx(expected["flow_m3s"], rel=2e-5)
    assert not is_loaded(rig)


@pytest.mark.parametrize(
    "members",
    [
        {},
        {"flash": True, "points": [POINT]},
        {"flash": 1},
        {"points": [POINT] * 4},
        {"points": [POINT[:6]]},
        {"points": [POINT, [8, *POINT[1:]]]},
        {"points": [[1, "x", *POINT[2:]]]},
        {"relay": "healthy"},
    ],
)
def test_a_bad_request_is_refused_and_changes_nothing(members):
    rig = Rig()
    with pytest.raises(Refused):
        rig.meter.request("selftest", **members)
    assert rig.read(after_s=1).flow_m3s == pytest.approx(rig.true_flow_m3s(), rel=0.003)
    assert (rig.counter("task_errors"), is_loaded(rig)) == (0, False)


@pytest.mark.parametrize(("name", "pin"), [("healthy", 20), ("alarm1", 19), ("alarm2", 18)])
def test_a_relay_moves_for_two_seconds_and_goes_back_by_itself(name, pin):
    rig = Rig(**RELAYS)
    rig.run(2)
    outputs = rig.bench.rig.gpio.outputs
    before = dict(outputs)
    rig.meter.request("selftest", relay=name)
    rig.meter.request("selftest", points=[POINT])
    with pytest.raises(Refused, match="being tested"):
        rig.meter.request("selftest", relay=name)
    rig.run(1.5)
    assert outputs == before | {pin: 1 - before[pin]}
    rig.run(1)
    assert (outputs, is_loaded(rig), rig.counter("task_errors")) == (before, False, 0)


def test_a_relay_that_has_dropped_is_never_turned_on():
    rig = Rig(faults=["adc-missing"], **RELAYS)
    rig.run(2)
    with pytest.raises(Refused, match="dropped already"):
        rig.meter.request("selftest", relay="healthy")


def test_a_restart_during_a_relays_test_leaves_it_off():
    rig = Rig(**RELAYS)
    rig.run(2)
    rig.meter.request("selftest", relay="alarm1")
    rig.meter.request("maintenance")
    assert (rig.bench.rig.gpio.outputs[19], is_loaded(rig)) == (0, False)


@pytest.mark.parametrize(("name", "pin"), [("healthy", 20), ("alarm2", 18), ("trip", 21)])
def test_a_start_of_the_fan_gives_a_relay_back_to_its_owner(name, pin):
    rig = FanRig(fan={"trip_relay": "GP21"}, **RELAYS)
    rig.run(2)
    outputs = rig.bench.rig.gpio.outputs
    rig.meter.request("selftest", relay=name)
    assert not outputs[pin]
    rig.meter.hold("30 %")
    rig.run(0.5)
    assert outputs[pin]


@pytest.mark.parametrize("members", [{"flash": True}, {"relay": "trip"}, {"points": [POINT]}])
def test_it_is_refused_while_the_fan_runs(members):
    rig = FanRig(fan={"trip_relay": "GP20"})
    rig.meter.hold("30 %")
    with pytest.raises(Refused, match="stop the fan"):
        rig.meter.request("selftest", **members)
