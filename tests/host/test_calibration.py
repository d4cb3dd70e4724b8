"""`nozzlemeter calibrate`, with an operator at the virtual bench."""

import datetime
import json
import sys
import tomllib
from types import SimpleNamespace

import numpy as np
import pytest

from nozzlemeter.bench.air import Air, Fan
from nozzlemeter.bench.virtual import VirtualBench, VirtualPort
from nozzlemeter.calibration import Calibration
from nozzlemeter.client import Meter
from nozzlemeter.config import load_config
from nozzlemeter.errors import DeviceError, InputError

CONFIG = '# The east bench\nmethod = "chamber"\nrate = 2\n[[nozzle]]\ndiameter = "100 mm"\n'
PROPOSED_PA = (0, 100, 250, 500, 750, 950)


def bowed(true_pa):
    """An offset of 4 Pa, 1 % of gain, and a bow of 10 Pa at mid range."""
    return 4 + 1.01 * true_pa + 4e-5 * true_pa * (1000 - true_pa)


class Lab:
    def __init__(self, path, text=CONFIG):
        path.write_text(text)
        self.config = path
        self.fan = Fan(Air(dp_pa=0.0), lag_s=0)
        self.bench = VirtualBench(load_config(path), self.fan)
        self.bench.rig.error["dp"] = bowed
        self.meter = Meter(VirtualPort(self.bench))

    def hold(self, **air):
        self.fan.aim(**air)
        self.meter.pause(0.3)

    def points(self, *values_pa):
        for value_pa in values_pa:
            self.hold(dp_pa=value_pa)
            yield f"{value_pa} Pa"

    def reads_pa(self, true_pa):
        self.hold(dp_pa=true_pa)
        self.meter.read()
        return self.meter.read().dp_pa

    def table(self):
        return self.meter.get_settings()["dp"]["calibration"]


@pytest.fixture
def lab(tmp_path):
    return Lab(tmp_path / "meter.toml")


@pytest.fixture
def calibrate(cli, lab, monkeypatch):
    """Runs the command. Its input is a generator, which works the bench between the lines."""

    def run(lines, *arguments):
        typed = (line if isinstance(line, bytes) else f"{line}\n".encode() for line in lines)
        buffer = SimpleNamespace(readline=lambda: next(typed, b""))
        monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=buffer, isatty=lambda: False))
        monkeypatch.setattr("nozzlemeter.cli.calibrate.Meter", lambda port: lab.meter)
        return cli("calibrate", *arguments)

    return run


def test_the_meter_reads_true_afterwards_between_the_points_too(lab, calibrate):
    lab.meter.zero()
    assert lab.reads_pa(625) - 625 > 15

    def operator():
        yield from lab.points(*PROPOSED_PA)
        yield from ("done", "y")

    run = calibrate(operator(), "--config", lab.config, "--json")
    assert run.code == 0, run.err
    assert "Point 3, near 250.00 Pa" in run.err
    assert "zero is dropped" in run.err
    assert lab.meter.status()["inputs"]["dp"]["zero"] == 0
    for true_pa in (50, 175, 375, 625, 850):
        # A 250 Pa chord misses this bow by 0.63 Pa, and the noise is a tenth of that.
        assert lab.reads_pa(true_pa) == pytest.approx(true_pa, abs=0.8)

    result = json.loads(run.out)
    assert (result["stored_on_meter"], result["stored_in_config"]) == (True, True)
    assert result["warnings"] == []
    true = np.array(PROPOSED_PA)
    expected = {
        "error_raw": bowed(true) - true,
        "error_in_force": bowed(true) - true - 4,  # the zero took the offset out
        "error_from_line": np.polyval(np.polyfit(bowed(true), true, 1), bowed(true)) - true,
    }
    for name, errors_pa in expected.items():
        assert [point[name] for point in result["points"]] == pytest.approx(errors_pa, abs=0.2)

    on_meter = lab.meter.get_settings()
    assert on_meter == load_config(lab.config)
    assert on_meter["dp"]["calibration_date"] == str(datetime.date.today())
    assert lab.config.read_text().startswith("# The east bench")

    def checker():
        yield from lab.points(375)
        yield from ("done", "no")

    again = calibrate(checker(), "--json")
    (point,) = json.loads(again.out)["points"]
    assert again.code == 0
    assert point["error_raw"] > 15 > 0.8 > abs(point["error_in_force"])
    assert point["error_from_line"] is None
    assert lab.meter.get_settings() == on_meter


def test_typos_and_ctrl_c_lose_no_point(lab, calibrate):
    def operator():
        yield from lab.points(0)
        yield from ("250", "25o Pa", "20 C", "", b"\xb0\xff\n", "drop 7", "1e9 Pa")
        lab.hold(dp_pa=249.0889)
        yield "1 in. w.c."
        raise KeyboardInterrupt

    run = calibrate(operator())
    assert (run.code, run.err.count("Refused"), lab.table()) == (1, 6, None)
    assert "has no unit" in run.err
    lab.config.write_text(CONFIG + run.out)
    table = np.array(load_config(lab.config)["dp"]["calibration"])
    assert table == pytest.approx(np.array([[4, 0], [bowed(249.0889), 249.0889]]), abs=0.2)


def test_a_unit_slip_can_be_mended_before_storing(lab, calibrate):
    def operator():
        yield from lab.points(0)
        lab.hold(dp_pa=950)
        yield from ("950 mmH2O", "done", "what?", "more", "drop 2", "950 Pa", "done", "yes")

    run = calibrate(operator(), "--units", "ip")
    assert run.code == 0
    assert "is the unit right" in run.err
    assert "Store it all the same" in run.err
    assert [true for _, true in lab.table()] == [0, 950]
    assert "inH2O" in run.out
    assert "Copy this table into your config" in run.out


@pytest.mark.parametrize(
    ("values_pa", "more", "options", "code", "words"),
    [
        ((0, 950), (), ("--yes",), 0, "The meter has the table"),
        ((250,), (), ("--yes",), 1, "do not span the range"),
        ((0, 950), ("oops",), ("--yes",), 1, "refused line"),
        ((250,), (), (), 1, "no answer"),
        ((), (), ("--yes",), 1, "no points"),
    ],
)
def test_piped_input_stores_only_what_is_sound(
    lab, calibrate, values_pa, more, options, code, words
):
    def script():
        yield from lab.points(*values_pa)
        yield from more

    run = calibrate(script(), *options)
    assert (run.code, bool(lab.table())) == (code, code == 0)
    assert words in run.err


def test_a_config_that_cannot_be_written_leaves_the_table_in_sight(lab, calibrate):
    def operator():
        yield from lab.points(0, 950)
        lab.config.unlink()

    run = calibrate(operator(), "--yes", "--config", lab.config)
    assert run.code == 2
    assert len(tomllib.loads(run.out[run.out.index("#") :])["dp"]["calibration"]) == 2
    assert len(lab.table()) == 2


def test_bad_options_are_refused_before_any_point(lab, calibrate):
    lab.config.write_text(CONFIG + '[dp]\nrange = ["0 Pa", "500 Pa"]\n')
    for options, words in [
        (("--config", lab.config), "differ in [dp] range"),
        (("--input", "aux"), "sensors are dp, pressure, temperature, humidity"),
        (("--tolerance", "3"), "no unit"),
        (("--tolerance", "0 Pa"), "above zero"),
    ]:
        run = calibrate((), *options)
        assert (run.code, run.err.count("\n")) == (2, 1)
        assert words in run.err


def test_only_sensors_with_a_span_can_be_calibrated(tmp_path):
    tables = """
        dp = { source = "dlhr", part = "L05G" }
        pressure = { source = "fixed", value = "100 kPa" }
        temperature = { source = "ds18b20" }
        gauge = { source = "plc" }
        unit_dp = { source = "abp2", part = "004ND" }
        aux = { channel = 1, range = [0, 10] }
        speed = { source = "pulse", pin = 20, pulses = 2 }
    """
    lab = Lab(tmp_path / "meter.toml", tables + CONFIG)
    with pytest.raises(InputError, match=r"sensors are dp, temperature, humidity, unit_dp, aux$"):
        Calibration(lab.meter, "speed", "si")


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("dp-pulsation", "not steady"),
        ("dp-open-wire", "gives no signal"),
        ("console-unplug", "disconnected"),
    ],
)
def test_a_bad_point_is_refused_and_can_be_taken_again(lab, fault, words):
    calibration = Calibration(lab.meter, "dp", "si")
    lab.bench.faults.set(fault)
    lab.hold(dp_pa=250)
    with pytest.raises(DeviceError, match=words):
        calibration.take("250 Pa")
    lab.bench.faults.set(fault, False)
    lab.meter.pause(1)
    assert calibration.take("250 Pa").indicated == pytest.approx(bowed(250), abs=0.2)
    assert len(calibration.points) == 1


def test_a_leak_is_refused_unless_the_tolerance_allows_it(lab):
    lab.bench.rig.air = lambda time_s: Air(dp_pa=500 - 0.9 * time_s)
    with pytest.raises(DeviceError, match=r"drifted by 3\.\d+ Pa, and the limit is 2.50 Pa"):
        Calibration(lab.meter, "dp", "si").take("500 Pa")
    assert Calibration(lab.meter, "dp", "si", "10 Pa").take("495 Pa").true == 495


def test_points_that_no_table_could_hold_are_refused(lab):
    calibration = Calibration(lab.meter, "dp", "si")
    calibration.take(*lab.points(250))
    with pytest.raises(InputError, match="reads as at point 1"):
        calibration.take("500 Pa")
    lab.hold(dp_pa=990)
    with pytest.raises(InputError, match="do not move the same way"):
        calibration.take("99 Pa")
    assert "may be clipping" in calibration.doubt(calibration.take("990 Pa"))


def test_one_point_gives_a_thermometer_its_offset(lab):
    lab.bench.rig.error["bme280"] = lambda true_c: true_c + 1.5
    lab.meter.pause(2)
    calibration = Calibration(lab.meter, "temperature", "ip")
    point = calibration.take("68 °F")
    assert calibration.difference_text(1.5) == "2.70 °F"
    assert (point.true, calibration.proposals(), calibration.warnings()) == (20, [], [])
    calibration.store(datetime.date(2026, 1, 2))
    assert lab.meter.read().temperature_c == pytest.approx(20, abs=0.1)


def test_an_auxiliary_input_is_in_its_own_unit(tmp_path):
    lab = Lab(tmp_path / "m.toml", CONFIG + '[aux]\nchannel = 1\nunit = "cfm"\nrange = [0, 2000]\n')
    calibration = Calibration(lab.meter, "aux", "si")
    lab.hold(aux=800)
    with pytest.raises(InputError, match="m3/h"):
        calibration.take("800 m3/h")
    assert calibration.take("800 CFM").true == 800
    stored = tomllib.loads(calibration.toml(datetime.date(2026, 1, 2)))["aux"]
    assert stored["calibration"] == [[pytest.approx(800, abs=0.4), 800]]
