"""The flags that say why a reading is not good, and the NAMUR NE107 state that they imply.

The bit numbers and names are public, because PLCs and logs hold them. Add new ones at the end, and
never reorder them.
"""

GOOD = 0
MAINTENANCE = 1
OUT_OF_SPEC = 2
FUNCTION_CHECK = 3
FAILURE = 4
STATE_NAMES = ("good", "maintenance", "out_of_spec", "function_check", "failure")

NOT_CONFIGURED = 1 << 0
SETTINGS_DAMAGED = 1 << 1
METER_STALLED = 1 << 2
DP_FAULT = 1 << 3
PRESSURE_FAULT = 1 << 4
TEMPERATURE_FAULT = 1 << 5
HUMIDITY_FAULT = 1 << 6
GAUGE_FAULT = 1 << 7
UNIT_DP_FAULT = 1 << 8
AUX_FAULT = 1 << 9
SENSOR_MISSING = 1 << 10
SENSOR_SATURATED = 1 << 11
SENSOR_IMPLAUSIBLE = 1 << 12
INPUT_STALE = 1 << 13
NO_NOZZLE_OPEN = 1 << 14
NOZZLES_UNKNOWN = 1 << 15
REVERSE_FLOW = 1 << 16
CONDITIONS_OUT_OF_RANGE = 1 << 17
NEAR_SATURATION = 1 << 18
STARTING = 1 << 19
ZEROING = 1 << 20
LOW_FLOW = 1 << 21
REYNOLDS_LOW = 1 << 22
VELOCITY_LOW = 1 << 23
VELOCITY_HIGH = 1 << 24
PRESSURE_RATIO_LOW = 1 << 25
OUTSIDE_METHOD = 1 << 26
SENSOR_AT_LIMIT = 1 << 27
UNCERTAINTY_HIGH = 1 << 28
STORAGE_FAULT = 1 << 29

# The names, by bit number. The four flags from sensor_missing to input_stale give the cause of an
# input's fault. They always come with that input's own flag, which alone decides the state.
NAMES = (
    "not_configured",
    "settings_damaged",
    "meter_stalled",
    "dp_fault",
    "pressure_fault",
    "temperature_fault",
    "humidity_fault",
    "gauge_fault",
    "unit_dp_fault",
    "aux_fault",
    "sensor_missing",
    "sensor_saturated",
    "sensor_implausible",
    "input_stale",
    "no_nozzle_open",
    "nozzles_unknown",
    "reverse_flow",
    "conditions_out_of_range",
    "near_saturation",
    "starting",
    "zeroing",
    "low_flow",
    "reynolds_low",
    "velocity_low",
    "velocity_high",
    "pressure_ratio_low",
    "outside_method",
    "sensor_at_limit",
    "uncertainty_high",
    "storage_fault",
)

# The second word of flags. A board's small integers have 30 bits, so no word has more.
SENSOR_FROZEN = 1 << 0
NOZZLES_MOVING = 1 << 1
VALVE_FAULT = 1 << 2
ZERO_VALVE_STUCK = 1 << 3
ZERO_FAILED = 1 << 4
OUTPUT_FAULT = 1 << 5
SPEED_FAULT = 1 << 6
POWER_FAULT = 1 << 7
DP_DISAGREE = 1 << 8
DP_UNCHECKED = 1 << 9
DP_SUSPECT = 1 << 10
UNIT_DP_SUSPECT = 1 << 11

# `sensor_frozen` also only gives the cause of an input's fault.
NAMES2 = (
    "sensor_frozen",
    "nozzles_moving",
    "valve_fault",
    "zero_valve_stuck",
    "zero_failed",
    "output_fault",
    "speed_fault",
    "power_fault",
    "dp_disagree",
    "dp_unchecked",
    "dp_suspect",
    "unit_dp_suspect",
)
_FAILURES2 = VALVE_FAULT | ZERO_VALVE_STUCK | DP_SUSPECT
_CHECKS2 = NOZZLES_MOVING
_OUT_OF_SPEC2 = DP_DISAGREE | UNIT_DP_SUSPECT

# A notice is worth knowing but does not make the flow suspect, so it never changes the state.
NOT_ZEROED = 1 << 0
ZERO_OLD = 1 << 1
ZERO_OTHER_TEMPERATURE = 1 << 2
TOTALS_STEPPED_BACK = 1 << 3
ZERO_DRIFT = 1 << 4
ALARM = 1 << 5
LOOP_TEST = 1 << 6
FAN_STOPPED = 1 << 7
SETPOINT_OUT_OF_REACH = 1 << 8
ADC_IS_ADS1015 = 1 << 9
RECORDER_NEARLY_FULL = 1 << 10
RECORDER_FULL = 1 << 11
RECORDER_FAULT = 1 << 12
CLOCK_FAULT = 1 << 13
POINT_MEAN = 1 << 14
DISPLAY_FAULT = 1 << 15
PLC_SETS_NOZZLES = 1 << 16
PLC_SETS_STEADY = 1 << 17
PLC_SUPPLIES = 1 << 18
FLOW_WITH_FAN_OFF = 1 << 19
BUS_ERRORS = 1 << 20
RATE_TOO_HIGH = 1 << 21

NOTICE_NAMES = (
    "not_zeroed",
    "zero_old",
    "zero_other_temperature",
    "totals_stepped_back",
    "zero_drift",
    "alarm",
    "loop_test",
    "fan_stopped",
    "setpoint_out_of_reach",
    "adc_is_ads1015",
    "recorder_nearly_full",
    "recorder_full",
    "recorder_fault",
    "clock_fault",
    "point_mean",
    "display_fault",
    "plc_sets_nozzles",
    "plc_sets_steady",
    "plc_supplies",
    "flow_with_fan_off",
    "bus_errors",
    "rate_too_high",
)

_FAILURES = (
    NOT_CONFIGURED
    | SETTINGS_DAMAGED
    | METER_STALLED
    | DP_FAULT
    | PRESSURE_FAULT
    | TEMPERATURE_FAULT
    | HUMIDITY_FAULT
    | GAUGE_FAULT
    | NO_NOZZLE_OPEN
    | NOZZLES_UNKNOWN
    | REVERSE_FLOW
    | CONDITIONS_OUT_OF_RANGE
    | NEAR_SATURATION
)
_CHECKS = STARTING | ZEROING
_OUT_OF_SPEC = (
    LOW_FLOW
    | REYNOLDS_LOW
    | VELOCITY_LOW
    | VELOCITY_HIGH
    | PRESSURE_RATIO_LOW
    | OUTSIDE_METHOD
    | SENSOR_AT_LIMIT
    | UNCERTAINTY_HIGH
)

# A reading with any of these has no flow, and one with none of them has.
NO_FLOW = _FAILURES | _CHECKS
NO_FLOW2 = _FAILURES2 | _CHECKS2


def state_of(flags: int, flags2: int = 0) -> int:
    """Return the worst state that any of the flags implies."""
    if not (flags or flags2):
        return GOOD
    if flags & _FAILURES or flags2 & _FAILURES2:
        return FAILURE
    if flags & _CHECKS or flags2 & _CHECKS2:
        return FUNCTION_CHECK
    return OUT_OF_SPEC if flags & _OUT_OF_SPEC or flags2 & _OUT_OF_SPEC2 else MAINTENANCE


def _named(names: tuple[str, ...], bits: int) -> list[str]:
    return [name for bit, name in enumerate(names) if bits >> bit & 1] if bits else []


def names_of(flags: int, flags2: int = 0) -> list[str]:
    return _named(NAMES, flags) + _named(NAMES2, flags2)


def notice_names(notices: int) -> list[str]:
    return _named(NOTICE_NAMES, notices)
