"""The main loop, which runs the meter, its parts and its links.

Nothing in the firmware waits, except this loop in `Board.wait`.
"""

import gc
import sys
from time import ticks_add, ticks_diff, ticks_ms

from nozzlefw import trace, unloading
from nozzlefw.compat import const
from nozzlefw.links.console import Console
from nozzlefw.links.field import FieldPort
from nozzlefw.meter import Meter
from nozzlefw.part import step_most_overdue
from nozzlefw.status_led import STEP_MS, StatusLed

if sys.platform == "esp32":
    from nozzlefw.board_esp32 import Esp32Board as Board
else:
    from nozzlefw.board import Board

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

# The longest that one step of a task, and one garbage collection, take on a Pico.
_TASK_MS = const(5)
_COLLECTION_MS = const(30)
# A garbage collection stops everything, and the UART loses bytes during a flash write. So this
# housekeeping is done when it hurts least: during or just after a reply to the PLC, or failing that
# on a quiet line.
_COLLECT_EVERY_MS = const(400)
# Collections come sooner if garbage would otherwise fill the heap, and so force one at a bad
# moment. These are estimates of how fast garbage is made. The next reply, during which to collect,
# may be up to _POLL_MS away.
_GARBAGE_BYTES_PER_MS = const(100)
_PARTS_BYTES_PER_MS = const(35)
_READING_BYTES = const(2500)
_CATCHING_UP_BYTES_PER_MS = const(70)
_FRAGMENTED_BYTES = const(10000)  # heap that is free, but in pieces too small to use
_POLL_MS = const(100)
_MIN_APART_MS = const(80)
_WAIT_FOR_A_REPLY_MS = const(150)
_WAIT_FOR_QUIET_MS = const(1000)
_COLLECTIONS_PER_COUNT = const(4)  # measuring the heap's use takes time too
_LOAD_WINDOW_MS = const(5000)
# Bits of progress. The watchdog is fed only when all three have been set since it was last fed.
_MEASURED = const(1)
_CONSOLE_SERVED = const(2)
_FIELD_SERVED = const(4)


class App:
    def __init__(self, board: Board) -> None:
        self._board = board
        self.meter = Meter(board)
        unloading.call_and_unload("configuration", "start", self.meter)
        self.field = FieldPort(self.meter, board)
        self.console = Console(self.meter, board)
        self._led = StatusLed(board.open_led())
        self._published_seq = 0
        self._progress = self._collections = 0
        self.meter.heap_bytes = gc.mem_free() + (gc.mem_alloc() or 0)
        self._alive_ms = self._housekeeping_ms = ticks_ms()

    def turns(self) -> "Iterator[None]":
        """Run the loop, yielding before each pass. A pass ends in a sleep until more work is due.

        An exception in one task does not stop the others, but it keeps the watchdog from being fed.

        This is a generator so that its frame is allocated only once. A frame that is freed and
        allocated again low in the heap makes every search for free memory start from there, which
        costs a fifth of a Pico's time.
        """
        field, meter = self.field, self.meter
        window_ms = ticks_ms()
        busy_ms = longest_ms = 0
        while True:
            yield
            woke_ms = now_ms = ticks_ms()
            wait_ms = self._serve_field()
            late_ms = ticks_diff(now_ms, self._housekeeping_ms)
            if late_ms >= 0 and self._may_do_housekeeping(late_ms):
                self._do_housekeeping()
                end_ms = ticks_ms()
                pass_ms = ticks_diff(end_ms, woke_ms)
                busy_ms, longest_ms = busy_ms + pass_ms, max(longest_ms, pass_ms)
                span_ms = ticks_diff(end_ms, window_ms)
                if span_ms >= _LOAD_WINDOW_MS:
                    meter.cpu_pct, meter.longest_pause_ms = 100 * busy_ms // span_ms, longest_ms
                    window_ms, busy_ms, longest_ms = end_ms, 0, 0
                continue
            if field.slack_ms >= _TASK_MS:
                meter_wait_ms = self._measure()
                spent_ms = ticks_diff(ticks_ms(), now_ms)
                if spent_ms > 1:
                    now_ms = ticks_add(now_ms, spent_ms)
                    wait_ms = self._serve_field()
                if meter_wait_ms < wait_ms:
                    wait_ms = meter_wait_ms
            if meter.tasks and field.slack_ms >= _TASK_MS:
                wait_ms = min(self._step_parts(), wait_ms, self._serve_field())
            may_work = field.slack_ms >= _TASK_MS
            if may_work:
                console_wait_ms = self._serve_console()
                if console_wait_ms < wait_ms:
                    wait_ms = console_wait_ms
                if ticks_diff(now_ms, self._alive_ms) >= 0:
                    self._show_alive(now_ms)
            end_ms = ticks_ms()
            # Many passes take under a millisecond. Such a pass counts as one if the clock ticks
            # during it, which is right on average.
            if end_ms != woke_ms:
                pass_ms = ticks_diff(end_ms, woke_ms)
                busy_ms += pass_ms
                if pass_ms > longest_ms:
                    longest_ms = pass_ms
                wait_ms -= ticks_diff(end_ms, now_ms)
            if wait_ms > 0:
                self._board.wait(wait_ms, may_work and self.console.is_blocked)

    def _serve_field(self) -> int:
        try:
            wait_ms = self.field.poll()
        except Exception as error:  # noqa: BLE001
            return self._note_error(error)
        self._progress |= _FIELD_SERVED
        return wait_ms

    def _measure(self) -> int:
        try:
            wait_ms = self.meter.poll()
            reading = self.meter.reading
            if reading.seq != self._published_seq:
                self._published_seq = reading.seq
                self.field.offer(reading)
                self.console.offer(reading)
                for part in self.meter.tasks:
                    part.offer(reading)
                self._progress |= _MEASURED
        except Exception as error:  # noqa: BLE001
            return self._note_error(error)
        return wait_ms

    def _step_parts(self) -> int:
        try:
            return step_most_overdue(self.meter.tasks)
        except Exception as error:  # noqa: BLE001
            self._progress = 0
            return self._note_error(error)

    def _serve_console(self) -> int:
        try:
            has_more = self.console.poll(self.field.is_driving)
        except Exception as error:  # noqa: BLE001
            return self._note_error(error)
        self._progress |= _CONSOLE_SERVED
        return 0 if has_more else STEP_MS

    def _show_alive(self, now_ms: int) -> None:
        """Advance the LED, and feed the watchdog if every task has made progress."""
        self._alive_ms = ticks_add(now_ms, STEP_MS)
        self._led.advance(self.meter.latest().state)
        if self._progress == _MEASURED | _CONSOLE_SERVED | _FIELD_SERVED:
            self._progress = 0
            self._board.feed_watchdog()

    def _may_do_housekeeping(self, late_ms: int) -> bool:
        """Whether the field line can bear a pause for housekeeping that is `late_ms` overdue."""
        field = self.field
        if field.is_sending:
            return field.slack_ms > _COLLECTION_MS and not self.meter.wants_save()
        if field.is_quiet:
            return field.has_replied or late_ms >= _WAIT_FOR_A_REPLY_MS
        return late_ms >= _WAIT_FOR_QUIET_MS

    def _do_housekeeping(self) -> None:
        """Make any flash writes that are due, collect the garbage, and schedule the next time."""
        try:
            self.meter.save_due()
        except Exception as error:  # noqa: BLE001
            self._note_error(error)
        start_ms = ticks_ms()
        gc.collect()
        # A board with a large, slow heap needs fewer collections and can afford fewer.
        cost_ms = ticks_diff(ticks_ms(), start_ms)
        self._collections = (self._collections + 1) % _COLLECTIONS_PER_COUNT
        if self._collections == 1:
            self.meter.count_heap()
        self._housekeeping_ms = ticks_add(
            start_ms, min(max(_COLLECT_EVERY_MS, 12 * cost_ms), self._room_ms())
        )

    def _room_ms(self) -> int:
        """Estimate how long the next collection can wait before garbage fills the heap."""
        meter = self.meter
        bytes_per_ms = _GARBAGE_BYTES_PER_MS + (_PARTS_BYTES_PER_MS if meter.tasks else 0)
        bytes_per_ms += _READING_BYTES * meter.rate_hz // 1000
        if self.console.is_behind():
            bytes_per_ms += _CATCHING_UP_BYTES_PER_MS
        free_bytes = meter.heap_bytes - (meter.heap_used_bytes or 0) - _FRAGMENTED_BYTES
        return max(free_bytes // bytes_per_ms - _POLL_MS, _MIN_APART_MS)

    def _note_error(self, error: Exception) -> int:
        """Record a task's exception, and return the milliseconds until the task is tried again."""
        self.meter.note_error(trace.describe(error))
        return 10


def start() -> App | None:
    """Create the app, or return None if the board is in maintenance."""
    board = Board()
    if board.in_maintenance:
        print("nozzlemeter: in maintenance, not measuring. Reset the board to leave.")
        return None
    board.take_over()
    return App(board)


def main() -> None:
    app = start()
    for _ in app.turns() if app else ():
        pass
