"""Decides when the valves should change the nozzles to suit the steady-state set point.

The open set stays while the set point keeps its throats within `NozzleChooser.window`. Otherwise
the set nearest the middle of that window is taken. The choice goes by the set point and not by the
reading, so it cannot hunt. With no set point, or one on the nozzles' Δp, nothing moves.
"""

from nozzlefw.compat import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from nozzlefw.flow.nozzle_choice import NozzleChooser
    from nozzlefw.meter import Meter

_STANDARD_KGM3 = 1.202
# For a set point on the test unit's pressure, the flow has to be estimated from the reading. So a
# change is made only when it has been called for this long, and only this many times.
_DWELL_S = const(3)
_MAX_CHANGES = const(4)


class AutoChooser:
    def __init__(self, meter: "Meter", chooser: "NozzleChooser", valved_mask: int) -> None:
        """`valved_mask` has a bit for each nozzle that has a valve."""
        self.valved_mask = valved_mask
        self.idle_pa = 0.01 * min(chooser.top_pa, 1000.0)  # under this Δp no air is flowing
        self._meter, self._chooser = meter, chooser
        self._target: object = None
        self._changes = self._unsuited_s = 0
        self._next_s = 0

    def choose(self, mask: int) -> int:
        """Return the set to have now, given the open one. Call it only while no valve moves."""
        meter: Any = self._meter
        if not mask:
            return self.valved_mask
        quantity, setpoint = meter.steady.criteria["quantity"], meter.steady.criteria["setpoint"]
        if (quantity, setpoint) != self._target:
            self._target = quantity, setpoint
            self._changes = self._unsuited_s = 0
        elif meter.uptime_s < self._next_s:
            return mask
        self._next_s = meter.uptime_s + 1
        value = meter.measurement.value
        density, now_m3s = value("density_kgm3"), value("flow_m3s")
        if not (setpoint and density) or quantity == "dp_pa":
            return mask
        if quantity == "unit_dp_pa":
            reached = (value(quantity) or 0.0) / setpoint
            if not now_m3s or reached < 0.02 or self._changes >= _MAX_CHANGES:
                return mask
            flow_m3s = now_m3s / reached**0.55
        elif quantity == "flow_m3s":
            flow_m3s = setpoint
        else:
            flow_m3s = setpoint * (_STANDARD_KGM3 if quantity == "std_flow_m3s" else 1.0) / density
        chooser, flow_m3s, best = self._chooser, abs(flow_m3s), mask
        slowest_ms, fastest_ms, _ = window = chooser.window(density)
        area_m2 = chooser.area_m2(mask)
        if not slowest_ms * area_m2 <= flow_m3s <= fastest_ms * area_m2:
            best = chooser.choose(flow_m3s, window, mask, self.valved_mask)
        self._unsuited_s = 0 if best == mask else self._unsuited_s + 1
        if best == mask or (quantity == "unit_dp_pa" and self._unsuited_s <= _DWELL_S):
            return mask
        if chooser.area_m2(best) < area_m2:
            # Wait for the fan to slow down: the present flow through less area would take Δp past
            # the transducer's range.
            max_m3s = max(fastest_ms * chooser.area_m2(best), 1.1 * flow_m3s)
            if now_m3s is None or now_m3s > max_m3s:
                return mask
        self._changes += 1
        self._unsuited_s = 0
        return best
