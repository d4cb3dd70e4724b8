"""The fan: what it has been told to do, and each step of doing it.

`Fan` owns the outputs and the mode. It asks the controller which drive holds the set point, and
the supervisor whether it may go on running. A drive is a fraction of full speed, from 0 to 1.
"""

from math import sqrt
from time import ticks_diff, ticks_ms

from nozzlefw import flags
from nozzlefw.compat import const
from nozzlefw.part import Part
from nozzlefw.parts.fan.commands import FanCommands
from nozzlefw.parts.fan.controller import PIController
from nozzlefw.parts.fan.signal import full_scale_pa, is_over_range
from nozzlefw.parts.fan.supervisor import is_open
from nozzlefw.refusal import Refusal
from nozzlefw.schema import CHOICE, NUMBER, check_value
from nozzlefw.steady_rules import STEADY_QUANTITIES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from nozzlefw.drivers.pin import Line
    from nozzlefw.drivers.pwm import Level
    from nozzlefw.meter import Meter
    from nozzlefw.part import Command
    from nozzlefw.parts.fan.autotune import StepTest
    from nozzlefw.parts.fan.supervisor import Supervisor
    from nozzlefw.parts.fan.tuning import Tuning
    from nozzlefw.reading import Reading
    from nozzlefw.schema import Table
    from nozzlefw.sensors.input import Input

_RUNNING_STEP_MS = const(50)
_STOPPED_STEP_MS = const(250)
_MAX_TUNE_S = 900.0
# The controller keeps Δp under this fraction of its transducer's range.
_USABLE_RANGE = 0.99
# A set point that moves by less than this fraction does not restart the supervisor's checks.
_SMALL_CHANGE = 0.05
# The step test starts where the square root of `Supervisor.load` has this value, and is given up
# for another try if that goes on rising to the second.
_TUNE_AT = 0.65
_TUNE_BACK_OFF_AT = 0.78
_ARRIVAL_S = 12.0  # a value that only passes by, behind a ramp, is near for less than this
# A backdraught may grow by this fraction of the transducer's range while the fan starts.
_DRAUGHT_MARGIN = 0.02


class Fan(Part):
    def __init__(
        self,
        meter: "Meter",
        table: "Table",
        speed_output: "Level",
        run_output: "Line",
        trip_relay: "Line | None",
        supervisor: "Supervisor",
        tuning: "Tuning",
    ) -> None:
        """Create a stopped fan. `table` is the `[fan]` section of the settings."""
        super().__init__()
        self.mode, self.quantity = "off", STEADY_QUANTITIES[0]
        self.is_on = self.is_busy = False
        self.setpoint: float | None = None
        self.cause: str | None = None  # why it last stopped, unless that was a command
        self.drive = self.manual_drive = 0.0
        # A PLC may write its registers on every scan, which must not restart a fan that has
        # stopped. So every stop and every refused start clears this, and only mode 0 sets it.
        self.plc_may_start = False
        self.stop_count = 0  # lets a program see a stop that came while the fan was already off
        self.trip_relay = trip_relay
        # Only a start clears this. Behind a welded run relay, a stop that did would start the fan.
        self._has_tripped = False
        self.supervisor, self.tuning = supervisor, tuning
        self.controller = PIController(1 / meter.rate_hz)
        self.controller.tune(tuning.model)
        self._meter, self._table = meter, table
        self._speed_output, self._run_output = speed_output, run_output
        self._min_drive: float = table["min_drive_pct"] / 100
        self._max_drive: float = table["max_drive_pct"] / 100
        self._commands = FanCommands(self, meter, table["plc_watch_s"])
        self._measurement = meter.require_measurement()
        self._step_test: StepTest | None = None
        self._is_closed_loop = False
        self._held_ratio: float | None = None  # the held value over its target, at the last reading
        self._wanted_drive = self._since_reading_s = self._tuning_s = self._near_s = 0.0
        self._draught_pa = 0.0  # down to this Δp, a reverse flow is only a backdraught
        self._supervised_setpoint = 1.0
        self._seq = 0
        self._open_mask: int | None = None
        self._polled_ms = ticks_ms()
        self.extras = {"fan_drive_pct": 0.0}
        self._publish()

    # Commands. Each raises Refusal or SettingsError before it changes anything.

    def hold(self, quantity: str, setpoint: "Any") -> None:
        """Hold a flow or a pressure at `setpoint`, in SI units. A set point of 0 stops the fan."""
        check_value(quantity, CHOICE, STEADY_QUANTITIES, ("quantity",))
        low, high = 0.0, 1e3  # a scaled flow with its two Modbus words swapped is far more
        if quantity.endswith("_pa") and quantity not in self._meter.absent:
            low, high = self._input(quantity).table.get("range") or (-1e7, 1e7)
        low = low if quantity == "unit_dp_pa" else 0.0
        unit = "Pa" if quantity.endswith("_pa") else "in SI units"
        setpoint = check_value(setpoint, NUMBER, (unit, low, high), ("setpoint",))
        if abs(setpoint) < 1e-9:
            if self.is_on:
                self.trip(None)
            return
        self._check_start()
        self._meter.set_steady({"quantity": quantity, "setpoint": setpoint})
        is_new = self.mode != "hold" or quantity != self.quantity
        self.quantity, self.setpoint = quantity, setpoint
        # A PLC may adjust the set point on every scan. If each adjustment restarted the
        # supervisor's checks, they would never finish.
        if is_new or abs(setpoint / self._supervised_setpoint - 1) > _SMALL_CHANGE:
            self._supervised_setpoint = setpoint
            self._enter("hold")

    def set_drive(self, drive_pct: float) -> None:
        """Run at a fixed drive, with no control."""
        limits = ("%", self._table["min_drive_pct"], self._table["max_drive_pct"])
        if drive_pct == 0 and self._min_drive and self.is_on:
            self.trip(None)  # it is refused below, but whoever asks for no drive wants no air
        drive_pct = check_value(drive_pct, NUMBER, limits, ("drive_pct",))
        self._check_start()
        self.manual_drive = drive_pct / 100
        if self.mode != "manual":
            self._meter.set_steady({"setpoint": None})
            self._enter("manual")

    def tune(self) -> None:
        """Start a step test. When it ends, the fan stops and the result is saved."""
        # The test's code is seldom needed, so it is loaded only now, before anything has changed.
        from nozzlefw.parts.fan.autotune import StepTest

        self._new_step_test = StepTest
        self._check_start()
        if self.mode != "tune":
            self._enter("tune")

    def forget_tuning(self) -> None:
        """Go back to the model in the settings, or to none if they have none."""
        tuning = self.tuning
        self.wants_save = self.wants_save or tuning.model is not tuning.configured_model
        tuning.model = tuning.configured_model
        self.controller.tune(tuning.model)

    def trip(self, cause: str | None) -> None:
        """Stop at once. A `cause` of None means a command to stop, and clears the last cause."""
        self._run_output.set(False)
        self._speed_output.set(0.0)
        if self.is_on:
            self.supervisor.stop()
        if self.is_on or not cause:
            self.cause = cause
        self._has_tripped = self._has_tripped or bool(cause)
        self.stop_count += 1
        self.mode = "off"
        self.is_on = self.is_busy = self.plc_may_start = False
        self.drive = self.supervisor.watch_s = 0.0
        self._step_test = None
        self.supervisor.reach.restart()
        self._publish()

    def _check_start(self) -> None:
        try:
            self.supervisor.check_start(self.is_on, self._speed_output.fault)
        except Refusal:
            self.plc_may_start = False  # or it would start the moment that the interlock clears
            raise

    def _enter(self, mode: str) -> None:
        """Change to a running mode, and start the fan if it is off."""
        # A step test does without the last model, which may be of another fan.
        self.controller.tune(None if mode == "tune" else self.tuning.model)
        if not self.is_on:
            self.drive = self._wanted_drive = self._min_drive
            self._since_reading_s, self._is_closed_loop = 0.0, False
            self.due_ms = self._polled_ms = ticks_ms()
            self._has_tripped = False
            self.supervisor.start()
            self.controller.start(self._min_drive)
            dp = self._measurement.dp
            self._draught_pa = min(dp.value or 0.0, 0.0) - _DRAUGHT_MARGIN * full_scale_pa(dp)
        elif self.mode == "manual":
            self.controller.integral = self.drive
        self.mode, self.cause, self.is_on, self.is_busy = mode, None, True, True
        self._step_test, self._tuning_s, self._near_s = None, 0.0, 0.0
        self.supervisor.expect_change()
        self.supervisor.reach.restart()
        self._publish()

    # The `Part` interface

    def commands(self) -> "dict[str, Command]":
        return self._commands.commands()

    def status(self) -> "Table":
        return self._commands.status()

    def register(self, name: str) -> "Any":
        return self._commands.register(name)

    def write_registers(self, values: "Table") -> None:
        self._commands.write_registers(values)

    def heed_line(self, line: bytearray) -> None:
        self._commands.heed_line(line)

    def heed_write(self, address: int, data: bytes) -> None:
        self._commands.heed_write(address, data)

    def stop(self) -> None:
        if self.trip_relay:
            self.trip_relay.set(False)
            self.trip_relay = None  # so that a later command to stop cannot turn it on again
        self.trip(None)

    def save(self) -> None:
        self.wants_save = False
        try:
            self.tuning.save()
            self._meter.counters["flash_writes"] += 1
        except OSError:
            self._meter.counters["storage_errors"] += 1
            self.cause = self.cause if self.is_on else "tune_failed"
            self._publish()

    def offer(self, reading: "Reading") -> None:
        if self.is_on:
            self.due_ms = ticks_ms()

    def poll(self) -> int:
        now_ms = ticks_ms()
        elapsed_s = ticks_diff(now_ms, self._polled_ms) / 1000
        self._polled_ms = now_ms
        if not self.is_on:
            self.controller.follow(0.0, elapsed_s, False)
            self._speed_output.set(0.0)
            self.supervisor.watch_rest(bool(self.cause), elapsed_s)
            self._publish()
            return _STOPPED_STEP_MS
        cause: str | None = "task_error"  # this stands if the step raises an exception
        try:
            cause = self.supervisor.check_step(elapsed_s) or self._step(elapsed_s)
        finally:
            if cause:
                self.trip(cause)
        return _RUNNING_STEP_MS

    # Running

    def _step(self, elapsed_s: float) -> str | None:
        """Act on any new reading and move the drive. Return a cause if the fan has to stop."""
        if self._is_closed_loop or self.mode == "manual" or self._step_test:
            self.controller.follow(self.drive, elapsed_s, self._is_closed_loop)
        self._since_reading_s += elapsed_s
        reading = self._meter.latest()
        if reading.seq != self._seq or reading.flags & flags.METER_STALLED:
            self._seq = reading.seq
            cause = self._take_reading(reading, self._since_reading_s)
            self._since_reading_s = 0.0
            if cause or not self.is_on:
                return cause
        model = self._step_test.work() if self._step_test else None
        if model:
            self.tuning.model, self.wants_save = model, True
            self.tuning.finished_count += 1
            self.trip(None)
            return None
        max_change = elapsed_s / self._table["ramp_time_s"]
        wanted = self.supervisor.allowed_drive(self._wanted_drive, self._held_ratio is not None)
        wanted = min(max(wanted, self._min_drive), self._max_drive)
        self.drive = min(max(wanted, self.drive - max_change), self.drive + max_change)
        cause = self.supervisor.check_output(self._speed_output.set(self.drive), elapsed_s)
        if cause:
            return cause
        valves: Any = self._meter.parts.get("valves")
        self._run_output.set(not (valves and valves.may_be_shut))
        self._publish()
        return None

    def _take_reading(self, reading: "Reading", elapsed_s: float) -> str | None:
        """Choose the drive for a new reading. Return a cause if the fan has to stop.

        If the reading has no value to go by, the fan keeps its speed.
        """
        supervisor = self.supervisor
        self._wanted_drive, self._is_closed_loop = self.drive, False
        self._held_ratio = None
        if reading.open_mask != self._open_mask:
            if self._step_test:
                return "tune_failed"
            self._open_mask = reading.open_mask
            supervisor.expect_change(True)
        cause = supervisor.check_pressures(reading, self.mode == "manual")
        if cause:
            return cause
        self.controller.watch_start(supervisor.load, elapsed_s)
        is_blind = supervisor.is_blind
        if reading.state == flags.FUNCTION_CHECK and not (
            is_blind or reading.flags & flags.STARTING
        ):
            return supervisor.check_reading(None, elapsed_s)
        has_value = not is_blind and self._choose_drive(reading, elapsed_s)
        if not has_value and is_over_range(self._measurement.dp):
            self._wanted_drive, self._is_closed_loop = 0.0, True
        cause = supervisor.check_reading(has_value, elapsed_s)
        if cause or not (has_value and self.is_on):
            return cause
        watched = self._input(self.quantity) if self.mode == "hold" else None
        if self.mode == "manual":
            watched = self._measurement.dp
        return supervisor.check_signals(self.drive, watched, self._held_ratio, elapsed_s)

    def _choose_drive(self, reading: "Reading", elapsed_s: float) -> bool:
        """Set the wanted drive by the mode. Return whether the reading had what the mode needs."""
        dp = self._measurement.dp
        if reading.flags & flags.NO_NOZZLE_OPEN:
            return False
        if self.mode == "manual":
            self._wanted_drive = self.manual_drive
            return True
        if self.mode == "tune":
            if dp.value is not None:
                self._advance_tuning(elapsed_s)
            return dp.value is not None
        ratio = self._ratio_to_setpoint(reading)
        if ratio is None:
            return False
        if ratio > 0.5 and not self.controller.wait_s:
            self._draught_pa = 0.0  # the start is over
        # Past its range the transducer would give no flow at all, so aim no higher than that.
        target, top_pa = 1.0, _USABLE_RANGE * full_scale_pa(dp)
        if ratio and dp.value and dp.value > top_pa * ratio * ratio and "range" in dp.table:
            target = ratio * sqrt(top_pa / dp.value)
        self._control(ratio, target, elapsed_s)
        return True

    def _ratio_to_setpoint(self, reading: "Reading") -> float | None:
        """The held value over its set point, without the reading's damping; None if not known.

        For a pressure it is the square root of that, so that it is proportional to fan speed.
        """
        assert self.setpoint
        value = self._input(self.quantity).value
        is_reversed = reading.flags & flags.REVERSE_FLOW
        # A backdraught was there before the start, and the fan lessens it. With swapped tubes the
        # fan makes Δp more negative.
        is_draught = (self._measurement.dp.value or -1e9) > self._draught_pa
        if value is None or (is_reversed and not is_draught):
            return None
        if self.quantity.endswith("_pa"):
            return sqrt(max(0.0, value / self.setpoint))
        if is_reversed:
            return 0.0
        flow, damped_pa = self._measurement.value(self.quantity), self._measurement.value("dp_pa")
        if flow is None or reading.state >= flags.FUNCTION_CHECK:
            return None
        return (
            flow / self.setpoint * sqrt(max(0.0, value / damped_pa)) if flow and damped_pa else 0.0
        )

    def _control(self, ratio: float, target: float, elapsed_s: float) -> None:
        """Drive `ratio` towards `target`."""
        self._held_ratio, self.supervisor.target = ratio / target, target
        self._wanted_drive = self.controller.update(ratio, target, elapsed_s)
        self._is_closed_loop = True
        is_at_range = target < 1 and ratio > 0.97 * target
        may_rise = self.drive < self._max_drive - 0.005 and not is_at_range
        may_rise = may_rise or self.controller.wait_s > 0
        may_fall = self.drive > self._min_drive + 0.005
        self.supervisor.reach.check(ratio, may_rise, may_fall, elapsed_s)

    def _advance_tuning(self, elapsed_s: float) -> None:
        """First bring the fan to the step test's starting point, and then run the test."""
        supervisor, test = self.supervisor, self._step_test
        root_load = sqrt(max(supervisor.load, 0.0))
        self._tuning_s += elapsed_s
        if test and root_load < _TUNE_BACK_OFF_AT:
            drive_before = test.drive
            test.add(root_load, elapsed_s)
            if test.drive > drive_before:
                # The step down may have taken the signal away, and a lost one gets no more drive.
                supervisor.expect_change()
            self._wanted_drive = test.drive
        else:
            self._step_test = None
            self._control(root_load / _TUNE_AT, 1.0, elapsed_s)
            is_near = abs(root_load / _TUNE_AT - 1) < 0.08
            self._near_s = max(0.0, self._near_s + (elapsed_s if is_near else -elapsed_s))
            if supervisor.reach.is_out and root_load > _TUNE_AT:
                self.trip("tune_failed")  # the fan is at its least, so there is no step down
            elif self._near_s > _ARRIVAL_S or supervisor.reach.is_out:
                self._near_s = 0.0
                supervisor.reach.restart()
                ramp_s = self._table["ramp_time_s"]
                self._step_test = self._new_step_test(self.drive, self._min_drive, ramp_s)
        if self._tuning_s > _MAX_TUNE_S:
            self.trip("tune_failed")

    def _input(self, quantity: str) -> "Input":
        """The pressure input from which a quantity is measured."""
        measurement = self._measurement
        return measurement.sources.inputs["unit_dp"] if quantity == "unit_dp_pa" else measurement.dp

    def _publish(self) -> None:
        """Update the trip relay, and the drive, flags and notices that each reading takes."""
        if self.trip_relay:
            # A fan that is off may be running on a welded relay, and then only this one stops it.
            if is_open(self.supervisor.stop_input) or self.supervisor.notices:
                self._has_tripped = True
            self.trip_relay.set(not self._has_tripped)
        assert self.extras
        self.extras["fan_drive_pct"] = 100 * self.drive
        self.notices = flags.FAN_STOPPED if self.cause else 0
        if self.supervisor.reach.is_out:
            self.notices = flags.SETPOINT_OUT_OF_REACH
        self.notices |= self.supervisor.notices
        self.flags2 = self.supervisor.flags2
