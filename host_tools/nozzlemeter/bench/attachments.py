"""Which models a section of the config brings to the bench. A new part adds one line."""

import time
from collections.abc import Callable
from typing import Any

from nozzlemeter.bench.chips import ds3231
from nozzlemeter.bench.fan import FanInputs, connect_plant
from nozzlemeter.bench.outputs import alarm_relays, loop_meter, relay_probe
from nozzlemeter.bench.panel import PanelModel
from nozzlemeter.bench.plant import Plant
from nozzlemeter.bench.rig import Rig
from nozzlemeter.bench.tachometer import attach_tachometer
from nozzlemeter.bench.valves import Nozzles, attach_zero_valve


def _attach_clock(rig: Rig, recorder: dict[str, Any]) -> None:
    """Attach a DS3231 that has been set and has a good battery, if the config has one."""
    if recorder["clock"] == "ds3231":
        model = ds3231.Ds3231Model(rig.clock, rig.faults, time.time())
        rig.add_chip(ds3231.ADDRESS, model, missing_with="clock-missing")


# For each section of the config, in order, the function that attaches its models. It is given the
# rig and the section, and wires the models with `rig.gpio` and `rig.add_chip`. What it returns is
# kept in `rig.models[section]`.
ATTACHMENTS: dict[str, Callable[[Rig, Any], object]] = {
    "fan": FanInputs,
    "speed": attach_tachometer,
    "valves": Nozzles,
    "autozero": attach_zero_valve,
    "alarms": alarm_relays,
    "healthy": lambda rig, table: relay_probe(rig, table["relay"]),
    "analog_output": loop_meter,
    "recorder": _attach_clock,
    "display": PanelModel,
}


def attach_models(rig: Rig) -> None:
    for section, attach in ATTACHMENTS.items():
        if rig.settings.get(section):
            rig.models[section] = attach(rig, rig.settings[section])
    if isinstance(rig.air, Plant):
        connect_plant(rig, rig.air)
