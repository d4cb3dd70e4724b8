"""The console commands that every meter has. docs/protocol.md describes them.

Each takes the request's members and returns the reply's. One that returns None is answered at a
later reading.
"""

import gc
import sys

from nozzlefw import VERSION, flags, trace, unloading
from nozzlefw.compat import const
from nozzlefw.schema import FLAG, INTEGER, LIST, TEXT, check_value
from nozzlefw.store import SETTINGS_FORMAT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from nozzlefw.links.backlog import Backlog
    from nozzlefw.meter import Meter
    from nozzlefw.schema import Table

PROTOCOL = const(1)
# Readings that wait for the host may take the free heap divided by this.
_BACKLOG_DIVISOR = const(3)


class Commands:
    def __init__(self, meter: "Meter", backlog: "Backlog") -> None:
        self._meter = meter
        self._backlog = backlog
        self._criteria: Table = {}  # the steady-state criteria given since the last `quantity`
        self._fit_backlog()

    def help(self, _: "Table") -> "Table":
        commands = {name: takes for name, (_, takes) in COMMANDS.items()}
        commands.update({name: takes for name, (_, takes) in self._meter.commands.items()})
        return {"commands": commands, "example": '{"id":1,"cmd":"nozzles","open":[1,3]}'}

    def identify(self, _: "Table") -> "Table":
        meter, runtime = self._meter, sys.implementation
        return {
            "product": "nozzlemeter",
            "firmware": VERSION,
            "build_id": meter.board.build_id,
            "protocol": PROTOCOL,
            "settings_format": SETTINGS_FORMAT,
            "board": meter.board.name,
            "serial": meter.board.serial,
            "runtime": "%s %d.%d.%d" % ((runtime.name,) + runtime.version[:3]),
            "name": meter.name,
            "settings_id": meter.settings_id,
            "boot": meter.retained.boots,
            "console_bytes_per_s": meter.board.console_bytes_per_s,
            "parts": sorted(meter.parts),
        }

    def read(self, arguments: "Table") -> None:
        check_value(arguments.get("nozzles", False), FLAG, None, ("nozzles",))

    def zero(self, _: "Table") -> None:
        self._meter.require_measurement()
        self._meter.zeroing.start()

    def stream(self, _: "Table") -> "Table":
        self._backlog.open()
        return {"rate_hz": self._meter.rate_hz}

    def stop(self, _: "Table") -> "Table":
        self._backlog.close()
        return {}

    def restart(self, _: "Table") -> "Table":
        self._meter.restart_soon(into_maintenance=False)
        return {}

    def maintenance(self, _: "Table") -> "Table":
        self._meter.restart_soon(into_maintenance=True)
        return {}

    def status(self, _: "Table") -> "Table":
        meter = self._meter
        reading = meter.latest()
        inputs = meter.measurement.sources.inputs if meter.measurement else {}
        status = {
            "state": flags.STATE_NAMES[reading.state],
            "flags": flags.names_of(reading.flags, reading.flags2),
            "notices": flags.notice_names(reading.notices),
            "uptime_s": meter.uptime_s,
            "reset_cause": meter.board.reset_cause,
            "watchdog_resets": meter.retained.watchdog_resets,
            "total_lost_s": meter.retained.lost_s,
            "settings_problem": meter.settings_problem or None,
            "last_error": trace.with_source_names(meter.last_error) or None,
            "heap_used_bytes": meter.heap_used_bytes,
            "heap_free_bytes": meter.heap_used_bytes and meter.heap_bytes - meter.heap_used_bytes,
            "cpu_pct": meter.cpu_pct,
            "longest_pause_ms": meter.longest_pause_ms,
            "flash_write_ms": meter.flash_write_ms or None,
            "counters": meter.counters,
            "inputs": {
                name: {
                    "source": item.table["source"],
                    "value": item.value,
                    "indicated": item.indicated,
                    "zero": item.zero,
                    "fault": item.detail or None,
                }
                for name, item in inputs.items()
            },
        }
        for name, part in meter.parts.items():
            status[name] = part.status()
        return status

    def scan(self, _: "Table") -> "Table":
        from nozzlefw.sensors.survey import survey  # seldom needed, so it is loaded only now

        measurement = self._meter.measurement
        notices = measurement.sources.notices() if measurement else 0
        found = survey(self._meter.board)
        found["ads1015"] = bool(notices & flags.ADC_IS_ADS1015)
        return found

    def selftest(self, arguments: "Table") -> "Table":
        from nozzlefw.selftest import run  # it unloads itself again

        return run(self._meter, arguments)

    def get(self, _: "Table") -> "Table":
        meter = self._meter
        reply = {"settings_id": meter.settings_id, "settings": meter.settings_text()}
        if meter.settings_problem:
            reply["refused"] = unloading.call_and_unload("configuration", "intact_text")
        return reply

    def set(self, arguments: "Table") -> "Table":
        replace = check_value(arguments.get("replace", False), FLAG, None, ("replace",))
        if "settings" not in arguments:
            raise ValueError("set needs settings")
        reset = unloading.call_and_unload(
            "configuration", "change", self._meter, arguments, replace
        )
        self._fit_backlog()
        meter = self._meter
        return {"settings_id": meter.settings_id, "reset": reset, "parts": sorted(meter.parts)}

    def nozzles(self, arguments: "Table") -> "Table":
        meter = self._meter
        meter.require_measurement()
        count = meter.nozzle_count
        if "open" in arguments:
            spec = (INTEGER, (1, count), 0, count)
            mask = 0
            for nozzle in check_value(arguments["open"], LIST, spec, ("open",)):
                mask |= 1 << nozzle - 1
            meter.set_open(mask)
        in_force = meter.retained.open_mask
        opened = None if in_force is None else [n + 1 for n in range(count) if in_force >> n & 1]
        return self._with_plc_warning({"open": opened}, flags.PLC_SETS_NOZZLES)

    def reset_totals(self, _: "Table") -> "Table":
        self._meter.reset_totals()
        return {}

    def steady(self, arguments: "Table") -> "Table":
        if arguments.get("tolerance_pct") and "tolerance" not in arguments:
            arguments["tolerance"] = None  # because it would overrule the percentage
        self._meter.set_steady(arguments, self._criteria)
        self._criteria.update(arguments)
        if "quantity" in arguments:
            self._criteria = {}
        window = self._meter.steady
        assert window
        reply = {"criteria": window.criteria, "window": window.report()}
        return self._with_plc_warning(reply, flags.PLC_SETS_STEADY)

    def supply(self, arguments: "Table") -> "Table":
        sources = self._meter.require_measurement().sources
        name = check_value(arguments.get("input"), TEXT, 20, ("input",))
        sources.check_supplied(name, arguments.get("value"))
        sources.supply(name, arguments.get("value"))
        if self._meter.is_set_by_plc(name):
            self._meter.note_plc_write(flags.PLC_SUPPLIES)
        return self._with_plc_warning({}, name)

    def _with_plc_warning(self, reply: "Table", what: int | str) -> "Table":
        """Add `set_by_plc` to a reply if a PLC keeps writing what the command has just set."""
        if self._meter.is_set_by_plc(what):
            reply["set_by_plc"] = True
        return reply

    def _fit_backlog(self) -> None:
        """Size the backlog of readings to the heap that is free now."""
        gc.collect()
        self._backlog.limit(gc.mem_free() // _BACKLOG_DIVISOR)


# Each command's method, and the members that its request may have. The optional parts add theirs to
# the meter's `commands`.
COMMANDS: "dict[str, tuple[Callable[[Commands, Table], Table | None], tuple[str, ...]]]" = {
    "help": (Commands.help, ()),
    "identify": (Commands.identify, ()),
    "status": (Commands.status, ()),
    "scan": (Commands.scan, ()),
    "selftest": (Commands.selftest, ("points", "flash", "relay")),
    "read": (Commands.read, ("nozzles",)),
    "stream": (Commands.stream, ()),
    "stop": (Commands.stop, ()),
    "get": (Commands.get, ()),
    "set": (Commands.set, ("settings", "replace")),
    "nozzles": (Commands.nozzles, ("open",)),
    "zero": (Commands.zero, ()),
    "reset_totals": (Commands.reset_totals, ()),
    "steady": (
        Commands.steady,
        ("quantity", "setpoint", "tolerance", "tolerance_pct", "window_s", "samples"),
    ),
    "supply": (Commands.supply, ("input", "value")),
    "restart": (Commands.restart, ()),
    "maintenance": (Commands.maintenance, ()),
}
