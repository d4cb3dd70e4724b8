"""The stated uncertainty as a whole: meters that err within their config's limits, on the bench.

Each sensor errs by one random share of all its limits at once, which is the hardest case: parts
that erred apart would partly cancel. C's figure is an expanded uncertainty, so C is normal. It is
no part of the bench, so each meter is judged against many of them, which takes most of the luck
out of a share of a few hundred.
"""

import copy
from dataclasses import replace
from random import Random
from statistics import NormalDist

import numpy as np
import pytest

from nozzlefw.settings.inputs import INPUT_NAMES
from nozzlemeter import Meter, Point, Reference, load_config
from nozzlemeter.bench.air import Fan, usual_air
from nozzlemeter.bench.virtual import VirtualBench, VirtualPort
from nozzlemeter.resources import EXAMPLES

METERS = 60
# C's errors, in units of its expanded uncertainty.
C_ERRORS = np.array([NormalDist(0, 0.5).inv_cdf((n + 0.5) / 2000) for n in range(2000)])
# With the usual air, these give 15 and 35 m/s.
SLOWEST_PA, FASTEST_PA = 143.0, 752.0
# The recommended build, as docs/hardware.md has it: its shunt and series resistor, and the limits
# of the ADC's gain, the shunt and the transducer's span.
SOURCE_OHM = 120 + 3300
PARTS_GAIN = (0.15 + 0.05 + 0.18) / 100


class Draws:
    """From -1 to 1. Over the meters, each name gets one draw from each of as many equal slices."""

    def __init__(self, count):
        self.meter, self._count, self._columns = 0, count, {}

    def __call__(self, name):
        if name not in self._columns:
            random = Random(name)
            slices = random.sample(range(self._count), self._count)
            self._columns[name] = [2 * (n + random.random()) / self._count - 1 for n in slices]
        return self._columns[name][self.meter]


def spoil_sensors(rig, draw, source_ohm):
    for name in INPUT_NAMES:
        table = rig.settings[name]
        if not table or "source" not in table:
            continue
        low, high = table.get("range", (0, 0))
        fixed = table["accuracy"] + table.get("accuracy_full_scale_pct", 0) / 100 * (high - low)
        drift = (table.get("zero_drift_pct") or 0) / 100 * (high - low) * draw(f"{name} drift")
        gain = table["accuracy_reading_pct"] / 100
        if table["source"] == "ads1115":
            # The ADC's loading always lowers the signal, and takes up its part of the limit.
            rig.source_ohm[name] = source_ohm
            gain = min(gain, PARTS_GAIN) if source_ohm else gain
        fixed, gain = fixed * draw(name), gain * draw(name)
        if resistor := next((key for key in ("divider", "shunt_ohm") if key in table), None):
            table[resistor] *= 1 + gain
            gain = 0
        # At rest only the drift shows, so a zero takes away nothing else.
        rig.error[name] = lambda value, f=fixed, g=gain, d=drift: (
            value * (1 + g) + d + f * (abs(value) > 1)
        )


def true_flows(settings, air, draw):
    """For each of C's errors."""
    true = copy.deepcopy(settings) | {"dp2": None}
    accuracy = true["accuracy"]
    for nozzle in true["nozzles"]:
        nozzle["diameter_m"] *= 1 + accuracy["diameter_pct"] / 100 * draw("diameter")
    for key, side_m in (true["duct"] or {}).items():
        true["duct"][key] = side_m and side_m * (1 + accuracy["duct_pct"] / 100 * draw("duct"))
    if leak := true["leakage"]:
        leak["coefficient_m3s"] *= 1 + leak["accuracy_pct"] / 100 * draw("leakage")
    is_pipe = true["method"] == "pipe"
    rh_pct = None if is_pipe else air.rh_pct
    point = Point(air.dp_pa, air.pressure_pa, air.temperature_c, rh_pct, unit_dp_pa=air.unit_dp_pa)
    flows = []
    for error in (-2, 2):
        for nozzle in true["nozzles"]:
            nozzle["factor"] = 1 + error * accuracy["coefficient_pct"] / 100
        flows.append(Reference(true).compute(point)["mass_flow_kgs" if is_pipe else "flow_m3s"])
    return np.interp(C_ERRORS, (-2, 2), flows)


def try_meters(settings, count, dp_range_pa, source_ohm=0.0):
    """The share of true flows within ±U, and each meter's reading."""
    draw, shares, readings = Draws(count), [], []
    settings = settings | {"rate_hz": 2}
    for draw.meter in range(count):
        air = usual_air(settings)
        if settings["method"] != "pipe":
            air = replace(
                air,
                pressure_pa=air.pressure_pa + 1000 * draw("weather"),
                temperature_c=air.temperature_c + 2 * draw("room"),
                rh_pct=air.rh_pct + 25 * draw("season"),
            )
        # Evenly in velocity.
        air = replace(air, dp_pa=np.interp(draw("flow"), (-1, 1), np.sqrt(dp_range_pa)).item() ** 2)
        bench = VirtualBench(copy.deepcopy(settings), Fan(air, lag_s=0), seed=draw.meter)
        spoil_sensors(bench.rig, draw, source_ohm)
        bench.run(6.2 if settings["autozero"] else 1.2)
        meter = Meter(VirtualPort(bench))
        reading = meter.read()
        if "zeroing" in reading.flags:  # a phase of it may end one reading later
            reading = meter.read()
        flow = reading.mass_flow_kgs if settings["method"] == "pipe" else reading.flow_m3s
        errors_pct = 100 * abs(true_flows(settings, air, draw) / flow - 1)
        shares.append(np.mean(errors_pct <= reading.uncertainty_pct))
        readings.append(reading)
    print(f"{100 * np.mean(shares):.1f} % of {count} meters")
    return np.mean(shares), readings


@pytest.fixture
def count(length):
    return METERS * min(length, 10)


@pytest.mark.parametrize("method", ["chamber", "duct", "filter-duct", "pipe"])
def test_the_true_flow_is_within_the_stated_uncertainty(method, count):
    settings = load_config(EXAMPLES / f"{method}.toml") | {"unit_dp": None, "aux": None}
    top_pa = settings["dp"]["range"][1]
    share, _ = try_meters(settings, count, (0.14 * top_pa, 0.9 * top_pa))
    assert share >= 0.95


def test_the_recommended_build_is_within_its_headline_figure(count):
    settings = load_config(EXAMPLES / "recommended.toml")
    share, readings = try_meters(settings, count, (SLOWEST_PA, FASTEST_PA), SOURCE_OHM)
    velocities_ms = [reading.velocity_ms for reading in readings]
    worst_pct = max(reading.uncertainty_pct for reading in readings)
    print(f"{min(velocities_ms):.1f} to {max(velocities_ms):.1f} m/s: at most ±{worst_pct:.3f} %")
    assert share >= 0.95
    assert worst_pct <= 1.6
    assert min(velocities_ms) < 15.6
    assert max(velocities_ms) > 34.4


@pytest.mark.parametrize("name", ["dp", "dp2"])
def test_the_recommended_config_allows_for_the_adcs_loading(name):
    settings = load_config(EXAMPLES / "recommended.toml") | {"autozero": None}
    bench = VirtualBench(
        settings, Fan(replace(usual_air(settings), dp_pa=600.0), lag_s=0), seed=None
    )
    meter, values = Meter(VirtualPort(bench)), []
    for bench.rig.source_ohm[name] in (0.0, SOURCE_OHM):
        bench.run(1)
        values.append(meter.status()["inputs"][name]["value"])
    # The loop's 4 mA is loaded too, which a zero takes out.
    loaded_pa = 600.0 + settings[name]["range"][1] / 4
    loss = (values[0] - values[1]) / loaded_pa
    assert loss == pytest.approx(8e-4, abs=1e-4)
    assert settings[name]["accuracy_reading_pct"] / 100 >= PARTS_GAIN + round(loss, 4) - 1e-9


def test_digital_sensors_and_a_leakage_are_covered_too(count):
    settings = load_config(EXAMPLES / "cart.toml")
    plain = dict.fromkeys(("fan", "autozero", "recorder", "display"))
    settings |= {key: None for key in plain if key in settings}
    settings["leakage"] = {"coefficient_m3s": 3e-4, "exponent": 0.6, "accuracy_pct": 25.0}
    settings["leakage"] |= {"against": "unit_dp", "correction": "subtract"}
    settings["valves"] = None
    settings["nozzles"] = [n | {"valve": None, "switch": None} for n in settings["nozzles"]]
    share, _ = try_meters(settings, count, (SLOWEST_PA, FASTEST_PA))
    assert share >= 0.95


def test_it_would_show_a_budget_that_is_too_small(monkeypatch):
    honest = Draws.__call__
    monkeypatch.setattr(Draws, "__call__", lambda self, n: honest(self, n) * (1 + (n == "dp")))
    share, _ = try_meters(load_config(EXAMPLES / "chamber.toml"), 12, (140, 900))
    assert share < 0.9
