"""One run of the campaign, drawn from a seed: a meter, a plant, a mode, and what befalls them.

Seeds count through every pair of a fault and a mode before any pair comes again.
"""

import math
from dataclasses import dataclass, field
from random import Random
from typing import Any

from nozzlefw.settings import check
from nozzlemeter.bench.air import usual_air
from nozzlemeter.bench.plant_nozzles import Nozzles
from tests.fan_support import FIXED_AIR

MODES = ("flow", "pressure", "manual", "tune", "plc", "leakage-plan", "verification-plan")
SOUND_MODES = (*MODES, "fan-under-test")
TUBE_FAULTS = [
    f"{tube}-tube-{fault}"
    for tube in ("dp", "unit")
    for fault in ("off", "pinched", "kinking", "leaking", "sliding")
]
FAULTS = (
    *TUBE_FAULTS,
    *("dp-reversed", "unit-reversed", "tubes-swapped", "dp-open-wire"),
    *("speed-wire-broken", "run-relay-welded", "fan-stalled", "stop-open"),
    *("duct-blocked", "unit-blocked", "valve-stuck", "valve-switch-broken"),
    *("adc-missing", "adc-frozen", "i2c-swapped", "dac-missing", "dac-stuck"),
    *("commander-dies", "hang", "power-cut"),
)
DISTURBANCES = ("unit-damper", "duct-damper", "filter", "door", "gusts", "pulsation")
DP_RANGE_PA = 1000.0
_DIAMETERS_M = (0.063, 0.025)


@dataclass(frozen=True)
class Disturbance:
    """A real change, which is no fault. `size` is from -1 to 1."""

    kind: str
    start_s: float
    duration_s: float
    size: float

    def raises_pressure(self) -> bool:
        if self.kind.endswith("damper"):
            return (self.size > 0) == (self.kind == "duct-damper")
        return self.kind in ("filter", "gusts")


@dataclass
class Scenario:
    seed: int
    mode: str
    fault: str | None
    settings: dict[str, Any]
    plant: dict[str, Any]
    # The plant is built around this point, at which the fan has this speed.
    flow_m3s: float
    unit_pa: float
    speed: float
    shares: tuple[float, float]  # the first and the second set point, over that point's flow
    change_s: float  # when the second set point comes
    true_over_limit: float  # for a plan: the true leakage or error, over what is allowed
    fault_s: float = math.inf  # 0 is before the fan starts
    tubes: dict[str, float] = field(default_factory=dict)
    disturbances: list[Disturbance] = field(default_factory=list)

    @property
    def limit_pa(self) -> float:
        """The limit on the test unit's pressure, which is infinite if the meter cannot see it."""
        if not self.settings["unit_dp"]:
            return math.inf
        return self.settings["fan"]["max_unit_dp_pa"] or self.settings["unit_dp"]["range"][1]


def faulty(seed: int) -> Scenario:
    fault, mode = FAULTS[seed % len(FAULTS)], MODES[seed // len(FAULTS) % len(MODES)]
    random = Random(f"faulty {seed}")
    scenario = _bench(seed, mode, fault, random)
    scenario.fault_s = 0.0 if random.random() < 0.1 else random.uniform(0, 120)
    scenario.tubes = {
        "trapped_share": random.uniform(0.98, 1.03),
        "leaking_share": random.uniform(0.4, 0.85),
        "onset_s": random.uniform(20, 120),
    }
    return scenario


def sound(seed: int) -> Scenario:
    random = Random(f"sound {seed}")
    first = DISTURBANCES[seed // len(SOUND_MODES) % len(DISTURBANCES)]
    others = [kind for kind in DISTURBANCES if kind != first]
    changes = []
    for kind in (first, *random.sample(others, random.choice((0, 0, 1)))):
        duration_s = random.choice((0.2, random.uniform(2, 60)))
        if kind in ("filter", "gusts", "pulsation"):
            duration_s = random.uniform(40, 120)
        start_s, size = random.uniform(0, 110), random.choice((-1, 1)) * random.uniform(0.2, 1)
        changes.append(Disturbance(kind, start_s, duration_s, size))
    # A bench that truly passes its limit is rightly stopped, and would prove nothing.
    rising = sum(change.raises_pressure() for change in changes)
    mode = SOUND_MODES[seed % len(SOUND_MODES)]
    scenario = _bench(seed, mode, None, random, (0.85, 0.55, 0.4)[rising])
    scenario.disturbances = changes
    return scenario


def _bench(
    seed: int, mode: str, fault: str | None, random: Random, most_of_limit: float = 0.85
) -> Scenario:
    drive = _drive(random)
    range_pa = random.choice((500.0, 1000.0, 2500.0))
    limit_pa = range_pa * random.uniform(0.5, 0.95) if random.random() < 0.8 else None
    settings = _settings(mode, fault or "", range_pa, limit_pa, drive, random)
    dp_pa = random.uniform(300, 550)
    unit_pa = (limit_pa or range_pa) * random.uniform(0.15, most_of_limit)
    flow_m3s = Nozzles(settings, usual_air(settings)).curve([1.0, 0.0])(math.sqrt(dp_pa))
    speed = random.uniform(0.5, 0.85)
    measured_share = random.uniform(0.4, 0.95)  # of the fan's pressure; the rest is lost elsewhere
    plant = drive | {
        "shutoff_pressure_pa": (dp_pa + unit_pa) / measured_share / speed**2,
        "free_flow_m3s": flow_m3s / speed / math.sqrt(1 - measured_share),
        "unit_dp_pa": unit_pa,
        "unit_flow_m3s": flow_m3s,
        "exponent": random.uniform(1.2, 2.0),
        "backdraught_pa": random.uniform(-5, 5) if random.random() < 0.25 else 0.0,
        "turbulence_pct": random.choice((0.0, 0.3, 1.0, 2.0)),
    }
    if mode == "fan-under-test":
        # By itself it moves from half to a little more than all of the flow.
        alone = random.uniform(0.5, 1.05)
        loss_pa = plant["shutoff_pressure_pa"] * speed**2 - unit_pa
        alone_pa = min(loss_pa * alone**2, 0.5 * (limit_pa or range_pa))
        free_m3s = flow_m3s * random.uniform(1.4, 4)
        plant["exponent"] = random.uniform(1.7, 3)
        plant["unit_dp_pa"] = alone_pa / (1 - (alone * flow_m3s / free_m3s) ** plant["exponent"])
        plant["unit_dp_pa"] = min(plant["unit_dp_pa"], 0.85 * (limit_pa or range_pa))
        plant |= {"unit_kind": "fan", "unit_flow_m3s": free_m3s}
    shares = (random.uniform(0.7, 0.9), 1.0)[:: random.choice((1, -1))]
    true_over_limit = random.choice((random.uniform(0.7, 0.9), random.uniform(1.1, 1.3)))
    return Scenario(
        *(seed, mode, fault, settings, plant, flow_m3s, unit_pa, speed, shares),
        *(random.uniform(50, 100), true_over_limit),
    )


def _drive(random: Random) -> dict[str, float]:
    has_ramps = random.random() < 0.4
    return {
        "lag_s": 0.5 * 16 ** random.random(),
        "dead_time_s": random.uniform(0.1, 1),
        "deadband_pct": random.uniform(0, 20),
        "ramp_up_s": random.uniform(5, 60) if has_ramps else 0.0,
        "ramp_down_s": random.uniform(5, 120) if has_ramps else 0.0,
        "start_delay_s": random.uniform(2, 10) if random.random() < 0.25 else 0.0,
        "least_speed_pct": random.uniform(10, 30) if random.random() < 0.35 else 0.0,
    }


def _settings(
    mode: str,
    fault: str,
    range_pa: float,
    limit_pa: float | None,
    drive: dict[str, float],
    random: Random,
) -> dict[str, Any]:
    """A meter with whatever the mode and the fault need, and other parts by chance."""
    has_dac = fault.startswith("dac") or random.random() < 0.15
    fan: dict[str, Any] = {"output": "mcp4725" if has_dac else "pwm", "stop_input": "GP12"}
    if not (drive["ramp_up_s"] or drive["start_delay_s"]) and random.random() < 0.3:
        fan |= {key: drive[key] for key in ("lag_s", "dead_time_s", "deadband_pct")}
    nozzles = [{"diameter_m": size, "open": not at} for at, size in enumerate(_DIAMETERS_M)]
    if fault.startswith("valve"):
        nozzles[1] |= {"valve": "GP16", "switch": "GP17"}
    needs_unit = mode in ("pressure", "leakage-plan", "fan-under-test")
    needs_unit = needs_unit or fault.startswith(("unit", "tubes"))
    unit_dp = None
    if needs_unit or random.random() < 0.8:
        unit_dp, fan["max_unit_dp_pa"] = {"channel": 1, "range": [0, range_pa]}, limit_pa
    tables = {"nozzles": nozzles, "unit_dp": unit_dp, "fan": fan, "rate_hz": 5}
    given = {key: table for key, table in tables.items() if table}
    return check({"method": "chamber", **given, **FIXED_AIR})
