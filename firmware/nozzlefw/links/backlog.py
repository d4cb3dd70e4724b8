"""The queue of readings that the host has not taken yet. They are packed, to bound their memory."""

from struct import calcsize, pack_into, unpack_from

from nozzlefw.compat import const
from nozzlefw.links.reading_json import STATUS_AT, STATUS_END
from nozzlefw.reading import CONDITION_FIELDS, FLOW_FIELDS, Reading

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

BACKLOG_S = const(4)
_MAX_UNPACKED = const(4)
_MIN_READINGS = const(50)
# Readings are packed into pages of this size. Many small objects that outlive the garbage around
# them would cut the free heap into pieces too small to use.
_PAGE_BYTES = const(1824)
# About what one `_Run` takes of the heap.
_RUN_BYTES = const(160)
# A packed reading has its seq, its uptime, the three totals and the time missed, and then the
# flows, conditions and extras as floats.
_LAYOUT = "<IIHIIIiIII%df"
_FLOWS_AT = const(10)
_CONDITIONS_AT = _FLOWS_AT + 1 + len(FLOW_FIELDS)
_EXTRAS_AT = _CONDITIONS_AT + len(CONDITION_FIELDS)
# This stands for None, and is printed as null too. Unlike NaN, it is equal to itself.
_UNKNOWN = float("inf")
_NO_TOTAL = (0, -1)


class _Run:
    """Consecutive readings with the same status and names of extras, which are stored only once."""

    def __init__(self, status: "tuple[Any, ...]", names: tuple[str, ...]) -> None:
        self.status, self.names, self.count = status, names, 0
        self.layout = _LAYOUT % (_EXTRAS_AT - _FLOWS_AT + len(names))
        self.size = calcsize(self.layout)


class Backlog:
    def __init__(self, counters: dict[str, int]) -> None:
        self._max_bytes = 0
        self._counters = counters
        self.close()

    def limit(self, max_bytes: int) -> None:
        """Set how much of the heap the packed readings may take."""
        self._max_bytes = max(max_bytes, 2 * (_PAGE_BYTES + _RUN_BYTES))

    def open(self) -> None:
        # Anything still queued was meant for an earlier listener, and would pass for new.
        self.close()
        self.is_open = True

    def close(self) -> None:
        self.is_open = False
        self.count = 0
        # The oldest few readings are not packed. So with a host that keeps up, none ever is.
        self._oldest: list[Reading] = []
        self._runs: list[_Run] = []
        self._pages: list[bytearray] = []
        self._read_at = self._write_at = 0  # in the first page, and in the last

    def put(self, reading: Reading, rate_hz: int) -> None:
        """Add a reading. If the queue is full, the oldest are dropped and counted."""
        if not self._runs and self.count < _MAX_UNPACKED:
            self._oldest.append(reading)
            self.count += 1
            return
        try:
            self._pack(reading)
        except MemoryError:  # no room for another page: the gap in `seq` shows it
            self._counters["readings_dropped"] += 1
            return
        self.count += 1
        max_count = max(_MIN_READINGS, BACKLOG_S * rate_hz)
        while self.count > max_count or self._bytes() > self._max_bytes:
            self.take()
            self._counters["readings_dropped"] += 1

    def take(self) -> Reading:
        """Remove and return the oldest reading. `count` must not be 0."""
        self.count -= 1
        return self._oldest.pop(0) if self._oldest else self._unpack()

    def is_packed(self) -> bool:
        return bool(self._runs)

    def _bytes(self) -> int:
        return len(self._pages) * _PAGE_BYTES + len(self._runs) * _RUN_BYTES

    def _pack(self, reading: Reading) -> None:
        runs, pages, extras = self._runs, self._pages, reading.extras
        status, names = reading[STATUS_AT:STATUS_END], tuple(extras) if extras else ()
        is_new = not runs or runs[-1].status != status or runs[-1].names != names
        run = _Run(status, names) if is_new else runs[-1]
        if not pages or self._write_at + run.size > _PAGE_BYTES:
            pages.append(bytearray(_PAGE_BYTES))
            self._write_at = 0
        volume, std_volume, mass, missed_s = reading.totals
        integers = (reading.seq,) + reading.uptime_s + volume + (std_volume or _NO_TOTAL) + mass
        floats = reading.flows + reading.conditions
        if extras:
            floats += tuple(extras.values())
        known = [_UNKNOWN if value is None else value for value in floats]
        pack_into(run.layout, pages[-1], self._write_at, *integers, missed_s, *known)
        self._write_at += run.size
        run.count += 1
        if is_new:
            runs.append(run)

    def _unpack(self) -> Reading:
        run, pages = self._runs[0], self._pages
        if self._read_at + run.size > _PAGE_BYTES:
            pages.pop(0)
            self._read_at = 0
        values: Any = unpack_from(run.layout, pages[0], self._read_at)
        self._read_at += run.size
        run.count -= 1
        if not run.count:
            self._runs.pop(0)
            if not self._runs:
                pages.clear()
                self._read_at = 0
        seq, uptime_s, uptime_ms, m3, m3_part, std_m3, std_part, kg, kg_part, missed_s = values[
            :_FLOWS_AT
        ]
        boot, settings_id, open_mask, state, flags, steady, flags2, notices = run.status
        return Reading(
            seq,
            (uptime_s, uptime_ms),
            boot,
            settings_id,
            open_mask,
            state,
            flags,
            steady,
            flags2,
            notices,
            values[_FLOWS_AT:_CONDITIONS_AT],
            values[_CONDITIONS_AT:_EXTRAS_AT],
            ((m3, m3_part), None if std_part < 0 else (std_m3, std_part), (kg, kg_part), missed_s),
            dict(zip(run.names, values[_EXTRAS_AT:])) if run.names else None,
        )
