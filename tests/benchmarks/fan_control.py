"""How fast the fan settles, and how far it overshoots: the firmware in binary32, on the plant.

python -m tests.benchmarks.fan_control [--quantity dp_pa] [--turbulence 0]

Each run goes from rest and then between set points. It is judged by the plant's true value, without
the turbulence. docs/control.md gives the worst of four fans, with a lag of 0.5 or 8 s, a dead time
of 0.1 or 1 s and a deadband of 10 %.
"""

import argparse
import itertools
import sys

from tests.fan_support import FanRig

LAGS_S = (0.5, 1, 2, 4, 8)
DEAD_TIMES_S = (0.1, 0.5, 1)
# Each from the one before; the first from rest. Flows are those of 120 to 850 Pa.
SETPOINTS = {
    "flow_m3s": [(0.11, 0.28, 0.14, 0.155), (0.28,)],
    "dp_pa": [(120, 850, 200, 240), (850,)],
}
UNTUNED_S, UNTUNED_PCT, TUNED_PCT = 60, 15, 5


def tuned_limit_s(lag_s, dead_time_s):
    return 4 * lag_s + 8 * dead_time_s + 8


def worst(rig, quantity, limit_s):
    results = []
    for setpoints in SETPOINTS[quantity]:
        rig.rest()
        results += [rig.step(setpoint, limit_s + 10, quantity) for setpoint in setpoints]
    return tuple(map(max, zip(*results, strict=True)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quantity", choices=SETPOINTS, default="flow_m3s")
    parser.add_argument("--turbulence", type=float, default=1.0, help="in percent of Δp")
    parser.add_argument("--corners", action="store_true", help="only the extremes")
    options = parser.parse_args()
    axes = [(a[0], a[-1]) if options.corners else a for a in (LAGS_S, DEAD_TIMES_S)]
    print("  lag  dead | untuned: s  over % | found: lag  dead  band % | tuned: s  limit  over %")
    passed = True
    for lag_s, dead_time_s in itertools.product(*axes):
        plant = {"lag_s": lag_s, "dead_time_s": dead_time_s, "turbulence_pct": options.turbulence}
        rig = FanRig(plant, single=True)
        plain_s, plain_pct = worst(rig, options.quantity, UNTUNED_S)
        found = rig.meter.tune()["tuning"]
        limit_s = tuned_limit_s(lag_s, dead_time_s)
        tuned_s, tuned_pct = worst(rig, options.quantity, limit_s)
        holds = plain_s <= UNTUNED_S and plain_pct <= UNTUNED_PCT
        holds = holds and tuned_s <= limit_s and tuned_pct <= TUNED_PCT
        passed &= holds
        print(
            f"{lag_s:5.1f} {dead_time_s:5.1f} | {plain_s:10.1f} {plain_pct:7.1f} | "
            f"{found['lag_s']:10.2f} {found['dead_time_s']:5.2f} {found['deadband_pct']:7.1f} | "
            f"{tuned_s:8.1f} {limit_s:6.1f} {tuned_pct:7.1f}{'' if holds else '  MISSED'}",
            flush=True,
        )
    sys.exit(not passed)


if __name__ == "__main__":
    main()
