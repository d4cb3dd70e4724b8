"""One measured quantity. A sensor puts samples or faults in, and each reading takes a value out."""

from nozzlefw import flags
from nozzlefw.compat import const
from nozzlefw.flow.damping import signed_root

TYPE_CHECKING = False
if TYPE_CHECKING:
    from nozzlefw.schema import Table

FROZEN_S = const(45)
BELOW_RANGE = "is below its range"  # ends the detail of an input that is saturated that way
_FROZEN = "its raw data has stopped changing; on a calibrator, set frozen_check = false"
_RESTING_SHARE = 0.02  # of the span
# The flag for a fault of each input. An optional part flags its own inputs.
_FAULT_FLAGS = {
    "dp": flags.DP_FAULT,
    "pressure": flags.PRESSURE_FAULT,
    "temperature": flags.TEMPERATURE_FAULT,
    "humidity": flags.HUMIDITY_FAULT,
    "gauge": flags.GAUGE_FAULT,
    "duct_temperature": flags.TEMPERATURE_FAULT,
    "unit_dp": flags.UNIT_DP_FAULT,
    "aux": flags.AUX_FAULT,
}


class SensorFault(Exception):
    """A chip is at fault. `cause` is a flag such as SENSOR_MISSING, and `detail` is for people."""

    def __init__(self, cause: int, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause
        self.detail = detail


def calibrated(points: list[list[float]], indicated: float) -> float:
    """Return the true value for an indicated one, from a table of (indicated, true) points.

    It interpolates linearly between the points. Beyond the table, the nearest point's offset
    applies.
    """
    x0, y0 = points[0]
    if indicated > x0:
        for x1, y1 in points:
            if indicated < x1:
                return y0 + (indicated - x0) * (y1 - y0) / (x1 - x0)
            x0, y0 = x1, y1
    return indicated + (y0 - x0)


def is_at_rest(item: "Input") -> bool:
    """Whether a value is about zero, as a transducer's is with the fan off."""
    low, high = item.table.get("range", (0.0, 0.0))
    return item.indicated is not None and abs(item.indicated) <= _RESTING_SHARE * (high - low)


class Input:
    may_overrun = False  # whether its transducer is meant to be driven past its range

    def __init__(self, name: str, table: "Table", counters: dict[str, int], zero: float) -> None:
        self.name = name
        self.table = table
        self.value: float | None = None  # as of the last `take`
        self.flags = flags.STARTING
        self.flags2 = 0
        self.detail = ""  # describes the present fault, and is empty if there is none
        self.indicated: float | None = None  # the last sample, before calibration and zero
        self.zero = zero
        self.zero_samples: list[float] | None = None  # collected only while zeroing
        self.has_new_data = False  # whether `take` would change anything
        # The seconds for which the raw data has stayed the same although it should have been
        # changing.
        self._unchanged_s = 0
        self._raw: int | None = None
        self._counters = counters
        self._points = table.get("calibration")
        # Flow follows the square root of Δp, so that is what is averaged. The plain mean of a
        # pulsating Δp would give too high a flow.
        self._by_root = name.startswith("dp")
        self._warnings = 0
        self._fault = 0
        self._sum = self._last = 0.0
        self._count = 0

    def put(self, indicated: float, warnings: int = 0, raw: int | None = None) -> None:
        """Add a sample. `warnings` are flags for the next reading.

        `raw` is any number that changes whenever the sensor's own data does. It shows a frozen
        sensor.
        """
        if raw != self._raw:
            self._raw, self._unchanged_s = raw, 0
        elif self._unchanged_s >= FROZEN_S:
            self.fail(flags.SENSOR_IMPLAUSIBLE, _FROZEN)
            return
        self.indicated = value = indicated
        if self._points:
            value = calibrated(self._points, value)
        if self.zero_samples is not None:
            self.zero_samples.append(value)
        self._last = value = value - self.zero
        self._sum += signed_root(value) if self._by_root else value
        self._count += 1
        self._warnings |= warnings
        self.has_new_data = True

    def expect_change(self, seconds: int) -> None:
        """Note that this much time has passed in which a working sensor's raw data would change."""
        if self._raw is not None and self.table.get("frozen_check") is not False:
            self._unchanged_s += seconds

    def replace(self, value: float) -> None:
        """Set a value that is not averaged with earlier samples, and clear any fault."""
        self._fault = 0
        self.discard()
        self.put(value)

    def fail(self, cause: int, detail: str) -> None:
        """Report a bad sample. Its reading has no value, and nor has any until a good sample."""
        if not self.detail:
            self._counters["sensor_faults"] += 1
        self._fault = _FAULT_FLAGS.get(self.name, 0) | cause
        self.detail = detail
        self.indicated = None
        self.has_new_data = True

    def shift_zero(self, zero: float) -> None:
        """Set a new zero, and apply it to the present value too."""
        if self.value is not None:
            self.value += self.zero - zero
        self.zero = zero
        self.discard()

    def discard(self) -> None:
        """Forget the samples since the last reading."""
        self._sum = 0.0
        self._count = 0
        self.has_new_data = self._fault != 0

    def take(self) -> None:
        """Update `value` and `flags` from the samples and faults since the last reading."""
        if self._fault:
            self.value = None
            self.flags = self._fault
            self.flags2 = flags.SENSOR_FROZEN if self.detail is _FROZEN else 0
        else:
            value = self._last
            if self._count > 1:
                value = self._sum / self._count
                if self._by_root:
                    value *= abs(value)
            self.value = value
            self.flags, self.flags2 = self._warnings, 0
            self.detail = ""
        self._fault = self._warnings = self._count = 0
        self._sum = 0.0
        self.has_new_data = False
