"""What a start or new settings keep, drop and say; and what they leave in the heap."""

import gc
import json
import weakref
from pathlib import Path
from types import SimpleNamespace
from zlib import crc32

import pytest

from nozzlefw import flags, store
from nozzlefw.retained import CHECKPOINT_S
from nozzlemeter import Refused
from nozzlemeter.config.push import push_settings, rate_note
from tests.support import THREE_NOZZLES, Rig, settings_with

FIXED = {"rate_hz": 1, "dp": {"source": "fixed", "value": 250}}


def push(rig, **changes):
    return " ".join(push_settings(rig.meter, settings_with(**changes), Path("m.toml"), True))


def with_third(**changes):
    return [*THREE_NOZZLES[:2], THREE_NOZZLES[2] | changes]


def test_a_corrected_diameter_keeps_the_open_set():
    rig = Rig()
    rig.meter.open_nozzles([1, 2])
    assert push(rig, nozzles=with_third(diameter_m=0.1502)) == ""
    rig.bench.power_cycle()
    assert rig.read().open_nozzles == [1, 2]


@pytest.mark.parametrize(
    ("nozzles", "expected"), [(with_third(open=True), [1, 3]), (THREE_NOZZLES[:2], [1])]
)
def test_another_open_or_count_takes_the_files_set_and_says_so(nozzles, expected):
    rig = Rig()
    rig.meter.open_nozzles([1, 2])
    assert f"now the config's ({' '.join(map(str, expected))})" in push(rig, nozzles=nozzles)
    assert rig.read().open_nozzles == expected


def test_a_push_says_everything_that_it_reset_or_dropped():
    old = {"dp": {"calibration": [[0, 0.1]]}, "aux": {"source": "plc"}, "name": "Rig 4"}
    rig = Rig(air={"dp_pa": 0.0}, **old)
    rig.meter.zero()
    rig.meter.steady(setpoint=0.2)
    rig.meter.supply("aux", 3)
    notes = push(rig)
    assert rig.meter.last_reset == ["steady", "supplied_aux", "zero_dp"]
    for words in ("criteria", "supplied aux", "zero of dp", "dropped: name, dp.calibration, aux"):
        assert words in notes


@pytest.mark.parametrize(
    ("board", "rate_hz", "display", "warns"),
    [
        ("pico", 50, {}, True),
        ("pico", 25, {}, False),
        ("pico", 50, None, False),
        ("pico", 51, None, True),
        ("pico2", 100, None, False),
        ("pico2", 100, {}, True),
        ("pico2", 50, {}, False),
    ],
)
def test_a_push_says_when_a_board_may_not_keep_up_with_the_rate(board, rate_hz, display, warns):
    meter = SimpleNamespace(identity={"board": board})
    assert bool(rate_note(meter, settings_with(rate_hz=rate_hz, display=display))) == warns


def test_a_zero_outlives_other_words_for_the_same_transducer():
    rig = Rig(air={"dp_pa": 0.0}, faults=["dp-drift"])
    zero_pa = rig.meter.zero()["dp"]
    rig.meter.request("set", settings={"dp": {"range": [0, 1000.0000001], "accuracy": 1}})
    rig.bench.power_cycle()
    assert rig.meter.status()["inputs"]["dp"]["zero"] == zero_pa


def test_notices_follow_the_zero_and_leave_the_state_alone():
    rig = Rig(rate_hz=1, dp={"zero_interval_s": 10})

    def notices(after_s=0.0):
        rig.fan.aim(dp_pa=250.0)
        reading = rig.read(after_s + 1)
        assert reading.state == "good"
        return reading.notices

    def zero():
        rig.fan.aim(dp_pa=0.0)
        rig.run(2)
        rig.meter.zero()

    assert notices() == ("not_zeroed",)
    zero()
    assert notices(1) == ()
    assert notices(10) == ("zero_old",)
    zero()
    rig.fan.aim(temperature_c=27.0, rh_pct=30.0)
    assert notices(3) == ("zero_other_temperature",)
    zero()
    rig.meter.request("restart")
    assert notices(1) == ("zero_old",)


def test_a_total_that_may_have_stepped_back_says_so_with_a_bound():
    rig = Rig(**FIXED)
    rig.meter.request("restart")
    before = rig.read(CHECKPOINT_S - 5)
    assert (before.notices, rig.registers(426, "I")) == ((), 0)
    rig.bench.power_cycle()
    after = rig.read()
    lost_s = (before.total_m3 - after.total_m3) / before.flow_m3s
    assert (after.state, after.notices) == ("good", ("totals_stepped_back",))
    assert 280 < lost_s <= rig.registers(426, "I") == rig.meter.status()["total_lost_s"] < 310
    rig.meter.request("restart")
    assert rig.read(1).notices == ("totals_stepped_back",)
    rig.meter.reset_totals()
    assert (rig.registers(424, "II"), rig.read().notices) == ((0, 0), ())


def fingerprint(texts):
    """As format 1 made it, from the texts that some release printed."""
    text = texts if isinstance(texts, str) else ",".join(str(fingerprint(t)) for t in texts)
    return crc32(text.encode()) & 0x3FFFFFFF


def from_format_1(printed, printed_top="1002"):
    nozzles = [{"diameter_m": 0.10795}, {"diameter_m": 0.12065, "open": False}]
    rig = Rig(nozzles=nozzles, dp={"range": [0, 1002.5]}, options={"single": True})
    transducer = ["voltage", "72", "0", ["0.5", "4.5"], ["0", printed_top], "0.5", *["None"] * 5]
    state = {
        "format": 1,
        "boots": 4,
        "watchdog_resets": 0,
        "totals": [0] * 7,
        "zeros_mpa": {"dp": [fingerprint(transducer), 1250]},
        "nozzles": [fingerprint([[printed[0], "True"], [printed[1], "False"]]), 2],
        "field": {"unit": 1},
        "lost": False,
    }
    rig.bench.flash.files[store.STATE_FILE] = store.file_bytes(json.dumps(state).encode())
    for _ in range(2):  # the second start finds format 2
        rig.bench.power_cycle()
    return rig.read(), rig.meter.status()["inputs"]["dp"]["zero"]


@pytest.mark.parametrize("first", ["0.1079", "0.108"])
@pytest.mark.parametrize(("second", "top"), [("0.1206", "1003"), ("0.1207", "1002")])
def test_a_format_1_state_is_understood_however_its_ties_were_printed(first, second, top):
    reading, zero_pa = from_format_1([first, second], top)
    assert (reading.open_nozzles, zero_pa) == ([2], 1.25)


def test_one_that_was_made_for_other_settings_is_not_guessed_at():
    reading, zero_pa = from_format_1(["0.1", "0.1207"], "500")
    assert (reading.flags, reading.flow_m3s, zero_pa) == (("nozzles_unknown",), None, 0)


def test_only_what_the_settings_name_is_loaded():
    rig = Rig(temperature={"source": "ds18b20"})
    assert "nozzlefw.sensors.ds18b20" in rig.bench.firmware.modules
    rig.meter.set_settings(settings_with(**FIXED))
    loaded = [name for name in rig.bench.firmware.modules if name.startswith("nozzlefw.")]
    unwanted = ("settings", "parts", "ds18b20", "ads1115", "ascii_line")
    assert [name for name in loaded if any(word in name for word in unwanted)] == []


def test_the_seconds_that_a_change_takes_are_missed_and_no_stall():
    rig = Rig()
    assert rig.read(1).total_missed_s == 0
    meter, states = rig.bench.app.meter, []
    install, resume = meter.install, meter.resume
    meter.install = lambda setup: rig.bench.sleep(3) or install(setup)
    meter.resume = lambda rate_hz: resume(rate_hz) or states.append(meter.latest().flags)
    rig.meter.request("set", settings={"name": "new"})
    assert set(states) == {flags.STARTING}
    assert rig.read().total_missed_s in (3, 4)


def test_the_old_meter_has_gone_before_the_new_one_is_built():
    rig = Rig()
    rig.read()
    meter = rig.bench.app.meter
    old, install, alive = weakref.ref(meter.measurement), meter.install, []

    def watch(setup):
        gc.collect()
        alive.append(old() is not None)
        install(setup)

    meter.install = watch
    rig.meter.request("set", settings={"rate_hz": 5})
    assert alive == [False]


def test_settings_that_do_not_fit_are_refused_and_the_old_ones_run_on():
    rig = Rig(air={"dp_pa": 0.0}, faults=["dp-drift"])
    rig.meter.open_nozzles([2])
    zero_pa, settings_id = rig.meter.zero()["dp"], rig.read().settings_id
    rig.meter.steady(setpoint=0.04)
    rig.bench.free_heap_bytes = 9000
    with pytest.raises(Refused, match="more memory"):
        push(rig, nozzles=THREE_NOZZLES[:2], dp={"range": [0, 500]})
    assert rig.meter.steady()["criteria"]["setpoint"] == 0.04
    for _ in range(2):
        reading = rig.read(0.5)
        assert (reading.settings_id, reading.open_nozzles) == (settings_id, [2])
        assert rig.meter.status()["inputs"]["dp"]["zero"] == zero_pa
        rig.bench.power_cycle()


def test_settings_that_can_be_checked_only_in_the_old_meters_room_are_taken():
    rig = Rig(healthy={"relay": "GP20"})
    rig.read()
    meter, unloading = rig.bench.app.meter, rig.bench.firmware.modules["nozzlefw.unloading"]
    call_and_unload = unloading.call_and_unload

    def call_in_a_full_heap(module, function, *arguments):
        if function == "check_document" and meter.parts:
            raise MemoryError
        return call_and_unload(module, function, *arguments)

    unloading.call_and_unload = call_in_a_full_heap
    settings_id = rig.meter.set_settings(settings_with(name="new"))
    reading = rig.read(0.5)
    assert (reading.settings_id, reading.state, reading.boot) == (settings_id, "good", 1)


def test_old_settings_that_no_longer_fit_after_a_refusal_come_back_by_a_restart():
    rig = Rig(healthy={"relay": "GP20"})
    settings_id = rig.read().settings_id
    rig.bench.free_heap_bytes = 9000
    with pytest.raises(Refused, match="more memory"):
        push(rig, name="new")
    rig.bench.free_heap_bytes = 100_000
    reading = rig.read(1)
    assert (reading.settings_id, reading.state, reading.boot) == (settings_id, "good", 2)


@pytest.mark.parametrize(("free_bytes", "least", "most"), [(100_000, 149, 151), (9000, 16, 33)])
def test_waiting_readings_are_bounded_in_bytes_and_come_out_as_they_went_in(
    free_bytes, least, most
):
    rig = Rig(rate_hz=50, options={"single": True}, unit_dp={"channel": 1, "range": [0, 500]})
    rig.bench.free_heap_bytes = free_bytes
    rig.bench.power_cycle()
    rig.stream(1.5)
    console, made = rig.bench.app.console, {}
    offer = console.offer

    def note(reading):
        made[reading.seq] = json.loads(console.formatter.members(b"{", reading, ()) + b"}")
        offer(reading)

    console.offer = note
    rig.faults.set("console-stall")
    rig.run(3)
    rig.faults.set("console-stall", False)
    last_seq = max(made)
    kept = [reading for reading in rig.collect(1) if min(made) <= reading.seq <= last_seq]
    assert least <= len(kept) <= most
    for reading in kept:
        assert (
            made[reading.seq].items()
            <= (reading.as_dict() | {"notices": list(reading.notices)}).items()
        )


def test_last_error_names_the_function_and_its_callers():
    rig = Rig()
    rig.read()
    rig.bench.app.meter.measurement.engine = None
    rig.run(0.3)
    where = rig.meter.status()["last_error"].partition(" in ")[2].split(" < ")
    assert where[0].startswith("nozzlefw.measurement:_")
    assert len(where) == 3


@pytest.mark.parametrize(("count", "has"), [(1, "only nozzle 1"), (2, "nozzles 1 to 2")])
def test_a_nozzle_that_the_meter_lacks_is_named(count, has):
    rig = Rig(nozzles=THREE_NOZZLES[:count])
    with pytest.raises(Refused, match=f"no nozzle 3: this meter has {has}") as refusal:
        rig.meter.open_nozzles([1, 3])
    assert (refusal.value.code, rig.read().open_nozzles) == ("bad_value", [1])
