"""Speed and power: from a tachometer, an analog input or the PLC, to a reading and a register."""

import math

import pytest

from nozzlefw.settings import SettingsError
from nozzlemeter.bench.unix import UnixBench
from nozzlemeter.client import Refused
from nozzlemeter.recorder.api import Recorder
from tests.support import ModbusError, Rig, frame, needs_micropython, settings_with, words

TACHOMETER = {"source": "pulse", "pin": 13, "pulses": 2}
WATTMETER = {"kind": "electrical", "channel": 1, "signal": "current", "range": [0.0, 1000.0]}
FROM_PLC = {"speed": {"source": "plc"}, "power": {"source": "plc", "kind": "shaft"}}
NO_INTEGER = -(2**31)


def turning(rpm=1450.0, options=(), **changes):
    air = {"speed_rpm": rpm, "power_w": 400.0}
    return Rig(air, {"single": True, **dict(options)}, **{"speed": TACHOMETER} | changes)


@pytest.mark.parametrize(("rpm", "board"), [(90, "pico"), (1450, "esp32"), (30000, "pico")])
def test_pulses_give_the_speed(rpm, board):
    reading = turning(rpm, {"board": board}).read(2.5 if rpm < 100 else 1)
    assert reading.speed_rpm == pytest.approx(rpm, rel=2e-5)
    assert (reading.state, list(reading.extras)) == ("good", ["speed_rpm"])


@needs_micropython
@pytest.mark.parametrize(
    ("section", "field", "address"),
    [({"speed": TACHOMETER}, "speed_rpm", 900), ({"power": WATTMETER}, "power_w", 902)],
)
def test_each_alone_in_the_bundle_under_micropython(section, field, address):
    rig = Rig({field: 750.0}, bench=UnixBench, **section)
    try:
        values = (getattr(rig.read(0.25), field) for _ in range(80))
        assert next(filter(None, values)) == pytest.approx(750, rel=2e-3)
        assert rig.exchange(frame(3, words(address, 2)), wait_s=20)[:3] == bytes([1, 3, 4])
    finally:
        rig.bench.close()


@pytest.mark.parametrize(
    ("fault", "within_s", "cause"),
    [("tach-missing", 1.0, "sensor_missing"), ("tach-bounce", 3.7, "sensor_implausible")],
)
def test_bad_pulses_never_give_a_wrong_speed_and_leave_the_flow(fault, within_s, cause):
    rig = turning()
    rig.run(1)
    rig.faults.set(fault)
    *_, last = readings = rig.stream(within_s)
    assert {round(r.speed_rpm) for r in readings if r.speed_rpm is not None} == {1450}
    assert (last.speed_rpm, last.state, last.flags) == (None, "maintenance", (cause, "speed_fault"))
    assert last.flow_m3s == pytest.approx(rig.true_flow_m3s(), rel=2e-3)
    rig.faults.set(fault, False)
    assert rig.read(1).flags == ()


def test_a_few_lost_pulses_are_passed_over():
    rig = turning()
    rig.run(1.1)
    rig.faults.set("tach-missing")
    rig.run(0.05)
    rig.faults.set("tach-missing", False)
    assert {(round(r.speed_rpm), r.state) for r in rig.stream(1)} == {(1450, "good")}


@pytest.mark.parametrize("rpm", [1437.0, 700.0, 140.0])
def test_the_recorders_flash_writes_never_give_a_wrong_speed(rpm):
    rig = turning(rpm, speed=TACHOMETER | {"pulses": 1}, recorder={}, rate_hz=5)
    rig.run(3.5)
    Recorder(rig.meter).start()
    readings = rig.stream(90)
    assert sum(end_s - start_s for start_s, end_s in rig.bench.interrupts_off_s) > 0.9
    assert [r.speed_rpm for r in readings] == pytest.approx([rpm] * len(readings), rel=1e-4)
    assert {r.state for r in readings} == {"good"}
    assert rig.counter("readings_skipped") == 0


def test_an_esp32s_collections_never_give_a_wrong_speed():
    rig = turning(1437.0, {"board": "esp32-s3"}, speed=TACHOMETER | {"pulses": 1})
    rig.bench.collection_s = 0.015
    rig.run(1)
    speeds = [r.speed_rpm for r in rig.stream(20)]
    assert speeds == pytest.approx([1437] * len(speeds), rel=5e-3)


def test_a_flood_of_pulses_is_a_fault_and_turns_the_interrupt_off_for_most_of_each_gate():
    rig = turning(3000, speed=TACHOMETER | {"pulses": 120})
    rig.run(0.6)
    tachometer, counts = rig.bench.app.meter.parts["speed"]._tachometer, []
    for _ in range(10):
        rig.run(0.03)
        rig.bench.firmware.modules["machine"]._interrupt()
        counts.append(tachometer._gate[0])
    assert max(counts) == 120
    assert rig.read().flags == ("sensor_saturated", "speed_fault")


def test_a_push_ends_the_interrupt_and_a_taken_pin_is_refused():
    rig = turning()
    rig.run(0.5)
    with pytest.raises(Refused, match=r"speed\.pin: GPIO 4 is taken"):
        rig.meter.set_settings(settings_with(speed=TACHOMETER | {"pin": 4}))
    assert rig.read(1).speed_rpm == pytest.approx(1450, rel=1e-4)
    rig.meter.set_settings(settings_with())
    assert not rig.bench.firmware.modules["machine"]._watched
    assert rig.read(0.5).extras == {}


def test_power_must_say_which_it_is():
    with pytest.raises(SettingsError, match=r"power\.kind: is required"):
        settings_with(power={"source": "plc"})


def test_the_registers():
    rig = turning(power=WATTMETER, field={"on_failure": "hold"})
    rig.run(1)
    assert rig.registers(900, "ffii") == pytest.approx((1450, 400, 14500, 4000), rel=2e-3)
    assert rig.registers(916, "H") == 2
    with pytest.raises(ModbusError, match="2"):
        rig.write(908, "f", 1000)
    rig.faults.set("tach-missing")
    assert rig.read(1).speed_rpm is None
    assert rig.registers(900, "f") == pytest.approx(1450, rel=1e-4)


def test_a_plc_supplies_both_until_its_time_out():
    rig = Rig(**FROM_PLC)
    reading = rig.read(1)
    assert reading.flags == ("input_stale", "speed_fault", "power_fault")
    assert reading.flow_m3s
    rig.write(908, "ff", 1450.25, 300)
    # It reads the block, changes a float and an integer, and writes all of it back.
    speed, power, speed_tenths, _ = rig.registers(908, "ffii")
    assert speed == 1450.25
    rig.write(908, "ffii", 1500, power, speed_tenths, 3205)
    reading = rig.read(0.3)
    assert (reading.speed_rpm, reading.power_w, reading.state) == (1500, 320.5, "good")
    for wrong in ((1400, 320.5, 13000, 3205), (1400, -5, 15000, 3205)):
        with pytest.raises(ModbusError, match="3"):
            rig.write(908, "ffii", *wrong)
    assert rig.read(0.3).speed_rpm == 1500
    rig.run(5)
    speed, _, speed_tenths, _ = rig.registers(900, "ffii")
    assert (math.isnan(speed), speed_tenths) == (True, NO_INTEGER)
