"""The fault campaign: every fault in every mode, and sound benches that must not trip.

python -m tests.benchmarks.safety [--faulty 0:1000] [--sound 0:500] [--jobs 2]
python -m tests.benchmarks.safety --faulty 17 --trace

A faulty run has one of 30 faults of tubes, wires, relays, valves, buses, hosts and PLCs, at a
random moment or from the start. The fan is holding a flow or a pressure, is driven by hand or by a
PLC, is being tuned, or is running a duct-leakage or verification plan with a change of plugs.

A sound run has one or two of moving dampers, a loading filter, an opening door, gusts and
pulsation, and one in eight has a fan under test. It is excused a trip at a limit that the plant had
truly passed.

Plants have lags up to 8 s, ramps up to 60 s up and 120 s down, start delays up to 10 s and least
speeds up to 30 %. To save time, floats are double and the ADC takes about one sample a reading.
`make test` runs a sample of the campaign in binary32.
"""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from tests.benchmarks.safety.findings import findings
from tests.benchmarks.safety.scenario import faulty, sound
from tests.benchmarks.safety.trial import run_trial


def seeds(text):
    """`7`, `7,9` or `0:100`, or a range with a step."""
    if ":" in text:
        return list(range(*map(int, text.split(":"))))
    return [int(word) for word in text.split(",") if word]


def tracer():
    """Prints the truth and the drive every two seconds."""
    shown = set()

    def watch(bench):
        time_s = bench.now_s() - bench.start_s
        if time_s >= 0 and time_s // 2 not in shown and bench.app:
            shown.add(time_s // 2)
            air, sensed = bench.plant.true_air, bench.plant(bench.now_s())
            print(
                f"{time_s:5.0f} s  drive {100 * bench.rig.models['fan'].drive():5.1f} %  "
                f"speed {100 * bench.plant.speed:5.1f} %  "
                f"Δp {air.dp_pa:5.0f} as {sensed.dp_pa:5.0f}  "
                f"unit {air.unit_dp_pa:5.0f} as {sensed.unit_dp_pa:5.0f}"
            )

    return watch


def run_one(job, single, trace):
    scenario = job[0](job[1])
    if trace:
        print(scenario)
    return scenario, run_trial(scenario, single, tracer() if trace else None)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faulty", type=seeds, default=[], help="their seeds")
    parser.add_argument("--sound", type=seeds, default=[], help="their seeds")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    parser.add_argument("--single", action="store_true", help="in binary32, which is slower")
    parser.add_argument("--trace", action="store_true", help="show each run as it goes")
    options = parser.parse_args()
    jobs = [(faulty, seed) for seed in options.faulty] + [(sound, seed) for seed in options.sound]
    run = partial(run_one, single=options.single, trace=options.trace)
    counts, causes = Counter(), Counter()
    with ProcessPoolExecutor(options.jobs) as pool:
        for scenario, outcome in pool.map(run, jobs) if options.jobs > 1 else map(run, jobs):
            causes[("faulty" if scenario.fault else "sound", outcome.cause or "no trip")] += 1
            for finding in findings(scenario, outcome):
                counts[finding] += 1
                what = scenario.fault or "+".join(change.kind for change in scenario.disturbances)
                print(
                    f"seed {scenario.seed}, {scenario.mode}, {what} at {scenario.fault_s:.0f} s: "
                    f"{finding[0]} ({finding[1] or 'UNEXPLAINED'}); cause {outcome.cause}",
                    flush=True,
                )
            if options.trace:
                print(outcome)
    print(f"\n{len(options.faulty)} faulty runs and {len(options.sound)} sound runs")
    for (group, cause), count in sorted(causes.items()):
        print(f"{count:5} {group}: {cause}")
    for (harm, kind), count in sorted(counts.items(), key=str):
        print(f"{count:5} {harm}: {kind or 'UNEXPLAINED'}")
    sys.exit(any(not kind for _, kind in counts))


if __name__ == "__main__":
    main()
