"""What every way of running the firmware shares: the rig, the line, the pins and the watchdog."""

import errno
import math
import re
from abc import ABC, abstractmethod
from collections import deque
from random import Random
from typing import Any

from nozzlefw import store
from nozzlemeter.bench.air import AirSource, Fan, usual_air
from nozzlemeter.bench.attachments import attach_models
from nozzlemeter.bench.bus_timing import WIRE_RESET_S, WIRE_SLOT_S, I2cTiming
from nozzlemeter.bench.chips.ds18b20 import crc8
from nozzlemeter.bench.faults import Faults
from nozzlemeter.bench.line import FieldLine, flip_a_bit
from nozzlemeter.bench.plant import Plant
from nozzlemeter.bench.rig import Rig
from nozzlemeter.boards import load_board
from nozzlemeter.settings_text import settings_text

_PORT_SCANNER = b"\x03\x03\x04AT\r\x01\x00\xff\r"
_BYTES_PER_WRONG_BIT = 6000
_ESP32_PWM_TIMERS = 4  # of an S3
_OPEN_MASK = re.compile(rb'"open_mask": ?(\d+),')


def settings_file(settings: dict[str, Any]) -> bytes:
    """Return the content of the settings file on a board that has these settings."""
    return store.file_bytes(settings_text(settings))


class Bench(ABC):
    """A simulated board in a simulated chamber. Subclasses run the firmware in different ways.

    The host talks to the console with `send` and `receive`, and to the field port through `line`.
    It changes the chamber through `rig` and `faults`.
    """

    runtime = ""  # for people: what is running the firmware

    def __init__(
        self,
        settings: dict[str, Any],
        air: AirSource | None = None,
        faults: Faults | None = None,
        seed: int | None = 0,
        board: str = "pico",
    ) -> None:
        self.spec = load_board(board)
        self.faults = faults or Faults()
        air = air or (Plant(settings) if settings.get("fan") else Fan(usual_air(settings)))
        self.rig = Rig(settings, air, self.now_s, self.faults, seed, self.spec.part_pins)
        attach_models(self.rig)
        self.line = FieldLine(self.now_s, self.faults, not settings["field"]["driver_enable"])
        self.to_board = bytearray()
        self.from_board = bytearray()
        self._random = Random(2)
        self._reported_mask: int | None = None
        # The start and end of the latest times in which the board could not take an interrupt.
        self.interrupts_off_s: deque[tuple[float, float]] = deque(maxlen=64)

    @abstractmethod
    def now_s(self) -> float:
        """Seconds since the bench started."""

    @abstractmethod
    def run(self, seconds: float) -> None:
        """Let the board run for that long."""

    @abstractmethod
    def power_cycle(self) -> None: ...

    @abstractmethod
    def damage_settings(self) -> None: ...

    def sleep(self, seconds: float) -> None:  # noqa: B027 - only a virtual clock can be moved on
        """Let time pass without running the firmware, as when it is blocked in a driver."""

    def close(self) -> None:  # noqa: B027 - most runtimes hold nothing
        pass

    def meter_open_mask(self) -> int | None:
        """Return the nozzles that the meter believes are open. This default goes by its last
        reading."""
        return self._reported_mask

    def is_on_usb(self) -> bool:
        return "console-unplug" not in self.faults

    def send(self, data: bytes) -> None:
        if self.is_on_usb():
            self.to_board += data

    def receive(self) -> bytes:
        if "console-stall" in self.faults:
            return b""
        data = bytes(self.from_board)
        self.from_board.clear()
        for digits in _OPEN_MASK.findall(data)[-1:]:
            self._reported_mask = int(digits)
        if "console-unplug" in self.faults:
            return b""
        if "console-noise" in self.faults and self._random.random() * _BYTES_PER_WRONG_BIT < len(
            data
        ):
            return flip_a_bit(data, self._random)
        return data

    def apply_events(self) -> None:
        faults = self.faults
        faults.advance(self.now_s())
        if isinstance(self.rig.air, Plant):
            if self.rig.follows_meter and (mask := self.meter_open_mask()) is not None:
                self.rig.open_mask = mask
            self.rig.air(self.now_s())  # it goes on while no sensor is read
        if faults.take("ctrl-c"):
            self.to_board += _PORT_SCANNER
        damage = faults.take("settings-damaged")
        if damage:
            self.damage_settings()
        if faults.take("power-cut") or damage:
            self.power_cycle()


class Restart(BaseException):
    """The firmware called `machine.reset`."""


class Hang(BaseException):
    """The firmware has hung, and runs no further until the watchdog resets it."""


class Peripherals:
    """The simulated hardware that the stand-in for `machine` calls by method name. Arguments and
    results must suit JSON, because they may pass through a pipe."""

    def __init__(self, bench: Bench, micropython: tuple[int, int] = (1, 29)) -> None:
        self.power_on = True
        self.watchdog_s = math.inf  # when the watchdog will reset the board
        self.maintenance_jumper = False
        self.led: list[int] = []
        self.driver_enable_floats = True  # from a reset until the firmware makes it an output
        self._bench = bench
        self._pin_names = {
            number: name for name, number in bench.spec.pins.items() if name in _GPIO_NAMES
        }
        self._latches: dict[int, int] = {}  # what a pin drives once it is an output
        self._watched_s: dict[int, float] = {}
        self._plain_outputs: set[int] = set()
        self._pwm_channels: dict[int, int] = {}  # on an ESP32, the frequency of each by its pin
        self._serial = list(Random().randbytes(8))
        self._i2c_timing = I2cTiming(bench.spec.chip, micropython)

    def restart(self, power_on: bool) -> None:
        self.power_on = power_on
        self.watchdog_s = math.inf
        self._pwm_channels.clear()
        if not power_on and self._bench.spec.chip.startswith("ESP32"):
            return  # `esp_restart`, which also ends a watchdog's panic, resets only the cores
        self.driver_enable_floats = True
        self._bench.line.drive(False)  # by the wiring's resistor to ground
        self._latches.clear()
        self._plain_outputs.clear()
        self._bench.rig.gpio.reset()

    def unique_id(self) -> list[int]:
        return self._serial

    def was_power_on(self) -> bool:
        return self.power_on

    def reset(self) -> None:
        raise Restart

    def feed_watchdog(self, timeout_ms: int) -> None:
        if self._bench.faults.take("hang"):
            raise Hang
        self.watchdog_s = self._bench.now_s() + timeout_ms / 1000

    def open_pin(self, number: int, is_output: bool, pull: int | None) -> None:
        """Set up a pin as a GPIO, which ends any PWM on it. `pull` is the level of its resistor."""
        if self._pin_names.get(number) == "driver_enable":
            self.driver_enable_floats = not is_output
        if number in self._pin_names:
            return
        gpio = self._bench.rig.gpio
        gpio.pwm_hz.pop(number, None)
        gpio.pulls[number] = pull or 0
        (self._plain_outputs.add if is_output else self._plain_outputs.discard)(number)
        gpio.set_output(number, self._latches.get(number, 0) if is_output else None)

    def open_pwm(self, number: int, hz: int) -> bool:
        """Connect a pin to a PWM channel. Returns False if there is no timer for it.

        An ESP32 keeps a pin's channel and timer until `deinit`. It does not connect a pin that has
        a channel again, even if that has been a plain GPIO since (`ports/esp32/machine_pwm.c`).
        """
        channels = self._pwm_channels
        if number not in channels:
            self._bench.rig.gpio.pwm_hz[number] = hz
        if self._bench.spec.chip.startswith("ESP32"):
            channels[number] = hz
        return len(set(channels.values())) <= _ESP32_PWM_TIMERS

    def close_pwm(self, number: int, is_high: bool) -> None:
        # An RP2040 only stops the counter, and the pin stays as it was. An ESP32's goes low.
        self.set_pwm(number, 0, int(is_high and number not in self._pwm_channels))
        self._pwm_channels.pop(number, None)

    def set_pwm(self, number: int, hz: int, duty: float) -> None:
        gpio = self._bench.rig.gpio
        if number in self._pwm_channels and number not in gpio.pwm_hz:
            return
        self._plain_outputs.discard(number)
        gpio.pwm_hz[number] = hz
        # On an RP2, the pins of one slice share a frequency, and GPn and GPn+16 also a duty.
        if slices := self._bench.spec.pin_map[2]:
            for other in gpio.pwm_hz:
                if (other // 2 - number // 2) % slices == 0:
                    gpio.pwm_hz[other] = hz
                    if other != number and other % 2 == number % 2:
                        gpio.set_output(other, duty)
        gpio.set_output(number, duty)

    def watch_pin(self, number: int, was_watched: bool, names_hard: bool) -> bool:
        """Start timing a pin's edges. Returns False if the port would refuse the call, as an
        ESP32's `irq` refuses the argument `hard`."""
        self._watched_s[number] = self._bench.now_s()
        if not was_watched:
            self.edges_us(number)
        return not (names_hard and self._bench.spec.chip.startswith("ESP32"))

    def edges_us(self, number: int) -> list[int]:
        """Return the times of the pin's new falling edges, counted from the last `watch_pin`."""
        edges_s = self._bench.rig.gpio.falling_edges.get(number, list)()
        # The edges that come while interrupts are off give one interrupt, when they are on again.
        for start_s, end_s in self._bench.interrupts_off_s if edges_s else ():
            if end_s > edges_s[0]:
                edges_s = list(dict.fromkeys(end_s if start_s < s < end_s else s for s in edges_s))
        return [round((edge_s - self._watched_s[number]) * 1e6) for edge_s in edges_s]

    def read_pin(self, number: int) -> int:
        name, rig = self._pin_names.get(number), self._bench.rig
        if not name:
            return rig.gpio.read(number)
        if name == "maintenance":
            return int(not self.maintenance_jumper)
        if name == "one_wire":
            return rig.one_wire.level()
        return rig.sda_level() if name == "sda" else 1

    def write_pin(self, number: int, level: int) -> None:
        name = self._pin_names.get(number)
        if not name:
            self._latches[number] = level
            if number in self._plain_outputs:
                self._bench.rig.gpio.set_output(number, level)
        elif name == "driver_enable":
            self._bench.line.drive(bool(level) and not self.driver_enable_floats)
        elif name == "scl" and not level:
            self._bench.rig.pulse_scl()
        elif name == "led":
            self.led = [level]

    def show_colour(self, colour: list[int]) -> None:
        self.led = colour

    def transfer(
        self, sda: int, address: int, data: list[int], count: int, timeout_us: int = 50000
    ) -> list[int] | int:
        """Make an I²C transfer. Returns the bytes that were read, or an errno."""
        rig, now_s, timing = self._bench.rig, self._bench.now_s(), self._i2c_timing
        if not rig.sda_level() or timing.is_too_slow(now_s, timeout_us, len(data) + count):
            self._bench.sleep(timing.limit_s(now_s, timeout_us))
            return errno.ETIMEDOUT
        chip = rig.chip_at(address, crossed=self._pin_names[sda] != "sda")
        if not chip:
            return errno.EIO
        try:
            if data:
                chip.write(bytes(data))
            return list(chip.read(count)) if count else []
        except OSError:  # the chip does not acknowledge
            return errno.EIO

    def open_uart(self, character_s: float) -> None:
        self._bench.line.character_s = character_s

    def transmit(self, data: list[int]) -> None:
        self._bench.line.transmit(bytes(data))

    def is_sent(self) -> bool:
        return not self._bench.line.is_sending()

    def wire_reset(self) -> bool:
        self._bench.sleep(WIRE_RESET_S)
        return self._bench.rig.one_wire.reset()

    def wire_roms(self) -> list[list[int]]:
        roms = self._bench.rig.one_wire.roms()
        # Finding each probe takes a reset, the command, and three slots for each bit of its code.
        self._bench.sleep(len(roms) * (WIRE_RESET_S + (8 + 3 * 64) * WIRE_SLOT_S))
        return [list(rom) for rom in roms]

    def wire_bit(self, bit: int) -> int:
        self._bench.sleep(WIRE_SLOT_S)
        return self._bench.rig.one_wire.slot(bit)

    def wire_exchange(self, data: list[int]) -> list[int]:
        slot = self.wire_bit
        return [sum(slot(byte >> place & 1) << place for place in range(8)) for byte in data]

    def wire_crc(self, data: list[int]) -> int:
        return crc8(bytes(data))


_GPIO_NAMES = ("sda", "scl", "driver_enable", "one_wire", "maintenance", "led")
