"""The live view's hint: the firmware's advice on which nozzles to open, put into words."""

from collections.abc import Mapping
from typing import Any

from nozzlefw import flags
from nozzlefw.flow.nozzle_choice import NozzleChooser
from nozzlemeter.point import open_numbers
from nozzlemeter.wording import listed


def advise(settings: Mapping[str, Any], reading: Mapping[str, Any]) -> str | None:
    """Return a change of nozzles that would bring the reading into range, or nearer to it, such as
    "open nozzle 3". Return None if it is in range or no change helps. Its `flags` are names."""
    count, mask = len(settings["nozzles"]), reading.get("open_mask")
    if count == 1 or not mask or mask >> count:
        return None
    flag_bits = sum(1 << bit for bit, name in enumerate(flags.NAMES) if name in reading["flags"])
    # A reading does not say which input is saturated, but Δp's would come with `dp_fault`.
    may_be_dp = flag_bits & flags.DP_FAULT and "range" in settings["dp"]
    dp_flags = flag_bits if may_be_dp else flag_bits & ~flags.SENSOR_SATURATED
    tried = NozzleChooser(dict(settings)).advise(
        mask, flag_bits, dp_flags, reading.get("velocity_ms"), reading.get("density_kgm3")
    )
    best = [mask, *tried][-1]
    changes = (("open", open_numbers(best & ~mask)), ("close", open_numbers(mask & ~best)))
    steps = [f"{verb} nozzle{'s' * (len(n) > 1)} {listed(n)}" for verb, n in changes if n]
    return ", ".join(steps) or None


def instruction(settings: Mapping[str, Any], reading: Mapping[str, Any]) -> str | None:
    """Return the advice as it is shown to a person. It comes from a flow, so air is moving, and
    nobody should reach in yet."""
    advice = advise(settings, reading)
    return advice and f"stop the air, then {advice}"
