"""The checks that need a person and no air: relays, the analog output and the fan's contacts."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from nozzlefw.parts.analog_output.config import SIGNALS
from nozzlemeter.acceptance.session import Session, Skipped
from nozzlemeter.errors import DeviceError

DISPLAY, ANALOG_OUTPUT = "Display", "Analog output"
CONTACTS = {"stop": "Stop input", "fault": "Fault input"}

_RELAY_S = 2.5  # the meter moves a relay for 2 s
_LOOP_TEST_S = 120.0  # the meter ends a loop test by itself, should this program die
_LOOP_TOLERANCE = 0.01  # of the signal's span
# How long each contact may take. A drive's capacitors hold its relay in after its supply has gone.
_CONTACT_S = {"stop": 5.0, "fault": 30.0}


def relay_labels(settings: Mapping[str, Any]) -> dict[str, str]:
    """Return what each relay is called, by its name in the console's `selftest`."""
    alarms = enumerate(settings["alarms"] or (), 1)
    labels = {f"alarm{n}": f"relay of alarm {n}" for n, table in alarms if table["relay"]}
    if settings["healthy"]:
        labels["healthy"] = "healthy relay"
    if (settings["fan"] or {}).get("trip_relay"):
        labels["trip"] = "trip relay"
    return labels


def check_display(session: Session) -> None:
    fix = "Check its wires, and the chip that [display] names: SSD1306 and SH1106 look alike."
    session.take_word(DISPLAY, session.builder.sees_readings(), fix)


def check_relay(session: Session, name: str, label: str) -> None:
    session.require_selftest()
    session.require_consent(
        f"Switch the {label} for 2 s? Whatever is wired to it will act. Watch it, or listen."
    )
    pulls_in = False
    if name.startswith("alarm"):
        pulls_in = session.meter.alarms()[int(name.removeprefix("alarm")) - 1]["state"] == "clear"
    session.selftest(relay=name)
    session.watch(_RELAY_S, f"switching the {label}")
    fix = "Check its pin and its supply. If it works the other way round, add or remove the `!`."
    session.take_word(label.capitalize(), session.builder.saw_relay(name, label, pulls_in), fix)


def check_analog_output(session: Session) -> None:
    meter = session.meter
    unit, low, high, _, _ = SIGNALS[session.settings["analog_output"]["signal"]]
    if meter.output()["state"] == "test":
        raise Skipped("Someone else's loop test is running.")
    session.require_consent(
        f"Set the analog output to {low:g} and then {high:g} {unit}? Whatever reads it will act. "
        "Have an instrument on it."
    )
    try:
        seen_low, seen_high = (_measured_at(session, level, unit) for level in (low, high))
    finally:
        with suppress(DeviceError):
            meter.test_output(None)
    error = max(abs(seen_low - low), abs(seen_high - high)) / (high - low)
    fix = "Check its wires, its supply and `reach` in the config."
    if error <= 0.1:  # as far as a trim may go
        fix = f"Trim it: nozzlemeter output --trim {seen_low:g}{unit} {seen_high:g}{unit}"
    session.judge(
        ANALOG_OUTPUT,
        error <= _LOOP_TOLERANCE,
        f"You read {seen_low:g} and {seen_high:g} {unit}, for {low:g} and {high:g} {unit}.",
        fix,
        seen_low=seen_low,
        seen_high=seen_high,
    )


def _measured_at(session: Session, level: float, unit: str) -> float:
    session.require_idle()
    session.meter.test_output(level, _LOOP_TEST_S)
    session.builder.dialogue.say(f"The output is at {level:g} {unit}.")
    seen = session.builder.read_output(unit)
    if seen is None:
        raise Skipped("You gave no reading.")
    if session.meter.output()["state"] != "test":
        raise Skipped(f"The loop test had ended, after {_LOOP_TEST_S:g} s, before you answered.")
    return seen


def check_contact(session: Session, name: str) -> None:
    """Have the builder work the contact on the fan's "stop" or "fault" input, with the fan off."""
    builder, check = session.builder, CONTACTS[name]
    does = "press the stop button" if name == "stop" else "switch the drive off and on"
    step = f"Check the {name} input? The fan stays off, and you will {does}."
    if name == "stop" and session.settings["fan"]["trip_relay"]:
        step += " The trip relay will drop until the fan's next start."
    session.require_consent(step)
    if session.meter.fan()[f"{name}_input_open"]:
        builder.set_contact(name, is_open=False)
    was_open = not _becomes(session, name, is_open=False)
    builder.set_contact(name, is_open=True)
    has_changed = _becomes(session, name, is_open=not was_open)
    builder.set_contact(name, is_open=False)
    if not has_changed and was_open:
        session.mend(check, "It never closes. Check its pin, and the contact's wire to ground.")
    elif not has_changed:
        session.mend(check, "It never opens, so it cannot stop the fan. Look for a bridge.")
    elif was_open:
        session.mend(check, "It works the wrong way round. Use a normally closed contact.")
    elif not _becomes(session, name, is_open=False):
        session.mend(check, "It opened, but has not closed again. Check the contact.")
    else:
        session.passed(check, "It opens and closes with its contact.")


def _becomes(session: Session, name: str, is_open: bool) -> bool:
    """Wait for an input to reach this state, and return whether it has."""
    end_s = session.meter.now_s() + _CONTACT_S[name]
    while session.meter.now_s() < end_s:
        status = session.watch(0, f"watching the {name} input")[-1]
        if status["fan"][f"{name}_input_open"] == is_open:
            return True
    return False
