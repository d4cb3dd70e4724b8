import errno
import json

import pytest

from nozzlemeter import InputError, Meter
from nozzlemeter.bench import simulation
from nozzlemeter.bench.air import stepping_fan
from nozzlemeter.bench.faults import CONDITIONS, EVENTS
from nozzlemeter.bench.loader import Firmware
from nozzlemeter.bench.replay import Replay
from nozzlemeter.bench.virtual import VirtualBench, VirtualPort
from nozzlemeter.calc.inputs import Typed
from tests.support import Rig, frame, settings_with, words

# Seven seconds of a real chamber, with part of a sensor glitch. From jacobv95/pyees,
# testData/windTunnelTest/3, run 20250526_075851 (MIT, Jacob Vestergaard).
RECORDING = """\
Time,dP_nozzle,dP_air,p_atm,t_air_out_pt100,rh_air
2885.344,393.624,104.632,995.062,64.234,7.731
2886.344,393.679,104.313,995.056,64.231,7.73
2887.344,-1176.616,104.854,995.056,64.225,7.731
2888.344,-1293.855,104.673,995.056,64.237,7.73
2889.344,392.793,104.729,995.037,64.182,7.731
"""
COLUMNS = {
    "dp_pa": "dP_nozzle [Pa]",
    "pressure_pa": "p_atm [mbar] - dP_air [Pa]",
    "temperature_c": "t_air_out_pt100 [C]",
}


def test_a_model_that_does_not_acknowledge_is_an_error_for_the_firmware_only():
    class BusyChip:
        def read(self, count):
            raise OSError

    bench = Rig().bench
    bench.rig.add_chip(0x44, BusyChip())
    assert bench.peripherals.transfer(4, 0x44, [], 1) == errno.EIO
    assert len(bench.peripherals.transfer(4, 0x48, [], 2)) == 2


def test_a_recording_is_the_air_and_its_glitch_is_no_flow(tmp_path):
    path, settings = tmp_path / "tunnel.csv", settings_with()
    path.write_text(RECORDING)
    bench = VirtualBench(settings, Replay(path, settings, Typed(COLUMNS)))
    meter, seconds = Meter(VirtualPort(bench)), []
    for second in range(5):
        bench.run(second + 0.5 - bench.now_s())
        seconds.append(meter.read())
    assert [reading.flow_m3s is None for reading in seconds] == [False, False, True, True, False]
    assert seconds[1].dp_pa == pytest.approx(393.679, abs=0.3)
    assert seconds[1].pressure_pa == pytest.approx(99505.6 - 104.3, abs=15)
    with pytest.raises(InputError, match="dp"):
        Replay(path, settings, Typed({}))


def test_the_fan_steps_within_the_methods_range():
    settings = settings_with()
    meter = Meter(VirtualPort(VirtualBench(settings, stepping_fan(settings))))
    readings = [reading for reading, _ in zip(meter, range(150), strict=False)]
    assert {reading.state for reading in readings} == {"good"}
    assert len({round(reading.dp_pa, -1) for reading in readings[28::30]}) == 5


@pytest.mark.parametrize("fault", [*CONDITIONS, *EVENTS])
def test_every_listed_fault_does_something(fault):
    def seen(active):
        rig = Rig(
            temperature={"source": "ds18b20"},
            pressure={"address": 0x77},
            humidity={"address": 0x77},
        )
        rig.bench.peripherals._serial = [0] * 8
        rig.faults.set(fault, active and fault == "bme-blank-calibration")
        rig.bench.power_cycle()
        rig.run(0.5)
        rig.bench.send(b"stream\n")
        rig.faults.set(fault, active)
        heard = []
        for _ in range(12):
            rig.bench.line.send(frame(3, words(400, 30)))
            rig.run(0.2)
            heard += [rig.bench.receive(), rig.bench.line.receive(), rig.bench.line.request_end_s]
        return heard, rig.bench.app and rig.bench.app.field._protocol._line_echoes

    assert seen(True) != seen(False) == seen(False)


def test_sim_refuses_an_unknown_fault_and_impossible_air(cli):
    assert "did you mean bme-missing" in cli("sim", "--fault", "bme-mising@3").err
    assert cli("sim", "--temperature", "140C", "--rh", "90").code == 2
    assert len(cli("sim", "--faults").out.splitlines()) == len(CONDITIONS) + len(EVENTS)


def test_with_no_micropython_the_demo_runs_in_cpython_and_says_so(cli, monkeypatch, tmp_path):
    monkeypatch.setattr("nozzlemeter.bench.unix.micropython_command", lambda: None)
    result = cli("demo", "--seconds", 0.5, "--out", tmp_path / "a.csv", "--json")
    assert (result.code, json.loads(result.out)["runtime"][:7]) == (0, "cpython")
    assert "no MicroPython" in result.err


def test_two_meters_need_a_port(cli):
    first, second = (
        simulation.Simulation(VirtualBench(settings_with()), findable=True) for _ in "12"
    )
    with first, second:
        result = cli("read")
    assert result.code == 2
    assert first.console in result.err


def test_the_harness_rounds_literals_operations_and_integers():
    board = Firmware(single=True).run(
        "from math import sqrt\n"
        "a = 16777216.0 + 1\nb = 0.1\nc = sqrt(2.0)\nd = 3e38 * 10\ne = 16777217 / 1\n"
        "f = [1.0]\nf[0] += 1e-9\ng = sum([1.0, 4e-8, 4e-8])\nh = 2**40 + 1"
    )
    assert (board.a, board.b, board.c) == (16777216, 0.10000000149011612, 1.4142135381698608)
    assert (board.d, board.e, board.f, board.g, board.h) == (float("inf"), 2**24, [1], 1, 2**40 + 1)
