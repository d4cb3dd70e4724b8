"""The firmware in CPython on a virtual clock: fast, repeatable, and in binary32 on request.

The firmware's own code takes no time. Only waits and flash erases do. An erase holds interrupts off
for 45 ms, at each append to a file and at every third other write.

Each board behaves as the source of its MicroPython port says. `stdio.py` has the consoles, and
`bus_timing.py` the times of I²C and 1-Wire. A Pico's wait ends at once, and an ESP32's on the next
10 ms tick. Every pin floats from power-up. A Pico's also float after a restart or a watchdog reset,
while an ESP32's stay as they were.
"""

import errno
import os
import sys
import time
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from nozzlefw.store import SETTINGS_FILE
from nozzlemeter.bench.air import AirSource
from nozzlemeter.bench.board import Bench, Hang, Peripherals, Restart, settings_file
from nozzlemeter.bench.faults import Faults
from nozzlemeter.bench.flash import Flash
from nozzlemeter.bench.polling import POLLIN, POLLOUT, Poll, Sleeper, Stream, UartStream
from nozzlemeter.bench.stdio import stdio_of
from nozzlemeter.runtime.loader import Firmware

_STANDINS = Path(__file__).parent / "standins"
_TICKS_PERIOD = 2**30
_TURN_S = 1e-4  # what one pass of the loop costs
_EVENT_CHECK_S = 0.05
_ERASE_S = 0.045  # the typical time of a Pico's flash to erase a block
_WRITES_PER_ERASE = 3  # of a small file, on littlefs
_HOST_LATENCY_S = 0.01  # no more than the shortest time between readings


class VirtualBench(Bench):
    runtime = "CPython"

    def __init__(
        self,
        settings: dict[str, Any],
        air: AirSource | None = None,
        faults: Faults | None = None,
        seed: int | None = 0,
        board: str = "pico",
        *,
        single: bool = False,
        ticks_start_ms: int = 0,
        flash: Any = None,
        micropython: tuple[int, int] = (1, 29),
    ) -> None:
        """`flash` has the methods of `Flash`; by default it is one that holds the settings.
        `micropython` is the release whose drivers the board has."""
        self._time_s = 0.0
        super().__init__(settings, air, faults, seed, board)
        self.peripherals = Peripherals(self, micropython)
        self.flash = flash or Flash()
        if flash is None:
            self.flash.files[SETTINGS_FILE] = settings_file(settings)
        self.app: Any = None
        self.free_heap_bytes = 100_000  # what `gc.mem_free` reports; CPython's heap is no guide
        self.collection_s = 0.0  # how long a garbage collection takes
        self._small_writes = 0
        self._single = single
        self._ticks_start_us = ticks_start_ms * 1000
        self._is_esp32 = self.spec.chip.startswith("ESP32")
        self.power_cycle()

    @property
    def interrupt_byte(self) -> int:
        return self._stdio.interrupt_byte

    def now_s(self) -> float:
        return self._time_s

    def sleep(self, seconds: float) -> None:
        """Let time pass without running the firmware, as when it is blocked in a driver."""
        self._time_s += seconds

    def run(self, seconds: float) -> None:
        end_s = self._time_s + seconds
        while self._time_s < end_s:
            self.apply_events()
            until_s = min(end_s, self._time_s + _EVENT_CHECK_S)
            try:
                while self.app and (wake_s := self._sleeper.wake_s()) < until_s:
                    self._sleeper.end()
                    self._time_s = wake_s + _TURN_S
                    next(self._turns)
            except Hang:
                self.app = None
            except Restart:
                self._boot(power_on=False)
            self._time_s = max(self._time_s, until_s)
            self._stdio.advance()
            if self._time_s >= self.peripherals.watchdog_s:
                self._boot(power_on=False)

    def power_cycle(self) -> None:
        self._boot(power_on=True)

    def meter_open_mask(self) -> int | None:
        return self.app.meter.retained.open_mask if self.app else None

    def damage_settings(self) -> None:
        self.flash.files[SETTINGS_FILE] = self.flash.files[SETTINGS_FILE][:-40]

    def _boot(self, power_on: bool) -> None:
        self.app = None
        self.peripherals.restart(power_on)
        self.to_board.clear()
        self._stdio = stdio_of(self, self.sleep)
        self._sleeper = Sleeper(self.now_s, in_ticks=self._is_esp32)
        names = {"open": self._open, "print": lambda text: self._stdio.write(text.encode())}
        self.firmware = Firmware(single=self._single, modules=self._modules(), builtin_names=names)
        modules = self.firmware.modules
        modules["nozzleboard"] = self.firmware.run(self.spec.module_source("bench"))
        for name in ("machine", "onewire", "neopixel", "framebuf"):
            modules[name] = self.firmware.load_file(name, _STANDINS / f"{name}.py")
        self.app = self.firmware.load("nozzlefw.app").start()
        self._turns = self.app and self.app.turns()

    def _open(self, name: str, mode: str = "r") -> Any:
        """Open a file in flash. littlefs erases a block for each append and for some other writes,
        and the port holds interrupts off meanwhile (`ports/rp2/rp2_flash.c`)."""
        self._small_writes += "w" in mode
        if "a" in mode or ("w" in mode and not self._small_writes % _WRITES_PER_ERASE):
            self._sleep_without_interrupts(_ERASE_S)
        return self.flash.open(name, mode)

    def _collect(self) -> None:
        # An ESP32 runs a pin's handler only between bytecodes, and so not during a collection.
        (self._sleep_without_interrupts if self._is_esp32 else self.sleep)(self.collection_s)

    def _sleep_without_interrupts(self, seconds: float) -> None:
        self.interrupts_off_s.append((self._time_s, self._time_s + seconds))
        self.sleep(seconds)

    def _modules(self) -> dict[str, Any]:
        half = _TICKS_PERIOD // 2

        def ticks_us() -> int:
            return self._ticks_start_us + int(self._time_s * 1e6)

        return {
            "time": SimpleNamespace(
                ticks_ms=lambda: ticks_us() // 1000 % _TICKS_PERIOD,
                ticks_us=lambda: ticks_us() % _TICKS_PERIOD,
                ticks_add=lambda ticks, delta: (ticks + delta) % _TICKS_PERIOD,
                ticks_diff=lambda end, start: (end - start + half) % _TICKS_PERIOD - half,
                sleep=self.sleep,
                sleep_us=lambda us: self.sleep(us / 1e6),
            ),
            "benchlink": SimpleNamespace(
                call=lambda name, *arguments: getattr(self.peripherals, name)(*arguments),
                uart_arrived=self.line.arrived,
                UART_FD=-1,
            ),
            "micropython": SimpleNamespace(
                const=lambda value: value,
                kbd_intr=lambda byte: setattr(self._stdio, "interrupt_byte", byte),
            ),
            "sys": SimpleNamespace(
                stdin=SimpleNamespace(buffer=self._stdio),
                stdout=SimpleNamespace(buffer=self._stdio),
                implementation=sys.implementation,
                platform="esp32" if self._is_esp32 else "rp2",
            ),
            "select": SimpleNamespace(
                poll=lambda: Poll(self._stream_of, self._sleeper), POLLIN=POLLIN, POLLOUT=POLLOUT
            ),
            "gc": SimpleNamespace(
                collect=self._collect,
                mem_alloc=lambda: None,
                mem_free=lambda: self.free_heap_bytes,
                threshold=lambda _: None,
            ),
            "os": self.flash,
        }

    def _stream_of(self, source: object) -> Stream:
        return self._stdio if source is self._stdio else UartStream(self.line, self.now_s)


class VirtualPort:
    """A `nozzlemeter.Meter` port on which the bench runs while the host waits, in no real time."""

    name = "virtual bench"

    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self.now_s = bench.now_s
        self._epoch_s = time.time() - bench.now_s()

    def utc_s(self) -> float:
        return self._epoch_s + self.now_s()

    def write(self, data: bytes) -> None:
        self._require_cable()
        self._bench.send(data)

    def read(self, timeout_s: float) -> bytes:
        end_s = self.now_s() + timeout_s
        while not (data := self._bench.receive()) and self.now_s() < end_s:
            self._bench.run(min(_HOST_LATENCY_S, end_s - self.now_s() + 1e-6))
            self._require_cable()
        return data

    def pause(self, seconds: float) -> None:
        self._bench.run(seconds)

    def reopen(self) -> None:
        self._require_cable()
        self._bench.from_board.clear()

    def close(self) -> None:
        pass

    def _require_cable(self) -> None:
        if "console-unplug" in self._bench.faults:
            self._bench.receive()
            raise OSError(errno.ENODEV, os.strerror(errno.ENODEV))
