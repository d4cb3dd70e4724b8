"""The fan's speed and run inputs, wired to the board as `[fan]` says, and on to the plant."""

from collections.abc import Callable
from typing import Any

from nozzlemeter.bench.outputs import level_probe, line_probe, wire_contact
from nozzlemeter.bench.plant import Plant
from nozzlemeter.bench.rig import Rig

# The settings of a `[fan]` that says only `output = "pwm"`.
USUAL_WIRING = {"output": "pwm", "pin": None, "inverted": False, "run": None}


class FanInputs:
    """The two signals at the fan's terminals. `is_enabled` is the board's own run signal."""

    def __init__(self, rig: Rig, table: dict[str, Any]) -> None:
        self._rig = rig
        self._pin = rig.pin(table["pin"], "fan") if table["output"] == "pwm" else None
        self._level = level_probe(rig, table, "fan", self._changed)
        run = table["run"] or f"GP{rig.pin(None, 'fan_run')}"
        self.is_enabled = line_probe(rig, run, self._changed)
        # What a person has done: pressed the stop button, or switched the drive's supply off.
        self.is_stop_pressed = self.is_drive_off = False
        if table.get("stop_input"):
            wire_contact(rig, table["stop_input"], self._is_stop_closed, "stop-unwired")
        if table.get("fault_input"):
            wire_contact(rig, table["fault_input"], self._is_drive_ready)
        self.is_trip_relay_on: Callable[[], bool] = lambda: True
        if table.get("trip_relay"):
            self.is_trip_relay_on = line_probe(rig, table["trip_relay"], self._changed)

    def level(self) -> float:
        """Return the speed signal at the fan, from 0 to 1.

        A fan pulls its own PWM input up, so an input that nothing drives asks for full speed. An
        open voltage input reads 0.
        """
        if "speed-wire-broken" in self._rig.faults:
            return float(self._pin is not None)
        floats = self._pin is not None and self._pin not in self._rig.gpio.outputs
        return 1.0 if floats else self._level()

    def is_relay_closed(self) -> bool:
        """Return whether the run circuit is closed: the run relay, and any trip relay in series.

        A welded run relay is closed whatever the board says.
        """
        is_run_closed = self.is_enabled() or "run-relay-welded" in self._rig.faults
        return is_run_closed and self.is_trip_relay_on()

    def drive(self) -> float:
        """Return the speed signal, or 0 while the run relay is open."""
        return self.level() if self.is_relay_closed() else 0.0

    def _is_stop_closed(self) -> bool:
        faults = self._rig.faults
        is_pressed = self.is_stop_pressed or "stop-open" in faults
        return "stop-bridged" in faults or is_pressed == ("stop-inverted" in faults)

    def _is_drive_ready(self) -> bool:
        return not (self.is_drive_off or "drive-fault" in self._rig.faults)

    def _changed(self) -> None:
        if isinstance(self._rig.air, Plant):
            self._rig.air.follow(self._rig.clock())


def connect_plant(rig: Rig, plant: Plant) -> None:
    """Let the rig's fan signals, nozzles and faults act on the plant.

    If the config has no `[fan]`, the fan is wired to the board's usual pins, so that a config which
    is pushed later can drive it.
    """
    if "fan" not in rig.models:
        rig.models["fan"] = FanInputs(rig, USUAL_WIRING)
    plant.drive = rig.models["fan"].drive
    plant.is_enabled = rig.models["fan"].is_relay_closed
    plant.open_shares = lambda: rig.open_shares()
    plant.faults = rig.faults
