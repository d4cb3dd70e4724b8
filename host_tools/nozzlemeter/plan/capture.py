"""Waiting for one point to be steady, and saying why it is not.

The meter judges the window by its samples, with the point's tolerance as L. The host also requires
that no reading between the samples is further than L from their mean, and that the readings' own
mean is within L/2 of the set point. `nozzlefw.flow.drift` judges the other signals. The meter gets
its own steady-state criteria back at the end of a run.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import takewhile
from statistics import fmean
from typing import Any

from nozzlefw.flow.drift import SIGNALS, DriftCheck
from nozzlefw.flow.steady import SteadyWindow
from nozzlefw.parts.duct_test.run_down import vanishing_time_s
from nozzlemeter.client import Meter, Reading, Refused
from nozzlemeter.client.reading import ALL_NAMES
from nozzlemeter.errors import DeviceError, NozzlemeterError
from nozzlemeter.flag_text import describe
from nozzlemeter.log.follower import Follower
from nozzlemeter.plan.records import Capture, Plan, Step
from nozzlemeter.plan.steps import required_fields
from nozzlemeter.units import amount as amount
from nozzlemeter.units import display

_POLL_S = 0.5
_ZERO_LEASE_S = 30.0
# With these, even a pressure is not that of the point.
_UNSETTLED = {"zeroing", "zero_valve_stuck", "nozzles_moving", "valve_fault"}
_UNSETTLED |= {"dp_suspect", "unit_dp_suspect"}
# A noisy line may cost a few of a window's readings, but not many.
_MIN_SHARE = 0.8
_CLEAR_DP_PA = 10.0
_SIGNAL_NAMES = {
    "fan_drive_pct": "the fan's drive",
    "dp_pa": "the nozzles' Δp",
    "unit_dp_pa": "the test unit's pressure",
}
_LEFT_THE_BAND = "the last reading left the band"


class TimedOut(Exception):
    """Its text is what kept the point from being taken."""

    def __init__(self, cause: str, *, out_of_reach: bool = False) -> None:
        super().__init__(cause)
        self.out_of_reach = out_of_reach  # whether the meter's fan could not reach the set point


def nozzles_changed(reading: Reading) -> NozzlemeterError:
    if "plc_sets_nozzles" in reading.notices:
        return NozzlemeterError(
            "the PLC changed the open nozzles during the run: stop its writes to register 300"
        )
    return NozzlemeterError("another program changed the open nozzles during the run")


def _has_lost_its_flow(earlier: Iterable[Reading], now: Reading, damping_s: float) -> bool:
    """Whether a clear Δp fell under the cutoff at once, while the test unit's pressure did not
    fall. No leak closes so fast, and a duct would then pass as perfectly tight."""
    since_s = now.uptime_s - vanishing_time_s(damping_s)
    return "low_flow" in now.flags and any(
        (before.dp_pa or 0.0) > _CLEAR_DP_PA
        and (now.unit_dp_pa or 0.0) > 0.9 * (before.unit_dp_pa or math.inf)
        for before in takewhile(lambda reading: reading.uptime_s >= since_s, earlier)
    )


def zeros_pa(meter: Meter) -> dict[str, float]:
    return {name: item["zero"] for name, item in meter.status()["inputs"].items() if item["zero"]}


class Approach:
    """One attempt at one step, whose nozzles the operator has confirmed."""

    def __init__(
        self, follower: Follower, plan: Plan, step: Step, settings_id: int, units: str
    ) -> None:
        self._follower, self._meter = follower, follower.meter
        self._plan, self._step, self._settings_id, self._units = plan, step, settings_id, units
        self._quantity = step.quantity
        self._needed = required_fields(plan, step)
        self._criteria: dict[str, Any] = {
            "quantity": self._quantity,
            "setpoint": step.setpoint,
            "tolerance": step.tolerance,
            "window_s": plan["window_s"],
            "samples": plan["samples"],
        }
        self._boot: int | None = None  # the one that has been given the criteria
        self._span_s = 0.0
        self._readings: deque[Reading] = deque()
        self._since_s = 0.0  # the uptime from which every reading has been usable
        self._looked_s = -math.inf
        self._deferred_s: float | None = None
        self._cause = "no reading has come"

    def allow_zero(self) -> None:
        """Once all of the point is taken, what is typed included, or it is given up."""
        if self._deferred_s is not None and not self._follower.problem:
            with suppress(DeviceError):  # the wait runs out by itself
                self._meter.defer_zero(0)
        self._deferred_s = None

    def capture(self, show: Callable[[float, str], None]) -> Capture:
        """Calls `show` with the seconds so far and how things stand. Raises TimedOut."""
        start_s = self._meter.now_s()
        while (elapsed_s := self._meter.now_s() - start_s) < self._plan["timeout_s"]:
            reading = self._follower.poll()
            if self._follower.problem:
                self._boot, self._cause = None, self._follower.problem
            elif reading and (capture := self._try(reading)):
                return capture
            if reading or self._follower.problem:
                show(elapsed_s, self._standing(reading))
        raise TimedOut(self._cause)

    def mean_if_still_steady(self) -> float | None:
        """The board's window goes on while the host waits for the operator."""
        with suppress(DeviceError):
            reading, reply = self._meter.read(), self._meter.steady()
            same = (reading.boot, reading.open_mask) == (self._boot, self._step.mask)
            if same and reading.steady and self._are_ours(reply["criteria"]):
                return None if reply["window"]["failed"] else float(reply["window"]["mean"])
        return None

    def _try(self, reading: Reading) -> Capture | None:
        if reading.settings_id != self._settings_id:
            raise NozzlemeterError("the meter's settings were changed during the run")
        try:
            self._defer_zero(reading)
            if reading.boot != self._boot:
                self._arm(reading)
            elif self._keep(reading) and reading.uptime_s - self._looked_s >= _POLL_S:
                self._looked_s = reading.uptime_s
                return self._look(reading)
        except Refused as refusal:
            if refusal.code != "interlock":
                raise
            self._boot, self._cause = None, str(refusal)  # a plug is wrong, or air still flows
        except DeviceError as error:  # the follower finds the meter again
            self._boot, self._cause = None, str(error)
        return None

    def _defer_zero(self, reading: Reading) -> None:
        """In short leases, so that a run that dies does not keep the meter from zeroing."""
        now_s = self._meter.now_s()
        is_due = self._deferred_s is None or now_s - self._deferred_s > _ZERO_LEASE_S / 3
        if self._follower.settings[self._settings_id].get("autozero") and (
            is_due or reading.boot != self._boot
        ):
            self._meter.defer_zero(_ZERO_LEASE_S)
            self._deferred_s = now_s

    def _arm(self, reading: Reading) -> None:
        """A restart loses the criteria, and may lose the nozzles."""
        self._meter.open_nozzles(self._step.nozzles)
        self._span_s = self._watch()
        self._meter.start_stream()
        self._readings.clear()
        self._boot, self._looked_s, self._cause = reading.boot, -math.inf, "starting"

    def _watch(self) -> float:
        """Start the judging, and return the window's span."""
        return float(self._meter.steady(**self._criteria)["window"]["span_s"])

    def _keep(self, reading: Reading) -> bool:
        if reading.open_mask != self._step.mask:
            raise nozzles_changed(reading)
        lacks = any(getattr(reading, name) is None for name in self._needed)
        if lacks or _UNSETTLED.intersection(reading.flags):
            self._readings.clear()
            self._cause = describe(reading.flags, self._units) or "a reading lacks a value"
            return False
        damping_s = self._follower.settings[self._settings_id]["damping_s"]
        if not self._readings:
            self._since_s = reading.uptime_s
        elif _has_lost_its_flow(reversed(self._readings), reading, damping_s):
            raise NozzlemeterError(
                "the nozzles' Δp vanished while the test unit kept its pressure: is a tube off?"
            )
        self._readings.append(reading)
        while self._readings[0].uptime_s < reading.uptime_s - self._span_s:
            self._readings.popleft()
        return True

    def _look(self, reading: Reading) -> Capture | None:
        reply = self._meter.steady()
        if not self._are_ours(reply["criteria"]):
            self._arm(reading)
            who = "the PLC" if "plc_sets_steady" in reading.notices else "another program"
            self._cause = f"{who} changed the steady-state criteria"
            return None
        window = reply["window"]
        self._cause = self._board_cause(window, reading) or self._own_cause(window)
        self._cause = self._cause or self._lag_cause(reading)
        return None if self._cause else self._captured(window)

    def _captured(self, window: dict[str, Any]) -> Capture:
        rows = [
            r.as_dict() | {"flags": " ".join(r.flags), "notices": " ".join(r.notices)}
            for r in self._readings
        ]
        columns = {name: [row.get(name) for row in rows] for name in ALL_NAMES}
        return Capture(window, columns, zeros_pa(self._meter))

    def _are_ours(self, criteria: dict[str, Any]) -> bool:
        # The board holds seven digits.
        return criteria["quantity"] == self._quantity and all(
            math.isclose(criteria[key] or 0.0, value, rel_tol=1e-5)
            for key, value in self._criteria.items()
            if key != "quantity"
        )

    def _board_cause(self, window: dict[str, Any], reading: Reading) -> str:
        held_s = reading.uptime_s - self._since_s
        # The board's window may date from before the operator's last change: ours does not.
        if "filling" in window["failed"] or held_s < self._span_s:
            return f"the window is filling: {held_s:.0f} of {self._span_s:.0f} s"
        band = window["tolerance"]
        criteria = {
            "spread": ("the spread", window["spread"], band),
            "drift": ("the drift", window["drift"], band / 2),
            "setpoint": self._offset(window["mean"]),
        }
        causes = [self._excess(*criteria[name]) for name in window["failed"]]
        return "; ".join(causes) or ("" if self._is_in_band(reading) else _LEFT_THE_BAND)

    def _is_in_band(self, reading: Reading) -> bool:
        return reading.steady

    def _own_cause(self, window: dict[str, Any]) -> str:
        """The board judges a few samples, and a point averages every reading between them."""
        readings = self._readings
        expected = round(self._span_s * self._rate_hz)
        if len(readings) < _MIN_SHARE * expected:
            return f"{expected - len(readings)} of {expected} readings of the window were lost"
        values = [getattr(reading, self._quantity) for reading in readings]
        step = self._step
        stray = max(abs(value - step.setpoint) for value in values) if step.is_held else 0.0
        spike = max((value - window["mean"] for value in values), key=abs)
        for name, value, limit in (
            ("a spike between the samples", spike, window["tolerance"]),
            self._offset(fmean(values)),
            ("a reading's distance from the set point", stray, step.tolerance / 2),
        ):
            if abs(value) > limit:
                return self._excess(name, value, limit)
        return self._drift_cause()

    def _drift_cause(self) -> str:
        """The signals that have no criteria of their own must have been steady too."""
        check = DriftCheck(self._quantity, self._follower.settings[self._settings_id]["unit_dp"])
        for index, reading in enumerate(self._readings):
            values = tuple(getattr(reading, name) for name in SIGNALS)
            check.add(values, index / len(self._readings))
        if not (excess := check.excess()):
            return ""
        name, moved, allowed = excess
        return self._excess(f"the change in {_SIGNAL_NAMES[name]}", moved, allowed, name)

    def _lag_cause(self, reading: Reading) -> str:
        """After a stall of the host, the board's evidence is of a later window than ours."""
        lag_s = self._meter.read().uptime_s - reading.uptime_s
        is_fresh = 0 <= lag_s <= _POLL_S + 2 / self._rate_hz
        return "" if is_fresh else f"the readings come {lag_s:.1f} s late"

    @property
    def _rate_hz(self) -> int:
        return int(self._follower.settings[self._settings_id]["rate_hz"])

    def _offset(self, mean: float) -> tuple[str, float, float]:
        offset = mean - self._step.setpoint
        name = f"the mean's distance {'above' if offset > 0 else 'below'} the set point"
        return name, offset, self._step.tolerance / 2

    def _excess(self, name: str, value: float, limit: float, quantity: str = "") -> str:
        shown = display(quantity or self._quantity, self._units)
        size, most = shown.convert(abs(value)), shown.convert(limit)
        return f"{name} is {size:.4g} {shown.unit}, {size - most:.3g} over the {most:.4g} allowed"

    def _standing(self, reading: Reading | None) -> str:
        value = getattr(reading, self._quantity) if reading else None
        if value is None:
            return self._cause
        setpoint = self._step.setpoint
        off = f" ({(value / setpoint - 1) * 100:+z.1f} %)" if setpoint else ""
        return f"{amount(value, self._quantity, self._units)}{off}; {self._cause}"


class ShutOffApproach(Approach):
    """With no nozzle open the meter judges nothing, so its own code judges the pressure here."""

    def mean_if_still_steady(self) -> float | None:
        with suppress(DeviceError):
            reading, window = self._meter.read(), self._window.report()
            same = (reading.boot, reading.open_mask) == (self._boot, 0)
            value = getattr(reading, self._quantity)
            if same and value is not None and abs(value - window["mean"]) <= window["tolerance"]:
                return float(window["mean"])
        return None

    def _watch(self) -> float:
        step = self._step
        band = {"tolerance": step.tolerance or None, "tolerance_pct": step.tolerance_pct}
        self._window = SteadyWindow(self._criteria | band | {"setpoint": None}, self._rate_hz)
        self._is_steady = False
        return self._window.span_s

    def _keep(self, reading: Reading) -> bool:
        is_usable = super()._keep(reading)
        self._is_steady = self._window.add(getattr(reading, self._quantity) if is_usable else None)
        return is_usable

    def _look(self, reading: Reading) -> Capture | None:
        window = self._window.report()
        self._cause = self._board_cause(window, reading) or self._own_cause(window)
        return None if self._cause else self._captured(window)

    def _is_in_band(self, reading: Reading) -> bool:
        return self._is_steady

    def _offset(self, mean: float) -> tuple[str, float, float]:
        return "", 0.0, math.inf


def approach_to(
    follower: Follower, plan: Plan, step: Step, settings_id: int, units: str
) -> Approach:
    how = ShutOffApproach if step.is_shut_off else Approach
    return how(follower, plan, step, settings_id, units)
