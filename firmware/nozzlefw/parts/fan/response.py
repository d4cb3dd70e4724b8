"""The supervisor's first question: does each signal still answer the drive?

Watching alone cannot tell. A pinched tube under a controller looks just like a damper that moves
slowly: the held value stands still while the drive wanders. So a doubt is settled by a probe, which
lowers the drive by more and more until the signal moves. On a sound bench that takes a percent or
two off the flow for a moment. A probe never raises the drive.

When the pressure that the mode goes by is under 1 % of its range, `check_silence` rules:

- If the signal has disappeared, the drive stops rising. If there has been none since the start, the
  drive is limited to 60 %.
- The fan stops after `response_time`, which counts while the drive is at least 30 % of its most.
- A start gets 10 s more, and as long as the air is still gathering speed.
- If the other pressure is over 8 % of its range meanwhile, the fan stops within about a second.
- With a drive set by hand, a Δp of 0.1 % of its range is enough while the test unit shows a
  pressure, because a tight duct passes hardly any air.

A signal is probed when it stands still while the drive or the other pressure moves, or when its
turbulence ends.
"""

from nozzlefw.parts.fan.signal import CLEAR_SIGNAL, NO_SIGNAL

TYPE_CHECKING = False
if TYPE_CHECKING:
    from nozzlefw.parts.fan.signal import Signal
    from nozzlefw.schema import Table

# A drive may take this long to start, on top of `response_time`.
_START_DELAY_S = 10.0
# Under this drive a fan may be in its deadband or at its least speed, and rightly not answer.
SURE_DRIVE = 0.5
_SWINGS_MEMORY_S = 60.0


class ResponseCheck:
    """Its checks return a cause if the fan has to stop, and then `suspect` may name a signal."""

    def __init__(self, table: "Table") -> None:
        """`table` is the `[fan]` section of the settings."""
        self._response_s: float = table["response_time_s"]
        self.min_drive: float = table["min_drive_pct"] / 100
        self._max_drive: float = table["max_drive_pct"] / 100
        # Whether air moves without the meter's fan, as it does when a fan is under test.
        self.has_other_fan = False
        self.start()

    def start(self) -> None:
        self.suspect: Signal | None = None
        self._silent_s = -_START_DELAY_S
        self._highest = 0.0
        self.probed: Signal | None = None
        self.expect_change(True)

    def expect_change(self, has_other_nozzles: bool) -> None:
        """Forget the signal so far: a new set point or other nozzles may rightly take it away.

        The probe of a tube goes on at a new set point. Otherwise a program that keeps moving the
        set point would end every probe.
        """
        if has_other_nozzles or not self.probed or self._cause:
            self.ceiling = 1.0  # the most drive that the fan may be given
            self.probed = None
        self._had_signal = False

    def check_silence(
        self, signal: "Signal", drive: float, ratio: float | None, elapsed_s: float
    ) -> str | None:
        """Check that the signal which the mode goes by shows a pressure at all.

        A tube that is off, or a blocked duct, reads as no flow, and a controller alone would answer
        that with full speed. `ratio` is that of the held value to its set point, if there is one.
        """
        level, other_level = signal.level, signal.other.level
        self.ceiling = 1.0
        # A ratio of 0 is a pressure of the wrong sign.
        if ratio != 0 and (level >= NO_SIGNAL or (ratio or 0.0) >= 0.5):
            if level > CLEAR_SIGNAL:
                # A falling signal does not count, because the fan may only be coasting.
                self._had_signal = self._had_signal or level > signal.trend
            elif ratio and ratio > 0.9:
                self._had_signal = False
            # Count down rather than reset, so that a signal that flickers is no answer.
            if self._silent_s > 0 or self._had_signal:
                self._silent_s = max(0.0, self._silent_s - elapsed_s)
            return None
        blind_drive = self.min_drive + 0.6 * (self._max_drive - self.min_drive)
        self.ceiling = drive if self._had_signal else max(drive, blind_drive)
        if drive < 0.3 * self._max_drive and not (self._had_signal and ratio is not None):
            return None  # the fan need not be turning
        self._silent_s += elapsed_s
        if not (self._had_signal or self.has_other_fan):
            if other_level > max(2 * CLEAR_SIGNAL, 50 * level * (level < NO_SIGNAL)):
                # The fan has clearly started, and may be building a pressure that nothing sees.
                self._silent_s = max(self._silent_s, 0.0) + 9 * elapsed_s
            elif level + other_level > self._highest + 2 * signal.band:
                # The air is still gathering speed, as it does behind a drive's own ramp.
                self._highest = level + other_level
                self._silent_s = min(self._silent_s, 0.0)
        if self._silent_s < self._response_s:
            return None
        self.suspect = signal if other_level > CLEAR_SIGNAL else None
        return "no_response"

    def check_stuck(
        self, signal: "Signal", drive: float, ratio: float | None, elapsed_s: float
    ) -> str | None:
        """Look into a signal that has stood still while the drive or the other signal moved.

        `ratio` is None unless this signal is being held.
        """
        other = signal.other
        signal.swings *= 1 - elapsed_s / _SWINGS_MEMORY_S
        if signal.has_moved() or signal.level < (signal.floor if ratio is None else NO_SIGNAL):
            signal.mark(drive)
            if self.probed is signal and not self._cause:
                self.probed = None
            return None
        signal.still_s += elapsed_s
        if signal.still_s < 1:  # the other signal may show the same change a little later
            signal.other_level, signal.other_trend = other.level, other.trend
        low = signal.low_drive = min(signal.low_drive, drive)
        high = signal.high_drive = max(signal.high_drive, drive)
        error = 1.0 if ratio is None else abs(ratio - 1)
        if self.has_other_fan:
            if signal.cause != "dp_tube":
                return None  # a fan under test gives one pressure over a wide span of flows
        elif error < 0.015:
            signal.was_on_target = True  # so at this drive the fan does answer
        # The change of speed that would have taken this signal well out of its band.
        step = max(0.025, 1.5 * signal.band / signal.level)
        has_drive_moved = high - low > step * high
        # The other signal's change, in such steps. Its level was noisy and its trend was late.
        change = min(abs(other.trend - signal.other_level), abs(other.trend - signal.other_trend))
        other_steps = (change - other.band) / step / max(other.trend + change / 2, CLEAR_SIGNAL)
        if self.probed:
            return None
        if has_drive_moved and other_steps > 8 and error > 0.2 and signal.still_s > 3:
            self.suspect = signal  # and no controller is keeping it still
            return signal.cause
        if not (signal.was_on_target or high >= SURE_DRIVE):
            return None
        signal.overdue_s += elapsed_s * has_drive_moved
        patience_s = self._response_s * (1.5 if self.has_other_fan else 0.3)
        # A pinched tube also cuts off the turbulence: here, for the time of a dozen swings.
        is_hushed = signal.swings * signal.still_s > 12 * _SWINGS_MEMORY_S
        if other_steps > 3 or signal.overdue_s > patience_s or is_hushed:
            signal.swings = 0.0
            # If the controller has been raising the drive for this signal, take that back first.
            self.probe(signal, min(drive, 1.03 * low), None)
            self._low_drive = 0.9 * high
            self._unanswered_s = min(signal.overdue_s, 0.3 * self._response_s)
        return None

    def probe(self, signal: "Signal", drive: float, cause: str | None) -> None:
        """Begin to lower the drive from `drive`, until the signal answers.

        With a `cause` it is the fan that is in doubt: the signal must clearly fall, or the fan
        stops for that cause. With None it is the signal, and any movement is an answer.
        """
        self.probed, self._probe_drive, self._cause = signal, drive, cause
        # Time without an answer counts once the drive is under this.
        self._low_drive = max(0.5 * drive, self.min_drive + 0.01)
        self._probe_s = self._unanswered_s = self._peak = self._other_peak = 0.0

    def check_probe(self, drive: float, elapsed_s: float) -> str | None:
        """Take the probe a step further, if there is one."""
        signal = self.probed
        if not signal:
            return None
        self._probe_s += elapsed_s
        # The cut starts at nothing, and doubles every 1.5 s once it has reached 1 %.
        cut = 0.01 * (2 ** (min(self._probe_s, 10.0) / 1.5) - 1)
        self.ceiling = min(self.ceiling, self._probe_drive * (1 - cut))
        self._peak = max(self._peak, signal.trend)
        self._other_peak = max(self._other_peak, signal.other.trend)
        if self._cause:
            if signal.trend < 0.94 * self._peak:
                self.probed = None
                return None
        elif self._probe_s > 6 and signal.other.trend < 0.75 * self._other_peak - NO_SIGNAL:
            self.suspect = signal  # the air has slowed, and only this signal denies it
            return signal.cause
        if drive < self._low_drive:
            self._unanswered_s += elapsed_s
            if self._unanswered_s >= self._response_s:
                self.suspect = None if self._cause else signal
                return self._cause or "no_response"
        elif self._probe_s > 10 + self._response_s:
            signal.mark(drive)  # the drive had no room to fall, so the probe proves nothing
            self.probed = None
        return None
