"""`machine` for a runtime that has none. Everything goes to the bench, through `benchlink`."""

import io
from time import ticks_add, ticks_ms, ticks_us

from benchlink import UART_FD, call, uart_arrived

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

PWRON_RESET = 1
WDT_RESET = 3
_GET_FILENO = 10  # the stream request by which `select.poll` finds a descriptor
_watched: "dict[int, tuple[Pin, Any, int]]" = {}  # by number: the pin, its handler, and since when


def unique_id() -> bytes:
    return bytes(call("unique_id"))


def reset_cause() -> int:
    return PWRON_RESET if call("was_power_on") else WDT_RESET


def reset() -> None:
    call("reset")


class Pin:
    IN, OUT, OPEN_DRAIN = 0, 1, 2
    PULL_UP, PULL_DOWN = 1, 2
    IRQ_FALLING = 4

    def __init__(
        self,
        number: int,
        mode: int | None = None,
        pull: int | None = None,
        value: int | None = None,
    ) -> None:
        self.number = number
        self.init(mode, pull, value)

    def init(
        self, mode: int | None = None, pull: int | None = None, value: int | None = None
    ) -> None:
        # As on the ports, the level is set before the direction.
        if value is not None:
            self.value(value)
        if mode is not None:
            call("open_pin", self.number, mode == self.OUT, int(pull == self.PULL_UP))

    def value(self, level: int | None = None) -> "Any":
        if level is None:
            return call("read_pin", self.number)
        return call("write_pin", self.number, int(bool(level)))

    def irq(self, handler: "Any", trigger: int, hard: bool | None = None) -> None:
        if not call("watch_pin", self.number, self.number in _watched, hard is not None):
            raise TypeError("extra keyword arguments given")
        _watched.pop(self.number, None)
        if handler:
            _watched[self.number] = self, handler, ticks_us()
            handler.__globals__["ticks_ms"] = _ticks_ms_after_interrupts


def _ticks_ms_after_interrupts() -> int:
    _interrupt()
    return ticks_ms()


def _interrupt() -> None:
    """Run the pins' handlers for the edges since the last call.

    These runtimes have no interrupts, so this is called whenever a handler's module looks at
    `ticks_ms`. While a handler runs, its module's `ticks_us` is replaced to give the time of the
    edge.
    """
    for number, (pin, handler, since_us) in list(_watched.items()):
        names = handler.__globals__
        for after_us in call("edges_us", number):
            if number in _watched:
                names["ticks_us"] = lambda at=ticks_add(since_us, after_us): at  # noqa: B008
                handler(pin)
        names["ticks_us"] = ticks_us


class PWM:
    def __init__(self, pin: Pin, *, freq: int, duty_u16: int) -> None:
        self._number, self._hz = pin.number, freq
        if not call("open_pwm", pin.number, freq):
            raise ValueError("out of PWM timers")
        self.duty_u16(duty_u16)

    def duty_u16(self, duty: int) -> None:
        if not isinstance(duty, int):
            raise TypeError("can't convert float to int")
        self._duty = min(duty, 65535)
        call("set_pwm", self._number, self._hz, self._duty / 65535)

    def deinit(self) -> None:
        call("close_pwm", self._number, self._duty > 0)


class I2C:
    def __init__(self, *bus: int, sda: Pin, timeout: int = 50000, **options: object) -> None:
        self._sda, self._timeout_us = sda.number, timeout

    def _transfer(self, address: int, data: "Any", count: int) -> bytes:
        result = call("transfer", self._sda, address, list(data), count, self._timeout_us)
        if isinstance(result, int):
            raise OSError(result)
        return bytes(result)

    def writeto(self, address: int, data: "Any", stop: bool = True) -> None:
        self._transfer(address, data, 0)

    def writeto_mem(self, address: int, register: int, data: bytes) -> None:
        self._transfer(address, bytes((register,)) + data, 0)

    def readfrom(self, address: int, count: int) -> bytes:
        return self._transfer(address, b"", count)

    def readfrom_into(self, address: int, buffer: "Any") -> None:
        buffer[:] = self.readfrom(address, len(buffer))

    def readfrom_mem(self, address: int, register: int, count: int) -> bytes:
        return self._transfer(address, (register,), count)

    def readfrom_mem_into(self, address: int, register: int, buffer: "Any") -> None:
        buffer[:] = self.readfrom_mem(address, register, len(buffer))


SoftI2C = I2C


class UART(io.IOBase):
    def __init__(
        self, port: int, baudrate: int, parity: int | None, stop: int, **options: object
    ) -> None:
        call("open_uart", (9 + stop + (parity is not None)) / baudrate)
        self._received = b""

    def any(self) -> int:
        self._received += uart_arrived()
        return len(self._received)

    def read(self, count: int) -> bytes:
        data, self._received = self._received[:count], self._received[count:]
        return data

    def write(self, data: bytes) -> None:
        call("transmit", list(data))

    def txdone(self) -> bool:
        return bool(call("is_sent"))

    def ioctl(self, request: int, argument: int) -> int:
        return UART_FD if request == _GET_FILENO else 0


class WDT:
    def __init__(self, timeout: int) -> None:
        self._timeout_ms = timeout
        self.feed()

    def feed(self) -> None:
        call("feed_watchdog", self._timeout_ms)
