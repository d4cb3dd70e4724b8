"""The simulated airway: a fan, the nozzles and a test unit in series.

Δp is not imposed but solved for: the fan's pressure, less any backdraught, equals the drop across
the open nozzles plus the drop across the test unit. Air has no inertia here, so all the lag is in
the fan's speed.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from random import Random
from typing import Any

from nozzlemeter.bench.air import Air, usual_air
from nozzlemeter.bench.faults import Faults
from nozzlemeter.bench.plant_drive import Drive
from nozzlemeter.bench.plant_file import load_plant
from nozzlemeter.bench.plant_nozzles import Nozzles
from nozzlemeter.bench.plant_tubes import Tubes

_EDDY_S = 0.1  # the correlation time of the turbulence
_BLOCKED_SHARE = 1e-4  # of the free flow, which a blockage passes at the shut-off pressure


def root_of(excess: Callable[[float], float], high: float) -> float:
    """Find where a falling function passes zero between 0 and `high`, by the Illinois method."""
    low, at_low, at_high = 0.0, excess(0.0), excess(high)
    if at_low <= 0 or at_high >= 0:
        return low if at_low <= 0 else high
    small, side = 1e-7 * at_low, 0
    for _ in range(200):
        middle = (low * at_high - high * at_low) / (at_high - at_low)
        value = excess(middle)
        if abs(value) < small:
            break
        if value > 0:
            low, at_low, at_high, side = middle, value, at_high / (1 + (side > 0)), 1
        else:
            high, at_high, at_low, side = middle, value, at_low / (1 + (side < 0)), -1
    return middle


class Plant:
    """An AirSource. The bench connects `drive`, `is_enabled`, `open_shares` and `faults` to a rig.

    `speed`, `flow_m3s` (through the nozzles) and `true_air` are the true values, free of turbulence
    and of the tubes' faults. To model another test unit or leak, override `unit_drop_pa` or
    `leak_m3s`. To move a damper or blow a gust, change `spec` while the plant runs.
    """

    step_s = 0.01  # the least time between two solutions

    def __init__(
        self,
        settings: dict[str, Any],
        spec: dict[str, Any] | None = None,
        air: Air | None = None,
        seed: int = 0,
    ) -> None:
        """`spec` holds keys of a checked plant file. `air` gives everything but the two Δp."""
        self.true_air = replace(air or usual_air(settings), dp_pa=0.0, unit_dp_pa=0.0)
        spec = load_plant(None) | (spec or {})
        self.nozzles = Nozzles(settings, self.true_air, spec["nozzle_faults"] or ())
        self.spec = self._sized(spec, settings)
        self.drive: Callable[[], float] = float  # the speed signal at the fan, from 0 to 1
        self.is_enabled: Callable[[], bool] = lambda: self.drive() > 0  # the run signal there
        self.open_shares: Callable[[], Sequence[float]] = lambda: [
            float(nozzle["open"]) for nozzle in settings["nozzles"]
        ]
        self.faults = Faults()
        self.dp_tubes, self.unit_tubes = Tubes("dp"), Tubes("unit")
        self.hand_speed: float | None = None  # a person's dial, in place of `drive`
        self.is_isolated = False  # whether a person has switched the fan's supply off
        self.unit_is_fitted = True  # for a fan under test, this means that it is running
        self.flow_m3s = 0.0
        self._fan = Drive()
        self._solved_s = self._eddy = 0.0
        self._random = Random(seed)
        self._air = self.true_air

    @property
    def speed(self) -> float:
        """The fan's speed, as a share of full speed."""
        return self._fan.speed

    def __call__(self, time_s: float) -> Air:
        """Return the air as the transducers are given it."""
        self.follow(time_s)
        elapsed_s = time_s - self._solved_s
        if elapsed_s >= self.step_s:
            self._solved_s = time_s
            self.flow_m3s, dp_pa, unit_dp_pa = self.balance(self.speed)
            self.true_air = replace(self.true_air, dp_pa=dp_pa, unit_dp_pa=unit_dp_pa)
            kept = math.exp(-elapsed_s / _EDDY_S)
            self._eddy = kept * self._eddy + math.sqrt(1 - kept**2) * self._random.gauss(0, 1)
            dp_pa *= 1 + self._eddy * self.spec["turbulence_pct"] / 100
            if "unit-reversed" in self.faults:
                unit_dp_pa = -unit_dp_pa
            if "tubes-swapped" in self.faults:
                dp_pa, unit_dp_pa = unit_dp_pa, dp_pa
            self._air = replace(
                self.true_air,
                dp_pa=self.dp_tubes.carry(dp_pa, self.faults, elapsed_s),
                unit_dp_pa=self.unit_tubes.carry(unit_dp_pa, self.faults, elapsed_s),
            )
        return self._air

    def follow(self, time_s: float) -> None:
        """Bring the speed up to this time, and take the command as it is now."""
        spec = self.spec
        self._fan.advance(spec, time_s)
        target = None
        if self.hand_speed is not None:
            target = self.hand_speed or None
        elif self.is_enabled():
            deadband = spec["deadband_pct"] / 100
            target = max(spec["least_speed_pct"] / 100, (self.drive() - deadband) / (1 - deadband))
        is_dead = self.is_isolated or "fan-stalled" in self.faults or "drive-fault" in self.faults
        self._fan.command(spec, time_s, None if is_dead else target)

    def balance(self, speed: float) -> tuple[float, float, float]:
        """Return the nozzles' flow, their Δp and the test unit's pressure, at a steady speed.

        The flow and Δp are negative where a backdraught is stronger than the fan.
        """
        shutoff_pa, free_m3s = self.spec["shutoff_pressure_pa"], self.spec["free_flow_m3s"]
        blocks = ("duct-blocked" in self.faults) + ("unit-blocked" in self.faults)
        steepness = (1 + blocks / _BLOCKED_SHARE**2) / free_m3s**2
        flow_at = self.nozzles.curve(self.open_shares())
        # With no flow, a fan under test has its shut-off pressure and anything else has none.
        still_pa = self._drop_with_leak_pa(0.0)
        fan_pa = shutoff_pa * speed**2 * (-1 if "fan-reversed" in self.faults else 1)
        push_pa = fan_pa - self.spec["backdraught_pa"] - still_pa

        def excess_pa(root: float) -> float:
            flow_m3s = flow_at(root)
            losses_pa = root**2 + shutoff_pa * steepness * flow_m3s**2
            return float(abs(push_pa) - losses_pa - self._drop_with_leak_pa(flow_m3s) + still_pa)

        # Every part is taken to resist a backward flow as it does a forward one.
        way = -1 if push_pa < 0 else 1
        root = root_of(excess_pa, math.sqrt(abs(push_pa)))
        flow_m3s = flow_at(root)
        loss_pa = self._drop_with_leak_pa(flow_m3s) - still_pa
        if "unit-blocked" in self.faults:
            loss_pa += shutoff_pa * (flow_m3s / _BLOCKED_SHARE / free_m3s) ** 2
        drop_pa = still_pa + way * loss_pa
        unit_dp_pa = -drop_pa if self.spec["unit_kind"] == "fan" else drop_pa
        return way * flow_m3s, way * root**2, unit_dp_pa

    def unit_drop_pa(self, flow_m3s: float) -> float:
        """Return the test unit's pressure drop, which is negative for a fan under test."""
        spec = self.spec
        share = flow_m3s / spec["unit_flow_m3s"]
        own = share ** spec["exponent"]
        if spec["unit_kind"] == "fan":
            own -= self.unit_is_fitted
        else:
            own *= self.unit_is_fitted
        return float(spec["unit_dp_pa"] * own + spec["tare_pa"] * share**2)

    def leak_m3s(self, drop_pa: float) -> float:
        """Return the flow that bypasses the test unit, with this pressure across the unit."""
        size = self.spec["leak_flow_m3s"] * math.sqrt(abs(drop_pa) / self.spec["leak_dp_pa"])
        return math.copysign(size, drop_pa)

    def _drop_with_leak_pa(self, flow_m3s: float) -> float:
        drop_pa = self.unit_drop_pa(flow_m3s)
        leak_m3s = self.leak_m3s(drop_pa)
        if not leak_m3s:
            return drop_pa
        unit_m3s = root_of(
            lambda own: flow_m3s - own - self.leak_m3s(self.unit_drop_pa(own)),
            flow_m3s - min(0.0, leak_m3s),
        )
        return self.unit_drop_pa(unit_m3s)

    def _sized(self, spec: dict[str, Any], settings: dict[str, Any]) -> dict[str, Any]:
        """Fill in the sizes that `spec` leaves out.

        They are chosen so that full speed, with every nozzle open, about fills the transducers'
        ranges.
        """
        top = usual_air(settings, 0.9)
        widest_m3s = self.nozzles.curve([1.0] * len(settings["nozzles"]))(math.sqrt(top.dp_pa))
        unit_dp_pa = 0.8 * top.unit_dp_pa if settings["unit_dp"] else 0.2 * top.dp_pa
        suited = {
            "shutoff_pressure_pa": 1.4 * (top.dp_pa + unit_dp_pa),
            "free_flow_m3s": 2 * widest_m3s,
            "unit_dp_pa": unit_dp_pa,
            "unit_flow_m3s": widest_m3s,
        }
        return spec | {key: value for key, value in suited.items() if spec[key] is None}
