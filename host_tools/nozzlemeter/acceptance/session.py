"""What the steps of one acceptance test share: the meter, the builder and the results so far."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from nozzlemeter.acceptance.builder import Builder
from nozzlemeter.acceptance.checks import Check, Outcome
from nozzlemeter.acceptance.pressures import Flow, Status, Transducers
from nozzlemeter.client import Meter, Refused
from nozzlemeter.errors import DeviceError
from nozzlemeter.plan.controls import Controls

_POLL_S = 0.1
_PLC_NOTICES = {"plc_sets_nozzles", "plc_sets_steady"}


class Skipped(Exception):
    """A step cannot go on. Its message says why the rest of its checks are not made."""


class Session:
    def __init__(self, meter: Meter, builder: Builder) -> None:
        self.meter, self.builder = meter, builder
        self.settings, self.units = builder.settings, builder.units
        self.checks: dict[str, Check] = {}
        self.boot = meter.read().boot  # this also waits for a meter that is starting
        self.first_status = meter.status()
        self.transducers = Transducers(self.settings)
        self.first_flow: Flow | None = None  # what the pressures showed in the first run of the fan
        self.hold_off = ""  # once this is set, it is why nothing more is moved
        self.unfinished_task = ""  # what the builder must be told if the test ends now
        self._show: Callable[[float, str], None] = builder.dialogue.show
        self._has_selftest = "selftest" in meter.request("help")["commands"]
        self._start_s = meter.now_s()

    # Results

    def passed(self, name: str, text: str, **figures: float | None) -> None:
        self.checks[name] = Check(name, Outcome.PASSED, text, figures)

    def mend(self, name: str, text: str, **figures: float | None) -> None:
        self.checks[name] = Check(name, Outcome.MEND, text, figures)

    def not_checked(self, name: str, text: str, **figures: float | None) -> None:
        self.checks[name] = Check(name, Outcome.NOT_CHECKED, text, figures)

    def judge(self, name: str, is_good: bool, seen: str, fix: str, **figures: float | None) -> None:
        """Record what was `seen`, and add `fix` if it is not good."""
        if is_good:
            self.passed(name, seen, **figures)
        else:
            self.mend(name, f"{seen} {fix}", **figures)

    def take_word(self, name: str, answer: bool | None, fix: str) -> None:
        """Record a check that rests on what the builder says."""
        if answer is None:
            self.not_checked(name, "You could not tell.")
        else:
            self.judge(name, answer, f"You found it {'right' if answer else 'wrong'}.", fix)

    def outcome(self, name: str) -> Outcome | None:
        return self.checks[name].outcome if name in self.checks else None

    # The meter

    def show(self, doing: str) -> None:
        """Show progress and keep any fan alive. Raises Stopped if the builder has had enough."""
        self.builder.look()
        self._show(self.meter.now_s() - self._start_s, doing)

    def watch(self, seconds: float, doing: str, min_count: int = 1) -> list[Status]:
        """Return the meter's statuses over that time."""
        end_s = self.meter.now_s() + seconds
        statuses: list[Status] = []
        while self.meter.now_s() < end_s or len(statuses) < min_count:
            self.show(doing)
            self.meter.pause(_POLL_S)
            statuses.append(self.meter.status())
        return statuses

    def require_selftest(self) -> None:
        """Raise Skipped if the firmware is older than the self-test and the figures of load."""
        if not self._has_selftest:
            raise Skipped("This firmware is too old for that: run `nozzlemeter deploy`.")

    def selftest(self, **members: object) -> dict[str, Any]:
        """Send the console's `selftest`, or raise Skipped if this board cannot carry it out."""
        self.require_selftest()
        try:
            return self.meter.request("selftest", **members)
        except Refused as refusal:
            raise Skipped(f"The meter refused: {refusal}.") from None

    def other_user(self, status: Status) -> str:
        """Say why the bench seems to be in someone else's hands, or return ""."""
        fan = status.get("fan") or {}
        if fan.get("set_by_plc") or _PLC_NOTICES.intersection(status.get("notices", ())):
            return "A PLC is commanding this meter."
        if fan.get("mode", "off") != "off":
            return "The fan is running for someone else."
        return "Air is moving." if self.transducers.has_left_rest(status) else ""

    def require_idle(self) -> None:
        """Raise Skipped unless the bench is free. Call it just before anything is disturbed."""
        self.hold_off = self.hold_off or self.other_user(self.meter.status())
        if self.hold_off:
            raise Skipped(f"{self.hold_off} So the bench was left alone.")

    def consents(self, step: str) -> bool:
        """Ask whether a step may be taken. The bench must be free both before and after the
        question, because an answer may be long in coming."""
        self.require_idle()
        if not self.builder.agrees(step):
            return False
        self.require_idle()
        self.builder.begin_watching()
        return True

    def require_consent(self, step: str) -> None:
        if not self.consents(step):
            raise Skipped("You skipped it.")

    @contextmanager
    def controls(self) -> Iterator[Controls]:
        """Take over the fan and the valves. However the block ends, the fan is then stopped, and
        the valves and the steady state's set point are as they were."""
        meter = self.meter
        was_open = set(meter.read().open_nozzles)
        setpoint = meter.steady()["criteria"]["setpoint"]
        with Controls(meter, self.builder) as controls:
            self._show = controls.show
            try:
                yield controls
            finally:
                self._show = self.builder.dialogue.show
                with suppress(DeviceError):  # `Controls` says so if it cannot stop the fan either
                    if controls.has_fan:
                        meter.stop_fan()
                    meter.defer_zero(0)
                    if setpoint is not None:  # a fixed drive has ended it
                        meter.steady(setpoint=setpoint)
                    self._put_valves_back(was_open)

    def valved_nozzles(self) -> list[int]:
        return [n for n, table in enumerate(self.settings["nozzles"], 1) if table.get("valve")]

    def _put_valves_back(self, was_open: set[int]) -> None:
        valved, is_open = set(self.valved_nozzles()), set(self.meter.read().open_nozzles)
        wanted = (is_open - valved) | (was_open & valved)
        if wanted != is_open:
            self.meter.open_nozzles(sorted(wanted))
            self.meter.wait_for_nozzles()
