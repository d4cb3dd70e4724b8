"""Converts an ADC's code to an analog transducer's value, or to a fault."""

from nozzlefw import flags
from nozzlefw.sensors.input import BELOW_RANGE, Input

# NAMUR NE43's 20.5 mA and 21 mA as fractions of the span. They apply to every kind of signal.
SATURATED_SHARE = 1.03125
FAILED_SHARE = 1.0625
# Some transducers clip exactly at full scale, so a value above this fraction may hide a greater
# one.
AT_LIMIT_SHARE = 0.995
# A ratiometric transducer's supply may differ from `supply_v` by this fraction.
SUPPLY_TOLERANCE = 0.1
# The lower limits, as fractions of the span. For a current loop they are NAMUR NE43's 3.8 mA and
# 3.6 mA.
_LOOP_LOWEST = -0.0125
_LOOP_BROKEN = -0.025
_VOLTAGE_LOWEST = -0.05
_NEVER_AT_REST = ("pressure", "temperature", "duct_temperature", "humidity")


class Transducer:
    def __init__(
        self,
        target: Input,
        volts_per_output: float,
        volts_per_code: float,
        supply_volts_per_code: float | None,
    ) -> None:
        """`volts_per_output` is the voltage at the ADC's pin for one unit of the `output` setting.

        `supply_volts_per_code` is for the pin that measures a ratiometric transducer's supply, and
        is None for any other kind.
        """
        table = target.table
        self._input = target
        self._supply_ratio: float | None = 1.0  # nominal over measured
        if supply_volts_per_code:
            self._supply_code = table["supply_v"] * table["supply_divider"] / supply_volts_per_code
        codes_per_output = volts_per_output / volts_per_code
        low, high = table["output"]
        self._zero_code = low * codes_per_output
        self._share_per_code = 1.0 / ((high - low) * codes_per_output)
        self._bottom, top = table["range"]
        self._span = top - self._bottom
        self._is_loop = table["signal"] == "current"
        self._lowest = _LOOP_LOWEST if self._is_loop else _VOLTAGE_LOWEST
        # A value at the bottom of the range may be clipped too, and is flagged, unless that is
        # where it rests with the fan off.
        rests_there = self._bottom == 0 and target.name not in _NEVER_AT_REST
        self._min_share = self._lowest if rests_there else 1.0 - AT_LIMIT_SHARE

    def take_supply(self, code: int) -> None:
        healthy = abs(code / self._supply_code - 1.0) < SUPPLY_TOLERANCE
        self._supply_ratio = self._supply_code / code if healthy else None

    def take_signal(self, code: int) -> None:
        if self._supply_ratio is None:
            self._fail(flags.SENSOR_IMPLAUSIBLE, "has a supply more than 10 % from supply_v")
            return
        share = (code * self._supply_ratio - self._zero_code) * self._share_per_code
        if self._min_share < share <= AT_LIMIT_SHARE and code != 32767:
            self._input.put(self._bottom + share * self._span, 0, code)
        elif code == 32767 or share > SATURATED_SHARE:
            if self._is_loop and share >= FAILED_SHARE and not self._input.may_overrun:
                self._fail(flags.SENSOR_IMPLAUSIBLE, "signals a failure (21 mA or more)")
            else:
                self._fail(flags.SENSOR_SATURATED, "is above its range")
        elif share < self._lowest:
            if share <= _LOOP_BROKEN if self._is_loop else abs(code) < self._zero_code / 4:
                self._fail(
                    flags.SENSOR_MISSING, "gives no signal: check its wires, supply and tubes"
                )
            else:
                is_dp = self._input.name.startswith("dp")
                reverse = flags.REVERSE_FLOW if is_dp and self._bottom <= 0 else 0
                self._fail(flags.SENSOR_SATURATED | reverse, BELOW_RANGE)
        else:
            self._input.put(self._bottom + share * self._span, flags.SENSOR_AT_LIMIT, code)

    def _fail(self, cause: int, detail: str) -> None:
        self._input.fail(cause, "the transducer on A%d %s" % (self._input.table["channel"], detail))
