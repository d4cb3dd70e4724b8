"""The ADS1115 ADC. Each single-shot conversion is started in one step and collected in the next.

Before a result is used, the chip must be ready and still set to the same channel.
"""

from time import ticks_add, ticks_diff, ticks_ms, ticks_us

from nozzlefw import flags
from nozzlefw.compat import const
from nozzlefw.sensors.chip import CATCH_UP_MS, Chip
from nozzlefw.sensors.input import Input, SensorFault, is_at_rest

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from nozzlefw.sensors.bus import Bus

_CONVERSION = const(0)
_CONFIG = const(1)
# These are in the config register's high byte.
_READY = const(0x80)
_MUX_GAIN_MODE = const(0x7F)
_LATE_POLLS = const(5)
# An ADS1015 has the same registers. It converts in 0.7 ms where this chip takes at least 3.6, and
# the last four bits of its result are zero (SBAS473, "Conversion Register").
_ADS1015_DONE_US = const(1000)
_ADS1115_BUSY_US = const(3400)
_ADS1015_CHANGES = const(8)


class Channel:
    """One of the ADC's pins on one voltage range. `sink` is called with each signed result."""

    def __init__(self, start_word: bytes, sink: "Callable[[int], None]") -> None:
        self.start_word = start_word
        self.config = start_word[0] & _MUX_GAIN_MODE
        self.sink = sink
        self.last_code = 0
        # Whether it takes every other turn, and the readings need nearly all of its samples.
        self.is_paced = False


class Ads1115(Chip):
    def __init__(
        self,
        bus: "Bus",
        address: int,
        inputs: list[Input],
        turns: list[Channel],
        slot_ms: int,
        rate_sps: int,
    ) -> None:
        """Convert the channels in `turns` in order, one every `slot_ms`, and then start over."""
        super().__init__("the ADS1115 at 0x%02x" % address, inputs, bus)
        self._i2c = bus
        self._address = address
        self._turns = turns
        self._slot_ms = slot_ms
        # Its oscillator may be 10 % slow. A result that is not ready yet is polled again.
        self._conversion_ms = 1100 // rate_sps + 1
        self._turn = self._late = self._slot_end_ms = 0
        self._has_discarded_first = self._may_repeat = False
        # 16, or 12 for an ADS1015, once that is known
        self.bits: int | None = None
        self._is_timed = False
        self._started_us = self._coarse_changes = 0

    def watch(self, has_flow: bool) -> None:
        # This ADC has less than one bit of noise, so a value at rest may keep one code without
        # being frozen. So may any value on an ADS1015, whose steps are sixteen times as large.
        for item in self.inputs:
            if has_flow and self.bits != 12 and not is_at_rest(item):
                item.expect_change(1)

    def connect(self) -> int:
        # The first result is discarded, as it may be from a conversion that was already running.
        self._has_discarded_first = False
        self._turn = 0
        self._slot_end_ms = ticks_ms()
        self.step = self._collect
        return self._start()

    def _start(self) -> int:
        self._i2c.write_registers(self._address, _CONFIG, self._turns[self._turn].start_word)
        self._late = 0
        now_ms = ticks_ms()
        wait_ms = ticks_diff(self._slot_end_ms, now_ms) + self._slot_ms
        if wait_ms < -CATCH_UP_MS:
            wait_ms = -CATCH_UP_MS  # it makes up as many samples as the meter does readings
        self._slot_end_ms = ticks_add(now_ms, wait_ms)
        return wait_ms if wait_ms > self._conversion_ms else self._conversion_ms

    def _collect(self) -> int:
        channel = self._turns[self._turn]
        # The chip still points at the config register, and a read may end after one byte.
        config = self._i2c.read(self._address, 1)[0]
        if config & _MUX_GAIN_MODE != channel.config:
            raise SensorFault(flags.SENSOR_IMPLAUSIBLE, "lost its settings: check its supply")
        if not config & _READY:
            self._late += 1
            if self._late > _LATE_POLLS:
                raise SensorFault(flags.SENSOR_MISSING, "never finishes a conversion")
            return 2
        code = self._i2c.read_word(self._address, _CONVERSION)
        if self._has_discarded_first:
            channel.sink(code - 0x10000 if code & 0x8000 else code)
            if not (channel.is_paced and self._repeats_turn()):
                self._turn = (self._turn + 1) % len(self._turns)
        else:
            self._has_discarded_first = True
        return self._start() if self.bits == 16 else self._identify(channel, code)

    def _repeats_turn(self) -> bool:
        """Whether to convert the same channel again, to make up for a pause sooner.

        That saves the slot of the channel in between. It is never done twice in a row, so that the
        other channels go on being sampled.
        """
        repeats = self._may_repeat and ticks_diff(ticks_ms(), self._slot_end_ms) > self._slot_ms
        self._may_repeat = not repeats
        if repeats:
            self._slot_end_ms = ticks_add(self._slot_end_ms, self._slot_ms)
        return repeats

    def _identify(self, channel: Channel, code: int) -> int:
        """Start the next conversion, while finding out whether the chip is really an ADS1015.

        The evidence is the low bits of `code`, and the time that the next conversion takes.
        """
        self._coarse_changes += code != channel.last_code
        channel.last_code = code
        if code & 15:
            self.bits, self.notices = 16, 0
        elif self._coarse_changes > _ADS1015_CHANGES * len(self._turns):
            self._note_ads1015()
        self._started_us = ticks_us()
        wait_ms = self._start()
        if self.bits or self._is_timed:
            return wait_ms
        self.step = self._time_conversion
        return 1

    def _time_conversion(self) -> int:
        if ticks_diff(ticks_us(), self._started_us) < _ADS1015_DONE_US:
            return 1
        is_ready = self._i2c.read(self._address, 1)[0] & _READY
        # If the loop came late, the next conversion is timed instead.
        self._is_timed = ticks_diff(ticks_us(), self._started_us) < _ADS1115_BUSY_US
        if self._is_timed and is_ready:
            self._note_ads1015()
        self.step = self._collect
        return max(self._conversion_ms, ticks_diff(self._slot_end_ms, ticks_ms()))

    def _note_ads1015(self) -> None:
        self.bits, self.notices = 12, flags.ADC_IS_ADS1015
