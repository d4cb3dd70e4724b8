"""The inputs of a calculation: their options, the names they go by, and their typed values."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from nozzlefw import flags
from nozzlemeter.errors import InputError
from nozzlemeter.point import HUMIDITIES, Point
from nozzlemeter.units import display, parse_quantity


@dataclass(frozen=True, slots=True)
class Input:
    """One input of the calculation: its option, its SI unit, and the flag for a bad value."""

    option: str
    unit: str
    example: str
    setting: str  # the config's table for it
    fault: int
    names: str  # what a table may call it, as `headers.plain_name` writes them
    relative: bool = False


INPUTS = {
    "dp_pa": Input(
        "--dp",
        "Pa",
        "250Pa",
        "dp",
        flags.DP_FAULT,
        "dp deltap pdiff diffpressure differentialpressure pressuredifference pressuredifferential "
        "nozdp dpnoz",
        relative=True,
    ),
    "pressure_pa": Input(
        "--pressure",
        "Pa",
        "101.3kPa",
        "pressure",
        flags.PRESSURE_FAULT,
        "p p1 pb pabs patm pbaro press pressure abspressure absolutepressure airpressure baro "
        "barometer baropressure barometricpressure atmosphericpressure "
        "stationpressure stationpress stnpressure qfe ambientpressure pamb abspres",
    ),
    "temperature_c": Input(
        "--temperature",
        "C",
        "20C",
        "temperature",
        flags.TEMPERATURE_FAULT,
        "t t1 temp temperature tair airtemp airtemperature db tdb drybulb drybulbtemp "
        "drybulbtemperature",
    ),
    "wet_bulb_c": Input(
        "--wet-bulb",
        "C",
        "14C",
        "humidity",
        flags.HUMIDITY_FAULT,
        "wb twb wetbulb wetbulbtemp wetbulbtemperature",
    ),
    "dew_point_c": Input(
        "--dew-point",
        "C",
        "9C",
        "humidity",
        flags.HUMIDITY_FAULT,
        "tdp tdew dewpt dewpoint dewpointtemp dewpointtemperature",
    ),
    "rh_pct": Input(
        "--rh",
        "%",
        "50",
        "humidity",
        flags.HUMIDITY_FAULT,
        "rh rhair humidity relhumidity relativehumidity",
    ),
    "gauge_pa": Input(
        "--gauge",
        "Pa",
        "-90Pa",
        "gauge",
        flags.GAUGE_FAULT,
        "gauge gage pgauge gaugepressure gagepressure",
        relative=True,
    ),
    "duct_temperature_c": Input(
        "--duct-temperature",
        "C",
        "20C",
        "duct_temperature",
        flags.TEMPERATURE_FAULT,
        "tduct ducttemp ducttemperature",
    ),
    "unit_dp_pa": Input(
        "--unit-dp",
        "Pa",
        "200Pa",
        "unit_dp",
        flags.CONDITIONS_OUT_OF_RANGE,  # as on a meter whose leakage goes by it
        "unitdp chamberpressure",
        relative=True,
    ),
}
REQUIRED = ("dp_pa", "pressure_pa", "temperature_c")
HUMIDITY_OPTIONS = "--rh, --dew-point, --wet-bulb or --dry"


@dataclass(frozen=True, slots=True)
class Typed:
    """The inputs as they were typed on the command line.

    `texts` has the keys of INPUTS, and for a run from a table also those of POINT_INPUTS.
    `pressure_option` is the option that an error recommends when nothing gives the pressure.
    """

    texts: Mapping[str, str | None]
    dry: bool = False
    nozzles: str | None = None
    pressure_option: str = "--pressure"

    def given(self, settings: Mapping[str, Any]) -> dict[str, str]:
        """Return the inputs that were typed. Raise InputError if the config cannot use one."""
        given = {field: text for field, text in self.texts.items() if text is not None}
        humidities = [INPUTS[field].option for field in HUMIDITIES.values() if field in given]
        humidities += ["--dry"] * self.dry
        if len(humidities) > 1:
            raise InputError(f"{' and '.join(humidities)} each give the humidity: keep one")
        unused = [
            INPUTS[field].option for field in INPUTS if field in given.keys() - fields_of(settings)
        ]
        if "--unit-dp" in unused:
            raise InputError("--unit-dp: the config has no [leakage] that goes by it: remove it")
        for option in unused + (humidities if settings["method"] == "pipe" else []):
            raise InputError(f"{option}: method {settings['method']} does not use it: remove it")
        return given


def fields_of(settings: Mapping[str, Any]) -> list[str]:
    """The inputs that the config's method can use."""
    unused = set() if settings["method"] == "filter-duct" else {"duct_temperature_c"}
    if settings["method"] == "pipe":
        unused.update(HUMIDITIES.values())
    if (settings["leakage"] or {}).get("against") != "unit_dp":
        unused.add("unit_dp_pa")
    return [field for field in INPUTS if field not in unused]


def needs_humidity(settings: Mapping[str, Any], typed: Typed) -> bool:
    return not typed.dry and bool(settings["humidity"]) and settings["humidity"]["kind"] != "dry"


def fixed_values(settings: Mapping[str, Any]) -> dict[str, float]:
    """The inputs that the config itself gives a value."""
    sensors = {field: sensor_of(settings, field) for field in INPUTS}
    return {field: s["value"] for field, s in sensors.items() if s.get("source") == "fixed"}


def sensor_of(settings: Mapping[str, Any], field: str) -> Mapping[str, Any]:
    """Return the config's table for an input's sensor.

    It is empty if the config has no such sensor, or measures the humidity in another way.
    """
    table: Mapping[str, Any] = settings[INPUTS[field].setting] or {}
    if field == "unit_dp_pa" and field not in fields_of(settings):
        return {}
    is_other = field in HUMIDITIES.values() and HUMIDITIES.get(table.get("kind", "")) != field
    return {} if is_other else table


def parse_input(field: str, text: str, spec: Input | None = None) -> float:
    """Convert a typed value to SI. `spec` describes a field that is not among INPUTS."""
    spec = spec or INPUTS[field]
    value = parse_quantity(text, spec.unit, spec.option, relative=spec.relative)
    if field == "rh_pct":
        if 0 < value <= 1 and "%" not in text:
            raise InputError(
                f"--rh is in percent: write {100 * value:g} for {100 * value:g} %, "
                f"or {value:g}% if the air is really that dry"
            )
        if not 0 <= value <= 100:
            raise InputError(f"--rh must be from 0 to 100 %, not {text}")
    elif spec.unit == "C" and value <= -273.15:
        raise InputError(f"{spec.option}: {text} is not above absolute zero")
    elif field == "pressure_pa" and value <= 0:
        raise InputError(f"--pressure is absolute, so {text} cannot be: is it meant for --gauge?")
    return value


def parse_open(text: str, count: int) -> int | None:
    """Turn nozzle numbers ("1,3", "1 3", "1+3", "all") into a mask, where bit 0 is nozzle 1.

    Return None if the text is anything but numbers from 1 to `count`.
    """
    if text.strip().lower() == "all":
        return (1 << count) - 1
    words = re.split(r"[\s,;+.]+", text.strip())
    if not set(words) <= {str(number + 1) for number in range(count)}:
        return None
    return sum(1 << int(word) - 1 for word in set(words))


def point_of(
    settings: Mapping[str, Any], typed: Typed, defaults: Mapping[str, float] | None = None
) -> Point:
    """Gather the inputs of one calculation.

    A typed value comes first, then one that the config fixes, then one from `defaults`. As on the
    meter, a gauge pressure is added to the pressure.
    """
    given = {field: parse_input(field, text) for field, text in typed.given(settings).items()}
    values = {**(defaults or {}), **fixed_values(settings)}
    if typed.dry or any(field in given for field in HUMIDITIES.values()):
        values = {field: values[field] for field in values if field not in HUMIDITIES.values()}
    values |= given
    for field in REQUIRED:
        if field not in values:
            spec = INPUTS[field]
            raise InputError(
                f"{spec.option} is missing: add it, as in {spec.option} {spec.example}"
            )
    if needs_humidity(settings, typed) and not any(f in values for f in HUMIDITIES.values()):
        raise InputError(f"the humidity is missing: add {HUMIDITY_OPTIONS}")
    dry_bulb_c = values.get("duct_temperature_c", values["temperature_c"])
    for field in ("wet_bulb_c", "dew_point_c"):
        if field in given and given[field] > dry_bulb_c + 1e-9:
            label = display(field, "si").label.lower()
            raise InputError(f"{INPUTS[field].option}: a {label} cannot be above the dry bulb")
    values["pressure_pa"] += values.get("gauge_pa", 0.0)
    mask = None
    if typed.nozzles is not None:
        count = len(settings["nozzles"])
        mask = parse_open(typed.nozzles, count)
        if mask is None:
            raise InputError(f"--open {typed.nozzles}: give nozzle numbers from 1 to {count}")
    return Point(**values, open_mask=mask)
