"""What an ESP32 or ESP32-S3 does differently from a Pico.

All of it follows the source of MicroPython's esp32 port.
"""

import errno
from time import sleep_us, ticks_add, ticks_diff, ticks_ms, ticks_us

import nozzleboard
from nozzlefw.board import Board
from nozzlefw.compat import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_TICK_MS = const(10)  # of FreeRTOS
# Stdout always polls as writable, and every byte goes to a UART at 115 200 baud, even on an S3. A
# write that overfills the UART's FIFO sleeps in whole ticks. So the room in the FIFO is worked out
# from the time that has passed.
_BYTE_US = const(87)
_FIFO_BYTES = const(128)
# On an S3, a write waits this long for a USB host that has stopped reading, and still reports
# success. Only the time that it took shows what happened.
_USB_TIMEOUT_MS = const(500)
_SLOW_WRITE_MS = const(50)
# After a slow write, the port rests for this many times as long as the write took. While the host
# also sends nothing, the rest doubles each time, up to 24 s.
_REST_FACTOR = const(6)
_MAX_DOUBLINGS = const(3)


class _CheckedI2C:
    """An I2C bus that fails at once if a line is held low.

    Before MicroPython 1.29, such a transfer waits for a second, whatever the time-out.
    """

    def __init__(self, i2c: "Any", board: Board) -> None:
        self._i2c, self._board = i2c, board

    def __getattr__(self, name: str) -> "Any":
        if not all(self._board.i2c_levels()):
            raise OSError(errno.ETIMEDOUT)
        return getattr(self._i2c, name)


class Esp32Board(Board):
    console_bytes_per_s = 1000000 // _BYTE_US
    # From MicroPython 1.29 the time-out is rounded down to ticks, and the first tick may be nearly
    # over.
    i2c_timeout_us = 2 * _TICK_MS * 1000
    has_hard_interrupts = False
    # Its free memory includes what the heap has yet to grow into, and it collects before it grows.
    collect_every_ms = 400

    def __init__(self) -> None:
        self._pwms: dict[int, Any] = {}  # by pin
        # Any restart, even by the watchdog, resets only the cores. A fan's output would stay on.
        for number in nozzleboard.SPARE_PINS:
            self.release_pin(number)
        super().__init__()
        self._fifo_empty_us = ticks_us()
        self._slow_at_ms = self._rest_ms = self._doublings = 0

    def wait(self, timeout_ms: int, for_output: bool, for_field: bool) -> None:
        if for_output:
            timeout_ms = min(timeout_ms, self._rest_left_ms())
        # `poll` sleeps in whole ticks, which would hold the RS-485 line too long.
        if timeout_ms > _TICK_MS:
            super().wait(timeout_ms - _TICK_MS, False, for_field)
        else:
            sleep_us(500)

    def watch_pin(self, pin: "Any", handler: "Any") -> None:
        """Call `handler` at each falling edge. This port can only run it between bytecodes."""
        pin.irq(handler, pin.IRQ_FALLING)

    def open_pin(self, number: int, level: int | None) -> "Any":
        self._close_pwm(number)
        return super().open_pin(number, level)

    def release_pin(self, number: int) -> None:
        self._close_pwm(number)
        super().release_pin(number)

    def open_pwm(self, number: int, frequency_hz: int, duty_u16: int) -> "Any":
        self._close_pwm(number)
        self._pwms[number] = pwm = super().open_pwm(number, frequency_hz, duty_u16)
        return pwm

    def _close_pwm(self, number: int) -> None:
        """Give back a pin's PWM channel and its timer, if it has them.

        Otherwise the port keeps both, and does not connect the pin when it is next used for PWM.
        """
        if number in self._pwms:
            self._pwms.pop(number).deinit()

    def read_byte(self) -> int:
        byte = super().read_byte()
        if byte >= 0:
            self._doublings = 0
        return byte

    def write_chunks(self, data: bytearray, start: int, end: int, size: int) -> int:
        self.console_is_draining = False
        while start < end and not self._rest_left_ms():
            if self._fifo_us() > (_FIFO_BYTES - size) * _BYTE_US:
                self.console_is_draining = True
                break
            began_ms = ticks_ms()
            super().write_chunks(data, start, start + size, size)
            took_ms = ticks_diff(ticks_ms(), began_ms)
            self._fifo_empty_us = ticks_add(ticks_us(), self._fifo_us() + size * _BYTE_US)
            if took_ms < _SLOW_WRITE_MS:
                self._rest_ms = self._doublings = 0
            else:
                if self._rest_ms:
                    self._doublings = min(self._doublings + 1, _MAX_DOUBLINGS)
                self._slow_at_ms, self._rest_ms = ticks_ms(), took_ms * _REST_FACTOR
            if took_ms < _USB_TIMEOUT_MS:
                start += size
        return start

    def open_i2c(self, swapped: bool = False) -> None:
        super().open_i2c(swapped)
        self.i2c = _CheckedI2C(self.i2c, self)

    def _fifo_us(self) -> int:
        """Return how long the UART still needs to send what is in its FIFO."""
        left_us = ticks_diff(self._fifo_empty_us, ticks_us())
        return left_us if 0 < left_us <= _FIFO_BYTES * _BYTE_US else 0  # else the ticks wrapped

    def _rest_left_ms(self) -> int:
        """Return how much longer the console must rest after a slow write."""
        rest_ms = self._rest_ms << self._doublings
        rested_ms = ticks_diff(ticks_ms(), self._slow_at_ms)
        return rest_ms - rested_ms if 0 <= rested_ms < rest_ms else 0
