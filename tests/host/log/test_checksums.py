"""A log that has been changed does not pass as the meter's, and one that has not still does."""

import csv
import json
import shutil
from datetime import UTC, datetime, timedelta
from decimal import ROUND_HALF_UP, Decimal
from pathlib import Path

import numpy as np
import pytest

from nozzlemeter import Reference
from nozzlemeter.bench.faults import Faults, parse_fault
from nozzlemeter.log.checksums import cell_hashes
from nozzlemeter.log.file import LogFile
from nozzlemeter.log.follower import Follower, Gap
from nozzlemeter.log.format import COLUMNS, FIRST_COLUMNS, meta_path, read_meta
from nozzlemeter.log.verify import verify_log
from nozzlemeter.log.writer import LogWriter
from nozzlemeter.report.log_report import log_document
from nozzlemeter.report.log_scan import scan_log
from nozzlemeter.report.log_stretch import parse_selection
from nozzlemeter.tables import reader
from tests.support import Rig, settings_with

RELEASED = Path(__file__).parents[2] / "released/log"
UNIT_DP = {"source": "fixed", "value": 250.0}


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def rewrite(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return verify_log(path)


def rewrite_meta(path, change):
    records = [json.loads(line) for line in meta_path(path).read_text().splitlines()]
    meta_path(path).write_text("".join(json.dumps(r) + "\n" for r in change(records)))
    return verify_log(path)


def document(path, start=None, end=None):
    scan = scan_log(path, None, lambda fraction: None, parse_selection(start, end))
    return log_document(scan, "si"), scan


def found(verdict):
    return [(c.kind, c.first, c.last, *c.columns) for c in verdict.changes]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """250 rows, with a fault from 20 to 21 s."""
    faults = Faults([parse_fault("dp-open-wire@20+1")])
    rig = Rig(options={"faults": faults}, unit_dp=UNIT_DP)
    rig.read()
    path = tmp_path_factory.mktemp("log") / "run.csv"
    follower = Follower(rig.meter)
    with LogWriter(path, follower) as writer:
        while writer.rows < 250:
            if reading := follower.poll():
                writer.write(reading)
    return path


@pytest.fixture
def log(original, tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "_CHUNK_CELLS", 1)  # chunks of 100 rows, which blocks straddle
    shutil.copy(meta_path(original), tmp_path)
    return Path(shutil.copy(original, tmp_path))


def test_a_true_log_is_sealed_to_its_last_row(log):
    verdict = verify_log(log)
    assert (verdict.passed, verdict.sealed, verdict.notes) == (True, len(rows_of(log)), [])


@pytest.mark.parametrize("name", COLUMNS[:-1])
def test_a_change_to_any_one_cell_is_named_by_line_and_column(log, name):
    rows = rows_of(log)
    words = {"time_utc": "2020-01-01T00:00:00.000Z", "state": "failure"}
    words |= {"flags": "storage_fault", "notices": "anything"}
    rows[99][name] = words.get(name) or float(rows[99][name] or 0) * 1.000002 + 1e-8
    verdict = rewrite(log, rows)
    assert (verdict.passed, verdict.failed) == (False, 1)
    assert found(verdict) == [("changed", 101, 101, name)]


def test_a_column_converted_in_place_fails_verify_and_report(cli, log):
    rows = rows_of(log)
    rewrite(log, [row | {"unit_dp_pa": float(row["unit_dp_pa"]) / 249.0889} for row in rows])
    for command in ("verify", "report"):
        done = cli(command, log)
        assert done.code == 1
        assert f"lines 2 to {len(rows) + 1} in unit_dp_pa." in done.out
        assert "FAIL" in done.out
        assert "recomputed" not in done.out


@pytest.mark.parametrize("is_released", [False, True])
def test_flows_recomputed_for_other_nozzles_agree_with_the_reference_and_fail(log, is_released):
    if is_released:
        rewrite_meta(log, stripped)
        assert rewrite(log, [{n: row[n] for n in FIRST_COLUMNS} for row in rows_of(log)]).passed
    rows = [row | {"open_mask": 3} for row in rows_of(log)]
    inputs = ("dp_pa", "pressure_pa", "temperature_c", "rh_pct", "open_mask")
    columns = {name: [float(row[name] or "nan") for row in rows] for name in inputs}
    results = Reference(settings_with()).compute_many(columns)
    for index, row in enumerate(rows):
        if row["flow_m3s"]:
            row |= {name: results[name][index] for name in results if name != "flags"}
    verdict = rewrite(log, rows)
    assert (verdict.disagreed, verdict.recomputed, verdict.passed) == (0, True, False)
    assert is_released or {"open_mask", "flow_m3s"} <= set(verdict.changed_columns)
    assert "has been recomputed" in document(log)[0].alarms[0]


def test_rounded_flows_are_not_called_recomputed(log):
    rows = rows_of(log)
    for row in rows:
        row |= {n: f"{float(row[n]):.3f}" for n in ("flow_m3s", "mass_flow_kgs") if row[n]}
    verdict = rewrite(log, rows)
    assert not verdict.recomputed
    assert "rounded" in verdict.altered[0]


@pytest.mark.parametrize(
    ("change", "expected", "outcome"),
    [
        (lambda r: r[:40] + r[60:], [("missing", 41, 60)], "incomplete"),
        (lambda r: r[5:], [("missing", 1, 5)], "incomplete"),
        (lambda r: r[:120], [("missing", 121, 250)], "incomplete"),
        (lambda r: r[150:] + r[:150], [("out_of_order", 102, 102)], "incomplete"),
        (lambda r: [*r[:9], r[8], *r[9:]], [("added", 11, 11)], "fail"),
        (lambda r: [*r, r[3]], [("added", 252, 252)], "fail"),
        (lambda r: [*r, r[-1] | {"log_row": 251}], [("added", 252, 252)], "fail"),
    ],
)
def test_rows_taken_out_moved_or_added(log, change, expected, outcome):
    rows = rows_of(log)
    assert len(rows) == 250
    verdict = rewrite(log, change(rows))
    assert (verdict.passed, found(verdict)) == (False, expected)
    assert document(log)[0].verdict == outcome


def test_a_fault_cut_out_and_the_rows_renumbered_fails(log):
    rows = [row for row in rows_of(log) if row["state"] == "good"]
    assert rewrite(log, [row | {"log_row": n} for n, row in enumerate(rows, 1)]).failed > 30


def test_columns_may_be_moved_and_added_but_not_taken_out(log):
    rows = [{"remark": "ok", **dict(reversed(row.items()))} for row in rows_of(log)]
    assert rewrite(log, rows).passed
    verdict = rewrite(log, [{k: v for k, v in row.items() if k != "unit_dp_pa"} for row in rows])
    assert "taken out or renamed: unit_dp_pa" in " ".join(verdict.altered)


def general(text):
    """A number as a spreadsheet's General format saves it, in eleven characters."""
    value = Decimal(text)
    places = value.adjusted() - 5 if 0 < abs(value) < 1e-4 else max(value.adjusted(), 0) - 9
    return str(value.quantize(Decimal(1).scaleb(places), ROUND_HALF_UP))


def test_the_digits_that_a_spreadsheet_drops_do_not_count():
    random = np.random.default_rng(1)
    values = random.uniform(-1, 1, 20_000) * 10.0 ** random.integers(-8, 8, 20_000)
    texts = [f"{v:.7g}" for v in values] + [f"{v:.6f}" for v in values] + ["0.00099999996", "-0"]

    def hashes(cells):
        return cell_hashes(["x"], lambda _: np.array(cells, dtype=float), np.arange(len(cells)))

    assert (hashes(texts) == hashes(list(map(general, texts)))).all()


def test_the_checksums_are_a_stored_format():
    values = np.array([0.2017234, np.nan, -12345.678901])
    assert cell_hashes(["dp_pa"], lambda _: values, np.arange(1, 4)).tolist() == [
        [3581512362, 1950623894, 650571364]
    ]


@pytest.mark.parametrize(
    ("time_of", "notes"),
    [(lambda t: t[:19].replace("T", " "), 0), (lambda t: t[14:21], 1)],
    ids=["seconds", "mm:ss.0"],
)
def test_reformatted_times_pass_and_the_report_has_the_loggers(log, time_of, notes):
    first_utc = rows_of(log)[0]["time_utc"]
    truths = {"0": "FALSE", "1": "TRUE"}
    rows = [
        row | {"time_utc": time_of(row["time_utc"]), "steady": truths[row["steady"]]}
        for row in rows_of(log)
    ]
    verdict = rewrite(log, rows)
    assert (verdict.passed, len(verdict.notes)) == (True, notes)
    assert document(log)[1].first_utc == first_utc


def test_a_rounded_settings_id_is_named(cli, log):
    rewrite(log, [row | {"settings_id": f"{int(row['settings_id']):.2E}"} for row in rows_of(log)])
    assert "rounded by a spreadsheet" in cli("verify", log).out
    assert "rounded by a spreadsheet" in document(log)[0].alarms[0]
    rewrite(log, [row | {"settings_id": 12345} for row in rows_of(log)])
    assert "rounded" not in cli("verify", log).out


def test_a_killed_loggers_last_rows_pass_and_are_said_to_have_no_checksums(log):
    verdict = rewrite_meta(log, lambda records: records[:-2])
    assert verdict.passed
    assert found(verdict) == [("unsealed", verdict.sealed + 2, 251)]
    assert 0 < 250 - verdict.sealed <= 50
    assert any("no checksums" in text for text in document(log)[0].cautions)
    rows = rows_of(log)
    assert ("missing", 246, 246) in found(rewrite(log, rows[:245] + rows[246:]))


def test_a_companion_that_another_json_tool_has_written_passes(log):
    lines = meta_path(log).read_text().splitlines()
    spelt = (json.loads(line.replace(".0,", ",")) for line in lines)
    assert rewrite_meta(log, lambda _: [dict(sorted(r.items())) for r in spelt]).passed


def stripped(records):
    kept = (record for record in records if record["type"] != "block")
    return [{k: v for k, v in record.items() if k not in ("crc", "columns")} for record in kept]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rs: [r for r in rs if r["type"] != "block"], "taken out of the companion"),
        (lambda rs: rs[:3], "taken out of the companion"),
        (lambda rs: rs[:-3], "taken out of the companion"),
        (lambda rs: rs[:-2] + rs[-1:], "companion has been changed"),
        (lambda rs: rs[:6] + rs[7:], "companion has been changed: line 7"),
        (lambda rs: [r | {"board": "pico"} if "board" in r else r for r in rs], "line 2 is not"),
        (lambda rs: [r | {"rows": "?"} if "rows" in r else r for r in rs], "no checksums"),
        (stripped, "was written with checksums"),
    ],
)
def test_a_companion_that_has_been_changed_fails(log, change, message):
    verdict = rewrite_meta(log, change)
    assert message in " ".join(verdict.altered)
    assert (verdict.passed, document(log)[0].verdict) == (False, "fail")


def test_a_released_log_passes_and_says_what_could_not_be_checked(cli, tmp_path):
    log = Path(shutil.copytree(RELEASED, tmp_path / "log")) / "log.csv"
    verdict = verify_log(log)
    assert (verdict.passed, len(verdict.notes)) == (True, 1)
    assert {"unit_dp_pa", "total_m3", "time_utc"} <= set(verdict.unchecked_columns)
    assert not {"dp_pa", "flow_m3s"} & set(verdict.unchecked_columns)
    for command in ("verify", "report"):
        assert "could not be checked: time_utc" in cli(command, log).out
    rows = rows_of(log)
    assert found(rewrite(log, rows[:3] + rows[5:])) == [("missing", 4, 5)]
    assert not verify_log(log).passed
    meta_path(log).write_text(meta_path(log).read_text().replace('"factor": 1.0', '"factor": 1.1'))
    assert "do not give that settings_id" in verify_log(log).notes[1]


def test_a_stretch_by_elapsed_time_or_by_the_clock(cli, log):
    rows = rows_of(log)
    flows = [float(row["flow_m3s"]) for row in rows[90:151]]
    for ends in (("8.95s", "0.251 min"), (rows[90]["time_utc"], rows[150]["time_utc"])):
        report, scan = document(log, *ends)
        assert (report.verdict, scan.rows, dict(scan.flag_counts)) == ("pass", 61, {})
        assert scan.statistics["flow_m3s"].mean == pytest.approx(np.mean(flows), rel=1e-12)
        assert "only the stretch" in report.cautions[0]
    assert "dp_fault" in document(log, "15s")[1].flag_counts
    assert document(log, "20.2s", "20.5s")[0].verdict == "fail"
    for options, message in (
        (("--from", "1h"), "has no row from 3600 s"),
        (("--from", "9s", "--to", "3s"), "swap them"),
        (("--to", "12"), "such as 90s"),
    ):
        done = cli("report", log, *options)
        assert (done.code, message in done.err) == (2, True)
    rows[0]["aux"] = 1
    rewrite(log, rows)
    assert document(log, "9s", "15s")[0].verdict == "fail"


def test_a_log_needs_no_meter_nor_times_nor_every_column(original, tmp_path):
    kept = ("uptime_s", "boot", "open_mask", "dp_pa", "pressure_pa", "temperature_c", "rh_pct")
    kept += ("flow_m3s", "settings_id")
    path, start = tmp_path / "records.csv", datetime(2026, 3, 1, tzinfo=UTC)
    with LogFile(path, columns=kept, every_s=60, source="recorder") as file:
        file.add_settings(*next(iter(read_meta(meta_path(original)).settings.items())))
        for n, row in enumerate(rows_of(original)[:20]):
            if n == 10:
                file.add_gap(Gap(0, "paused", False))
            time_utc = start + timedelta(minutes=n) if n >= 5 else None
            values = {name: float(row[name]) for name in kept} | {"uptime_s": 60 * n}
            file.add_row(values | {"time_utc": time_utc, "state": "good"})
    report, scan = document(path)
    assert (report.verdict, scan.verdict.sealed, scan.duration_s) == ("pass", 20, 19 * 60)
    assert (scan.first_utc, scan.break_count) == ("an unknown time", 1)
    assert "recorder, every 60 s" in report.html()
