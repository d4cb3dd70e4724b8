"""The meter, which makes one reading after another and carries out the links' commands."""

import gc
from time import ticks_add, ticks_diff, ticks_ms

from nozzlefw import counters, flags, store
from nozzlefw.compat import const
from nozzlefw.flow.steady import SteadyWindow
from nozzlefw.measurement import NO_CONDITIONS, NO_FLOWS
from nozzlefw.part import IDLE_MS, step_most_overdue
from nozzlefw.reading import OPTIONAL_FIELDS, Reading
from nozzlefw.refusal import Refusal
from nozzlefw.retained import Retained
from nozzlefw.schedule import Schedule
from nozzlefw.schema import SettingsError
from nozzlefw.sensors.zero import Zeroing
from nozzlefw.steady_rules import changed_criteria

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from nozzlefw.board import Board
    from nozzlefw.links.registers import Block
    from nozzlefw.measurement import Measurement
    from nozzlefw.part import Command, Part
    from nozzlefw.schema import Table
    from nozzlefw.setup import Setup

# When the next reading is this much overdue, the last one is replaced by `meter_stalled`.
_STALL_MS = const(1500)
# A restart waits this long, so that the reply to its command can leave the port's buffer.
_RESTART_DELAY_MS = const(200)
# After a PLC has written a value, it counts as controlling it for this long, plus two of its scans.
# A longer time between two writes than _SLOWEST_SCAN_S is not taken for a scan.
_PLC_HOLD_S = const(10)
_SLOWEST_SCAN_S = const(120)


class Meter:
    reading: Reading

    def __init__(self, board: "Board") -> None:
        self.board = board
        self.counters = dict.fromkeys(counters.COUNTERS + counters.LATER_COUNTERS, 0)
        self.last_error = ""
        self.heap_used_bytes: int | None = None
        self.heap_bytes = 0  # its whole size, which the main loop fills in
        # The main loop's load in its last whole window of time.
        self.cpu_pct: int | None = None
        self.longest_pause_ms: int | None = None
        self.flash_write_ms = 0  # the longest save of the retained state since the meter started
        self.retained = Retained(self.counters, board.reset_cause)
        # The field port's settings and its protocol. Both are kept through a push that leaves those
        # settings unchanged.
        self.link: tuple[Table | None, Any] = (None, None)
        # The modules that stay loaded when new settings unload the parts.
        self.lasting_modules: set[str] = set()
        self.tasks: list[Part] = []  # the parts that have not been stopped
        self.restart: tuple[int, bool] | None = None  # when, and whether into maintenance
        self.held_pins: set[int] = set()  # the GPIOs that the parts have opened
        # What a PLC has written lately, by a notice's bit or a name. Each entry has the uptime of
        # the last write, and the uptime at which the PLC stops counting as in control.
        self._plc_writes: dict[int | str, tuple[int, int]] = {}
        self.uptime_s = self._uptime_ms = self.seq = 0
        self._made_ms = ticks_ms()
        self.clear(flags.NOT_CONFIGURED, "")

    # For the code that builds the meter

    def clear(self, flag: int, problem: str) -> None:
        """Stop and drop all that was built from the settings.

        Until `install`, readings have `flag`. `problem` says what is wrong with the settings, if
        anything is.
        """
        self.stop_parts()
        self.parts: dict[str, Part] = {}
        self.commands: dict[str, Command] = {}
        self.blocks: dict[int, Block] = {}
        self.settings_id = self.nozzle_count = 0
        self.settings_problem = problem
        self.name: str | None = None
        self.absent: tuple[str, ...] = OPTIONAL_FIELDS
        self.measurement: Measurement | None = None
        self.zeroing = Zeroing([], {}, self.retained, None)
        # A part that moves or senses the nozzles, and so takes over `check_open` and `set_open`.
        self.nozzle_mover: Any = None
        self.register_pairs: Any = None  # see links/register_pairs.py
        self.steady: SteadyWindow | None = None
        self.configured_criteria: Table | None = None
        self._settings_flags = flag
        self.resume(1)

    def install(self, setup: "Setup") -> None:
        """Start measuring with what has been built from new settings."""
        self.settings_id, self.name = setup.settings_id, setup.name
        self.nozzle_count, self.zeroing = setup.nozzle_count, setup.zeroing
        self.measurement, self.absent = setup.measurement, setup.measurement.absent
        self.configured_criteria = setup.criteria
        self.steady = SteadyWindow(setup.criteria, setup.rate_hz)
        self._settings_flags, self.settings_problem = 0, ""
        setup.measurement.set_open(self.retained.open_mask or 0)
        self.resume(setup.rate_hz)

    def attach(self, name: str, part: "Part", block: "Block | None") -> None:
        """Add an optional part, with its console commands and its Modbus block."""
        self.parts[name] = part
        self.tasks.append(part)
        self.commands.update(part.commands())
        if block:
            self.blocks[block.registers[0].address] = block

    def connect(self, field: "Table | None", protocol: object) -> None:
        """Set the field port's settings and protocol. The port takes them up at its next poll."""
        self.link = field, protocol

    def keep_modules(self, modules: set[str]) -> None:
        self.lasting_modules |= modules

    def resume(self, rate_hz: int) -> None:
        """Schedule the next reading one period from now, so that a pause counts none as skipped."""
        self.rate_hz = rate_hz
        self._stall_ms = 1000 // rate_hz + _STALL_MS
        self.schedule = Schedule(rate_hz, self.counters)
        self._shown_ms = ticks_ms()  # the time from which the last reading's age counts
        self._update_notices()
        self.withdraw()

    # What links and parts read

    def age_ms(self) -> int:
        return ticks_diff(ticks_ms(), self._shown_ms)

    def latest(self) -> Reading:
        """Return the last reading, or one flagged `meter_stalled` if that is too old to act on."""
        if ticks_diff(ticks_ms(), self._shown_ms) > self._stall_ms:
            return self._assemble(flags.METER_STALLED, 0, 0, None, False, None)
        return self.reading

    def settings_text(self) -> bytes | None:
        return store.settings_text(self.settings_id)

    # Commands. Each `check_` raises Refusal or SettingsError and changes nothing.

    def check_open(self, mask: int) -> None:
        self.require_measurement()
        if mask >> self.nozzle_count:
            raise Refusal("bad_value", "the nozzles are numbered 1 to %d" % self.nozzle_count)
        if self.nozzle_mover:
            self.nozzle_mover.check_open(mask)

    def set_open(self, mask: int) -> None:
        """Open the nozzles in `mask`: by the valves if there are any, or else just record them."""
        self.check_open(mask)
        if self.nozzle_mover:
            self.nozzle_mover.set_open(mask)
        else:
            self.note_open(mask)
        self._save_now()

    def note_open(self, mask: int) -> None:
        """Record which nozzles are open, and discard what was measured with the earlier set."""
        if mask != self.retained.open_mask:
            self.retained.open_mask = mask
            self.require_measurement().set_open(mask)
            if self.steady:
                self.steady.restart()
            self.withdraw()

    def reset_totals(self) -> None:
        self.retained.reset_totals()
        old = self.reading
        notices = old.notices & ~flags.TOTALS_STEPPED_BACK
        self.reading = self._assemble(old.flags, old.flags2, notices, old, old.steady, old.extras)
        self._save_now()

    def check_steady(self, changes: "Table", given: "Table | None") -> "Table":
        """Return the criteria that `set_steady` would put in force."""
        absent = self.require_measurement().absent
        assert self.steady
        criteria = changed_criteria(self.steady.criteria, changes, given)
        if criteria["quantity"] in absent:
            raise SettingsError(("steady", "quantity"), "this meter does not measure that")
        return criteria

    def set_steady(self, changes: "Table", given: "Table | None" = None) -> None:
        """Change the steady-state criteria until the next restart or push. They are never stored.

        `changed_criteria` describes the arguments.
        """
        criteria = self.check_steady(changes, given)
        assert self.steady
        if criteria != self.steady.criteria:
            self.steady = SteadyWindow(criteria, self.rate_hz)
            old = self.reading
            if old.steady:  # that was judged by the old criteria
                self.reading = self._assemble(
                    old.flags, old.flags2, old.notices, old, False, old.extras
                )

    def note_plc_write(self, what: int | str) -> None:
        """Record that a PLC has just written something: a name, or the bit of a notice to raise."""
        now_s = self.uptime_s
        last_s, until_s = self._plc_writes.get(what) or (-1 - _SLOWEST_SCAN_S, 0)
        if last_s != now_s:
            scan_s = now_s - last_s if now_s - last_s <= _SLOWEST_SCAN_S else 0
            self._plc_writes[what] = now_s, max(until_s, now_s + _PLC_HOLD_S + 2 * scan_s)
            if isinstance(what, int):
                self._notices |= what

    def is_set_by_plc(self, what: int | str) -> bool:
        """Whether a PLC has written this so lately that it will probably write it again."""
        return what in self._plc_writes and self.uptime_s < self._plc_writes[what][1]

    def stop_parts(self) -> None:
        """Stop every part, even if one raises an exception, because the next may be the fan."""
        parts, self.tasks = self.tasks, []
        for part in parts:
            try:
                part.stop()
            except Exception as error:  # noqa: BLE001
                self.note_error(repr(error))

    def running_fan(self) -> "Any":
        """The fan if there is one and it is on, or else None."""
        fan: Any = self.parts.get("fan")
        return fan if fan and fan.is_on else None

    def require_running_parts(self) -> None:
        """Raise Refusal if the parts have been stopped for a restart. Nothing would undo what a
        command then did to their outputs."""
        if self.restart and self.parts:
            raise Refusal("busy", "the meter is restarting")

    def restart_soon(self, into_maintenance: bool) -> None:
        """Stop the parts now, and restart the board once the reply has had time to leave."""
        self.stop_parts()
        # Without the parts' flags a reading could pass for good, so make none before the restart.
        if self.parts:
            self.resume(1)
        if not self.restart:
            self.restart = (ticks_add(ticks_ms(), _RESTART_DELAY_MS), into_maintenance)

    def restart_if_due(self) -> None:
        assert self.restart
        due_ms, into_maintenance = self.restart
        if ticks_diff(ticks_ms(), due_ms) >= 0:
            self.stop_parts()  # a push since `restart_soon` may have built new parts
            self.retained.close()
            self.board.restart(into_maintenance)

    def require_measurement(self) -> "Measurement":
        if not self.measurement:
            raise Refusal("not_configured", "the meter has no usable settings: set them first")
        return self.measurement

    def withdraw(self) -> None:
        """Replace the last reading with one that has no flow.

        What was measured before a change must not pass for the flow after it.
        """
        found = self._settings_flags or flags.STARTING
        self.reading = self._assemble(found, 0, self._notices, None, False, None)

    def _save_now(self) -> None:
        # This saves before the command is answered, so that no power cut can undo a command that
        # was acknowledged. The sender is waiting meanwhile, so the field line is quiet.
        if self.retained.is_due(self.uptime_s):
            start_ms = ticks_ms()
            self.retained.save_due(self.uptime_s)
            self.flash_write_ms = max(self.flash_write_ms, ticks_diff(ticks_ms(), start_ms))

    # For the main loop

    def wants_save(self) -> bool:
        for part in self.tasks:
            if part.wants_save:
                return True
        return self.retained.is_due(self.uptime_s)

    def save_due(self) -> None:
        self._save_now()
        for part in self.tasks:
            if part.wants_save:
                part.save()

    def count_heap(self) -> None:
        self.heap_used_bytes = gc.mem_alloc()

    def note_error(self, description: str) -> None:
        self.counters["task_errors"] += 1
        self.last_error = description

    def poll(self) -> int:
        """Step a sensor and make a reading, if they are due. Return the ms until more is due."""
        measurement, schedule = self.measurement, self.schedule
        wait_ms = IDLE_MS if measurement is None else step_most_overdue(measurement.sources.chips)
        # A sensor that has no sample to give reports a fault, which ends this wait too.
        if measurement is not None and measurement.awaits_sample():
            return wait_ms
        now_ms = ticks_ms()
        reading_wait_ms = ticks_diff(schedule.due_ms, now_ms)
        if reading_wait_ms <= 0:
            self._publish(now_ms)
            schedule.advance(now_ms)
            end_ms = ticks_ms()
            wait_ms -= ticks_diff(end_ms, now_ms)
            # There is no use in waking for the next reading before its sample.
            if measurement is not None and measurement.awaits_sample():
                return wait_ms
            reading_wait_ms = ticks_diff(schedule.due_ms, end_ms)
        return wait_ms if wait_ms < reading_wait_ms else reading_wait_ms

    def _publish(self, now_ms: int) -> None:
        """Make the next reading."""
        retained, measurement, zeroing = self.retained, self.measurement, self.zeroing
        elapsed_ms = ticks_diff(now_ms, self._made_ms)
        self._made_ms = self._shown_ms = now_ms
        self._uptime_ms += elapsed_ms
        if self._uptime_ms >= 1000:
            self.uptime_s += self._uptime_ms // 1000
            self._uptime_ms %= 1000
            self.schedule.skips.watch()
            if measurement:
                measurement.sources.watch()
            self._update_notices()
        found = flags.STORAGE_FAULT if retained.lost or retained.unsaved else 0
        found2 = notices = 0
        for part in self.tasks:
            found |= part.flags
            found2 |= part.flags2
            notices |= part.notices
        is_steady = False
        if measurement is not None:
            if retained.open_mask is None:
                found |= flags.NOZZLES_UNKNOWN
            if zeroing.running:
                found |= flags.ZEROING
            found = measurement.update(found, found2)
            found2 = measurement.flags2
            if zeroing.running:
                zeroing.advance(now_ms, self.uptime_s)
                self._update_notices()
            is_steady = self._accumulate(measurement, flags.state_of(found, found2), elapsed_ms)
        else:
            found |= self._settings_flags
            if self.settings_problem:
                retained.totals.miss(elapsed_ms)
        extras: Table | None = None
        for part in self.tasks:  # after measuring, because some depend on it
            if part.extras:
                extras = extras or {}
                extras.update(part.extras)
        self.seq += 1
        notices |= self._notices
        self.reading = self._assemble(found, found2, notices, measurement, is_steady, extras)

    def _update_notices(self) -> None:
        """Work out the notices that do not come from a part."""
        self._notices = self.zeroing.notices(self.uptime_s) | self.schedule.skips.notices
        for what in self._plc_writes:
            if isinstance(what, int) and self.is_set_by_plc(what):
                self._notices |= what
        if self.measurement:
            self._notices |= self.measurement.sources.notices()
            self.measurement.count_drift(bool(self._notices & flags.ZERO_DRIFT))

    def _accumulate(self, measurement: "Measurement", state: int, elapsed_ms: int) -> bool:
        """Add a reading to the totals and the steady window, and say whether it is steady."""
        totals: Any = self.retained.totals
        steady: Any = self.steady
        if state >= flags.FUNCTION_CHECK or elapsed_ms > self._stall_ms:
            # Count the time as missed from the totals, except in a function check. Nothing flows
            # during a zero, and the moment of starting is too short to matter. The seconds that new
            # settings take to build do count.
            if state != flags.FUNCTION_CHECK or (self.seq and elapsed_ms > self._stall_ms):
                totals.miss(elapsed_ms)
            steady.add(None)
            return False
        _, flow_m3s, std_flow_m3s, _, mass_flow_kgs, _, _, _ = measurement.flows
        totals.add(flow_m3s, std_flow_m3s, mass_flow_kgs, elapsed_ms)
        quantity = steady.criteria["quantity"]
        is_steady: bool = steady.add(
            flow_m3s if quantity == "flow_m3s" else measurement.value(quantity)
        )
        return is_steady

    def _assemble(
        self,
        found: int,
        found2: int,
        notices: int,
        source: "Any",
        is_steady: bool,
        extras: "Table | None",
    ) -> Reading:
        """Make a `Reading` with the flag words `found` and `found2`.

        Its `flows` and `conditions` are those of `source`, or unknown if that is None.
        """
        retained = self.retained
        totals = retained.totals
        std_total = None if "total_std_m3" in self.absent else totals.std_volume_m3.value
        return Reading(
            self.seq,
            (self.uptime_s, self._uptime_ms),
            retained.boots,
            self.settings_id,
            None if self.measurement is None else retained.open_mask,
            flags.state_of(found, found2) if found or found2 else flags.GOOD,
            found,
            is_steady,
            found2,
            notices | flags.TOTALS_STEPPED_BACK if retained.lost_s else notices,
            NO_FLOWS if source is None else source.flows,
            NO_CONDITIONS if source is None else source.conditions,
            (totals.volume_m3.value, std_total, totals.mass_kg.value, totals.missed_s),
            extras,
        )
