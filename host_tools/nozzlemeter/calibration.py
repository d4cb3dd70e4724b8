"""Calibrating one input against a reference gauge. Values are in the input's own SI unit.

A point is refused if the sensor is within 0.2 % of the span of an earlier point, or if it and the
gauge have moved opposite ways. There is a warning if:

- the two differ by more than 2 % of the span plus 5 % of the reading, which suggests a wrong unit
- the sensor is above 99.5 % of its range, and may be clipping
- the points leave out more than 10 % of the span at either end
"""

import datetime
import json
import statistics
from dataclasses import dataclass, replace
from typing import Any

from nozzlefw.sensors.input import calibrated
from nozzlefw.sensors.transducer import AT_LIMIT_SHARE
from nozzlefw.settings.inputs import INPUT_NAMES, ZEROED_INPUTS, limits_of
from nozzlemeter.client import Meter
from nozzlemeter.errors import DeviceError, InputError
from nozzlemeter.units import Display, display, parse_quantity

_MAX_POINTS = 16
# Closer together at the bottom, where an error costs most, and short of where an output may clip.
_PROPOSED_SHARES = (0.0, 0.1, 0.25, 0.5, 0.75, 0.95)
# A BME280 or a DS18B20 has no range in the settings. These give a scale to the shares below.
_USUAL_RANGES = {"Pa": (80e3, 110e3), "C": (0.0, 50.0), "%": (0.0, 100.0)}
_DEFER_ZERO_S = 30.0
# Sample no faster than this, because each status request makes the board collect garbage.
_SAMPLE_S = 0.25
AVERAGING_S = 4.0
# These four are shares of the input's span: the default steadiness tolerance, the least distance
# between points, an error that suggests a typing mistake, and the most that may lie beyond the
# points.
_STEADY_SHARE = 0.005
_SAME_SHARE = 0.002
_SUSPECT_SHARE = 0.02
_UNCOVERED_SHARE = 0.1
_SUSPECT_SHARE_OF_READING = 0.05
# A calibration is valid only while these keys, which describe the signal, stay the same.
_WIRING_KEYS = (
    *("source", "kind", "unit", "rom", "address", "channel", "signal", "output", "range"),
    *("divider", "shunt_ohm", "supply_v", "supply_divider", "mux_channel"),
)


@dataclass(frozen=True)
class CalibrationPoint:
    indicated: float  # the sensor's mean, before calibration and zero
    true: float


Point = CalibrationPoint  # its released name


@dataclass(frozen=True)
class Residual(CalibrationPoint):
    """A point's errors, each of which is the meter's value less the gauge's.

    The errors under the new table are left out. They are zero at its own points, and prove nothing.
    """

    error_raw: float
    error_in_force: float  # with the table and the zero that the meter has now
    error_from_line: float | None  # from the best straight line; None with under three points


def _can_calibrate(name: str, table: dict[str, Any]) -> bool:
    """Whether the firmware's rules give this input a `calibration`, and its span is known.

    The limits on a point are shares of the span, which a tachometer does not have.
    """
    has_span = "range" in table or limits_of(name, table)[0] in _USUAL_RANGES
    return "calibration" in table and has_span


class Calibration:
    """The points taken so far for one input of one meter, in the order of taking."""

    def __init__(self, meter: Meter, name: str, units: str, tolerance: str | None = None) -> None:
        settings = meter.get_settings()
        sensors = [n for n in INPUT_NAMES if _can_calibrate(n, settings[n] or {})]
        if name not in sensors:
            raise InputError(
                f"--input {name}: this meter's sensors are {', '.join(sensors) or 'none'}"
            )
        self.name = name
        self.table: dict[str, Any] = settings[name]
        self.unit = limits_of(name, self.table)[0]
        self.points: list[CalibrationPoint] = []
        self.shown = _display(name, self.table, units, settings["method"])
        ends: tuple[float, float] = self.table.get("range") or _USUAL_RANGES[self.unit]
        self.low, self.high = ends
        self._span = self.high - self.low
        self._tolerance = _STEADY_SHARE * self._span
        if tolerance is not None:
            unit = "K" if self.unit == "C" else self.unit
            self._tolerance = parse_quantity(tolerance, unit, "--tolerance", relative=True)
            if self._tolerance <= 0:
                raise InputError("--tolerance must be above zero")
        self._meter = meter
        self._is_away = False
        meter.read()  # waits for the sensors of a meter that is starting
        self.zero = float(meter.status()["inputs"][name]["zero"])

    @property
    def is_zeroed(self) -> bool:
        """Whether the zero command acts on this input."""
        return self.name in ZEROED_INPUTS

    def text(self, value: float) -> str:
        return self.shown.with_unit(value).strip()

    def difference_text(self, value: float) -> str:
        return f"{replace(self.shown, zero=0.0).format(value)} {self.shown.unit}".strip()

    def require_same_wiring(self, settings: dict[str, Any], where: str) -> None:
        """Raise InputError unless `settings` describe this input's signal as the meter's do."""
        table = settings[self.name] or {}
        for key in _WIRING_KEYS:
            if table.get(key) != self.table.get(key):
                raise InputError(
                    f"{where} and the meter differ in [{self.name}] {key}, so one table cannot "
                    "serve both: push the file first, or name the meter's own"
                )

    def proposals(self) -> list[float]:
        """Return the values to aim for. A sensor without a range has none, as one point may do."""
        if "range" not in self.table:
            return []
        values = [self.low + share * self._span for share in _PROPOSED_SHARES]
        if self.is_zeroed and self.low < 0 < self.high:
            values = [0.0, *(v for v in values if abs(v) > _SUSPECT_SHARE * self._span)]
        return sorted(values)

    def next_proposal(self) -> float | None:
        """Return the lowest proposal that is not yet the nearest one to any point taken."""
        values = self.proposals()
        taken = {
            min(values, key=lambda v: abs(v - point.true), default=None) for point in self.points
        }
        return next((value for value in values if value not in taken), None)

    def take(self, typed: str) -> CalibrationPoint:
        """Average the input, and add it as a point with the gauge's reading that was typed. If that
        raises InputError or DeviceError, the earlier points are kept."""
        if len(self.points) == _MAX_POINTS:
            raise InputError(f"a table holds {_MAX_POINTS} points: drop one, or type done")
        true = self._parse(typed)
        point = CalibrationPoint(_rounded(self._mean()), true)
        for number, other in enumerate(self.points, 1):
            step = point.indicated - other.indicated
            fix = f"or type `drop {number}` if that point is the wrong one"
            if abs(step) < _SAME_SHARE * self._span:
                raise InputError(f"the sensor reads as at point {number}: move on, {fix}")
            if step * (point.true - other.true) <= 0:
                raise InputError(
                    f"from point {number} the sensor and the gauge do not move the same way: "
                    f"check the number, {fix}"
                )
        self.points.append(point)
        return point

    def residuals(self) -> list[Residual]:
        points, old = self.points, self.table["calibration"]
        line = None
        if len(points) > 2:
            line = statistics.linear_regression(
                [point.indicated for point in points], [point.true for point in points]
            )
        return [
            Residual(
                p.indicated,
                p.true,
                p.indicated - p.true,
                (calibrated(old, p.indicated) if old else p.indicated) - self.zero - p.true,
                line.slope * p.indicated + line.intercept - p.true if line else None,
            )
            for p in points
        ]

    def doubt(self, point: CalibrationPoint) -> str | None:
        """Return a warning if the point looks wrong, or else None."""
        size = min(abs(point.true), abs(point.true - self.low))
        if (
            abs(point.indicated - point.true)
            > _SUSPECT_SHARE * self._span + _SUSPECT_SHARE_OF_READING * size
        ):
            return (
                f"the gauge says {self.text(point.true)} and the sensor "
                f"{self.text(point.indicated)}: is the unit right, and the config's range?"
            )
        if "range" in self.table and point.indicated > self.low + AT_LIMIT_SHARE * self._span:
            return "the transducer is at the top of its range, and may be clipping"
        return None

    def warnings(self) -> list[str]:
        found_by_point = enumerate(map(self.doubt, self.points), 1)
        found = [f"point {number}: {doubt}" for number, doubt in found_by_point if doubt]
        if "range" in self.table and self.points:
            values = [point.indicated for point in self.points]
            if max(min(values) - self.low, self.high - max(values)) > _UNCOVERED_SHARE * self._span:
                found.append(
                    f"the points do not span the range, {self.text(self.low)} to "
                    f"{self.text(self.high)}: beyond them only the nearest one's offset is applied"
                )
        return found

    def pairs(self) -> list[list[float]]:
        """Return the table of [indicated, true] pairs, as the settings hold it."""
        return sorted([point.indicated, point.true] for point in self.points)

    def toml(self, date: datetime.date) -> str:
        """Return the lines to put in a config for this table."""
        rows = (
            json.dumps([f"{value} {self.unit}" if self.unit else value for value in pair])
            for pair in self.pairs()
        )
        lines = [f"[{self.name}]", "calibration = [", *(f"    {row}," for row in rows), "]"]
        return "\n".join([*lines, f'calibration_date = "{date}"'])

    def store(self, date: datetime.date) -> None:
        """Store the table on the meter, and leave its other settings as they are."""
        # The meter may have been unplugged during a prompt, which only a failed request shows.
        try:
            settings = self._meter.get_settings()
        except DeviceError:
            self._meter.reconnect()
            settings = self._meter.get_settings()
        settings[self.name] |= {"calibration": self.pairs(), "calibration_date": str(date)}
        self._meter.set_settings(settings)

    def _parse(self, typed: str) -> float:
        # An auxiliary input's unit is free text, and its values are in it.
        own = self.table.get("unit")
        if own and typed.lower().endswith(own.lower()):
            typed = typed[: -len(own)]
        relative = self.is_zeroed
        value = parse_quantity(typed, self.unit, "the gauge's reading", relative=relative)
        _, least, most = limits_of(self.name, self.table)
        if not least <= value <= most:
            raise InputError(f"{self.text(value)} is not possible here: check the number and unit")
        return _rounded(value)

    def _mean(self) -> float:
        times_s, values = [], []
        for index in range(int(AVERAGING_S / _SAMPLE_S) + 1):
            if index:
                self._meter.pause(_SAMPLE_S)
            values.append(self._sample())
            times_s.append(self._meter.now_s())
        swing = max(values) - min(values)
        drift = statistics.linear_regression(times_s, values).slope * (times_s[-1] - times_s[0])
        # The steady-state criteria of a test point.
        for verb, seen, limit in (
            ("drifted", abs(drift), self._tolerance / 2),
            ("swung", swing, self._tolerance),
        ):
            if seen > limit:
                raise DeviceError(
                    f"not steady: it {verb} by {self.difference_text(seen)}, and the limit is "
                    f"{self.difference_text(limit)}; let it settle, and look for a leak"
                )
        return statistics.fmean(values)

    def _sample(self) -> float:
        try:
            if self._is_away:
                self._meter.reconnect()
                self._meter.read()
                self._is_away = False
            status = self._meter.status()
            if "autozero" in status:  # its valve would take the pressure off the transducer
                self._meter.defer_zero(_DEFER_ZERO_S)
                while (status := self._meter.status())["autozero"]["running"]:
                    self._meter.pause(_SAMPLE_S)
            item = status["inputs"][self.name]
        except DeviceError:
            self._is_away = True
            raise
        if item["fault"] or item["indicated"] is None:
            raise DeviceError(item["fault"] or "the sensor has given no value yet")
        return float(item["indicated"])


def _rounded(value: float) -> float:
    """Round to the seven digits that a board keeps."""
    return float(f"{value:.7g}")


def _display(name: str, table: dict[str, Any], units: str, method: str) -> Display:
    unit = limits_of(name, table)[0]
    if not unit:
        return Display(name, table["unit"])
    pressure = "pressure_pa" if name == "pressure" else "dp_pa"
    fields = {
        "Pa": pressure,
        "C": "temperature_c",
        "%": "rh_pct",
        "rpm": "speed_rpm",
        "W": "power_w",
    }
    return display(fields[unit], units, method)
