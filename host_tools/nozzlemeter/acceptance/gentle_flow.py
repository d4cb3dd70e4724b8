"""Brings a gentle, steady flow about: with the meter's fan, or by asking the builder."""

import math
from collections.abc import Mapping

from nozzlemeter.acceptance.pressures import Flow, Pressure, Status
from nozzlemeter.acceptance.session import Session
from nozzlemeter.plan.controls import Controls

# A load is the highest of the pressures, each as a share of its limit. The drive stops rising at
# the first of these, and the fan's lag carries the load somewhat further.
_FIRST_LOAD = 0.07
_MAX_LOAD = 0.5  # above this the drive is not raised again
_SUM_WEIGHT = 0.4  # the sum of the pressures is a worst case, and so may come nearer a limit
_RISE_PCT_PER_S = 3.0
# The drive goes only this far from its least to its most, as the meter's own does with no signal.
_MAX_DRIVE_SHARE = 0.6
_STEP_S = 0.4
_PRESSURE_STEP = 1.3  # the factor by which the pressure is changed, to see that it follows
_LOWER_DRIVE = 0.85  # a deeper cut might end in a drive's deadband
_AVERAGE_S = 1.5
_MIN_SAMPLES = 5
_STEADY_SHARE = 0.01
_MAX_LOOKS = 25  # a flow that is not steady after so many averages is taken as it is
_START_DELAY_S = 12.0  # a drive may take this long to begin
_DEFER_ZERO_S = 60.0


class GentleFlow:
    """The drive is set by hand and not by the controller, which would trust the very tubes that
    are in doubt. The meter's limits and supervisor still apply."""

    def __init__(self, session: Session, controls: Controls, will_open_more: bool = False) -> None:
        """`will_open_more` says that more nozzles will be opened at the same drive."""
        self._session, self._controls = session, controls
        self._will_open_more = will_open_more
        table = session.settings["fan"] or {"min_drive_pct": 0.0, "max_drive_pct": 0.0}
        self._min_pct: float = table["min_drive_pct"]
        self._max_pct = self._min_pct + _MAX_DRIVE_SHARE * (table["max_drive_pct"] - self._min_pct)
        self.drive_pct = self._min_pct
        # What was last seen while the fan ran. It still tells something if the fan then trips.
        self.latest: dict[str, Pressure] = {}
        self.has_disagreed = False  # whether the meter has found its two Δp transducers apart

    def start(self) -> Flow:
        """Start the flow, and return it once it is steady or plainly wrong."""
        if not self._controls.has_fan:
            self._session.builder.start_flow()
            return self.settle()
        self._raise_drive(_FIRST_LOAD)
        end_s = self._session.meter.now_s() + _START_DELAY_S
        while not self._shows_anything() and self._session.meter.now_s() < end_s:
            self._look(_AVERAGE_S, "waiting for a pressure")
        return self.settle()

    def follows_the_drive(self) -> bool:
        """Change the drive, and return whether the pressures go the same way."""
        before = self.load()
        if before < _MAX_LOAD and self.drive_pct < self._max_pct:
            self._raise_drive(_PRESSURE_STEP * before)
            self.settle()
            return self.load() > math.sqrt(_PRESSURE_STEP) * before
        was_pct = self.drive_pct
        self._step_to(max(self._min_pct, _LOWER_DRIVE * was_pct))
        follows = self.load() < before / math.sqrt(_PRESSURE_STEP)
        if before < _MAX_LOAD:  # a weak fan needs all its drive for the checks that come next
            self._step_to(was_pct)
        return follows

    def glance(self) -> Flow:
        """Return the pressures as they are now, steady or not."""
        self._look(0.0, "looking at the pressures", _MIN_SAMPLES)
        return Flow(frozenset(self._session.meter.read().open_nozzles), self.latest)

    def settle(self) -> Flow:
        """Wait until the pressures have stopped moving, and return them."""
        meter = self._session.meter
        meter.defer_zero(_DEFER_ZERO_S)
        before = None
        for _ in range(_MAX_LOOKS):
            statuses = self._look(_AVERAGE_S, "waiting for a steady flow", _MIN_SAMPLES)
            is_zeroing = any("zeroing" in status["flags"] for status in statuses)
            if not is_zeroing and (self._has_failed() or _is_steady(before, self.latest)):
                break
            before = None if is_zeroing else self.latest
        return Flow(frozenset(meter.read().open_nozzles), self.latest)

    def stop(self) -> None:
        """Stop the flow, and wait until the pressures have died away or will not."""
        if self._controls.has_fan:
            self._controls.run_down()
        else:
            self._controls.run_down_by_hand()

    def load(self) -> float:
        # The second Δp transducer is meant to be driven past its range.
        sizes_pa = {name: abs(p.pa) for name, p in self.latest.items() if name != "dp2"}
        limits_pa = {name: self._session.transducers.limit_pa(name) for name in sizes_pa}
        loads = [sizes_pa[name] / limits_pa[name] for name in sizes_pa]
        if self._will_open_more:
            # Any one transducer may come to bear all the pressure that the fan now gives.
            loads.append(_SUM_WEIGHT * sum(sizes_pa.values()) / min(limits_pa.values()))
        return max(loads, default=0.0)

    def _raise_drive(self, to_load: float) -> None:
        meter = self._session.meter
        meter.defer_zero(_DEFER_ZERO_S)
        start_s, start_pct = meter.now_s(), self.drive_pct
        while True:
            risen_pct = _RISE_PCT_PER_S * (meter.now_s() - start_s)
            self._set_drive(min(start_pct + risen_pct, self._max_pct))
            self._look(_STEP_S, f"the fan is at {self.drive_pct:.0f} % drive")
            if self.load() >= to_load or self.drive_pct >= self._max_pct or self._has_failed():
                return

    def _step_to(self, drive_pct: float) -> None:
        self._set_drive(drive_pct)
        self._look(_AVERAGE_S, f"the fan is at {drive_pct:.0f} % drive")
        self.settle()

    def _set_drive(self, drive_pct: float) -> None:
        self.drive_pct = drive_pct
        self._controls.drive(drive_pct)

    def _look(self, seconds: float, doing: str, min_count: int = 1) -> list[Status]:
        statuses = self._session.watch(seconds, doing, min_count)
        was, self.latest = self.latest, self._session.transducers.measure(statuses)
        # One transducer may lag for a moment. A failure with it means that the gap has lasted.
        self.has_disagreed |= any({"dp_disagree", "dp_fault"} <= set(s["flags"]) for s in statuses)
        for name, pressure in self.latest.items():
            # Far below its range a transducer looks like a broken wire, so keep the way it went.
            if pressure.fault and name in was and was[name].sign < 0:
                self.latest[name] = Pressure(0.0, 0.0, -1, pressure.fault)
        return statuses

    def _shows_anything(self) -> bool:
        return any(pressure.sign or pressure.fault for pressure in self.latest.values())

    def _has_failed(self) -> bool:
        return self.has_disagreed or any(pressure.fault for pressure in self.latest.values())


def _is_steady(before: Mapping[str, Pressure] | None, now: Mapping[str, Pressure]) -> bool:
    return before is not None and all(
        # The smaller error is that of the turbulence. The other may be from a change itself.
        abs(p.pa - before[name].pa)
        <= _STEADY_SHARE * abs(p.pa) + 3 * min(p.error_pa, before[name].error_pa)
        for name, p in now.items()
    )
