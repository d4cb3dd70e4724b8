"""The main loop, which runs the meter, its parts and its links.

Nothing in the firmware waits, except this loop in `Board.wait`.
"""

import gc
import sys
from time import ticks_add, ticks_diff, ticks_ms, ticks_us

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
_COLLECTION_MS = const(36)
_LONG_REPLY_MS = const(50)  # a reply that takes this long to send has ample room for a collection
# While no byte arrives, the field port is left alone until this long before it needs a turn.
_FIELD_LEAD_MS = const(7)
# A garbage collection stops everything, and the UART loses bytes during a flash write. So this
# housekeeping is done when it hurts least: during or just after a reply to the PLC, or failing that
# on a quiet line.
_WAIT_FOR_A_REPLY_MS = const(150)
_WAIT_FOR_QUIET_MS = const(1000)
_SAVES_APART_MS = const(400)
# A collection takes almost as long with little garbage as with much. So it is put off until garbage
# would soon fill the heap, and force one at a bad moment. These are estimates of how fast garbage
# is made. The next reply, during which to collect, may be up to _POLL_MS away.
_GARBAGE_BYTES_PER_MS = const(60)  # by the sensors, a PLC, and a host that asks for `status`
_PARTS_BYTES_PER_MS = const(75)
_READING_BYTES = const(2700)
_CATCHING_UP_BYTES_PER_MS = const(70)
_FRAGMENTED_BYTES = const(10000)  # heap that is free, but in pieces too small to use
_POLL_MS = const(100)
_MIN_APART_MS = const(80)
# Measuring the heap's use takes time too. It is done more often while a backlog changes it.
_COUNT_EVERY_MS = const(3000)
_COUNT_BACKLOG_EVERY_MS = const(800)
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
        self._progress = 0
        self._is_console_due = True
        self.meter.heap_bytes = gc.mem_free() + (gc.mem_alloc() or 0)
        self._field_ms = self._alive_ms = self._housekeeping_ms = ticks_ms()  # when each is due
        self._saved_ms = self._counted_ms = self._window_ms = ticks_ms()  # when each last began
        self._counted_id = -1  # the settings with which the heap was last measured
        self._busy_us = self._longest_us = 0  # the load since `_window_ms`

    def turns(self) -> "Iterator[None]":
        """Run the loop, yielding before each pass. A pass ends in a sleep until more work is due.

        An exception in one job does not stop the others, but it keeps the watchdog from being fed.

        This is a generator so that its frame is allocated only once. The jobs run in a loop here
        for the same reason: a function with a `try` takes a frame from the heap at every call, and
        one for each job costs a Pico with a cart's parts several percent of its time.
        """
        field, meter = self.field, self.meter
        measure, step_parts, serve_console = self._measure, self._step_parts, self._serve_console
        all_jobs, jobs_without_parts = (
            (measure, step_parts, serve_console),
            (measure, serve_console),
        )
        now_ms = wait_ms = 0
        while True:
            yield
            woke_ms, woke_us = ticks_ms(), ticks_us()
            # This float is made only to fill the heap's lowest hole. Otherwise a frame can take and
            # free that hole in every pass, and each search for memory then starts from there.
            _ = woke_ms * 0.5

            # Most passes only take a sample. A byte on either link cuts a sleep short, so after a
            # full sleep there is no need to look for one.
            may_have_bytes = not 0 < wait_ms <= ticks_diff(woke_ms, now_ms)
            if may_have_bytes:
                self._is_console_due = True
            wait_ms = self._tend_field(woke_ms, may_have_bytes)

            late_ms = ticks_diff(woke_ms, self._housekeeping_ms)
            if late_ms >= 0 and self._may_do_housekeeping(late_ms):
                self._do_housekeeping()
                self._end_pass(woke_us, ticks_ms())
                wait_ms = 0
                continue

            now_ms, spent_ms = woke_ms, 0
            for job in all_jobs if meter.tasks else jobs_without_parts:
                if job is serve_console and not self._is_console_due:
                    break
                if spent_ms > 1:  # a request may have come during the last job
                    wait_ms = min(wait_ms, self._tend_field(now_ms, True))
                try:
                    job_wait_ms = job() if field.slack_ms >= _TASK_MS else STEP_MS
                except Exception as error:  # noqa: BLE001
                    job_wait_ms = self._note_error(error)
                    if job is step_parts:  # the parts have no bit of progress to leave unset
                        self._progress = 0
                start_ms, now_ms = now_ms, ticks_ms()
                spent_ms = ticks_diff(now_ms, start_ms)
                wait_ms -= spent_ms
                if job_wait_ms < wait_ms:
                    wait_ms = job_wait_ms

            self._end_pass(woke_us, now_ms)
            if wait_ms > 0:
                for_output = self.console.is_blocked and field.slack_ms >= _TASK_MS
                self._board.wait(wait_ms, for_output, not field.is_midway)

    def _end_pass(self, woke_us: int, now_ms: int) -> None:
        shows_alive = ticks_diff(now_ms, self._alive_ms) >= 0 and self.field.slack_ms >= _TASK_MS
        if shows_alive:
            self._show_alive(now_ms)
        pass_us = ticks_diff(ticks_us(), woke_us)
        self._busy_us += pass_us
        if pass_us > self._longest_us:
            self._longest_us = pass_us
        if shows_alive:
            self._report_load(now_ms)

    def _tend_field(self, now_ms: int, may_have_bytes: bool) -> int:
        """Serve the field port if it needs a turn. Return the longest that the loop may sleep."""
        wait_ms = ticks_diff(self._field_ms, now_ms)
        if wait_ms <= _FIELD_LEAD_MS or (may_have_bytes and self.field.has_news()):
            wait_ms = self._serve_field(now_ms)
        return wait_ms if wait_ms < STEP_MS else STEP_MS

    def _serve_field(self, now_ms: int) -> int:
        try:
            wait_ms = self.field.poll()
            self._progress |= _FIELD_SERVED
        except Exception as error:  # noqa: BLE001
            wait_ms = self._note_error(error)
        self._field_ms = ticks_add(now_ms, wait_ms)
        return wait_ms

    # The jobs. Each returns the milliseconds until it is due again.

    def _measure(self) -> int:
        meter = self.meter
        wait_ms = meter.poll()
        if meter.seq != self._published_seq:
            self._published_seq, reading = meter.seq, meter.reading
            self._is_console_due = True
            self.field.offer(reading)
            self.console.offer(reading)
            for part in meter.tasks:
                part.offer(reading)
            self._progress |= _MEASURED
        return wait_ms

    def _step_parts(self) -> int:
        return step_most_overdue(self.meter.tasks)

    def _serve_console(self) -> int:
        has_more = self.console.poll(self.field.is_driving)
        self._is_console_due = self.meter.restart is not None
        self._progress |= _CONSOLE_SERVED
        return 0 if has_more else STEP_MS

    def _show_alive(self, now_ms: int) -> None:
        """Advance the LED, feed the watchdog if every job has made progress, and look for work
        that nothing else would wake the loop for."""
        self._alive_ms = ticks_add(now_ms, STEP_MS)
        self._led.advance(self.meter.latest().state)
        if self._progress == _MEASURED | _CONSOLE_SERVED | _FIELD_SERVED:
            self._progress = 0
            self._board.feed_watchdog()
        # Idle links get a turn too, to show that they still work.
        self._is_console_due = True
        if not self._progress & _FIELD_SERVED:
            self._field_ms = now_ms
        # The last save may be so long ago that the ticks have wrapped.
        may_save = not 0 <= ticks_diff(now_ms, self._saved_ms) < _SAVES_APART_MS
        if may_save and self.meter.wants_save() and ticks_diff(now_ms, self._housekeeping_ms) < 0:
            self._housekeeping_ms = now_ms

    def _report_load(self, now_ms: int) -> None:
        span_ms = ticks_diff(now_ms, self._window_ms)
        if span_ms >= _LOAD_WINDOW_MS:
            self.meter.cpu_pct = round(self._busy_us / (10 * span_ms))
            self.meter.longest_pause_ms = round(self._longest_us / 1000)
            self._window_ms, self._busy_us, self._longest_us = now_ms, 0, 0

    def _may_do_housekeeping(self, late_ms: int) -> bool:
        """Whether the field line can bear a pause for housekeeping that is `late_ms` overdue."""
        field = self.field
        if field.is_sending:
            left_ms = ticks_diff(self._field_ms, ticks_ms())
            return left_ms > _COLLECTION_MS and not self.meter.wants_save()
        if field.is_quiet:
            # The next request may closely follow a long reply. A collection that has just missed
            # such a reply waits for another, but a flash write has no better moment.
            if field.has_replied() and (field.reply_ms < _LONG_REPLY_MS or self.meter.wants_save()):
                return True
            return late_ms >= _WAIT_FOR_A_REPLY_MS
        return late_ms >= _WAIT_FOR_QUIET_MS

    def _do_housekeeping(self) -> None:
        """Make any flash writes that are due, collect the garbage, and schedule the next time."""
        try:
            if self.meter.wants_save():
                self._saved_ms = ticks_ms()
                self.meter.save_due()
        except Exception as error:  # noqa: BLE001
            self._note_error(error)
        start_ms = ticks_ms()
        gc.collect()
        # A board with a large, slow heap needs fewer collections and can afford fewer.
        apart_ms = max(self._board.collect_every_ms, 12 * ticks_diff(ticks_ms(), start_ms))
        every_ms = _COUNT_BACKLOG_EVERY_MS if self.console.is_behind() else _COUNT_EVERY_MS
        settings_id = self.meter.settings_id
        if settings_id != self._counted_id or ticks_diff(start_ms, self._counted_ms) >= every_ms:
            self._counted_ms, self._counted_id = start_ms, settings_id
            self.meter.count_heap()
        self._housekeeping_ms = ticks_add(start_ms, min(apart_ms, self._room_ms()))

    def _room_ms(self) -> int:
        """Estimate how long the next collection can wait before garbage fills the heap."""
        meter = self.meter
        bytes_per_ms = _GARBAGE_BYTES_PER_MS + (_PARTS_BYTES_PER_MS if meter.tasks else 0)
        bytes_per_ms += _READING_BYTES * meter.rate_hz // 1000
        if self.console.is_behind():
            bytes_per_ms += _CATCHING_UP_BYTES_PER_MS
        free_bytes = meter.heap_bytes - (meter.heap_used_bytes or 0)
        # Where the heap can spare it, a fifth is kept back, because those rates are only estimates.
        free_bytes -= max(_FRAGMENTED_BYTES, free_bytes // 5)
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
