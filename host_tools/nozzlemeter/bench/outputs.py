"""Wires a model to the pin, expander or DAC that the config names.

As docs/control.md requires, each output is pulled to off while nothing drives it.
"""

from collections.abc import Callable, Mapping
from typing import Any

from nozzlefw.settings.lines import parse_line
from nozzlemeter.bench.chips.mcp230xx import Mcp230xxModel
from nozzlemeter.bench.chips.mcp4725 import Mcp4725Model
from nozzlemeter.bench.rig import Rig


def _nothing() -> None:
    pass


def level_probe(
    rig: Rig, table: Mapping[str, Any], default_pin: str, changed: Callable[[], None] = _nothing
) -> Callable[[], float]:
    """Return a function that gives a PWM or DAC output's true level, from 0 to 1. `changed` is
    called after each change."""
    if table["output"] == "mcp4725":
        chip = Mcp4725Model(rig.clock, rig.faults, changed)
        rig.add_chip(table["address"], chip, "dac-missing")
        return chip.share
    number = rig.pin(table["pin"], default_pin)
    if number is None:
        return float
    _listen(rig, number, changed)
    off = float(table["inverted"])
    return lambda: abs(rig.gpio.outputs.get(number, off) - off)


def line_probe(rig: Rig, text: str, changed: Callable[[], None] = _nothing) -> Callable[[], bool]:
    """Return a function that says whether an on/off output is truly on. `changed` is called after
    each change."""
    address, ports, number, inverted = parse_line(text, ())
    if address is None:
        _listen(rig, number, changed)
        return lambda: rig.gpio.outputs.get(number) == (not inverted)
    chip = _expander(rig, address, ports)
    chip.listeners.append(changed)
    return lambda: chip.driven(number) == (not inverted)


def wire_contact(
    rig: Rig, text: str, is_on: Callable[[], bool], broken_with: str | None = None
) -> None:
    """Wire a contact from an input to ground. `broken_with` names the fault that cuts its wire."""
    address, ports, number, inverted = parse_line(text, ())

    def level() -> int | None:
        is_cut = broken_with is not None and broken_with in rig.faults
        return 0 if is_on() != inverted and not is_cut else None

    if address is None:
        rig.gpio.drive(number, level)
    else:
        _expander(rig, address, ports).wiring[number] = level


def relay_probe(rig: Rig, text: str) -> Callable[[], bool]:
    """Return a function that says whether an alarm's relay or the healthy relay has pulled in."""
    is_driven, faults = line_probe(rig, text), rig.faults
    return lambda: "relays-dead" not in faults and is_driven() != ("relays-inverted" in faults)


def alarm_relays(rig: Rig, tables: list[dict[str, Any]]) -> list[Callable[[], bool] | None]:
    return [relay_probe(rig, table["relay"]) if table["relay"] else None for table in tables]


def loop_meter(rig: Rig, table: Mapping[str, Any]) -> Callable[[], float]:
    """Return a function that gives the analog output's true mA or V."""
    share, (bottom, top) = level_probe(rig, table, ""), table["reach"]
    return lambda: 0.0 if "loop-open" in rig.faults else float(bottom + share() * (top - bottom))


def _listen(rig: Rig, number: int, changed: Callable[[], None]) -> None:
    # `listen` calls back at once, before the caller has its probe, so skip that first call.
    listeners = [_nothing]
    rig.gpio.listen(number, lambda _: listeners[0]())
    listeners[0] = changed


def _expander(rig: Rig, address: int, ports: int) -> Mcp230xxModel:
    chip = rig.chips.get(address)
    if not isinstance(chip, Mcp230xxModel):
        chip = Mcp230xxModel(ports, rig.faults)
        rig.add_chip(address, chip, "expander-missing")
    return chip
