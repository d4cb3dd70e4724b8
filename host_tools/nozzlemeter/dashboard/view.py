"""A snapshot as the page shows it. Units and words are settled here, not in the browser."""

from dataclasses import asdict, replace
from typing import Any

from nozzlemeter.client import Reading
from nozzlemeter.dashboard.station import Snapshot
from nozzlemeter.dashboard.trend import WINDOW_S
from nozzlemeter.flag_text import STATE_TEXT, describe, notice_lines
from nozzlemeter.identity import firmware_text
from nozzlemeter.message_units import sensor_message
from nozzlemeter.selection.advice import instruction
from nozzlemeter.units import Display, display

FORMAT = 1
_AIR_FIELDS = ("mass_flow_kgs", "std_flow_m3s", "dp_pa", "velocity_ms")
_PIPE_FIELDS = ("flow_m3s", "dp_pa", "velocity_ms")
_CONDITIONS = ("pressure_pa", "temperature_c", "density_kgm3")
# Shown where the meter has the input.
_HUMIDITIES = {"wet-bulb": "wet_bulb_c", "dew-point": "dew_point_c"}
_OPTIONAL = {
    "humidity": "rh_pct",
    "gauge": "gauge_pa",
    "duct_temperature": "duct_temperature_c",
    "unit_dp": "unit_dp_pa",
    "aux": "aux",
}


def state_of(snapshot: Snapshot, now_s: float, units: str, fan: str | None) -> dict[str, Any]:
    """Build the reply to GET /api/state. A stale reading appears only in the trend."""
    problem = snapshot.absence(now_s)
    reading = None if problem else snapshot.last
    return {
        "format": FORMAT,
        "reading": reading.as_dict() if reading else None,
        "problem": problem,
        "simulated": snapshot.simulated or fan is not None,
        "log": asdict(snapshot.log),
        "page": {
            "name": snapshot.identity.get("name") or "nozzlemeter",
            "identity": _identity(snapshot.identity),
            "flow": _flow(snapshot, reading, units),
            "status": _status(snapshot, reading, problem, units),
            "values": _values(snapshot, reading, units),
            "nozzles": _nozzles(snapshot, reading, units),
            "trend": _trend(snapshot, now_s, units),
            "fan": fan,
        },
    }


def zero_message(zero_pa: dict[str, float], units: str) -> str:
    shown = display("dp_pa", units)
    read = (f"{name} read {shown.with_unit(offset)}" for name, offset in zero_pa.items())
    return f"Zeroed: {', '.join(read)}"


def _identity(identity: dict[str, Any]) -> str:
    return f"serial {identity['serial']}, firmware {firmware_text(identity)}" if identity else ""


def _flow(snapshot: Snapshot, reading: Reading | None, units: str) -> dict[str, str]:
    shown = display(snapshot.main_field, units)
    value = getattr(reading, snapshot.main_field) if reading else None
    text, uncertainty = shown.format(value), ""
    if reading and value and reading.uncertainty_pct is not None:
        alike = replace(shown, decimals=len(text.partition(".")[2]))
        size = alike.format(value * reading.uncertainty_pct / 100)
        uncertainty = f"± {size} {shown.unit} ({reading.uncertainty_pct:.2f} %, k = 2)"
    return {"label": shown.label, "text": text, "unit": shown.unit, "uncertainty": uncertainty}


def _status(
    snapshot: Snapshot, reading: Reading | None, problem: str | None, units: str
) -> dict[str, Any]:
    if not reading:
        if snapshot.zeroing and not snapshot.problem:
            state, title = "function_check", STATE_TEXT["function_check"]
        else:
            state, title = "gone", "The meter is gone" if snapshot.last else "Waiting for a meter"
        return {"state": state, "title": title, "details": [problem], "advice": None}
    details = [describe([flag], units) for flag in reading.flags]
    # One chip that fails takes several inputs with it.
    for fault in dict.fromkeys(snapshot.faults.values()):
        names = ", ".join(name for name, its in snapshot.faults.items() if its == fault)
        details.append(f"{sensor_message(fault, units)} ({names})")
    return {
        "state": reading.state,
        "title": STATE_TEXT.get(reading.state, reading.state),
        "details": details,
        "notices": notice_lines(reading.notices),
        "advice": instruction(snapshot.settings, reading.as_dict()) if snapshot.settings else None,
    }


def _values(snapshot: Snapshot, reading: Reading | None, units: str) -> list[dict[str, str]]:
    settings, method = snapshot.settings, snapshot.method
    names = [*(_PIPE_FIELDS if method == "pipe" else _AIR_FIELDS), *_CONDITIONS]
    if settings and settings["humidity"] and settings["humidity"]["kind"] in _HUMIDITIES:
        names.append(_HUMIDITIES[settings["humidity"]["kind"]])
    names += [name for key, name in _OPTIONAL.items() if settings and settings[key]]
    names += snapshot.last.extras if snapshot.last else ()
    rows = []
    for name in names:
        shown = display(name, units, method)
        if name == "aux" and settings:
            shown = Display(shown.label, settings["aux"]["unit"])
        text = shown.format(getattr(reading, name) if reading else None)
        rows.append({"label": shown.label, "text": text, "unit": shown.unit})
    return rows


def _nozzles(snapshot: Snapshot, reading: Reading | None, units: str) -> list[dict[str, Any]]:
    size = display("diameter_m", units)
    opened = reading.open_nozzles if reading and reading.open_mask is not None else None
    return [
        {
            "name": nozzle["name"] or "",
            "size": f"{size.convert(nozzle['diameter_m']):.5g} {size.unit}",
            "open": None if opened is None else number in opened,
        }
        for number, nozzle in enumerate(
            snapshot.settings["nozzles"] if snapshot.settings else (), 1
        )
    ]


def _trend(snapshot: Snapshot, now_s: float, units: str) -> dict[str, Any]:
    """Return the trend's points as [age in seconds, low, high, good, joined]. They have ages and
    not times, so that a wrong clock on the tablet does not matter."""
    convert = display(snapshot.main_field, units).convert
    end_s = snapshot.last.time_utc.timestamp() + now_s - snapshot.heard_s if snapshot.last else 0.0
    points = [
        [round(end_s - time_s, 2), *(float(f"{convert(v):.6g}") for v in (low, high)), good, joined]
        for time_s, low, high, good, joined in snapshot.trend
        if end_s - time_s <= WINDOW_S
    ]
    return {"window_s": WINDOW_S, "points": points}
