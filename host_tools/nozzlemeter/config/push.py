"""Sends a config to a meter, and says what that changed and where the two still differ."""

import json
import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, zip_longest
from pathlib import Path
from typing import Any

from nozzlefw.settings.inputs import INPUT_NAMES
from nozzlefw.settings.parts import configured_parts
from nozzlemeter.boards import board_names
from nozzlemeter.client import Meter, Refused
from nozzlemeter.client.meter import checked_settings
from nozzlemeter.config.pins import USUAL_BOARD, pin_problem
from nozzlemeter.errors import DeviceError, InputError
from nozzlemeter.identity import is_simulated

_RESET_TEXT = {
    "steady": "the steady-state criteria that were set since the last start are the config's again",
    "zeroing": "the zeroing that was under way is ended",
    "fan": "the fan is stopped",
    "valves": "whether the meter picks the nozzles is as the config says again",
}
# The rates that a board is known to keep up with, from docs/performance.md. Only a Pico 2 without
# optional parts is known to make more than _USUAL_MAX_HZ.
_PICO_HZ_WITH_PARTS = 25
_USUAL_MAX_HZ = 50
_PADDED_TO_BYTES = 64
_FRAME = '"type":"reading","crc":"00000000",\r\n'
_WIDE_NUMBER = 0.1234567  # a float has seven digits


def push_settings(meter: Meter, settings: dict[str, Any], file: Path, force: bool) -> list[str]:
    """Send the settings, and return a note on each thing that was reset or dropped.

    A calibration takes an hour, so a file that lacks the meter's is refused unless `force` is set.
    """
    # A board stops its fan to check a push, so check its pins here first.
    board = meter.identity["board"]
    # A simulation does not name its board. It is a Pico, unless it has an ESP32's slow console.
    if is_simulated(meter.identity) and not meter.identity.get("console_bytes_per_s"):
        board = USUAL_BOARD
    if board in board_names() and (problem := pin_problem(settings, board)):
        raise InputError(f"{file}: on this {board}, {problem}")
    old = None
    if meter.identity["settings_id"]:
        with suppress(Refused):  # its flash has lost them, which this push repairs
            old = meter.get_settings()
    else:
        with suppress(DeviceError):  # they are from a newer release
            old = refused_settings(meter)
    if old and not force:
        for name in INPUT_NAMES:
            if (old[name] or {}).get("calibration") and not (settings[name] or {}).get(
                "calibration"
            ):
                raise InputError(
                    f"the meter has a calibration of {name} and {file} has none: copy it from "
                    f"`nozzlemeter config pull`, or drop it with `config push --force`"
                )
    meter.set_settings(settings)
    notes = [_reset_text(name, settings) for name in meter.last_reset]
    if dropped := list(_dropped(old or {}, settings)):
        notes.append(
            f"{file} leaves out what the meter had, which is now dropped: {', '.join(dropped)}"
        )
    notes += [
        f"the meter's calibration of {name} is replaced by the one in {file}"
        for name in INPUT_NAMES
        if old and _has_other_calibration(old[name] or {}, settings[name] or {})
    ]
    return [f"note: {note}" for note in notes]


def refused_settings(meter: Meter) -> dict[str, Any] | None:
    """Return the settings that a meter has stored whole but refuses to run on, if it has any.

    After an upgrade, they may break a new rule for the board's pins or no longer fit its memory.
    """
    document = meter.request("get").get("refused")
    return checked_settings(document) if document else None


def _reset_text(name: str, settings: dict[str, Any]) -> str:
    if name == "open_nozzles":
        listed = " ".join(map(str, _configured_open(settings))) or "none"
        return f"the open nozzles are now the config's ({listed}), not as they were last chosen"
    kind, _, item = name.partition("_")
    if kind == "zero":
        return f"the zero of {item} is dropped: with the fan off, run `nozzlemeter zero`"
    if kind == "supplied":
        return f"the supplied {item} is dropped until it is supplied again"
    return _RESET_TEXT.get(name, f"what [{name}] had been told to do is ended")


def _dropped(old: dict[str, Any], new: dict[str, Any], path: str = "") -> Iterator[str]:
    """Yield the keys that had a value and are now None. A key that the new table does not have at
    all belongs to another source, and is not counted."""
    for key, value in old.items():
        if value is not None and key in new and new[key] is None:
            yield path + key
        elif isinstance(value, dict) and isinstance(new.get(key), dict):
            yield from _dropped(value, new[key], f"{path}{key}.")
        elif key == "nozzles" and isinstance(value, list):
            for number, (before, after) in enumerate(zip_longest(value, new[key]), 1):
                if before and after:
                    yield from _dropped(before, after, f"nozzle[{number}].")
                elif before:
                    yield f"nozzle[{number}]"


def _has_other_calibration(old: dict[str, Any], new: dict[str, Any]) -> bool:
    before, after = (list(chain(*table.get("calibration") or ())) for table in (old, new))
    same = len(before) == len(after) and all(map(math.isclose, before, after))
    return bool(before and after) and not same


def _configured_open(settings: dict[str, Any]) -> list[int]:
    return [number for number, nozzle in enumerate(settings["nozzles"], 1) if nozzle["open"]]


def open_nozzles_note(meter: Meter, settings: dict[str, Any]) -> str | None:
    """Return a note if the nozzles that are open are not those that the settings start with."""
    in_force = meter.request("nozzles")["open"]
    if in_force == _configured_open(settings):
        return None
    listed = "not known" if in_force is None else " ".join(map(str, in_force)) or "none"
    return (
        f"note: the open nozzles are as last chosen ({listed}), not as in the config; "
        "`nozzlemeter nozzles` changes them"
    )


def rate_note(meter: Meter, settings: dict[str, Any]) -> str | None:
    """Return a note if the board cannot keep up with the rate. The settings must be in force."""
    is_busy = settings["rate_hz"] > _PICO_HZ_WITH_PARTS and configured_parts(settings)
    if is_busy and meter.identity["board"] == "pico":
        return (
            f"note: with optional parts a Pico may not keep up with {settings['rate_hz']} readings "
            f"a second, and logs and runs then have gaps: lower `rate` to {_PICO_HZ_WITH_PARTS}"
        )
    bytes_per_s = meter.identity.get("console_bytes_per_s")
    if not bytes_per_s:
        is_slower = configured_parts(settings) or meter.identity["board"] == "pico"
        if settings["rate_hz"] > _USUAL_MAX_HZ and is_slower:
            return (
                f"note: only a Pico 2 without optional parts is known to keep up with "
                f"{settings['rate_hz']} readings a second: if `status` shows rate_too_high, or "
                f"logs have gaps, lower `rate` to {_USUAL_MAX_HZ}"
            )
        return None
    max_hz = bytes_per_s // _line_bytes(meter.request("read")["reading"])
    if settings["rate_hz"] <= max_hz:
        return None
    return (
        f"note: this board's console carries {max_hz} readings a second, not the config's "
        f"{settings['rate_hz']}, so logs and runs will have gaps: lower `rate`, or use a Pico. "
        "The field port and the totals get every reading"
    )


def _line_bytes(reading: dict[str, Any]) -> int:
    """Estimate the length of this reading's line when there is a flow, and every number is long."""
    wide = {
        name: value if isinstance(value, bool | str) else _WIDE_NUMBER
        for name, value in reading.items()
    }
    size = len(json.dumps(wide, separators=(",", ":"))) + len(_FRAME)
    return math.ceil(size / _PADDED_TO_BYTES) * _PADDED_TO_BYTES
