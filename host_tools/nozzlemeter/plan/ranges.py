"""Checks, before a run begins, that the meter can measure each of the plan's points."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from nozzlemeter.client import Reading
from nozzlemeter.errors import InputError
from nozzlemeter.flag_text import describe
from nozzlemeter.plan.kind import FLOWS
from nozzlemeter.plan.records import Step
from nozzlemeter.plan.steps import nozzles_for
from nozzlemeter.point import Point
from nozzlemeter.reference import Reference
from nozzlemeter.units import amount
from nozzlemeter.wording import listed

# Past its range a transducer still gives a flagged value, up to this share of its span.
_SATURATES_AT = 1.031
# A pipe's fluid at rest may differ a lot from the flowing fluid, so the predicted Δp has to miss by
# this factor before a point is refused.
_PIPE_SLACK = 4.0
_NOZZLE_FLAGS = ("velocity_low", "velocity_high", "reynolds_low", "pressure_ratio_low")


class _Impossible(Exception):
    """A point cannot be measured. The text says why, and follows the point's description."""

    pass


def check_ranges(
    steps: Sequence[Step], settings: dict[str, Any], reading: Reading, units: str
) -> list[str]:
    """Return a caution for each point that will be flagged. Raises an InputError that names every
    point that cannot be taken at all. `reading` gives the present state of the air."""
    ranges = _Ranges(settings, reading, units)
    cautions, errors = [], []
    for step in {step.number: step for step in steps if step.setpoint}.values():
        target = amount(step.setpoint, step.quantity, units)
        what = f"point[{step.number}]: {target} with {_nozzles(step.nozzles)}"
        try:
            cautions += [f"{what}: {text}." for text in ranges.cautions(step)]
        except _Impossible as cause:
            errors.append(f"{what} {cause}{ranges.advice(step)}")
    if errors:
        heading = [f"{len(errors)} points cannot be measured:"] if len(errors) > 1 else []
        raise InputError("\n  ".join(heading + errors))
    return cautions


def _nozzles(numbers: Sequence[int]) -> str:
    return f"nozzle{'s' * (len(numbers) > 1)} {listed(numbers)}"


class _Ranges:
    def __init__(self, settings: dict[str, Any], reading: Reading, units: str) -> None:
        self._settings, self._units = settings, units
        self._reference = Reference(settings)
        self._slack = _PIPE_SLACK if settings["method"] == "pipe" else 1.0
        self._air = None if settings["method"] == "pipe" else Point(0.0, 101325.0, 20.0)
        if reading.density_kgm3 and reading.pressure_pa and reading.temperature_c is not None:
            self._air = Point(0.0, reading.pressure_pa, reading.temperature_c, reading.rh_pct)

    def cautions(self, step: Step) -> list[str]:
        """Say what will be flagged at this step. Raises _Impossible if it cannot be taken."""
        if step.quantity == "unit_dp_pa":
            return list(self._of_pressure("unit_dp", step.setpoint, 1.0))
        if not self._air:
            return []
        air, dp_pa = replace(self._air, open_mask=step.mask), step.setpoint
        if step.quantity in FLOWS:
            dp_pa = self._reference.dp_for_flow(step.quantity, step.setpoint, air) or 0.0
            if not dp_pa and self._slack > 1:
                return ["at the present pressure it cannot pass"]
            if not dp_pa:
                raise _Impossible("is more than can pass")
        slack = self._slack if step.quantity in FLOWS else 1.0
        if dp_pa * slack < self._settings["cutoff_pa"]:
            raise _Impossible(f"gives a Δp of {self._pa(dp_pa)}, which is under the cutoff")
        found = self._reference.compute(replace(air, dp_pa=dp_pa))["flags"]
        at_nozzles = [name for name in found if name in _NOZZLE_FLAGS]
        return [
            *self._of_pressure("dp", dp_pa, slack),
            *filter(None, [describe(at_nozzles, self._units)]),
        ]

    def advice(self, step: Step) -> str:
        """Say how to change a step that cannot be taken, as the end of a sentence."""
        if step.quantity in FLOWS and self._slack == 1:
            every = range(1, len(self._settings["nozzles"]) + 1)
            other = replace(
                step, nozzles=nozzles_for(step.setpoint, step.quantity, self._settings, every)
            )
            try:
                self.cautions(other)
            except _Impossible:
                return ": change the set point, as no set of this meter's nozzles will do"
            return f": use nozzles = {list(other.nozzles)}"
        return ": change the set point"

    def _of_pressure(self, name: str, value_pa: float, slack: float) -> Iterator[str]:
        """Check a pressure against the fan's limit and the range of the transducer `name`."""
        limit_pa = (self._settings.get("fan") or {}).get(f"max_{name}_pa")
        needs = f"needs {self._pa(value_pa)} of {name}"
        if limit_pa and value_pa > limit_pa * slack:
            raise _Impossible(f"{needs}, and the fan stops at {self._pa(limit_pa)}")
        low, high = self._settings[name].get("range") or (value_pa, value_pa)
        span = f"its transducer reads {self._pa(low)} to {self._pa(high)}"
        max_pa, min_pa = low + _SATURATES_AT * (high - low), high - _SATURATES_AT * (high - low)
        if value_pa / slack > max_pa or value_pa * slack < min_pa:
            raise _Impossible(f"{needs}, and {span}")
        if not low <= value_pa <= high:
            yield f"it {needs}, and {span}"

    def _pa(self, value_pa: float) -> str:
        return amount(value_pa, "dp_pa", self._units)
