"""The flow equation that every method uses: Q = ε · Σ(Cᵢ Aᵢ) · sqrt(2 Δp / (ρ₁ (1 − E β⁴))).

The work is divided by how often its inputs change: `set_open` for the nozzles, `set_conditions` for
the fluid, and `set_dp` for every reading.

On a Pico a float operation takes 7 µs, a branch 8, an attribute 3 and a method call 20. That is why
`set_dp` usually calls no method, unpacks what it needs from two tuples, and joins its tests with &
and | instead of `and` and `or`.
"""

from math import sqrt

from nozzlefw import flags as flag
from nozzlefw.flow.throats import Throats
from nozzlefw.flow.uncertainty import Budget

TYPE_CHECKING = False
if TYPE_CHECKING:
    from nozzlefw.flow.duct import Duct
    from nozzlefw.schema import Table

SCALE = 2.1428571  # 2 · 15/14, which saves `set_dp` an operation
# The state while the conditions allow no flow. Its infinite p₁ sends every Δp down the slow path of
# `set_dp`, which looks at the flags.
_NO_STATE = (float("inf"), 0.0, 1.0, 0.0, 0.0)


def _chamber_gain(x: float) -> float:
    """Return ε² for γ = 1.4 and β = 0.

    It is a series in x = Δp/p₁, which has no term in x². The last two coefficients are fitted.
    """
    return 1.0 + x * (x * x * (0.01381 + x * 0.01748) - 1.0714286)


class Engine:
    """Computes the flow. Each method has a subclass, which supplies the fluid's properties.

    Call `set_open` and `set_conditions` whenever their inputs change, then `set_dp`, and then read
    the results from the attributes. None stands for a value that is not known.
    """

    condition_flags: int
    density_kgm3: float | None
    rh_pct: float | None
    humidity_ratio_kgkg: float | None
    flags: int
    flow_m3s: float | None
    std_flow_m3s: float | None
    std_flow_scfm: float | None
    mass_flow_kgs: float | None
    dry_air_mass_flow_kgs: float | None
    velocity_ms: float | None
    # p₁, SCALE · p₁/ρ₁, ν, ρ₁, and 1 + the humidity ratio.
    _state: tuple[float, float, float, float, float]

    def __init__(self, settings: "Table", duct: "Duct | None") -> None:
        self._duct = duct
        self._geometry_flags = self._duct.flags if self._duct else 0
        self._throats = Throats(settings, self._duct)
        self.budget = Budget(settings)
        # Limits on Δp/p₁. Above the first the reading is flagged. Above the second the nozzle is
        # nearly choked, and the equation's flow falls as Δp rises, so there is no flow.
        self._usual_ratio = 0.25
        self._max_ratio = 0.4
        self._last = (0.0, 1.0, 1.0)  # Δp/p₁, w and the mean C
        self._refuse(flag.CONDITIONS_OUT_OF_RANGE)
        self.flags = self.condition_flags

    def set_open(self, mask: int) -> None:
        """Set which nozzles are open. Bit 0 of `mask` is nozzle 1."""
        self._throats.open(mask)
        # While Δp/p₁ is under this, `set_dp` takes its fast path.
        fast_path_ratio = 0.0 if self._duct or self._throats.flags else 0.025
        self._kernel = (fast_path_ratio,) + self._throats.summary
        self._set_no_flow(self.flags)

    def set_conditions(
        self,
        pressure_pa: float,
        temperature_c: float,
        humidity_kind: str = "dry",
        humidity: float = 0.0,
        gauge_pa: float = 0.0,
        duct_temperature_c: float | None = None,
    ) -> None:
        """Set the state at the nozzle inlet. `pressure_pa` is absolute, and includes `gauge_pa`."""
        raise NotImplementedError

    def set_dp(self, dp_pa: float) -> None:
        """Compute the flows and `flags` for a pressure difference across the nozzles."""
        pressure_pa, scale_m2s2, kinematic_m2s, density, moist_over_dry = self._state
        fast_path_ratio, area_m2, usual_w, slowest_ms, fastest_ms, c0, c1, c2, c3 = self._kernel
        x = dp_pa / pressure_pa
        if (x > 1e-30) & (x < fast_path_ratio):
            self.flags = 0
            # The velocity at C = 1. ε² is 1 − 15x/14 to 0.2 ppm here.
            ideal_ms = sqrt((0.93333333 - x) * x * scale_m2s2)
        else:
            ideal_ms = self._slow_path_ms(dp_pa, x)
            if not ideal_ms:
                return
        w = sqrt(kinematic_m2s / ideal_ms)
        coefficient = c0 + w * (c1 + w * (c2 + w * c3))
        if (w > usual_w) | (ideal_ms < slowest_ms) | (ideal_ms > fastest_ms):
            if w > usual_w:
                coefficient = self._throats.coefficient(w)
                self.flags |= flag.REYNOLDS_LOW
            self.flags |= self._throats.velocity_flags(ideal_ms, w, coefficient * ideal_ms)
        self._last = x, w, coefficient
        self.velocity_ms = velocity_ms = coefficient * ideal_ms
        self.flow_m3s = flow_m3s = velocity_ms * area_m2
        self.mass_flow_kgs = mass_kgs = flow_m3s * density
        # Each uses the density that the standard prints: 1.202 kg/m³, and 0.075 lb/ft³, which is
        # not quite the same.
        self.std_flow_m3s = mass_kgs * 0.8319468
        self.std_flow_scfm = mass_kgs * 1763.698
        self.dry_air_mass_flow_kgs = mass_kgs / moist_over_dry

    def uncertainty_pct(self) -> float | None:
        """Return the expanded uncertainty (k = 2) of the last flow, or None if there is no flow.

        It is that of `flow_m3s`, or for the `pipe` method that of `mass_flow_kgs`.
        """
        if not self.velocity_ms:
            return None
        budget = self.budget
        if budget.made_for is not self._state:
            pressure_pa, _, _, _, _ = self._state
            budget.prepare(pressure_pa, self._inlet_errors())
            budget.made_for = self._state
        x, w, coefficient = self._last
        q = self._throats.slope(w)
        q /= q + coefficient
        if self._duct:
            e, by_beta = self._duct.slopes()
            return budget.expanded_pct(x, q, e, by_beta)
        if x < 0.1:
            e = x / (x + x - 1.8666667)
        else:
            e = 0.5 * x * (x * x * (0.04143 + x * 0.06992) - 1.0714286) / _chamber_gain(x)
        return budget.expanded_pct(x, q, e, 0.0)

    def nozzles(self) -> "list[Table]":
        """Return each nozzle's discharge coefficient, Reynolds number, velocity and flow."""
        rows = []
        throats = self._throats
        _, w, coefficient = self._last
        _, _, kinematic_m2s, _, _ = self._state
        ideal_ms = (self.velocity_ms or 0.0) / coefficient
        for index, (curve, per_root_m, area_m2) in enumerate(throats.nozzles):
            row: Table = {"nozzle": index + 1, "open": bool(throats.mask >> index & 1)}
            for key in ("discharge_coefficient", "reynolds", "velocity_ms", "flow_m3s"):
                row[key] = None
            if row["open"] and self.flow_m3s is not None:
                row["discharge_coefficient"] = c = curve.at(w * per_root_m)
                row["velocity_ms"] = velocity_ms = c * ideal_ms
                row["reynolds"] = velocity_ms / (per_root_m * per_root_m * kinematic_m2s)
                row["flow_m3s"] = velocity_ms * area_m2
            rows.append(row)
        return rows

    def changing_objects(self) -> tuple[object, ...]:
        """Return the objects whose attributes the `set_` methods change. One may be None."""
        return self, self._throats, self._duct

    def _inlet_errors(self) -> list[tuple[float, float, float]]:
        """Return, for each input of the conditions, how its error changes ln ρ, ln μ and ln γp."""
        raise NotImplementedError

    def _slow_path_ms(self, dp_pa: float, x: float) -> float:
        """The slow path of `set_dp`. It sets `flags`, and returns the velocity at C = 1.

        If the flow is zero or not known, it sets the flows itself and returns 0.
        """
        throats = self._throats
        flags = self.condition_flags | throats.flags
        if not 0.0 < x <= self._usual_ratio:
            flags = self._with_dp_flags(flags, dp_pa, x)
        if flags & flag.NO_FLOW:
            self._set_no_flow(flags)
            return 0.0
        if x <= 1e-30:
            self._set_zero_flow(flags)
            return 0.0
        gain = self._duct.gain(x) if self._duct else _chamber_gain(x)
        _, scale_m2s2, kinematic_m2s, _, _ = self._state
        ideal_ms = sqrt(0.93333333 * x * gain * scale_m2s2)
        if kinematic_m2s < ideal_ms * throats.min_w2:
            flags |= flag.OUTSIDE_METHOD
        self.flags = flags
        return ideal_ms

    def _with_dp_flags(self, flags: int, dp_pa: float, x: float) -> int:
        """Return `flags`, with those added for a Δp that is negative, too high or not finite."""
        if dp_pa - dp_pa != 0.0:  # nan or infinite
            return flags | flag.CONDITIONS_OUT_OF_RANGE
        if dp_pa < 0.0:
            return flags | flag.REVERSE_FLOW
        if self.density_kgm3 is None or x <= self._usual_ratio:
            return flags
        if x >= self._max_ratio:
            return flags | flag.CONDITIONS_OUT_OF_RANGE
        if self._max_ratio == 1.0:  # a liquid, which would boil in the throat
            return flags | flag.NEAR_SATURATION
        return flags if flags & flag.NO_FLOW else flags | flag.PRESSURE_RATIO_LOW

    def _refuse(self, flags: int) -> None:
        """Record that the conditions allow no flow, for the reason in `flags`."""
        self.condition_flags = flags | self._geometry_flags
        self.density_kgm3 = None
        self.rh_pct = None
        self.humidity_ratio_kgkg = None
        self._state = _NO_STATE

    def _set_no_flow(self, flags: int) -> None:
        self.flags = flags
        self.flow_m3s = None
        self.std_flow_m3s = None
        self.std_flow_scfm = None
        self.mass_flow_kgs = None
        self.dry_air_mass_flow_kgs = None
        self.velocity_ms = None

    def _set_zero_flow(self, flags: int) -> None:
        self.flags = flags | flag.REYNOLDS_LOW | self._throats.velocity_flags(0.0, 1.0, 0.0)
        self._last = (0.0, 1.0, 1.0)
        self.flow_m3s = self.mass_flow_kgs = self.velocity_ms = 0.0
        self.std_flow_m3s = self.std_flow_scfm = self.dry_air_mass_flow_kgs = 0.0
