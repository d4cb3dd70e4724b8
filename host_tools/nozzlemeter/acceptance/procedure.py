"""The steps of the acceptance test in their order, and how one ends when it cannot be finished."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from nozzlemeter.acceptance import airway, board, noise, outputs, tubes, valves
from nozzlemeter.acceptance.arithmetic import ARITHMETIC, check_arithmetic
from nozzlemeter.acceptance.checks import Check, Outcome
from nozzlemeter.acceptance.session import Session, Skipped
from nozzlemeter.acceptance.tachometer import TACHOMETER, check_tachometer
from nozzlemeter.errors import DeviceError, NozzlemeterError
from nozzlemeter.plan.operator import Stopped

CONNECTION = "Connection"
_ENDED = "The test ended before this."


@dataclass(frozen=True, slots=True)
class Step:
    names: Sequence[str]  # of its checks. Those that it leaves open become "not checked"
    run: Callable[[Session], None]


def steps_for(session: Session) -> Iterator[Step]:
    """Yield the steps that this meter needs.

    Those that ask nothing come first, so that they are made even if nobody answers. The stop input
    is proved before the fan runs.
    """
    settings, fan = session.settings, session.settings["fan"] or {}
    transducers = session.transducers.tables
    yield Step([board.WIRING], board.check_wiring)
    # The virtual bench of `--sim` runs the firmware in CPython, which has no heap to count.
    heap = [] if session.meter.identity["runtime"].startswith("cpython") else [board.HEAP]
    yield Step([board.STREAM, board.CPU, board.PAUSE, *heap], board.check_load)
    at_rest = [*noise.noise_names(settings).values(), *[noise.AT_REST] * bool(transducers)]
    yield Step(at_rest, noise.check_inputs_at_rest)
    yield Step([ARITHMETIC], check_arithmetic)
    yield Step([board.FLASH], board.check_flash)
    if settings["display"]:
        yield Step([outputs.DISPLAY], outputs.check_display)
    for name, label in outputs.relay_labels(settings).items():
        yield Step([label.capitalize()], partial(outputs.check_relay, name=name, label=label))
    if settings["analog_output"]:
        yield Step([outputs.ANALOG_OUTPUT], outputs.check_analog_output)
    for name, check in outputs.CONTACTS.items():
        if fan.get(f"{name}_input"):
            yield Step([check], partial(outputs.check_contact, name=name))
    with_air = [airway.FAN, airway.RUN_RELAY] * bool(fan) + [tubes.DIRECTION]
    with_air += [tubes.TUBES[name] for name in transducers]
    yield Step(with_air + [airway.ZERO_VALVE] * bool(settings["autozero"]), airway.check_with_air)
    for number in session.valved_nozzles():
        yield Step([valves.valve_name(number)], partial(valves.check_valve_at_rest, number=number))
    if {"dp", "unit_dp"} <= transducers.keys():
        yield Step([tubes.EXCHANGE], airway.check_exchange_by_hand)
    if (settings["speed"] or {}).get("source") == "pulse":
        yield Step([TACHOMETER], check_tachometer)
    yield Step([board.BUSES, board.RESTARTS], board.check_counters)


class Procedure:
    """One acceptance test. `checks` can be called at any moment, and after any exception."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self.steps = list(steps_for(session))

    def run(self, after_each_step: Callable[[], None] = lambda: None) -> bool:
        """Take the steps, and return whether the builder stayed to the end."""
        try:
            for step in self.steps:
                if not self._take(step):
                    break
                after_each_step()
        except Stopped:
            self._take(self.steps[-1])  # it only reads the counters
            return False
        return True

    def checks(self) -> list[Check]:
        """Return every check in order, with those that have not been reached as not checked."""
        planned = {
            name: Check(name, Outcome.NOT_CHECKED, _ENDED)
            for step in self.steps
            for name in step.names
        }
        return list((planned | self.session.checks).values())

    def _take(self, step: Step) -> bool:
        """Take one step, and return whether the meter still answers."""
        session, reason = self.session, "Nothing showed it."
        try:
            step.run(session)
        except Skipped as skipped:
            reason = str(skipped)
        except NozzlemeterError as error:
            reason = f"It could not be finished: {error}."
            session.hold_off = session.hold_off or "An earlier step could not be finished."
            try:
                session.meter.status()
            except DeviceError:
                session.mend(CONNECTION, f"It was lost: {error}. Check its cable and supply.")
                return False
        for name in step.names:
            if not session.outcome(name):
                session.not_checked(name, reason)
        return True
