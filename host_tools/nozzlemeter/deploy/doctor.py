"""What a meter's bus scan and inputs say about its wiring, in plain words."""

from dataclasses import dataclass
from typing import Any

from nozzlefw import VERSION
from nozzlefw.settings.inputs import INPUT_NAMES
from nozzlemeter.build_id import current_build_id
from nozzlemeter.client import Meter
from nozzlemeter.config.instruments import calibration_cautions
from nozzlemeter.display_text import display_lines
from nozzlemeter.flag_text import describe, notice_lines
from nozzlemeter.identity import firmware_text
from nozzlemeter.output_text import output_lines
from nozzlemeter.recorder import status_text as recorder

_BME280_ID = 0x60
_DS3231_ADDRESS = 0x68
_OTHER_BOSCH_CHIPS = {0x55: "a BMP180", 0x61: "a BME680"} | dict.fromkeys(
    (0x56, 0x57, 0x58), "a BMP280, which has no humidity sensor"
)
_OTHER_PROBES = {"10": "a DS18S20", "22": "a DS1822", "3b": "a DS1825 or MAX31850"}
_ADC_ADDRESS_PIN = {0x48: "GND", 0x49: "VDD", 0x4A: "SDA", 0x4B: "SCL"}
_BOSCH_ADDRESSES = (0x76, 0x77)
_DIGITAL_ADDRESSES = (0x08, 0x18, 0x28, 0x29, 0x38, 0x58)
_MULTIPLEXER = 0x70
# A meter with no settings is checked for these usual chips.
_USUAL: dict[str, Any] = {
    "dp": {"source": "ads1115", "address": 0x48},
    "pressure": {"source": "bme280", "address": None},
}


@dataclass(frozen=True, slots=True)
class Finding:
    ok: bool
    text: str


def examine(meter: Meter, fan_may_stand: bool = False) -> list[Finding]:
    """With `fan_may_stand`, a tachometer that gives no speed is reported but is not a problem."""
    identity = meter.identity
    reading, status, scan = meter.read(), meter.status(), meter.request("scan")
    settings = meter.get_settings() if identity["settings_id"] else _USUAL
    inputs = [settings[name] for name in INPUT_NAMES if settings.get(name)]
    what = f"firmware {firmware_text(identity)} on {identity['board']}, {identity['runtime']}"
    findings = [Finding(True, f"A meter answers on {meter.port}: {what}.")]
    findings += _firmware_findings(identity)
    findings += _bus_findings(scan, inputs)
    if scan.get("ads1015"):
        text = "The ADC is a 12-bit ADS1015, whatever its label says: fit a real ADS1115."
        findings.append(Finding(False, text))
    if scan["probes"]:
        findings.append(Finding(True, f"DS18B20 probes: {', '.join(scan['probes'])}."))
        findings += [Finding(True, text) for text in map(_probe_warning, scan["probes"]) if text]
    elif any(table.get("source") == "ds18b20" for table in inputs):
        text = "No DS18B20 answers: check its supply, and the 4.7 kΩ from its data line to 3.3 V."
        findings.append(Finding(False, text))
    faults: dict[str, list[str]] = {}
    for name, item in sorted(status["inputs"].items()):
        if item["fault"]:
            faults.setdefault(item["fault"], []).append(name)
    for fault, names in faults.items():
        is_behind_mux = settings[names[0]].get("mux_channel") is not None
        hint = " Each multiplexer channel needs its own two pull-ups." * is_behind_mux
        is_excused = fan_may_stand and settings[names[0]]["source"] == "pulse"
        findings.append(Finding(is_excused, f"{', '.join(names)}: {fault}.{hint}"))
    for line in output_lines(settings, status):
        findings.append(Finding(line.ok, f"{line.label}: {line.text}."))
    if screen := status.get("display"):
        lines = display_lines(settings["display"], screen, scan["addresses"])
        findings += [Finding(ok, text) for ok, text in lines]
    if recording := status.get("recorder"):
        findings += _recorder_findings(recording, scan, meter.utc_s())
    dp_pa, dp = reading.dp_pa, settings["dp"]
    if dp_pa is not None and "range" in dp:
        text = f"Δp reads {dp_pa:.1f} Pa. With the fan off it should be near 0; if it is not, "
        keys = "part" if "part" in dp else "output, range and divider"
        findings.append(Finding(True, f"{text}check the config's {keys}."))
    if reading.state in ("failure", "maintenance") and not faults:
        problem = f" ({status['settings_problem']})" if status["settings_problem"] else ""
        findings.append(Finding(False, f"The meter says: {describe(reading.flags)}{problem}."))
    findings += [Finding(True, f"{line}.") for line in notice_lines(reading.notices)]
    if identity["settings_id"]:
        findings += [Finding(True, f"Caution: {text}") for text in calibration_cautions([settings])]
    if status["reset_cause"] == "watchdog" or status["last_error"]:
        cause = status["last_error"] or "its watchdog restarted it"
        findings.append(Finding(False, f"The firmware has had a fault: {cause}."))
    return findings


def _firmware_findings(identity: dict[str, Any]) -> list[Finding]:
    """Other firmware is a caution and not a fault, because the host works with every release."""
    ours = {"firmware": VERSION, "build_id": current_build_id()}
    if identity.get("build_id") == ours["build_id"]:
        return []
    text = (
        f"Caution: the board runs other firmware, {firmware_text(identity)}, than "
        f"`nozzlemeter deploy` would install, {firmware_text(ours)}."
    )
    return [Finding(True, text)]


def _probe_warning(rom: str) -> str | None:
    """Warn if a 1-Wire ROM code is not that of a genuine DS18B20."""
    if not rom.startswith("28"):
        return f"{rom} is not a DS18B20 but {_OTHER_PROBES.get(rom[:2], 'another chip')}."
    # Maxim's serial numbers have not reached their top two bytes (cpetrich/counterfeit_DS18B20).
    if rom[10:14] != "0000":
        return f"{rom} is probably a copy of a DS18B20, which may miss its ±0.5 K: calibrate it."
    return None


def _recorder_findings(status: dict[str, Any], scan: dict[str, Any], utc_s: float) -> list[Finding]:
    text = f"Recorder: {recorder.summary(status)}."
    if not status["ds3231"] and _DS3231_ADDRESS in scan["addresses"]:
        text += ' If the chip at 0x68 is a DS3231, add clock = "ds3231" under [recorder].'
    problems = [f"{cause[0].upper()}{cause[1:]}." for cause in recorder.problems(status, utc_s)]
    return [Finding(True, text), *(Finding(False, problem) for problem in problems)]


def _bus_findings(scan: dict[str, Any], inputs: list[dict[str, Any]]) -> list[Finding]:
    def addresses(source: str) -> set[Any]:
        return {table["address"] for table in inputs if table.get("source") == source}

    found = scan["addresses"]
    if not any("address" in table for table in inputs):
        return []
    low = [line for line in ("SDA", "SCL") if not scan[f"{line.lower()}_high"]]
    if low:
        text = "is held low: look for a short to ground, or a module with no supply."
        return [Finding(False, f"{line} {text}") for line in low]
    if scan["swapped"]:
        return [Finding(False, "SDA and SCL are swapped: exchange the two wires.")]
    if not found:
        return [Finding(False, "Nothing answers on I²C: check 3.3 V, ground, SDA and SCL.")]
    findings = [Finding(True, f"On I²C: {', '.join(f'0x{address:02x}' for address in found)}.")]
    others = [a for a in found if a in _ADC_ADDRESS_PIN and a not in addresses("ads1115")]
    for address in sorted(addresses("ads1115") - set(found)):
        fix = "check its supply and its two bus wires"
        if others:
            fix = f"one is at 0x{others[0]:02x}, so tie its ADDR pin to {_ADC_ADDRESS_PIN[address]}"
        findings.append(Finding(False, f"No ADS1115 at 0x{address:02x}: {fix}."))
    findings += [_digital_finding(table, found, inputs) for table in inputs if "part" in table]
    for address in addresses("bme280"):
        findings += _bme280_findings(address, {int(a): i for a, i in scan["chip_ids"].items()})
    return findings


def _digital_finding(
    table: dict[str, Any], found: list[int], inputs: list[dict[str, Any]]
) -> Finding:
    name, address = f"{table['source'].upper()} {table['part']}", table["address"]
    if table["mux_channel"] is not None:
        # A scan sees only one channel. If the sensor is not on its own, its input says so.
        if _MULTIPLEXER in found:
            return Finding(
                True, f"A TCA9548A answers, for the {name} on its channel {table['mux_channel']}."
            )
        return Finding(
            False, f"No TCA9548A at 0x70, for the {name}: tie A0 to A2 low and RESET high."
        )
    if address in found:
        return Finding(
            True,
            f"0x{address:02x} answers, but cannot tell its range: is it marked {name}?",
        )
    used = {other.get("address") for other in inputs}
    spare = [a for a in found if a in _DIGITAL_ADDRESSES and a not in used]
    fix = "check its supply and its two bus wires"
    if spare:
        fix = f"something is at 0x{spare[0]:02x}, so check `source`, `part` and `address`"
    return Finding(False, f"No {name} at 0x{address:02x}: {fix}.")


def _bme280_findings(address: int | None, chip_ids: dict[int, int]) -> list[Finding]:
    ids = [chip_ids[a] for a in ((address,) if address else _BOSCH_ADDRESSES) if a in chip_ids]
    if _BME280_ID in ids:
        return []
    if ids:
        kind = _OTHER_BOSCH_CHIPS.get(ids[0], "another chip")
        return [Finding(False, f"The module is {kind} (id 0x{ids[0]:02x}): fit a real BME280.")]
    if chip_ids:
        text = f"The BME280 is at 0x{min(chip_ids):02x}: change or remove `address` in the config."
        return [Finding(False, text)]
    return [Finding(False, "No BME280: check its supply and bus wires, and that CSB is high.")]
