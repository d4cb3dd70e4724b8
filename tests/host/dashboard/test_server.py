"""The routes, and the station behind them."""

import csv
import errno
import re
from pathlib import Path

import pytest

from nozzlemeter.dashboard.server import build_app
from nozzlemeter.log.format import meta_path, read_meta


def test_it_waits_for_a_meter_and_survives_an_unplug(start):
    dashboard = start(plugged=False)
    state = dashboard.until(lambda state: "disconnected" in state["problem"])
    assert state["page"]["status"]["title"] == "Waiting for a meter"
    assert dashboard.ask("/api/log", {"running": True})[0] == 409

    dashboard.bench.faults.set("console-unplug", False)
    dashboard.until_state("good")
    dashboard.bench.faults.set("console-unplug")
    state = dashboard.until_state("gone")
    page = state["page"]
    assert state["reading"] is None
    assert {value["text"] for value in [page["flow"], *page["values"]]} == {"–"}
    assert dashboard.ask("/api/nozzle", {"nozzle": 2, "open": True})[0] == 409

    dashboard.bench.faults.set("console-unplug", False)
    state = dashboard.until(
        lambda state: [point[4] for point in state["page"]["trend"]["points"]].count(False) == 2
    )
    assert state["reading"]["open_mask"] == 1


def test_a_stuck_station_shows_no_old_reading_and_drops_late_commands(dashboard, monkeypatch):
    monkeypatch.setattr("nozzlemeter.dashboard.server._TIMEOUT_S", 0.1)
    dashboard.cable.is_free.clear()
    assert dashboard.until_state("gone")["reading"] is None
    assert dashboard.ask("/api/nozzle", {"nozzle": 2, "open": True})[0] == 409
    dashboard.cable.is_free.set()
    seq = dashboard.until_state("good")["reading"]["seq"]
    state = dashboard.until(lambda state: state["reading"] and state["reading"]["seq"] > seq + 3)
    assert state["reading"]["open_mask"] == 1


def test_each_switch_leaves_the_others(dashboard):
    assert dashboard.ask("/api/nozzle", {"nozzle": 2, "open": True}) == (200, {"open": [1, 2]})
    assert dashboard.ask("/api/nozzle", {"nozzle": 1, "open": False}) == (200, {"open": [2]})


def test_bad_requests_get_a_reason(dashboard):
    bodies = [b"", b"{", b"\xff", b"[" * 1000, [], {"nozzle": 1}, {"nozzle": True, "open": True}]
    for body in [*bodies, {"nozzle": 3, "open": False}, {"nozzle": 1, "open": "no"}]:
        status, answer = dashboard.ask("/api/nozzle", body)
        assert (status, "nozzle" in answer["error"]) == (400, True)
    assert dashboard.ask("/api/nozzle", b" " * 2000)[0] == 413
    assert dashboard.ask("/api/fan", {"mode": "fast"})[0] == 400
    assert dashboard.ask("/api/log", {"running": True, "path": "mine.csv"})[0] == 400
    assert dashboard.ask("/api/zero")[0] == 405
    assert dashboard.ask("/api/state")[1]["reading"]["open_mask"] == 1


def test_a_log_loses_nothing_to_a_zero_and_is_never_overwritten(dashboard):
    dashboard.fan.mode = "stopped"
    dashboard.bench.faults.set("dp-drift")
    dashboard.until(lambda state: state["reading"] and state["reading"]["dp_pa"] < 3.5)
    first = dashboard.ask("/api/log", {"running": True})[1]["path"]
    assert dashboard.ask("/api/log", {"running": True})[1]["path"] == first
    assert dashboard.ask("/api/zero", {})[1]["zero_pa"] == {"dp": pytest.approx(3, abs=0.1)}
    dashboard.until(lambda state: state["log"]["rows"] > 25)
    dashboard.ask("/api/log", {"running": False})
    text = Path(first).read_text()
    rows = list(csv.DictReader(text.splitlines()))
    assert int(rows[-1]["seq"]) - int(rows[0]["seq"]) == len(rows) - 1
    assert any("zeroing" in row["flags"] for row in rows)
    assert read_meta(meta_path(Path(first))).end["rows"] == len(rows)
    assert re.fullmatch(r"sim-\d{8}-\d{6}\.csv", Path(first).name)

    paths = {first}
    for _ in range(3):  # two of them in the same second
        paths.add(dashboard.ask("/api/log", {"running": True})[1]["path"])
        dashboard.ask("/api/log", {"running": False})
    assert (len(paths), Path(first).read_text()) == (4, text)


def test_a_full_disk_stops_the_log_and_not_the_readings(dashboard, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    dashboard.ask("/api/log", {"running": True})
    dashboard.until(lambda state: state["log"]["rows"])
    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", full)
        state = dashboard.until(lambda state: not state["log"]["running"])
        assert "the disk is full" in state["log"]["error"]
        assert state["reading"]["flow_m3s"] > 0
        assert dashboard.ask("/api/log", {"running": True})[0] == 409
    dashboard.ask("/api/log", {"running": True})
    assert dashboard.until(lambda state: state["log"]["running"])["log"]["error"] is None


def test_the_docs_name_every_route(start):
    dashboard = start()
    app = build_app(dashboard.station, dashboard.access, "si")
    routes = {(r.method, r.resource.canonical) for r in app.router.routes() if r.method != "HEAD"}
    text = (Path(__file__).parents[3] / "docs/dashboard.md").read_text("utf-8")
    assert set(re.findall(r"`(GET|POST) (\S+)`", text)) == routes
