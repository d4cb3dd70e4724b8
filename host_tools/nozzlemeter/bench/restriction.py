"""A plant whose test unit is a fixed restriction, in air whose density follows the pressures.

The fan blows through the nozzles and the restriction into the room. So whichever of the two comes
first has denser air when the other drops more.
"""

import math
from dataclasses import replace
from typing import Any

from nozzlemeter.bench.air import Air
from nozzlemeter.bench.plant import Plant


class RestrictionOnChamber(Plant):
    def __init__(self, settings: dict[str, Any], spec: dict[str, Any], is_upstream: bool) -> None:
        """`is_upstream` says that the air passes the restriction before the nozzles."""
        super().__init__(settings, spec | {"unit_kind": "resistance"})
        self._is_upstream = is_upstream
        self._room_pa = self._before_restriction_pa = self.true_air.pressure_pa

    def __call__(self, time_s: float) -> Air:
        """Return the air. The absolute pressures trail the flow by a step."""
        before = self.true_air
        air = super().__call__(time_s)
        if (now := self.true_air) is not before:
            gauge_pa = now.dp_pa + (0.0 if self._is_upstream else now.unit_dp_pa)
            self.true_air = replace(now, pressure_pa=self._room_pa + gauge_pa, gauge_pa=gauge_pa)
            behind_pa = self._room_pa + (now.dp_pa if self._is_upstream else 0.0)
            self._before_restriction_pa = behind_pa + now.unit_dp_pa
        return air

    def unit_drop_pa(self, flow_m3s: float) -> float:
        """`flow_m3s` is what the nozzles would pass of the room's air at the present Δp. Of denser
        air they pass more mass, and a given mass of denser air loses less in the restriction."""
        as_room_air_m3s = flow_m3s * math.sqrt(self.true_air.pressure_pa / self._room_pa)
        return super().unit_drop_pa(as_room_air_m3s) * self._room_pa / self._before_restriction_pa
