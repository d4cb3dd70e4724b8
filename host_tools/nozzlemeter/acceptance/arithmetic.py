"""Compares the board's own arithmetic with the reference, over the whole range of Δp and air."""

from collections.abc import Iterator, Mapping
from itertools import cycle, product
from typing import Any

import numpy as np

from nozzlemeter.acceptance.session import Session
from nozzlemeter.log.recompute import ENVELOPE, stated_accuracy_ppm
from nozzlemeter.point import HUMIDITIES
from nozzlemeter.reference import Reference, air

ARITHMETIC = "Arithmetic"

# The values of a point and of a result, in the order of the console's `selftest`.
_INPUTS = (
    "open_mask",
    "dp_pa",
    "pressure_pa",
    "temperature_c",
    "humidity",
    "gauge_pa",
    "duct_temperature_c",
)
_RESULTS = ("flow_m3s", "std_flow_m3s", "mass_flow_kgs", "density_kgm3")
_POINTS_PER_REQUEST = 3  # the most that the firmware takes
_DP_SHARES = (0.001, 0.01, 0.05, 0.2, 0.5, 1.0)  # of the transducer's range
_RH_PCT = (10.0, 85.0)
_FLUID_SHARES = (0.02, 0.5, 0.98)  # of the way across a fluid's window
_GAUGE_PA = -500.0
_DUCT_WARMER_K = 3.0


def check_arithmetic(session: Session) -> None:
    settings = session.settings
    kind = (settings["humidity"] or {}).get("kind", "dry")
    points = np.array(list(_points(settings, kind)))
    columns = dict(zip(_INPUTS, points.T, strict=True))
    humidity = columns.pop("humidity")
    if kind != "dry":
        columns[HUMIDITIES[kind]] = humidity
    if not settings["duct_temperature"]:
        del columns["duct_temperature_c"]
    # The engine's flow is that of the nozzles, before any leakage is taken off.
    expected = Reference(settings | {"leakage": None}).compute_many(columns)
    limits_ppm = stated_accuracy_ppm(settings, columns, expected["flags"])

    results = []
    for start in range(0, len(points), _POINTS_PER_REQUEST):
        session.require_idle()  # each request holds the board's loop up for a moment
        session.show("checking the board's arithmetic")
        rows = points[start : start + _POINTS_PER_REQUEST].tolist()
        results += session.selftest(points=rows)["results"]

    ours, theirs = np.array([expected[name] for name in _RESULTS]).T, np.array(results, float)
    has_flow = ~np.isnan(ours[:, 0])
    ppm = np.nan_to_num(1e6 * abs(theirs / ours - 1))
    # It is wrong too if only one of them has a value. A point without a flow needs no density.
    differs = np.isnan(ours) != np.isnan(theirs)
    differs[~has_flow, -1] = False
    ppm[differs] = np.inf
    row, column = np.unravel_index(np.argmax(ppm / limits_ppm[:, None]), ppm.shape)
    if ppm[row, column] > limits_ppm[row]:
        _, dp_pa, pressure_pa, temperature_c, *_ = points[row]
        session.mend(
            ARITHMETIC,
            f"At Δp = {dp_pa:g} Pa, {pressure_pa:g} Pa and {temperature_c:g} °C, "
            f"{_RESULTS[column]} is {theirs[row, column]:.7g} on the board and "
            f"{ours[row, column]:.7g} by the reference. Deploy again, on a stock MicroPython. If "
            "it stays, report it.",
        )
    elif not has_flow.any():
        session.not_checked(ARITHMETIC, "No point of the range has a flow.")
    else:
        session.passed(
            ARITHMETIC,
            f"Within {ppm.max():.1f} ppm of the reference at {has_flow.sum()} points.",
            worst_ppm=float(ppm.max()),
            points=int(has_flow.sum()),
        )


def _points(settings: Mapping[str, Any], kind: str) -> Iterator[list[float]]:
    """Yield each Δp in each state. The nozzles take turns: each alone, and then all together."""
    count = len(settings["nozzles"])
    masks = [*(1 << index for index in range(count)), (1 << count) - 1]
    top_pa = max(map(abs, settings["dp"].get("range") or (ENVELOPE["dp_pa"][1],)))
    gauge_pa = _GAUGE_PA if settings["gauge"] else 0.0
    for turn, (pressure_pa, temperature_c, humidity) in enumerate(_states(settings, kind)):
        first = turn * (len(_DP_SHARES) + 1) % len(masks)  # so that each meets other Δp
        for share, mask in zip(_DP_SHARES, cycle(masks[first:] + masks[:first])):
            values = (share * top_pa, pressure_pa, temperature_c, humidity, gauge_pa)
            # Six digits reach the board unchanged, and keep a request short.
            yield [mask, *(float(f"{v:.6g}") for v in (*values, temperature_c + _DUCT_WARMER_K))]


def _states(settings: Mapping[str, Any], kind: str) -> list[tuple[float, float, float]]:
    """Return the pressure, temperature and humidity at the corners and the middle of the range."""
    if fluid := settings.get("fluid"):
        pressures, temperatures = (
            [low + share * (high - low) for share in _FLUID_SHARES]
            for low, high in (fluid["pressure_pa"], fluid["temperature_c"])
        )
        return list(product(pressures, temperatures, [0.0]))
    corners = product(ENVELOPE["pressure_pa"], ENVELOPE["temperature_c"], _RH_PCT)
    convert = {"dew-point": air.dew_point_c, "wet-bulb": air.wet_bulb_c}.get(kind)
    return [
        (pressure_pa, t_c, convert(pressure_pa, t_c, rh_pct) if convert else rh_pct)
        for pressure_pa, t_c, rh_pct in (*corners, (101325.0, 20.0, 50.0))
    ]
