"""Every setting, its default and its limits. Values are SI, and a key's suffix is its unit.

Stored settings may leave a default out, so a default is part of the format: changing one needs a
new SETTINGS_FORMAT and a migration.
"""

from nozzlefw.schema import CHOICE, FLAG, INTEGER, LIST, NUMBER, REQUIRED, TABLE, TEXT
from nozzlefw.settings.input_rules import input_rules
from nozzlefw.settings.inputs import INPUTS, TRACEABILITY_RULES
from nozzlefw.settings.parts import PARTS, section_rule
from nozzlefw.steady_rules import steady_rules
from nozzlefw.store import SETTINGS_FORMAT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from nozzlefw.schema import Rule, Table

METHODS = ("chamber", "duct", "filter-duct", "pipe")
CURVES = ("ashrae-41.2", "amca-210", "amca-210-short", "iso-5167")
BAUD_RATES = (1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200)
MAX_NOZZLES = 16

_SIDE = ("m", 0.002, 20.0)
_PERCENT = ("%", 0.0, 50.0)

_NOZZLE = (
    ("diameter_m", NUMBER, REQUIRED, ("m", 0.001, 2.0)),
    ("open", FLAG, True, None),
    ("name", TEXT, None, 24),
    # A calibrated nozzle: C = factor * (a - b / sqrt(Re) + c / Re).
    ("coefficients", LIST, None, (NUMBER, ("", -1000.0, 1000.0), 3, 3)),
    ("factor", NUMBER, 1.0, ("", 0.8, 1.2)),
    # These three belong to parts/valves/.
    ("valve", TEXT, None, 16),
    ("switch", TEXT, None, 16),
    ("travel_s", NUMBER, None, ("s", 0.1, 300.0)),
) + TRACEABILITY_RULES
_DUCT = (
    ("diameter_m", NUMBER, None, _SIDE),
    ("width_m", NUMBER, None, _SIDE),
    ("height_m", NUMBER, None, _SIDE),
)
FIELD_RULES = (
    ("protocol", CHOICE, "modbus", ("modbus", "ascii", "off")),
    ("unit", INTEGER, 1, (1, 247)),
    ("baud", CHOICE, 19200, BAUD_RATES),
    ("parity", CHOICE, "even", ("even", "odd", "none")),
    ("stop_bits", INTEGER, 1, (1, 2)),
    ("driver_enable", FLAG, True, None),
    ("float_order", CHOICE, "ABCD", ("ABCD", "CDAB", "BADC", "DCBA")),
    ("read_only", FLAG, False, None),
    ("on_failure", CHOICE, "nan", ("nan", "hold", "zero")),
    ("ascii_period_s", NUMBER, 0.0, ("s", 0.0, 3600.0)),  # 0: only when polled
    ("ascii_units", CHOICE, "si", ("si", "ip")),
    ("ascii_layout", CHOICE, None, (1, 2)),
    ("reply_delay_s", NUMBER, None, ("s", 0.0, 1.0)),
)


def meter_rules(_key: str, table: "Table") -> "tuple[Rule, ...]":
    """Return the rules for the top level of the settings, which depend on the method."""
    method = table.get("method")
    pipe = method == "pipe"
    rules: tuple[Rule, ...] = (
        ("format", INTEGER, SETTINGS_FORMAT, (1, SETTINGS_FORMAT)),
        ("method", CHOICE, REQUIRED, METHODS),
        ("name", TEXT, None, 40),
        # 145.2 has a curve of its own, so `filter-duct` has None here.
        ("curve", CHOICE, _default_curve(method), CURVES),
        ("nozzles", LIST, REQUIRED, (TABLE, _NOZZLE, 1, MAX_NOZZLES)),
        ("duct", TABLE, None, _DUCT),
        ("rate_hz", INTEGER, 10, (1, 100)),
        ("damping_s", NUMBER, 0.0, ("s", 0.0, 100.0)),
        ("cutoff_pa", NUMBER, 0.5, ("Pa", 0.0, 1e5)),
        ("adc_supply_v", NUMBER, 3.3, ("V", 2.0, 5.5)),
        ("dp", TABLE, {}, input_rules),
        ("pressure", TABLE, REQUIRED if pipe else {}, input_rules),
        ("temperature", TABLE, REQUIRED if pipe else {}, input_rules),
        ("humidity", TABLE, None if pipe else {}, input_rules),
        ("gauge", TABLE, None, input_rules),
        ("duct_temperature", TABLE, None, input_rules),
        ("unit_dp", TABLE, None, input_rules),
        ("aux", TABLE, None, input_rules),
        ("speed", TABLE, None, input_rules),
        ("power", TABLE, None, input_rules),
        ("dp2", TABLE, None, input_rules),
        ("accuracy", TABLE, {}, _accuracy_rules(pipe)),
        ("steady", TABLE, {}, steady_rules),
        ("field", TABLE, {}, FIELD_RULES),
    )
    if pipe:
        from nozzlefw.settings.fluid_rules import FLUID_RULES

        rules += (("fluid", TABLE, REQUIRED, FLUID_RULES),)
    return rules + tuple(section_rule(section) for section in PARTS if section not in INPUTS)


def _default_curve(method: object) -> str | None:
    if method == "filter-duct":
        return None
    return "iso-5167" if method == "pipe" else "ashrae-41.2"


def _accuracy_rules(pipe: bool) -> "tuple[Rule, ...]":
    return (
        ("diameter_pct", NUMBER, 0.1, _PERCENT),
        ("duct_pct", NUMBER, 0.4, _PERCENT),
        ("coefficient_pct", NUMBER, 2.0 if pipe else 1.2, _PERCENT),
        ("required_pct", NUMBER, None, ("%", 0.01, 100.0)),
    )
