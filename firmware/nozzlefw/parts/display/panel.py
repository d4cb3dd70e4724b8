"""Runs the display and its buttons.

It debounces the buttons, and draws each frame in small steps.

Neither OLED chip reports a glitch or a brown-out, so the screen is set up and drawn afresh every
3 s. In between, only what has changed is sent, in half rows that hold the bus for 1.6 ms.
"""

from time import ticks_add, ticks_diff, ticks_ms

from nozzlefw import flags
from nozzlefw.compat import const
from nozzlefw.drivers.oled import ROWS
from nozzlefw.part import Part
from nozzlefw.parts.display.pages import NEXT, SET, STOP

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from nozzlefw.drivers.oled import Oled
    from nozzlefw.drivers.pin import Line
    from nozzlefw.parts.display.pages import Pages
    from nozzlefw.reading import Reading
    from nozzlefw.schema import Table

# The buttons are read this often. A change counts once two reads in a row agree, which outlasts a
# contact's bounce.
_SCAN_MS = const(25)
_LONG_MS = const(1000)
_FRAME_MS = const(500)
# Most steps of a frame take less time than a pass of the main loop. So they are run together for
# this long, or until the buttons are due.
_SLICE_MS = const(2)
# Above this rate of readings a Pico has little time to spare, so frames come half as often.
_BUSY_HZ = const(20)
_FRAMES_PER_SETUP = const(6)
_RETRY_MS = const(2000)
# A spinner in the corner, which shows that the picture is live.
_MARKS = "|/-\\"


class Panel(Part):
    def __init__(
        self, oled: "Oled", pages: "Pages", buttons: "list[Line]", dim_after_s: int
    ) -> None:
        """`buttons` has the lines of Next, Set and Stop, or is empty if there are none. The screen
        dims when none has been pressed for `dim_after_s`, unless that is 0."""
        super().__init__()
        self._oled, self._pages, self._buttons = oled, pages, buttons
        self._steps: Iterator[None] | None = None
        self._frames = self._frames_to_setup = 0
        self._period_ms = _FRAME_MS * (2 if pages.meter.rate_hz > _BUSY_HZ else 1)
        self._has_flow = False
        self._dim_after_s, self._used_s = dim_after_s, pages.meter.uptime_s
        # Start as if every button were down, so that one held since before the start does nothing.
        self._seen = self._down = NEXT | SET | STOP
        # Whether the present press has already acted, or is to be ignored.
        self._is_handled = True
        self._scan_ms = self._frame_ms = self._down_ms = ticks_ms()

    def offer(self, reading: "Reading") -> None:
        if self._has_flow and reading.state >= flags.FUNCTION_CHECK:
            self._redraw()

    def poll(self) -> int:
        now_ms = ticks_ms()
        if ticks_diff(now_ms, self._scan_ms) >= 0:
            self._scan_ms = ticks_add(now_ms, _SCAN_MS)
            self._scan_buttons(now_ms)
            return 0 if self._steps or ticks_diff(now_ms, self._frame_ms) >= 0 else _SCAN_MS
        steps = self._steps
        self._steps = None  # so that a frame that raises an exception is not resumed
        if not steps and ticks_diff(now_ms, self._frame_ms) >= 0:
            self._frame_ms = ticks_add(now_ms, self._period_ms)
            steps = self._frame()
        try:
            for _ in steps or ():
                at_ms = ticks_ms()
                if ticks_diff(at_ms, now_ms) >= _SLICE_MS or ticks_diff(at_ms, self._scan_ms) >= 0:
                    self._steps = steps
                    return 0
        except OSError:
            self._oled.bus.note_error()
            self.notices, self._frames_to_setup, self._has_flow = flags.DISPLAY_FAULT, 0, False
            self._frame_ms = ticks_add(now_ms, _RETRY_MS)
            self._pages.go_home()
        return ticks_diff(self._scan_ms, ticks_ms())

    def stop(self) -> None:
        """Turn the screen off, or it would go on showing its last number."""
        try:
            self._oled.light(False)
        except OSError:
            pass

    def status(self) -> "Table":
        oled = self._oled
        return {
            "answers": not self.notices,
            "found": oled.found,
            "pressed": [
                name for name, line in zip(("next", "set", "stop"), self._buttons) if line.is_on()
            ],
        }

    def _redraw(self) -> None:
        """Abandon the frame that is being drawn, and start a new one at once."""
        self._steps, self._frame_ms, self._has_flow = None, ticks_ms(), False

    def _frame(self) -> "Iterator[None]":
        """Draw the rows that have changed, yielding wherever the work may pause."""
        oled, now_s = self._oled, self._pages.meter.uptime_s
        if self._pages.is_busy():
            self._used_s = now_s
        is_dim = 0 < self._dim_after_s <= now_s - self._used_s
        if is_dim != oled.is_dim:
            oled.is_dim, self._frames_to_setup = is_dim, 0
        needs_setup = self._frames_to_setup <= 0
        if needs_setup:
            yield from oled.set_up()
        reading = self._pages.meter.latest()
        self._has_flow = reading.state < flags.FUNCTION_CHECK
        number = 0
        for row in self._pages.rows(reading, _MARKS[self._frames]):
            yield
            if row is not None and number < ROWS:
                if row != oled.shown[number]:
                    yield from oled.show(number, row)
                number += 1
        for blank in range(number, ROWS):
            if oled.shown[blank] != "":
                yield from oled.show(blank, "")
        if needs_setup:
            oled.light(True)  # only after drawing, as a chip that was reset holds noise
            self._frames_to_setup, self.notices = _FRAMES_PER_SETUP, 0
        self._frames_to_setup -= 1
        # The mark moves only after a whole frame.
        self._frames = (self._frames + 1) % len(_MARKS)

    def _scan_buttons(self, now_ms: int) -> None:
        """Read the buttons, and act on a short press at its release, or a long one after 1 s."""
        seen, bit = 0, 1
        for line in self._buttons:
            if line.is_on():
                seen |= bit
            bit <<= 1
        if seen & STOP:
            # Stop acts without debouncing, for as long as it is down, and whatever the screen is
            # doing.
            self._pages.stop_fan()
        if seen != self._seen:
            self._seen = seen
            return
        down = self._down
        if seen != down:
            was_handled = self._is_handled
            # Two buttons at once do nothing, until both are up.
            self._down, self._down_ms, self._is_handled = seen, now_ms, bool(down or seen & STOP)
            self._used_s = self._pages.meter.uptime_s
            if self._oled.is_dim:  # this press only wakes the screen, unless it is Stop
                self._is_handled = True
                self._redraw()
            if seen & STOP:
                self._press(STOP, False)
            elif down and not (seen or was_handled):
                self._press(down, False)
        elif down and not self._is_handled and ticks_diff(now_ms, self._down_ms) >= _LONG_MS:
            self._is_handled = True
            self._press(down, True)

    def _press(self, button: int, is_long: bool) -> None:
        if not self.notices:  # ignore it if the display has failed, as nobody can see what it does
            self._pages.press(button, is_long)
            self._redraw()
