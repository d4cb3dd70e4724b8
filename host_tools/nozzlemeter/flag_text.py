"""Each flag, notice and state in plain words, for people. The names are the firmware's."""

from collections.abc import Iterable

from nozzlefw.flags import NAMES, NAMES2, STATE_NAMES, state_of
from nozzlemeter.units import display

FLAG_NAMES = (*NAMES, *NAMES2)

STATE_TEXT = {
    "good": "Good",
    "maintenance": "Maintenance required",
    "out_of_spec": "Out of specification",
    "function_check": "Function check",
    "failure": "Failure",
}

_VELOCITY_LIMITS_MS = {"velocity_low": ("under", 15.0), "velocity_high": ("over", 35.0)}


def _velocity_text(flag: str, units: str) -> str:
    side, limit_ms = _VELOCITY_LIMITS_MS[flag]
    shown = display("velocity_ms", units)
    return f"throat velocity is {side} {shown.convert(limit_ms):.0f} {shown.unit}"


FLAG_TEXT = {
    "not_configured": "the meter has no settings: push a config",
    "settings_damaged": "the stored settings cannot be used: push the config again",
    "meter_stalled": "the meter has stopped measuring",
    "dp_fault": "no valid nozzle Δp",
    "pressure_fault": "no valid pressure",
    "temperature_fault": "no valid temperature",
    "humidity_fault": "no valid humidity",
    "gauge_fault": "no valid inlet gauge pressure",
    "unit_dp_fault": "no valid pressure drop of the test unit",
    "aux_fault": "no valid auxiliary input",
    "sensor_missing": "a sensor does not answer, or gives no signal",
    "sensor_saturated": "a sensor is beyond its range",
    "sensor_implausible": "a sensor gives a value that cannot be true",
    "input_stale": "a value that the PLC supplies has not come in time",
    "no_nozzle_open": "no nozzle is open",
    "nozzles_unknown": "which nozzles are open is not known: choose them again",
    "reverse_flow": "Δp is negative: reverse flow, swapped tubes, or a zero that is off",
    "conditions_out_of_range": "the inputs are outside the range in which flow can be computed",
    "near_saturation": "the fluid is too near saturation to be one phase",
    "starting": "waiting for the first values since a start or a change",
    "zeroing": "zeroing the transducers",
    "low_flow": "Δp is under the cutoff, so flow reads zero",
    "reynolds_low": "the Reynolds number is below the discharge curve's range",
    "velocity_low": _velocity_text("velocity_low", "si"),
    "velocity_high": _velocity_text("velocity_high", "si"),
    "pressure_ratio_low": "the pressure ratio across the nozzle is under 0.75",
    "outside_method": "β, Reynolds number, wet bulb or leakage is outside the method's range",
    "sensor_at_limit": "a transducer is at an end of its range, and may be clipping",
    "uncertainty_high": "the uncertainty is worse than the required accuracy",
    "storage_fault": "totals and zero were lost or cannot be saved",
}

FLAG2_TEXT = {
    "sensor_frozen": "a sensor's raw data has stopped changing",
    "nozzles_moving": "a nozzle's valve or plug is moving",
    "valve_fault": "a nozzle's valve is not where it was sent, or cannot be reached",
    "zero_valve_stuck": "the zero valve may still be joining the transducer's ports",
    "zero_failed": "the last automatic zero failed, so the one before stands",
    "output_fault": "the analog output or an alarm's relay cannot be set",
    "speed_fault": "no valid speed",
    "power_fault": "no valid power",
    "dp_disagree": "the two Δp transducers disagree: check their tubes, wires and zeros",
    "dp_unchecked": "one of the two Δp transducers has failed, so the other stands alone",
    "dp_suspect": "the nozzle Δp stopped following the fan: check its tubes",
    "unit_dp_suspect": "the test unit's pressure stopped following the fan: check its tubes",
}

NOTICE_TEXT = {
    "not_zeroed": "a transducer has not been zeroed, so its offset is in the readings: zero it",
    "zero_old": "a zero is older than its interval, or from before the meter started",
    "zero_other_temperature": "a zero was taken at another temperature",
    "totals_stepped_back": "a power cut or a reset may have taken some flow from the totals",
    "zero_drift": "no zero is fresh, so the uncertainty includes zero drift",
    "alarm": "an alarm is raised",
    "loop_test": "the analog output is in a loop test, and does not show its value",
    "fan_stopped": "the meter has stopped its fan: `nozzlemeter hold` says why",
    "setpoint_out_of_reach": "the fan cannot reach its set point",
    "adc_is_ads1015": "the ADC is a 12-bit ADS1015, not an ADS1115, so Δp is coarse",
    "recorder_nearly_full": "the recorder is 90 % full: download and erase it",
    "recorder_full": "the recorder is full, and keeps no more readings: download and erase it",
    "recorder_fault": "the recorder cannot write to the flash",
    "clock_fault": "the DS3231 clock does not answer, or has to be set",
    "point_mean": "this row is a recorded point: the mean of a steady window",
    "display_fault": "the display does not answer, and may show an old number",
    "plc_sets_nozzles": "the PLC is setting the open nozzles, "
    "and its next write undoes any other choice",
    "plc_sets_steady": "the PLC is setting the steady-state criteria, "
    "and its next write undoes others",
    "plc_supplies": "the PLC is supplying an input that the console supplied too, "
    "and overwrites it",
    "flow_with_fan_off": "air flows although the meter's fan is off: if no other fan is running, "
    "isolate this one and check its run relay",
    "bus_errors": "transfers on the I²C or 1-Wire bus keep having to be repeated: shorten its "
    "wires, check its pull-ups, and keep it away from the fan's cables",
    "rate_too_high": "the board or the Δp sensor cannot keep up with `rate`, so some readings are "
    "not made: lower it",
}


def meaning(name: str, units: str = "si") -> str:
    """Explain a flag or a notice. One that this release does not know is returned as its name."""
    if name in _VELOCITY_LIMITS_MS:
        return _velocity_text(name, units)
    return FLAG_TEXT.get(name) or FLAG2_TEXT.get(name) or NOTICE_TEXT.get(name, name)


def describe(flags: Iterable[str], units: str = "si") -> str:
    """Explain several flags or notices in one phrase."""
    return "; ".join(meaning(name, units) for name in flags)


def notice_lines(notices: Iterable[str]) -> list[str]:
    return [f"Notice: {meaning(name)}" for name in notices]


def state_name(flags: Iterable[str]) -> str:
    """Return the state that these flags imply. Unknown names are ignored."""
    names = set(flags)
    first, second = (
        sum(1 << bit for bit, name in enumerate(word) if name in names) for word in (NAMES, NAMES2)
    )
    return STATE_NAMES[state_of(first, second)]


def bits_of(flags: Iterable[str]) -> int:
    """Return the first flag word for these names. Raises ValueError for a name that is not in
    it."""
    return sum(1 << NAMES.index(name) for name in set(flags))
