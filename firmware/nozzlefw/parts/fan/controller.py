"""The fan's PI controller. It acts on the relative error, so the size of the plant does not matter.

By the fan laws, a flow and the square root of a pressure are nearly proportional to the drive
above the fan's deadband. So a value that is 5 % short calls for 5 % more of that drive.

The integral term is the drive that was really applied, passed through a lag of the integral time
(external reset feedback). It therefore cannot wind up against a limit or the ramp, and it has the
right value whenever the loop is closed.

A fan's electronics may have a ramp and a start delay of their own, and the integral must not wind
up against those either. So the controller keeps track of the drive that the ramp has reached. If
`tune` has measured the ramp, the integral follows that drive. If not, it may run ahead, and gives
its lead back when the value comes in too fast. The lead is the integral less the drive that the
longest ramp would have reached. After a start the controller waits until the fan answers.

Until then an untuned fan gets about 23 % of drive, for up to 12 s. So one with a wider deadband
starts that much later, unless `min_drive` covers the deadband, and a set point that needs less
drive can then overshoot. The controller goes by undamped values.
"""

from math import sqrt

TYPE_CHECKING = False
if TYPE_CHECKING:
    from nozzlefw.parts.fan.tuning import FanModel

# The settings for a fan that has not been tuned. They were fitted together, to lags of 0.5 to 8 s,
# dead times of up to 1 s and ramps of up to 60 s. Run `make bench-fan` after changing any.
_GAIN = 0.5
_INTEGRAL_S = 1.76
_DEADBAND = 0.11
_RAMP_S = 82.0  # longer than the longest, to allow for the lag behind it
# Untuned, the integral time is multiplied by 1 + this × the fraction of the error that goes each
# second. So the integral is quick for a quick fan, and waits for a slow one that is on its way.
_PATIENCE_S = 5.4
_MIN_PATIENCE_GAP = 0.15
# Untuned, a value that would arrive in less than this time turns the integral back. That damps a
# slow fan as a higher gain would, but a quick fan does not follow the turbulence.
_DAMPING_S = 4.3
# Untuned, the integral's lead is given back once the value would arrive within this time.
_BRAKING_S = 10.9
_BRAKING_GAIN = 3.9
_FREE_LEAD = 0.005  # this much may come of turbulence alone
# Giving the lead back would keep a quick fan with a long dead time swinging about its target. So
# each swing counts against it for this long, and after two it stops.
_SWING_S = 60.0
# A value that changes by less than this fraction of the target each second is taken to be still.
_STILL_RATE = 0.015
_SMOOTHING_S = 0.4
_SLOPE_SMOOTHING_S = 1.47
# Within this fraction of the target, the error of a single reading is mostly noise.
_NOISE_BAND = 0.02
_SWING_BAND = 0.05  # a swing goes at least this far past the target
# When the value stays still this near its target for about this long, the ramp has caught up.
_NEAR_BAND = 0.05
_CATCH_UP_S = 3.5
# Near rest, the drive and the value say nothing of the plant's size. So the drive above the
# deadband, and the value over its target, are taken to be at least these.
_UNTUNED_FLOORS, _TUNED_FLOORS = (0.24, 1.0), (0.1, 0.8)
_MAX_GAIN = 3.5
_HIDDEN_RAMP = 1.2  # in integral times
# After a start the integral rises by no more than this step, until a pressure has risen by this
# fraction of its range. When the time is up, the drive may only be in a wide deadband.
_START_STEP = 0.11
_TUNED_START_STEP = 0.03  # and as much again for each second of dead time
_START_RISE = 0.002
_MAX_START_S = 12.0


class PIController:
    def __init__(self, period_s: float) -> None:
        """`period_s` is the time between readings. Drives are fractions, from 0 to 1."""
        self.integral = 0.0
        self.wait_s = 0.0  # how much longer it will wait for the fan to start
        self._period_s = period_s
        self._reached = 0.0  # the drive that the fan's own ramp has reached
        self.tune(None)

    def tune(self, model: "FanModel | None") -> None:
        """Set the gains for a fan's model, or with None to values that suit most fans.

        Call it for a new set point too, so that the jump is not taken for a movement of the value.
        """
        self._smoothed: float | None = None
        # The sign of `_side` is that of the last clear error. It is 0 until there has been one.
        self._side = self._swings = self._slope = self._approach_rate = 0.0
        self._idle_drive = 0.0  # up to this integral, the fan has been seen to move no air
        self._is_tuned = bool(model)
        self.gain, self.integral_s, self._deadband = _GAIN, _INTEGRAL_S, _DEADBAND
        self._ramp_up_s = self._ramp_down_s = _RAMP_S
        self._start_step = _START_STEP
        if model:
            lag_s, dead_time_s, self._deadband, self._ramp_up_s, self._ramp_down_s = model
            self._start_step = _TUNED_START_STEP * (1 if self._ramp_up_s else 1 + dead_time_s)
            # A ramp delays a correction as a dead time does. This is the delay for one of 2 %.
            dead_time_s += self._period_s / 2 + 0.01 * max(self._ramp_up_s, self._ramp_down_s)
            self.integral_s = 1.04 * (max(lag_s, 0.1) + 0.28 * dead_time_s)
            self.gain = min(_MAX_GAIN, self.integral_s / (1.6 * dead_time_s + 0.65))

    def start(self, min_drive: float) -> None:
        """Begin to wait for the fan. Skip the deadband, if it is known."""
        if self._is_tuned:
            self.integral = max(self.integral, self._deadband)
            self._reached = max(self._reached, self._deadband)
        else:
            # A ramp begins at the deadband, so it is given a head start.
            self._reached = max(self.integral, _START_STEP)
        self.wait_s = _MAX_START_S
        self._start_limit = self._least_load = 1.0
        self._least_start = max(min_drive, self._start_step + self._deadband * self._is_tuned)

    def watch_start(self, load: float, elapsed_s: float) -> None:
        """End the wait when `load`, the highest pressure over its range, rises."""
        if self.wait_s:
            # Measure from the lowest so far, because the fan may be coasting.
            least = self._least_load = min(self._least_load, load)
            has_risen = load > least + 0.05 * abs(least) + _START_RISE
            self.wait_s = 0.0 if has_risen else max(0.0, self.wait_s - elapsed_s)

    def update(self, value: float, target: float, elapsed_s: float) -> float:
        """Return the drive that a new value calls for, before any limit or ramp."""
        smoothed = value if self._smoothed is None else self._smoothed
        smoothed = self._smoothed = _lag(smoothed, value, _SMOOTHING_S, elapsed_s)
        gap = target - value
        if not self._is_tuned:
            rate = (value - smoothed) / (_SMOOTHING_S * target)
            self._watch_approach(gap / target, rate, elapsed_s)
        if max(abs(gap), abs(target - smoothed)) < _NOISE_BAND * target:
            # Near the target use the smoothed value, or a quick fan would follow the turbulence.
            gap = target - smoothed
            if self._is_tuned and abs(gap) < _NOISE_BAND / 2 * target:
                gap /= 2
        scale, min_ratio = _TUNED_FLOORS if self._is_tuned else _UNTUNED_FLOORS
        if self.wait_s:
            limit = min(self._start_limit, self.integral + self._start_step)
            limit = self._start_limit = max(limit, self._least_start)
            self.integral, self._reached = min(self.integral, limit), min(self._reached, limit)
        if not (self.wait_s and gap > 0):
            scale = max(self.integral - self._deadband, scale)
        shortfall = scale * gap / max(value, min_ratio * target)  # as a drive
        gain = self.gain
        if self._is_tuned and shortfall:
            # Push no harder than the opposite ramp can take back by the time the value is there.
            # A ramp that is short beside the lag may have gone unnoticed, so allow for one.
            back_s = max(
                self._ramp_down_s if gap > 0 else self._ramp_up_s, _HIDDEN_RAMP * self.integral_s
            )
            gain = min(gain, sqrt(self.integral_s / (back_s * abs(shortfall))))
        return max(self.integral + gain * shortfall, self._min_drive())

    def follow(self, drive: float, elapsed_s: float, is_closed_loop: bool) -> None:
        """Move the integral towards the drive that has been applied for `elapsed_s`."""
        lag_s = self.integral_s
        if is_closed_loop:
            drive = max(drive, self._min_drive())
            if not self._is_tuned:
                lag_s *= 1 + _PATIENCE_S * self._approach_rate
        change = drive - self._reached
        ramp_s = self._ramp_up_s if change > 0 else self._ramp_down_s
        needed_s = abs(change) * ramp_s / (1 - self._deadband)
        self._reached += change * elapsed_s / needed_s if needed_s > elapsed_s else change
        if self._is_tuned:
            drive = self._reached
        self.integral += (drive - self.integral) * min(1.0, elapsed_s / (lag_s + elapsed_s / 2))

    def _watch_approach(self, gap: float, rate: float, elapsed_s: float) -> None:
        """Hold the untuned integral back by how fast the value closes in.

        `gap` is a fraction of the target, and `rate` is that fraction per second.
        """
        if gap > 1 - _NOISE_BAND and not self.wait_s:
            self._idle_drive = self.integral
        # Going back into a wide deadband would stop the fan, and look like a lost signal.
        floor = min(self.integral, self._idle_drive)
        slope = self._slope = _lag(self._slope, rate, _SLOPE_SMOOTHING_S, elapsed_s)
        approach = max(0.0, slope if gap > 0 else -slope)
        self._approach_rate = approach / max(abs(gap), _MIN_PATIENCE_GAP)
        if approach * _DAMPING_S > abs(gap):
            # The scale turns a change of the value into a drive, as it does in `update`.
            scale = max(self.integral - _DEADBAND, _UNTUNED_FLOORS[0]) / max(1.0, 1 - gap)
            self.integral -= scale * (slope - gap / _DAMPING_S) * elapsed_s
        excess_rate = abs(slope) - _STILL_RATE
        self._swings = max(0.0, self._swings - elapsed_s / _SWING_S)
        if not (self._side or self.wait_s):
            # The set point is new, and the ramp may have run on towards the last one.
            self._reached = (min if gap > 0 else max)(self._reached, self.integral)
            self._side = gap
        if abs(gap) > _SWING_BAND:
            if gap * self._side < 0:
                self._swings = min(self._swings + 1, 3.0)
            self._side = gap
        lead = self.integral - self._reached
        if excess_rate < 0 and abs(gap) < _NEAR_BAND:
            # No ramp is still running, so there is no lead to give back at a later gust.
            self._reached = _lag(self._reached, self.integral, _CATCH_UP_S, elapsed_s)
        elif lead * slope > 0 and abs(lead) > _FREE_LEAD and self._swings < 1.2:
            # Behind a ramp the value does not slow down as it nears the target.
            left = max(gap if slope > 0 else -gap, _NOISE_BAND)
            braking = _BRAKING_GAIN * (excess_rate / left - 1 / _BRAKING_S) * elapsed_s
            self.integral -= lead * min(max(braking, 0.0), 1.0)
        self.integral = max(self.integral, floor)

    def _min_drive(self) -> float:
        # A drive below the deadband slows the fan no faster. The deadband is only an estimate, so
        # this floor sinks with the integral.
        return min(self._deadband, 0.8 * self.integral) if self._is_tuned else 0.0


def _lag(old: float, new: float, lag_s: float, elapsed_s: float) -> float:
    """One step of a first-order filter."""
    return old + (new - old) * elapsed_s / (lag_s + elapsed_s)
