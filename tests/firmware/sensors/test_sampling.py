"""How samples become readings: at every rate, after a pause, and under a pulsating flow."""

import math
import statistics
from dataclasses import replace
from itertools import pairwise

import pytest

from nozzlefw.schema import SettingsError
from nozzlemeter import Meter
from nozzlemeter.bench.air import usual_air
from nozzlemeter.bench.virtual import VirtualBench, VirtualPort
from tests.support import Rig, settings_with

DLHR = {"source": "dlhr", "part": "L05G"}
SHARED = {"gauge": {"channel": 1, "range": [-2500, 2500]}}
METERS = {
    "plain": {},
    "fast": {"rate_hz": 50},
    "shared": {"rate_hz": 50} | SHARED,
    "digital": {"dp": DLHR},
}
# What no gain in speed may worsen: the samples a second, a reading's noise in Pa, and its rms error
# in percent under pulsation. The last two were measured as below, and scatter by about 1 %.
KNOWN = {
    "plain": (76.9, 0.0556, 8.72),
    "fast": (50.0, 0.152, 21.2),
    "shared": (50.0, 0.155, 21.2),
    "digital": (43.2, 0.0604, 9.42),
}
# Beside an ordinary one, these are near the rates at which the meters sample, and the mains'.
PULSATIONS_HZ = (7.0, 25.3, 41.0, 49.6, 60.0, 76.0, 99.3)


def streamed(changes, dp_pa_at, seconds):
    """The readings of a meter whose Δp is this function of time, once it has started."""
    settings = settings_with(**changes)
    air = usual_air(settings)
    bench = VirtualBench(settings, lambda time_s: replace(air, dp_pa=dp_pa_at(time_s)))
    bench.run(0.5)
    meter = Meter(VirtualPort(bench))
    meter.start_stream()
    return [meter.next_reading(1) for _ in range(seconds * settings["rate_hz"])]


def flow_errors_pct(name, hz, wave):
    """The errors of 4 s of readings, under a flow that pulsates by ±30 %."""

    def dp_pa_at(time_s):
        return 250.0 * (1 + 0.3 * wave(2 * math.pi * hz * time_s)) ** 2

    return [100 * (math.sqrt(r.dp_pa / 250) - 1) for r in streamed(METERS[name], dp_pa_at, 4)]


def count_repeats(rig):
    """Returns a list that gets an entry for each reading with a flow but no new sample."""
    measurement, repeats = rig.bench.app.meter.measurement, []
    update = measurement.update

    def watched(*found):
        if not measurement.dp.has_new_data and measurement.dp.value is not None:
            repeats.append(rig.bench.now_s())
        return update(*found)

    measurement.update = watched
    return repeats


@pytest.mark.parametrize("name", METERS)
def test_the_noise_of_a_reading(name):
    readings = streamed(METERS[name], lambda _: 250.0, 40)
    assert statistics.stdev(r.dp_pa for r in readings) < 1.02 * KNOWN[name][1]


@pytest.mark.parametrize("name", METERS)
def test_pulsation_averages_out_even_near_the_rate_of_sampling(name):
    sample_hz, _, rms_pct = KNOWN[name]
    errors_pct = []
    for hz in PULSATIONS_HZ:
        sine, cosine = (flow_errors_pct(name, hz, wave) for wave in (math.sin, math.cos))
        errors_pct += sine + cosine
        # The most that an unfinished beat can leave in the mean of 4 s of evenly spaced samples.
        limit_pct = 30 / (4 * sample_hz * abs(math.sin(math.pi * hz / sample_hz)))
        limit_pct += 30 / (4 * sample_hz)  # a reading may have one sample more than the next
        # A sample may come anywhere in a tick of 1 ms. This is three standard errors of that.
        limit_pct += 3 * 30 * 2 * math.pi * hz * 0.001 / math.sqrt(12 * 4 * sample_hz)
        assert math.hypot(statistics.mean(sine), statistics.mean(cosine)) < limit_pct
    assert statistics.pstdev(errors_pct, 0) < 1.02 * rms_pct


@pytest.mark.parametrize(
    "changes",
    [{"rate_hz": hz} for hz in (38, 50, 75, 99, 100)]
    + [{"rate_hz": hz} | SHARED for hz in (20, 37, 50)]
    + [{"rate_hz": hz, "dp": DLHR} for hz in (50, 100)],
    ids=lambda changes: "-".join([str(changes["rate_hz"]), *list(changes)[1:]]),
)
def test_readings_that_are_made_up_after_a_pause_each_have_a_new_sample(changes):
    rig = Rig(**changes)
    rig.read(0.5)
    repeats = count_repeats(rig)
    readings = rig.stream(0.5)
    for _ in range(3):
        rig.bench.sleep(0.09)  # a flash write and a collection
        readings += rig.collect(1.5)
    assert not repeats
    span_s = readings[-1].uptime_s - readings[0].uptime_s
    assert len(readings) - 1 == pytest.approx(span_s * changes["rate_hz"], abs=1)
    assert {r.state for r in readings} == {"good"}
    assert rig.counter("readings_skipped") == 0


def test_the_other_channels_are_still_sampled_while_the_adc_catches_up():
    rig = Rig(rate_hz=50, **SHARED)
    rig.read(0.5)
    rig.bench.sleep(0.14)
    rig.fan.aim(gauge_pa=5000.0)
    assert "gauge_fault" in rig.stream(0.06)[-1].flags


def test_a_sensor_that_gives_neither_samples_nor_a_fault_gives_no_flow():
    rig = Rig()
    rig.read(0.5)
    rig.bench.app.meter.measurement.sources.chips[0].step = lambda: 13
    assert len(rig.stream(2)) <= 1
    assert rig.meter.status()["flags"] == ["meter_stalled"]


def test_at_a_hundred_a_second_totals_damping_and_steadiness_keep_time():
    rig = Rig(air={"dp_pa": 100.0}, rate_hz=100, damping_s=1, steady={"window_s": 3})
    readings = rig.stream(4)
    assert 3.0 < next(r.uptime_s for r in readings if r.steady) < 3.2
    first, last = readings[50], readings[-1]
    assert (last.total_m3 - first.total_m3) / (last.uptime_s - first.uptime_s) == pytest.approx(
        rig.true_flow_m3s(), rel=0.001
    )
    rig.fan.aim(dp_pa=400.0)
    assert rig.collect(1)[-1].dp_pa ** 0.5 == pytest.approx(20 - 10 / math.e, abs=0.1)


def test_at_a_hundred_a_second_a_stall_of_the_host_loses_nothing():
    rig = Rig(rate_hz=100, options={"board": "pico2"})
    rig.bench.free_heap_bytes = 300_000  # a Pico 2's
    rig.meter.set_settings(rig.settings | {"name": "Sized to that heap"})
    readings = rig.stream(0.5)
    rig.faults.set("console-stall")
    rig.run(3.9)
    rig.faults.set("console-stall", False)
    readings += rig.collect(1)
    assert len(readings) > 530
    assert {b.seq - a.seq for a, b in pairwise(readings)} == {1}


def test_a_board_that_cannot_keep_up_says_so_and_its_totals_stay_right():
    rig = Rig(rate_hz=100)
    rig.read(0.5)
    rig.bench.sleep(0.5)
    assert "rate_too_high" not in rig.read(3).notices  # one long pause is not that
    meter = rig.bench.app.meter
    publish, repeats = meter._publish, count_repeats(rig)
    meter._publish = lambda now_ms: (publish(now_ms), rig.bench.sleep(0.012))
    first, last = rig.read(), rig.read(5)
    assert "rate_too_high" in last.notices
    assert not repeats
    assert (last.total_m3 - first.total_m3) / (last.uptime_s - first.uptime_s) == pytest.approx(
        rig.true_flow_m3s(), rel=0.001
    )
    meter._publish = publish
    assert "rate_too_high" not in rig.read(15).notices


@pytest.mark.parametrize(
    ("changes", "other"),
    [
        (SHARED, "dp shares its ADS1115 with gauge"),
        ({"dp": {"signal": "ratiometric", "supply_channel": 1}}, "with a supply"),
        ({"dp": DLHR, "dp2": {"range": [0, 250], "channel": 2}} | SHARED, "dp2 shares"),
    ],
)
def test_over_fifty_a_second_is_refused_if_dp_shares_its_adc(changes, other):
    settings_with(rate_hz=50, **changes)
    with pytest.raises(SettingsError, match=f"must be at most 50 .*{other}"):
        settings_with(rate_hz=51, **changes)


def test_another_adc_may_serve_the_other_inputs_at_any_rate():
    rig = Rig(rate_hz=100, gauge=SHARED["gauge"] | {"address": 0x49})
    rig.read(0.5)
    assert [r.state for r in rig.stream(1)][:99] == ["good"] * 99
