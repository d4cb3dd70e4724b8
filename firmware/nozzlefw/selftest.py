"""The console's `selftest` command, with which `doctor --full` proves a new meter.

This module is loaded for each request and unloaded after it. A request can hold a Pico's main
loop up for a tenth of a second, so every request is refused while the fan is on.
"""

from time import ticks_add, ticks_ms

from nozzlefw import unloading
from nozzlefw.compat import const
from nozzlefw.part import Part
from nozzlefw.refusal import Refusal
from nozzlefw.schema import CHOICE, FLAG, INTEGER, LIST, NUMBER, check_value

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from nozzlefw.meter import Meter
    from nozzlefw.schema import Table

MAX_POINTS = 3
_RELAY_MS = const(2000)


class _RelayTest(Part):
    """Holds a relay in one position for a moment. The part that owns the relay is obeyed again
    after that, or as soon as the fan is started."""

    def __init__(self, meter: "Meter", relay: "Any", is_on: bool) -> None:
        super().__init__()
        self.due_ms = ticks_add(ticks_ms(), _RELAY_MS)
        self._meter, self._relay = meter, relay
        self._drive = drive = relay.set
        # It is the first task, so that it has let go of the relay when the relay's owner is
        # stopped. It becomes a task before it takes the relay, which a MemoryError could otherwise
        # leave held for good.
        meter.tasks.insert(0, self)
        relay.set = lambda wanted: drive(wanted if meter.running_fan() else is_on)
        drive(is_on)

    def stop(self) -> None:
        self._relay.set = self._drive
        unloading.unload([__name__])

    def poll(self) -> int:
        self._meter.tasks.remove(self)
        self.stop()
        return 0


def run(meter: "Meter", arguments: "Table") -> "Table":
    """Carry out a request, and unload this module unless a relay's test still needs it."""
    try:
        if len(arguments) != 1:
            raise ValueError("selftest takes one of points, flash and relay")
        if meter.running_fan():
            raise Refusal("interlock", "stop the fan first")
        if "points" in arguments:
            return {"results": _compute(meter, arguments["points"])}
        if "relay" in arguments:
            _move_relay(meter, arguments["relay"])
        elif check_value(arguments["flash"], FLAG, None, ("flash",)):
            # The main loop makes the write, when the field line is quiet.
            meter.retained.request_rewrite()
        return {}
    finally:
        if not _is_testing_a_relay(meter):
            unloading.unload([__name__])


def _is_testing_a_relay(meter: "Meter") -> bool:
    return bool(meter.tasks) and isinstance(meter.tasks[0], _RelayTest)


def _move_relay(meter: "Meter", name: object) -> None:
    """Reverse an alarm's relay, or drop one of the others. Those are never turned on, because that
    would say that all is well."""
    meter.require_running_parts()
    parts: Any = meter.parts
    moves = {}
    if "healthy" in parts:
        moves["healthy"] = parts["healthy"].relay, False
    if "fan" in parts and parts["fan"].trip_relay:
        moves["trip"] = parts["fan"].trip_relay, False
    for index, alarm in enumerate(parts["alarms"].alarms if "alarms" in parts else ()):
        if alarm.relay:
            moves["alarm%d" % (index + 1)] = alarm.relay, alarm.state == "clear"
    if not moves:
        raise Refusal("bad_value", "this meter has no relay")
    relay, is_on = moves[check_value(name, CHOICE, sorted(moves), ("relay",))]
    if _is_testing_a_relay(meter):
        raise Refusal("busy", "a relay is being tested")
    if not (is_on or relay.is_on()):
        raise Refusal("interlock", "that relay has dropped already")
    _RelayTest(meter, relay, is_on)


def _compute(meter: "Meter", points: object) -> "list[Any]":
    """Put made-up inputs through the engine that makes the readings.

    No reading is made meanwhile. The engine only ever replaces the values of its attributes, so
    putting those back leaves it exactly as it was.
    """
    measurement = meter.require_measurement()
    spec = (LIST, (NUMBER, ("", -1e9, 1e9), 7, 7), 1, MAX_POINTS)
    rows = check_value(points, LIST, spec, ("points",))
    engine, inputs = measurement.engine, measurement.sources.inputs
    kind = inputs["humidity"].table["kind"] if "humidity" in inputs else "dry"
    saved = [(item, list(item.__dict__.items())) for item in engine.changing_objects() if item]
    results = []
    try:
        for mask, dp_pa, pressure_pa, temperature_c, humidity, gauge_pa, duct_c in rows:
            masks = (1, (1 << meter.nozzle_count) - 1)
            engine.set_open(check_value(int(mask), INTEGER, masks, ("points",)))
            duct_c = duct_c if "duct_temperature" in inputs else None
            engine.set_conditions(pressure_pa, temperature_c, kind, humidity, gauge_pa, duct_c)
            engine.set_dp(dp_pa)
            results.append(
                (engine.flow_m3s, engine.std_flow_m3s, engine.mass_flow_kgs, engine.density_kgm3)
            )
    finally:
        for item, attributes in saved:
            for name, value in attributes:
                setattr(item, name, value)
    return results
