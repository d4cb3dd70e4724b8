"""Connects each input to the source that its settings name. Only the drivers in use are loaded."""

from nozzlefw import flags, unloading
from nozzlefw.sensors.bus import Bus
from nozzlefw.sensors.input import Input
from nozzlefw.sensors.sources import Sources
from nozzlefw.sensors.transducer import Transducer
from nozzlefw.settings.inputs import (
    INPUT_NAMES,
    SHARED_ADC_HZ,
    TRACEABILITY_RULES,
    adc_pins,
    limits_of,
    volts_per_output,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from nozzlefw.board import Board
    from nozzlefw.schema import Table

# No fan gives a higher pressure. An integer in hundredths of a pascal usually does if its words are
# swapped.
_MAX_AIR_PA = 2e5
# The time between the ADC's samples. It is out of step with 50 Hz and 60 Hz mains, so that hum
# averages out.
_ADC_SLOT_MS = 13
# The time between a digital sensor's samples, for Δp and for any other input.
_DP_SLOT_MS = 23
_OTHER_SLOT_MS = 47
# How much of each reading's period is left over, to make up for samples that were collected late.
_SPARE_MS = 4


def wire(
    settings: "Table", board: "Board", counters: dict[str, int], zeros: "Table"
) -> tuple[Bus, Sources]:
    """Create the inputs and their chips. `zeros` are the stored zeros, by input."""
    bus = Bus(board, counters)
    inputs, traceability_keys = [], [key for key, _, _, _ in TRACEABILITY_RULES]
    for name in INPUT_NAMES:
        if settings[name] and "source" in settings[name]:
            zero = zeros[name]["offset_mpa"] / 1000 if name in zeros else 0.0
            # An input keeps its table in the heap, so the traceability keys are left out of it.
            table = {
                key: value for key, value in settings[name].items() if key not in traceability_keys
            }
            inputs.append(_input_type(name)(name, table, counters, zero))
    chips: list[Any] = []
    for source, build in _CHIPS:
        for group in _by_chip(inputs, source):
            chips.append(build(group, settings, board, bus, chips))
    supplied_limits = {}
    for item in inputs:
        if item.table["source"] == "fixed":
            item.put(item.table["value"])
        elif item.table["source"] == "plc":
            unit, low, high = limits_of(item.name, item.table)
            if settings["method"] != "pipe" and item.name in ("dp", "gauge", "unit_dp"):
                low, high = max(low, -_MAX_AIR_PA), _MAX_AIR_PA
            supplied_limits[item.name] = unit, low, high
            item.fail(flags.INPUT_STALE, "no value has been supplied")
    return bus, Sources(inputs, chips, bus, _hygrometer(chips), supplied_limits)


def _input_type(name: str) -> type[Input]:
    if name != "dp2":
        return Input
    from nozzlefw.parts.dp2.pair import SecondInput

    return SecondInput


def _hygrometer(chips: "list[Any]") -> "Any":
    """Return the BME280 that gives the humidity, or None."""
    for chip in chips:
        for item in chip.inputs:
            if item.name == "humidity" and item.table["source"] == "bme280":
                return chip
    return None


def _by_chip(inputs: list[Input], source: str) -> list[list[Input]]:
    """Group the inputs of one source by their chip.

    Inputs at the same address share a chip. An input with no address has a chip of its own.
    """
    groups: dict[object, list[Input]] = {}
    for item in inputs:
        if item.table["source"] == source:
            place = item.table.get("address", item.name), item.table.get("mux_channel")
            groups.setdefault(place, []).append(item)
    return list(groups.values())


def _ads1115(
    inputs: list[Input], settings: "Table", _board: "Board", bus: Bus, _chips: "list[Any]"
) -> "Any":
    pins = [(pin, top_v) for item in inputs for _, pin, top_v in adc_pins(item.table)]
    # dp takes every other turn, so that each reading has a sample of its own.
    dp_alternates = inputs[0].name == "dp" and len(pins) > 1
    rate_hz = settings["rate_hz"]
    if not inputs[0].name.startswith("dp"):  # no other input needs a sample for every reading
        rate_hz = min(rate_hz, SHARED_ADC_HZ)
    slot_ms = 1000 // rate_hz // (2 if dp_alternates else 1)
    # If a reading has time for only one sample, the ADC keeps step with the readings. It then
    # converts faster, to be able to make up for a late start.
    slot_ms = slot_ms if slot_ms < 2 * _ADC_SLOT_MS else _ADC_SLOT_MS
    rate_sps = 128 if slot_ms == _ADC_SLOT_MS and rate_hz <= SHARED_ADC_HZ else 250
    ranges = unloading.call_and_unload("adc", "channels", pins, rate_sps)

    from nozzlefw.sensors.ads1115 import Ads1115, Channel

    signals, supplies = [], []
    for item in inputs:
        word, volts_per_code = ranges.pop(0)
        supply_word, supply_volts = ranges.pop(0) if "supply_v" in item.table else (b"", None)
        transducer = Transducer(item, volts_per_output(item.table), volts_per_code, supply_volts)
        signals.append(Channel(word, transducer.take_signal))
        if supply_word:
            supplies.append(Channel(supply_word, transducer.take_supply))
    # Supplies come first, so that no signal is read before its supply.
    turns = supplies + signals
    if dp_alternates:
        dp = signals[0]
        dp.is_paced = 4 * slot_ms * rate_hz > 1000
        turns = [channel for other in turns if other is not dp for channel in (other, dp)]
    return Ads1115(bus, inputs[0].table["address"], inputs, turns, slot_ms, rate_sps)


def _digital(
    inputs: list[Input], settings: "Table", _board: "Board", bus: Bus, _chips: "list[Any]"
) -> "Any":
    from nozzlefw.sensors.digital import DigitalSensor
    from nozzlefw.settings.digital_rules import bottom_counts

    slot_ms = _OTHER_SLOT_MS
    if inputs[0].name.startswith("dp"):  # each reading is to have a sample of its own
        period_ms = 1000 // settings["rate_hz"]
        slot_ms = min(_DP_SLOT_MS, 800 // settings["rate_hz"], period_ms - _SPARE_MS)
    return DigitalSensor(bus, inputs[0], slot_ms, bottom_counts(inputs[0].table))


def _bme280(
    inputs: list[Input], _settings: "Table", _board: "Board", bus: Bus, _chips: "list[Any]"
) -> "Any":
    from nozzlefw.sensors.bme280 import Bme280

    return Bme280(bus, inputs[0].table["address"], inputs)


def _ds18b20(
    inputs: list[Input], _settings: "Table", board: "Board", bus: Bus, chips: "list[Any]"
) -> "Any":
    from nozzlefw.sensors.ds18b20 import Ds18b20

    return Ds18b20(
        board, bus, inputs[0], _hygrometer(chips) if inputs[0].name == "temperature" else None
    )


# Each source that is polled, and the function that makes a `Chip` for a group of its inputs. The
# function's last argument is the chips that have been made before.
_CHIPS = (
    ("ads1115", _ads1115),
    ("bme280", _bme280),
    ("ds18b20", _ds18b20),
    ("dlhr", _digital),
    ("abp2", _digital),
)
