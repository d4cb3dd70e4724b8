"""Finds a fan's lag, dead time, deadband and ramps by a step test.

The test steps the drive down, and then back up to where it was, so it stays under the pressure at
which it began. A dead time, a ramp and a lag are fitted to each response by least squares.

`Fan` first brings the highest pressure to about 40 % of its limit, or else of its transducer's
range, and backs off if it passes 60 %. Once the value has settled, the drive is stepped down to
about half. A ramp that is short beside the lag cannot be told from a dead time, and is reported as
0. The controller's gains follow from the fitted model.
"""

from array import array
from math import exp

from nozzlefw.compat import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator

    from nozzlefw.parts.fan.tuning import FanModel

_STEP_TO = 0.55  # of the drive before the step
# The value has settled when its means over two such windows differ by less than this fraction.
_WINDOW_S = 4.0
_SETTLED = 0.002
_MIN_CHANGE = 0.08  # of the value before the step
# A step that takes away more than this is near the deadband, where too little pressure is left to
# measure. So it is given up at once, and repeated at half the size.
_MAX_CHANGE = 0.7
# The response is complete after this many times its mean delay.
_DELAYS = const(7)
# Each mean that is recorded spans this fraction of the time since the step. So the early part of
# a response is kept in detail, and a long one takes little room.
_SPAN = 0.12
# The ways in which the fit may change the dead time, the lag and the ramp. The last two keep the
# mean delay, which the response fixes far better than it does the parts.
_DIRECTIONS = ((1, 0, 0), (0, 1, 0), (-1, 1, 0), (-1, 0, 2), (0, -1, 2))


class StepTest:
    """One step test. Keep the fan at `drive` and `add` each value, until `work` gives a model."""

    def __init__(self, drive: float, min_drive: float, ramp_s: float) -> None:
        """`ramp_s` is the meter's own ramp, from no drive to full."""
        self.drive = self._high = drive
        self._low = max(min_drive, _STEP_TO * drive)
        self._own_ramp_s = ramp_s
        self._mean = self._time_s = self._area = 0.0
        self._responses: list[StepResponse] = []
        self._fitting: Generator[FanModel | None, None, None] | None = None

    def add(self, value: float, elapsed_s: float) -> None:
        responses = self._responses
        if not responses:
            self._settle(value, elapsed_s)
        elif len(responses) == 1 and value < (1 - _MAX_CHANGE) * self._mean:
            self.drive, self._low = self._high, (self._high + self._low) / 2
            responses.clear()
        elif not self._fitting and responses[-1].add(value, elapsed_s):
            if len(responses) == 1:
                self.drive = self._high
                responses.append(StepResponse(self._mean + responses[0].change))
            elif responses[0].change > 0 or responses[1].change < 0:
                responses.clear()  # something other than the step moved the value, so try again
            else:
                self.drive = self._low
                self._fitting = self._fit()

    def work(self) -> "FanModel | None":
        """Do a little of the fit, if it has begun. Return the model when it is found."""
        return next(self._fitting) if self._fitting else None

    def _settle(self, value: float, elapsed_s: float) -> None:
        """Wait for a steady value, and then make the first step."""
        self._time_s += elapsed_s
        self._area += value * elapsed_s
        if self._time_s >= _WINDOW_S:
            mean = self._area / self._time_s
            if abs(mean - self._mean) < _SETTLED * mean:
                self.drive = self._low
                self._responses.append(StepResponse(mean))
            self._mean, self._area, self._time_s = mean, 0.0, 0.0

    def _fit(self) -> "Generator[FanModel | None, None, None]":
        down, up = self._responses
        share = -down.change / self._mean  # of the speed, which the step took away
        deadband = min(max(self._high - (self._high - self._low) / share, 0.0), self._low)
        speed_step = share * (self._high - deadband) / (1 - deadband)
        own_ramp_s = (self._high - self._low) * self._own_ramp_s
        lag_s = dead_time_s = 0.0
        ramps_s = []
        for response in (up, down):
            dead_s, its_lag_s, ramp_s = yield from response.fit(own_ramp_s)
            # Under turbulence, a ramp that is short beside the lag looks like a dead time.
            if ramp_s < own_ramp_s + 0.3 + 0.1 * its_lag_s:
                dead_s, ramp_s = dead_s + (ramp_s - own_ramp_s) / 2, 0.0
            ramps_s.append(min(ramp_s / speed_step, 600.0))
            lag_s += its_lag_s / 2
            dead_time_s += dead_s / 2
        yield lag_s, max(dead_time_s, 0.0), deadband, ramps_s[0], ramps_s[1]


class StepResponse:
    """The record of how the value changed after one step."""

    def __init__(self, before: float) -> None:
        self.change = 0.0  # from before the step to the end
        self._before = before
        self._time_s = self._area = self._delay_s = 0.0
        # Times since the step, and the area between the value and `before` up to each.
        self._times_s, self._areas = array("f", [0.0]), array("f", [0.0])

    def add(self, value: float, elapsed_s: float) -> bool:
        """Return whether the response is large enough and complete."""
        time_s = self._time_s = self._time_s + elapsed_s
        area = self._area = self._area + (value - self._before) * elapsed_s
        if time_s - self._times_s[-1] < max(0.09, _SPAN * time_s):
            return False
        self._times_s.append(time_s)
        self._areas.append(area)
        if time_s < _WINDOW_S or len(self._areas) < 4:
            return False
        self.change = (area - self._areas[-4]) / (time_s - self._times_s[-4])
        if abs(self.change) < _MIN_CHANGE * self._before:
            return False
        self._delay_s = time_s - area / self.change  # the dead time, half the ramp and the lag
        return time_s > _DELAYS * self._delay_s

    def fit(self, ramp_s: float) -> "Generator[None, None, list[float]]":
        """Return the dead time, the lag and the ramp's duration that fit best. Yields often.

        It is a pattern search: try each direction, and halve the step when none is any better.
        """
        delay_s = max(self._delay_s - ramp_s / 2, 0.2)
        best, step_s = [delay_s / 4, delay_s / 2, ramp_s + delay_s / 2], delay_s / 4
        least = self._misfit(*best)
        while step_s > 0.02:
            before = least
            for direction in _DIRECTIONS:
                for size_s in (step_s, -step_s):
                    trial = [best[at] + size_s * direction[at] for at in range(3)]
                    if trial[0] > -0.2 and trial[1] > 0.05 and trial[2] > 0.05:
                        yield
                        misfit = self._misfit(*trial)
                        if misfit < least:
                            best, least = trial, misfit
                            break
            if least > 0.99 * before:
                step_s /= 2
        return best

    def _misfit(self, dead_time_s: float, lag_s: float, ramp_s: float) -> float:
        """The integral of the squared difference between the record and such a response."""
        times_s, areas, total = self._times_s, self._areas, 0.0
        for at in range(1, len(times_s) - 3):
            span_s = times_s[at] - times_s[at - 1]
            time_s = max(0.0, times_s[at] - span_s / 2 - dead_time_s)
            ramped_s = min(time_s, ramp_s)
            trail_s = lag_s * (exp((ramped_s - time_s) / lag_s) - exp(-time_s / lag_s))
            measured = (areas[at] - areas[at - 1]) / (span_s * self.change)
            error = measured - (ramped_s - trail_s) / ramp_s
            total += error * error * span_s
        return total
