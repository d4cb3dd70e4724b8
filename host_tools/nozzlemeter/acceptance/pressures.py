"""What the differential pressure transducers show, as changes from their values at rest."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean, pstdev
from typing import Any

from nozzlefw.sensors.input import BELOW_RANGE

Status = dict[str, Any]  # a reply to the console's `status`

LABELS = {"dp": "Δp", "dp2": "Second Δp", "unit_dp": "Unit pressure", "gauge": "Gauge pressure"}
# Shares of a transducer's range. A zero may wander by the first during the test. A change of the
# second is sure to be a pressure, and one of the third is more than a draught.
_WANDER_SHARE = 1e-4
_SIGNAL_SHARE = 1e-3
_FLOW_SHARE = 0.02
_SURE_ERRORS = 5  # a change of this many standard errors is no accident


@dataclass(frozen=True, slots=True)
class Pressure:
    """One transducer's mean change from rest."""

    pa: float
    error_pa: float  # its standard error
    sign: int  # 0 unless the change is sure
    fault: str | None = None  # with one, `pa` is not known

    @property
    def is_clear(self) -> bool:
        return bool(self.sign) and not self.fault


@dataclass(frozen=True, slots=True)
class Flow:
    """The pressures at one steady flow."""

    nozzles: frozenset[int]
    pressures: Mapping[str, Pressure]


class Transducers:
    """The transducers whose tubes the test can check: those that read zero while no air flows."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.tables: dict[str, Mapping[str, Any]] = {}
        for name in LABELS:
            low, high = (settings[name] or {}).get("range") or (1, 1)
            # A pipe's gauge pressure is that of the fluid, whether it flows or not.
            if low <= 0 <= high and not (name == "gauge" and settings["method"] == "pipe"):
                self.tables[name] = settings[name]
        self._fan = settings["fan"] or {}
        self.rest_pa: dict[str, float] = {}

    def range_pa(self, name: str) -> float:
        return float(max(map(abs, self.tables[name]["range"])))

    def limit_pa(self, name: str) -> float:
        """Return the pressure at which the meter stops its fan."""
        return float(self._fan.get(f"max_{name}_pa") or self.range_pa(name))

    def note_rest(self, statuses: Sequence[Status]) -> None:
        for name in self.tables:
            if values := _unzeroed_pa(name, statuses):
                self.rest_pa[name] = fmean(values)

    def has_left_rest(self, status: Status) -> bool:
        return any(
            abs(value - rest_pa) > _FLOW_SHARE * self.range_pa(name)
            for name, rest_pa in self.rest_pa.items()
            for value in _unzeroed_pa(name, [status])
        )

    def measure(self, statuses: Sequence[Status]) -> dict[str, Pressure]:
        """Return the pressure of each transducer that had a value at rest."""
        return {name: self._measure(name, statuses) for name in self.rest_pa}

    def _measure(self, name: str, statuses: Sequence[Status]) -> Pressure:
        values, range_pa = _unzeroed_pa(name, statuses), self.range_pa(name)
        if len(values) < len(statuses):
            faults = [status["inputs"][name]["fault"] or "it has no value" for status in statuses]
            is_below = any(fault.endswith(BELOW_RANGE) for fault in faults)
            return Pressure(0.0, 0.0, -is_below, faults[-1])
        pa = fmean(values) - self.rest_pa[name]
        error_pa = math.hypot(pstdev(values) / math.sqrt(len(values)), _WANDER_SHARE * range_pa)
        is_sure = abs(pa) > max(_SURE_ERRORS * error_pa, _SIGNAL_SHARE * range_pa)
        return Pressure(pa, error_pa, is_sure * (1 if pa > 0 else -1))


def zero_limit_pa(table: Mapping[str, Any]) -> float:
    """Return the largest offset that the meter accepts as a transducer's zero."""
    low, high = table["range"]
    return float((high - low) / 100 if table.get("zero_limit") is None else table["zero_limit"])


def is_sure(change: float, error: float) -> bool:
    return abs(change) > _SURE_ERRORS * error


def _unzeroed_pa(name: str, statuses: Sequence[Status]) -> list[float]:
    """Return an input's known values before its zero is taken off, so that a new zero during the
    test changes nothing."""
    items = (status["inputs"][name] for status in statuses)
    return [item["value"] + item["zero"] for item in items if item["value"] is not None]
