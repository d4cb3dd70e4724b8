"""The sensors' I2C bus.

It also has CircuitPython's interface, for the unmodified Adafruit drivers.

A transfer on a held bus ends within 5 ms on a Pico. The bus is then clocked free, and the transfer
is tried once more. An ESP32 does not begin a transfer while a line is low. If a line sticks during
one, it waits 20 ms, or up to 1 s before MicroPython 1.29.
"""

import errno
import sys

from nozzlefw import flags
from nozzlefw.compat import const
from nozzlefw.recurring import RecurringNotice

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from nozzlefw.board import Board

# A bus makes some 30 million transfers a day. If one in 1000 fails, three tries would still all
# fail about once a month.
BUS_TRIES = const(4)
# With these scores, the notice takes more than two errors a minute.
_ERROR_SCORE = const(30)
_FULL_SCORE = const(300)


class _Names:
    """Stands in for `busio` and `digitalio`, which the drivers import only for annotations."""

    I2C = SPI = DigitalInOut = object


def supply_driver_imports() -> None:
    """Make the CircuitPython modules importable that an Adafruit driver asks for."""
    names: Any = _Names
    for module in ("busio", "digitalio"):
        if module not in sys.modules:
            sys.modules[module] = names


class Bus:
    """A transfer that fails is tried again at once. It raises OSError only if it keeps failing.

    The first try is written out in each method, because it is made hundreds of times a second and
    must not allocate memory.
    """

    def __init__(self, board: "Board", counters: dict[str, int]) -> None:
        self._board = board
        self._counters = counters
        self._word = bytearray(2)
        self.retries = RecurringNotice(flags.BUS_ERRORS, _ERROR_SCORE, _FULL_SCORE)

    def note_error(self) -> None:
        """Count a transfer that failed for good, and free the bus if a chip is holding it."""
        self._counters["i2c_errors"] += 1
        self._free()

    def note_retries(self, counter: str, count: int) -> None:
        """Count the errors that another try has made good, on this bus or on 1-Wire."""
        self._counters[counter] += count
        self.retries.has_happened = True

    def _free(self) -> None:
        if self._board.free_i2c():
            self._counters["i2c_recoveries"] += 1

    def _retry(self, error: OSError, method: str, *arguments: object) -> "Any":
        """Repeat a transfer that has raised `error`, and return its result."""
        was_held = False
        for failures in range(1, BUS_TRIES):
            if error.args[0] == errno.ETIMEDOUT or not self._board.i2c_levels()[0]:
                if was_held:
                    break  # each try on a held bus costs a whole time-out
                was_held = True
                self._free()
            try:
                result = getattr(self._board.i2c, method)(*arguments)
            except OSError as again:
                error = again
            else:
                self.note_retries("i2c_errors", failures)
                return result
        raise error

    def read(self, address: int, count: int) -> bytes:
        try:
            data: bytes = self._board.i2c.readfrom(address, count)
        except OSError as error:
            data = self._retry(error, "readfrom", address, count)
        return data

    def read_registers(self, address: int, register: int, count: int) -> bytes:
        try:
            data: bytes = self._board.i2c.readfrom_mem(address, register, count)
        except OSError as error:
            data = self._retry(error, "readfrom_mem", address, register, count)
        return data

    def read_word(self, address: int, register: int) -> int:
        """Read a 16-bit register, high byte first, without allocating memory."""
        word = self._word
        try:
            self._board.i2c.readfrom_mem_into(address, register, word)
        except OSError as error:
            self._retry(error, "readfrom_mem_into", address, register, word)
        return word[0] << 8 | word[1]

    def write_registers(self, address: int, register: int, data: bytes) -> None:
        try:
            self._board.i2c.writeto_mem(address, register, data)
        except OSError as error:
            self._retry(error, "writeto_mem", address, register, data)

    def try_lock(self) -> bool:
        # Only one loop uses the bus, and the drivers would spin for ever on False.
        return True

    def unlock(self) -> None:
        pass

    def writeto(self, address: int, data: "Any", *, start: int = 0, end: int | None = None) -> None:
        if not data:
            # The drivers probe with an empty write, which an RP2040 has to bit-bang.
            self.read(address, 1)
            return
        if start or not (end is None or end == len(data)):
            data = data[start:end]
        try:
            self._board.i2c.writeto(address, data)
        except OSError as error:
            self._retry(error, "writeto", address, data)

    def readfrom_into(
        self, address: int, buffer: "Any", *, start: int = 0, end: int | None = None
    ) -> None:
        view = memoryview(buffer)[start:end]
        view[:] = self.read(address, len(view))

    def writeto_then_readfrom(
        self,
        address: int,
        data: "Any",
        buffer: "Any",
        *,
        out_start: int = 0,
        out_end: int | None = None,
        in_start: int = 0,
        in_end: int | None = None,
    ) -> None:
        """Read from a register. The drivers never write more here than the register's number."""
        view = memoryview(buffer)[in_start:in_end]
        view[:] = self.read_registers(address, data[out_start], len(view))
