"""Turns the inputs' values into the flows and conditions of a reading."""

from nozzlefw import flags
from nozzlefw.flow.air import mole_fraction_from_sensor, rh_from_mole_fraction
from nozzlefw.flow.damping import Damper
from nozzlefw.reading import AIR_ONLY_FIELDS, CONDITION_FIELDS, FLOW_FIELDS, OPTIONAL_FIELDS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from nozzlefw.flow.kernel import Engine
    from nozzlefw.parts.leakage.leakage import Leakage
    from nozzlefw.schema import Table
    from nozzlefw.sensors.input import Input
    from nozzlefw.sensors.sources import Sources

    Values = tuple[float | None, ...]

_AIR_INPUTS = ("pressure", "temperature", "humidity", "gauge", "duct_temperature")
_AIR_HZ = 5
_FLOW_NAMES = ("dp_pa",) + FLOW_FIELDS
NO_FLOWS: "Values" = (None,) * len(_FLOW_NAMES)
NO_CONDITIONS: "Values" = (None,) * len(CONDITION_FIELDS)
# A humidity within these limits may be a sensor's ordinary error. Beyond them it is a fault.
_MAX_RH_PCT = 105.0
_MIN_RH_PCT = -5.0
# Noise and drift can put an idle transducer below zero by this fraction of its span.
_IDLE_SHARE = 0.005
# The uncertainty takes longer to compute than the flow, and its relative change is no greater than
# that of Δp. So it is reused while the air is the same and Δp stays within this fraction.
_UNCERTAINTY_REUSE = 0.003


def _take(inputs: "list[Input]") -> int:
    """Bring these inputs' values up to date, and return all their flags."""
    found = 0
    for item in inputs:
        if item.has_new_data:
            item.take()
        found |= item.flags
    return found


class Measurement:
    """The measuring part of a meter. It is built anew for each version of the settings."""

    def __init__(self, settings: "Table", sources: "Sources", engine: "Engine") -> None:
        self.engine = engine
        self.flags2 = 0  # the second word of flags, from the last `update`
        self.sources = sources
        self.flows = NO_FLOWS  # dp_pa, then FLOW_FIELDS
        self.conditions = NO_CONDITIONS
        inputs = self.sources.inputs
        self.dp = inputs["dp"]
        self.dp_is_sampled = "range" in settings["dp"]
        self.leakage: Leakage | None = None
        self._air = [inputs[name] for name in _AIR_INPUTS if name in inputs]
        self._others = [inputs[name] for name in ("unit_dp", "aux") if name in inputs]
        self._air_flags = flags.STARTING
        self._other_flags = 0
        # On a Pico, working out the air's properties takes longer than all the rest of a reading.
        # So a fast meter does it only every few readings, with the samples averaged, unless an
        # input has failed.
        rate_hz = settings["rate_hz"]
        self._air_stride = rate_hz // _AIR_HZ if rate_hz > 2 * _AIR_HZ else 0
        self._air_wait = 0
        self._uncertainty_pct: float | None = None
        self._reuse_range_pa = (0.0, 0.0)
        self._kind = settings["humidity"]["kind"] if settings["humidity"] else "dry"
        self._at_duct_inlet = settings["method"] == "filter-duct"
        self._required_pct = settings["accuracy"]["required_pct"]
        self._cutoff_pa = settings["cutoff_pa"]
        low, high = settings["dp"].get("range", (0.0, 0.0))
        self._reverse_pa = -max(self._cutoff_pa, (high - low) * _IDLE_SHARE)
        lag_s = settings["damping_s"]
        self._damper = Damper(lag_s, settings["rate_hz"]) if lag_s else None
        present = (self._kind == "dew-point", self._kind == "wet-bulb") + tuple(
            name in inputs for name in ("gauge", "duct_temperature", "unit_dp", "aux")
        )
        # The names in a reading that this meter never has a value for.
        self.absent = tuple(name for name, has in zip(OPTIONAL_FIELDS, present) if not has)
        if settings["method"] == "pipe":
            self.absent += AIR_ONLY_FIELDS

    def use_leakage(self, part: "Leakage") -> None:
        self.leakage = part

    def set_open(self, mask: int) -> None:
        """Change the open nozzles, and discard the samples and the damping of the old set."""
        self.engine.set_open(mask)
        self.forget_uncertainty()
        if self.dp_is_sampled:
            self.dp.discard()
        if self._damper:
            self._damper.reset()

    def count_drift(self, counts: bool) -> None:
        """Set whether the uncertainty includes the transducers' zero drift."""
        if counts != self.engine.budget.counts_drift:
            self.engine.budget.count_drift(counts)
            self.forget_uncertainty()

    def forget_uncertainty(self) -> None:
        self._reuse_range_pa = (0.0, 0.0)

    def value(self, name: str) -> float | None:
        """Return the last value of this name in `flows` or `conditions`."""
        if name in _FLOW_NAMES:
            return self.flows[_FLOW_NAMES.index(name)]
        return self.conditions[CONDITION_FIELDS.index(name)]

    def awaits_sample(self) -> bool:
        """Whether a reading made now would only repeat the last sample of Δp."""
        dp = self.dp
        return self.dp_is_sampled and not dp.has_new_data and dp.value is not None

    def update(self, state_flags: int, state_flags2: int) -> int:
        """Refresh `flows`, `conditions` and `flags2`, and return the reading's first flag word.

        The arguments are the flags that the meter and its parts already have.
        """
        if self.sources.supplied_limits:
            self.sources.expire()
        if self._air_wait:
            self._air_wait -= 1
        for item in self._air:
            if item.has_new_data and (not self._air_wait or item.detail or self._air_flags):
                self._air_wait = self._air_stride
                self._update_air()
                break
        for item in self._others:
            if item.has_new_data:
                self._update_others()
                break
        if self.dp.has_new_data:
            self.dp.take()
        found = state_flags | self._air_flags | self._other_flags | self.dp.flags
        self.flags2 = state_flags2 | self.dp.flags2
        # Another input sets a flag in the second word only together with this one.
        if found & flags.SENSOR_IMPLAUSIBLE:
            for item in self.sources.inputs.values():
                self.flags2 |= item.flags2
        withheld = state_flags2 & flags.NO_FLOW2
        dp_pa = self.dp.value
        if self._damper is not None:
            if dp_pa is None or found & flags.ZEROING or withheld:
                self._damper.reset()
            else:
                dp_pa = self._damper.damp(dp_pa)
        if dp_pa is not None and not (found & flags.NO_FLOW or withheld):
            found |= self._update_flows(dp_pa)
        if found & flags.NO_FLOW or withheld:
            self.flows = (dp_pa,) + NO_FLOWS[1:]
        return found

    def _update_flows(self, dp_pa: float) -> int:
        """Compute `flows` for this Δp, and return the flags that doing so raises."""
        engine = self.engine
        if dp_pa < self._cutoff_pa and dp_pa >= self._reverse_pa:
            engine.set_dp(0.0)
            # A flow of zero is `low_flow`. The method's range flags would add nothing.
            found = engine.flags & flags.NO_FLOW or flags.LOW_FLOW
        else:
            engine.set_dp(dp_pa)
            found = engine.flags
        if found & flags.NO_FLOW:
            return found
        low_pa, high_pa = self._reuse_range_pa
        if low_pa < dp_pa < high_pa and not found & flags.LOW_FLOW:
            uncertainty_pct = self._uncertainty_pct
        else:
            self._uncertainty_pct = uncertainty_pct = engine.uncertainty_pct()
            margin_pa = dp_pa * _UNCERTAINTY_REUSE if uncertainty_pct else 0.0
            self._reuse_range_pa = (dp_pa - margin_pa, dp_pa + margin_pa)
        if self.leakage is not None:
            uncertainty_pct, leak_flags = self.leakage.correct(uncertainty_pct)
            found |= leak_flags
        if self._required_pct and uncertainty_pct and uncertainty_pct > self._required_pct:
            found |= flags.UNCERTAINTY_HIGH
        self.flows = (
            dp_pa,
            engine.flow_m3s,
            engine.std_flow_m3s,
            engine.std_flow_scfm,
            engine.mass_flow_kgs,
            engine.dry_air_mass_flow_kgs,
            engine.velocity_ms,
            uncertainty_pct,
        )
        return found

    def _input(self, name: str) -> float | None:
        item = self.sources.inputs.get(name)
        return None if item is None else item.value

    def _update_others(self) -> None:
        self._other_flags = _take(self._others)
        self.conditions = self.conditions[:-2] + (self._input("unit_dp"), self._input("aux"))

    def _update_air(self) -> None:
        found = _take(self._air)
        pressure_pa, temperature_c = self._input("pressure"), self._input("temperature")
        gauge_pa, humidity = self._input("gauge"), self._input("humidity")
        if "gauge" in self.sources.inputs and pressure_pa is not None:
            pressure_pa = None if gauge_pa is None else pressure_pa + gauge_pa
        air: Values = (None, None, None)
        if pressure_pa is not None and temperature_c is not None and not found & flags.NO_FLOW:
            found |= self._set_conditions(pressure_pa, temperature_c, humidity or 0.0)
            if not found & flags.NO_FLOW:
                engine = self.engine
                air = (engine.rh_pct, engine.density_kgm3, engine.humidity_ratio_kgkg)
        self._air_flags = found
        self._reuse_range_pa = (0.0, 0.0)
        self.conditions = (
            (pressure_pa, temperature_c)
            + air
            + (humidity if self._kind == "dew-point" else None,)
            + (humidity if self._kind == "wet-bulb" else None,)
            + (gauge_pa, self._input("duct_temperature"))
            + self.conditions[-2:]
        )

    def _set_conditions(self, pressure_pa: float, temperature_c: float, humidity: float) -> int:
        """Give the engine the state of the air. Return the flags if that allows no flow, or 0."""
        gauge_pa, duct_c = self._input("gauge") or 0.0, self._input("duct_temperature")
        if self._kind == "rh":
            where = (temperature_c, pressure_pa)
            if self._at_duct_inlet:
                where = (temperature_c if duct_c is None else duct_c, pressure_pa - gauge_pa)
            humidity, found = self._relative_humidity(humidity, *where)
            if found:
                return found
        engine = self.engine
        engine.set_conditions(pressure_pa, temperature_c, self._kind, humidity, gauge_pa, duct_c)
        return engine.condition_flags & flags.NO_FLOW

    def _relative_humidity(
        self, read_pct: float, temperature_c: float, pressure_pa: float
    ) -> tuple[float, int]:
        """Convert a sensor's RH to that of ASHRAE RP-1485 at the given temperature and pressure.

        Returns the RH in percent, and the flags of a fault or 0. A capacitive sensor reads RH over
        water, at its own temperature and pressure. The conversion goes by the vapour's mole
        fraction, which is the same at the sensor and at the nozzle.
        """
        item = self.sources.inputs["humidity"]
        if item.table["source"] in ("fixed", "plc"):
            return read_pct, 0
        if not _MIN_RH_PCT <= read_pct <= _MAX_RH_PCT:
            item.detail = "reads far outside 0 to 100 % RH"
            return 0.0, flags.HUMIDITY_FAULT | flags.SENSOR_IMPLAUSIBLE
        chip = self.sources.hygrometer
        own = (chip.temperature_c, chip.pressure_pa) if chip else (temperature_c, pressure_pa)
        fraction = mole_fraction_from_sensor(min(max(read_pct, 0.0), 100.0), *own)
        rh_pct = None
        if fraction is not None:
            rh_pct = rh_from_mole_fraction(fraction, temperature_c, pressure_pa)
        if rh_pct is None:
            return 0.0, flags.CONDITIONS_OUT_OF_RANGE
        if rh_pct > _MAX_RH_PCT:
            item.detail = "the air would be past saturation at the nozzle's temperature"
            return 0.0, flags.HUMIDITY_FAULT | flags.SENSOR_IMPLAUSIBLE
        return min(rh_pct, 100.0), 0
