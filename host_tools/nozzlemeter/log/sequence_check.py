"""Checks a log from the first release, which has no checksums.

The `seq` column shows whether rows are missing or out of order. The totals show whether the flows
are still those that the meter counted: unless the meter had `damping`, flows that are more than 2 %
from `total_m3` fail as recomputed.
"""

import numpy as np
from numpy.typing import NDArray

from nozzlemeter.log.changes import Changes
from nozzlemeter.log.checksums import Column
from nozzlemeter.log.format import FIRST_COLUMNS, ROW, LogMeta
from nozzlemeter.log.recompute import checked_columns
from nozzlemeter.log.rows import LogRows, Mask
from nozzlemeter.log.verdict import MAX_EXAMPLES, Verdict

_MAX_MISSING = 1e15
# Timing jitter makes the total's steps scatter about flow × time. If the flows were recomputed with
# other settings, nearly all of the steps fall on one side.
_TOTAL_MARGIN = 0.02
_MIN_TOTAL_STEP_M3 = 2e-4  # a total is written to a millionth
_MIN_STEPS = 10
_ONE_SIDED_SHARE = 0.95


class SequenceCheck:
    def __init__(self, meta: LogMeta, verdict: Verdict, has_row_numbers: bool) -> None:
        self._meta, self._verdict = meta, verdict
        self._stripped = has_row_numbers or bool(meta.sealed_rows)
        self._changes = Changes(verdict)
        self._last = {"seq": np.nan, "boot": np.nan}
        self._number = 0
        self._steps = self._steps_over = self._steps_under = 0

    def is_cut_short(self, rows: LogRows) -> bool:
        """Whether the last row, which has no line end, is incomplete."""
        return bool(np.isnan(rows.numbers("lost_before")[-1]))

    def check(self, rows: LogRows) -> Column:
        """Check a chunk. Returns the number that each row had when it was written."""
        seqs, boots = (np.diff(rows.numbers(n), prepend=last) for n, last in self._last.items())
        self._last = {name: float(rows.numbers(name)[-1]) for name in self._last}
        lost = np.nan_to_num(rows.numbers("lost_before"))
        restarted = (abs(boots) > 0) | ((seqs <= 0) & (lost > 0))
        skipped = np.where(restarted, 0, np.fmin(np.fmax(seqs - 1 - lost, 0), _MAX_MISSING))
        missing: NDArray[np.int64] = skipped.astype(np.int64)
        numbers = self._number + np.cumsum(missing + 1.0)
        for index in np.flatnonzero(missing).tolist():
            last = int(numbers[index]) - 1
            self._changes.add_range("missing", last - int(missing[index]) + 1, last)
        moved = np.flatnonzero((seqs <= 0) & ~restarted).tolist()
        self._changes.add("out_of_order", (rows.lines[index] for index in moved))
        self._number = int(numbers[-1])
        self._count_steps(rows, (seqs == 1) & ~restarted)
        return numbers

    def _count_steps(self, rows: LogRows, follows: Mask) -> None:
        """Count the rows whose flow is above, and below, what the step in the total implies."""
        step_m3, step_s = (
            np.diff(rows.numbers(name), prepend=np.nan) for name in ("total_m3", "uptime_s")
        )
        # A damped flow lags the one that is counted.
        undamped = [n for n, settings in self._meta.settings.items() if not settings["damping_s"]]
        usable = follows & (step_m3 > _MIN_TOTAL_STEP_M3)
        usable &= np.isin(rows.numbers("settings_id"), undamped) & (rows.numbers("flow_m3s") > 0)
        ratios = (rows.numbers("flow_m3s") * step_s)[usable] / step_m3[usable]
        self._steps += len(ratios)
        self._steps_over += int((ratios > 1 + _TOTAL_MARGIN).sum())
        self._steps_under += int((ratios < 1 - _TOTAL_MARGIN).sum())

    def finish(self) -> None:
        meta, verdict, changes = self._meta, self._verdict, self._changes
        if changes.counts["out_of_order"]:  # then a row that was passed over may be elsewhere
            del changes.counts["missing"]
            verdict.changes[:] = [c for c in verdict.changes if c.kind != "missing"]
        written = meta.end.get("rows") if meta.end else None
        rows = verdict.rows + (verdict.cut_short and written != verdict.rows)
        verdict.incomplete += changes.rows_lost_or_moved(written, rows, "boot and seq")
        checked = checked_columns(meta.settings.values())
        verdict.unchecked_columns = [name for name in FIRST_COLUMNS if name not in checked]
        one_sided = max(self._steps_over, self._steps_under)
        if one_sided >= max(_ONE_SIDED_SHARE * self._steps, _MIN_STEPS):
            verdict.recomputed = True
            verdict.altered.append(
                "This log has been recomputed or converted: its flows do not add up to total_m3."
            )
        if self._stripped:
            verdict.altered.append(
                f"This log was written with checksums, as it has a column {ROW}, and its "
                "companion has none: they have been taken out, or it is another log's."
            )
        verdict.notes.append(
            "This log has no checksums. Its flows were checked against its inputs and settings, "
            "so a change to both may not show. These columns could not be checked: "
            f"{', '.join(verdict.unchecked_columns)}."
        )
        verdict.notes += [
            f"The settings on file as {number} do not give that settings_id: they have been "
            "edited and the log recomputed, unless another program stored them on the meter."
            for number in meta.foreign_ids[:MAX_EXAMPLES]
        ]
