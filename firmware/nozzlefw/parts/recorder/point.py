"""Averages the readings of one steady window into a point.

Δp is averaged as its square root, so that the mean flow is the flow at the point's Δp. If the drive
or either pressure is not steady, or the nozzles change, another window begins. Automatic zeros wait
meanwhile.
"""

from math import sqrt

from nozzlefw import flags
from nozzlefw.reading import CONDITION_FIELDS, EXTRA_FIELDS, Reading

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from nozzlefw.flow.drift import DriftCheck

_UNIT_DP = CONDITION_FIELDS.index("unit_dp_pa")


def _values(reading: Reading) -> "list[Any]":
    """Return a reading's values to be averaged, with the square root of Δp in place of Δp.

    The flow follows that root, so the mean flow is then the flow at the mean Δp.
    """
    values = list(reading.flows + reading.conditions)
    values[0] = sqrt(values[0]) if values[0] >= 0 else -sqrt(-values[0])
    extras = reading.extras or {}
    return values + [extras.get(name) for name in EXTRA_FIELDS]


class PointAverage:
    """The mean of readings that have a flow. A value that any of them lacks is None in the mean."""

    def __init__(self, first: Reading, drift: "DriftCheck") -> None:
        self.count = 0
        self.drift = drift
        self._first = first
        # The sums are of differences from the first reading, which lose fewer digits in single
        # precision.
        self._origin = _values(first)
        self._sums: list[Any] = [0.0] * len(self._origin)
        self._squares = 0.0  # the sum of the squared differences of the root of Δp
        self._flags = self._flags2 = self._notices = 0

    def can_include(self, reading: Reading) -> bool:
        """Whether a reading may join this mean: its flow and uncertainty are worked out alike."""
        first = self._first
        return reading.open_mask == first.open_mask and not (
            (reading.flags ^ first.flags) & flags.LOW_FLOW
            or (reading.notices ^ first.notices) & flags.ZERO_DRIFT
        )

    def add(self, reading: Reading, progress: float) -> None:
        """`progress` goes from 0 to 1 through the window."""
        drive_pct = reading.extras.get("fan_drive_pct") if reading.extras else None
        self.drift.add((drive_pct, reading.flows[0], reading.conditions[_UNIT_DP]), progress)
        sums, origin, values = self._sums, self._origin, _values(reading)
        self._squares += (values[0] - origin[0]) * (values[0] - origin[0])
        for at, value in enumerate(values):
            if value is None or sums[at] is None or origin[at] is None:
                sums[at] = None
            else:
                sums[at] += value - origin[at]
        self.count += 1
        self._flags |= reading.flags
        self._flags2 |= reading.flags2
        self._notices |= reading.notices

    def spread_ppm(self) -> int:
        """Return the standard deviation of Δp in millionths of Δp, or 0 for a flow of zero."""
        offset = self._sums[0] / self.count
        root = self._origin[0] + offset
        if self._flags & flags.LOW_FLOW or not root:
            return 0
        return int(2e6 * sqrt(max(0.0, self._squares / self.count - offset * offset)) / root)

    def ending_at(self, last: Reading) -> Reading:
        """Return the mean as a reading, with the time and totals of `last` and every flag seen."""
        means: list[Any] = [
            None if total is None else origin + total / self.count
            for origin, total in zip(self._origin, self._sums)
        ]
        means[0] *= abs(means[0])
        flows_end = len(last.flows)
        conditions_end = flows_end + len(last.conditions)
        return Reading(
            last.seq,
            last.uptime_s,
            last.boot,
            last.settings_id,
            last.open_mask,
            flags.state_of(self._flags, self._flags2),
            self._flags,
            True,
            self._flags2,
            self._notices | flags.POINT_MEAN,
            tuple(means[:flows_end]),
            tuple(means[flows_end:conditions_end]),
            last.totals,
            dict(zip(EXTRA_FIELDS, means[conditions_end:])),
        )
