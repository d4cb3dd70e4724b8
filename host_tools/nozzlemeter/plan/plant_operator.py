"""The simulated operator for a bench with a plant: a model of the fan, duct and test unit."""

import math
from dataclasses import replace
from typing import Any

from nozzlemeter.bench.board import Bench
from nozzlemeter.bench.fan_under_test import FanOnChamber
from nozzlemeter.bench.plant import Plant, root_of
from nozzlemeter.plan.controls import unit_is_a_fan
from nozzlemeter.plan.kind import FLOWS, kind_of
from nozzlemeter.plan.operator import Dialogue, Operator
from nozzlemeter.plan.records import Plan, Step
from nozzlemeter.plan.simulated import SimulatedOperator
from nozzlemeter.units import amount

_MAX_TRIMS = 3
_USABLE_RANGE = 0.97
_STANDSTILL = 0.005  # of full speed
_SIM_KEYS = {
    "flow_m3s": "unit_flow_m3s",
    "unit_dp_pa": "unit_dp_pa",
    "exponent": "exponent",
    "tare_pa": "tare_pa",
}


def plant_for(plan: Plan, settings: dict[str, Any], spec: dict[str, Any] | None) -> Plant:
    """Build the plant from a plant file's `spec`, or else from the plan's `[sim]` table."""
    if own := kind_of(plan).plant(plan, settings, spec):
        return own
    if spec is None:
        spec = {ours: plan["sim"][key] for key, ours in _SIM_KEYS.items() if plan["sim"].get(key)}
        spec["unit_kind"] = "fan" if unit_is_a_fan(plan) else "resistance"
    return Plant(settings, spec)


def isolate_and_wait(bench: Bench, plant: Plant) -> None:
    """Cut the simulated fan's power, and run the bench until the fan stands still."""
    plant.is_isolated = True
    while plant.speed > _STANDSTILL:
        bench.run(1.0)


class PlantOperator(SimulatedOperator):
    """Works the plant as a person would. It sets the fan's speed only if the meter cannot."""

    def __init__(
        self,
        dialogue: Dialogue,
        plan: Plan,
        settings: dict[str, Any],
        units: str,
        spec: dict[str, Any] | None = None,
    ) -> None:
        self.plant = plant_for(plan, settings, spec)
        super().__init__(dialogue, plan, settings, units, self.plant)

    def stop_flow(self) -> None:
        Operator.stop_flow(self)
        self._stop()

    def stop_fan_for_valves(self) -> None:
        super().stop_fan_for_valves()
        self._stop()

    def stop_unit(self) -> None:
        super().stop_unit()
        self._stop()

    def start_unit(self) -> None:
        super().start_unit()
        self.plant.unit_is_fitted = True

    def isolate_fan(self, doubt: str) -> None:
        super().isolate_fan(doubt)
        isolate_and_wait(self.bench, self.plant)

    def reconnect_fan(self) -> None:
        super().reconnect_fan()
        self.plant.is_isolated = False

    def fit_test_unit(self, fitted: bool) -> None:
        super().fit_test_unit(fitted)
        self.plant.unit_is_fitted = fitted

    def expect(self, step: Step) -> None:
        plant = self.plant
        plant.unit_is_fitted = not step.tare
        if step.quantity in FLOWS:
            plant.true_air = replace(plant.true_air, **self.instruments(step.setpoint))

    def aim(self, step: Step) -> None:
        Operator.aim(self, step)
        self.expect(step)
        if self.settings.get("fan"):
            return
        plant, rig = self.plant, self.bench.rig
        rig.follows_meter, rig.open_mask = False, step.mask
        way = -1 if step.quantity == "unit_dp_pa" and plant.spec["unit_kind"] == "fan" else 1
        plant.hand_speed = 0.0
        top_pa = _USABLE_RANGE * self.settings["dp"].get("range", (0.0, math.inf))[1]
        for _ in range(0 if step.is_shut_off else _MAX_TRIMS):
            plant.hand_speed = root_of(lambda n: way * (step.setpoint - self._value(step, n)), 1.0)
            if not isinstance(plant, FanOnChamber):
                # A person goes no further than the nozzles' transducer reads.
                if step.is_held and plant.balance(plant.hand_speed)[1] > top_pa:
                    plant.hand_speed = root_of(lambda n: top_pa - plant.balance(n)[1], 1.0)
                return
            # The test fan's speed and the air's density change with the flow, so adjust again.
            self.bench.run(4 * plant.spec["lag_s"] + plant.spec["dead_time_s"] + 0.1)
            air = plant.true_air
            self._air = replace(
                self._air, pressure_pa=air.pressure_pa, temperature_c=air.temperature_c
            )

    def read_value(self, field: str, unit: str) -> float:
        value: float = getattr(self.plant if field == "torque_nm" else self.plant.true_air, field)
        self.dialogue.say(
            f"Steady. The simulated instrument shows {amount(value, field, self.units)}."
        )
        return value

    def _value(self, step: Step, speed: float) -> float:
        """Return what the step's quantity would settle at with the fan at this speed."""
        _, dp_pa, unit_dp_pa = self.plant.balance(speed)
        if step.quantity not in FLOWS:
            return dp_pa if step.quantity == "dp_pa" else unit_dp_pa
        return self.true_values(step, dp_pa)[step.quantity] or 0.0

    def _stop(self) -> None:
        plant = self.plant
        plant.unit_is_fitted = plant.unit_is_fitted and plant.spec["unit_kind"] != "fan"
        if plant.hand_speed:
            plant.hand_speed = 0.0
        self.bench.run(8 * plant.spec["lag_s"] + plant.spec["dead_time_s"] + 1)
