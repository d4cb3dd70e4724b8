"""The person who built the meter: what they are asked to allow, to do and to observe."""

from typing import Any

from nozzlemeter.errors import InputError
from nozzlemeter.plan.operator import Dialogue, Operator, Prompt
from nozzlemeter.units import amount, parse_quantity

# What `Operator` and `Controls` need to know of a plan.
_PLAN = {"kind": "doctor", "timeout_s": 30.0}
_YES, _NO = ("y", "yes"), ("n", "no")
_MAX_TRIES = 3
# For each of the fan's inputs: how to open its contact, and how to close it again.
_CONTACT_TASKS = {
    "stop": ("Press the stop button, and keep it pressed.", "Release the stop button."),
    "fault": (
        "Switch the drive's supply off, and wait until its lights are out.",
        "Switch the drive's supply on, and wait until it is ready.",
    ),
}


class Builder(Operator):
    """A method that asks what the person has observed returns None if they cannot tell."""

    def __init__(self, dialogue: Dialogue, settings: dict[str, Any], units: str) -> None:
        super().__init__(dialogue, _PLAN, settings, units)

    def agrees(self, step: str) -> bool:
        """Ask for consent to a step. Only a yes gives it."""
        prompt = Prompt(step, {"Go ahead": "y", "Skip": ""}, f"{step} Type y to go ahead.")
        return self.dialogue.ask(prompt).lower() in _YES

    def begin_watching(self) -> None:
        """Called before something moves that the person will be asked about. A person needs no
        such call, but a simulated one does."""

    def look(self) -> None:
        """Called several times a second while the test waits, for the same reason."""

    def has_a_fan_running(self, shown: str) -> bool | None:
        return self._observes(f"{shown} Is any fan running, or is there a draught?")

    def sees_readings(self) -> bool | None:
        return self._observes("Does the display show a whole, readable picture?")

    def saw_relay(self, name: str, label: str, pulls_in: bool) -> bool | None:
        """`name` is the relay's name in the console's `selftest`."""
        moves = "pull in for 2 s and drop" if pulls_in else "drop for 2 s and pull in"
        return self._observes(f"Did the {label}, and no other, {moves} again?")

    def saw_run_relay(self) -> bool | None:
        return self._observes(
            "Did the fan's run relay, or the drive's enable, come on for the run and go off after?"
        )

    def saw_valve(self, number: int, opens: bool) -> bool | None:
        moves = "open and shut" if opens else "shut and open"
        return self._observes(f"Did {self.nozzle_name(number)}, and no other, {moves} again?")

    def expects_a_pressure(self, name: str, shown: str) -> bool | None:
        """Ask whether the input `name` should have shown a pressure while the air flowed."""
        cause = "a test unit" if name == "unit_dp" else "a fan or a resistance before the nozzles"
        return self._observes(f"{shown} Is there {cause} that should give it one?")

    def expects_a_positive(self, label: str) -> bool | None:
        """Ask which sign a pressure should have. The question does not say which it had, because
        people agree with what they are shown."""
        return self._observes(
            f"{label} can have either sign. In this run, should its + tap have had the higher "
            "pressure? It does across a filter, but not with a fan under test that stands still."
        )

    def expects_this_speed(self, speed_rpm: float) -> bool | None:
        return self._observes(
            f"The tachometer showed {speed_rpm:.0f} rpm. Is that within a tenth of the fan's "
            "speed, by its nameplate or its drive?"
        )

    def read_output(self, unit: str) -> float | None:
        """Ask what an instrument on the analog output shows, in mA or V."""
        for _ in range(_MAX_TRIES):
            question = f"What does your instrument show, in {unit}? Press Enter if you have none."
            text = self.dialogue.ask(Prompt(question))
            if not text:
                break
            try:
                return parse_quantity(f"{text} {unit}" if text[-1].isdigit() else text, unit)
            except InputError as error:
                self.dialogue.say(str(error))
        return None

    def set_contact(self, name: str, is_open: bool) -> None:
        """Have the contact on the fan's "stop" or "fault" input opened or closed."""
        self.confirm(_CONTACT_TASKS[name][not is_open])

    def start_flow(self) -> None:
        self.confirm("Close the bench, stand clear, and start the flow at about a third of full.")

    def stop_flow(self) -> None:
        self.confirm("Stop the flow, and wait until the fan stands still.")

    def nozzle_name(self, number: int) -> str:
        diameter_m = self.settings["nozzles"][number - 1]["diameter_m"]
        return f"nozzle {number} ({amount(diameter_m, 'diameter_m', self.units)})"

    def _observes(self, question: str) -> bool | None:
        choices = {"Yes": "y", "No": "n", "I cannot tell": ""}
        prompt = Prompt(question, choices, f"{question} Type y or n, or press Enter if unsure.")
        answer = self.dialogue.ask(prompt).lower()
        return answer in _YES if answer in _YES + _NO else None
