"""Taking a plan's points, one after another, into a run file."""

import math
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from nozzlefw.flow.decisions import SUSPECT_SHARE
from nozzlemeter.client import Meter, Reading, Refused
from nozzlemeter.errors import DeviceError
from nozzlemeter.flag_text import describe, meaning
from nozzlemeter.log.follower import Follower
from nozzlemeter.message_units import error_text
from nozzlemeter.plan.capture import (
    Approach,
    TimedOut,
    approach_to,
    nozzles_changed,
    zeros_pa,
)
from nozzlemeter.plan.controls import Controls
from nozzlemeter.plan.kind import TrialFailed, kind_of
from nozzlemeter.plan.operator import Operator
from nozzlemeter.plan.ranges import check_ranges
from nozzlemeter.plan.records import Plan
from nozzlemeter.plan.run_file import (
    Capture,
    RunWriter,
    earlier_run,
    require_same_meter,
    steps_to_store,
)
from nozzlemeter.plan.steps import Step, needed_fields, steps_of
from nozzlemeter.settings_text import without_nulls
from nozzlemeter.units import amount

_ZERO_ATTEMPTS = 3
_MAX_LOWERINGS = 3  # of one point's set point
_TRIAL_WINDOW_S = 6.0
_BY_HAND_S = 90.0  # the time-out of a trial whose fan is set by hand
_TRIAL_VALUES = ("dp_pa", "unit_dp_pa", "velocity_ms", "density_kgm3", "fan_drive_pct")


def run_plan(meter: Meter, operator: Operator, out: Path, as_written: Plan | None = None) -> None:
    """Take the points of the operator's plan that `out` lacks. Raises Stopped, or an error, with
    every point so far on disk. `as_written` is the plan as its file has it, if the operator has
    changed any of its values."""
    plan, settings, say = operator.plan, operator.settings, operator.dialogue.say
    steps = steps_of(plan, settings)
    writer = RunWriter(out)
    meter.identity = meter.request("identify")  # for the settings that it has now
    if earlier := earlier_run(out, plan):
        require_same_meter(earlier, meter.identity, settings)
        steps = earlier.steps
        say(f"{out} has {len(earlier.captures)} of its {len(steps)} points.")
    left = [step for step in steps if not earlier or step not in earlier.captures]
    if steps and not left:
        return
    reading = meter.read()
    by_plc = [meaning(name) for name in reading.notices if name.startswith("plc_")]
    for caution in (*by_plc, *check_ranges(left, settings, reading, operator.units)):
        say(f"Caution: {caution}")
    own_criteria = meter.steady()["criteria"]
    try:
        with Controls(meter, operator) as controls:
            if plan["zero"]:
                _zero(meter, operator, controls)
            session = _Session(meter, operator, controls, writer, reading)
            more = {"plan_as_written": without_nulls(as_written)} if as_written else {}
            if not steps:
                steps = left = session.choose_steps()
                more["steps"] = steps_to_store(steps)
            if earlier:
                writer.resume(plan, meter.identity)
            else:
                writer.begin(plan, meter.identity, settings, zeros_pa(meter), **more)
            session.take(left, steps[-1].number)
    finally:
        try:
            meter.steady(**own_criteria)
        except DeviceError:
            say("The meter's own steady-state criteria could not be put back: restart it.")


def _zero(meter: Meter, operator: Operator, controls: Controls) -> None:
    for attempt in range(1, _ZERO_ATTEMPTS + 1):
        controls.stop_flow()
        try:
            meter.zero()
            return
        except Refused as refusal:
            if refusal.code != "nothing_to_zero" and attempt == _ZERO_ATTEMPTS:
                raise
            operator.dialogue.say(f"Not zeroed: {error_text(refusal, operator.units)}")
            if refusal.code == "nothing_to_zero":
                return


class _Session:
    def __init__(
        self,
        meter: Meter,
        operator: Operator,
        controls: Controls,
        writer: RunWriter,
        start: Reading,
    ) -> None:
        self._operator, self._controls, self._writer = operator, controls, writer
        self._plan, self._say = operator.plan, operator.dialogue.say
        self._settings_id: int = meter.identity["settings_id"]
        self._follower = Follower(meter)
        # The last boot and open mask that were seen.
        self._left_as: tuple[int, int | None] | None = (start.boot, start.open_mask)
        # The nozzles that this session opened last. Nothing is assumed of how the bench was left.
        self._opened: tuple[int, ...] | None = None

    def choose_steps(self) -> list[Step]:
        """Let the kind of plan try the bench out, and return the steps that it chooses."""
        operator, kind = self._operator, kind_of(self._plan)
        with self._controls.hands_on():
            operator.prepare(kind.preparation(self._plan, operator.settings, operator.units))
        steps = kind.choose_steps(self._plan, operator.settings, self._trial)
        every = range(1, len(operator.settings["nozzles"]) + 1)
        unused = [f"nozzle {n}" for n in every if not any(n in step.nozzles for step in steps)]
        left_out = f" None of them opens {' or '.join(unused)}." * bool(unused)
        self._say(f"\n{len(steps)} points have been chosen.{left_out}")
        return steps

    def _trial(self, step: Step) -> dict[str, float]:
        operator, has_fan = self._operator, self._controls.has_fan
        self._say("\nA trial, to choose the points")
        self._open(step)
        # A person whose fan can do no more should not wait long to be asked about that.
        limits = {"window_s": _TRIAL_WINDOW_S, "timeout_s": math.inf if has_fan else _BY_HAND_S}
        plan = self._plan | {key: min(self._plan[key], most) for key, most in limits.items()}
        while True:
            try:
                self._controls.aim(step)
                if capture := self._attempt(step, plan):
                    return {name: capture.mean(name) for name in _TRIAL_VALUES}
            except TimedOut as cause:
                last, failure = self._follower.meter.read(), f"The trial was not steady: {cause}."
                if last.velocity_ms is not None and (
                    cause.out_of_reach if has_fan else operator.accepts_less(failure)
                ):
                    values = {name: getattr(last, name) for name in _TRIAL_VALUES}
                    return {name: math.nan if v is None else v for name, v in values.items()}
                if has_fan or not operator.tries_again():
                    raise TrialFailed(f"the trial was not steady: {cause}") from None

    def take(self, steps: list[Step], last_number: int) -> None:
        operator = self._operator
        for before, step in zip([None, *steps], steps, strict=False):
            name = f" ({step.name})" if step.name else ""
            self._say(f"\n{step.label.capitalize()} of {last_number}{name}")
            if self._plan["kind"] == "resistance" and (not before or before.tare != step.tare):
                with self._controls.hands_on():
                    operator.fit_test_unit(not step.tare)
            has_choice = len(operator.settings["nozzles"]) > 1 or not all(s.nozzles for s in steps)
            if has_choice:
                self._open(step)
            self._take(step)

    def _open(self, step: Step) -> None:
        if step.nozzles != self._opened:
            self._controls.change_nozzles(self._opened, step.nozzles)
            self._opened = step.nozzles

    def _take(self, step: Step) -> None:
        operator, aimed, lowerings = self._operator, step, 0
        while True:
            try:
                self._controls.aim(aimed)
                capture = self._attempt(aimed, self._plan)
            except TimedOut as cause:
                # By the readings' clock, which on the virtual bench runs ahead of the host's.
                last = None if self._follower.problem else self._follower.last
                if self._controls.has_fan and not self._follower.problem:
                    last = self._follower.meter.read()
                time_utc = last.time_utc if last else datetime.now(UTC)
                self._writer.timeout(step, str(cause), time_utc, out_of_reach=cause.out_of_reach)
                if not last:
                    raise DeviceError(str(cause)) from None
                if lowerings < _MAX_LOWERINGS and (lower := self._lowered(aimed, last)):
                    aimed, lowerings = lower, lowerings + 1
                    continue
                if self._controls.has_fan:  # there may be nobody to ask
                    self._say(f"Left for later: {cause}.")
                    return
                self._say(f"Not steady after {self._plan['timeout_s']:g} s: {cause}.")
                if operator.tries_again():
                    continue
                return
            if capture:
                if lowerings:
                    capture = replace(capture, lowered_setpoint=aimed.setpoint)
                self._writer.point(step, capture)
                self._say(self._summary(step, capture))
                return
            self._say("The flow did not stay steady until that was typed. Once more.")

    def _lowered(self, step: Step, last: Reading) -> Step | None:
        """Return the step at a value that the bench can hold, if its set point is out of reach and
        this kind of test can use a lower one."""
        operator, reached = self._operator, getattr(last, step.quantity)
        lower = reached and kind_of(self._plan).lowered(
            step, reached, self._plan, operator.settings
        )
        if not lower:
            return None
        wanted, got = (amount(v, step.quantity, operator.units) for v in (step.setpoint, reached))
        shortfall = f"It reaches only {got} of the {wanted} that is wanted."
        if not self._controls.has_fan:
            return lower if operator.accepts_less(shortfall) else None
        if not self._follower.meter.fan()["out_of_reach"]:
            return None
        self._say(f"{shortfall} It is measured just under that.")
        return lower

    def _attempt(self, step: Step, plan: Plan) -> Capture | None:
        units = self._operator.units
        approach = approach_to(self._follower, plan, step, self._settings_id, units)
        self._require_own_nozzles(step)
        try:
            return self._capture(approach, step)
        finally:
            approach.allow_zero()

    def _capture(self, approach: Approach, step: Step) -> Capture | None:
        operator, plan = self._operator, self._plan
        try:
            capture = approach.capture(self._controls.show)
            self._controls.confirm_running()
        finally:
            last = self._follower.last
            self._left_as = (last.boot, step.mask) if last and last.open_mask == step.mask else None
        if typed_fields := kind_of(plan).typed_fields(plan):
            with self._controls.while_asking():
                entered = {
                    key: operator.read_value(key, unit) for key, unit in typed_fields.items()
                }
            is_steady = approach.mean_if_still_steady() is not None
            return replace(capture, entered=entered) if is_steady else None
        if plan["kind"] != "verification" or needed_fields(plan):
            return capture
        with self._controls.while_asking():
            before, typed = None, operator.read_other_meter()
            while typed != before and abs(typed / capture.window["mean"] - 1) > SUSPECT_SHARE:
                self._say("That is far from this meter's flow. Type the same again if it is right.")
                before, typed = typed, operator.read_other_meter()
        mean = approach.mean_if_still_steady()
        return None if mean is None else replace(capture, typed=typed, mean_when_typed=mean)

    def _require_own_nozzles(self, step: Step) -> None:
        """An approach sets its step's nozzles, which would hide a change made during a prompt."""
        if self._left_as:
            with suppress(DeviceError):  # the approach waits for a meter that is away
                now, (boot, mask) = self._follower.meter.read(), self._left_as
                if now.boot == boot and now.open_mask not in (mask, step.mask):
                    raise nozzles_changed(now)

    def _summary(self, step: Step, capture: Capture) -> str:
        quantity, required_pct = step.quantity, self._plan["required_accuracy_pct"]
        mean, uncertainty_pct = capture.mean(quantity), capture.mean("uncertainty_pct")
        text = f"Saved once steady: {amount(mean, quantity, self._operator.units)}, with "
        if math.isnan(uncertainty_pct):
            text += "no flow" if step.is_shut_off else "too little flow to measure"
        else:
            text += f"the flow known to ± {uncertainty_pct:.2f} %"
        if uncertainty_pct > required_pct:
            text += f", which is worse than the {required_pct:g} % required"
        flags = describe(capture.flags, self._operator.units)
        return text + (f" ({flags})." if flags else ".")
