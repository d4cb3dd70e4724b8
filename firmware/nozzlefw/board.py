"""The board's hardware. No other module touches it.

The pin numbers come from the `nozzleboard` module, which is made for each board when the firmware
is bundled.
"""

import os
import select
import sys
from binascii import hexlify
from time import sleep_us

import machine
import micropython
from machine import Pin
from neopixel import NeoPixel
from onewire import OneWire

import nozzleboard
from nozzlefw.compat import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from nozzlefw.schema import Table

    # The GPIOs by name, those that a config may use, and the number of PWM slices that the pins
    # share. That is 0 where any pin can have a timer and a channel of its own.
    PinMap = tuple[dict[str, Any], tuple[int, ...], int]

WATCHDOG_MS = const(8000)  # an RP2040 allows 8388
# A USB packet leaves in the time of about two polls. Polling again is quicker than waiting for the
# loop's next pass.
_WRITE_TRIES = const(4)
_I2C_HZ = const(400000)
# An RP2040 reports `machine.reset()` as a watchdog reset. So an intended restart leaves a note in
# this file.
_RESTART_FILE = "restart"
_PINS: "dict[str, Any]" = nozzleboard.PINS


def _take_restart_note() -> str:
    try:
        with open(_RESTART_FILE) as file:
            note: str = file.read(16)
        os.remove(_RESTART_FILE)
    except (OSError, ValueError):
        return ""
    return note


def _leave_restart_note(note: str) -> None:
    try:
        with open(_RESTART_FILE, "w") as file:
            file.write(note)
    except OSError:
        pass  # the maintenance pin still works


class Board:
    """An RP2040 or RP2350 board. `board_esp32.Esp32Board` overrides what differs on an ESP32."""

    console_bytes_per_s: int | None = None  # USB sets no limit that matters
    # Whether the last write stopped because the wire is slow, and not because no host is reading.
    console_is_draining = False
    i2c_timeout_us = 5000
    collect_every_ms = 2000  # the longest that garbage is left, however much room the heap has
    has_hard_interrupts = True  # whether a pin's handler runs even during a garbage collection

    def __init__(self) -> None:
        self.name: str = nozzleboard.NAME
        # A `nozzleboard` that was written by hand has no hash of the source.
        self.build_id: str | None = getattr(nozzleboard, "BUILD_ID", None)
        self.pins = _PINS
        self.pin_map: PinMap = (_PINS, nozzleboard.SPARE_PINS, nozzleboard.PWM_SLICES)
        self.serial = hexlify(machine.unique_id()).decode()
        note, cause = _take_restart_note(), machine.reset_cause()
        if cause == machine.PWRON_RESET:
            self.reset_cause = "power_on"
        elif note:
            self.reset_cause = "command"
        else:
            self.reset_cause = "watchdog" if cause == machine.WDT_RESET else "other"
        jumper = Pin(_PINS["maintenance"], Pin.IN, Pin.PULL_UP)
        sleep_us(100)
        self.in_maintenance = note == "maintenance" or not jumper.value()
        if self.in_maintenance:
            _leave_restart_note("command")
        self.open_i2c()
        self._uart: machine.UART | None = None
        self._wire: Any = None
        self.wire_user: object = None
        self._driver_enable = Pin(_PINS["driver_enable"], Pin.OUT, value=0)
        self._byte = bytearray(1)
        self._stdin: Any = sys.stdin.buffer
        self._stdout: Any = sys.stdout.buffer
        self._readable, self._writable, self._wakers = select.poll(), select.poll(), select.poll()
        self._readable.register(self._stdin, select.POLLIN)
        self._writable.register(self._stdout, select.POLLOUT)
        self._wakers.register(self._stdin, select.POLLIN)

    def take_over(self) -> None:
        """Make Ctrl-C an ordinary byte, and start the watchdog, which only a reset can stop."""
        micropython.kbd_intr(-1)
        self.feed_watchdog = machine.WDT(timeout=WATCHDOG_MS).feed

    def restart(self, into_maintenance: bool) -> None:
        _leave_restart_note("maintenance" if into_maintenance else "command")
        machine.reset()

    def wait(self, timeout_ms: int, for_output: bool, for_field: bool) -> None:
        """Sleep until the host sends a byte or the time is up.

        With `for_field`, a byte on the field port ends the sleep too. So does room on the console,
        if `for_output` is set as well.
        """
        if not for_field:
            self._readable.ipoll(timeout_ms)
            return
        if for_output:
            self._wakers.register(self._stdout, select.POLLIN | select.POLLOUT)
        self._wakers.ipoll(timeout_ms)
        if for_output:
            # On a board stdin and stdout are one object, with one entry in a poll.
            self._wakers.unregister(self._stdout)
            self._wakers.register(self._stdin, select.POLLIN)

    # Console

    def read_byte(self) -> int:
        """Return the next byte from the host, or -1 if there is none."""
        for _ in self._readable.ipoll(0):
            if self._stdin.readinto(self._byte):
                return self._byte[0]
        return -1

    def write_chunks(self, data: bytearray, start: int, end: int, size: int) -> int:
        """Write `data[start:end]` in chunks of `size` bytes, for as long as the port has room.

        Returns the index of the first byte that was not written.
        """
        poll, write = self._writable.ipoll, self._stdout.write
        tries = _WRITE_TRIES
        while start < end and tries:
            tries -= 1
            for _ in poll(0):
                write(data, start, size)
                start, tries = start + size, _WRITE_TRIES
        return start

    # Field port

    def open_uart(self, field: "Table | None") -> "machine.UART | None":
        """Open the field port's UART with the settings `field`, and return it.

        With None, the UART is no longer used, and no longer wakes the loop.
        """
        if self._uart:
            self._wakers.unregister(self._uart)
        self._uart = None
        self.drive_line(False)
        if field:
            self._uart = machine.UART(
                _PINS["uart"],
                baudrate=field["baud"],
                parity={"none": None, "even": 0, "odd": 1}[field["parity"]],
                stop=field["stop_bits"],
                tx=Pin(_PINS["tx"]),
                # The transceiver lets go of this line while it drives the bus.
                rx=Pin(_PINS["rx"], Pin.IN, Pin.PULL_UP),
                # A whole frame fits, so that a write never waits.
                txbuf=260,
                rxbuf=300,
            )
            self._wakers.register(self._uart, select.POLLIN)
        return self._uart

    def drive_line(self, driving: bool) -> None:
        """Turn the RS-485 transceiver's driver on or off."""
        self._driver_enable.value(driving)

    # The optional parts' pins

    def open_pin(self, number: int, level: int | None) -> Pin:
        """Open a GPIO as an output at `level`, or with None as an input with a pull-up."""
        if level is None:
            return Pin(number, Pin.IN, Pin.PULL_UP)
        return Pin(number, Pin.OUT, value=level)

    def watch_pin(self, pin: Pin, handler: "Any") -> None:
        """Call `handler` in a hard interrupt at each falling edge.

        A handler of None ends that. It allocates nothing, so the handler itself may do it.
        """
        pin.irq(handler, Pin.IRQ_FALLING, hard=True)

    def release_pin(self, number: int) -> None:
        """Stop driving a GPIO, so that it floats."""
        try:
            Pin(number, Pin.IN)
        except ValueError:
            pass  # an ESP32 image for PSRAM has no GPIO16 or GPIO17

    def open_pwm(self, number: int, frequency_hz: int, duty_u16: int) -> "machine.PWM":
        return machine.PWM(Pin(number), freq=frequency_hz, duty_u16=duty_u16)

    # Sensors and light

    def i2c_levels(self) -> tuple[int, int]:
        """Return the levels of SDA and SCL. Between transfers, both are high on a working bus."""
        return Pin(_PINS["sda"]).value(), Pin(_PINS["scl"]).value()

    def free_i2c(self) -> bool:
        """Recover the I2C bus after an error, and return whether a chip was holding SDA low.

        Such a chip is clocked to the end of its byte and sent a stop (UM10204, 3.1.16).
        """
        held = not self.i2c_levels()[0]
        if held:
            sda = Pin(_PINS["sda"], Pin.OPEN_DRAIN, Pin.PULL_UP, value=1)
            scl = Pin(_PINS["scl"], Pin.OPEN_DRAIN, Pin.PULL_UP, value=1)
            for pin, level in ((scl, 0), (scl, 1)) * 9 + ((scl, 0), (sda, 0), (scl, 1), (sda, 1)):
                pin.value(level)
                sleep_us(5)
        self.open_i2c()  # always, as a time-out can leave the controller mid-transfer
        return held

    def one_wire(self, user: object = None) -> "Any":
        """Return the 1-Wire bus, and make `user` its `wire_user`, whoever had it before.

        A user that pauses within an exchange must check afterwards that it is still the
        `wire_user`.
        """
        self.wire_user = user
        if not self._wire:
            self._wire = OneWire(Pin(_PINS["one_wire"]))
        return self._wire

    def open_led(self) -> "Any":
        """Return a function that shows a colour (red, green, blue) on the LED.

        A plain LED is lit by any colour but black.
        """
        pin = Pin(_PINS["led"], Pin.OUT)
        if not _PINS["led_is_neopixel"]:
            return lambda colour: pin.value(any(colour))
        pixel: Any = NeoPixel(pin, 1)

        def show(colour: tuple[int, int, int]) -> None:
            pixel[0] = colour
            pixel.write()

        return show

    def open_i2c(self, swapped: bool = False) -> None:
        """Open the I2C bus. `swapped` exchanges SDA and SCL, to test for crossed wires."""
        scl, sda = Pin(_PINS["scl"]), Pin(_PINS["sda"])
        if swapped:
            self.i2c: Any = machine.SoftI2C(scl=sda, sda=scl, timeout=self.i2c_timeout_us)
            return
        # The stubs lack `timeout`, which both ports take.
        self.i2c = machine.I2C(  # type: ignore[call-overload]
            _PINS["i2c"], scl=scl, sda=sda, freq=_I2C_HZ, timeout=self.i2c_timeout_us
        )
