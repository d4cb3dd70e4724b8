"""The keys of a plant file, and how one is read. A checked plant is a dict in SI units."""

from pathlib import Path
from typing import Any

from nozzlefw.schema import CHOICE, INTEGER, LIST, NUMBER, REQUIRED, TABLE
from nozzlefw.settings.rules import MAX_NOZZLES
from nozzlemeter.config import convert_table, read_toml
from nozzlemeter.config.keys import fold
from nozzlemeter.errors import InputError

FORMAT = 1
_PRESSURE = ("Pa", 0.01, 5e6)
_FLOW = ("m3/s", 1e-7, 1e3)
_NOZZLE_FAULT = (
    ("nozzle", INTEGER, REQUIRED, (1, MAX_NOZZLES)),
    ("diameter_error_pct", NUMBER, 0.0, ("%", -75.0, 300.0)),  # of the true throat
    ("plug_leak_pct", NUMBER, 0.0, ("%", 0.0, 100.0)),  # of the nozzle's flow when it is open
    ("swapped_with", INTEGER, None, (1, MAX_NOZZLES)),
)
NOZZLE_FAULTS_RULE = ("nozzle_faults", LIST, None, (TABLE, _NOZZLE_FAULT, 1, MAX_NOZZLES))
# A size whose default is None is chosen by the plant to suit the meter.
_RULES = (
    ("format", INTEGER, FORMAT, (1, FORMAT)),
    ("shutoff_pressure_pa", NUMBER, None, _PRESSURE),
    ("free_flow_m3s", NUMBER, None, _FLOW),
    ("lag_s", NUMBER, 1.0, ("s", 0.0, 600.0)),
    ("dead_time_s", NUMBER, 0.0, ("s", 0.0, 60.0)),
    ("deadband_pct", NUMBER, 0.0, ("%", 0.0, 90.0)),
    # The ramps are the times between rest and full speed, as on a variable-frequency drive.
    ("ramp_up_s", NUMBER, 0.0, ("s", 0.0, 600.0)),
    ("ramp_down_s", NUMBER, 0.0, ("s", 0.0, 600.0)),
    ("start_delay_s", NUMBER, 0.0, ("s", 0.0, 600.0)),
    ("least_speed_pct", NUMBER, 0.0, ("%", 0.0, 100.0)),
    ("backdraught_pa", NUMBER, 0.0, ("Pa", -5e6, 5e6)),  # a negative one blows with the fan
    # For a fan under test, `unit_dp` is its shut-off pressure and `unit_flow` its free flow.
    ("unit_kind", CHOICE, "resistance", ("resistance", "fan")),
    ("unit_dp_pa", NUMBER, None, ("Pa", 0.0, 5e6)),
    ("unit_flow_m3s", NUMBER, None, _FLOW),
    ("exponent", NUMBER, 2.0, ("", 0.5, 5.0)),
    ("tare_pa", NUMBER, 0.0, ("Pa", 0.0, 5e6)),  # the empty duct's drop at `unit_flow`
    ("leak_flow_m3s", NUMBER, 0.0, ("m3/s", 0.0, 1e3)),
    ("leak_dp_pa", NUMBER, 250.0, _PRESSURE),
    ("turbulence_pct", NUMBER, 0.0, ("%", 0.0, 30.0)),
    NOZZLE_FAULTS_RULE,
)


def load_plant(path: Path | None) -> dict[str, Any]:
    """Read and check a plant file. With no path, return the defaults."""
    document = read_toml(path) if path else {}
    if path and not document:
        raise InputError(f'{path} is empty: give it a key, such as lag = "2 s"')
    written = {fold(key): value for key, value in document.items()}
    if isinstance(version := written.get("format"), int) and version > FORMAT:
        raise InputError(f"{path}: format {version} is from a newer release: upgrade this one")
    if "method" in written:
        raise InputError(f"{path} is a meter's config, not a plant: give it to --config")
    return convert_table(document, _RULES, str(path or ""))
