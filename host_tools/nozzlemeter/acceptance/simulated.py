"""A builder on the virtual bench, who agrees to everything and reports what the models do."""

from collections import defaultdict
from collections.abc import Sequence

from nozzlemeter.acceptance.builder import Builder
from nozzlemeter.bench.board import Bench
from nozzlemeter.bench.plant import Plant
from nozzlemeter.plan.operator import Dialogue
from nozzlemeter.plan.plant_operator import isolate_and_wait

_HAND_SPEED = 0.35
_SOME_PRESSURE_SHARE = 0.002  # of a transducer's range


class SimulatedBuilder(Builder):
    """The bench's air must be a `Plant`."""

    def __init__(self, dialogue: Dialogue, bench: Bench, units: str) -> None:
        super().__init__(dialogue, bench.rig.settings, units)
        assert isinstance(bench.rig.air, Plant)
        self._bench, self._plant, self._models = bench, bench.rig.air, bench.rig.models
        # The states that each relay and valve has gone through, by its name or its nozzle's number.
        self._seen: dict[str | int, list[bool]] = defaultdict(list)
        self._largest_unit_pa = 0.0
        # A fan under test stands still until the builder starts it.
        self._unit_turns = False
        bench.rig.error["speed"] = lambda speed_rpm: speed_rpm * self._unit_turns

    def agrees(self, step: str) -> bool:
        return bool(self._says(step, True))

    def confirm(self, task: str) -> None:
        self.dialogue.say(f"{task} Done by the simulated builder.")

    def begin_watching(self) -> None:
        self._seen.clear()
        self.look()

    def look(self) -> None:
        models = self._models
        states: dict[str | int, bool] = {
            number: share > 0.5 for number, share in enumerate(self._bench.rig.open_shares(), 1)
        }
        for number, is_on in enumerate(models.get("alarms", ()), 1):
            states[f"alarm{number}"] = bool(is_on and is_on())
        if "healthy" in models:
            states["healthy"] = models["healthy"]()
        states["trip"] = models["fan"].is_trip_relay_on()
        states["run"] = models["fan"].is_enabled() or "run-relay-welded" in self._bench.faults
        for name, state in states.items():
            if self._seen[name][-1:] != [state]:
                self._seen[name].append(state)
        self._largest_unit_pa = max(self._largest_unit_pa, abs(self._plant.true_air.unit_dp_pa))

    def has_a_fan_running(self, shown: str) -> bool | None:
        return self._says(f"{shown} Is air moving?", abs(self._plant.true_air.dp_pa) > 1)

    def sees_readings(self) -> bool | None:
        faults = self._bench.faults
        is_sound = "display-missing" not in faults and "display-other-chip" not in faults
        return self._says("Is the display readable?", is_sound)

    def saw_relay(self, name: str, label: str, pulls_in: bool) -> bool | None:
        return self._says(f"Did the {label} move rightly?", self._went_and_came(name, pulls_in))

    def saw_run_relay(self) -> bool | None:
        return self._says("Did the run relay move rightly?", self._went_and_came("run", True))

    def saw_valve(self, number: int, opens: bool) -> bool | None:
        return self._says(f"Did valve {number} move rightly?", self._went_and_came(number, opens))

    def expects_a_pressure(self, name: str, shown: str) -> bool | None:
        some_pa = _SOME_PRESSURE_SHARE * max(map(abs, self.settings[name]["range"]))
        is_due = name == "unit_dp" and self._largest_unit_pa > some_pa  # a plant has no gauge
        return self._says(f"{shown} Should it have shown one?", is_due)

    def expects_a_positive(self, label: str) -> bool | None:
        is_due = self._plant.spec["unit_kind"] != "fan"
        return self._says(f"{label} can have either sign. Should it have been positive?", is_due)

    def expects_this_speed(self, speed_rpm: float) -> bool | None:
        is_near = abs(speed_rpm / self._plant.true_air.speed_rpm - 1) < 0.1
        return self._says(f"Did the fan under test turn at {speed_rpm:.0f} rpm?", is_near)

    def start_unit(self) -> None:
        super().start_unit()
        self._unit_turns = True

    def stop_unit(self) -> None:
        super().stop_unit()
        self._unit_turns = False

    def read_output(self, unit: str) -> float | None:
        level: float = round(self._models["analog_output"](), 2)
        self.dialogue.say(f"The simulated instrument shows {level:g} {unit}.")
        return level

    def set_contact(self, name: str, is_open: bool) -> None:
        super().set_contact(name, is_open)
        if name == "stop":
            self._models["fan"].is_stop_pressed = is_open
        else:
            self._models["fan"].is_drive_off = is_open

    def start_flow(self) -> None:
        super().start_flow()
        self._plant.hand_speed = _HAND_SPEED

    def stop_flow(self) -> None:
        super().stop_flow()
        self._plant.hand_speed = 0.0

    def isolate_fan(self, doubt: str) -> None:
        super().isolate_fan(doubt)
        isolate_and_wait(self._bench, self._plant)

    def reconnect_fan(self) -> None:
        super().reconnect_fan()
        self._plant.is_isolated = False

    def change_nozzles(self, numbers: Sequence[int]) -> None:
        super().change_nozzles(numbers)
        if nozzles := self._models.get("valves"):
            nozzles.by_hand.update({number: number in numbers for number in nozzles.by_hand})

    def fit_test_unit(self, fitted: bool) -> None:
        super().fit_test_unit(fitted)
        self._plant.unit_is_fitted = fitted

    def _went_and_came(self, name: str | int, to_state: bool) -> bool:
        self.look()
        return self._seen[name] == [not to_state, to_state, not to_state]

    def _says(self, question: str, answer: bool) -> bool:
        self.dialogue.say(f"{question} The simulated builder says {'yes' if answer else 'no'}.")
        return answer
