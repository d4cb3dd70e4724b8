"""The inputs that a meter may have. Both their rules and their wiring use these tables."""

from nozzlefw.schema import NUMBER, TEXT
from nozzlefw.sensors.transducer import FAILED_SHARE, SUPPLY_TOLERANCE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from nozzlefw.schema import Table

ANALOG_SOURCES = ("ads1115", "fixed", "plc")
DIGITAL_SOURCES = ("dlhr", "abp2")
_PRESSURE = ANALOG_SOURCES + DIGITAL_SOURCES
_THERMAL = ("bme280", "ds18b20") + ANALOG_SOURCES
# Each input's sources, with the default first, and its unit and limits. The limits bound its
# settings, and what its sensor may plausibly read.
INPUTS = {
    "dp": (_PRESSURE, "Pa", -5e6, 5e6),
    "pressure": (("bme280",) + ANALOG_SOURCES + ("abp2",), "Pa", 0.0, 3e7),
    "temperature": (_THERMAL, "C", -200.0, 400.0),
    "humidity": (_THERMAL, "%", 0.0, 100.0),
    "gauge": (_PRESSURE, "Pa", -1e5, 3e7),
    "duct_temperature": (_THERMAL, "C", -200.0, 400.0),
    "unit_dp": (_PRESSURE, "Pa", -5e6, 5e6),
    "aux": (ANALOG_SOURCES, "", -1e9, 1e9),
    "speed": (("pulse",) + ANALOG_SOURCES, "rpm", 0.0, 2e5),
    "power": (ANALOG_SOURCES, "W", 0.0, 1e7),
    "dp2": (("ads1115",) + DIGITAL_SOURCES, "Pa", -5e6, 5e6),
}
INPUT_NAMES = (
    "dp",
    "pressure",
    "temperature",
    "humidity",
    "gauge",
    "duct_temperature",
    "unit_dp",
    "aux",
    "speed",
    "power",
    "dp2",
)
# An ADS1115 makes at most 100 conversions a second here, and Δp has every other one if it shares.
SHARED_ADC_HZ = 50
POWER_KINDS = ("shaft", "electrical")
ZEROED_INPUTS = ("dp", "gauge", "unit_dp", "dp2")
# The keys that trace an instrument or a nozzle to its calibration. The meter only stores them for
# the host.
TRACEABILITY_RULES = (
    ("make", TEXT, None, 40),
    ("serial", TEXT, None, 24),
    ("certificate", TEXT, None, 40),
    ("calibration_date", TEXT, None, 10),
    ("calibration_interval_months", NUMBER, None, ("months", 0.03, 600.0)),
)


def limits_of(name: str, table: "Table") -> tuple[str, float, float]:
    """Return an input's unit, and its lowest and highest value."""
    if name == "humidity" and table.get("kind") in ("dew-point", "wet-bulb"):
        name = "temperature"
    return INPUTS[name][1:]


def volts_per_output(table: "Table") -> float:
    """Return the volts at the ADC's pin for one unit of `output`: a V, a mA or a % of supply."""
    if table["signal"] == "current":
        return float(table["shunt_ohm"] / 1000)
    return float(table["divider"] * (table["supply_v"] / 100 if "supply_v" in table else 1))


def adc_pins(table: "Table") -> list[tuple[str, int, float]]:
    """Return the key, the channel and the highest voltage of each ADC pin of an analog input."""
    low, high = table["output"]
    top_v = (low + (high - low) * FAILED_SHARE) * volts_per_output(table)
    if table["signal"] != "ratiometric":
        return [("channel", table["channel"], top_v)]
    max_supply_ratio = 1 + SUPPLY_TOLERANCE
    supply_v = table["supply_v"] * table["supply_divider"] * max_supply_ratio
    return [
        ("channel", table["channel"], top_v * max_supply_ratio),
        ("supply_channel", table["supply_channel"], supply_v),
    ]
