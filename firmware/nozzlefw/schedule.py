"""Says when each reading is due, and notices a board that cannot keep up with the rate."""

from time import ticks_add, ticks_diff, ticks_ms

from nozzlefw import flags
from nozzlefw.compat import const
from nozzlefw.recurring import RecurringNotice
from nozzlefw.sensors.chip import CATCH_UP_MS

# With these scores, one long pause is not enough for the notice, and three seconds of skipping are.
_SKIPPING_SCORE = const(5)
_OVERLOADED_SCORE = const(12)
_LATE_MS = const(40)


class Schedule:
    def __init__(self, rate_hz: int, counters: dict[str, int]) -> None:
        """The first reading is due one period from now."""
        self.due_ms = ticks_add(ticks_ms(), 1000 // rate_hz)
        self._rate_hz = rate_hz
        self._counters = counters
        self._remainder = 0
        self.is_late = False  # whether readings are being made up
        self.skips = RecurringNotice(flags.RATE_TOO_HIGH, _SKIPPING_SCORE, _OVERLOADED_SCORE)

    def advance(self, now_ms: int) -> None:
        """Set when the next reading is due, and skip any that are too late to be made up."""
        while True:
            # The remainder is carried, so that 30 Hz is not 1000 // 33.
            total_ms = self._remainder + 1000
            self._remainder = total_ms % self._rate_hz
            self.due_ms = ticks_add(self.due_ms, total_ms // self._rate_hz)
            late_ms = ticks_diff(now_ms, self.due_ms)
            if late_ms < CATCH_UP_MS:
                self.is_late = late_ms > _LATE_MS
                return
            self._counters["readings_skipped"] += 1
            self.skips.has_happened = True
