"""The faults that the bench can inject, and when each is in force."""

import difflib
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from nozzlemeter.errors import InputError

# These last until they are cleared.
CONDITIONS = {
    "bme-missing": "the BME280 does not answer",
    "bme-is-bmp280": "it is a BMP280",
    "bme-other-address": "it answers at 0x76 instead of 0x77, or the other way round",
    "bme-blank-calibration": "its calibration reads as zeros, which shows when it is next read",
    "bme-zero-data": "its data reads as all 00",
    "bme-ones-data": "its data reads as all FF",
    "bme-power-on-pressure": "its pressure stays at the power-on value",
    "bme-frozen": "its data stops changing",
    "bme-impossible-humidity": "its raw humidity means over 200 %",
    "bme-stuck": "it never finishes a conversion",
    "adc-missing": "the ADS1115 does not answer",
    "adc-stuck": "its ready bit never sets",
    "adc-saturated": "it reads 32767",
    "adc-frozen": "each of its channels keeps its last code",
    "adc-is-ads1015": "it is a 12-bit ADS1015",
    "i2c-swapped": "SDA and SCL are crossed",
    "bus-noise": "one I²C or 1-Wire transfer in 1000 goes wrong",
    "dp-open-wire": "the Δp transducer's wire is broken",
    "dp-drift": "its zero has drifted by 0.3 % of its span",
    "dp-offset": "it shows an inch of water too much",
    "dp-reversed": "its tubes are swapped",
    "dp-noisy": "its signal picks up noise of 0.5 % of its span",
    "dp-pulsation": "the flow pulsates by ±30 % at 7 Hz",
    "probe-missing": "the DS18B20 probes do not answer",
    "probe-shorted": "their data line is held low",
    "probe-power-on": "they lose power in each conversion, and read 85 °C",
    "field-echo": "the meter hears its own replies",
    "field-late-echo": "it hears each in one piece, ten characters after its end",
    "field-stray-byte": "a 0x00 comes before each request",
    "field-trailing-byte": "a 0x00 comes after each request",
    "field-neighbour": "another unit is polled first, and its reply's data is a write to this one",
    "field-chunks": "each request comes in two pieces, 20 ms apart",
    "field-noise": "one frame in three has a wrong bit, either way",
    "field-cut": "the RS-485 pair is cut",
    "console-noise": "about one console line in ten has a wrong bit",
    "console-stall": "the host stops reading",
    "console-unplug": "the USB cable is out; the meter keeps its power",
}
# These happen once.
EVENTS = {
    "bme-brownout": "the BME280 resets",
    "adc-brownout": "the ADS1115 resets",
    "sda-stuck": "a chip holds SDA low until it is clocked free",
    "i2c-error": "one I²C transfer is not acknowledged",
    "probe-error": "one bit that a DS18B20 sends is wrong",
    "ctrl-c": "a port scanner sends Ctrl-C and other bytes",
    "hang": "the firmware hangs until its watchdog resets it",
    "power-cut": "the board loses power and starts again",
    "settings-damaged": "the settings file is corrupted, and the board loses power",
}
# These do nothing without a plant, or without the optional part that they name.
PART_CONDITIONS = {
    "dp-port-open": "a tube is off the Δp transducer's low port: 49 % high, unless there is a dp2",
    "dp-floating": "its ADC pin floats at 0.58 V, which only a dp2 shows",
    "dp2-port-open": "a tube is off the second transducer's low port",
    "dp2-reversed": "the second transducer's two tubes are swapped",
    "dp2-open-wire": "the second transducer's wire is broken",
    "digital-missing": "no DLHR or ABP2 answers",
    "digital-stuck": "they stay busy",
    "digital-latch-up": "they give zero counts under a good status",
    "digital-ones-data": "their replies read as all FF",
    "digital-memory-error": "their status says that their memory is damaged",
    "digital-math-error": "their status says that their arithmetic has overflowed",
    "digital-frozen": "they keep their last pressure",
    "mux-missing": "the TCA9548A does not answer, and passes nothing on",
    "probe-frozen": "with a DS18B20: it keeps its last temperature",
    "dp-tube-off": "with a plant: a tube is off: Δp reads 0, and so does a dp2 on the same tube",
    "unit-tube-off": "with a plant: the same for the test unit's",
    "dp-tube-pinched": "with a plant: a Δp tube is pinched shut, and traps 1 % more than it had",
    "dp-tube-kinking": "with a plant: it closes over 2 min, so that Δp lags more and more",
    "dp-tube-leaking": "with a plant: it leaks, and the transducer gets 70 % of Δp",
    "dp-tube-sliding": "with a plant: it slides off over 2 min",
    "unit-tube-pinched": "with a plant: a tube of the test unit's transducer is pinched shut",
    "unit-tube-kinking": "with a plant: it closes over 2 min",
    "unit-tube-leaking": "with a plant: it leaks, and the transducer gets 70 % of the pressure",
    "unit-tube-sliding": "with a plant: it slides off over 2 min",
    "unit-reversed": "with a plant: that transducer's two tubes are swapped",
    "tubes-swapped": "with a plant: the Δp and test unit's transducers have each other's tubes",
    "duct-blocked": "with a plant: the duct is blocked, outside the taps",
    "unit-blocked": "with a plant: the test unit is blocked, and takes all the fan's pressure",
    "fan-stalled": "with a plant: the fan does not turn",
    "fan-reversed": "with a plant: the fan blows the wrong way",
    "speed-wire-broken": "the fan's speed wire is broken: full speed with PWM, none with a DAC",
    "run-relay-welded": "the fan's run relay is welded shut: with a least_speed it never stops",
    "stop-open": "the fan's stop input is open",
    "stop-unwired": "its wire is off, so that it never closes",
    "stop-bridged": "it is bridged, so that it never opens",
    "stop-inverted": "its contact is of the wrong kind, and closes when it should open",
    "drive-fault": "the drive has tripped: it lets the fan coast, and opens its fault contact",
    "dac-missing": "the MCP4725 does not answer, and keeps its level",
    "dac-stuck": "it answers, but takes no new level",
    "expander-missing": "the MCP23008 or MCP23017 does not answer, and keeps its levels",
    "expander-loaded": "its high outputs sag under their load, and read back as low",
    "valve-stuck": "no nozzle valve moves",
    "valve-slow": "they take four times as long",
    "valve-dead": "the first valve has no power, and stays shut",
    "valve-inverted": "the first valve is open when it should be shut, and the other way round",
    "valves-crossed": "the first two valves have each other's wires",
    "valve-switch-broken": "the wires of the nozzles' position switches are cut",
    "zero-valve-stuck": "the zero valve stays where it is",
    "zero-valve-stuck-joined": "once it has joined the ports, it does not part them",
    "zero-valve-inverted": "it joins the ports while it is off, and parts them while it is on",
    "relays-dead": "the alarm relays and the healthy relay never pull in",
    "relays-inverted": "they pull in when they should drop, and the other way round",
    "loop-open": "the analog output's wire is off",
    "clock-missing": "the DS3231 does not answer",
    "clock-stuck": "it does not tick, and does not say so",
    "clock-ones-data": "its registers read as all FF",
    "tach-missing": "the tachometer's wire is off",
    "tach-bounce": "every fifth of its pulses comes twice",
    "display-missing": "the display does not answer, and keeps its picture",
    "display-other-chip": "it is an SH1106 instead of an SSD1306, or the other way round",
    "button-stuck": "its Set button is stuck down",
}
PART_EVENTS = {
    "digital-brownout": "a DLHR or ABP2 resets",
    "dac-brownout": "the MCP4725 resets",
    "expander-brownout": "the expander resets, and lets go of its pins",
    "clock-battery-flat": "the DS3231 loses its time, and sets its oscillator-stopped flag",
    "display-brownout": "the display resets: it is dark, and its memory is noise",
    "display-glitch": "it takes noise for commands, which scrambles the picture",
}
ALL_CONDITIONS = CONDITIONS | PART_CONDITIONS
ALL_EVENTS = EVENTS | PART_EVENTS
_SPEC = re.compile(r"([\w-]+)(?:@(\d+(?:\.\d*)?)s?)?(?:\+(\d+(?:\.\d*)?)s?)?")


@dataclass(frozen=True)
class Scheduled:
    """A fault that begins at a time on the bench's clock."""

    name: str
    start_s: float = 0.0
    duration_s: float = math.inf


def check_name(name: str) -> str:
    """Return the name if it is a fault's, and raise InputError if it is not."""
    known = [*ALL_CONDITIONS, *ALL_EVENTS]
    if name not in known:
        hint = "".join(
            f"did you mean {near}? " for near in difflib.get_close_matches(name, known, 1)
        )
        raise InputError(f"no fault {name!r}: {hint}`nozzlemeter sim --faults` lists them")
    return name


def parse_fault(text: str) -> Scheduled:
    """Parse `NAME`, `NAME@START` or `NAME@START+DURATION`, with times in seconds."""
    match = _SPEC.fullmatch(text.strip().lower())
    if not match:
        raise InputError(f"--fault {text!r}: write NAME or NAME@START+SECONDS, as bme-missing@5+10")
    return Scheduled(check_name(match[1]), float(match[2] or 0), float(match[3] or math.inf))


class Faults:
    """The faults that are in force. A model asks with `name in faults`."""

    def __init__(self, schedule: Sequence[Scheduled] = ()) -> None:
        self._active: set[str] = set()
        edges = [(fault.start_s, True, fault.name) for fault in schedule]
        edges += [
            (f.start_s + f.duration_s, False, f.name) for f in schedule if f.name in ALL_CONDITIONS
        ]
        self._edges = sorted(edges, reverse=True)

    def __contains__(self, name: str) -> bool:
        return name in self._active

    def set(self, name: str, active: bool = True) -> None:
        (self._active.add if active else self._active.discard)(check_name(name))

    def take(self, event: str) -> bool:
        """Return whether the event is due, and clear it, so that it happens only once."""
        due = event in self._active
        self._active.discard(event)
        return due

    def advance(self, time_s: float) -> None:
        """Start and end the scheduled faults up to this time."""
        while self._edges and self._edges[-1][0] <= time_s:
            _, active, name = self._edges.pop()
            self.set(name, active)
