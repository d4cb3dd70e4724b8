"""The pipe method in binary32, against CoolProp with the `fluids` package.

`pytest -s` prints each window's worst deviation in mass flow, which docs/method.md sums up:

    Fluid              MPa         °C            The fit's figure, %  Found, %
    R410A vapour       0.3 to 4.2  −20 to 130    0.0054               0.0027
    R410A liquid       1 to 4.5    0 to 60       0.0050               0.0016
    R32 vapour         0.3 to 4.5  −20 to 140    0.0063               0.0033
    R32 liquid         1 to 4.5    0 to 65       0.0043               0.0016
    R134a vapour       0.1 to 2    −20 to 110    0.0059               0.0025
    R134a liquid       0.3 to 2.5  −10 to 70     0.0033               0.0015
    CO2 vapour         1 to 6      −20 to 80     0.0081               0.0043
    CO2 supercritical  8 to 12     50 to 130     0.0070               0.0036
    CO2 liquid         3 to 10     −30 to 20     0.0051               0.0013
    nitrogen vapour    0.1 to 20   −40 to 100    0.0034               0.0019
    nitrogen liquid    0.2 to 2    −196 to −165  0.0047               0.0025
"""

import math

import numpy as np
import pytest
from fluids.flow_meter import C_long_radius_nozzle, flow_meter_discharge, nozzle_expansibility

from nozzlefw import flags
from nozzlemeter.point import Point
from nozzlemeter.reference.coolprop import library
from tests.firmware.flow.meters import both, engines, fluid, pipe

# Name, phase, MPa and °C. All but the supercritical ones are cut by the saturation line.
WINDOWS = [
    ("R410A", "vapour", (0.3, 4.2), (-20, 130)),
    ("R410A", "liquid", (1, 4.5), (0, 60)),
    ("R32", "vapour", (0.3, 4.5), (-20, 140)),
    ("R32", "liquid", (1, 4.5), (0, 65)),
    ("R134a", "vapour", (0.1, 2), (-20, 110)),
    ("R134a", "liquid", (0.3, 2.5), (-10, 70)),
    ("CO2", "vapour", (1, 6), (-20, 80)),
    ("CO2", "vapour", (8, 12), (50, 130)),
    ("CO2", "liquid", (3, 10), (-30, 20)),
    ("Nitrogen", "vapour", (0.1, 20), (-40, 100)),
    ("Nitrogen", "liquid", (0.2, 2), (-196, -165)),
]


def outside_mass_flow_kgs(name, liquid, beta, dp_pa, pressure_pa, temperature_c):
    """CoolProp with `fluids`: nothing of ours."""
    state = ("T", temperature_c + 273.15, "P", pressure_pa, name)
    rho, mu, cp, cv = (library().PropsSI(key, *state) for key in ("D", "V", "C", "O"))
    sizes, pressures = (0.016 / beta, 0.016), (pressure_pa, pressure_pa - dp_pa)
    epsilon = 1.0 if liquid else nozzle_expansibility(*sizes, *pressures, cp / cv)
    coefficient = 1.0
    for _ in range(12):
        mass_kgs = flow_meter_discharge(*sizes, *pressures, rho, coefficient, epsilon)
        coefficient = C_long_radius_nozzle(*sizes, rho, mu, mass_kgs)
    return mass_kgs


@pytest.mark.parametrize("window", WINDOWS, ids=lambda window: f"{window[:3]}")
def test_mass_flow_against_coolprop_with_fluids(window):
    name, phase, pressure_mpa, temperature_c = window
    random = np.random.default_rng(2)
    table = fluid(*window)
    worst = 0.0
    for beta in (0.3, 0.8):
        pressures = 1e6 * np.interp(random.beta(0.5, 0.5, 150), (0, 1), pressure_mpa)
        columns = {
            "dp_pa": pressures * random.uniform(0.03, 0.5, 150) ** 2,
            "pressure_pa": pressures,
            "temperature_c": np.interp(random.beta(0.5, 0.5, 150), (0, 1), temperature_c),
        }
        expected, actual = both(pipe(table, beta), columns)
        assert (actual["flags"] == expected["flags"]).all()
        flowing = np.flatnonzero(actual["flags"] & flags.NO_FLOW == 0)
        assert len(flowing) > 50
        for row in flowing:
            inputs = [float(np.float32(column[row])) for column in columns.values()]
            outside = outside_mass_flow_kgs(name, phase == "liquid", beta, *inputs)
            assert expected["mass_flow_kgs"][row] == pytest.approx(outside, rel=1e-7)
            worst = max(worst, abs(actual["mass_flow_kgs"][row] / outside - 1))
        assert actual["uncertainty_pct"] == pytest.approx(
            expected["uncertainty_pct"], rel=0.02, nan_ok=True
        )
    stated_pct = table["fit"]["flow_error_pct"]
    print(f"\n{window}: stated {stated_pct} %, found {100 * worst:.4f} %")
    assert worst < 2e-4
    assert 100 * worst < stated_pct + 0.001  # the kernel has 10 ppm of its own


def saturation_c(name, pressure_pa, quality):
    return library().PropsSI("T", "P", pressure_pa, "Q", quality, name) - 273.15


def flags_at(meter, *inputs):
    first, second = (engine.compute(Point(*inputs)) for engine in engines(meter))
    assert first["flags"] == second["flags"]
    return first["flags"]


@pytest.mark.parametrize(
    ("superheat_k", "expected"),
    [(3.05, []), (2.95, ["near_saturation"]), (-5, ["near_saturation"])],
)
def test_a_vapour_needs_its_superheat(superheat_k, expected):
    assert flags_at(pipe(), 5e3, 1.2e6, saturation_c("R410A", 1.2e6, 1) + superheat_k) == expected


@pytest.mark.parametrize(
    ("subcooling_k", "dp_pa", "expected"),
    [
        (3.05, 5e3, []),
        (2.95, 5e3, ["near_saturation"]),
        (3.05, 1e5, ["near_saturation"]),  # it would boil in the throat
        (40, 4e5, []),  # a liquid has no limit on the pressure ratio
        (40, 1e6, ["conditions_out_of_range"]),
    ],
)
def test_a_liquid_needs_its_subcooling(subcooling_k, dp_pa, expected):
    meter = pipe(fluid("R134a", "liquid", (0.3, 2.5), (-10, 70)))
    assert flags_at(meter, dp_pa, 1e6, saturation_c("R134a", 1e6, 0) - subcooling_k) == expected


@pytest.mark.parametrize(
    ("inputs", "expected"),
    [
        ((5e3, 0.5e6, 60.0), []),
        ((5e3, 0.499e6, 30.0), ["conditions_out_of_range"]),
        ((5e3, 1e6, 60.1), ["conditions_out_of_range"]),
        ((5e3, math.nan, 30.0), ["conditions_out_of_range"]),
        ((2.6e5, 1e6, 30.0), ["pressure_ratio_low"]),
        ((3.4e5, 1e6, 30.0), ["conditions_out_of_range"]),
        ((1.0, 1e6, 30.0), ["reynolds_low"]),
    ],
)
def test_the_window_and_the_methods_range(inputs, expected):
    assert flags_at(pipe(), *inputs) == expected


def test_a_reynolds_number_above_the_curves_range_is_flagged():
    meter = pipe(nozzles=[{"diameter_m": 0.1}], duct={"diameter_m": 0.2})
    assert flags_at(meter, 2e5, 1e6, 30.0) == ["outside_method"]


def test_a_fluid_has_none_of_airs_values():
    for engine in engines(pipe()):
        for dp_pa in (0.0, 5e3):
            answer = engine.compute(Point(dp_pa, 1e6, 30.0, rh_pct=50.0))
            of_air = ("rh_pct", "humidity_ratio_kgkg", "std_flow_m3s", "dry_air_mass_flow_kgs")
            assert [answer[name] for name in of_air] == [None] * 4
            assert answer["mass_flow_kgs"] is not None
