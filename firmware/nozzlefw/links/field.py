"""The field port: the half-duplex serial line to a PLC, and its transceiver's driver enable."""

from time import ticks_add, ticks_diff, ticks_us

from nozzlefw.compat import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from nozzlefw.board import Board
    from nozzlefw.meter import Meter
    from nozzlefw.reading import Reading
    from nozzlefw.schema import Table

_NO_DEADLINE_MS = const(1000)
# A UART that is this late in finishing has hung, and must not go on holding the bus.
_SEND_GRACE_US = const(100000)
_JUST_ENDED_US = const(15000)  # about the longest pass of a Pico's loop


def character_us(settings: "Table") -> int:
    """Return the time of one character on the line, rounded up."""
    bits = 9 + settings["stop_bits"] + (settings["parity"] != "none")
    return int(bits * 1000000 // settings["baud"] + 1)


class FieldPort:
    """Moves bytes between the UART and a protocol, which is an `RtuServer` or an `AsciiServer`.

    The protocol's `receive(data, now_us)` is given the bytes that arrive. Its `poll(now_us)`
    returns bytes to send, or None, and its `sent(end_us)` is told when they will have left. Its
    `values` are offered each reading.

    Its attributes say when it needs time. `wait_ms` is the time until its next poll, and `is_idle`
    means that it needs none until a byte arrives. `is_receiving` means that a request may be
    arriving, and `is_answering` that a reply is due so soon that other work should wait.
    `is_midway` means that a request cannot be complete before the next poll, so that its bytes
    need not wake the loop.
    """

    def __init__(self, meter: "Meter", board: "Board") -> None:
        self.slack_ms = _NO_DEADLINE_MS  # how long other work may take before this needs a turn
        self.is_sending = False
        self.is_driving = False
        self.is_quiet = True
        self.is_midway = False
        self.reply_ms = 0  # how long the last reply took to send
        self._meter = meter
        self._board = board
        self._link: object = None
        self._has_driver_enable = False
        self._uart: Any = None
        self._protocol: Any = None
        self._end_us = self._character_us = 0

    def offer(self, reading: "Reading") -> None:
        if self._protocol is not None:
            self._protocol.values.offer(reading)

    def has_news(self) -> bool:
        """Whether bytes or new settings have come. Asking takes far less time than polling."""
        if self._meter.link is not self._link:
            return True
        try:
            return self._protocol is not None and self._uart.any() > 0
        except OSError:  # it is left for `poll` to raise, where the loop catches it
            return True

    def has_replied(self) -> bool:
        """Whether a reply has just ended, which is the moment furthest from the next request."""
        return 0 <= ticks_diff(ticks_us(), self._end_us) < _JUST_ENDED_US

    def poll(self) -> int:
        """Receive and send. Return the ms until the next poll is due, unless a byte arrives."""
        self.slack_ms = _NO_DEADLINE_MS
        self.is_midway = False
        if self._meter.link is not self._link and not self.is_sending:
            self._configure()
        uart, protocol = self._uart, self._protocol
        if protocol is None:
            return _NO_DEADLINE_MS
        count = uart.any()
        now_us = ticks_us()
        if count:
            protocol.receive(uart.read(count), now_us)
        elif protocol.is_idle and not self.is_sending:
            return _NO_DEADLINE_MS
        if self.is_sending:
            left_us = ticks_diff(self._end_us, now_us)
            # Wait for both the clock and the UART. Either alone can release the line a stop bit
            # early.
            if left_us > 0 or not (uart.txdone() or self._has_hung(left_us)):
                # Be back in time to release the line, and to recognise an echo by when it arrives.
                self.slack_ms = left_us // 1000
                # A wait ends on a tick of the clock, so this one ends within a millisecond of the
                # last byte.
                return left_us // 1000 + 1 if left_us > 0 else 0
            self._board.drive_line(False)
            # Everything else gets a turn, even on a line that is never idle.
            self.is_sending = self.is_driving = False
            self.is_quiet = not (count or protocol.is_receiving)
            return 0
        data = protocol.poll(now_us)
        if data:
            self._send(data)
            self.slack_ms = 0
            return 0
        self.is_quiet, self.is_midway = not protocol.is_receiving, protocol.is_midway
        if protocol.is_answering:
            self.slack_ms = 0
        wait_ms: int = protocol.wait_ms
        return wait_ms

    def _send(self, data: bytes) -> None:
        self.is_driving = self._has_driver_enable
        if self.is_driving:
            self._board.drive_line(True)
        self.is_sending, self.is_quiet = True, False
        reply_us = len(data) * self._character_us
        self._end_us, self.reply_ms = ticks_add(ticks_us(), reply_us), reply_us // 1000
        self._uart.write(data)
        self._protocol.sent(self._end_us)

    def _has_hung(self, left_us: int) -> bool:
        if left_us > -_SEND_GRACE_US:
            return False
        self._meter.counters["field_errors"] += 1
        self._link = None  # open the UART afresh
        return True

    def _configure(self) -> None:
        link = self._meter.link
        settings, protocol = link
        self._protocol, self._link, self.is_quiet = None, None, True
        self._uart = self._board.open_uart(settings if protocol else None)
        if settings:
            self._character_us = character_us(settings)
            self._has_driver_enable = settings["driver_enable"]
        # These are set last. If opening fails, it is then tried again, and the watchdog goes unfed.
        self._protocol, self._link = protocol, link
