"""The files that go on a board: compiled for `deploy` and `mip`, and as source for freezing.

`squeeze.py`, `linker.py` and `names.py` make the compiled firmware smaller than its source. That
sets these rules for the source:

- Upper-case integer constants, and private floats and strings, are written out where they are used.
  Parameters and private values are renamed. Do not reach any of them through `getattr`.
- Functions, attributes and globals get names that MicroPython has in ROM, unless a string spells
  the name. Do not put a name together from pieces for `getattr`.
- Each group of modules in `JOINED` and `JOINED_SETTINGS` becomes one module. Do not define one
  top-level name twice in a group.
- The packages in `FLATTENED` are dissolved, so `parts.fan.config` becomes `fan_config`. Keep code
  out of their `__init__.py`, and import names from their modules.

A script that runs on a board beside the bundle can use only the names that `main.py` uses, and
those in `SCRIPT_NAMES`.
"""

import ast
import json
import subprocess
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from nozzlefw import VERSION
from nozzlemeter.boards import BoardSpec
from nozzlemeter.deploy.names import assigned_in, bind_builtins, borrow_rom_names, declare_names
from nozzlemeter.deploy.squeeze import module_name, sources_of, squeezed_trees
from nozzlemeter.errors import NozzlemeterError
from nozzlemeter.resources import (
    DRIVERS,
    FIRMWARE_MAIN,
    board_packages,
    driver_distribution,
    firmware_sources,
)

OLDEST_MICROPYTHON = (1, 25)
# What every meter loads; what every Modbus meter does; and the larger optional parts.
JOINED = {
    "nozzlefw.core": (
        "nozzlefw.board",
        "nozzlefw.meter",
        "nozzlefw.recurring",
        "nozzlefw.setup",
        "nozzlefw.trace",
        "nozzlefw.status_led",
        "nozzlefw.drivers.pin",
        "nozzlefw.drivers.pwm",
        "nozzlefw.flow.airflow",
        "nozzlefw.links.console",
        "nozzlefw.links.field",
        "nozzlefw.links.field_values",
        "nozzlefw.links.registers",
        "nozzlefw.sensors.bus",
        "nozzlefw.sensors.chip",
        "nozzlefw.sensors.sources",
        "nozzlefw.sensors.transducer",
    ),
    "nozzlefw.modbus": (
        "nozzlefw.links.rtu",
        "nozzlefw.links.controls",
        "nozzlefw.links.register_pairs",
    ),
    "nozzlefw.fan": ("nozzlefw.parts.fan.fan", "nozzlefw.parts.fan.tuning"),
    "nozzlefw.panel": (
        "nozzlefw.parts.display.panel",
        "nozzlefw.parts.display.pages",
        "nozzlefw.parts.display.fan_page",
        "nozzlefw.drivers.oled",
    ),
    "nozzlefw.valves": ("nozzlefw.parts.valves.valves", "nozzlefw.parts.valves.chooser"),
    "nozzlefw.dp2": ("nozzlefw.parts.dp2.pair", "nozzlefw.flow.pair_weights"),
    "nozzlefw.recorder": ("nozzlefw.parts.recorder.recorder", "nozzlefw.parts.recorder.queue"),
}
# Only these are worth the heap that `bind_builtins` takes.
_BUSIEST = ("nozzlefw.core", "nozzlefw.modbus")
# Apart, these would be one import too deep for a Pico's stack. They are unloaded after use.
JOINED_SETTINGS = {"nozzlefw.settings.io": ("nozzlefw.settings.outputs",)}
# Packages that exist only in the source, with the prefix that their modules get on a board.
FLATTENED = {
    "nozzlefw.parts": "",
    "nozzlefw.drivers": "driver_",
    "nozzlefw.links": "",
    "nozzlefw.sensors": "",
}
# ROM has too few names for all of the firmware. Modules with these in their names get theirs last,
# because a Pico seldom loads them.
_SELDOM_LOADED = (
    "duct",
    "verif",
    "saved",
    "decisions",
    "window",
    "autotune",
    "survey",
    "selftest",
    "pipe",
    "fluid",
    "wet_bulb",
    "ascii",
    "format_1",
)
# A script on a board can use these to read the version, start the meter or run the flow engine.
SCRIPT_NAMES = (
    "VERSION",
    "turns",
    "meter",
    "measurement",
    "engine",
    "make_engine",
    "set_conditions",
    "set_dp",
    "uncertainty_pct",
)
# It has a line `<new>old` for each name that the bundle changes. `source_names.py` reads it.
NAMES_FILE = "nozzlefw/names.txt"
# It calls on a port whose names are not in `rom_names.txt`, so none of its names is changed.
_ESP32_BOARD = "nozzlefw/board_esp32.py"


@dataclass(frozen=True)
class Bundle:
    board: BoardSpec
    sources: dict[str, bytes]  # by path under the board's lib
    lib: dict[str, bytes]  # the same compiled, `NAMES_FILE`, and the drivers' licences
    main: bytes

    @property
    def mpy_version(self) -> int:
        """The .mpy format's version. The sub-version matters only to native code, and there is
        none."""
        return self.lib["nozzleboard.mpy"][1]

    def board_files(self) -> dict[str, bytes]:
        """Return every file that a deploy leaves on a board, keyed by its path."""
        return {f"lib/{name}": data for name, data in self.lib.items()} | {"main.py": self.main}


def build_bundle(board: BoardSpec) -> Bundle:
    firmware, main = firmware_sources(), FIRMWARE_MAIN.read_bytes()
    generated = {"nozzleboard.py": board.module_source().encode()}
    board_names = assigned_in(ast.parse(board.module_source()).body)
    squeezed, new_names = _squeezed(
        tuple(firmware.items()), main, (*SCRIPT_NAMES, *sorted(board_names))
    )
    lib = {
        name[:-2] + "mpy": compile_source(name, text)
        for name, text in (generated | squeezed).items()
    }
    lib[NAMES_FILE] = "".join(f"<{new}>{old}\n" for old, new in new_names.items()).encode()
    for package, distribution in DRIVERS.items():
        published = driver_distribution(distribution)
        licence = published.read_text("licenses/LICENSE") or published.read_text("LICENSE")
        if not licence:
            raise NozzlemeterError(f"{distribution} is installed without its licence: reinstall it")
        lib[licence_name(package)] = licence.encode()
    return Bundle(board, generated | firmware, lib, main)


@cache  # every board's bundle has the same firmware
def _squeezed(
    sources: tuple[tuple[str, bytes], ...], main: bytes, kept_names: tuple[str, ...]
) -> tuple[dict[str, bytes], dict[str, str]]:
    """Return the sources to compile, and the new name of each function or value that has one."""
    ours = {name: text for name, text in sources if name.startswith("nozzlefw/")}
    drivers = {name: text for name, text in sources if name not in ours}
    trees = squeezed_trees(ours, JOINED | JOINED_SETTINGS, FLATTENED)
    outside = [ast.parse(text) for text in (main, ours[_ESP32_BOARD], *drivers.values())]
    seldom = [name for name in trees if any(word in name for word in _SELDOM_LOADED)]
    new_names = borrow_rom_names(trees, [*outside, *map(ast.Name, kept_names)], seldom)
    for name in _BUSIEST:
        bind_builtins(trees[name])
    declare_names(trees, JOINED)
    return drivers | sources_of(trees, ours), new_names


def licence_name(package: str) -> str:
    """Return the path for a driver's licence. A one-file driver gets no folder for it, because
    MicroPython would import the folder instead of the driver."""
    return f"{package}/LICENSE" if board_packages()[package].is_dir() else f"{package}.LICENSE"


@cache
def compile_source(name: str, source: bytes) -> bytes:
    import mpy_cross

    with tempfile.TemporaryDirectory() as folder:
        given, made = Path(folder, "in.py"), Path(folder, "out.mpy")
        given.write_bytes(source)
        # No line numbers. A traceback has the function and, for the file, the module's name,
        # which the board's heap holds anyway.
        options = ("-O3", "-s", module_name(name), "-o", str(made))
        process = mpy_cross.run(*options, str(given), stderr=subprocess.PIPE)
        complaint = process.communicate()[1].decode(errors="replace")
        if process.returncode:
            raise NozzlemeterError(
                f"mpy-cross cannot compile {name}: {' '.join(complaint.split())}"
            )
        return made.read_bytes()


def write_package(bundle: Bundle, folder: Path) -> None:
    """Write the bundle in micropython-lib's layout: with a `package.json` for mip, and a
    `manifest.py` for freezing."""
    urls = [[name, f"lib/{name}"] for name in bundle.lib]
    manifest = [
        f'metadata(description="nozzlemeter for {bundle.board.title}", version="{VERSION}")',
        *(f'require("{name}")' for name in ("onewire", "neopixel")),
        *(
            f'{"package" if home.is_dir() else "module"}("{home.name}", base_path="src")'
            for home in board_packages().values()
        ),
        'module("nozzleboard.py", base_path="src")',
        'module("main.py")',
    ]
    files = {
        "package.json": json.dumps(
            {"urls": urls, "deps": [], "version": VERSION}, indent=1
        ).encode(),
        "manifest.py": "\n".join([*manifest, ""]).encode(),
        **bundle.board_files(),
        **{f"src/{name}": data for name, data in bundle.sources.items()},
    }
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
