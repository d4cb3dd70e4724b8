"""The rules for an input. Which keys it has depends on its source and its signal.

`range`, `value`, `calibration`, `accuracy` and `zero_limit` are in the input's own unit.
"""

from nozzlefw.schema import (
    CHOICE,
    FLAG,
    INTEGER,
    LIST,
    NUMBER,
    REQUIRED,
    TEXT,
    SettingsError,
    check_percent,
)
from nozzlefw.settings.inputs import (
    ANALOG_SOURCES,
    DIGITAL_SOURCES,
    INPUT_NAMES,
    INPUTS,
    POWER_KINDS,
    SHARED_ADC_HZ,
    TRACEABILITY_RULES,
    ZEROED_INPUTS,
    adc_pins,
    limits_of,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from nozzlefw.schema import Rule, Table

HUMIDITY_KINDS = ("rh", "dew-point", "wet-bulb", "dry")

# For each kind of signal: the unit, the highest value and the default of the key `output`.
_OUTPUTS = {
    "voltage": ("V", 30.0, (0.5, 4.5)),
    "ratiometric": ("%", 100.0, (10.0, 90.0)),
    "current": ("mA", 25.0, (4.0, 20.0)),
}
# The default limits of error, by source and unit. Those of the chips are from their datasheets, and
# the rest are assumptions.
_ACCURACY = {
    "bme280": {"Pa": 100.0, "C": 1.0, "%": 3.0},
    "ds18b20": {"C": 0.5},
    "plc": {"Pa": 100.0, "C": 1.0, "%": 3.0},
    "fixed": {"Pa": 3000.0, "C": 3.0, "%": 25.0},
}
# With None, the defaults in sensors/zero.py apply.
_ZERO_AGE_RULES: "tuple[Rule, ...]" = (
    ("zero_interval_s", NUMBER, None, ("s", 10.0, 4e7)),
    ("zero_band_k", NUMBER, None, ("K", 0.1, 500.0)),
)


def input_rules(name: str, table: "Table") -> "tuple[Rule, ...]":
    """Return the rules for the input `name`, given what its `table` has chosen."""
    rules: tuple[Rule, ...] = ()
    sources = INPUTS[name][0]
    limits = limits_of(name, table)
    if name == "humidity":
        rules = (("kind", CHOICE, "rh", HUMIDITY_KINDS),)
        if table.get("kind") == "dry":
            return rules
        sources = (
            ("bme280",) + ANALOG_SOURCES if limits[0] == "%" else ANALOG_SOURCES + ("ds18b20",)
        )
    source = table.get("source") or sources[0]
    rules += (("source", CHOICE, sources[0], sources),)
    if name == "aux":
        rules += (("unit", TEXT, "", 16),)
    elif name == "power":
        rules += (("kind", CHOICE, REQUIRED, POWER_KINDS),)
    if source == "pulse":
        rules += (("pin", INTEGER, REQUIRED, (0, 48)), ("pulses", INTEGER, REQUIRED, (1, 120)))
    elif source == "ads1115":
        rules += _analog_rules(name, table, limits)
    elif source in DIGITAL_SOURCES:
        from nozzlefw.settings.digital_rules import digital_rules

        rules += digital_rules(table, name in ZEROED_INPUTS)
        rules += _ZERO_AGE_RULES if name in ZEROED_INPUTS else ()
    elif source == "bme280":
        rules += (("address", CHOICE, None, (0x76, 0x77)),)
    elif source == "ds18b20":
        rules += (("rom", TEXT, None, 16),)
    elif source == "plc":
        rules += (("timeout_s", NUMBER, 5.0, ("s", 0.1, 3600.0)),)
    else:
        rules += (("value", NUMBER, REQUIRED, limits),)
    if source not in ("fixed", "plc"):
        # Pairs of (indicated, true). One pair is an offset.
        pair = (NUMBER, (limits[0], limits[1] - (limits[2] - limits[1]), limits[2] * 2), 2, 2)
        rules += (
            ("calibration", LIST, None, (LIST, pair, 1, 16)),
            ("frozen_check", FLAG, None, None),
        )
    if source != "fixed":
        rules += TRACEABILITY_RULES
    if source in DIGITAL_SOURCES:
        return rules
    return rules + _accuracy_rules(name, source if source in sources else "fixed", limits)


def _analog_rules(
    name: str, table: "Table", limits: tuple[str, float, float]
) -> "tuple[Rule, ...]":
    signal = table.get("signal")
    if signal not in ("ratiometric", "current"):
        signal = "voltage"
    unit, limit, output = _OUTPUTS[signal]
    is_dp = name == "dp"
    rules: tuple[Rule, ...] = (
        ("signal", CHOICE, "voltage", ("voltage", "ratiometric", "current")),
        ("address", CHOICE, 0x48, (0x48, 0x49, 0x4A, 0x4B)),
        ("channel", INTEGER, 0 if is_dp else REQUIRED, (0, 3)),
        ("output", LIST, output, (NUMBER, (unit, 0.0, limit), 2, 2)),
        ("range", LIST, (0.0, 1000.0) if is_dp else REQUIRED, (NUMBER, limits, 2, 2)),
    )
    share = ("", 0.01, 1.0)
    if signal == "current":
        rules += (("shunt_ohm", NUMBER, 150.0, ("ohm", 5.0, 1000.0)),)
    else:
        rules += (("divider", NUMBER, 0.5, share),)
    if signal == "ratiometric":
        rules += (
            ("supply_v", NUMBER, 5.0, ("V", 1.0, 30.0)),
            ("supply_channel", INTEGER, REQUIRED, (0, 3)),
            ("supply_divider", NUMBER, 0.5, share),
        )
    if name in ZEROED_INPUTS:
        # None is 1 % of the span.
        rules += (("zero_limit", NUMBER, None, ("Pa", 0.0, 1e6)),) + _ZERO_AGE_RULES
        rules += (
            # The part of the limit of error that a fresh zero removes, in Pa or as a percentage of
            # the span.
            ("zero_drift", NUMBER, None, ("Pa", 0.0, 1e6)),
            ("zero_drift_pct", NUMBER, None, ("%", 0.0, 100.0)),
        )
    return rules


def _accuracy_rules(name: str, source: str, limits: tuple[str, float, float]) -> "tuple[Rule, ...]":
    # "K" tells the host that this is a difference: 1.8 °F of accuracy is 1 K, not -16.8 °C.
    absolute = ("K" if limits[0] == "C" else limits[0], 0.0, limits[2])
    percent = ("%", 0.0, 100.0)
    if source == "ads1115":
        return (
            ("accuracy", NUMBER, 0.0, absolute),
            ("accuracy_full_scale_pct", NUMBER, 1.0, percent),
            ("accuracy_reading_pct", NUMBER, 0.15, percent),  # the ADS1115's gain error
        )
    relative = name in ZEROED_INPUTS or name in ("aux", "speed", "power")
    # Pulses are timed by the board's crystal. The rest is for the jitter of their interrupts.
    share_pct = 0.1 if source == "pulse" else 1.0
    return (
        ("accuracy", NUMBER, 0.0 if relative else _ACCURACY[source][limits[0]], absolute),
        ("accuracy_reading_pct", NUMBER, share_pct if relative else 0.0, percent),
    )


def check_inputs(settings: "Table") -> None:
    """Check what no single key can show: the order of values, shared channels, and voltages."""
    taken: dict[object, str] = {}
    for name in INPUT_NAMES:
        table = settings[name]
        source = table.get("source") if table else None
        if source == "ads1115":
            _check_analog(name, table, settings["adc_supply_v"], taken)
        elif source in DIGITAL_SOURCES:
            from nozzlefw.settings.digital_rules import check_digital

            check_digital(name, table, taken)
        elif source == "ds18b20":
            _check_probe(name, table["rom"], taken)
        elif source == "bme280":
            named = "address" if table["address"] else "none"
            if taken.setdefault("bme280", named) != named:
                raise SettingsError((name, "address"), "give every BME280 input one, or none")
        if source and table.get("calibration"):
            points = table["calibration"]
            for before, after in zip(points, points[1:]):
                if after[0] <= before[0] or after[1] <= before[1]:
                    raise SettingsError((name, "calibration"), "both columns must rise")
    dp = settings["dp"]
    if "range" in dp and max(dp["range"]) <= max(settings["cutoff_pa"], 0.0):
        raise SettingsError(("dp", "range"), "must reach above the cutoff")
    humidity = settings["humidity"]
    if humidity and humidity["kind"] == "rh":
        check_percent(humidity.get("value", 0), ("humidity", "value"))
    if settings["rate_hz"] > SHARED_ADC_HZ:
        for name in ("dp", "dp2"):
            _check_own_adc(name, settings[name], taken)


def _check_own_adc(name: str, table: "Table | None", taken: dict[object, str]) -> None:
    """Refuse a Δp transducer that shares its ADS1115, which would give it too few samples."""
    if table and table["source"] == "ads1115":
        for channel in range(4):
            other = taken.get((table["address"], channel), name)
            if other != name:
                raise SettingsError(
                    ("rate_hz",),
                    "must be at most %d while %s shares its ADS1115 with %s"
                    % (SHARED_ADC_HZ, name, other),
                )


def _check_analog(name: str, table: "Table", supply_v: float, taken: dict[object, str]) -> None:
    for key in ("output", "range"):
        if table[key][1] - table[key][0] < 1e-3:
            raise SettingsError((name, key), "the second value must be above the first")
    for key, channel, top_v in adc_pins(table):
        # Ratiometric transducers may share the pin that measures their supply.
        owner = name if key == "channel" else "a supply of %g V at the pin" % top_v
        if taken.setdefault((table["address"], channel), owner) != owner:
            other = taken[table["address"], channel]
            raise SettingsError((name, key), "A%d is already used by %s" % (channel, other))
        if top_v > supply_v:
            mend = "shunt_ohm" if table["signal"] == "current" else "divider"
            raise SettingsError(
                (name, mend if key == "channel" else "supply_divider"),
                "lets %.2f V reach an ADC that runs on %g V: lower it" % (top_v, supply_v),
            )


def _check_probe(name: str, rom: str | None, taken: dict[object, str]) -> None:
    """Check a DS18B20's ROM code. If there are several probes, each must have its own."""
    if rom is not None and (len(rom) != 16 or rom.lower().strip("0123456789abcdef")):
        raise SettingsError((name, "rom"), "must be the probe's 16 hex digits")
    key = rom and rom.lower()
    if "probe" in taken and (key is None or key in taken or None in taken):
        raise SettingsError((name, "rom"), "with several probes, each needs its own `rom`")
    taken["probe"] = taken[key] = name
