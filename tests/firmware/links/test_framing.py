"""A request is served once, when it is for us, and never otherwise."""

import pytest

from tests.firmware.links.test_ascii_line import fields
from tests.support import Rig, frame, words, write_frame

READ, ANSWER = frame(3, words(0, 1)), frame(3, 2, words(1))
OPEN_2 = frame(6, words(300, 2))


def started(**changes):
    rig = Rig(rate_hz=1, **changes)
    rig.read()
    return rig


def heard(rig, *pieces, gap_s=0.02):
    """All that the meter sends, for pieces with silence between them."""
    for piece in pieces:
        rig.bench.line.send(piece)
        rig.run(rig.bench.line.request_end_s - rig.bench.now_s() + gap_s)
    rig.run(0.25)
    return rig.bench.line.receive()


def test_stray_bytes_on_either_side():
    rig = started(field={"baud": 115200})
    write = write_frame(300, words(1))
    for before in (b"", b"\0", b"\0\0\0\0", b"\xff", b"\x09"):
        for after in (b"", b"\0", b"\0\0\0", b"\xff", b"\x55"):
            assert rig.exchange(before + READ + after, 0.02) == ANSWER
            assert rig.exchange(before + write + after, 0.02) == frame(16, words(300, 1))
            assert rig.exchange(before + frame(17) + after, 0.06)[1] == 17
    assert heard(rig, frame(6, words(300, 4), unit=0) + b"\0") == b""
    assert rig.registers(300, "H") == 4


@pytest.mark.parametrize("baud", [1200, 9600, 19200])
def test_a_stray_byte_that_comes_after_the_reply_was_worked_out(baud):
    rig = started(field={"baud": baud})
    for after in (b"\0", b"\xff", b"\xfe", b"\x55\0"):
        assert heard(rig, READ + after) == ANSWER, after
    assert heard(rig, READ + b"\x55\x55") == b""
    assert rig.call(frame(8, words(15, 0)))[-1] == 1  # the count of requests with no reply


def test_a_line_that_chatters_after_a_request_does_not_stop_the_readings():
    rig = Rig()
    first = rig.read(0.5)
    rig.bench.line.send(READ + bytes(4000))
    rig.run(2)
    assert rig.bench.app.meter.seq >= first.seq + 19


def test_a_crc_that_ends_in_zero_is_not_a_stray_byte():
    rig = started()
    requests = [frame(3, words(address, n)) for address in range(50) for n in range(1, 12)]
    request = next(request for request in requests if request[-1] == 0)
    assert rig.exchange(request)[1] == rig.exchange(request + b"\0")[1] == 3


@pytest.mark.parametrize("fault", ["field-echo", "field-late-echo", None])
@pytest.mark.parametrize("driver_enable", [True, False])
@pytest.mark.parametrize("request_", [OPEN_2, frame(8, words(0, 7))], ids=["06", "08"])
def test_the_first_write_is_served_once_though_the_meter_is_busy(fault, driver_enable, request_):
    rig = started(field={"driver_enable": driver_enable}, faults=[fault] if fault else [])
    app = rig.bench.app
    tidy = app._do_housekeeping

    def collect():
        tidy()
        rig.bench.sleep(0.019)

    app._do_housekeeping = collect
    for count in (1, 2, 3):
        # A collection is due as soon as the reply allows.
        app._housekeeping_ms = rig.bench.firmware.modules["time"].ticks_ms()
        assert rig.exchange(request_) == request_
        rig.run(0.03 if fault else 0.003)
        assert len(rig.bench.line.reply_delays_s) == count
    assert heard(rig) == b""
    assert rig.counter("field_errors") == 0


def test_an_echo_that_is_first_seen_long_after():
    rig = started(faults=["field-echo"], field={"driver_enable": False})
    rig.bench.line.send(OPEN_2)
    while not rig.bench.line.is_sending():
        rig.run(0.0002)
    rig.bench.sleep(0.3)
    assert heard(rig) == OPEN_2


@pytest.mark.parametrize("inner", [OPEN_2, frame(6, words(300, 2), unit=0)], ids=["own", "all"])
def test_a_request_inside_another_units_frame_is_data(inner):
    rig = started(field={"baud": 115200})
    asked = frame(3, words(0, 4), unit=9)
    for outer in (frame(3, 8, inner, unit=9), write_frame(0, inner, unit=9)):
        at = outer.index(inner)
        for pieces in (
            [asked + outer],
            [b"\0" + outer + b"\0"],
            [outer[: at + 8], outer[at + 8 :]],
            [asked + outer[:at], inner, outer[at + 8 :]],
            [outer[:at], outer[at:]],
            [bytes([byte]) for byte in outer],
        ):
            assert heard(rig, *pieces, gap_s=0.005) == b""
    assert rig.counter("field_errors") == 0
    for spoiled in (outer[:-2], outer[:-2] + b"\x12\x34"):
        assert heard(rig, spoiled) == b""
    assert (rig.registers(300, "H"), rig.counter("field_errors")) == (1, 2)


def test_a_request_behind_a_frame_that_was_cut_short_is_served():
    rig = started()
    assert heard(rig, frame(3, 200, bytes(200), unit=9)[:20], READ) == ANSWER
    assert rig.counter("field_errors") == 1


def test_healthy_neighbours_are_no_error_and_are_counted():
    rig = started(field={"baud": 115200})
    traffic = [
        *((3, words(0, 100)), (3, 200, bytes(range(200))), (1, words(0, 9)), (1, 2, 5, 0)),
        *((5, words(1, 0xFF00)), (15, words(0, 9), 2, 1, 1), (15, words(0, 9)), (0x84, 2)),
        *((16, words(0, 1), 2, words(7)), (16, words(0, 1)), (17,), (17, 2, 65, 255)),
        *((23, words(0, 1, 0, 1), 2, words(5)), (23, 2, words(5))),
    ]
    frames = [frame(*parts, unit=9) for parts in traffic]
    assert heard(rig, b"".join(frames * 3) + READ) == ANSWER
    assert heard(rig, *frames, frame(0x41, 1, 2, 3, unit=9), gap_s=0.004) == b""
    counts = [rig.call(frame(8, words(sub, 0)))[-1] for sub in (11, 12, 18)]
    assert (counts, rig.counter("field_errors")) == ([4 * len(frames) + 3, 0, 0], 0)


def test_a_request_that_the_master_gave_up_on_is_not_answered_over_the_next():
    rig = started()
    assert heard(rig, OPEN_2 + frame(3, words(0, 1), unit=9)) == b""
    assert heard(rig, READ + READ) == ANSWER


@pytest.mark.parametrize("echo", ["field-echo", "field-late-echo"])
def test_every_fault_of_the_line_at_once(echo):
    faults = ["neighbour", "stray-byte", "trailing-byte", "chunks"]
    rig = started(faults=[echo, *(f"field-{name}" for name in faults)])
    for _ in range(3):
        for request, reply in ((OPEN_2, OPEN_2), (READ, ANSWER)):
            assert rig.exchange(request) == reply
            rig.run(0.01)
    assert (heard(rig), len(rig.bench.line.reply_delays_s)) == (b"", 6)
    assert (rig.read().open_mask, rig.counter("field_errors")) == (2, 0)


@pytest.mark.parametrize(("protocol", "request_"), [("modbus", READ), ("ascii", b"?\r")])
def test_a_reply_delay_holds_the_reply_and_nothing_else(protocol, request_):
    rig = Rig(field={"protocol": protocol, "reply_delay_s": 0.4}, rate_hz=20)
    rig.read()
    for _ in range(2):
        assert rig.exchange(request_, 1)
    assert all(0.4 <= delay_s < 0.405 for delay_s in rig.bench.line.reply_delays_s)
    assert rig.counter("readings_skipped") == 0
    other = frame(3, words(0, 1), unit=9) if protocol == "modbus" else b"?9\r"
    assert heard(rig, request_, other, gap_s=0.2) == b""


def test_ascii_polls_among_other_bytes():
    rig = started(field={"protocol": "ascii", "unit": 7, "baud": 115200})
    for pieces in ([b"?7\r\n\0"], [b"\0?\0", b"7\0", b"\r"], [b"$cut", b"", b"", b"?7\r"]):
        assert fields(heard(rig, *pieces, gap_s=0.05))[1] == "007"
    assert heard(rig, b"$XY1,is it ?7\r\n", b"?77\r", b"?7/3\r") == b""


def test_a_slow_ascii_poll_is_answered_after_its_lf():
    rig = started(field={"protocol": "ascii", "baud": 1200})
    assert rig.exchange(b"?\r\n", 3)
    assert min(rig.bench.line.reply_delays_s) > 0.004
