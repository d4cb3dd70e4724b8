"""Runs a plan on the virtual bench: the real firmware, with a simulated test unit and operator."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from nozzlemeter.bench.air import AirSource, Fan, usual_air
from nozzlemeter.bench.board import Peripherals
from nozzlemeter.bench.virtual import VirtualBench
from nozzlemeter.config import load_config
from nozzlemeter.errors import InputError
from nozzlemeter.plan.kind import kind_of
from nozzlemeter.plan.operator import Dialogue, Operator
from nozzlemeter.plan.rules import FLOWS, Plan
from nozzlemeter.plan.steps import Step, aux_size, needed_fields
from nozzlemeter.point import Point
from nozzlemeter.reference import Reference
from nozzlemeter.resources import EXAMPLES
from nozzlemeter.units import amount

_FAN_LAG_S = 0.5
_RUN_DOWN_S = 12 * _FAN_LAG_S


def example_settings(plan: Plan) -> dict[str, Any]:
    return load_config(EXAMPLES / f"{kind_of(plan).example}.toml")


class _SameBoard(Peripherals):
    """Gives every simulation the same serial number, so that a simulated run can be resumed."""

    def unique_id(self) -> list[int]:
        return [0] * 8


class SimulatedOperator(Operator):
    """Does at once whatever a person would be asked to do. The simulated meter is in `bench`."""

    def __init__(
        self,
        dialogue: Dialogue,
        plan: Plan,
        settings: dict[str, Any],
        units: str,
        source: AirSource | None = None,
    ):
        super().__init__(dialogue, plan, settings, units)
        air = usual_air(settings)
        self.fan = Fan(air, _FAN_LAG_S)
        self.bench = VirtualBench(settings, source or self.fan, single=True)
        self.bench.peripherals = _SameBoard(self.bench)
        self.bench.app.meter.retained.close()  # or the report would tell of a power cut
        self.bench.power_cycle()
        self._reference = Reference(settings)
        dry = not settings["humidity"] or settings["humidity"]["kind"] == "dry"
        self._air = Point(0.0, air.pressure_pa, air.temperature_c, None if dry else air.rh_pct)
        self._fitted = True
        self._other_meter = 0.0
        # Unless the plan describes the test unit, simulate one that suits the meter and the plan.
        top = usual_air(settings, 0.9)
        sim = plan["sim"]
        self._flow_m3s = sim.get("flow_m3s") or self._top_flow_m3s(top.dp_pa)
        self._unit_dp_pa = sim.get("unit_dp_pa") or 0.8 * top.unit_dp_pa
        self._exponent = sim.get("exponent", 2.0)

    def _top_flow_m3s(self, top_dp_pa: float) -> float:
        """Return the flow at which the simulated test unit nearly fills its transducer's range."""
        every_nozzle = 2 ** len(self.settings["nozzles"]) - 1
        widest = self._reference.compute(
            replace(self._air, dp_pa=top_dp_pa, open_mask=every_nozzle)
        )
        flow_m3s: float = widest["flow_m3s"] or 1.0
        is_described = self.plan["sim"].get("unit_dp_pa") or self.plan["sim"].get("tare_pa")
        # A pipe has no standard flow, and `steps_of` refuses a plan that asks for one.
        if self.plan["kind"] == "resistance" and widest[self.plan["quantity"]] and not is_described:
            # A filter that suited all of a large chamber would show almost no drop at low flows.
            highest = max(point["setpoint"] for point in self.plan["points"])
            flow_m3s *= highest / widest[self.plan["quantity"]]
        return flow_m3s

    def confirm(self, task: str) -> None:
        self.dialogue.say(f"{task} Done by the simulated operator.")

    def stop_flow(self) -> None:
        super().stop_flow()
        self.fan.aim(dp_pa=0.0, unit_dp_pa=0.0, aux=0.0)
        self.bench.run(_RUN_DOWN_S)

    def change_nozzles(self, numbers: Sequence[int]) -> None:
        super().change_nozzles(numbers)
        if nozzles := self.bench.rig.models.get("valves"):
            nozzles.by_hand.update({number: number in numbers for number in nozzles.by_hand})

    def fit_test_unit(self, fitted: bool) -> None:
        super().fit_test_unit(fitted)
        self._fitted = fitted

    def aim(self, step: Step) -> None:
        super().aim(step)
        quantity, air = self.plan["quantity"], replace(self._air, open_mask=step.mask)
        dp_pa: float | None = step.setpoint
        if quantity in FLOWS:
            dp_pa = self._reference.dp_for_flow(quantity, step.setpoint, air)
        elif quantity == "unit_dp_pa":
            dp_pa = self._reference.dp_for_flow("flow_m3s", self._flow_at(step.setpoint), air)
        true = self.true_values(step, dp_pa or 0.0)
        if not (dp_pa and true["flow_m3s"]):
            raise InputError(
                f"point[{step.number}].setpoint: the simulated bench cannot reach it: lower it, "
                "open more nozzles, or give your own meter's --config"
            )
        self.fan.aim(dp_pa=dp_pa, unit_dp_pa=self._unit_dp_at(true["flow_m3s"]))
        if quantity in FLOWS:
            self.fan.aim(**self.instruments(true[quantity]))

    def true_values(self, step: Step, dp_pa: float) -> dict[str, Any]:
        """Compute the true flows at this Δp, through the step's nozzles."""
        return self._reference.compute(replace(self._air, open_mask=step.mask, dp_pa=dp_pa))

    def instruments(self, flow: float) -> dict[str, float]:
        """Set what the meter under test shows at this true flow, and return the signals that the
        bench must give for it. The flow is of the plan's kind."""
        if self.plan["kind"] != "verification":
            return {}
        self._other_meter = flow * (1 + self.plan["sim"]["error_pct"] / 100)
        if not needed_fields(self.plan):
            return {}
        return {"aux": self._other_meter / aux_size(self.plan, self.settings)}

    def read_other_meter(self) -> float:
        shown = amount(self._other_meter, self.plan["quantity"], self.units)
        self.dialogue.say(f"Steady. The simulated meter under test shows {shown}.")
        return self._other_meter

    def accepts_less(self, shortfall: str) -> bool:
        self.dialogue.say(f"{shortfall} The simulated operator measures it there.")
        return True

    def tries_again(self) -> bool:
        return False

    def _unit_dp_at(self, flow_m3s: float) -> float:
        share = flow_m3s / self._flow_m3s
        if self.plan["kind"] == "fan-curve":
            return float(self._unit_dp_pa * (1 - share**self._exponent))
        tare_pa = self.plan["sim"].get("tare_pa", 0.0) * share**2
        return float(tare_pa + self._fitted * self._unit_dp_pa * share**self._exponent)

    def _flow_at(self, unit_dp_pa: float) -> float:
        share = unit_dp_pa / self._unit_dp_pa
        if self.plan["kind"] == "fan-curve":
            share = max(1 - share, 0.0)
        return float(self._flow_m3s * share ** (1 / self._exponent))
