"""Runs a duct leakage test: it zeroes, raises the pressure, holds it, judges and saves.

The test goes through these stages, and takes one step with each reading:

    idle      No test has been started, or its outcome has been dismissed.
    waiting   The fan is off, and the air has to die away before a zero or a change of nozzles.
    zeroing
    asking    A person has to change the nozzles, and confirm that.
    raising   The fan brings the duct to its pressure.
    checking  A few seconds of readings show whether the nozzles suit.
    holding   The window runs. It begins again if the pressure leaves its band.
    saving
    saved     `test` is in the flash.
    ended     There is no result, for the reason in `problem`.

The pressure is raised in two steps. A test begins with the nozzles that the last one ended with,
and the set-up of the newest saved test outlasts a power cut.
"""

from nozzlefw import flags
from nozzlefw.flow.decisions import HOLD_SHARE, ZEROED_SHARE, leakage_at, lowered_hold
from nozzlefw.part import Part
from nozzlefw.parts.duct_test.judge import at_standard_air, limit_m3s
from nozzlefw.refusal import Refusal
from nozzlefw.schema import SettingsError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from nozzlefw.meter import Meter
    from nozzlefw.parts.duct_test.judge import DuctJudge
    from nozzlefw.parts.duct_test.nozzles import DuctNozzles
    from nozzlefw.parts.duct_test.run_down import RunDownWatcher
    from nozzlefw.parts.recorder.window import PointWindow
    from nozzlefw.reading import Reading
    from nozzlefw.schema import Table

_NO_PRESSURE = "no pressure: open duct, small nozzle, tube off or dead fan?"
_NO_FLOW = "the flow vanished: is a tube off?"
_FAN_STAGES = ("raising", "checking", "holding")
# The fan first aims at this share of the pressure, so that any overshoot stays under the whole.
_FIRST_SHARE = 0.64
# The test ends at once if the pressure passes this multiple of the test pressure.
_OVERPRESSURE = 1.5
_SETTLED_S = 3
_CHECK_S = 3
_MAX_WAIT_S = 180
# The fan may run for this many windows' time, and _MAX_WAIT_S more.
_MAX_WINDOWS = 4
_MAX_LOWERINGS = 3
_MAX_CHANGES = 3  # of the nozzles, once the fan has run
_CLEAR_PA = 10.0
# A transducer that has just been zeroed does not show this much Δp without a flow.
_SOME_FLOW_PA = 2.0
_NEVER = (-1000, 0.0)
# The nozzles are too small for a duct if their Δp is this many times its pressure.
_LEAKY_RATIO = 12.0


class DuctTest(Part):
    def __init__(
        self,
        meter: "Meter",
        options: "Table",
        setup: "Table",
        judge: "DuctJudge",
        nozzles: "DuctNozzles",
        run_down: "RunDownWatcher",
    ) -> None:
        """`options` has what only the config sets, and `setup` what the buttons may change."""
        super().__init__()
        self.options, self.setup, self.run_down = options, setup, run_down
        self.stage, self.problem = "idle", ""
        self.test: Table = {}
        self.window: PointWindow | None = None
        self.wanted_mask = 0
        self.aimed_pa = 0.0
        self._meter, self._judge, self._nozzles = meter, judge, nozzles
        self._fan: Any = meter.parts["fan"]
        recorder: Any = meter.parts["recorder"]
        self._tests = recorder.tests
        self._criteria: Table = {}  # the meter's own, which are put back after the test
        self._steady: object = None  # the meter's judge of steadiness, as this test has set it
        self._band_pa = self._smoothed_pa = self._setpoint_pa = 0.0
        self._flowing = _NEVER  # when Δp was last clear, and the duct's pressure then
        self._stop_count = self._since_s = self._fan_since_s = self._changes = self._lowerings = 0
        self._is_zeroed = False
        self._had_flow = False  # whether any flow showed with an earlier set of nozzles
        self._recall_last_test()

    def _recall_last_test(self) -> None:
        """Begin with the newest test's set-up, unless the settings have changed since."""
        last = self._tests.load(self._tests.numbers[-1]) if self._tests.numbers else None
        if last and (last["kind"], last["settings_id"]) == (
            "duct-leakage",
            self._meter.settings_id,
        ):
            self.test, self.setup = last, last["setup"]

    # For the display

    def limit_m3s(self) -> float:
        return limit_m3s(self.setup)

    def leakage_now_m3s(self, reading: "Reading") -> float | None:
        """Return a reading's flow at standard air, as the limit is, or None if it has no flow."""
        if reading.state >= flags.FUNCTION_CHECK:
            return None
        pressure_pa, temperature_c = reading.conditions[:2]
        return float(reading.flows[1] * at_standard_air(pressure_pa, temperature_c))

    def first_mask(self) -> int:
        """Return the nozzles to start with. A repeat has those that the last test ended with."""
        if self.test.get("setup") == self.setup:
            return int(self.test["open_mask"])
        return self._nozzles.suited_to(self.limit_m3s())

    def start(self) -> None:
        """Begin a test with `setup`, or raise Refusal."""
        self._meter.require_running_parts()
        self._tests.check_room()
        if self.options["adds_leakage"]:  # the chamber's own leakage never reaches the duct
            raise Refusal("bad_value", "a duct test needs [leakage] with correction = subtract")
        if self._fan.is_on:
            raise Refusal("interlock", "stop the fan first")
        if self._tests.open_number:
            raise Refusal("busy", "end the test on the Verify page first")
        assert self._meter.steady
        self._criteria = self._meter.steady.criteria
        self.wanted_mask, self._changes, self._is_zeroed = self.first_mask(), 0, False
        self._flowing, self._had_flow = _NEVER, False
        self._stop_fan()  # which also clears the cause of an earlier stop
        self._enter("waiting")

    def confirm_nozzles(self, mask: int) -> None:
        """Go on with the nozzles that a person says are open. May raise Refusal."""
        if self.stage == "asking" and not self._interruption():
            self._meter.set_open(mask)
            if mask != self.wanted_mask:
                self._changes = _MAX_CHANGES  # they have declined, so do not ask again
            self._start_fan()

    def dismiss(self) -> None:
        if not self.is_busy:
            self.stage = "idle"

    # For the main loop

    def offer(self, reading: "Reading") -> None:
        self.run_down.add(reading, self.is_busy and self._is_zeroed)
        if not self.is_busy or self.stage == "saving":
            return
        problem = "an error in the firmware"  # this stands if the step raises an exception
        try:
            problem = self._interruption() or self._step(reading)
        except Refusal as refusal:
            problem = refusal.message
        except SettingsError as error:
            problem = error.cause
        finally:
            if problem:
                self.problem = problem
                self._finish("ended")
            if problem == _NO_PRESSURE:  # the last duct's nozzles may be too small for this one
                self.test = {}

    def save(self) -> None:
        self.wants_save, self.problem = False, "the flash write failed"
        lowered = {"lowered_setpoint": self.aimed_pa if self._lowerings else None}
        self._enter("saved" if self._tests.save(self.test, self.window, lowered) else "ended")
        self.window = None

    def stop(self) -> None:
        if self.wants_save:
            self.save()

    def status(self) -> "Table":
        return {
            "stage": self.stage,
            "problem": self.problem if self.stage == "ended" else None,
            "number": self.test["number"] if self.stage == "saved" else None,
        }

    # The stages. A step returns the problem that ends the test, or "".

    def _enter(self, stage: str) -> None:
        self.stage, self._since_s = stage, self._meter.uptime_s
        self.is_busy = stage not in ("saved", "ended")

    def _finish(self, stage: str) -> None:
        if self._fan.is_on:
            self._stop_fan()
        self._enter(stage)
        self._meter.set_steady(self._criteria, self._criteria)

    def _stop_fan(self) -> None:
        self._fan.trip(None)
        self._stop_count = self._fan.stop_count

    def _interruption(self) -> str:
        """Say so if anyone else has stopped or commanded the fan, even while it was off."""
        fan = self._fan
        if fan.stop_count != self._stop_count:
            if fan.cause == "no_response":
                return _NO_PRESSURE
            is_trip = fan.cause not in (None, "stop_button")
            return "the fan tripped: " + fan.cause.replace("_", " ") if is_trip else "stopped"
        if self.stage in _FAN_STAGES:
            held = fan.mode, fan.quantity, fan.setpoint
            is_ours = held == ("hold", "unit_dp_pa", self._setpoint_pa)
        else:
            is_ours = not fan.is_on
        return "" if is_ours else "a computer or a PLC took the fan"

    def _step(self, reading: "Reading") -> str:
        meter, elapsed_s = self._meter, self._meter.uptime_s - self._since_s
        if self.stage in _FAN_STAGES:
            return self._run(reading, elapsed_s)
        if self.stage == "zeroing":
            if not meter.zeroing.running:
                if meter.zeroing.result not in ("done", "nothing_to_zero"):
                    return "not zeroed: " + meter.zeroing.result.replace("_", " ")
                self._is_zeroed = True
                self._enter("waiting")
        elif self.stage == "asking":
            if self.run_down.is_moving_again():
                self._enter("waiting")
        elif self.run_down.has_died_away():
            self._go_on_in_still_air()
        elif elapsed_s > _MAX_WAIT_S:
            return "the air does not stop, or a sensor has failed"
        return ""

    def _go_on_in_still_air(self) -> None:
        if not self._is_zeroed:
            self._meter.zeroing.start()
            self._enter("zeroing")
        elif self._nozzles.valved_mask:
            self._meter.set_open(self.wanted_mask)  # which also ends the valves' own choosing
            self._start_fan()
        elif self.wanted_mask == self._meter.retained.open_mask and not self._changes:
            self._start_fan()
        else:
            self._enter("asking")

    def _start_fan(self) -> None:
        test_pa = self.setup["test_pressure_pa"]
        self._aim(test_pa, 2 * HOLD_SHARE * test_pa, _FIRST_SHARE)
        self._fan_since_s, self._lowerings, self._smoothed_pa = self._meter.uptime_s, 0, 0.0

    def _aim(self, aimed_pa: float, band_pa: float, share: float = 1.0) -> None:
        """Have the fan hold `share` of the pressure, and have the meter judge it by that band."""
        self._fan.hold("unit_dp_pa", share * aimed_pa)
        self._meter.set_steady({"tolerance": band_pa, "window_s": self.options["window_s"]})
        self._steady = self._meter.steady
        self.aimed_pa, self._band_pa, self._setpoint_pa = aimed_pa, band_pa, self._fan.setpoint
        self.window = None
        self._enter("raising")

    def _run(self, reading: "Reading", elapsed_s: int) -> str:
        """Take a step while the fan runs."""
        meter = self._meter
        if meter.steady is not self._steady:  # the hold might be shorter than the test says
            return "a computer or a PLC changed the steady-state criteria"
        if (
            meter.uptime_s - self._fan_since_s
            > _MAX_WINDOWS * self.options["window_s"] + _MAX_WAIT_S
        ):
            return "the pressure did not stay steady"
        pressure_pa = meter.require_measurement().value("unit_dp_pa")
        if pressure_pa is None or reading.state >= flags.FUNCTION_CHECK:
            self.window = None  # the fan's supervisor stops it if this lasts
            self._enter("raising")
            return ""
        problem = self._check_pressures(reading, pressure_pa)
        if problem:
            return problem
        self._smoothed_pa += (pressure_pa - self._smoothed_pa) / (1 + meter.rate_hz)
        if not self.window:
            if not self._change_nozzles(self._mask_for_a_leaky_duct(reading)):
                self._raise(elapsed_s)
            return ""
        state = self.window.add(reading)
        is_in_band = abs(pressure_pa - self.aimed_pa) <= self._band_pa / 2
        if state == "failed" or (self.stage == "holding" and not is_in_band):
            self._aim(self.aimed_pa, self._band_pa)
        elif self.stage == "checking":
            return self._check_duct(self.window) if elapsed_s >= _CHECK_S else ""
        elif state == "steady":
            self._conclude(self.window)
        return ""

    def _check_pressures(self, reading: "Reading", pressure_pa: float) -> str:
        test_pa, now_s = self.setup["test_pressure_pa"], self._meter.uptime_s
        if pressure_pa > _OVERPRESSURE * test_pa + _CLEAR_PA:
            return "the pressure rose too high"
        if pressure_pa < -0.2 * test_pa - _CLEAR_PA:
            return "the duct's tube is on the wrong port"
        if reading.flows[0] > _CLEAR_PA:
            self._flowing = now_s, pressure_pa
        # No leak closes so fast, and the duct would then pass as perfectly tight.
        then_s, then_pa = self._flowing
        is_sudden = now_s - then_s <= self.options["vanishing_s"]
        if reading.flags & flags.LOW_FLOW and is_sudden and pressure_pa > 0.9 * then_pa:
            return _NO_FLOW
        return ""

    def _mask_for_a_leaky_duct(self, reading: "Reading") -> int:
        """Return larger nozzles if nearly all the fan's pressure is lost in these, or else 0.

        This cannot wait for the check: the fan's supervisor would take it for a tube that is off.
        """
        pressure_pa, (dp_pa, flow_m3s) = self._smoothed_pa, reading.flows[:2]
        least_pa = ZEROED_SHARE * self._judge.pressure_uncertainty_pa(pressure_pa)
        if not (flow_m3s and least_pa < pressure_pa < min(dp_pa / _LEAKY_RATIO, self.aimed_pa / 4)):
            return 0
        return self._nozzles.suited_to(leakage_at(flow_m3s, pressure_pa, self.aimed_pa))

    def _change_nozzles(self, mask: int) -> bool:
        """Stop the fan for a change to `mask`, if that is one. Return whether it was stopped."""
        if mask in (0, self._meter.retained.open_mask) or self._changes >= _MAX_CHANGES:
            return False
        dp_pa, flow_m3s = self._meter.reading.flows[:2]
        self._had_flow = self._had_flow or bool(flow_m3s and dp_pa > _SOME_FLOW_PA)
        self._stop_fan()
        self.wanted_mask, self.window = mask, None
        self._changes += 1
        self._enter("waiting")
        return True

    def _raise(self, elapsed_s: int) -> None:
        """Go on to the next aim, or to the check, once the pressure has come as far as it will."""
        is_out_of_reach = self._fan.supervisor.reach.is_out
        if self._setpoint_pa < self.aimed_pa and not is_out_of_reach:
            if self._smoothed_pa > 0.75 * self._setpoint_pa:
                self._aim(self.aimed_pa, self._band_pa)
        elif abs(self._smoothed_pa - self.aimed_pa) > self._band_pa / 8 and not is_out_of_reach:
            self._enter("raising")
        elif elapsed_s >= _SETTLED_S:
            self.window = self._tests.new_window()
            self._enter("checking")

    def _check_duct(self, window: "PointWindow") -> str:
        """After a first look, change the nozzles, lower the aim, or begin the hold."""
        reached_pa = window.mean("unit_dp_pa")
        doubt_pa = self._judge.pressure_uncertainty_pa(reached_pa)
        lower = lowered_hold(self.aimed_pa, self._band_pa, reached_pa, doubt_pa, True)
        if not lower and abs(reached_pa - self.aimed_pa) > self._band_pa / 2:
            if reached_pa > self.aimed_pa:
                return "the fan cannot go slowly enough"
            return _NO_PRESSURE
        if self._had_flow and not window.mean("flow_m3s"):
            return _NO_FLOW  # a tube was knocked off while the nozzles were changed
        result = self._judge.result(self.setup, window)
        required_pct = self.options["required_accuracy_pct"]
        if self._change_nozzles(self._nozzles.needed(window, result, required_pct)):
            return ""
        if not (lower and self._fan.supervisor.reach.is_out):
            self.window = self._tests.new_window()
            self._enter("holding")
        elif self._lowerings < _MAX_LOWERINGS:
            self._lowerings += 1
            self._aim(lower[0], lower[1])
        else:
            return "the pressure keeps falling"
        return ""

    def _conclude(self, window: "PointWindow") -> None:
        result = self._judge.result(self.setup, window)
        self.test = {
            "kind": "duct-leakage",
            "is_finished": True,
            "verdict": result["decision"],
            "setup": self.setup,
            "open_mask": window.kept[0].open_mask,
            "window_s": self.options["window_s"],
            "required_accuracy_pct": self.options["required_accuracy_pct"],
            "points": [result],
        }
        self._finish("saving")
        self.wants_save = True
