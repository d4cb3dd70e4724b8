"""The nozzles' valves and position switches, and the zero valve."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from nozzlefw.parts.valves.config import travel_s
from nozzlemeter.bench.outputs import line_probe, wire_contact
from nozzlemeter.bench.rig import Rig

# A config allows a valve somewhat more time than it takes.
_SHARE_OF_TRAVEL = 0.8
_SLOWER = 4
_SWITCH_AT = 0.95


class Valve:
    """A valve that moves at an even speed: to position 1 while driven, and back to 0 by its
    spring."""

    def __init__(self, rig: Rig, line: str, allowed_s: float, pace: Callable[[bool], float]):
        """`pace` is told whether the valve is driven, and returns the share of its usual speed."""
        self.travel_s = _SHARE_OF_TRAVEL * allowed_s
        self.is_stuck = False
        self.strokes = 0
        self._clock, self._pace = rig.clock, pace
        self._position, self._time_s, self._was_driven = 0.0, rig.clock(), False
        self.is_driven = line_probe(rig, line, self._follow)

    def position(self) -> float:
        self._follow()
        return self._position

    def _follow(self) -> None:
        is_driven, now_s = self.is_driven(), self._clock()
        if not self.is_stuck:
            step = (now_s - self._time_s) * self._pace(self._was_driven) / self.travel_s
            self._position = min(max(self._position + (step if self._was_driven else -step), 0), 1)
        self.strokes += is_driven != self._was_driven
        self._time_s, self._was_driven = now_s, is_driven


class Nozzles:
    """The true positions of the nozzles. `valves` and `by_hand` are keyed by nozzle number. A
    nozzle with neither a valve nor a switch is in whatever position the meter was told."""

    def __init__(self, rig: Rig, _table: object) -> None:
        self.valves: dict[int, Valve] = {}
        self.by_hand: dict[int, bool] = {}
        self._faults = rig.faults
        self._told, rig.open_shares = rig.open_shares, self.open_shares
        for number, nozzle in enumerate(rig.settings["nozzles"], 1):
            if nozzle["valve"]:
                allowed_s = travel_s(rig.settings, nozzle)
                self.valves[number] = Valve(rig, nozzle["valve"], allowed_s, self._pace)
            elif nozzle["switch"]:
                self.by_hand[number] = nozzle["open"]
            if nozzle["switch"]:
                is_open = partial(self._is_open, number)
                wire_contact(rig, nozzle["switch"], is_open, "valve-switch-broken")

    def open_shares(self) -> list[float]:
        return [self._share(number, told) for number, told in enumerate(self._told(), 1)]

    def _share(self, number: int, told: float = 0.0) -> float:
        if number not in self.valves:
            return float(self.by_hand.get(number, told))
        faults, first_two = self._faults, list(self.valves)[:2]
        is_first = number == first_two[0]
        if is_first and "valve-dead" in faults:
            return 0.0
        if "valves-crossed" in faults and number in first_two:
            number = first_two[-1 if is_first else 0]
        position = self.valves[number].position()
        return 1 - position if is_first and "valve-inverted" in faults else position

    def _is_open(self, number: int) -> bool:
        return self._share(number) >= _SWITCH_AT

    def _pace(self, _is_driven: bool) -> float:
        if "valve-stuck" in self._faults:
            return 0.0
        return 1 / _SLOWER if "valve-slow" in self._faults else 1.0


def attach_zero_valve(rig: Rig, table: Mapping[str, Any]) -> Valve:
    def pace(is_driven: bool) -> float:
        is_held = "zero-valve-stuck-joined" in rig.faults and not is_driven
        return float(not is_held and "zero-valve-stuck" not in rig.faults)

    valve = Valve(rig, table["valve"], table["settle_s"], pace)

    def joined() -> float:
        return 1 - valve.position() if "zero-valve-inverted" in rig.faults else valve.position()

    rig.joined |= dict.fromkeys(table["inputs"], joined)
    if table["switch"]:
        wire_contact(rig, table["switch"], lambda: joined() >= _SWITCH_AT)
    return valve
