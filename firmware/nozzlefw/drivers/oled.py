"""A 128×64 OLED display with an SSD1306 or an SH1106 chip, as eight rows of 16 characters.

No frame buffer is kept in the heap. Each row is drawn and sent in two halves, because a whole row
would hold the bus for 3 ms. A left half that has not changed is left alone. It uses page
addressing, which both chips have.
"""

from framebuf import MONO_VLSB, FrameBuffer

from nozzlefw.compat import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from nozzlefw.sensors.bus import Bus

    # A row is either text, which is followed by a bar if it begins with "!", or a number in large
    # digits together with which of its three rows to draw.
    ScreenRow = str | tuple[str, int]

ROWS = const(8)
COLUMNS = const(16)
LARGE_DIGITS = const(6)
_HALF = const(64)
_DIGITS_IN_HALF = const(3)
_PITCH = const(21)
# The start of a packet: the page and the column's low and high bits, each after a control byte, and
# then the control byte for data.
_HEAD = b"\x80\xb0\x80\x00\x80\x10\x40"
_HEAD_BYTES = const(7)
_PROBE = b"\x80\x00"
# The same set-up serves both chips. An SH1106 takes the commands that only an SSD1306 has for a
# column address, or ignores them.
_SETUP = (
    b"\x00"  # commands follow
    b"\xe3\xe3\xe3\xe3\xe3\xe3"  # no-ops, which finish a command that a glitch cut short
    b"\x2e\x20\x02"  # SSD1306: no scrolling, page addressing
    b"\x8d\x14"  # SSD1306: charge pump on
    b"\xd5\x80\xd9\x22\xdb\x30"  # clock, pre-charge, VCOMH
    b"\xa8\x3f\xda\x12\xd3\x00\x40"  # 64 rows, wired alternately, from the first
    b"\xa4\xa6"  # show the memory, light on dark
)
_BRIGHT, _DIM = b"\x81\xcf", b"\x81\x08"  # the contrast
_UPRIGHT, _UPSIDE_DOWN = b"\xa1\xc8", b"\xa0\xc0"
# The segments of the large digits 0 to 9, a to g in bits 0 to 6. The point is in bit 7.
_LIT = b"\x3f\x06\x5b\x4f\x66\x6d\x7d\x07\x7f\x6f"
_LIT_DASH = const(0x40)
_POINT = const(0x2E)  # "."
_DASH = const(0x2D)  # "-"
_ZERO = const(0x30)  # "0"
# For each third of a digit, the segments that reach into it: bit, x, y, width, height.
_SEGMENTS = (
    b"\x01\x00\x01\x0e\x03" b"\x02\x0b\x01\x03\x07" b"\x20\x00\x01\x03\x07",
    b"\x02\x0b\x00\x03\x05" b"\x20\x00\x00\x03\x05" b"\x40\x00\x02\x0e\x03"
    b"\x04\x0b\x02\x03\x06" b"\x10\x00\x02\x03\x06",
    b"\x04\x0b\x00\x03\x06" b"\x10\x00\x00\x03\x06" b"\x08\x00\x03\x0e\x03" b"\x80\x10\x03\x03\x03",
)  # fmt: skip


def _lit_segments(number: str) -> bytearray:
    """Return the segments that are lit in each large digit, for a number that is aligned right."""
    lit = bytearray(LARGE_DIGITS)
    for code in number.encode():
        if code == _POINT:
            lit[-1] |= 0x80
        elif code == _DASH:
            lit.append(_LIT_DASH)
        else:
            lit.append(_LIT[code - _ZERO] if _ZERO <= code <= _ZERO + 9 else 0)
    return lit[-LARGE_DIGITS:]


def _left_half(row: "ScreenRow") -> object:
    """Return all that decides how the left half of a row looks.

    This works on bytes, because MicroPython looks each new string up among all of its names.
    """
    if isinstance(row, str):
        # Always give bytes. An ESP32 prints a warning on the console if they are compared to a str.
        return row.encode()[: None if row.startswith("!") else COLUMNS // 2]
    return _lit_segments(row[0])[:_DIGITS_IN_HALF], row[1]


class Oled:
    """Every method may raise OSError. Those that are generators yield wherever they may pause."""

    def __init__(self, bus: "Bus", address: int, chip: str, upside_down: bool) -> None:
        self.bus, self.address, self.chip = bus, address, chip
        self.found: str | None = None
        self.is_dim = False  # it takes effect at the next `set_up`
        self._setup = _SETUP + (_UPSIDE_DOWN if upside_down else _UPRIGHT)
        self._first_column = 0
        self._packet = bytearray(_HEAD + bytes(_HALF))
        self._canvas = FrameBuffer(memoryview(self._packet)[_HEAD_BYTES:], _HALF, 8, MONO_VLSB)
        # What each row of the screen shows, or None if that is not known.
        self.shown: list[ScreenRow | None] = []

    def set_up(self) -> "Iterator[None]":
        """Send the set-up, and detect which chip this is.

        This changes nothing on a working screen. Neither chip reports a glitch, so call it often.
        """
        self.shown = [None] * ROWS
        self._send(self._setup + (_DIM if self.is_dim else _BRIGHT))
        yield
        # Write two bytes and read them back. Only an SH1106 allows that, after one dummy byte.
        self._send(_HEAD + _PROBE)
        self._send(_HEAD[:-1])
        try:
            echo = self.bus.read_registers(self.address, _HEAD[-1], 3)[1:]
        except OSError:
            echo = b""
        self.found = "sh1106" if echo == _PROBE else "ssd1306"
        self._first_column = 0
        if (self.found if self.chip == "auto" else self.chip) == "sh1106":
            self._first_column = 2  # the screen shows the middle of the chip's 132 columns
            self._send(b"\x00\xad\x8b")  # turn its DC-DC converter on
        yield

    def light(self, on: bool) -> None:
        self._send(b"\x00\xaf" if on else b"\x00\xae")

    def show(self, number: int, row: "ScreenRow") -> "Iterator[None]":
        """Draw `row` as the row `number`, counted from 0 at the top."""
        packet, canvas = self._packet, self._canvas
        before = self.shown[number]
        # Most changes are in the right half, which has the spinner and a number's last digits.
        is_left_shown = before is not None and _left_half(before) == _left_half(row)
        self.shown[number] = None  # in case the drawing is interrupted
        for left in (_HALF,) if is_left_shown else (0, _HALF):
            canvas.fill(0)
            if isinstance(row, str):
                is_warning = row.startswith("!")
                canvas.text(row, -left - 8 * is_warning, 0)
                if is_warning:
                    canvas.fill_rect(8 * len(row) - left, 0, 2 * _HALF, 7, 1)
            else:
                self._draw_large(row[0], _DIGITS_IN_HALF if left else 0, _SEGMENTS[row[1]])
            yield
            column = self._first_column + left
            packet[1], packet[3], packet[5] = 0xB0 | number, column & 15, 0x10 | column >> 4
            self._send(packet)
            yield
        self.shown[number] = row

    def _draw_large(self, number: str, first: int, segments: bytes) -> None:
        """Draw one third of the height of the three large digits from the place `first`."""
        fill_rect, lit = self._canvas.fill_rect, _lit_segments(number)
        for at in range(0, len(segments), 5):
            bit, x, y, width, height = segments[at : at + 5]
            for place in range(_DIGITS_IN_HALF):
                if lit[first + place] & bit:
                    fill_rect(2 + place * _PITCH + x, y, width, height, 1)

    def _send(self, data: "bytes | bytearray") -> None:
        self.bus.writeto(self.address, data, end=len(data))
