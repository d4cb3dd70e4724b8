"""Keeps readings at an interval, and points on request, in the board's flash.

Records are written every 4 s and a point at once, when the field line is quiet. An erase stalls a
Pico for some 45 ms, and its UART keeps only 32 bytes meanwhile. When the recorder is full, 8 KB
remain for points. It never changes a reading's state, and its record numbers go on through restarts
and erasures.

Of the times that a host gives, only the first after a start or a push is written at once. Setting
the DS3231 also corrects the times of the records since then. That clock is trusted only while it
answers, ticks, and has its oscillator-stopped flag clear.
"""

from binascii import b2a_base64
from time import ticks_add, ticks_diff, ticks_ms

from nozzlefw import flags
from nozzlefw.flow.drift import DriftCheck
from nozzlefw.part import IDLE_MS, Part
from nozzlefw.parts.recorder.files import read_piece
from nozzlefw.parts.recorder.point import PointAverage
from nozzlefw.refusal import Refusal
from nozzlefw.schema import FLAG, INTEGER, TEXT, check_value

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from nozzlefw.drivers.ds3231 import Ds3231
    from nozzlefw.meter import Meter
    from nozzlefw.part import Command
    from nozzlefw.parts.recorder.files import RecordFiles
    from nozzlefw.parts.recorder.queue import RecordQueue
    from nozzlefw.parts.recorder.saved_tests import SavedTests
    from nozzlefw.reading import Reading
    from nozzlefw.schema import Table

# A PLC knows these by their indexes, so add new ones at the end.
POINT_STATES = ("none", "averaging", "saving", "saved", "not_steady", "full", "storage")
CLOCK_SOURCES = (None, "host", "ds3231")
COMMAND_POINT = 1
NEARLY_FULL_PCT = 90
# Each write wears the flash, so records are collected and written together. A power cut loses those
# that are waiting.
_WRITE_EVERY_MS = 4000
_WRITE_AT_BYTES = 700
_MAX_QUEUED_BYTES = 1400
_MAX_QUEUED_RECORDS = 200
# Recording stops when only this much room is left, so that points can still be taken.
_POINTS_BYTES = 8192
# A point is given up when the flow has not been steady in about this many windows.
_MAX_WINDOWS = 4
_CLOCK_TOLERANCE_MS = 250
_SETTING_LATE_MS = 60
_ERASED_AT_ONCE = 4
_ANY_COUNT = (0, 0x3FFFFFFF)
_UTC_S = (946684800, 4102444799)  # the years that a DS3231 counts


def _uptime_ms(reading: "Reading") -> int:
    return reading.uptime_s[0] * 1000 + reading.uptime_s[1]


def _member(arguments: "Table", key: str, kind: str, spec: object, default: object) -> "Any":
    return check_value(arguments.get(key, default), kind, spec, (key,))


class Recorder(Part):
    """Records readings at an interval, and averaged points on request.

    The buttons and the links call `set_recording`, `take_point` and `cancel_point`. They read
    `is_recording`, `is_full`, `used_pct()`, `point`, `point_pct()` and `files.points`.
    """

    def __init__(
        self,
        meter: "Meter",
        files: "RecordFiles",
        queue: "RecordQueue",
        clock: "Ds3231 | None",
        from_the_start: bool,
        overwrite: bool,
    ) -> None:
        super().__init__()
        self.files = files
        self.tests: SavedTests | None = None  # only if the config has a test for the buttons
        self.is_recording = self._from_the_start = from_the_start
        self.is_full = False
        self.point = "none"  # one of POINT_STATES; "saved" only once it is in the flash
        self.problem = ""  # why the last write failed
        self._meter, self._queue, self._clock = meter, queue, clock
        self._every_ms, self._overwrite = queue.header["every_ms"], overwrite
        self._record_ms = self._write_ms = 0  # the uptimes of the next record and the next write
        self._was_paused = True  # whether recording was off at any time since the last record
        self._mean: PointAverage | None = None
        self._window: object = None  # the steady window that the mean is of
        self._mean_ms = self._point_ms = 0  # when the mean began, and when the point was asked for
        self._set_clock_to: int | None = None  # the UTC of uptime 0, in ms
        self._clock_ms = ticks_ms()  # when the clock's next step is due
        self._must_write = self._must_close = False
        self._erase_before = 0
        self._update_state()

    def set_recording(self, on: bool) -> None:
        if on and not self.is_recording:
            self._record_ms = self._now_ms()
        self._was_paused |= not on
        self.is_recording = on
        self._update_state()

    def take_point(self) -> None:
        """Start averaging a point, unless one is under way. May raise Refusal."""
        if self.point in ("averaging", "saving"):
            return
        if self._meter.latest().state == flags.FAILURE:
            raise Refusal("no_flow", "there is no flow to take a point of")
        if self.files.room_bytes <= 0:
            raise Refusal("full", "the recorder is full: download and erase it")
        self.point, self._mean, self._point_ms = "averaging", None, self._now_ms()

    def cancel_point(self) -> None:
        if self.point == "averaging":
            self.point, self._mean = "none", None

    def point_pct(self) -> int:
        """Return how much of the point's window has passed. It restarts if the flow is unsteady."""
        if not self._mean:
            return 0
        return min(100, 100 * (self._now_ms() - self._mean_ms) // self._span_ms())

    def used_pct(self) -> int:
        files = self.files
        room_bytes = files.room_bytes - _POINTS_BYTES
        return files.used_bytes * 100 // (files.used_bytes + room_bytes) if room_bytes > 0 else 100

    # For the main loop

    def poll(self) -> int:
        self._queue.encode()
        if not self._clock:
            return IDLE_MS
        if ticks_diff(self._clock_ms, ticks_ms()) <= 0:
            wait_ms = self._step_clock(self._clock)
            self._clock_ms = ticks_add(ticks_ms(), wait_ms)
        return ticks_diff(self._clock_ms, ticks_ms())

    def _step_clock(self, clock: "Ds3231") -> int:
        """Set or read the clock, and return the milliseconds until its next step."""
        if self._set_clock_to:
            utc_s, late_ms = divmod(self._set_clock_to + self._now_ms(), 1000)
            if late_ms > _SETTING_LATE_MS:
                return 1000 - late_ms
            self._set_clock_to = None
            if clock.set(utc_s):
                self._queue.set_fact("clock_set", utc_s)
                self._queue.set_fact("clock", ["ds3231", utc_s * 1000 + late_ms - self._now_ms()])
        wait_ms, second = clock.step()
        if second:
            self._learn_time("ds3231", second * 1000)
        return wait_ms

    def offer(self, reading: "Reading") -> None:
        now_ms = _uptime_ms(reading)
        is_point = self.point == "averaging" and self._average(reading, now_ms)
        # A record is made from the reading nearest to its time, which may be a little early.
        near_ms = now_ms + 500 // self._meter.rate_hz
        is_due = self.is_recording and near_ms >= self._record_ms
        if is_due and not reading.flags & flags.STARTING:
            self._record_ms += self._every_ms
            if self._record_ms <= now_ms:
                self._record_ms = now_ms + self._every_ms
            note = {"paused": True} if self._was_paused else None
            if not (is_point or self._add(reading, note, _POINTS_BYTES)):
                self._queue.lost += 1
        is_write_due = near_ms >= self._write_ms or len(self._queue.entries) >= _WRITE_AT_BYTES
        if is_write_due and not self._queue.is_empty():
            self._must_write = True
        self._update_state()

    def save(self) -> None:
        files, queue = self.files, self._queue
        try:
            if self._must_write and not queue.is_empty():
                self._write_ms = _uptime_ms(self._meter.reading) + _WRITE_EVERY_MS
                if queue.write(self._meter.settings_text):
                    self.point = "saved"
                self._meter.counters["flash_writes"] += 1
                self.problem = ""
            elif self._erase_before:
                if not files.erase(self._erase_before, _ERASED_AT_ONCE):
                    self._erase_before = 0
            elif self._must_make_room():
                files.erase(_ANY_COUNT[1], 1)
            if self._must_close:
                queue.close_segment()
        except (OSError, Refusal, MemoryError) as error:
            self._meter.counters["storage_errors"] += 1
            self.problem, self._erase_before = repr(error), 0
            self._write_ms = self._now_ms() + _WRITE_EVERY_MS
            if self.point == "saving" and not queue.has_point:
                self.point = "storage"
        self._must_write = self._must_close = False
        self._update_state()

    def stop(self) -> None:
        self._must_write = True
        self.save()

    def _now_ms(self) -> int:
        return _uptime_ms(self._meter.reading) + self._meter.age_ms()

    def _span_ms(self) -> int:
        assert self._meter.steady
        return int(self._meter.steady.span_s * 1000)

    def _must_make_room(self) -> bool:
        """Whether the oldest segment should be erased now, because `overwrite` is set."""
        files = self.files
        if not self._overwrite or files.room_bytes > 2 * _POINTS_BYTES or files.first == files.last:
            return False
        return not self.problem or self._now_ms() >= self._write_ms

    def _update_state(self) -> None:
        """Update the notices, `is_full`, `is_busy` and `wants_save` after any change."""
        self._cached_status: Table | None = None  # the status, cached for one request's registers
        self.is_full = self.files.room_bytes - len(self._queue.entries) <= _POINTS_BYTES
        self.wants_save = self._must_write or self._erase_before > 0 or self._must_make_room()
        notices = flags.RECORDER_FAULT if self.problem else 0
        if self.is_full:
            notices |= flags.RECORDER_FULL
        elif self.used_pct() >= NEARLY_FULL_PCT:
            notices |= flags.RECORDER_NEARLY_FULL
        if self._clock and self._clock.state in ("missing", "stopped"):
            notices |= flags.CLOCK_FAULT
        self.notices = notices
        self.is_busy = self.point == "averaging" or self.is_recording != self._from_the_start

    def _add(self, reading: "Reading", note: "Table | None", spare_bytes: int) -> bool:
        """Queue a record if more than `spare_bytes` of flash are free. Return whether it was."""
        queue = self._queue
        queued = len(queue.entries)
        if self.files.room_bytes - queued <= spare_bytes:
            return False
        if spare_bytes and (queued > _MAX_QUEUED_BYTES or queue.records > _MAX_QUEUED_RECORDS):
            return False
        queue.set_fact("boot", reading.boot)
        queue.set_fact("zero_pa", {i.name: i.zero for i in self._meter.zeroing.inputs if i.zero})
        queue.add(reading, note)
        self.due_ms = ticks_ms()
        self._was_paused = not self.is_recording
        return True

    def _average(self, reading: "Reading", now_ms: int) -> bool:
        """Add a reading to the point, and return whether that completed it.

        Once the mean spans as long as the steady window, the window has judged those same readings.
        If they were not steady, the mean starts again.
        """
        mean, span_ms = self._mean, self._span_ms()
        if reading.state >= flags.FUNCTION_CHECK:
            self._mean = None
        else:
            if not (mean and mean.can_include(reading) and self._window is self._meter.steady):
                mean = self._mean = PointAverage(reading, self._drift_check())
                self._mean_ms, self._window = now_ms, self._meter.steady
                autozero: Any = self._meter.parts.get("autozero")
                if autozero:
                    autozero.defer(span_ms // 1000 + 2)
            mean.add(reading, (now_ms - self._mean_ms) / span_ms)
            if now_ms - self._mean_ms >= span_ms:
                self._mean = None
                if reading.steady and not mean.drift.excess():
                    return self._add_point(mean, reading, now_ms - self._mean_ms)
        if now_ms - self._point_ms > (_MAX_WINDOWS + 1) * span_ms:
            self.point, self._mean = "not_steady", None
        return False

    def _drift_check(self) -> DriftCheck:
        assert self._meter.steady
        unit = self._meter.require_measurement().sources.inputs.get("unit_dp")
        return DriftCheck(self._meter.steady.criteria["quantity"], unit and unit.table)

    def _add_point(self, mean: PointAverage, last: "Reading", span_ms: int) -> bool:
        note = {
            "point": (self.files.points + 1, mean.count, span_ms, mean.spread_ppm()),
            "paused": self._was_paused,
        }
        if not self._add(mean.ending_at(last), note, 0):
            self.point = "full"
            return False
        self.point = "saving"
        self._queue.has_point = self._must_write = True
        return True

    def _learn_time(self, source: str, utc_ms: int) -> None:
        """Note the present time from `source`, unless it agrees with what is known already.

        Records hold the uptime, so the UTC of uptime 0 dates them all, even the earlier ones.
        """
        queue, start_ms = self._queue, utc_ms - self._now_ms()
        known = queue.header.get("clock")
        if not known or (
            self.files.room_bytes > 0
            and (known[0] != source or abs(known[1] - start_ms) > _CLOCK_TOLERANCE_MS)
        ):
            queue.set_fact("clock", [source, start_ms])

    # Links

    def status(self) -> "Table":
        files, known = self.files, self._queue.header.get("clock")
        first = files.first or (0, 0, 0)
        return {
            "recording": self.is_recording,
            "every_ms": self._every_ms,
            "overwrite": self._overwrite,
            "records": files.records - first[1],
            "points": files.points - first[2],
            "lost": self._queue.lost,
            "used_pct": self.used_pct(),
            "full": self.is_full,
            "busy": self.wants_save,
            "problem": self.problem or None,
            "point": self.point,
            "point_pct": self.point_pct(),
            "last_point": files.points,
            "time_source": known and known[0],
            "utc_ms": known and known[1] + self._now_ms(),
            "ds3231": self._clock and ("setting" if self._set_clock_to else self._clock.state),
        }

    def commands(self) -> "dict[str, Command]":
        commands: dict[str, Command] = {
            "record": (self._on_record, ("on",)),
            "point": (self._on_point, ("cancel",)),
            "clock": (self._on_clock, ("utc_s", "ms", "set")),
            "records_save": (self._on_save, ("close",)),
            "records_list": (self._on_list, ("after",)),
            "records_read": (self._on_read, ("file", "at")),
            "records_erase": (self._on_erase, ("before",)),
        }
        commands.update(self.tests.commands() if self.tests else {})
        return commands

    def register(self, name: str) -> "Any":
        if name == "recorder_point":
            return POINT_STATES.index(self.point)
        self._cached_status = self._cached_status or self.status()
        value = self._cached_status.get(name[len("recorder_") :], 0)
        return CLOCK_SOURCES.index(value) if name == "recorder_time_source" else value

    def write_registers(self, values: "Table") -> None:
        on = _member(values, "recorder_recording", INTEGER, (0, 1), int(self.is_recording))
        if _member(values, "recorder_command", INTEGER, (0, COMMAND_POINT), 0):
            self.take_point()
        self.set_recording(bool(on))

    def _on_record(self, arguments: "Table") -> "Table":
        self.set_recording(_member(arguments, "on", FLAG, None, self.is_recording))
        return self.status()

    def _on_point(self, arguments: "Table") -> "Table":
        if _member(arguments, "cancel", FLAG, None, False):
            self.cancel_point()
        else:
            self.take_point()
        return self.status()

    def _on_clock(self, arguments: "Table") -> "Table":
        utc_ms = _member(arguments, "utc_s", INTEGER, _UTC_S, None) * 1000
        utc_ms += _member(arguments, "ms", INTEGER, (0, 999), 0)
        clock = self._clock
        if _member(arguments, "set", FLAG, None, False):
            if not clock:
                raise Refusal("no_clock", 'the config has no clock = "ds3231" under [recorder]')
            self._set_clock_to, self._clock_ms = utc_ms - self._now_ms(), ticks_ms()
            self.due_ms = self._clock_ms
        elif not clock or clock.state != "running":
            known = self._queue.header.get("clock")
            self._learn_time("host", utc_ms)
            # Save the first time from a host at once, because it may be about to pull the cable
            # and the power with it. Later ones wait for the usual write, to spare the flash.
            if not known or known[0] != "host":
                self._write_ms = 0
        return {}

    def _on_save(self, arguments: "Table") -> "Table":
        self._must_close |= _member(arguments, "close", FLAG, None, False)
        self._must_write = self.wants_save = True
        return {}

    def _on_list(self, arguments: "Table") -> "Table":
        return {"segments": self.files.listing(_member(arguments, "after", INTEGER, _ANY_COUNT, 0))}

    def _on_read(self, arguments: "Table") -> "Table":
        name = _member(arguments, "file", TEXT, 48, None)
        data = read_piece(name, _member(arguments, "at", INTEGER, _ANY_COUNT, 0))
        return {"data": b'"%s"' % b2a_base64(data)[:-1]}

    def _on_erase(self, arguments: "Table") -> "Table":
        self._erase_before = _member(arguments, "before", INTEGER, _ANY_COUNT, None)
        self._update_state()
        return {}
