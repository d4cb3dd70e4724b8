"""Works the meter's fan and valves during a run, so that the operator does not have to."""

import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from statistics import fmean
from typing import Any

from nozzlefw.settings.inputs import ZEROED_INPUTS
from nozzlemeter.client import Meter, Reading, Refused
from nozzlemeter.client.fan import WATCH_S, FanStopped, fan_text
from nozzlemeter.errors import DeviceError, NozzlemeterError
from nozzlemeter.plan.capture import TimedOut
from nozzlemeter.plan.kind import kind_of
from nozzlemeter.plan.operator import Operator
from nozzlemeter.plan.records import Plan, Step
from nozzlemeter.plan.run_down import RunDown
from nozzlemeter.units import amount
from nozzlemeter.wording import lower_first

_KEEP_ALIVE_S = 1.0
_AVERAGE_S = 2.0
_MAX_RUN_DOWN_S = 180.0
_MAX_ISOLATED_S = 900.0
_DRIVE = "drive_pct"  # stands in for the held quantity while the drive is fixed


def unit_is_a_fan(plan: Plan) -> bool:
    """Whether the test unit moves air itself, so that its pressure falls as the flow rises."""
    return plan["kind"] in ("fan-curve", "fan-test")


class Controls:
    """Sets up each point with the meter's fan and valves, and asks the operator to do whatever this
    meter cannot.

    Use it as a context manager: it stops the fan however the run ends.
    """

    def __init__(self, meter: Meter, operator: Operator) -> None:
        self._meter, self._operator = meter, operator
        self._settings, self._dialogue = operator.settings, operator.dialogue
        self.has_fan = bool(self._settings.get("fan"))
        self._has_valves = bool(self._settings.get("valves"))
        self._top_pa: float = self._settings["dp"].get("range", (0.0, 1000.0))[1]
        self._held: tuple[str, float] | None = None
        self._was_auto = self._unit_is_stopped = self._is_isolated = False
        self._run_down: RunDown | None = None  # from when the fan is stopped until it starts
        self._stops: int | None = None  # the meter's count of stops, as far as they are expected
        self._checked_s = self._start_s = -math.inf

    def __enter__(self) -> "Controls":
        self._was_auto = self._has_valves and self._meter.valves()["auto"]
        self._accept_stops()
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        try:
            # If the meter stopped the fan itself, a second stop would clear the cause it shows.
            if self.has_fan and not (isinstance(error, FanStopped) and error.cause):
                self._meter.stop_fan()
            if self._was_auto:
                self._meter.valves(auto=True)
        except DeviceError:
            if self.has_fan:
                self._dialogue.say(f"The fan stops by itself after {WATCH_S:g} s: see that it has.")

    def stop_flow(self) -> None:
        """Stop the flow before a zero. That is not needed if every transducer has a zero valve."""
        valved = (self._settings.get("autozero") or {}).get("inputs")
        zeroed = {name for name in ZEROED_INPUTS if "zero_limit" in (self._settings[name] or ())}
        if valved and zeroed <= set(valved):
            return
        self.run_down()
        if not self.has_fan or unit_is_a_fan(self._operator.plan):
            self._operator.stop_flow()
            self._unit_is_stopped = unit_is_a_fan(self._operator.plan)
            self._accept_stops()

    def run_down(self) -> None:
        """Stop the fan, and wait until the pressures have stopped falling."""
        if self.has_fan:
            self._wait_for(self._stop_fan(), _MAX_RUN_DOWN_S)

    def run_down_by_hand(self) -> None:
        """Have the operator stop a fan that is not the meter's, and wait as `run_down` does."""
        run_down = RunDown(self._settings, self._meter.read(), may_turn=True)
        self._operator.stop_flow()
        self._wait_for(run_down, _MAX_RUN_DOWN_S)

    @contextmanager
    def hands_on(self) -> Iterator[None]:
        """Make the bench safe to touch. Ask for that only inside this block."""
        if self.has_fan:
            self._make_safe()
        else:
            self._operator.moving_air = self._moving_air()
        yield
        self._operator.moving_air = None
        self._accept_stops()

    def _make_safe(self) -> None:
        """Return once the fan has been seen to stop, or a person has isolated it."""
        operator, run_down = self._operator, self._stop_fan()
        if unit_is_a_fan(operator.plan) and self._moving_air():
            self._stop_unit()
        self._wait_for(run_down, _MAX_RUN_DOWN_S)
        doubt = run_down.doubt(operator.units)
        if doubt and not self._is_isolated:
            operator.isolate_fan(doubt)
            self._is_isolated = True
            self._wait_for(run_down, _MAX_ISOLATED_S)
        if air := run_down.more_than_a_draught(operator.units):
            raise NozzlemeterError(
                f"the fan has been isolated, but {air}: do not touch the bench until you have "
                "found why. Is another fan running, or a tube pinched?"
            )

    def _stop_fan(self) -> RunDown:
        self._require_running()
        before, fan = self._meter.read(), self._meter.fan()
        if fan["mode"] != "off" or not self._run_down:
            may_turn = fan["mode"] != "off" or bool(fan["cause"] or self._held)
            self._run_down = RunDown(self._settings, before, may_turn)
        self._held, self._stops = None, self._meter.stop_fan().get("stops")
        self._start_s = self._meter.now_s()
        return self._run_down

    def _stop_unit(self) -> None:
        if not self._unit_is_stopped:
            self._operator.stop_unit()
            self._unit_is_stopped = True

    def _wait_for(self, run_down: RunDown, longest_s: float) -> None:
        self._start_s = self._meter.now_s()
        run_down.begin_wait()
        while self._meter.now_s() < self._start_s + longest_s:
            run_down.add(self._readings("the fan is running down"))
            if run_down.has_settled():
                return

    def _moving_air(self) -> str | None:
        """Look at one reading for a pressure that shows air being moved, or that has no value."""
        reading = self._meter.read()
        now = RunDown(self._settings, reading, may_turn=False)
        now.add([reading])
        return now.moving_air(self._operator.units)

    def _accept_stops(self) -> None:
        """Let the run go on after the stops so far, because a person has since said that it may."""
        if self.has_fan:
            self._stops = self._meter.fan().get("stops")

    def change_nozzles(self, before: Sequence[int] | None, after: Sequence[int]) -> None:
        """Open the nozzles in `after` and close the rest. `before` lists those that are open now,
        and is None at the start of a run."""
        tables = dict(enumerate(self._settings["nozzles"], 1))
        by_hand = {number for number, table in tables.items() if not table.get("valve")}
        is_known = before is not None or all(tables[number].get("switch") for number in by_hand)
        now = set(self._meter.read().open_nozzles if before is None else before)
        needs_hands = not is_known or bool(by_hand & (now ^ set(after)))

        def area(numbers: Any) -> float:
            return sum(tables[number]["diameter_m"] ** 2 for number in numbers)

        if needs_hands or not (after or self.has_fan):
            with self.hands_on():
                self._operator.change_nozzles(after)
        elif kind_of(self._operator.plan).moves_valves_at_rest and now != set(after):
            self._stop_for_valves()
        elif area(after) < area(now):
            self.run_down()  # less area at the same speed could take Δp past its range
        elif area(after) > area(now) and self._held and self._held[0] == "unit_dp_pa":
            self.run_down()  # the test unit would get the pressure that the nozzles give up
        if self._has_valves or self.has_fan:
            self._open(after, by_hand)

    def _stop_for_valves(self) -> None:
        """With the fan running, the pressure that the nozzles give up would go to the test unit."""
        if self.has_fan:
            self.run_down()
        elif self._moving_air():
            run_down = RunDown(self._settings, self._meter.read(), may_turn=True)
            self._operator.stop_fan_for_valves()
            self._wait_for(run_down, _MAX_RUN_DOWN_S)

    def aim(self, step: Step) -> None:
        """Bring the bench to the step's set point. Raises TimedOut if it cannot be reached."""
        operator = self._operator
        self._reconnect()
        # Otherwise the meter's own fan would blow through a test fan that is standing still.
        if self.has_fan and self._unit_is_stopped:
            operator.start_unit()
            self._unit_is_stopped = False
            self._accept_stops()
            # The meter's supervisor has to see that fan blow by itself, to allow for it later.
            self._start_s = self._meter.now_s()
            self._readings("the fan under test is running")
        if not self.has_fan or step.is_shut_off:
            operator.aim(step)
            return
        operator.expect(step)
        self._dialogue.say(
            f"The fan goes to {amount(step.setpoint, step.quantity, operator.units)}."
        )
        if len(self._settings["nozzles"]) == 1:
            self._meter.open_nozzles(step.nozzles)
        if step.quantity == "unit_dp_pa" and unit_is_a_fan(operator.plan):
            self._seek(step)
        else:
            self._refuse_a_trapped_pressure(step)
            self._hold(step.quantity, step.setpoint)

    def drive(self, drive_pct: float) -> None:
        """Run the fan at a fixed drive, for as long as `show` keeps it alive."""
        self._reconnect()
        self._hold(_DRIVE, drive_pct)

    def _reconnect(self) -> None:
        if self._is_isolated:
            self._operator.reconnect_fan()
            self._is_isolated, self._run_down = False, None
            self._accept_stops()

    def _refuse_a_trapped_pressure(self, step: Step) -> None:
        """Raise if the meter shows the set point while the fan is off, as it does if a tube was
        pinched in an earlier run. The fan would get no drive, and any duct would seem tight."""

        def shows_the_setpoint() -> bool:
            value = getattr(self._meter.read(), step.quantity)
            return bool(value) and abs(value - step.setpoint) < step.tolerance

        is_off = not self._held and self._meter.fan()["mode"] == "off"
        if is_off and not unit_is_a_fan(self._operator.plan) and shows_the_setpoint():
            self.run_down()  # the fan may only be coasting
            if shows_the_setpoint():
                raise NozzlemeterError(
                    "the meter shows the set point while the fan is off: is a tube pinched, or "
                    "does the fan run by itself?"
                )

    def show(self, elapsed_s: float, standing: str) -> None:
        """Show the progress towards a point, and once a second check the fan and keep it alive."""
        self._dialogue.show(elapsed_s, standing)
        if self._meter.now_s() - self._checked_s >= _KEEP_ALIVE_S:
            self._checked_s = self._meter.now_s()
            self._check_fan()

    def confirm_running(self) -> None:
        """Raise if the fan has stopped. Call this before a point is saved, because the flow still
        looks steady just after a stop."""
        self._check_fan()

    @contextmanager
    def while_asking(self) -> Iterator[None]:
        """Keep the fan alive from a second thread while this one waits for the operator's answer.
        The caller must not use the meter inside the block."""
        answered = threading.Event()

        def keep_alive() -> None:
            while not answered.wait(_KEEP_ALIVE_S):
                with suppress(DeviceError, TimedOut):  # the check after the answer raises it
                    if self._settings.get("autozero"):
                        self._meter.defer_zero(3 * _KEEP_ALIVE_S)
                    self._check_fan()

        thread = threading.Thread(target=keep_alive, name="keep alive", daemon=True)
        thread.start()
        try:
            yield
        finally:
            answered.set()
            thread.join()

    def _check_fan(self) -> None:
        """Keep the fan alive, and raise if it has stopped, was taken over or cannot reach the set
        point."""
        try:
            fan = self._meter.keep_alive() if self._held else None
        except Refused:
            raise
        except DeviceError:
            return  # the follower finds the meter again, or the fan stops by itself
        if fan and self._held:
            if fan["mode"] == "off":
                raise FanStopped(fan["cause"])
            quantity, setpoint = self._held
            if quantity == _DRIVE:
                is_ours = fan["mode"] == "manual"
            else:
                is_ours = fan["quantity"] == quantity and math.isclose(
                    fan["setpoint"], setpoint, rel_tol=1e-5
                )
            if not is_ours:
                raise DeviceError("another program took over the fan during the run")
            if fan["out_of_reach"]:
                raise TimedOut(lower_first(fan_text(fan, self._operator.units)), out_of_reach=True)

    def _require_running(self) -> dict[str, Any]:
        """Raise if the fan has tripped, or someone has stopped it, even while it was off, so that
        the next point does not restart it. Otherwise return its status."""
        fan = self._meter.fan()
        if fan["mode"] == "off" and (self._held or fan.get("stops") != self._stops):
            raise FanStopped(fan["cause"])
        return fan

    def _hold(self, quantity: str, setpoint: float) -> None:
        if not self._held:
            self._dialogue.show(0.0, "starting the fan")  # it raises if the run has been stopped
        # With the count of stops that was checked, the meter refuses if another has come since.
        stops = self._require_running().get("stops")
        known = {} if stops is None else {"stops": stops}
        target: dict[str, Any] = {"quantity": quantity, "setpoint": setpoint}
        if quantity == _DRIVE:
            target = {_DRIVE: setpoint}
        self._meter.request("hold", **target, watch_s=WATCH_S, **known)
        self._held, self._run_down = (quantity, setpoint), None

    def _open(self, numbers: Sequence[int], by_hand: set[int]) -> None:
        """Tell the meter which nozzles to open, and wait until its valves are in place."""
        meter = self._meter
        if not numbers and self._has_valves and len(by_hand) < len(self._settings["nozzles"]):
            self._stop_unit()  # the meter closes its last valve only on still air
        self._start_s = meter.now_s()
        while True:
            try:
                meter.open_nozzles(numbers)
                break
            except Refused as refusal:  # a plug is wrong, or air still flows
                is_late = meter.now_s() > self._start_s + self._operator.plan["timeout_s"]
                if refusal.code != "interlock" or is_late:
                    raise
                self._readings(str(refusal))
        while self._has_valves and (valves := meter.valves())["state"] != "in_place":
            if valves["fault"]:
                raise DeviceError(valves["fault"])
            self._readings("the valves are moving", 0.2)

    def _seek(self, step: Step) -> None:
        """Find and hold the flow at which a fan under test gives the step's pressure.

        A fan's pressure follows its flow without lag, and is nearly linear in the square of the
        flow. So the secant method can be applied while the flow is still changing.
        """
        meter, self._start_s = self._meter, self._meter.now_s()
        self._hold("dp_pa", 0.3 * self._top_pa)
        held_m3s, slope, last = 0.0, 0.0, (0.0, 0.0)
        while meter.now_s() < self._start_s + self._operator.plan["timeout_s"]:
            readings = self._readings("finding the flow that gives this pressure")
            flow_m3s, unit_pa = _mean(readings, "flow_m3s"), _mean(readings, "unit_dp_pa")
            if not flow_m3s or unit_pa is None:
                continue
            square = flow_m3s**2
            if abs(square - last[0]) > 0.1 * square:
                slope = (unit_pa - last[1]) / (square - last[0]) if last[0] else 0.0
                last = square, unit_pa
            change = (step.setpoint - unit_pa) / slope if slope else square
            wanted_m3s = math.sqrt(min(max(square + change, square / 4), square * 4))
            is_there = abs(flow_m3s - held_m3s) < 0.005 * flow_m3s
            # Near free delivery the curve is steep, so allow for the flow that is still to come.
            settled_pa = unit_pa + slope * (held_m3s**2 - square)
            if is_there and abs(settled_pa - step.setpoint) < step.tolerance / 4:
                return
            if (wanted_m3s > flow_m3s) == (held_m3s > flow_m3s):
                self._check_fan()  # a set point further on is out of reach too
            # A set point that kept moving would never be found to be out of reach.
            if is_there or abs(wanted_m3s - held_m3s) > 0.05 * wanted_m3s:
                held_m3s = wanted_m3s
                self._hold("flow_m3s", held_m3s)
        raise TimedOut("no flow was found that gives this pressure")

    def _readings(self, doing: str, seconds: float = _AVERAGE_S) -> list[Reading]:
        """Collect readings for that many seconds, showing `doing` to the operator meanwhile."""
        meter, readings = self._meter, []
        end_s = meter.now_s() + seconds
        while meter.now_s() < end_s:
            readings.append(meter.read())
            with suppress(TimedOut):  # no point is being awaited
                self.show(meter.now_s() - self._start_s, doing)
        return readings


def _mean(readings: Sequence[Reading], name: str) -> float | None:
    values = [getattr(reading, name) for reading in readings]
    return None if None in values else fmean(values)
