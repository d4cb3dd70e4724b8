"""Moves the nozzles' valves, opening before closing, and watches their position switches.

Each stage is given the `travel` of its slowest valve, and that time counts in `total_missed_s`. The
old nozzles stay open if a new one has not opened. Closing them all is refused while the fan is on,
or while Δp is over 1 % of its range or over 10 Pa.
"""

from time import ticks_add, ticks_diff, ticks_ms

from nozzlefw import flags
from nozzlefw.compat import const
from nozzlefw.drivers.pin import PinLine
from nozzlefw.part import IDLE_MS, Part
from nozzlefw.refusal import Refusal
from nozzlefw.schema import FLAG, check_value

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from nozzlefw.drivers.pin import Line
    from nozzlefw.meter import Meter
    from nozzlefw.part import Command
    from nozzlefw.parts.valves.chooser import AutoChooser
    from nozzlefw.reading import Reading
    from nozzlefw.schema import Table

    Nozzle = tuple[Line | None, Line | None, int]  # valve, switch, travel in ms

_POLL_MS = const(50)
STATES = ("in_place", "moving", "failed")


def numbers_of(mask: int) -> list[int]:
    """Return the numbers of the nozzles in a mask, counted from 1."""
    return [bit + 1 for bit in range(16) if mask >> bit & 1]


class Valves(Part):
    """Every set of nozzles here is a mask, with bit 0 for the first nozzle."""

    def __init__(
        self,
        meter: "Meter",
        nozzles: "list[Nozzle]",
        mask: int,
        chooser: "AutoChooser",
        is_auto: bool,
    ) -> None:
        """The valves must already be driven as `mask` says."""
        super().__init__()
        self._meter = meter
        self._nozzles = nozzles
        self._chooser = chooser
        self._is_auto = self._starts_auto = is_auto
        # The nozzles that have a valve, those that have a switch, and those with only a switch.
        self._valved = chooser.valved_mask
        self._switched = sum(1 << n for n, nozzle in enumerate(nozzles) if nozzle[1])
        self._by_hand = self._switched & ~self._valved
        # Switches and expanders have to be watched. Valves on the board's own pins tell nothing.
        self._has_feedback = any(
            switch or (valve and not isinstance(valve, PinLine)) for valve, switch, _ in nozzles
        )
        self._wanted = mask
        self._driven = mask & self._valved
        # The nozzles whose switch says open, and those whose switch disagrees with their valve.
        self._sensed = self._misplaced = 0
        self._problem = ""
        self._was_flowing = False
        self.may_be_shut = True  # while this is set, the fan's run signal stays off
        self._end_ms = self._offered_ms = ticks_ms()
        self._allow_travel(-1)

    # Called by the meter and the fan

    def check_open(self, mask: int) -> None:
        """Raise Refusal if a switch contradicts `mask`, or if it would shut off moving air."""
        wrong = (mask ^ self._wanted) & self._by_hand
        if wrong:
            number = numbers_of(wrong)[0]
            seen = "closed" if mask >> number - 1 & 1 else "open"
            raise Refusal(
                "interlock", "the switch of nozzle %d says that it is %s" % (number, seen)
            )
        if self._wanted and not mask:
            # The fan may be someone else's, or still running down.
            dp_pa = self._meter.require_measurement().dp.value
            is_idle = dp_pa is not None and abs(dp_pa) < self._chooser.idle_pa
            if self._fan_is_on() or self._meter.zeroing.running or not is_idle:
                raise Refusal("interlock", "stop the fan before closing every nozzle")

    def set_open(self, mask: int) -> None:
        """Move the valves on a command, which also ends the automatic choice."""
        self._set_auto(False)
        self._move(mask)

    def check_start(self) -> None:
        """Raise Refusal unless the fan may start."""
        if self._problem or not self._meter.retained.open_mask:
            raise Refusal("interlock", self._problem or "open a nozzle first")

    # For the main loop

    def poll(self) -> int:
        sensed, fault, bit = 0, "", 1
        for valve, switch, _ in self._nozzles:
            if valve:
                valve.is_on()  # this also checks its expander
                fault = fault or valve.fault
            if switch:
                sensed |= bit if switch.is_on() else 0
                fault = fault or switch.fault
            bit <<= 1
        if fault:
            self._allow_travel(-1)  # every valve may have dropped meanwhile
        else:
            self._sensed = sensed
            fault = self._advance()
        self._problem = fault
        if fault:
            self.flags2 |= flags.VALVE_FAULT
        else:
            self.flags2 &= ~flags.VALVE_FAULT
        if (fault or not self._wanted) and self._fan_is_on():
            self._fan().trip("valve")
        return _POLL_MS if self._has_feedback or self.flags2 or not self._wanted else IDLE_MS

    def offer(self, reading: "Reading") -> None:
        now_ms = ticks_ms()
        if reading.state < flags.FUNCTION_CHECK:
            self._was_flowing = not reading.flags & flags.LOW_FLOW
        elif self._was_flowing and self.flags2 and reading.state == flags.FUNCTION_CHECK:
            self._meter.retained.totals.miss(ticks_diff(now_ms, self._offered_ms))
        self._offered_ms = now_ms
        if self._is_auto and not (self.flags2 or reading.flags & flags.ZEROING):
            fan = self._fan()
            if reading.open_mask is not None and not (fan and fan.mode == "tune"):
                self._move(self._chooser.choose(self._wanted))

    def _advance(self) -> str:
        """Follow the switches, and take the next stage of a move. Return what is wrong, or ""."""
        sensed, by_hand = self._sensed, self._by_hand
        moved = (sensed ^ self._wanted) & by_hand
        if moved:
            self._wanted ^= moved
            self._allow_travel(moved)
            if self._meter.retained.open_mask is not None:
                self._meter.note_open(self._wanted)
        misplaced = self._misplaced = (sensed ^ self._driven) & self._switched & self._valved
        if misplaced and not self.flags2:
            # A valve has moved unasked. Its switch may only have bounced, so allow it time, unless
            # no other nozzle is open.
            self._allow_travel(misplaced if self._wanted ^ misplaced else 0)
        if not self.flags2 or ticks_diff(self._end_ms, ticks_ms()) > 0:
            return ""
        # Keep this recent, so that a long failure does not outlast the range of the ticks.
        self._end_ms = ticks_ms()
        closing = self._driven & ~self._wanted
        if misplaced & ~closing:
            number = numbers_of(misplaced & ~closing)[0]
            place = "closed" if sensed >> number - 1 & 1 else "open"
            return "nozzle %d is not %s: check its valve and its switch" % (number, place)
        if closing:
            self._drive(closing)
        elif self._problem:
            # A valve that came free late may still be on its way.
            self._allow_travel(-1)
        else:
            self.flags2 = 0
            self.may_be_shut = not self._wanted
            # Setting the nozzles again drops the samples taken during the move.
            self._meter.require_measurement().set_open(self._wanted)
        return ""

    def _set_auto(self, is_auto: bool) -> None:
        self._is_auto, self.is_busy = is_auto, is_auto != self._starts_auto

    def _move(self, mask: int) -> None:
        """Start a move to `mask` by opening the new nozzles.

        `_advance` closes the old ones later.
        """
        changed, self._wanted = mask ^ self._wanted, mask
        self.may_be_shut |= not mask
        self._meter.note_open(mask)
        if changed:
            self.due_ms = ticks_ms()
        if changed & self._valved:
            self._drive(mask & self._valved & ~self._driven)

    def _drive(self, bits: int) -> None:
        """Reverse the valves in the mask `bits`."""
        self._driven ^= bits
        for index, (valve, _, _) in enumerate(self._nozzles):
            if valve and bits >> index & 1:
                valve.set(bool(self._driven >> index & 1))
        self._allow_travel(bits)

    def _allow_travel(self, bits: int) -> None:
        """Flag the nozzles as moving for as long as the slowest in `bits` needs. -1 means all."""
        now_ms = ticks_ms()
        wait_ms = ticks_diff(self._end_ms, now_ms) if self.flags2 else 0
        for index, (_, _, travel_ms) in enumerate(self._nozzles):
            if bits >> index & 1 and travel_ms > wait_ms:
                wait_ms = travel_ms
        self._end_ms = ticks_add(now_ms, wait_ms)
        self.flags2 |= flags.NOZZLES_MOVING

    def _fan(self) -> "Any":
        return self._meter.parts.get("fan")

    def _fan_is_on(self) -> bool:
        return bool(self._fan() and self._fan().is_on)

    # Links

    def status(self) -> "Table":
        return {
            "state": STATES[self.register("valves_state")],
            "auto": self._is_auto,
            "driven": numbers_of(self._driven),
            "sensed": numbers_of(self._sensed),
            "fault": self._problem or None,
        }

    def commands(self) -> "dict[str, Command]":
        return {"valves": (self._command, ("auto",))}

    def _command(self, arguments: "Table") -> "Table":
        if "auto" in arguments:
            if check_value(arguments["auto"], FLAG, None, ("auto",)) and not self._valved:
                raise Refusal("bad_value", "no nozzle has a valve")
            self._set_auto(arguments["auto"])
        return self.status()

    def register(self, name: str) -> "Any":
        if name == "valves_state":
            return 2 if self._problem else 1 if self.flags2 else 0
        if name == "valves_auto":
            return self._is_auto
        if name == "valves_astray":
            return self._misplaced
        return self._driven if name == "valves_driven" else self._sensed

    def write_registers(self, values: "Table") -> None:
        self._command({"auto": {0: False, 1: True}.get(values["valves_auto"])})
