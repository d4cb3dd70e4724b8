"""States the limits of error that a run from a table uses.

A key that the config leaves out has a default, which is added to the accuracy that it does give.
Showing the sums lets a lab see when they are not those of its own instruments.
"""

from collections.abc import Mapping
from typing import Any

from nozzlemeter.plan.records import Run
from nozzlemeter.point import HUMIDITIES
from nozzlemeter.reference.budget import limit_of_error
from nozzlemeter.units import Display, display

# The config's table for each value that a table may give.
_SETTINGS = {
    "dp_pa": "dp",
    "unit_dp_pa": "unit_dp",
    "pressure_pa": "pressure",
    "gauge_pa": "gauge",
    "temperature_c": "temperature",
}
# The importer has put these instruments into the plan, wherever the user described them.
_PLANNED = {"speed_rpm": "speed", "power_w": "power", "torque_nm": "power"}


def limits_of_error(run: Run, units: str) -> dict[str, str]:
    """Return a text such as "± 1 Pa + 0.25 % of reading" for each instrument that the run used."""
    names = dict(_SETTINGS)
    if humidity := HUMIDITIES.get((run.settings["humidity"] or {}).get("kind", "")):
        names[humidity] = "humidity"
    tables = {field: (name, run.settings[name]) for field, name in names.items()}
    tables |= {field: (name, run.plan.get(name)) for field, name in _PLANNED.items()}
    return {
        name: _text(table, display(field, units, run.settings["method"]))
        for field, (name, table) in tables.items()
        if table and field in run.origin["columns"]
    }


def _text(table: Mapping[str, Any], shown: Display) -> str:
    # The limit is a difference, so a temperature's zero point must drop out.
    fixed = shown.convert(float(limit_of_error(table, 0.0))) - shown.convert(0.0)
    share_pct = table["accuracy_reading_pct"]
    parts = {
        f"{float(f'{fixed:.3g}'):g} {shown.unit}": fixed,
        f"{share_pct:g} % of reading": share_pct,
    }
    return "± " + (" + ".join(text for text, size in parts.items() if size) or "0")
