"""Reads a log once, in bounded memory, to cross-check it and gather all that its report shows.

Times in the plots come from `uptime_s`, because a spreadsheet may have reformatted `time_utc`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from nozzlefw import flags
from nozzlefw.reading import EXTRA_FIELDS
from nozzlemeter.errors import InputError
from nozzlemeter.flag_text import FLAG_NAMES, state_name
from nozzlemeter.log.format import FIRST_COLUMNS, LogMeta, meta_of
from nozzlemeter.log.recompute import has_no_flow
from nozzlemeter.log.rows import LogRows, Mask
from nozzlemeter.log.tally import SelectedRows, Tally
from nozzlemeter.log.verify import Checked, Verifier
from nozzlemeter.report import bins
from nozzlemeter.report.bins import Bins, Column
from nozzlemeter.report.log_points import RecordedPoints
from nozzlemeter.report.log_stretch import Selection
from nozzlemeter.tables import Chunk, Table, open_table
from nozzlemeter.tables.cells import LARGEST

MAX_LISTED = 25
SUMMARIZED = (
    "flow_m3s",
    "std_flow_m3s",
    "mass_flow_kgs",
    "uncertainty_pct",
    "dp_pa",
    "unit_dp_pa",
    "aux",
    "pressure_pa",
    "temperature_c",
    "wet_bulb_c",
    "dew_point_c",
    "rh_pct",
    "density_kgm3",
    *EXTRA_FIELDS,
)
_CLOCK = ("seq", "uptime_s", "boot", "lost_before", "settings_id")
_MAX_STEP_S = 1e9


@dataclass(slots=True)
class Statistics:
    count: int = 0
    total: float = 0.0
    lowest: float = math.inf
    highest: float = -math.inf

    def add(self, column: Column, readings: Column | None = None) -> None:
        """Add the values that are not nan. If the values are means, `readings` says how many
        readings are behind each."""
        is_known = ~np.isnan(column)
        known = column[is_known]
        if len(known):
            weights = np.ones(len(known)) if readings is None else readings[is_known]
            self.count += int(weights.sum())
            self.total += float((known * weights).sum())
            self.lowest = min(self.lowest, float(known.min()))
            self.highest = max(self.highest, float(known.max()))

    @property
    def mean(self) -> float:
        return self.total / self.count if self.count else math.nan


@dataclass(slots=True)
class Stretch:
    """Consecutive readings that the meter judged steady."""

    time_utc: str
    start_s: float
    end_s: float = 0.0
    flow: Statistics = field(default_factory=Statistics)
    uncertainty_pct: Statistics = field(default_factory=Statistics)
    is_flagged: bool = False


@dataclass(frozen=True, slots=True)
class Break:
    """A gap between two rows of the log."""

    time_utc: str  # of the row after the gap
    rows_before: int  # how many rows the logger had written
    length_s: float
    lost: int  # readings that never reached the logger
    missing: int  # rows that the logger wrote and the file no longer has


def _flag_mark(cell: str) -> int:
    names = [name for name in cell.lower().split() if name in FLAG_NAMES]
    no_flow = has_no_flow(flags.STATE_NAMES.index(state_name(names)))
    return bins.NO_FLOW if no_flow else bins.FLAGGED * bool(names)


class LogScan:
    """The summary of a log. `verdict` covers the whole log, and everything else covers only the
    rows that `selection` picks."""

    def __init__(self, table: Table, meta: LogMeta, selection: Selection | None = None) -> None:
        self.path, self.meta = table.path, meta
        self.selection = selection or Selection()
        self._verifier = Verifier(table, meta)
        self.verdict = self._verifier.verdict
        is_pipe = any(settings["method"] == "pipe" for settings in meta.settings.values())
        self.flow_field = "mass_flow_kgs" if is_pipe else "flow_m3s"
        self.bins = Bins((*SUMMARIZED, "min_flow", "max_flow"))
        self.statistics = {name: Statistics() for name in SUMMARIZED}
        self.points = RecordedPoints(meta, self.flow_field)
        self.flags, self.notices = Tally(), Tally()
        self.flag_counts, self.flag_first_utc = self.flags.counts, self.flags.first_utc
        # For each column, the first line with an unreadable cell.
        self.unreadable: dict[str, int] = {}
        self.breaks: list[Break] = []  # the first few
        self.stretches: list[Stretch] = []  # the longest few
        self.rows = self.readings = self.steady_rows = self.without_flow = self.lost = 0
        self.break_count = self.stretch_count = 0
        self.first_utc = self.last_utc = ""
        self.duration_s = 0.0
        self.log_s = 0.0  # the whole log's duration
        self.shows_last_row = False
        for name in (*SUMMARIZED, *_CLOCK, "time_utc", "steady"):
            if name in (meta.columns or FIRST_COLUMNS) and table.find(name) is None:
                raise InputError(f"{table.path} has no column {name}: it is not a whole meter log")
        self._last = dict.fromkeys(("seq", "uptime_s", "boot", "time_ms", "number"), math.nan)
        rows_before = (gap.get("after_row") for gap in meta.gaps)
        self._rows_before_gaps = [row for row in rows_before if isinstance(row, int)]
        self._start_s: float | None = None
        self._open: Stretch | None = None

    def add(self, chunk: Chunk) -> None:
        if not (checked := self._verifier.check(chunk)):
            return
        rows = checked.rows
        lost = np.nan_to_num(self._column(rows, "lost_before"))
        steps_s, restarted, missing = self._steps(checked, lost)
        elapsed_s = self.log_s + np.cumsum(steps_s)
        self.log_s = float(elapsed_s[-1])
        picked = self.selection.picks(rows.times_ms, elapsed_s)
        places, self.shows_last_row = np.flatnonzero(picked), bool(picked[-1])
        if not len(places):
            return
        on_record = np.isin(checked.numbers - 1, self._rows_before_gaps)
        after_break = (restarted | (lost > 0) | (missing > 0) | on_record)[places]
        if self._start_s is None:
            self._start_s = float(elapsed_s[places[0]])
            after_break[0] &= self._start_s == 0  # else it lies before the stretch
        times_s = elapsed_s[places] - self._start_s
        readings = np.fmax(self._column(rows, "readings"), 1)[places]
        # Count a point as one reading, or it would outweigh the recorder's single samples.
        if self.meta.source == "recorder":
            readings[:] = 1
        part = SelectedRows(rows, places, readings, bool(self.meta.columns))
        self.break_count += int(after_break.sum())
        self.lost += int(lost[places[after_break]].sum())
        for index in np.flatnonzero(after_break)[: MAX_LISTED - len(self.breaks)].tolist():
            row = places[index]
            sizes = (float(steps_s[row]), int(lost[row]), int(missing[row]))
            before = int(np.nan_to_num(checked.numbers[row])) - 1
            self.breaks.append(Break(part.time_of(index), before, *sizes))
        self._summarize(part, times_s, after_break)

    def finish(self) -> None:
        self._verifier.finish()
        if self.selection and not self.rows:
            raise InputError(
                f"{self.path} has no row {self.selection}: it lasts {self.log_s:g} s, and was "
                f"begun at {self.meta.started_utc}"
            )

    def _summarize(self, part: SelectedRows, times_s: Column, after_break: Mask) -> None:
        rows, places = part.rows, part.places
        values = {name: self._column(rows, name)[places] for name in SUMMARIZED}
        self.flags.add(part, "flags")
        self.notices.add(part, "notices")
        marks = rows.mapped("flags", _flag_mark)
        marks[list(rows.causes)] |= bins.WRONG
        is_steady = rows.numbers("steady")[places] == 1
        marks = marks[places] | after_break * bins.GAP_BEFORE | ~is_steady * bins.UNSTEADY
        self.points.add(part, values, marks)
        self._follow_stretches(is_steady, marks, values, times_s, part)
        flow, share = values[self.flow_field], np.nan_to_num(values["uncertainty_pct"]) / 100
        band = {"min_flow": flow * np.fmax(1 - share, 0.0), "max_flow": flow * (1 + share)}
        self.bins.add(times_s, values | band, marks)
        for name, statistics in self.statistics.items():
            statistics.add(values[name], part.readings)
        self.rows += len(places)
        self.readings += int(part.readings.sum())
        self.steady_rows += int(part.readings[is_steady].sum())
        self.without_flow += int(part.readings[marks & bins.NO_FLOW != 0].sum())
        self.first_utc, self.last_utc = self.first_utc or part.time_of(0), part.time_of(-1)
        self.duration_s = float(times_s[-1])

    def _column(self, rows: LogRows, name: str) -> Column:
        """Return a column's numbers, with nan for a bad cell, which is noted in `unreadable`."""
        column = rows.numbers(name)
        bad = abs(column) > LARGEST
        # In a newer log, the checksums find an emptied cell.
        if name in _CLOCK and not self.meta.columns:
            bad |= np.isnan(column)
        bad[[*rows.unreadable(name), *rows.ragged]] = True
        if not bad.any():
            return column
        self.unreadable.setdefault(name, rows.lines[int(bad.argmax())])
        return np.where(bad, np.nan, column)

    def _steps(self, checked: Checked, lost: Column) -> tuple[Column, Mask, Column]:
        """Return three arrays, which say for each row how it follows the row before.

        The first is the seconds between them, by the meter's clock unless the meter restarted. The
        second is whether it restarted. The third is how many rows have been removed between them.
        """
        rows = checked.rows
        clock = {name: self._column(rows, name) for name in ("seq", "uptime_s", "boot")}
        clock |= {"time_ms": rows.times_ms, "number": checked.numbers}
        steps = {name: np.diff(clock[name], prepend=last) for name, last in self._last.items()}
        self._last = {name: float(column[-1]) for name, column in clock.items()}
        restarted = (abs(steps["boot"]) > 0) | ((steps["seq"] <= 0) & (lost > 0))
        steps_s = np.where(restarted, np.nan, abs(steps["uptime_s"]))
        by_host = np.isnan(steps_s) & (steps["time_ms"] > 0)
        steps_s[by_host] = steps["time_ms"][by_host] / 1000
        settings_ids = np.nan_to_num(self._column(rows, "settings_id"))
        for row in np.flatnonzero(np.isnan(steps_s)).tolist():
            settings = self.meta.settings.get(int(settings_ids[row]))
            period_s = 1 / (settings["rate_hz"] if settings else 1)
            steps_s[row] = lost[row] * period_s + (self.meta.every_s or period_s)
        if self.verdict.rows == len(rows):
            steps_s[0] = 0.0
        return np.fmin(steps_s, _MAX_STEP_S), restarted, np.fmax(steps["number"] - 1, 0)

    def _follow_stretches(
        self,
        is_steady: NDArray[np.bool_],
        marks: NDArray[np.int64],
        values: dict[str, Column],
        times_s: Column,
        part: SelectedRows,
    ) -> None:
        """Extend or start the steady stretches with these rows, and keep only the longest."""
        goes_on = is_steady & np.append(self._open is not None, is_steady[:-1])
        goes_on &= marks & bins.GAP_BEFORE == 0
        starts = np.flatnonzero(is_steady & ~np.append(False, goes_on[1:]))
        ends = np.flatnonzero(is_steady & ~np.append(goes_on[1:], False)) + 1
        for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
            if not (self._open and goes_on[start]):
                self._open = Stretch(part.time_of(start), float(times_s[start]))
                self.stretches.append(self._open)
                self.stretch_count += 1
            self._open.end_s = float(times_s[end - 1])
            readings = part.readings[start:end]
            self._open.flow.add(values[self.flow_field][start:end], readings)
            self._open.uncertainty_pct.add(values["uncertainty_pct"][start:end], readings)
            self._open.is_flagged |= bool((marks[start:end] & (bins.FLAGGED | bins.WRONG)).any())
        if not is_steady[-1]:
            self._open = None
        # The one that is still open may yet grow to be among the longest.
        self.stretches.sort(key=lambda s: (s is not self._open, s.start_s - s.end_s))
        del self.stretches[MAX_LISTED + 1 :]


def scan_log(
    path: Path,
    meta_file: Path | None,
    show_progress: Callable[[float], None],
    selection: Selection | None = None,
) -> LogScan:
    with open_table(path) as table:
        scan = LogScan(table, meta_of(table, meta_file), selection)
        for chunk in table.chunks():
            scan.add(chunk)
            show_progress(table.progress)
    scan.finish()
    return scan
