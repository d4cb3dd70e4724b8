"""The sensors of one meter, wired as its settings describe, in the bench's air."""

import math
import re
from collections.abc import Callable, Mapping
from functools import partial
from random import Random
from typing import Any, Protocol

from nozzlefw.settings.inputs import DIGITAL_SOURCES, INPUT_NAMES
from nozzlemeter.bench.air import AirSource
from nozzlemeter.bench.chips.ads1115 import Ads1115Model
from nozzlemeter.bench.chips.bme280 import Bme280Model
from nozzlemeter.bench.chips.digital import DigitalSensorModel, MultiplexerModel
from nozzlemeter.bench.chips.ds18b20 import Ds18b20Model, OneWireBus, crc8
from nozzlemeter.bench.faults import Faults
from nozzlemeter.bench.gpio import Gpio
from nozzlemeter.reference import air as moist_air

_NOISE_SHARE = 1.5e-4  # RMS, of a transducer's span
_PICKUP_SHARE = 5e-3  # the same under the fault `dp-noisy`
# Where an overdriven output stops, as shares of the span: 3.7 and 20.8 mA for a loop.
_OUTPUT_LIMITS = {"current": (-0.019, 1.05), "voltage": (-0.1, 1.1), "ratiometric": (-0.1, 1.1)}
_INCH_OF_WATER_PA = 249.0889
_AIR_NAMES = {"aux": "aux", "speed": "speed_rpm", "power": "power_w", "dp2": "dp_pa"}
_MULTIPLEXER = 0x70
_FLOATING_V = 0.58  # where an open pin of the ADC comes to rest
# With its low port open, a transducer also reads the pressure downstream, which goes with Δp.
_OPEN_PORT_GAIN = 2.22
_CLOCKS_TO_FREE = 9
# An ADS1115's input against ground on its ±4.096 V range: 6 MΩ in parallel with 15 MΩ (SBAS444).
_ADC_INPUT_OHM = 4.3e6


class I2cChip(Protocol):
    """A chip's model. Either method may raise OSError for a transfer that the chip does not
    acknowledge, except on an emulated board, where the address has been acknowledged by then."""

    def write(self, data: bytes) -> None: ...
    def read(self, count: int) -> bytes: ...


class Rig:
    """The sensors and the wiring around the board. Each sensor gives the true value, whatever
    calibration the settings hold, unless a function in `error` distorts it."""

    def __init__(
        self,
        settings: dict[str, Any],
        air: AirSource,
        clock: Callable[[], float],
        faults: Faults,
        seed: int | None = 0,
        board_pins: Mapping[str, int] | None = None,
    ) -> None:
        """`seed` seeds the sensors' noise, and None turns the noise off."""
        self.gpio = Gpio()
        self.models: dict[str, Any] = {}  # by section of the config: see `attachments`
        # The nozzles that are truly open. Models of valves replace `open_shares`. Without them
        # someone moves the plugs as the meter is told, unless `follows_meter` is cleared.
        count = len(settings["nozzles"])
        self.open_mask = sum(settings["nozzles"][n]["open"] << n for n in range(count))
        self.follows_meter = True
        self.open_shares: Callable[[], list[float]] = lambda: [
            float(self.open_mask >> n & 1) for n in range(count)
        ]
        self._board_pins = board_pins or {}
        self._missing_with: dict[int, str | None] = {}
        self.air = air
        self.clock = clock
        self.faults = faults
        self.supply_share = 0.98  # of its nominal value, for ratiometric transducers
        self.error: dict[str, Callable[[float], float]] = {}  # by input: true value to sensed
        # By input: how far a valve has joined the two ports of its transducer, from 0 to 1.
        self.joined: dict[str, Callable[[], float]] = {}
        # By input: the resistance through which its ADC pin is driven. The ADC loads that.
        self.source_ohm: dict[str, float] = {}
        self.noisy_share = 1e-3  # of the transfers, that the fault `bus-noise` spoils
        self.spoiled_transfers = 0
        self._bus_noise = Random(seed or 0)
        self._pickup = Random(seed or 0)
        self.settings = settings
        self._noise = None if seed is None else Random(seed)
        self._pins: dict[tuple[int, int], Callable[[], float]] = {}
        self._clocks_needed = 0
        self.chips: dict[int, I2cChip] = {}
        self._multiplexer = MultiplexerModel()
        self._behind: dict[tuple[int, int], I2cChip] = {}  # by multiplexer channel and address
        probes = []
        for index, name in enumerate(INPUT_NAMES):
            table = settings[name] or {}
            if table.get("source") == "ads1115":
                self._wire_transducer(name, table)
            elif table.get("source") in DIGITAL_SOURCES:
                self._wire_digital(name, table)
            elif table.get("source") == "bme280":
                self.chips[table["address"] or 0x77] = Bme280Model(
                    self._at_bme280, clock, faults, self._noise
                )
            elif table.get("source") == "ds18b20":
                serial = bytes([0x28, index, 1, 2, 3, 0, 0])
                rom = bytes.fromhex(table["rom"] or "") or serial + bytes([crc8(serial)])
                probes.append(Ds18b20Model(rom, partial(self.sensed, name), clock, faults))
        self.one_wire = OneWireBus(probes, faults, self._is_spoiled)

    def pin(self, number: int | None, default_name: str) -> int | None:
        """Return the GPIO that the config gives, or else the board's pin of that name, if any."""
        return self._board_pins.get(default_name) if number is None else number

    def add_chip(self, address: int, chip: I2cChip, missing_with: str | None = None) -> None:
        """Put a chip on the I²C bus. `missing_with` names the fault under which it does not
        answer."""
        self.chips[address] = chip
        self._missing_with[address] = missing_with

    def chip_at(self, address: int, crossed: bool = False) -> I2cChip | None:
        """Return the chip that acknowledges this address now. `crossed` says that the firmware is
        trying the bus with SDA and SCL exchanged."""
        faults = self.faults
        if address in (0x76, 0x77):
            address ^= "bme-other-address" in faults
        fault = self._missing_with.get(address, "bme-missing" if address >= 0x76 else "adc-missing")
        missing = fault is not None and fault in faults
        if missing or not self.sda_level() or crossed != ("i2c-swapped" in faults):
            return None
        if faults.take("i2c-error") or self._is_spoiled():
            return None
        joined = 0 if "mux-missing" in faults else self._multiplexer.channels
        for (channel, own_address), chip in self._behind.items():
            if own_address == address and joined >> channel & 1:
                return chip
        return self.chips.get(address)

    def _is_spoiled(self) -> bool:
        is_spoiled = "bus-noise" in self.faults and self._bus_noise.random() < self.noisy_share
        self.spoiled_transfers += is_spoiled
        return is_spoiled

    def sda_level(self) -> int:
        if self.faults.take("sda-stuck"):
            self._clocks_needed = _CLOCKS_TO_FREE
        return int(not self._clocks_needed)

    def pulse_scl(self) -> None:
        self._clocks_needed = max(0, self._clocks_needed - 1)

    def sensed(self, name: str) -> float:
        """The value at an input's sensor, in the input's unit."""
        air = self.air(self.clock())
        if name == "humidity":
            state = (air.pressure_pa, air.temperature_c, air.rh_pct)
            kind = self.settings["humidity"]["kind"]
            if kind == "rh":
                value = moist_air.rh_over_water_pct(moist_air.mole_fraction(*state), *state[:2])
            else:
                convert = moist_air.dew_point_c if kind == "dew-point" else moist_air.wet_bulb_c
                value = convert(*state)
        elif name == "pressure":
            value = air.pressure_pa - (air.gauge_pa if self.settings["gauge"] else 0.0)
        elif name.endswith("temperature"):
            value = air.temperature_c
        else:
            value = getattr(air, _AIR_NAMES.get(name, f"{name}_pa"))
        if name in self.joined:
            value *= 1 - self.joined[name]()
        return self.error[name](value) if name in self.error else value

    def _at_bme280(self, warmer_k: float) -> tuple[float, float, float]:
        air = self.air(self.clock())
        chip_c = air.temperature_c + warmer_k
        if self.settings["method"] == "pipe":  # it is a barometer in the room
            return air.pressure_pa - air.gauge_pa, 20.0 + warmer_k, 50.0
        if "bme280" in self.error:
            chip_c = self.error["bme280"](chip_c)
        pressure_pa = self.sensed("pressure")
        fraction = moist_air.mole_fraction(air.pressure_pa, air.temperature_c, air.rh_pct)
        rh_pct = moist_air.rh_over_water_pct(fraction, pressure_pa, chip_c)
        if self.settings["temperature"]["source"] == "bme280":
            chip_c = self.error.get("temperature", float)(chip_c)
        if self.settings["humidity"].get("source") == "bme280":
            rh_pct = self.error.get("humidity", float)(rh_pct)
        return pressure_pa, chip_c, rh_pct

    def _wire_digital(self, name: str, table: dict[str, Any]) -> None:
        share = partial(self._share_of_range, name, table)
        chip = DigitalSensorModel(table["source"], share, self.clock, self.faults, self._noise)
        if re.match(r"ABP2.{10}B", re.sub(r"[- ]", "", table["part"].upper())):
            chip.counts_share = (0.3, 0.7)  # transfer function B
        self._missing_with[table["address"]] = "digital-missing"
        if table["mux_channel"] is None:
            self.chips[table["address"]] = chip
        else:
            self._behind[table["mux_channel"], table["address"]] = chip
            self.add_chip(_MULTIPLEXER, self._multiplexer, "mux-missing")

    def _wire_transducer(self, name: str, table: dict[str, Any]) -> None:
        address = table["address"]
        self._pins[address, table["channel"]] = partial(self._transducer_volts, name, table)
        if table["signal"] == "ratiometric":
            nominal_v = table["supply_v"] * table["supply_divider"]
            self._pins[address, table["supply_channel"]] = lambda: nominal_v * self.supply_share
        self.chips[address] = Ads1115Model(
            lambda pin: self._pins.get((address, pin), float)(),
            self.settings["adc_supply_v"],
            self.clock,
            self.faults,
            self._noise,
        )

    def _transducer_volts(self, name: str, table: dict[str, Any]) -> float:
        (first, last), signal = table["output"], table["signal"]
        if f"{name}-open-wire" in self.faults:
            return 0.0
        if f"{name}-floating" in self.faults:
            return _FLOATING_V
        share = self._share_of_range(name, table)
        if self._noise:
            share += self._noise.gauss(0, _NOISE_SHARE)
        least, most = _OUTPUT_LIMITS[signal]
        output = max(0.0, first + (last - first) * min(max(share, least), most))
        output *= _ADC_INPUT_OHM / (_ADC_INPUT_OHM + self.source_ohm.get(name, 0.0))
        if signal == "current":
            return float(output / 1000 * table["shunt_ohm"])
        if signal == "ratiometric":
            output *= table["supply_v"] * self.supply_share / 100
        return float(output * table["divider"])

    def _share_of_range(self, name: str, table: dict[str, Any]) -> float:
        (low, high), value = table["range"], self.sensed(name)
        if name in ("dp", "dp2") and "dp-pulsation" in self.faults:
            value *= (1 + 0.3 * math.sin(2 * math.pi * 7 * self.clock())) ** 2
        if f"{name}-port-open" in self.faults:
            value *= _OPEN_PORT_GAIN
        if f"{name}-reversed" in self.faults:
            value = -value
        if name == "dp":
            value = self._with_dp_faults(value, high - low)
        return float((value - low) / (high - low))

    def _with_dp_faults(self, dp_pa: float, span_pa: float) -> float:
        faults = self.faults
        if "dp-noisy" in faults:
            dp_pa += self._pickup.gauss(0, _PICKUP_SHARE * span_pa)
        return (
            dp_pa
            + 0.003 * span_pa * ("dp-drift" in faults)
            + _INCH_OF_WATER_PA * ("dp-offset" in faults)
        )
