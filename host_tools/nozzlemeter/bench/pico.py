"""The compiled firmware on an emulated Pico or Pico 2, under a stock MicroPython image.

It has the board's own single precision, heap, stack and cycle counts, its flash cache, and the time
that flash writes and bytes on the wires take. It is still an emulator, and not hardware.
`nozzlemeter.bench.emulator` lists what is modelled.

It needs Node, the npm packages that `python -m nozzlemeter.bench.emulator` installs, and
`littlefs-python` from requirements-dev.txt. The image decides which chip is emulated.

    from contextlib import closing
    from pathlib import Path

    from nozzlemeter import Meter, load_config
    from nozzlemeter.bench.pico import PicoBench
    from nozzlemeter.bench.virtual import VirtualPort

    bench = PicoBench(Path("RPI_PICO2-20250415-v1.25.0.uf2"), load_config(Path("meter.toml")))
    with closing(bench), Meter(VirtualPort(bench), timeout_s=20) as meter:
        print(meter.read().flow_m3s)

The board runs only while the meter waits for it, or in `bench.run(seconds)`. Closing the bench ends
its Node process.
"""

from base64 import b64decode, b64encode
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from littlefs import LittleFS, UserContext

from nozzlefw.store import SETTINGS_FILE
from nozzlemeter.bench.air import AirSource
from nozzlemeter.bench.board import Bench, settings_file
from nozzlemeter.bench.emulator.image import read_image
from nozzlemeter.bench.emulator.process import Emulator
from nozzlemeter.bench.emulator.ram import Ram
from nozzlemeter.bench.emulator.wiring import SLICE_S, Wiring
from nozzlemeter.bench.faults import Faults
from nozzlemeter.boards import load_board
from nozzlemeter.deploy.bundle import build_bundle
from nozzlemeter.errors import DeviceError

RAM_START = 0x20000000  # the address of `PicoBench.ram[0]`
_BLOCK_BYTES, _PAGE_BYTES = 4096, 256
# Every MicroPython reads littlefs 2.0, and a newer one brings it up to date.
_OLDEST_LITTLEFS = 0x20000


def board_of(image: Path) -> str:
    """Return the name of the board that a MicroPython image is for: `pico` or `pico2`."""
    return read_image(image).chip.board


def deployed_files(settings: dict[str, Any] | None, board: str = "pico") -> dict[str, bytes]:
    """Return a board's files after a deploy."""
    files = build_bundle(load_board(board)).board_files()
    return files | ({SETTINGS_FILE: settings_file(settings)} if settings else {})


class PicoBench(Bench):
    """A bench whose board is the one that `image` is for."""

    runtime = "MicroPython on an emulated RP2040"

    def __init__(
        self,
        image: Path,
        settings: dict[str, Any],
        air: AirSource | None = None,
        faults: Faults | None = None,
        seed: int | None = 0,
        *,
        files: Mapping[str, bytes] | None = None,
    ) -> None:
        """The flash holds `files`: by default, the firmware and these settings."""
        micropython = read_image(image)
        self._chip = chip = micropython.chip
        self.runtime = f"MicroPython on an emulated {chip.name}"
        self._emulator = Emulator(chip, load_board(chip.board).pins)
        super().__init__(settings, air, faults, seed, chip.board)
        self._wiring = Wiring(self._emulator, self)
        self.ram = Ram(self._emulator, chip.ram_bytes)
        self._final_storage: bytes | None = None
        self._is_enumerated = False
        # When each erase of a sector or write of a page began, and how long it took.
        self.flash_writes_s: list[tuple[float, float]] = []
        self._samplers: list[Callable[[bool], None]] = []
        self._emulator.handlers |= {
            "reset": self._after_reset,
            "usb_connected": lambda: setattr(self, "_is_enumerated", True),
            "usb_received": self.from_board.extend,
            "flash_busy": lambda ns: self.flash_writes_s.append((self.now_s(), ns / 1e9)),
            "sample": lambda index, is_awake: self._samplers[index](is_awake),
        }
        self._write_flash(0, micropython.flash)
        files = deployed_files(settings, chip.board) if files is None else files
        self.write_files(files, fresh=True)

    def now_s(self) -> float:
        return self._emulator.now_s

    def run(self, seconds: float) -> None:
        emulator, end_s = self._emulator, self.now_s() + seconds
        while (left_s := end_s - self.now_s()) > 1e-7:
            self.apply_events()
            if self.faults.take("hang"):
                emulator.tell("hang")
            self._wiring.exchange()
            emulator.tell("usb_stall", "console-stall" in self.faults)
            if sent := list(self.to_board):
                del self.to_board[: len(sent)]
                emulator.tell("usb_send", sent)
            emulator.ask("run", 1e9 * min(left_s, SLICE_S))

    def run_to_prompt(self, limit_s: float) -> bytes:
        """All that `main.py` prints until it ends, which it must within this much emulated time."""
        output, end_s = b"", self.now_s() + limit_s
        while b">>> " not in output:
            if self.now_s() >= end_s:
                raise TimeoutError(f"main.py still runs after {limit_s:g} s: {output[-200:]!r}")
            self.run(0.1)
            output += self.receive()
        return output

    def close(self) -> None:
        """End the emulator's process. `read_files` goes on giving the files as they are now."""
        with suppress(DeviceError):  # it has ended already
            self._final_storage = self._read_storage()
        self._emulator.close()

    def is_on_usb(self) -> bool:
        return super().is_on_usb() and self._is_enumerated

    def power_cycle(self) -> None:
        """An erase or a write of the flash that is under way is left half done."""
        self._emulator.ask("power_cycle")

    def _after_reset(self) -> None:
        self._is_enumerated = False
        self.to_board.clear()
        self._wiring.reset()

    def pulse(self, number: int, period_s: float) -> None:
        """From now on, drive that GPIO with a square wave, in place of any model's signal."""
        level = 0

        def toggle(_is_awake: bool = False) -> None:
            nonlocal level
            level = 1 - level
            self._wiring.drive(number, level)

        self.rig.gpio.falling_edges.pop(number, None)
        self.rig.gpio.drive(number, lambda: level)
        toggle()
        self.sample_load(period_s / 2, toggle)

    # Looking inside the chip, which costs the firmware nothing

    def awake_s(self) -> float:
        """Return how long the core has been awake in all. It is awake during a flash write."""
        return float(self._emulator.ask("awake_ns")) / 1e9

    def sample_load(self, period_s: float, note: Callable[[bool], None]) -> None:
        """From now on, stop the board this often and tell `note` whether the core is awake."""
        if not period_s > 0:  # the board's clock would never get past the first sample
            raise ValueError("the period must be more than 0 s")
        self._samplers.append(note)
        self._emulator.tell("sample_every", 1e9 * period_s)

    def start_profile(self, table_address: int, table_bytes: int) -> None:
        """Follow MicroPython's calls until the next reset, given its heap's allocation table."""
        self._emulator.tell("start_profile", table_address, table_bytes)

    def call_tree(self) -> dict[str, Any]:
        """Return the profile so far, in the form that `emulator/js/profiler.js` gives it."""
        tree: dict[str, Any] | None = self._emulator.ask("call_tree")
        if tree is None:
            raise DeviceError("no profile was started, or the board has been reset since")
        return tree

    def free_stack_bytes(self) -> int:
        """What is left now. Below 0 the stack has run into the heap, and nothing says so."""
        return int(self._emulator.ask("stack_pointer")) - self._chip.stack_bottom

    def take_min_free_stack_bytes(self) -> int:
        """Return the least that was left at any instruction since the last call or reset."""
        return int(self._emulator.ask("take_lowest_stack_pointer")) - self._chip.stack_bottom

    def read_ram(self, address: int, count: int) -> bytes:
        return self.ram[address - RAM_START : address - RAM_START + count]

    # The board's files

    def damage_settings(self) -> None:
        self.write_files({SETTINGS_FILE: self.read_files()[SETTINGS_FILE][:-40]})

    def read_files(self) -> dict[str, bytes]:
        flash = self._filesystem()
        flash.mount()
        paths = (f"{top}/{name}" for top, _, names in flash.walk("/") for name in names)
        return {path.lstrip("/"): flash.open(path, "rb").read() for path in paths}

    def write_files(self, files: Mapping[str, bytes], fresh: bool = False) -> None:
        """Add or replace these files. With `fresh`, the file system is formatted first."""
        flash = self._filesystem(disk_version=_OLDEST_LITTLEFS if fresh else 0)
        if fresh:
            flash.format()
        flash.mount()
        for name, data in files.items():
            if "/" in name:
                flash.makedirs(name.rpartition("/")[0], exist_ok=True)
            with flash.open(name, "wb") as file:
                file.write(data)
        self._write_flash(self._chip.files_offset, flash.context.buffer)

    def _write_flash(self, offset: int, data: bytes) -> None:
        self._emulator.ask("write_flash", offset, b64encode(data).decode())

    def _read_storage(self) -> bytes:
        """Return the part of the flash that holds the file system."""
        if self._final_storage is not None:
            return self._final_storage
        offset, count = self._chip.files_offset, _BLOCK_BYTES * self._chip.files_blocks
        return b64decode(self._emulator.ask("read_flash", offset, count))

    def _filesystem(self, disk_version: int = 0) -> Any:
        """Return a copy of the board's file system, not yet mounted."""
        chip = self._chip
        context = UserContext(_BLOCK_BYTES * chip.files_blocks)
        context.buffer[:] = self._read_storage()
        geometry: dict[str, Any] = {"block_size": _BLOCK_BYTES, "block_count": chip.files_blocks}
        return LittleFS(
            context, mount=False, prog_size=_PAGE_BYTES, disk_version=disk_version, **geometry
        )
