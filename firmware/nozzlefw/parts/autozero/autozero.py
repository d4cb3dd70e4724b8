"""Zeroes transducers while air flows, with a valve that joins each one's two ports.

A zero is trusted only if the valve is seen to work. The pressure must vanish when the valve is
driven, and come back when it is released. With no flow that cannot be seen, so such a zero is
unproven, and is taken again once there is a flow.

A zero is unproven if the pressure is under half of `zero_limit` both before and after it. If it
would change the zero by over a tenth of `zero_limit`, it is accepted only at the start, on command,
or while the fan is known to be off. At the first flow it is taken again, or else withdrawn. A zero
whose valve has stuck is dropped.

Totals go on at the last flow during a zero. If the fan stops or a nozzle moves meanwhile, they
count the time as missed. A restart or a push may have cut a zero short, so the first flow comes
only after `settle`.
"""

from time import ticks_add, ticks_diff, ticks_ms

from nozzlefw import flags
from nozzlefw.compat import const
from nozzlefw.part import Part
from nozzlefw.refusal import Refusal
from nozzlefw.schema import FLAG, NUMBER, check_value
from nozzlefw.sensors.zero import RESULTS, zero_limit_pa

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from nozzlefw.drivers.pin import Line
    from nozzlefw.meter import Meter
    from nozzlefw.part import Command
    from nozzlefw.reading import Reading
    from nozzlefw.schema import Table
    from nozzlefw.sensors.input import Input

# The phases of a zero. Between zeros the phase is 0.
_JOINING = const(1)
_SAMPLING = const(2)
_PARTING = const(3)
_LATE = const(4)  # extra time for a valve that is slow to part the ports
_RETRY_S = const(60)
# Fractions of an input's `zero_limit`: a step of pressure that shows that the valve moved, and a
# change of zero that is too small to matter.
_STEP_SHARE = 0.25
_SLIGHT_SHARE = 0.1
_STUCK = "the zero valve does not part the ports"


def _raw_pa(item: "Input") -> float:
    """Return an input's pressure before its zero is subtracted."""
    return (item.value or 0.0) + item.zero


class AutoZero(Part):
    def __init__(
        self,
        meter: "Meter",
        inputs: "list[Input]",
        valve: "Line",
        switch: "Line | None",
        every_s: int,
        settle_ms: int,
    ) -> None:
        super().__init__()
        self._meter = meter
        self._inputs = inputs
        self._valve, self._switch = valve, switch
        self._every_s, self._settle_ms = every_s, settle_ms
        self._due_s: int | None = 0
        self._wait_until_s = self._phase = 0
        # A restart or a push may have come in the middle of a zero, with the ports joined.
        self.flags = flags.ZEROING
        self._offered_ms = ticks_ms()
        self._end_ms = ticks_add(self._offered_ms, settle_ms)
        self._problem = ""
        self._flows: Any = None  # the `flows` of the last reading that had any
        self._flows_are_current = False  # whether nothing is known to have changed them since
        # Each input's raw pressure before the valve moved, and its mean with the ports joined.
        self._before: list[float] = []
        self._means: list[float] = []
        self._refusal: Refusal | None = None
        self._is_commanded = self._fan_was_driven = self._was_falling = False
        # The first input's pressure through lags of 0.5 s and 2 s, which show whether it is
        # falling.
        self._fast_lag_pa = self._slow_lag_pa = 0.0
        # For each input whose zero is unproven, the earlier zero to go back to if the valve turns
        # out not to work.
        self._unproven: dict[str, Any] = {}
        # An input whose pressure did not come back when the valve was released.
        self._stuck_input: Input | None = None

    # Called by `Zeroing`

    def begin(self, others: "list[Input]", is_commanded: bool = True) -> None:
        """Start a zero. `others` are inputs at rest, which may be zeroed too without a valve."""
        if self.flags2 & flags.ZERO_VALVE_STUCK:
            raise Refusal("valve_stuck", self._problem)
        fan = self._fan()
        self._fan_was_driven = bool(fan and fan.is_on)
        self._was_falling = self._fast_lag_pa < 0.8 * self._slow_lag_pa
        others = [] if self._fan_was_driven else [i for i in others if i not in self._inputs]
        self._meter.zeroing.begin(self._inputs + others)
        self._before = [_raw_pa(item) for item in self._inputs]
        self._is_commanded, self._refusal = is_commanded, None
        self._means = []
        self._valve.set(True)
        self._enter(_JOINING, self._settle_ms)

    def advance(self, now_ms: int) -> None:
        """Move on to the next phase if it is due. It is called after each reading of a zero."""
        zeroing = self._meter.zeroing
        if self._phase == _SAMPLING:
            try:
                self._means = zeroing.means(now_ms)
                if not self._means:
                    return
                if self._valve.fault or (self._switch and not self._switch.is_on()):
                    raise Refusal("flow_present", self._valve.fault or "its switch is not made")
            except Refusal as refusal:
                self._refusal, self._means = refusal, []
            self._valve.set(False)
            # Wait one reading longer, so that the next flow has no sample from before the valve
            # settled.
            self._enter(_PARTING, self._settle_ms + 1000 // self._meter.rate_hz)
        elif ticks_diff(now_ms, self._end_ms) < 0:
            return
        elif self._phase == _JOINING:
            zeroing.sample()
            self._phase = _SAMPLING
        elif self._phase == _PARTING and self._unrecovered_input(0.97):
            self._enter(_LATE, 2 * self._settle_ms)
        else:
            self._phase = 0
            self._finish()

    def _enter(self, phase: int, for_ms: int) -> None:
        self._phase, self._end_ms = phase, ticks_add(ticks_ms(), for_ms)

    def _unrecovered_input(self, share: float) -> "Input | None":
        """Return an input whose pressure has not come back since the zero, or None.

        It must regain the fraction `share` of what it had before, and at least a clear step. An
        input that had no clear pressure before is not judged.
        """
        for n, item in enumerate(self._inputs):
            zero_pa = self._means[n] if self._means else item.zero
            had_pa, step_pa = self._before[n] - zero_pa, _STEP_SHARE * zero_limit_pa(item)
            if item.value is not None and abs(had_pa) > 2 * step_pa:
                has_pa = (_raw_pa(item) - zero_pa) * (1 if had_pa > 0 else -1)
                if has_pa < max(step_pa, share * abs(had_pa)):
                    return item
        return None

    def _finish(self) -> None:
        """End the zero, as a success or as the fault that the pressures point to."""
        meter = self._meter
        zeroing, refusal = meter.zeroing, self._refusal
        fan = self._fan()
        stuck_input = None if self._switch else self._unrecovered_input(0.0)
        self._schedule(_RETRY_S)
        if stuck_input and (self._was_falling or (fan and not fan.is_on)):
            # The flow has stopped by itself, which says nothing about the valve.
            stuck_input, self._before = None, self._means
        if stuck_input or self._is_joined():
            self._stuck_input = stuck_input
            self._flag_stuck(_STUCK)
            zeroing.end("valve_stuck", _STUCK)
        elif refusal and refusal.code == "flow_present":
            # Whatever was taken without proof may have been a small flow.
            for item in self._inputs:
                if item.name in self._unproven:
                    zeroing.unstored[item.name] = zero, _ = self._unproven.pop(item.name)
                    item.shift_zero(zero["offset_mpa"] / 1000 if zero else 0.0)
            self.flags2 = flags.ZERO_FAILED
            self._problem = "the zero valve does not join the ports, or " + refusal.message[:150]
            zeroing.end("valve_stuck", self._problem)
        elif refusal or any(item.value is None for item in self._inputs):
            zeroing.end("sensor_fault", refusal.message if refusal else "a transducer has failed")
        else:
            self._accept(bool(fan))

    def _accept(self, knows_fan: bool) -> None:
        """Adopt the new zeros that can be trusted. `knows_fan` is whether the meter has a fan."""
        zeroing, taken = self._meter.zeroing, []
        for n, item in enumerate(zeroing.zeroed):
            mean_pa, limit_pa = self._means[n], zero_limit_pa(item)
            has_valve = n < len(self._inputs)
            if has_valve and not self._switch:
                if abs(self._before[n] - mean_pa) > 2 * _STEP_SHARE * limit_pa:
                    self._unproven.pop(item.name, None)
                    self.flags2, self._problem = 0, ""
                elif abs(mean_pa - item.zero) > _SLIGHT_SHARE * limit_pa:
                    # This may be drift, or a small flow with a valve that has not moved. So it is
                    # adopted only if there is reason to think that the air is still.
                    self._unproven.setdefault(item.name, zeroing.in_force(item))
                    is_still = knows_fan or self._is_commanded or item.name not in zeroing.unstored
                    if self._fan_was_driven or self.flags2 or not is_still:
                        continue
            elif has_valve:
                self.flags2, self._problem = 0, ""
            # A zero that is taken with a valve is taken again at each start, so it is not written
            # to flash.
            zeroing.adopt(item, mean_pa, self._meter.uptime_s, not has_valve)
            taken.append(item)
        zeroing.zeroed = taken
        self._schedule(self._every_s)
        if taken:
            zeroing.end("done", "")
        else:
            zeroing.end("flow_present", "too little flow to tell whether the zero valve moves")

    def _schedule(self, after_s: int) -> None:
        """Make the next automatic zero due after `after_s` or the interval, whichever is less."""
        every_s = self._every_s
        self._due_s = self._meter.uptime_s + min(after_s, every_s) if every_s else None

    def _is_joined(self) -> bool:
        """Release the valve. Return whether its switch or a fault says that it may still be on."""
        self._valve.set(False)
        switch = self._switch
        return bool(self._valve.fault or (switch and switch.is_on() is not False))

    def _flag_stuck(self, problem: str) -> None:
        """Flag the valve as stuck, and stop the fan, whose pressure can no longer be measured."""
        self.flags2, self._problem = flags.ZERO_VALVE_STUCK, problem
        self._end_ms = ticks_add(ticks_ms(), self._settle_ms)
        if self._fan() and self._fan().is_on:
            self._fan().trip("valve")

    def _fan(self) -> "Any":
        return self._meter.parts.get("fan")

    # For the main loop

    def offer(self, reading: "Reading") -> None:
        now_ms = ticks_ms()
        elapsed_ms, self._offered_ms = ticks_diff(now_ms, self._offered_ms), now_ms
        if reading.state < flags.FUNCTION_CHECK:
            self._flows, self._flows_are_current = reading.flows, True
        elif reading.state == flags.FAILURE or reading.flags2 & flags.NOZZLES_MOVING:
            self._flows_are_current = False
        elif self._flows and self._flows[1] and reading.flags & flags.ZEROING:
            self._continue_totals(elapsed_ms)
        if self.flags and ticks_diff(now_ms, self._end_ms) >= 0:
            self.flags = 0
        if self._phase:
            return
        now_pa = abs(self._inputs[0].value or 0.0)
        self._fast_lag_pa += (now_pa - self._fast_lag_pa) * elapsed_ms / (elapsed_ms + 500)
        self._slow_lag_pa += (now_pa - self._slow_lag_pa) * elapsed_ms / (elapsed_ms + 2000)
        if self._stuck_input and self._fan() and self._fan().is_on:
            # The fan has been started again. Only a flow can show that the valve is free, so clear
            # the fault. The fan stops by itself if no flow shows.
            self._stuck_input, self._end_ms = None, now_ms
        stuck_input = self._stuck_input
        if self._is_joined() or (
            stuck_input and abs(stuck_input.value or 0.0) < zero_limit_pa(stuck_input)
        ):
            self._flag_stuck(self._valve.fault or _STUCK)
        elif self.flags2 & flags.ZERO_VALVE_STUCK:
            if ticks_diff(now_ms, self._end_ms) >= 0:
                self.flags2, self._problem, self._stuck_input = 0, "", None
        else:
            self._start_if_due()

    def _continue_totals(self, elapsed_ms: int) -> None:
        """During a zero, add the last flow to the totals, unless it is known to have changed."""
        totals, fan = self._meter.retained.totals, self._fan()
        if self._was_falling or (fan and not fan.is_on):
            self._flows_are_current = False
        if self._flows_are_current:
            _, flow_m3s, std_flow_m3s, _, mass_flow_kgs = self._flows[:5]
            totals.add(flow_m3s, std_flow_m3s, mass_flow_kgs, elapsed_ms)
        else:
            totals.miss(elapsed_ms)

    def _start_if_due(self) -> None:
        """Start an automatic zero if one is due and nothing stands in its way."""
        meter = self._meter
        if meter.zeroing.running or meter.uptime_s < self._wait_until_s:
            return
        is_due = self._due_s is not None and meter.uptime_s >= self._due_s
        for item in self._inputs:
            if item.value is None:
                return
            is_due |= item.name in self._unproven and abs(item.value) > 2 * zero_limit_pa(item)
        fan = self._fan()
        is_free = meter.reading.state != flags.FUNCTION_CHECK and not (fan and fan.mode == "tune")
        if is_due and is_free and not self.flags2 & flags.ZERO_VALVE_STUCK:
            self.begin([], False)

    def defer(self, wait_s: int) -> None:
        """Start no automatic zero for at least `wait_s`."""
        self._wait_until_s = max(self._wait_until_s, self._meter.uptime_s + wait_s)

    def stop(self) -> None:
        self._valve.set(False)

    # Links

    def status(self) -> "Table":
        meter = self._meter
        _, taken_s = meter.zeroing.in_force(self._inputs[0])
        return {
            "running": meter.zeroing.running,
            "result": meter.zeroing.result,
            "age_s": None if taken_s is None else meter.uptime_s - taken_s,
            "next_s": None if self._due_s is None else max(0, self._due_s - meter.uptime_s),
            "wait_s": max(0, self._wait_until_s - meter.uptime_s),
            "unproven": bool(self._unproven),
            "fault": self._problem or None,
        }

    def commands(self) -> "dict[str, Command]":
        return {"autozero": (self._command, ("now", "wait_s"))}

    def _command(self, arguments: "Table") -> "Table":
        now = check_value(arguments.get("now", False), FLAG, None, ("now",))
        if "wait_s" in arguments:
            wait_s = check_value(arguments["wait_s"], NUMBER, ("s", 0.0, 7200.0), ("wait_s",))
            self._wait_until_s = self._meter.uptime_s + int(wait_s) + 1 if wait_s else 0
        if now and not self._phase:
            self._due_s = 0
        self._start_if_due()  # start now, as a plan's next point may defer it within a reading
        return self.status()

    def register(self, name: str) -> "Any":
        if name == "autozero_result":
            return RESULTS.index(self._meter.zeroing.result)
        return self.status().get(name[9:], 0)

    def write_registers(self, values: "Table") -> None:
        arguments = {name[9:]: value for name, value in values.items()}
        self._command(dict(arguments, now={0: False, 1: True}.get(arguments.get("now", 0))))
