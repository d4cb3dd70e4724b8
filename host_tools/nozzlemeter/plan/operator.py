"""The person who works the bench: what the runner asks them to do, and in which words."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, Self

from nozzlemeter.errors import InputError
from nozzlemeter.plan.records import Plan, Step
from nozzlemeter.plan.rules import si_unit
from nozzlemeter.units import amount, display, parse_quantity
from nozzlemeter.wording import listed, lower_first


class Stopped(Exception):
    """The operator has stopped the run."""


class Prompt(str):
    """A question for the operator.

    As a string it is the line that a terminal prints, which says what to type. A dialogue with
    buttons shows `text` instead, with a button for each of `choices`, which maps a button's label
    to the answer that it gives. If there are no choices, the operator types the answer.
    """

    text: str
    choices: dict[str, str]

    def __new__(
        cls, text: str, choices: Mapping[str, str] | None = None, typed_form: str | None = None
    ) -> Self:
        prompt = super().__new__(cls, typed_form or text)
        prompt.text, prompt.choices = text, dict(choices or {})
        return prompt


class Dialogue(Protocol):
    """How the runner talks to the operator: on a terminal, or on the dashboard.

    `say` gives a message, and `ask` waits for an answer. `show` gives the progress towards a point,
    and replaces what it showed before. `ask` and `show` raise Stopped if the operator ends the run.
    """

    def say(self, text: str) -> None: ...
    def ask(self, question: Prompt) -> str: ...
    def show(self, elapsed_s: float, standing: str) -> None: ...


class Operator:
    """Asks a person to do things. Each method returns once its task is done on the bench."""

    # What shows that air is moving, while a person is asked to touch a bench that they run by hand.
    moving_air: str | None = None

    def __init__(self, dialogue: Dialogue, plan: Plan, settings: dict[str, Any], units: str):
        self.dialogue, self.plan, self.settings, self.units = dialogue, plan, settings, units

    def stop_flow(self) -> None:
        self.confirm("Stop the flow, so that the transducers can be zeroed.")

    def stop_fan_for_valves(self) -> None:
        self.confirm("Stop the fan, so that no pressure jumps when the valves move.")

    def stop_unit(self) -> None:
        self.confirm("Stop the fan under test, and wait until it stands still.")

    def start_unit(self) -> None:
        self.confirm("Start the fan under test, and let it come up to speed.")

    def isolate_fan(self, doubt: str) -> None:
        self.confirm(
            f"Do not touch the bench. The fan may still be turning: {doubt}. Isolate the fan at "
            "its supply, and wait until you see that it stands still."
        )

    def reconnect_fan(self) -> None:
        self.confirm("Close the bench, stand clear, and switch the fan's supply on again.")

    def fit_test_unit(self, fitted: bool) -> None:
        self._touch("Install the test unit." if fitted else "Take the test unit out of the duct.")

    def prepare(self, task: str) -> None:
        self._touch(task)

    def change_nozzles(self, numbers: Sequence[int]) -> None:
        if not numbers:
            self._touch("Stop the meter's own fan, and close every nozzle.")
            return
        sizes = [
            amount(n["diameter_m"], "diameter_m", self.units) for n in self.settings["nozzles"]
        ]
        names = listed([f"{number} ({sizes[number - 1]})" for number in numbers])
        others = ", and close the others" if len(numbers) < len(sizes) else ""
        self._touch(f"Open nozzle{'s' * (len(numbers) > 1)} {names}{others}.")

    def aim(self, step: Step) -> None:
        """Tell the operator to bring the bench to the step's set point."""
        if step.is_shut_off:
            self.dialogue.say("Let the fan under test run against the closed nozzles.")
            return
        quantity = step.quantity
        shown = display(quantity, self.units)
        self.dialogue.say(
            f"Set the {lower_first(shown.label)} to "
            f"{amount(step.setpoint, quantity, self.units)} "
            f"± {shown.convert(step.tolerance / 2):.3g}, and hold it."
        )

    def expect(self, step: Step) -> None:
        """Called instead of `aim` when the meter's fan sets the point. A person has nothing to do,
        but a simulated operator prepares its bench here."""

    def read_other_meter(self) -> float:
        """Ask what the meter under test shows, and return it in SI, as the plan's kind of flow."""
        unit = self.plan["other_meter"]["unit"]
        how = f"in {unit}" if unit else "with its unit"
        while True:
            text = self.dialogue.ask(Prompt(f"Steady. What does the other meter show, {how}?"))
            if unit and text[-1:].isdigit():
                text = f"{text} {unit}"
            try:
                return parse_quantity(text, si_unit(self.plan["quantity"]), "the reading")
            except InputError as error:
                self.dialogue.say(str(error))

    def read_value(self, field: str, unit: str) -> float:
        """Ask for the reading of an instrument that is not wired to the meter, and return it
        converted to `unit`."""
        name = display(field, self.units).label.lower()
        while True:
            text = self.dialogue.ask(Prompt(f"Steady. What is the {name}, with its unit?"))
            try:
                if (value := parse_quantity(text, unit, f"the {name}")) > 0:
                    return value
                self.dialogue.say(f"the {name}: must be above zero")
            except InputError as error:
                self.dialogue.say(str(error))

    def tries_again(self) -> bool:
        """Ask whether to repeat a point that has timed out."""
        prompt = Prompt(
            "Try this point again?",
            {"Try again": "r", "Leave it for later": ""},
            "Type r to try it again, or press Enter to leave it for later.",
        )
        return self.dialogue.ask(prompt).lower() in ("r", "retry")

    def accepts_less(self, shortfall: str) -> bool:
        """Ask whether to take a point under its set point, which the operator has not reached."""
        question = f"{shortfall} If the fan can do no more, measure it there?"
        prompt = Prompt(question, {"Measure it there": "y", "No": ""}, f"{question} Type y if so.")
        return self.dialogue.ask(prompt).lower() in ("y", "yes")

    def _touch(self, task: str) -> None:
        """Ask for something that takes a hand in the duct."""
        if self.moving_air:
            task = (
                f"Isolate the fan, and wait until it stands still: {self.moving_air}. "
                f"Only then {lower_first(task)}"
            )
        self.confirm(task)

    def confirm(self, task: str) -> None:
        prompt = Prompt(task, {"Done": "y"}, f"{task} Type y when that is done.")
        # Enter alone is not enough, because one pressed during an earlier wait would count.
        while self.dialogue.ask(prompt).lower() not in ("y", "yes"):
            pass
