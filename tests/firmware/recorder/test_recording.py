"""What is recorded, when, and what happens as the flash fills."""

from unittest.mock import Mock

import pytest

from nozzlefw.parts.recorder.files import RESERVE_BYTES
from nozzlefw.reading import EXTRA_FIELDS, FIELDS
from nozzlemeter import DeviceError, Refused, load_config
from nozzlemeter.resources import EXAMPLES
from tests.firmware.recorder.cart import SHORT_WINDOW, Cart, decoded
from tests.support import ModbusError

FAST = {"every_s": 0.1}
# Δp that changes at every reading makes records large, and so fills a flash soon.
NOISY = {"fixed": False, "rate_hz": 10}


@pytest.mark.parametrize("example", ["chamber", "filter-duct", "pipe"])
def test_a_downloaded_row_is_the_reading_that_was_streamed(example, tmp_path):
    settings = load_config(EXAMPLES / f"{example}.toml") | {"rate_hz": 10}
    del settings["recorder"]
    cart = Cart({"every_s": 0.3}, fixed=False, **settings)
    cart.read()
    streamed = {reading.uptime_s: reading.as_dict() for reading in cart.stream(2)}
    rows = [row for row in cart.rows(tmp_path / "a.csv") if float(row["uptime_s"]) in streamed]
    assert len(rows) in (6, 7)
    for row in rows:
        reading = streamed[float(row["uptime_s"])]
        assert reading["flow_m3s"] > 0
        for name in (*FIELDS[1:], "notices", *EXTRA_FIELDS):
            value = reading.get(name)
            if isinstance(value, list | str):
                assert row[name] == (value if isinstance(value, str) else " ".join(value))
            else:
                expected = "" if value is None else pytest.approx(float(value), rel=1e-6)
                assert (row[name] and float(row[name])) == expected


def test_without_every_it_waits_to_be_started_and_a_pause_is_a_gap_that_lost_nothing(tmp_path):
    cart = Cart()
    cart.run(10)
    assert (cart.recorder.status()["records"], cart.flash.listdir("records")) == (0, [])
    for _ in range(2):
        cart.recorder.start()
        cart.run(4.5)
        cart.recorder.stop()
        cart.run(20)
    rows = cart.rows(tmp_path / "a.csv")
    assert [int(row["seq"]) for row in rows] == list(range(1, len(rows) + 1))
    assert 8 <= len(rows) <= 10
    assert (tmp_path / "a.meta.jsonl").read_text().count('"lost": 0, "cause": "paused"') == 1


def test_a_fault_is_recorded_as_a_fault(tmp_path):
    cart = Cart({"every_s": 0.5}, **NOISY)
    cart.run(1.5)
    cart.faults.set("dp-open-wire")
    cart.run(1.5)
    last = cart.rows(tmp_path / "a.csv")[-1]
    assert (last["state"], last["flow_m3s"], last["mass_flow_kgs"]) == ("failure", "", "")
    assert "dp_fault" in last["flags"]


@pytest.mark.parametrize("single", [False, True])
def test_a_point_is_the_mean_of_its_window(single, tmp_path):
    cart = Cart(**NOISY, steady=SHORT_WINDOW | {"tolerance_pct": 80}, options={"single": single})
    cart.faults.set("dp-pulsation")
    cart.read()
    cart.meter.start_stream()
    assert cart.recorder.take_point() == 1
    (row,) = cart.rows(tmp_path / "a.csv")
    end_s = float(row["uptime_s"])
    flows = [r.flow_m3s for r in cart.collect(0.2) if r.uptime_s <= end_s][-int(row["readings"]) :]
    assert len(flows) >= 31
    assert max(flows) > 1.02 * min(flows)
    assert float(row["flow_m3s"]) == pytest.approx(sum(flows) / len(flows), rel=1e-6)
    assert (row["steady"], "point_mean" in row["notices"]) == ("1", True)


def test_a_point_leaves_out_what_came_before_a_change(tmp_path):
    cart = Cart(rate_hz=10, steady=SHORT_WINDOW)
    cart.read()
    cart.meter.request("point")
    cart.run(2)
    cart.meter.open_nozzles([1, 2])
    cart.recorder.take_point()
    (row,) = cart.rows(tmp_path / "a.csv")
    assert (row["open_mask"], float(row["flow_m3s"])) == ("3", cart.read().flow_m3s)


def test_no_point_without_a_steady_flow():
    cart = Cart(rate_hz=10, steady=SHORT_WINDOW | {"setpoint": 5.0})
    with pytest.raises(DeviceError, match="not steady"):
        cart.recorder.take_point()
    cart.meter.open_nozzles([])
    cart.read()
    with pytest.raises(Refused, match="no flow"):
        cart.recorder.take_point()
    assert cart.recorder.status()["records"] == 0


def test_a_full_recorder_says_so_keeps_what_it_has_and_leaves_room_for_the_rest(tmp_path):
    cart = Cart({"every_s": 1}, **NOISY, steady=SHORT_WINDOW)
    cart.leave_room(blocks=8)
    notices = cart.fill(lambda: cart.part.status()["lost"] > 20)
    assert notices == [[], ["recorder_nearly_full"], ["recorder_full"]]
    reading = cart.read(1)
    assert (reading.state, "recorder_full" in reading.notices) == ("good", True)
    assert cart.recorder.take_point() == 1
    assert cart.flash.statvfs("")[3] * 4096 >= RESERVE_BYTES
    rows = cart.rows(tmp_path / "a.csv")
    assert (rows[0]["seq"], int(rows[-1]["lost_before"]) > 20) == ("1", True)
    assert cart.recorder.status()["full"]  # a download alone erases nothing
    cart.rows(tmp_path / "b.csv", erase=True)
    assert "recorder_full" not in cart.read(2).notices
    assert int(cart.rows(tmp_path / "c.csv")[0]["seq"]) == len(rows) + 1


def test_with_overwrite_the_oldest_go_and_so_do_their_settings(tmp_path):
    cart = Cart({"every_s": 1, "overwrite": True}, **NOISY)
    cart.run(2)
    cart.meter.set_settings(cart.settings | {"name": "later"})
    cart.leave_room(blocks=14)
    cart.fill(lambda: cart.part.files.first[0] > 3)
    numbers = [int(row["seq"]) for row in cart.rows(tmp_path / "a.csv")]
    assert numbers == list(range(numbers[0], numbers[-1] + 1))
    assert min(numbers[0], len(numbers)) > 500
    assert cart.recorder.status()["lost"] == 0
    assert sum(name[0] == "s" for name in cart.flash.listdir("records")) == 1


def test_failing_flash_confirms_no_point_and_counts_what_it_lost(tmp_path):
    cart = Cart({"every_s": 1}, rate_hz=10, steady=SHORT_WINDOW)
    cart.run(6)
    cart.flash.is_failing = True
    with pytest.raises(DeviceError, match="flash write failed"):
        cart.recorder.take_point()
    assert "recorder_fault" in cart.read(0.3).notices
    cart.flash.is_failing = False
    assert "recorder_fault" not in cart.read(6).notices
    rows = cart.rows(tmp_path / "a.csv")
    assert cart.result.lost == cart.recorder.status()["lost"] > 2
    assert len(rows) + cart.result.lost == pytest.approx(float(rows[-1]["uptime_s"]) + 1, abs=1)
    assert (cart.result.points, cart.counter("task_errors")) == (0, 0)


def test_a_point_that_the_heap_had_no_room_to_write_is_never_called_saved():
    cart = Cart({"every_s": 1}, rate_hz=10, steady=SHORT_WINDOW)
    cart.part.files.append = Mock(side_effect=MemoryError)
    with pytest.raises(DeviceError, match="flash write failed"):
        cart.recorder.take_point()
    del cart.part.files.append
    cart.run(6)
    status = cart.recorder.status()
    assert (status["point"], status["points"], status["problem"]) == ("storage", 0, None)


def test_automatic_zeros_wait_for_a_point():
    autozero = {"valve": "GP12", "every_s": 10}
    cart = Cart(**NOISY, steady={"window_s": 12}, autozero=autozero)
    cart.run(5)
    assert cart.recorder.take_point() == 1


def test_a_restart_or_a_push_loses_nothing():
    cart = Cart(FAST, rate_hz=10)
    for command in ({"cmd": "set", "settings": {"name": "b"}}, {"cmd": "restart"}):
        last_s = cart.read(2).uptime_s
        cart.meter.request(command.pop("cmd"), **command)
        cart.run(0.5)
        assert round(last_s * 1000) in [record.uptime_ms for record in decoded(cart.flash).records]


def test_a_plc_starts_it_takes_a_point_and_sees_it_saved():
    cart = Cart(rate_hz=10, steady=SHORT_WINDOW)
    cart.read()
    with pytest.raises(ModbusError):
        cart.write(800, "HH", 1, 2)
    assert cart.registers(800, "6H4I") == (0, 0, 0, 0, 0, 1, 0, 0, 0, 0)
    cart.write(800, "HH", 1, 1)
    assert cart.registers(800, "3H") == (1, 0, 1)
    cart.run(4)
    assert cart.registers(802, "H") == 3
    records, *others = cart.registers(806, "4I")
    assert (records >= 4, others) == (True, [1, 1, 0])


@pytest.mark.parametrize(
    ("command", "members", "code"),
    [
        ("record", {"on": 1}, "bad_value"),
        ("clock", {"utc_s": 5}, "bad_value"),
        ("clock", {"utc_s": 1800000000, "set": True}, "no_clock"),
        ("records_read", {"file": "../settings.json"}, "no_file"),
        ("records_read", {"file": "s1", "at": -1}, "bad_value"),
        ("records_erase", {}, "bad_value"),
    ],
)
def test_bad_requests_are_refused(command, members, code):
    with pytest.raises(Refused) as refusal:
        Cart().meter.request(command, **members)
    assert refusal.value.code == code


def test_a_record_that_waits_to_be_encoded_keeps_its_place_before_a_later_fact():
    def entries(is_encoded_at_once):
        cart = Cart()
        cart.read()
        queue = cart.part._queue
        queue.add(cart.bench.app.meter.reading, None)
        assert not queue.is_empty()
        if is_encoded_at_once:
            queue.encode()
        queue.set_fact("zero_pa", {"dp": 1.5})
        return bytes(queue.entries)

    assert entries(False) == entries(True)
    assert entries(False).endswith(b'{"zero_pa":{"dp":1.5}}')
