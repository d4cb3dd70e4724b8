"""The main loop leaves idle links alone, which must never hold up a stop or a save."""

from functools import partial

import pytest

from nozzlemeter.bench.virtual import VirtualBench
from tests.fan_support import FanRig
from tests.support import Rig, frame, words

MODE_OFF = frame(6, words(500, 0))


def seconds_to_stop(rig, since_s):
    while rig.inputs.is_enabled() and rig.bench.now_s() < since_s + 2:
        rig.run(0.0005)
    return rig.bench.now_s() - since_s


@pytest.mark.parametrize("board", ["pico", "esp32-s3"])
@pytest.mark.parametrize("link", ["console", "modbus"])
def test_a_stop_is_prompt_in_every_phase_of_the_loop(board, link):
    rig = FanRig(bench=partial(VirtualBench, board=board))
    for phase in range(40):
        rig.meter.hold(0.2)
        rig.run(0.2 + 0.0037 * phase)
        assert rig.inputs.is_enabled()
        if link == "console":
            rig.bench.send(b"hold off\n")
            sent_s = rig.bench.now_s()
        else:
            rig.bench.line.send(MODE_OFF)
            sent_s = rig.bench.line.request_end_s
        assert seconds_to_stop(rig, sent_s) < 0.016
        rig.run(0.03)


def test_a_uart_that_raises_does_not_end_the_loop():
    rig = Rig()
    first = rig.read(0.5)

    def fail():
        raise OSError(5)

    rig.bench.app.field._uart.any = fail
    assert rig.read(1).seq >= first.seq + 10
    assert "OSError" in rig.meter.status()["last_error"]


@pytest.mark.parametrize("idle_ms", [1000, 2**29 + 1000])
def test_a_save_is_prompt_however_long_ago_the_last_one_was(idle_ms):
    rig = FanRig()
    app, ticks = rig.bench.app, rig.bench.firmware.modules["time"]
    app.meter.heap_bytes = 400_000  # so that collections are 2 s apart
    rig.run(0.5)
    app._saved_ms = ticks.ticks_add(ticks.ticks_ms(), -idle_ms)
    part = app.meter.parts["fan"]
    part.wants_save = True
    rig.run(0.35)
    assert not part.wants_save


def test_a_collection_that_just_misses_a_long_reply_does_not_delay_the_next_request():
    rig = Rig(rate_hz=2)
    rig.read(0.5)
    bench, line = rig.bench, rig.bench.line
    bench.collection_s = 0.03
    for _ in range(5):
        line.send(frame(3, words(100, 62)))  # its reply takes 74 ms
        rig.run(0.06)
        bench.app._housekeeping_ms = bench.firmware.modules["time"].ticks_ms()
        line.request_end_s = line.reply_end_s + 0.005  # the next request begins then
        line.send(frame(3, words(0, 1)))
        rig.run(0.1)
        assert line.reply_delays_s[-1] < 0.004
        rig.run(0.2)


def test_a_large_heap_is_collected_before_a_rigs_real_garbage_fills_it():
    rig = FanRig()
    rig.run(0.5)
    rig.bench.app.meter.heap_bytes = 315_000  # what a Pico 2 has free
    # An emulated controller's bursts of garbage filled its heap at about 200 bytes a millisecond.
    assert 1000 < rig.bench.app._room_ms() + 100 < 315_000 / 200


def test_a_collection_follows_a_short_reply_though_the_loop_was_busy_at_its_end():
    rig = Rig(rate_hz=100)
    rig.read(0.5)
    app, ticks = rig.bench.app, rig.bench.firmware.modules["time"]
    assert rig.exchange(frame(3, words(0, 1)))
    rig.run(0.001)
    app._housekeeping_ms = due_ms = ticks.ticks_ms()
    rig.run(0.012)
    assert app._housekeeping_ms != due_ms
