"""A fixed-width line with a checksum, for PLCs that have only an ASCII port."""

from time import ticks_add, ticks_diff, ticks_ms

from nozzlefw.compat import const
from nozzlefw.links.field import character_us
from nozzlefw.links.field_values import FieldValues, converted
from nozzlefw.reading import FIELDS, FLAT_FIELDS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from nozzlefw.meter import Meter
    from nozzlefw.schema import Table

# The line's values, in order. A line starts with "$NM1" or "$NM2", by its layout. Layout 2 has more
# fields after these.
NAMES = (
    "flow_m3s",
    "std_flow_m3s",
    "mass_flow_kgs",
    "dp_pa",
    "pressure_pa",
    "temperature_c",
    "rh_pct",
    "uncertainty_pct",
    "unit_dp_pa",
    "total_m3",
)
_STATUS = ("seq", "state", "flags", "steady", "flags2", "notices")
WIDTH = const(13)
# A half-duplex master needs a moment to let go of the line.
_TURNAROUND_US = const(4000)
_MAX_POLL_BYTES = const(6)
# Another meter's reply counts as ended after a pause of this length.
_PIECES_US = const(100000)
# Other work waits from this long before a reply is due.
_MAKE_WAY_US = const(5000)


def _field(value: float | None) -> str:
    text = "NaN" if value is None else "%+.5E" % value
    return " " * (WIDTH - len(text)) + text


class AsciiServer:
    """A protocol for `FieldPort`, which describes the public methods and attributes."""

    def __init__(
        self, meter: "Meter", settings: "Table", columns: list[tuple[str, float, int]]
    ) -> None:
        """`columns` has an entry for each of NAMES: a reading's field, a factor and an offset."""
        self.values = FieldValues(meter, settings["on_failure"])
        self.wait_ms = 0
        self.is_idle = self.is_receiving = self.is_answering = self.is_midway = False
        self._unit: int = settings["unit"]
        self._meter = meter
        self._layout: int = settings["ascii_layout"] or 1
        # Each poll that is meant for this meter, and the layout that it asks for.
        self._polls = {
            ("?" + unit + suffix).encode(): layout
            for unit in ("", "%d" % self._unit, "%03d" % self._unit)
            for suffix, layout in (("", self._layout), ("/1", 1), ("/2", 2))
        }
        self._requested_layout = 0
        delay_us = int((settings["reply_delay_s"] or 0) * 1000000)
        # At a low baud rate, the LF that follows a poll's CR takes longer to arrive than the
        # turnaround.
        self._delay_us = max(delay_us, _TURNAROUND_US, character_us(settings) * 7 // 2)
        self._period_ms = int(settings["ascii_period_s"] * 1000 + 0.5)
        self._due_ms = ticks_add(ticks_ms(), self._period_ms)
        self._line = b""
        self._polled_us = self._heard_us = 0
        self._columns = [(FIELDS.index(name), factor, offset) for name, factor, offset in columns]

    def receive(self, data: bytes, now_us: int) -> None:
        if self._line == b"$" and not 0 <= ticks_diff(now_us, self._heard_us) < _PIECES_US:
            self._line = b""
        self._heard_us = now_us
        for byte in data:
            if byte in (10, 13):
                if self._line:  # any other line means that the master has moved on
                    self._requested_layout, self._polled_us = self._polls.get(self._line, 0), now_us
                self._line = b""
            elif byte in (0, 255) or self._line == b"$":
                pass  # a glitch of an unbiased line, or any byte of another meter's reply
            elif byte in (36, 63):  # "$" starts a reply and "?" a poll, whatever noise came before
                self._line = bytes((byte,))
            elif self._line and len(self._line) <= _MAX_POLL_BYTES:
                self._line += bytes((byte,))

    def sent(self, end_us: int) -> None:
        pass

    def poll(self, now_us: int) -> bytes | None:
        self.is_answering = False
        if self._requested_layout:
            left_us = self._delay_us - ticks_diff(now_us, self._polled_us)
            if 0 < left_us <= self._delay_us:
                self.is_answering, self.wait_ms = left_us < _MAKE_WAY_US, left_us // 2000 + 1
                return None
            layout, self._requested_layout = self._requested_layout, 0
            return self._format(layout)
        self.wait_ms = 1000
        if self._period_ms:
            now_ms = ticks_ms()
            self.wait_ms = ticks_diff(self._due_ms, now_ms)
            if self.wait_ms <= 0:
                on_time = self.wait_ms > -self._period_ms
                self._due_ms = ticks_add(self._due_ms if on_time else now_ms, self._period_ms)
                return self._format(self._layout)
        return None

    def _format(self, layout: int) -> bytes:
        values = self.values.current()
        seq, state, flags, steady, flags2, notices = [values[FLAT_FIELDS.index(n)] for n in _STATUS]
        head = (layout, self._unit, seq % 1000000, state, flags, steady)
        fields = [_field(converted(values[at], k, offset)) for at, k, offset in self._columns]
        if layout == 2:
            fields.append("%08X,%08X,%010d" % (flags2, notices, self._meter.retained.lost_s))
        body = ("NM%d,%03d,%06d,%d,%08X,%d," % head + ",".join(fields)).encode()
        checksum = 0
        for byte in body:
            checksum ^= byte
        return b"$" + body + ("*%02X\r\n" % checksum).encode()
