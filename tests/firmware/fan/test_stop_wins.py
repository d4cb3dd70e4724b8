"""A stop is obeyed even if the request around it is refused, damaged or late."""

import struct

import pytest

from nozzlefw import jsonline
from nozzlemeter import InputError, Meter, Refused
from nozzlemeter.bench.virtual import VirtualPort
from tests.fan_support import UNIT_DP, FanRig
from tests.support import ModbusError, frame, words, write_frame

MODE, SETPOINT, MANUAL, CAUSE = 500, 502, 504, 508


def holding(**options):
    rig = FanRig(**options)
    rig.meter.hold(0.2)
    rig.run(0.3)
    assert rig.inputs.is_enabled()
    return rig


def block(address, layout, *values):
    return write_frame(address, struct.pack(f">{layout}", *values))


REFUSED_STOPS = {
    "a malformed set point": block(MODE, "HHfHH", 0, 0, 1e-20, 0, 0),
    "no such quantity": block(MODE, "HH", 0, 9),
    "too much drive": block(MODE, "HHfH", 0, 0, 0.2, 1001),
    "twins in conflict": block(MODE, "HHfHHi", 0, 0, 0.3, 0, 0, 5000),
    "half a float": block(MODE, "HHH", 0, 0, 16000),
    "read-only registers": block(MODE, "HHfHHiHHHH", 0, 0, 0.2, 0, 0, 2000, 0, 0, 0, 0),
    "past the block's end": block(MODE, "20H", *[0] * 20),
    "before the block's start": block(MODE - 1, "HH", 7, 0),
    "a wrong count": frame(16, words(MODE, 2), 2, words(0)),
    "a set point of 0 and too much drive": block(SETPOINT, "fH", 0, 1001),
    "an integer set point of 0 and a read-only register": block(506, "iH", 0, 0),
}


@pytest.mark.parametrize("request_frame", REFUSED_STOPS.values(), ids=REFUSED_STOPS)
def test_a_plc_stops_it_with_a_write_that_is_refused(request_frame):
    rig = holding()
    with pytest.raises(ModbusError):
        rig.call(request_frame)
    assert not rig.inputs.is_enabled()
    with pytest.raises(ModbusError):
        rig.write(MODE, "H", 1)  # only a 0 that was accepted allows a start


@pytest.mark.parametrize(
    "request_frame",
    [
        block(MODE, "HHfHH", 1, 0, 1e-20, 0, 0),
        block(MODE, "HHfHHi", 1, 0, 0, 1001, 0, 2000),
        frame(6, words(SETPOINT + 1, 0)),
        block(CAUSE, "H", 0),
        block(300, "HH", 0, 9),
    ],
)
def test_a_refused_write_that_asks_for_no_stop_leaves_it_running(request_frame):
    rig = holding()
    with pytest.raises(ModbusError):
        rig.call(request_frame)
    assert rig.inputs.is_enabled()


@pytest.mark.parametrize("cleared", [(0, 2000), (0.2, 0)])
def test_a_plc_stops_it_by_clearing_one_set_point_and_writing_the_other_back(cleared):
    rig = holding()
    rig.write(MODE, "HHfHHi", 1, 0, 0.2, 0, 0, 2000)
    stop = block(MODE, "HHfHHi", 1, 0, cleared[0], 0, 0, cleared[1])
    rig.call(stop)
    assert not rig.inputs.is_enabled()
    with pytest.raises(ModbusError):
        rig.call(stop)  # the next scan does not start it again
    assert not rig.inputs.is_enabled()


@pytest.mark.parametrize("cleared", [(0, 2000), (0.2, 0)])
def test_clearing_one_set_point_stops_it_though_the_console_has_since_moved_it(cleared):
    rig = holding()
    rig.write(MODE, "HHfHHi", 1, 0, 0.2, 0, 0, 2000)
    rig.meter.hold(0.25)
    rig.write(MODE, "HHfHHi", 1, 0, cleared[0], 0, 0, cleared[1])
    assert not rig.inputs.is_enabled()


@pytest.mark.parametrize("pair", [(0, 2500), (0.25, 0)])
def test_a_plc_may_leave_one_set_point_at_0_on_every_scan(pair):
    rig = holding()
    rig.write(MODE, "HHfHHi", 1, 0, 0.2, 0, 0, 2000)
    for _ in range(3):
        rig.write(MODE, "HHfHHi", 1, 0, pair[0], 0, 0, pair[1])
    assert rig.inputs.is_enabled()
    assert rig.meter.fan()["setpoint"] == pytest.approx(0.25)


def test_a_refused_stop_keeps_the_cause_of_a_trip():
    rig = holding(fan={"stop_input": "GP12"})
    rig.faults.set("stop-open")
    rig.run(0.2)
    with pytest.raises(ModbusError):
        rig.write(MODE, "HH", 0, 9)
    assert rig.meter.fan()["cause"] == "stop_input"


def test_a_plc_stops_it_with_a_request_that_it_has_given_up_on():
    rig = holding()
    rig.exchange(frame(6, words(MODE, 0)) + frame(3, words(0, 2)))
    assert not rig.inputs.is_enabled()


def test_a_read_only_port_still_keeps_a_plc_out():
    rig = holding(field={"read_only": True})
    with pytest.raises(ModbusError):
        rig.write(MODE, "H", 0)
    assert rig.inputs.is_enabled()


def test_a_drive_of_nothing_stops_a_fan_that_cannot_run_so_slowly():
    rig = holding(fan={"min_drive_pct": 20})
    with pytest.raises(Refused):
        rig.meter.hold("0 %")
    assert not rig.inputs.is_enabled()


@pytest.mark.parametrize(
    "line",
    [
        b'{"cmd":"hold","off":true,"watch_s":-1}',
        b'{"cmd":"hold","off":true,"setpoint":0.2}',
        b'{"cmd": "hold", "off": 1}',
        b'{"cmd":"hold","off":true,"why":"smoke"}',
        b'{"id":"%s","cmd":"hold","off":true}' % (b"x" * 50),
        b'{"cmd":"hold","off":true',
        b'{"cmd":"hold","off":true,"crc":"00000000"}',
        b"hold off now",
        b'{"cmd":"hold","setpoint":0,"watch_s":-1}',
        b'{"cmd":"hold","setpoint":0,"quantity":"wind"}',
    ],
)
def test_the_console_stops_it_with_a_line_that_is_refused(line):
    rig = holding()
    (reply,) = rig.type(line + b"\n")
    assert (reply["ok"], rig.inputs.is_enabled()) == (False, False)


def test_a_person_at_a_terminal_stops_it_in_two_words():
    rig = holding()
    (reply,) = rig.type(b"Hold off\r")
    assert (reply["ok"], reply["mode"], rig.inputs.is_enabled()) == (True, "off", False)


def test_other_refused_lines_leave_it_running():
    rig = holding()
    for line in (b'{"cmd":"hold","off":false,"watch_s":-1}', b'{"cmd":"read","off":true}', b"x"):
        assert not rig.type(line + b"\n")[0]["ok"]
    assert rig.inputs.is_enabled()


@pytest.mark.parametrize(
    ("target", "of"), [("off", "unit_dp_pa"), ("0 Pa", None), ("0", None), ("0 cfm", "dp_pa")]
)
def test_the_host_asks_no_questions_about_a_stop(target, of):
    rig = holding(unit_dp=UNIT_DP)
    rig.meter.hold(target, of)
    assert not rig.inputs.is_enabled()


def test_a_push_stops_it_before_the_board_checks_the_settings():
    rig = holding()
    with pytest.raises(Refused, match="has reset: fan"):
        rig.meter.request("set", settings={"rate_hz": -1})
    assert not rig.inputs.is_enabled()


def test_a_push_that_the_host_refuses_does_not_disturb_it():
    rig = holding()
    with pytest.raises(InputError):
        rig.meter.set_settings(rig.settings | {"rate_hz": -1})
    assert rig.inputs.is_enabled()


@pytest.mark.parametrize("command", ["maintenance", "restart"])
@pytest.mark.parametrize(
    "line",
    [
        b'{"cmd":"output","test":12}',
        b'{"cmd":"hold","drive_pct":40}',
        b'{"cmd":"tune"}',
        b'{"cmd":"nozzles","open":[1,2]}',
        b'{"cmd":"autozero","now":true}',
        b'{"cmd":"zero"}',
    ],
)
def test_a_part_that_has_been_stopped_for_a_restart_obeys_nothing(command, line):
    rig = every_output()
    rig.bench.receive()
    rig.bench.send(command.encode() + b"\n" + line + b"\nhold off\n")
    rig.run(0.1)
    replies = [jsonline.unseal(text) for text in rig.bench.receive().splitlines()]
    assert [b'"ok":true' in reply for reply in replies] == [True, False, True]
    assert rig.bench.rig.models["analog_output"]() == pytest.approx(3.5, abs=0.02)


def test_nor_does_it_obey_a_plc():
    rig = every_output()
    rig.type(b"maintenance\n", 0.02)
    with pytest.raises(ModbusError):
        rig.write(753, "f", 12.0)
    assert rig.bench.rig.models["analog_output"]() == pytest.approx(3.5, abs=0.02)


def every_output():
    rig = FanRig(
        nozzles=[{"diameter_m": 0.1, "valve": "GP16"}, {"diameter_m": 0.05, "valve": "GP17"}],
        autozero={"valve": "GP18"},
        analog_output={"output": "mcp4725", "range": [0, 1], "reach": [0, 24]},
    )
    rig.run(8)
    return rig


@pytest.mark.parametrize(
    "start", [lambda meter: meter.hold(0.2), lambda meter: meter.tune(wait=False)]
)
def test_a_start_that_is_sent_again_does_not_undo_a_stop_in_between(start):
    rig = FanRig()

    class LosesOneReply(VirtualPort):
        has_lost = False

        def read(self, timeout_s):
            data = super().read(timeout_s)
            if self.has_lost or not rig.bench.app.meter.running_fan():
                return data
            self.has_lost = True
            rig.write(MODE, "H", 0)
            rig.bench.receive()
            return b""

    meter = Meter(LosesOneReply(rig.bench))
    with pytest.raises(Refused, match="has been stopped since"):
        start(meter)
    assert not any(rig.trace(0.5, rig.inputs.is_enabled))
    assert meter.hold(0.2)["mode"] == "hold"
