"""The fan behind real drives, with ramps and a start delay: the firmware in binary32, on the plant.

python -m tests.benchmarks.fan_drives [--only 0 3]

docs/control.md gives the two drives that overshoot most.
"""

import argparse
import sys

from tests.fan_support import FanRig

RAMP_PCT, LATE_PCT = 20, 50  # the most overshoot of an untuned fan
NOISE_PCT = 3  # up to this overshoot, a tuned fan is no worse than an untuned one
# The lag, dead time, ramp up, ramp down and start delay in seconds, and the deadband in percent.
DRIVES = (
    (0.5, 0.1, 60, 60, 0, 10),
    (0.5, 1, 30, 30, 0, 0),
    (2, 0.5, 15, 60, 0, 20),
    (4, 0.5, 60, 0, 0, 10),
    (8, 1, 30, 30, 0, 10),
    (8, 1, 60, 60, 0, 10),
    (8, 1, 60, 60, 0, 20),
    (0.5, 1, 0, 0, 10, 0),
    (8, 1, 0, 0, 10, 20),
    (2, 0.5, 60, 60, 10, 10),
)
KEYS = ("lag_s", "dead_time_s", "ramp_up_s", "ramp_down_s", "start_delay_s", "deadband_pct")
# Each from the one before, and the first from rest. A pressure overshoots twice as far as a flow
# does, so it is the harder test.
STEPS = ((100, "dp_pa"), (800, "dp_pa"), (200, "dp_pa"), (0.2, "flow_m3s"))


def steps(rig, setpoints=STEPS):
    """The longest time to settle within 1 %, and the largest overshoot in percent."""
    spec = rig.plant.spec
    seconds = 60 + 4 * spec["lag_s"] + max(spec["ramp_up_s"], spec["ramp_down_s"]) / 2
    results = []
    for setpoint, quantity in setpoints:
        results.append(rig.step(setpoint, seconds, quantity))
        fan = rig.meter.fan()
        assert (fan["mode"], fan["out_of_reach"]) == ("hold", False), fan
    return tuple(map(max, zip(*results, strict=True)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", type=int, nargs="+", help="rows of the table, from 0")
    rows = parser.parse_args().only or range(len(DRIVES))
    print(
        " lag dead   up down late band | untuned: s over % |"
        " found: lag dead    up  down  in s | tuned: s over %"
    )
    passed = True
    for row in rows:
        plant = dict(zip(KEYS, DRIVES[row], strict=True), turbulence_pct=1)
        rig = FanRig(plant, single=True)
        plain_s, plain_pct = steps(rig)
        rig.rest()
        start_s = rig.bench.now_s()
        found = rig.meter.tune()["tuning"]
        tune_s = rig.bench.now_s() - start_s
        rig.rest()
        tuned_s, tuned_pct = steps(rig)
        holds = plain_pct < (LATE_PCT if plant["start_delay_s"] else RAMP_PCT)
        holds = holds and tuned_s <= plain_s and tuned_pct <= max(plain_pct, NOISE_PCT)
        passed &= holds
        print(
            " ".join(f"{value:4g}" for value in DRIVES[row]),
            f"| {plain_s:10.1f} {plain_pct:6.1f} | {found['lag_s']:10.1f} "
            f"{found['dead_time_s']:4.1f} {found['ramp_up_s']:5.1f} {found['ramp_down_s']:5.1f} "
            f"{tune_s:5.0f} | {tuned_s:8.1f} {tuned_pct:6.1f}{'' if holds else '  MISSED'}",
            flush=True,
        )
    sys.exit(not passed)


if __name__ == "__main__":
    main()
