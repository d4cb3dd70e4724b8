import csv
import json
import resource
import signal
from datetime import datetime
from itertools import pairwise

import pytest

from nozzlefw.reading import FLOW_FIELDS
from nozzlemeter import DeviceError, NozzlemeterError
from nozzlemeter.bench.faults import Faults, parse_fault
from nozzlemeter.cli.log import record
from nozzlemeter.log.follower import Follower
from nozzlemeter.log.format import meta_path, read_meta
from nozzlemeter.log.writer import LogWriter
from tests.support import Rig, settings_with


def logged(tmp_path, seconds, *faults, **changes):
    schedule = Faults([parse_fault(text) for text in faults])
    rig = Rig(options={"faults": schedule, "single": True}, **changes)
    rig.read()
    path = tmp_path / "run.csv"
    return path, record(rig.meter, path, seconds, None)


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def rewrite(path, rows, **dialect):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), **dialect)
        writer.writeheader()
        writer.writerows(rows)


def verdict(cli, path, *options):
    result = cli("verify", path, "--json", *options)
    found = json.loads(result.out)
    assert result.code == (0 if found["passed"] else 1)
    return found


@pytest.fixture
def log(tmp_path):
    return logged(tmp_path, 2)[0]


def test_a_true_log_passes_and_the_worst_row_is_named(cli, log):
    found = verdict(cli, log)
    assert (found["passed"], found["checked"]) == (True, len(rows_of(log)))
    assert 0 < abs(found["worst"]["deviation_ppm"]) < 5
    assert f"at line {found['worst']['line']}" in cli("verify", log).out
    assert not verdict(cli, log, "--tolerance-ppm", "0.01")["passed"]


@pytest.mark.parametrize("name", [*FLOW_FIELDS[:-1], "density_kgm3", "dp_pa", "pressure_pa"])
def test_one_value_altered_by_a_thousandth_fails(cli, log, name):
    rows = rows_of(log)
    rows[7][name] = float(rows[7][name]) * 1.001
    rewrite(log, rows)
    found = verdict(cli, log)
    assert (found["passed"], found["failed"], found["worst"]["line"]) == (False, 1, 9)


@pytest.mark.parametrize(
    "change",
    [
        {"flow_m3s": ""},
        {"flow_m3s": "nan"},
        {"rh_pct": ""},
        {"open_mask": "3"},
        {"settings_id": "5"},
        {"uncertainty_pct": "0.5"},
        {"humidity_ratio_kgkg": "0.01"},
        {"state": "failure"},
        {"state": "failure", "flags": "dp_fault"},
        {"state": "out_of_spec", "flags": "low_flow", **dict.fromkeys(FLOW_FIELDS[:-1], "0")},
        {"dp_pa": "-5"},
    ],
    ids=str,
)
def test_other_edits_fail_too(cli, log, change):
    rows = rows_of(log)
    rows[3] |= change
    rewrite(log, rows)
    found = verdict(cli, log)
    assert [failure["line"] for failure in found["first_failures"]] == [5]


def test_a_removed_flag_fails(cli, tmp_path):
    path, _ = logged(tmp_path, 1, air={"dp_pa": 40.0})
    rewrite(path, [row | {"state": "good", "flags": ""} for row in rows_of(path)])
    assert "velocity_low" in verdict(cli, path)["first_failures"][0]["cause"]


def test_nothing_to_check_is_a_failure(cli, tmp_path):
    path, _ = logged(tmp_path, 1, "adc-missing")
    assert "nothing to check" in cli("verify", path).out
    assert verdict(cli, path)["without_flow"] > 5
    path.write_text(path.read_text().splitlines()[0] + "\n")
    assert cli("verify", path).code == 1


def test_a_log_that_excel_saved_in_germany_passes(cli, log):
    rows = [
        {name.upper(): cell.replace(".", ",") for name, cell in row.items()} for row in rows_of(log)
    ]
    rewrite(log, rows, delimiter=";")
    log.write_text("Prüfstand 2\n\n" + log.read_text(), encoding="utf-16")
    assert verdict(cli, log)["checked"] == len(rows)


@pytest.mark.parametrize("cut", [3, 40, 200])
def test_a_last_row_cut_short_is_left_out(cli, log, cut):
    log.write_bytes(log.read_bytes()[:-cut])
    meta_path(log).write_bytes(meta_path(log).read_bytes()[:-9])
    found = verdict(cli, log)
    assert (found["passed"], found["cut_short"]) == (True, True)


def test_the_companion_file_is_needed_and_may_be_elsewhere(cli, log):
    moved = meta_path(log).rename(log.with_name("other.jsonl"))
    assert (cli("verify", log).code, verdict(cli, log, "--meta", moved)["passed"]) == (2, True)
    moved.write_text(moved.read_text().replace('"format": 1', '"format": 2', 1))
    assert "newer release" in cli("verify", log, "--meta", moved).err


def test_every_version_of_the_settings_is_kept(cli, tmp_path):
    rig, path = Rig(), tmp_path / "run.csv"
    follower = Follower(rig.meter)
    with LogWriter(path, follower) as writer:
        for diameter_m in (0.08, 0.09, None):
            while (reading := follower.poll()) and reading.seq % 8:
                writer.write(reading)
            if diameter_m:
                rig.meter.set_settings(settings_with(nozzles=[{"diameter_m": diameter_m}]))
    assert len(read_meta(meta_path(path)).settings) == 3
    assert verdict(cli, path)["passed"]


def test_a_brief_stall_loses_nothing_and_keeps_true_times(tmp_path):
    path, summary = logged(tmp_path, 6, "console-stall@1+2.5", rate_hz=50)
    assert (summary["lost"], summary["rows"]) == (0, pytest.approx(300, abs=3))
    times = [datetime.fromisoformat(row["time_utc"]) for row in rows_of(path)]
    assert max(abs((b - a).total_seconds() - 0.02) for a, b in pairwise(times[5:])) < 0.015


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("console-unplug@2+4", "disconnected"),
        ("console-stall@2+9", "disconnected"),
        ("hang@2", "restart"),
    ],
)
def test_a_gap_is_marked_with_the_readings_lost(cli, tmp_path, fault, cause):
    path, summary = logged(tmp_path, 30, fault)
    (gap,) = read_meta(meta_path(path)).gaps
    assert (gap["cause"], gap["estimated"]) == (cause, cause == "restart")
    assert (
        int(rows_of(path)[gap["after_row"]]["lost_before"]) == gap["lost"] == summary["lost"] > 30
    )
    assert summary["rows"] + summary["lost"] == pytest.approx(300, abs=2)
    assert verdict(cli, path)["passed"]


def test_a_meter_that_is_still_away_at_the_end_is_a_gap_too(tmp_path):
    assert logged(tmp_path, 5, "console-unplug@2")[1]["lost"] == pytest.approx(31, abs=4)


def test_bad_lines_are_dropped_and_counted(cli, tmp_path):
    path, summary = logged(tmp_path, 30, "console-noise@1")
    assert summary["lost"] == pytest.approx(summary["bad_lines"], abs=2)
    assert summary["lost"] > 10
    assert verdict(cli, path)["passed"]


def test_another_meter_on_the_same_port_is_not_logged():
    rig = Rig()
    rig.bench.peripherals._serial = [0] * 8
    rig.bench.power_cycle()
    with pytest.raises(DeviceError, match="another meter"):
        rig.meter.reconnect()


def test_an_old_log_is_never_overwritten(cli, log):
    before = log.read_bytes()
    result = cli("log", "--port", "unused", "--out", log)
    assert (result.code, log.read_bytes()) == (2, before)
    assert "run-2.csv" in result.err


def test_a_full_disk_is_said_plainly_and_the_rows_so_far_verify(cli, tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    rig = Rig()
    rig.read()
    resource.setrlimit(resource.RLIMIT_FSIZE, (5000, limits[1]))
    try:
        with pytest.raises(NozzlemeterError, match=r"the disk is full; its first \d+ readings"):
            record(rig.meter, tmp_path / "run.csv", 60, None)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    found = verdict(cli, tmp_path / "run.csv")
    assert (found["passed"], found["cut_short"]) == (True, False)


def test_a_terminal_gets_a_live_view_with_advice_and_no_stale_number(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("COLUMNS", "120")
    rig = Rig(air={"dp_pa": 900.0})
    record(rig.meter, tmp_path / "a.csv", 1, "ip")
    screen = capsys.readouterr().out
    assert all(text in screen for text in ("cfm", "±", "stop the air, then open nozzle 2"))
    rig = Rig(options={"faults": Faults([parse_fault("console-unplug@1")])})
    record(rig.meter, tmp_path / "b.csv", 2, "ip")
    assert "cfm" not in capsys.readouterr().out.rpartition("No reading")[2]


def test_times_follow_a_step_of_the_hosts_clock():
    rig = Rig()
    before = rig.read()
    rig.meter._port._epoch_s += 3600
    assert (rig.read().time_utc - before.time_utc).total_seconds() == pytest.approx(
        3600.1, abs=0.03
    )


def test_the_wrong_kind_of_file_is_named_as_such(cli, log):
    assert "is not a meter's log" in cli("verify", meta_path(log)).err
    assert "not a serial port" in cli("read", "--port", log).err
    assert "a log is CSV" in cli("log", "--out", log.with_suffix(".xlsx")).err
