"""The steps in which air flows. They check the fan, the tubes, the zero valve and the valves."""

import math
from contextlib import suppress

from nozzlemeter.acceptance import valves
from nozzlemeter.acceptance.checks import Outcome
from nozzlemeter.acceptance.gentle_flow import GentleFlow
from nozzlemeter.acceptance.noise import AT_REST
from nozzlemeter.acceptance.outputs import CONTACTS
from nozzlemeter.acceptance.pressures import LABELS, Flow, Pressure, zero_limit_pa
from nozzlemeter.acceptance.session import Session, Skipped
from nozzlemeter.acceptance.tubes import (
    EXCHANGE,
    TUBES,
    judge_exchange,
    judge_tubes,
    share_change,
)
from nozzlemeter.client.fan import FanStopped
from nozzlemeter.flag_text import describe
from nozzlemeter.plan.controls import Controls

FAN, RUN_RELAY, ZERO_VALVE = "Fan", "Run relay", "Zero valve"

# Someone meant these stops, so they are no finding. None is a command to stop.
_STOPS_BY_PEOPLE = (None, "stop_input", "stop_button", "silence")
_MIN_ZERO_LIMITS = 2  # a pressure of this many times `zero_limit` shows whether the valve works
_MAX_ZERO_S = 30.0
_BEST_AREA_RATIO = 2.5  # for a change of nozzles by hand
_MIN_AREA_RATIO = 1.3


def check_with_air(session: Session) -> None:
    """Run the fan once. Every question comes before it starts or after it has stopped."""
    has_fan = bool(session.settings["fan"])
    _require_a_sound_meter(session)
    who = "Run the fan gently for about a minute?" if has_fan else "Will you run a gentle flow?"
    session.require_consent(
        f"{who} The bench must be closed, air must be able to pass, and everyone must stand clear."
        + " Listen for the run relay." * has_fan
    )
    moves_valves = bool(session.valved_nozzles()) and session.consents(
        "During that run, move each nozzle's valve?"
    )
    zeroes = bool(session.settings["autozero"]) and session.consents(
        "During that run, take a zero with the zero valve?"
    )
    if session.settings["autozero"] and not zeroes:
        session.not_checked(ZERO_VALVE, "You skipped it.")
    run = _Run(session)
    run.make(moves_valves, zeroes)
    if run.pressures:
        judge_tubes(session, run.pressures, run.disagree)
    if has_fan and run.has_started:
        run.judge_fan()
        fix = (
            "Wire the run signal to the drive's enable. If it is wired, check its pin and its `!`."
        )
        session.take_word(RUN_RELAY, session.builder.saw_run_relay(), fix)
    # This is the reason for any check that is still open.
    raise Skipped("The run could not show this. Mend anything else, and try again.")


def _require_a_sound_meter(session: Session) -> None:
    """When in doubt, the fan is not started."""
    session.require_idle()
    for name in (AT_REST, *CONTACTS.values()):
        if session.outcome(name) == Outcome.MEND:
            raise Skipped(f"Mend this first: {name}.")
    if "dp" not in session.transducers.tables:
        raise Skipped("Δp does not come from a transducer that reads zero at rest.")
    reading = session.meter.read()
    if reading.state == "failure" or session.outcome(AT_REST) != Outcome.PASSED:
        raise Skipped(f"The meter must measure first. It says: {describe(reading.flags)}.")


class _Run:
    """The first run of the fan, and what was seen in it."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self.pressures: dict[str, Pressure] = {}
        self.has_started = self.disagree = False
        self._follows: bool | None = None
        self._stop: FanStopped | None = None
        self._drive_pct = 0.0

    def make(self, moves_valves: bool, zeroes: bool) -> None:
        session, meter = self._session, self._session.meter
        with session.controls() as controls:
            flow = GentleFlow(session, controls, will_open_more=moves_valves)
            try:
                with suppress(valves.ValveFailed):
                    self._take_steps(flow, controls, moves_valves, zeroes)
            except FanStopped as stop:
                self._stop = stop
                self.pressures = self.pressures or flow.latest
            self._drive_pct, self.disagree = flow.drive_pct, flow.has_disagreed
            has_tripped = controls.has_fan and meter.fan()["mode"] == "off"
            if self.has_started and not has_tripped:
                flow.stop()
        if has_tripped:
            with session.controls() as controls:  # the first would not go on after a trip
                controls.run_down()
        if self._stop and self._stop.cause in _STOPS_BY_PEOPLE:
            session.hold_off = "Someone has stopped the fan."
            session.require_idle()

    def _take_steps(
        self, flow: GentleFlow, controls: Controls, moves_valves: bool, zeroes: bool
    ) -> None:
        session = self._session
        if moves_valves:
            valves.move(session, valves.narrowest_set(session))
        self.has_started = True
        first = flow.start()
        self.pressures = dict(first.pressures)
        if flow.has_disagreed or not _is_usable(first):
            return
        if controls.has_fan:
            follows = flow.follows_the_drive()
            first = Flow(first.nozzles, flow.latest)
            self.pressures = dict(first.pressures)
            if flow.has_disagreed or not _is_usable(first):
                return
            self._follows = follows
            if not follows:
                return
        session.first_flow = first
        if zeroes and not _check_zero_valve(session, first):
            return
        if moves_valves:
            valves.shut_each_in_turn(session, flow, first)
            # With few nozzles open, there may have been too little air for the other transducers.
            for name, pressure in flow.latest.items():
                if name != "dp" and not self.pressures[name].sign:
                    self.pressures[name] = pressure

    def judge_fan(self) -> None:
        session, stop = self._session, self._stop
        has_bad_tubes = any(session.outcome(check) == Outcome.MEND for check in TUBES.values())
        # With every nozzle open, a small fan that works may give too little Δp for the supervisor.
        explained = ("valve", "no_response") if self._follows else ("valve",)
        speed_fix = "Check the wire of its speed signal, `inverted`, and the drive's least speed."
        if session.transducers.has_left_rest(session.meter.status()):
            session.mend(
                FAN,
                "A pressure has stayed since the stop. Isolate the fan. Either it still turns, or "
                "a tube is pinched.",
            )
        elif stop and stop.cause == "pressure_limit":
            seen = f"A pressure passed its limit at {self._drive_pct:.0f} % drive."
            session.mend(FAN, f"{seen} {speed_fix}")
        elif self.pressures and not any(p.sign or p.fault for p in self.pressures.values()):
            session.mend(
                FAN,
                f"No pressure came at {self._drive_pct:.0f} % drive. If it did not turn, check its "
                "supply, its run signal and its speed signal.",
            )
        elif self._follows is False:
            session.mend(FAN, f"The pressures do not follow its drive. {speed_fix}")
        elif stop and not (stop.cause in explained or has_bad_tubes):
            session.mend(FAN, f"The meter says that {stop}")
        elif self._follows:
            seen = "It starts, follows its drive, and stops."
            session.passed(FAN, seen, drive_pct=self._drive_pct)


def _is_usable(flow: Flow) -> bool:
    return flow.pressures["dp"].sign > 0 and not any(p.fault for p in flow.pressures.values())


def _check_zero_valve(session: Session, flow: Flow) -> bool:
    """Take a zero while air flows, and return whether the run can go on. The meter itself checks
    that each pressure vanishes and comes back."""
    meter, tables = session.meter, session.transducers.tables
    meter.defer_zero(0)
    status, end_s = meter.autozero(now=True), meter.now_s() + _MAX_ZERO_S
    has_begun = status["running"]
    with suppress(FanStopped):  # a valve that stays on stops the fan, and is recorded below
        while (status["running"] or not has_begun) and meter.now_s() < end_s:
            status = session.watch(0, "taking a zero")[-1]["autozero"]
            has_begun = has_begun or status["running"]
    if meter.autozero()["fault"]:
        seen = "The pressure did not settle at zero while it was on."
        if "zero_valve_stuck" in meter.read().flags:
            seen = "It has not parted the ports again."
        session.mend(ZERO_VALVE, f"{seen} Check its pin, its supply and its three tubes.")
        return not (session.settings["fan"] and meter.fan()["mode"] == "off")
    weak = [
        LABELS[name]
        for name in session.settings["autozero"]["inputs"]
        if name not in flow.pressures
        or abs(flow.pressures[name].pa) < _MIN_ZERO_LIMITS * zero_limit_pa(tables[name])
    ]
    if weak:
        session.not_checked(ZERO_VALVE, f"{weak[0]} was too small to show the valve move.")
    elif has_begun and not status["running"] and status["result"] == "done":
        session.passed(ZERO_VALVE, "The pressure vanishes while it is on, and comes back.")
    session.show("taking a zero")  # this raises if the fan has stopped for another cause
    return True


def check_exchange_by_hand(session: Session) -> None:
    """Unless the valves have shown it, tell Δp from the test unit's pressure by a change that the
    builder makes: another nozzle if there is one, or else the test unit taken out."""
    if session.outcome(EXCHANGE):
        return
    first, builder, meter = session.first_flow, session.builder, session.meter
    needed = [TUBES["dp"], TUBES["unit_dp"], *[FAN] * bool(session.settings["fan"])]
    if not first or any(session.outcome(name) != Outcome.PASSED for name in needed):
        raise Skipped("The fan and both pairs of tubes must pass first.")
    was_open = frozenset(meter.read().open_nozzles)
    if was_open != first.nozzles:
        raise Skipped("The valves changed the pressures too little to show it.")
    other = _other_nozzles(session, was_open)
    task = "change one nozzle" if other else "take the test unit out"
    session.require_consent(
        f"Check that Δp and the test unit's pressure do not have each other's tubes? With the fan "
        f"stopped you will {task}, and put it back after a second gentle run."
    )

    def change_bench(controls: Controls, is_changed: bool) -> None:
        with controls.hands_on():
            if other:
                builder.change_nozzles(sorted(other if is_changed else was_open))
            else:
                builder.fit_test_unit(not is_changed)
        if other:
            meter.open_nozzles(sorted(other if is_changed else was_open))
            meter.wait_for_nozzles()

    session.unfinished_task = "The nozzles and the test unit may not be as they were."
    with session.controls() as controls:
        change_bench(controls, is_changed=True)
        if controls.has_fan:
            builder.confirm("Close the bench and stand clear, because the fan will start.")
            session.require_idle()
        flow = GentleFlow(session, controls)
        try:
            second = flow.start()
            if not any(pressure.fault for pressure in second.pressures.values()):
                _judge_change(session, first, second)
        except FanStopped as stop:
            # With exchanged tubes and no test unit, the meter rightly finds no Δp and stops.
            if stop.cause == "no_response":
                _judge_change(session, first, Flow(other or was_open, flow.latest))
            raise
        if not controls.has_fan:
            flow.stop()
        change_bench(controls, is_changed=False)
    session.unfinished_task = ""


def _judge_change(session: Session, first: Flow, second: Flow) -> None:
    change, error = share_change(first, second)
    is_wider = valves.area_of(session, second.nozzles) > valves.area_of(session, first.nozzles)
    judge_exchange(session, -change if is_wider else change, error)


def _other_nozzles(session: Session, was_open: frozenset[int]) -> frozenset[int] | None:
    """Return a set of clearly another area that differs in one nozzle without a valve, or None."""
    by_hand = set(range(1, len(session.settings["nozzles"]) + 1)) - set(session.valved_nozzles())
    steps = {
        nozzles: abs(math.log(valves.area_of(session, nozzles) / valves.area_of(session, was_open)))
        for nozzles in (was_open ^ {number} for number in sorted(by_hand))
        if nozzles
    }
    return min(
        (nozzles for nozzles, step in steps.items() if step > math.log(_MIN_AREA_RATIO)),
        key=lambda nozzles: abs(steps[nozzles] - math.log(_BEST_AREA_RATIO)),
        default=None,
    )
