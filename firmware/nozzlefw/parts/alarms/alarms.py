"""High and low alarms, each with its hysteresis, its delay and perhaps a relay."""

from time import ticks_diff, ticks_ms

from nozzlefw import flags
from nozzlefw.compat import const
from nozzlefw.part import Part
from nozzlefw.parts.alarms.limits import limits_problem
from nozzlefw.refusal import Refusal
from nozzlefw.schema import FLAG, INTEGER, NUMBER, check_value
from nozzlefw.sensors.input import BELOW_RANGE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from nozzlefw.drivers.pin import Line
    from nozzlefw.meter import Meter
    from nozzlefw.part import Command
    from nozzlefw.quantity import Quantity
    from nozzlefw.reading import Reading
    from nozzlefw.schema import Table
    from nozzlefw.sensors.input import Input

_POLL_MS = const(250)


class Alarm:
    def __init__(
        self, table: "Table", value: "Quantity", source: "Input | None", relay: "Line | None"
    ) -> None:
        """`source` is the input that `value` rises and falls with, if there is one."""
        self._source = source
        self.value = value
        self.relay = relay
        self.low, self.high = table["low"], table["high"]
        self.hysteresis = table["hysteresis"]
        self.state = "clear"  # or high, low, unknown
        # What the value calls for now, or "" if it is within its limits. `state` follows after the
        # delay.
        self.cause = ""
        self._delay_ms = int(1000 * table["delay_s"])
        self._latches = table["latch"]
        self._holds = table["on_failure"] == "hold"
        self._since_ms = ticks_ms()

    def update(self, reading: "Reading", now_ms: int) -> None:
        """Update `state` from a new reading."""
        value = self.value.of(reading)
        if self.value.is_held:
            return
        if value is None and self._holds and self.state == "clear":
            # With `on_failure = "hold"` the last cause stands, so a delay that has begun runs on.
            cause = self._saturated_side() or self.cause
        elif value is None:
            cause = "unknown"
        elif self.high is not None and value > self.high - self._margin("high"):
            cause = "high"
        elif self.low is not None and value < self.low + self._margin("low"):
            cause = "low"
        else:
            cause = ""
        # The delay restarts only from a value within the limits, and not when one cause gives way
        # to another.
        if not self.cause:
            self._since_ms = now_ms
        self.cause = cause
        if not cause:
            if not self._latches:
                self.state = "clear"
        elif self.state == "clear":
            if ticks_diff(now_ms, self._since_ms) >= self._delay_ms:
                self.state = cause
        elif cause != "unknown":
            self.state = cause

    def _saturated_side(self) -> str:
        """The limit on whose side the transducer has left its range, or "" if there is none."""
        item = self._source
        if not (item and item.flags & flags.SENSOR_SATURATED):
            return ""
        if item.flags & flags.REVERSE_FLOW or item.detail.endswith(BELOW_RANGE):
            return "" if self.low is None else "low"
        return "" if self.high is None else "high"

    def _margin(self, side: str) -> float:
        """Return the hysteresis if the alarm is raised on this side, or else 0."""
        return float(self.hysteresis) if self.state == side else 0.0


class Alarms(Part):
    def __init__(self, meter: "Meter", alarms: list[Alarm]) -> None:
        super().__init__()
        self._meter = meter
        self.alarms = alarms

    def offer(self, reading: "Reading") -> None:
        now_ms, notices, flags2 = ticks_ms(), 0, 0
        for alarm in self.alarms:
            alarm.update(reading, now_ms)
            is_on = alarm.state != "clear"
            notices |= flags.ALARM if is_on else 0
            if alarm.relay:
                alarm.relay.set(is_on)
                flags2 |= flags.OUTPUT_FAULT if alarm.relay.fault else 0
        self.notices, self.flags2 = notices, flags2

    def poll(self) -> int:
        reading = self._meter.latest()
        if reading.flags & flags.METER_STALLED:
            self.offer(reading)
        return _POLL_MS

    def stop(self) -> None:
        for alarm in self.alarms:
            if alarm.relay:
                alarm.relay.set(False)

    def status(self) -> "Table":
        return {
            "alarms": [
                {
                    "state": alarm.state,
                    "low": alarm.low,
                    "high": alarm.high,
                    "fault": alarm.relay.fault or None if alarm.relay else None,
                }
                for alarm in self.alarms
            ]
        }

    def commands(self) -> "dict[str, Command]":
        return {"alarms": (self._command, ("alarm", "low", "high", "acknowledge"))}

    def _command(self, arguments: "Table") -> "Table":
        acknowledge = check_value(arguments.get("acknowledge", False), FLAG, None, ("acknowledge",))
        limits: Table = {key: arguments[key] for key in ("low", "high") if key in arguments}
        mask = -1
        if limits or "alarm" in arguments:
            spec = (1, len(self.alarms))
            number = check_value(arguments.get("alarm"), INTEGER, spec, ("alarm",))
            self._set_limits({number - 1: limits})
            mask = 1 << number - 1
        self._acknowledge(mask if acknowledge else 0)
        return self.status()

    def _set_limits(self, changes: "dict[int, Table]") -> None:
        """Change the limits of the alarms at these indexes, or raise and change none."""
        checked = []
        for index, limits in changes.items():
            alarm = self.alarms[index]
            for key, value in limits.items():
                if value is not None:
                    check_value(value, NUMBER, ("", -1e9, 1e9), (key,))
            low, high = limits.get("low", alarm.low), limits.get("high", alarm.high)
            problem = limits_problem(low, high, alarm.hysteresis)
            if problem:
                raise Refusal("bad_value", "alarm %d: %s" % (index + 1, problem))
            checked.append((alarm, low, high))
        for alarm, low, high in checked:
            self.is_busy |= (low, high) != (alarm.low, alarm.high)
            alarm.low, alarm.high = low, high

    def _acknowledge(self, mask: int) -> None:
        """Clear the latched alarms in `mask` whose values are back within their limits."""
        for index, alarm in enumerate(self.alarms):
            if mask >> index & 1 and not alarm.cause:
                alarm.state = "clear"

    def register(self, name: str) -> "Any":
        """Return a limit for a name like `alarm3_high`, or a mask for one like `alarms_high`."""
        which, _, what = name[5:].partition("_")
        alarms = self.alarms
        if which != "s":
            return getattr(alarms[int(which) - 1], what) if int(which) <= len(alarms) else None
        return sum(
            1 << index
            for index, alarm in enumerate(alarms)
            if alarm.state == what or (what == "active" and alarm.state != "clear")
        )

    def write_registers(self, values: "Table") -> None:
        changes: dict[int, Table] = {}
        for name, value in values.items():
            if name[5] != "s":
                index = int(name[5]) - 1
                if index < len(self.alarms):
                    changes.setdefault(index, {})[name[7:]] = value
                elif value:
                    raise Refusal("bad_value", "there is no such alarm")
        self._set_limits(changes)
        self._acknowledge(values.get("alarms_acknowledge", 0))
