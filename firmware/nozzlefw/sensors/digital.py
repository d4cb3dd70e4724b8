"""All Sensors' DLHR and Honeywell's ABP2, which share a command and a reply.

The reply is a status byte and 24 bits each of pressure and temperature, with no checksum. The
pressure's counts go from 10 to 90 % of 2²⁴ over the part's range, or from 30 to 70 % on an ABP2
with transfer function B.
"""

from nozzlefw import flags
from nozzlefw.compat import const
from nozzlefw.sensors.chip import Chip
from nozzlefw.sensors.input import BELOW_RANGE, Input, SensorFault, is_at_rest
from nozzlefw.sensors.transducer import AT_LIMIT_SHARE, SATURATED_SHARE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from nozzlefw.sensors.bus import Bus

MULTIPLEXER = const(0x70)  # a TCA9548A with its address pins low
# The command for a single sample. A DLHR can average, but the flow from the mean of a pulsating Δp
# is too high.
_MEASURE = b"\xaa\x00\x00"
_GOOD = const(0x40)
_BUSY = const(0x60)
_MATH_ERROR = const(0x41)
_MEMORY_ERROR = const(0x44)
_FULL_COUNTS = const(0x1000000)
_LOWEST_SHARE = -0.05
_LATE_POLLS = const(5)


class DigitalSensor(Chip):
    def __init__(self, bus: "Bus", target: Input, slot_ms: int, bottom_counts: int) -> None:
        """Take a sample every `slot_ms`, which must be well over the 5 ms that one needs. The
        bottom of the range gives `bottom_counts`, and its top is as far below 2²⁴."""
        table = target.table
        self._address, channel = table["address"], table["mux_channel"]
        label = "the %s at 0x%02x" % (table["source"].upper(), self._address)
        self._select = None
        if channel is not None:
            label += " on multiplexer channel %d" % channel
            self._select = bytes((1 << channel,))
        super().__init__(label, [target], bus)
        self._i2c, self._slot_ms, self._bottom_counts = bus, slot_ms, bottom_counts
        self._span_counts = _FULL_COUNTS - 2 * bottom_counts
        self._bottom, top = table["range"]
        self._span = top - self._bottom
        # A value at either end of the range is flagged, except at the bottom of a gauge sensor's,
        # where it rests with the fan off.
        rests_there = self._bottom == 0 and target.name != "pressure"
        self._min_share = -1.0 if rests_there else 1.0 - AT_LIMIT_SHARE
        # A DLHR may have as few as 16 bits of resolution, and the bits below those may hold
        # anything.
        self._unused_bits = 8 if table["source"] == "dlhr" else 0
        self._late = 0

    def watch(self, has_flow: bool) -> None:
        # A 16-bit value may stay the same while the pressure is at rest, without being frozen.
        if not self._unused_bits or (has_flow and not is_at_rest(self.inputs[0])):
            super().watch(has_flow)

    def connect(self) -> int:
        self._select_channel()
        self.step = self._collect
        return self._start()

    def _select_channel(self) -> None:
        """Select this sensor's multiplexer channel, which another may have changed since."""
        if self._select:
            self._i2c.writeto(MULTIPLEXER, self._select)

    def _start(self) -> int:
        self._i2c.writeto(self._address, _MEASURE)
        self._late = 0
        return self._slot_ms

    def _collect(self) -> int:
        self._select_channel()
        reply = self._i2c.read(self._address, 7)
        status = reply[0]
        if status == _BUSY:
            self._late += 1
            if self._late > _LATE_POLLS:
                raise SensorFault(flags.SENSOR_MISSING, "never finishes a conversion")
            return 2
        if status == _MEMORY_ERROR:
            raise SensorFault(flags.SENSOR_IMPLAUSIBLE, "has damaged memory: replace it")
        counts = reply[1] << 16 | reply[2] << 8 | reply[3]
        # A chip that has just lost its supply also gives no data, and the retry mends that.
        if status not in (_GOOD, _MATH_ERROR) or not (counts or any(reply[4:])):
            raise SensorFault(
                flags.SENSOR_IMPLAUSIBLE,
                "gives no data (status 0x%02x): it may have latched up, so switch its supply off "
                "and on" % status,
            )
        self._take(counts, status == _MATH_ERROR)
        return self._start()

    def _take(self, counts: int, has_overflowed: bool) -> None:
        target = self.inputs[0]
        share = (counts - self._bottom_counts) / self._span_counts
        if share > SATURATED_SHARE:
            target.fail(flags.SENSOR_SATURATED, self.label + " is above its range")
        elif share < _LOWEST_SHARE:
            reverse = flags.REVERSE_FLOW if target.name.startswith("dp") else 0
            target.fail(flags.SENSOR_SATURATED | reverse, self.label + " " + BELOW_RANGE)
        elif has_overflowed:
            target.fail(flags.SENSOR_IMPLAUSIBLE, self.label + " reports an arithmetic error")
        else:
            warnings = 0 if self._min_share < share <= AT_LIMIT_SHARE else flags.SENSOR_AT_LIMIT
            target.put(self._bottom + share * self._span, warnings, counts >> self._unused_bits)
