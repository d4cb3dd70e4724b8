"""The supervisor's second question: do the drive and the two pressures still agree?

It keeps a reference: the drive and the pressures when they last made sense together. A real change
moves at least two of the three. A change in the test unit moves the pressures in opposite ways. A
change anywhere else moves both along the unit's curve, on which its pressure goes as Δp to a power
between 0.5 and 1. What is left over is a fault:

- one pressure has changed while the other and the drive have not: its tube leaks or is off;
- the pressures have not followed the drive: the speed signal does not reach the fan.

These are the checks:

- One pressure changes by 15 % alone, at an unchanged drive. After a jump, the drive is held for 2 s
  to see whether the other pressure follows.
- The flow rises and the test unit's pressure does not. Either a door has opened, or a tube is
  sliding off. Before the true pressure could pass its limit, the drive goes back to where the two
  last agreed, for up to 90 s, to see which it is.
- The air speeds up by itself, or does not follow the drive. A probe must then bring a clear fall.
"""

from nozzlefw.parts.fan.response import SURE_DRIVE
from nozzlefw.parts.fan.signal import CLEAR_SIGNAL, NO_SIGNAL

TYPE_CHECKING = False
if TYPE_CHECKING:
    from nozzlefw.parts.fan.response import ResponseCheck
    from nozzlefw.parts.fan.signal import Signal


class OperatingPoint:
    """Its checks return a cause if the fan has to stop."""

    def __init__(self, dp: "Signal", response: "ResponseCheck", unit_limit: float) -> None:
        """`unit_limit` is the test unit's pressure limit, over its transducer's range."""
        self._dp, self._unit = dp, dp.other
        self._response, self._unit_limit = response, unit_limit
        self._last_drive = 0.0
        self.forget()

    def forget(self) -> None:
        """Drop the reference, because the fan is starting or the nozzles have changed."""
        self._dp.reference = self._unit.reference = self._drive = self._steepest = 0.0
        self._dp.clear_from = self._unit.clear_from = 2.0
        self._age = 0  # how many calm looks went into the reference; 0 if it was taken in passing
        self.expect_change()

    def expect_change(self) -> None:
        # The pressures can be compared without knowing anything about the fan only at one drive.
        # So the drive is held for a moment after a jump, or taken back for a recheck.
        self.held_drive: float | None = None
        self.is_rechecking = False
        self._jumped: Signal | None = None
        self._calm_count = self._alone_count = self._recheck_count = 0

    def check_jump(self, drive: float, elapsed_s: float) -> str | None:
        """Catch a pressure that jumps alone, before the controller hides the evidence."""
        dp, unit, signal = self._dp, self._unit, self._jumped
        if not signal:
            if self.held_drive is None and not self._response.has_other_fan:
                self._look_for_jump(dp, drive)
                self._look_for_jump(unit, drive)
            return None
        self._jump_s += elapsed_s
        if self._jump_s < 2:  # one transducer may be damped more than the other
            return None
        self._jumped = self.held_drive = None
        other = signal.other
        was, other_was, other_scatter = self._before_jump
        # A pulsation throws the level about, and the trend has not yet gone all the way.
        change = min(abs(signal.level / was - 1), 1.15 * abs(signal.trend / was - 1))
        if signal is dp:
            # A real change moves the unit's pressure by as many pascals, or along its curve.
            least = min(change * was * dp.range_pa / (other_was * unit.range_pa), change / 2) / 3
        else:
            least = min(self._least_change(unit, change * was, was, other_was), 0.04)
        is_alone = abs(other.trend / other_was - 1) < least and other_scatter < 0.7 * least
        if change > 0.15 and is_alone:
            self._response.suspect = signal
            return signal.cause
        return None

    def _look_for_jump(self, signal: "Signal", drive: float) -> None:
        other = signal.other
        if abs(signal.level - signal.trend) > max(0.1 * signal.trend, 4 * signal.scatter):
            was, other_was = signal.earlier, other.earlier
            # If the other has plainly jumped too, the controller need not be kept waiting.
            if (
                was > CLEAR_SIGNAL
                and other_was > other.floor
                and abs(other.level / other_was - 1) < 0.08
            ):
                self._before_jump = was, other_was, other.scatter / other_was
                self._jumped, self._jump_s, self.held_drive = signal, 0.0, drive

    def _least_change(self, signal: "Signal", step: float, level: float, other: float) -> float:
        """The least fraction by which the rest changes, if `signal` truly changes by `step`.

        What one pressure loses, the rest of the airway gains. On any but a heavily throttled bench
        that holds less than 6 times the two measured pressures, which are `level` and `other`.
        """
        return step / (6 * (level + other * signal.other.range_pa / signal.range_pa))

    def follow_curve(self, drive: float) -> None:
        """Follow the pressures up the unit's curve, and step in if they leave it near the limit."""
        dp, unit = self._dp, self._unit
        if self.held_drive and self.is_rechecking and not self._age and dp.level > 1.03 * dp.trend:
            self.held_drive *= 0.95  # behind a drive's own ramp, the command is ahead of the speed
        if self.is_rechecking or self._response.probed:
            return
        dp_ratio = dp.ratio()
        is_on_curve = (
            self._response.has_other_fan
            or unit.reference <= NO_SIGNAL
            or unit.ratio() >= dp_ratio**0.4
        )
        lost_pa = (unit.trend - unit.level) * unit.range_pa
        if unit.level < 0.9 * unit.trend and (
            dp.level - dp.trend > max(lost_pa / 4 / dp.range_pa, 0.05 * dp.trend)
        ):
            # The two have jumped apart, so the unit has opened and has a new curve.
            self._take_reference(drive, 0)
            dp.reference, unit.reference, self._steepest = dp.level, unit.level, 0.0
        elif is_on_curve:
            is_climbing = not self._age or drive > self._drive + 0.02
            if is_climbing and (dp_ratio > 1.2 or dp.reference <= NO_SIGNAL < dp.trend):
                self._take_reference(drive, 0)
        elif dp_ratio > 1.1:
            # Either the unit has opened slowly, or its tube is failing and the true pressure has
            # risen with the flow. That must be settled before it could pass the limit.
            rise = min(dp.level / dp.reference, 1.3 * dp_ratio)
            if self._age:
                rise = min(rise, (max(drive - 0.2, 0.0) / max(self._drive - 0.2, 0.01)) ** 2)
            if max(unit.reference * rise, self._steepest * dp.trend**0.75) > 1.1 * self._unit_limit:
                self.expect_change()
                # A reference that was taken in passing has no drive to go back to.
                self.held_drive = self._drive if self._age else 0.95 * min(drive, self._drive)
                self.is_rechecking = True

    def check_slowly(self, drive: float, ratio: float | None) -> str | None:
        """Compare the present with the reference. Call it every 2 s.

        `ratio` is that of the held value to its set point, if there is one.
        """
        dp, unit, response = self._dp, self._unit, self._response
        is_calm = abs(drive - self._last_drive) < 0.01 and not response.probed
        self._last_drive = drive
        is_calm = is_calm and dp.is_calm()
        if self.is_rechecking and is_calm and not self._age:
            self._take_reference(drive, 1)  # to see whether the unit's pressure goes on falling
        is_calm = is_calm and unit.is_calm()
        if self.is_rechecking and (
            dp.trend < 0.99 * dp.last_trend or unit.trend < 0.995 * unit.last_trend
        ):
            is_calm = False  # the fan is still slowing, or the tube is still sliding
        dp.last_trend, unit.last_trend = dp.trend, unit.trend
        self._calm_count = self._calm_count + 1 if is_calm else 0

        # A held Δp that has gone is no response, and may be a blockage.
        alone = self._vanished(unit) or self._vanished(dp, (ratio or 0.0) > 0.5)
        alone = alone or self._moved_alone(drive)
        self._alone_count = self._alone_count + 1 if alone else 0
        if alone and self._alone_count >= 3:
            response.suspect = alone
            return alone.cause
        if self.is_rechecking:
            self._recheck_count += 1
            if not alone and (self._calm_count > 3 or self._recheck_count > 45):
                self.held_drive, self.is_rechecking = None, False
                self._take_reference(drive, 1)
        elif self._calm_count > 1 and not (alone or self._jumped):
            if ratio is None or abs(ratio - 1) > 0.03:
                self._probe_if_drive_is_ignored(drive, ratio)
            self._follow(drive)
        return None

    def _vanished(self, signal: "Signal", may_blame: bool = True) -> "Signal | None":
        """Return the signal if it has gone altogether, which no damper makes it do."""
        other_level = signal.other.trend
        if signal.trend > CLEAR_SIGNAL:
            signal.clear_from = min(signal.clear_from, other_level)
        is_gone = signal.trend < NO_SIGNAL / 4 and other_level > signal.clear_from + NO_SIGNAL
        return signal if is_gone and may_blame and not self._response.has_other_fan else None

    def _moved_alone(self, drive: float) -> "Signal | None":
        """The pressure that has left the reference while the other and the drive have not."""
        dp, unit = self._dp, self._unit
        if not self._age or self._response.has_other_fan:
            return None
        if dp.reference <= dp.floor or unit.reference <= unit.floor:
            return None
        drive_change = 2 * abs(drive - self._drive) / max(self._drive - 0.1, 0.1)
        for signal in (dp, unit):
            change = abs(signal.ratio() - 1)
            step = change * signal.reference
            least = self._least_change(signal, step, signal.reference, signal.other.reference)
            if not self.is_rechecking:
                least = min(least, 0.015)
            is_alone = abs(signal.other.ratio() - 1) + drive_change < least
            if is_alone and change > 0.15 and step > NO_SIGNAL:
                return signal
        return None

    def _probe_if_drive_is_ignored(self, drive: float, ratio: float | None) -> None:
        dp, unit, response = self._dp, self._unit, self._response
        signal = dp if dp.reference > NO_SIGNAL or dp.trend > unit.trend else unit
        rise, unit_rise, was_drive = signal.ratio(), unit.ratio(), self._drive
        if drive > max(was_drive, SURE_DRIVE - 0.1) + 0.15:
            if rise < 1.05 and signal.reference > NO_SIGNAL:
                response.probe(signal, drive, "no_response")
            return
        is_on_curve = unit.reference <= NO_SIGNAL or (
            unit_rise < 1.3 * rise and (response.has_other_fan or unit_rise > 0.9 * rise**0.4)
        )
        if self._age and drive < was_drive + 0.02 and is_on_curve:
            # From under the sure drive, no least speed and no damper gives so much more air.
            is_faster = rise > (1.3 if was_drive >= SURE_DRIVE else 2.5)
            is_no_slower = rise > 0.9 and was_drive >= SURE_DRIVE and drive < was_drive - 0.25
            if is_faster or (is_no_slower and not response.has_other_fan):
                response.probe(signal, drive, "runaway")
        load = max(dp.trend, unit.trend / self._unit_limit)
        if drive < 0.02 and (ratio or 0.0) > 1.1 and load > 0.5 and not response.has_other_fan:
            response.probe(signal, drive, "runaway")  # it may have run away from the start

    def _follow(self, drive: float) -> None:
        """Bring the reference up to date, unless the way from it to here is still in doubt."""
        dp, unit = self._dp, self._unit
        dp_ratio, unit_ratio = dp.ratio(), unit.ratio()
        if self._age and not self._response.has_other_fan:
            is_under_curve = unit.reference > NO_SIGNAL and unit_ratio < dp_ratio**0.4
            if is_under_curve and dp_ratio > 1.02 and drive > self._drive + 0.003:
                return
        is_elsewhere = abs(drive - self._drive) > 0.02 or (
            min(abs(dp_ratio - 1), abs(unit_ratio - 1)) > 0.04
        )
        self._take_reference(drive, 1 if is_elsewhere else self._age + 1)

    def _take_reference(self, drive: float, age: int) -> None:
        # A reference that stays in one place becomes a mean over up to a minute.
        weight = max(2 / (age + 1), 0.03) if age else 1.0
        self._age = min(age, 100)
        self._drive += (drive - self._drive) * weight
        for signal in (self._dp, self._unit):
            signal.reference += (signal.trend - signal.reference) * weight
        # A tube may slide all the way up a climb, so the climb's steepest curve is kept too.
        if age:
            self._steepest = 0.0
        elif self._dp.trend > CLEAR_SIGNAL:
            self._steepest = max(self._steepest, self._unit.trend / self._dp.trend**0.75)
