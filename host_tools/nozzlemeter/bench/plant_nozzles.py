"""The plant's nozzles as they truly are, which may not be as the meter's config describes them."""

import math
from bisect import bisect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from nozzlemeter.bench.air import Air
from nozzlemeter.errors import InputError
from nozzlemeter.reference import Reference

_ROOTS = np.geomspace(0.3, 2000.0, 160)  # √Pa
# A plug's leak is stated at this Δp. The flow through a narrow gap is partly laminar, so it rises
# faster with Δp than a nozzle's does.
_LEAK_DP_PA = 250.0
_LEAK_EXPONENT = 0.6


class Nozzles:
    """The true flow at a Δp, from the reference. It is tabulated, as the reference is slow."""

    def __init__(
        self, settings: dict[str, Any], air: Air, faults: Sequence[Mapping[str, Any]] = ()
    ) -> None:
        """`faults` are a plant file's `[[nozzle_fault]]` tables."""
        nozzles = _true_nozzles(settings["nozzles"], faults)
        self._reference, self._air = Reference(settings | {"nozzles": nozzles}), air
        self._is_dry = not settings["humidity"] or settings["humidity"]["kind"] == "dry"
        self._areas = [nozzle["diameter_m"] ** 2 for nozzle in nozzles]
        self._tables: dict[int, tuple[list[float], list[float]]] = {}
        self._leaks_m3s = [0.0] * len(nozzles)
        for fault in faults:
            index = fault["nozzle"] - 1
            alone = self._open_curve([float(n == index) for n in range(len(nozzles))])
            self._leaks_m3s[index] += alone(math.sqrt(_LEAK_DP_PA)) * fault["plug_leak_pct"] / 100

    def curve(self, open_shares: Sequence[float]) -> Callable[[float], float]:
        """Return a function from √Δp to m³/s. A valve that is part open passes that share."""
        through = self._open_curve(open_shares)
        pairs = zip(self._leaks_m3s, open_shares, strict=True)
        if not (leak_m3s := sum(leak * (1 - share) for leak, share in pairs)):
            return through
        return lambda root: through(root) + leak_m3s * (root**2 / _LEAK_DP_PA) ** _LEAK_EXPONENT

    def _open_curve(self, open_shares: Sequence[float]) -> Callable[[float], float]:
        mask = sum(1 << index for index, share in enumerate(open_shares) if share > 0)
        if not mask:
            return lambda _root: 0.0
        pairs = [pair for pair in zip(self._areas, open_shares, strict=True) if pair[1] > 0]
        opening = sum(area * share for area, share in pairs) / sum(area for area, _ in pairs)
        roots, slopes = self._table(mask)

        def flow_m3s(root: float) -> float:
            at = min(max(bisect(roots, root), 1), len(roots) - 1)
            along = min(max((root - roots[at - 1]) / (roots[at] - roots[at - 1]), 0.0), 1.0)
            return opening * root * (slopes[at - 1] + along * (slopes[at] - slopes[at - 1]))

        return flow_m3s

    def _table(self, mask: int) -> tuple[list[float], list[float]]:
        if mask not in self._tables:
            air = self._air
            given = {"pressure_pa": air.pressure_pa, "temperature_c": air.temperature_c}
            given |= {"open_mask": mask} | ({} if self._is_dry else {"rh_pct": air.rh_pct})
            columns = {name: np.full(len(_ROOTS), value) for name, value in given.items()}
            flows = self._reference.compute_many(columns | {"dp_pa": _ROOTS**2})["flow_m3s"]
            known = flows > 0
            self._tables[mask] = _ROOTS[known].tolist(), (flows / _ROOTS)[known].tolist()
        return self._tables[mask]


def _true_nozzles(
    described: Sequence[dict[str, Any]], faults: Sequence[Mapping[str, Any]]
) -> list[dict[str, Any]]:
    """Return the nozzle that is really in each place."""
    nozzles = [dict(nozzle) for nozzle in described]
    for place, fault in enumerate(faults, 1):
        first, second = fault["nozzle"] - 1, (fault["swapped_with"] or fault["nozzle"]) - 1
        if max(first, second) >= len(nozzles):
            raise InputError(
                f"nozzle_fault[{place}]: this meter's nozzles are numbered 1 to {len(nozzles)}"
            )
        nozzles[first]["diameter_m"] *= 1 + fault["diameter_error_pct"] / 100
        nozzles[first], nozzles[second] = nozzles[second], nozzles[first]
    return nozzles
