"""How often a nozzle check passes a sound meter, and catches and names each kind of fault.

    python -m tests.benchmarks.nozzle_check            # whole runs on the virtual bench
    python -m tests.benchmarks.nozzle_check --model    # many more, from the equations alone

Every meter errs at random within its config's accuracies, and a faulty one has one fault besides.
The model has the same errors and the same judging, but no firmware, no fan and no trial.
"""

import argparse
import math
import tempfile
from collections import Counter
from dataclasses import dataclass, field
from itertools import combinations, cycle, islice
from pathlib import Path
from random import Random

import numpy as np

from nozzlemeter import Meter, Reference, load_config
from nozzlemeter.bench.air import Air
from nozzlemeter.bench.plant import root_of
from nozzlemeter.bench.plant_nozzles import Nozzles
from nozzlemeter.bench.virtual import VirtualPort
from nozzlemeter.errors import NozzlemeterError
from nozzlemeter.plan.nozzle_check.design import held_range_pa, open_area_m2, top_pa
from nozzlemeter.plan.nozzle_check.findings import judge
from nozzlemeter.plan.nozzle_check.plate import suited_flow_m3s
from nozzlemeter.plan.nozzle_check.survey import surveyed_steps
from nozzlemeter.plan.plant_operator import PlantOperator
from nozzlemeter.plan.records import Capture, PointResult, Results, Run
from nozzlemeter.plan.results import evaluate
from nozzlemeter.plan.rules import find_plan, load_plan
from nozzlemeter.plan.run_file import read_run
from nozzlemeter.plan.runner import run_plan
from nozzlemeter.reference.budget import freshly_zeroed, second_weight
from nozzlemeter.resources import EXAMPLES

# By example. The first has its fan set by hand, and the second, which is slower, controls its own.
ROUNDS = {"recommended": 3, "fan-chamber": 1}
MODEL_ROUNDS = 25
SOUND = 20
# A short window makes a run quicker to simulate, and its scatter worse.
PLAN = load_plan(find_plan("nozzle-check")) | {"window_s": 6.0, "timeout_s": 60.0}
TURBULENCE_PCT = 1.0
# The shapes of a transducer's error over its range, each with a peak of 1. The first is an offset
# that a zero does not take away.
SHAPES = (
    lambda x: 1.0,
    lambda x: x,
    lambda x: 4 * x * (1 - x),
    lambda x: math.sin(math.tau * x),
    lambda x: 1 - 2 * x,
)


@dataclass(frozen=True)
class Fault:
    cause: str = ""  # as the results name it, or "" for a sound meter
    nozzles: tuple[int, ...] = ()
    keys: dict = field(default_factory=dict)  # of a plant file's [[nozzle_fault]]
    offset_pa: float = 0.0
    bow_pct: float = 0.0  # of the span, in the middle of the range


def faults_of(settings):
    numbers = range(1, len(settings["nozzles"]) + 1)
    return {
        "sound": [Fault()],
        "diameter 1.5 % off": [
            Fault("diameter", (n,), {"diameter_error_pct": pct})
            for n in numbers
            for pct in (1.5, -1.5)
        ],
        "nozzles swapped": [
            Fault("swap", pair, {"swapped_with": pair[1]}) for pair in combinations(numbers, 2)
        ],
        "plug leaks 5 %": [Fault("plug", (n,), {"plug_leak_pct": 5.0}) for n in numbers],
        "zero 10 Pa off": [Fault("zero", offset_pa=pa) for pa in (10.0, -10.0)],
        "curve bowed 3 %": [Fault("curve", bow_pct=pct) for pct in (3.0, -3.0)],
    }


def meter_settings(name):
    """An example's settings, at a rate that is quicker to simulate."""
    return load_config(EXAMPLES / f"{name}.toml") | {"rate_hz": 5}


def nozzle_faults(settings, fault, random):
    """Each throat errs by itself within the config's limit, and each C by the plan's spread."""
    usual = {"diameter_error_pct": 0.0, "plug_leak_pct": 0.0, "swapped_with": None}
    tables = []
    for number in range(1, len(settings["nozzles"]) + 1):
        error_pct = settings["accuracy"]["diameter_pct"] * random.uniform(-1, 1)
        error_pct += random.gauss(0, PLAN["coefficient_spread_pct"] / 2) / 2
        tables.append(usual | {"nozzle": number, "diameter_error_pct": error_pct})
    if fault.nozzles:
        tables.append(usual | {"nozzle": fault.nozzles[0]} | fault.keys)
    return tables


def sensor_errors(settings, fault, random, *, with_drift):
    """For each input, a function from the true value to what its sensor gives."""
    errors, top_of_dp = {}, settings["dp"]["range"][1]
    for name in ("pressure", "temperature", "humidity"):
        offset = settings[name]["accuracy"] * random.uniform(-1, 1)
        errors[name] = lambda value, offset=offset: value + offset

    def transducer(table, is_faulty):
        low, high = table["range"]
        peak_pa = table["accuracy"] + table["accuracy_full_scale_pct"] / 100 * (high - low)
        drift_pa = (table["zero_drift_pct"] or 0) / 100 * (high - low) * with_drift
        peak_pa, drift_pa, gain = (
            limit * random.uniform(-1, 1)
            for limit in (peak_pa, drift_pa, table["accuracy_reading_pct"] / 100)
        )
        shape = random.choice(SHAPES)

        def sensed(pa):
            error_pa = gain * pa + peak_pa * shape(min(max(pa / high, 0.0), 1.0))
            if is_faulty:
                error_pa += fault.offset_pa + fault.bow_pct / 100 * 4 * pa * (1 - pa / top_of_dp)
            # The error fades at rest, so that a zero takes away only the drift.
            return pa + drift_pa + error_pa * min(abs(pa) / 20, 1.0)

        return sensed

    for name in ("dp", "dp2", "unit_dp"):
        if settings[name]:
            errors[name] = transducer(settings[name], name != "unit_dp")
    return errors


class Silence:
    def say(self, text): ...
    def show(self, elapsed_s, standing): ...


def on_the_bench(settings, fault, seed):
    """A whole run. The restriction is within 10 % of the size that the operator is advised."""
    random = Random(seed)
    plan = PLAN | {"restriction": random.choice(("downstream", "upstream"))}
    spec = {
        "unit_flow_m3s": suited_flow_m3s(plan, settings) * random.uniform(0.9, 1.1),
        "unit_dp_pa": held_range_pa(plan, settings)[1],
        "turbulence_pct": TURBULENCE_PCT,
        "nozzle_faults": nozzle_faults(settings, fault, random),
    }
    operator = PlantOperator(Silence(), plan, settings, "si", spec)
    operator.bench.rig.error |= sensor_errors(settings, fault, random, with_drift=True)
    # A simulated person sets the true pressure, and a real one goes by what the meter shows.
    true_value, shown = operator._value, operator.bench.rig.error["unit_dp"]
    operator._value = lambda step, speed: shown(true_value(step, speed)) - shown(0.0)
    operator.bench.run(8.0)
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "run.jsonl"
        try:
            run_plan(Meter(VirtualPort(operator.bench)), operator, out)
        except NozzlemeterError as error:
            print(f"  {fault}, seed {seed}: {error}", flush=True)
        return evaluate(read_run(out)) if out.exists() else None


class Model:
    """The flows that the equations give, for the points that suit the advised restriction."""

    def __init__(self, settings):
        self.settings, self.reference = settings, Reference(settings)
        self.high_pa = held_range_pa(PLAN, settings)[1]
        self.high_m3s = suited_flow_m3s(PLAN, settings)
        self.steps = surveyed_steps(PLAN, settings, self._trial)

    def _flow_m3s(self, held_pa):
        return self.high_m3s * math.sqrt(held_pa / self.high_pa)

    def _trial(self, step):
        velocity_ms = self._flow_m3s(step.setpoint) / open_area_m2(self.settings, step.nozzles)
        means = {"unit_dp_pa": step.setpoint, "velocity_ms": velocity_ms, "density_kgm3": 1.2}
        return means | {"dp_pa": 0.63 * velocity_ms**2, "fan_drive_pct": math.nan}

    def __call__(self, settings, fault, seed):
        random = Random(seed)
        nozzles = Nozzles(settings, Air(), nozzle_faults(settings, fault, random))
        errors = sensor_errors(settings, fault, random, with_drift=False)
        points = [self._point(step, nozzles, errors, random) for step in self.steps]
        run = Run(Path(), "", PLAN, {}, settings, {}, self.steps)
        results = Results(run, "flow_m3s", [point for point in points if point])
        judge(results)
        return results

    def _point(self, step, nozzles, errors, random):
        settings, air = self.settings, Air()
        flow_at = nozzles.curve(
            [float(n + 1 in step.nozzles) for n in range(len(settings["nozzles"]))]
        )
        wanted_m3s = self._flow_m3s(step.setpoint) * random.gauss(
            1, PLAN["repeatability_pct"] / 200
        )

        def excess_m3s(root):  # The restriction is downstream, where the air is thinner.
            return wanted_m3s * math.sqrt(1 - root**2 / air.pressure_pa) - flow_at(root)

        true_pa = root_of(excess_m3s, 200.0) ** 2
        if true_pa > 1.15 * top_pa(settings, "dp"):
            return None
        weight = second_weight(freshly_zeroed(settings), true_pa) if settings["dp2"] else 0.0
        dp_pa = (1 - weight) * errors["dp"](true_pa) + weight * errors.get("dp2", float)(true_pa)
        values = {"dp_pa": dp_pa, "unit_dp_pa": step.setpoint, "dp2_weight_pct": 100 * weight}
        values |= {name: getattr(air, name) for name in ("pressure_pa", "temperature_c", "rh_pct")}
        columns = {name: np.full(2, value) for name, value in values.items()}
        computed = self.reference.compute_many(columns | {"open_mask": np.full(2, step.mask)})
        readings = {name: list(column) for name, column in (columns | computed).items()}
        readings |= {"flags": [""] * 2}
        return PointResult(step, Capture({}, readings, {}), values, True, None)


def outcome(results, fault):
    """The verdict, and whether the fault was named first, or among those that fit equally."""
    if not results:
        return ["not begun"]
    overall = results.overall
    named = [(cause["cause"], tuple(cause["nozzles"])) for cause in overall["causes"]]
    own = fault.cause, fault.nozzles
    is_checked = fault.cause != "diameter" or overall["nozzles"][fault.nozzles[0] - 1]["checked"]
    if not is_checked:
        return ["on a nozzle not checked"]
    found = {
        "named first": named[:1] == [own],
        "named": own in named,
        "named alone": named == [own],
    }
    return [results.verdict, *(name for name, is_so in found.items() if is_so)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--model", action="store_true")
    parser.add_argument("--meter", action="append", help="the name of an example config")
    parser.add_argument("--rounds", type=int, help=f"each has {SOUND} sound meters and every fault")
    options = parser.parse_args()
    for name in options.meter or ROUNDS:
        settings = meter_settings(name)
        take = Model(settings) if options.model else on_the_bench
        rounds = options.rounds or (MODEL_ROUNDS if options.model else ROUNDS.get(name, 1))
        for label, faults in faults_of(settings).items():
            count, tally = rounds * (SOUND if label == "sound" else len(faults)), Counter()
            for number, fault in enumerate(islice(cycle(faults), count)):
                tally.update(outcome(take(settings, fault, f"{name} {label} {number}"), fault))
            counts = ", ".join(f"{n} {what}" for what, n in sorted(tally.items()))
            print(f"{name}, {label}: of {count}, {counts}", flush=True)


if __name__ == "__main__":
    main()
