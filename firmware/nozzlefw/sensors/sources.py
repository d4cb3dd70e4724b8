"""A meter's inputs and their sources: chips that are polled, and values that a link supplies."""

from time import ticks_add, ticks_diff, ticks_ms

from nozzlefw import flags
from nozzlefw.refusal import Refusal
from nozzlefw.schema import NUMBER, check_percent, check_value
from nozzlefw.sensors.input import is_at_rest

TYPE_CHECKING = False
if TYPE_CHECKING:
    from nozzlefw.sensors.bme280 import Bme280
    from nozzlefw.sensors.bus import Bus
    from nozzlefw.sensors.chip import Chip
    from nozzlefw.sensors.input import Input


class Sources:
    def __init__(
        self,
        inputs: "list[Input]",
        chips: "list[Chip]",
        bus: "Bus",
        hygrometer: "Bme280 | None",
        supplied_limits: dict[str, tuple[str, float, float]],
    ) -> None:
        """`supplied_limits` has, for each input whose source is "plc", its unit and its least and
        greatest value. `hygrometer` is the chip that gives the humidity, if it is a BME280."""
        self.inputs = {item.name: item for item in inputs}
        self.chips = chips
        self._bus = bus
        self.hygrometer = hygrometer
        self.supplied_limits = supplied_limits
        self._expiry_ms: dict[str, int] = {}

    def watch(self) -> None:
        """Check for frozen sensors and for a noisy bus. Call it once a second."""
        self._bus.retries.watch()
        has_flow = not is_at_rest(self.inputs["dp"])
        for chip in self.chips:
            chip.watch(has_flow)

    def notices(self) -> int:
        found = self._bus.retries.notices
        for chip in self.chips:
            found |= chip.notices
        return found

    def supplied(self) -> list[str]:
        """Return the names of the inputs that have a supplied value at present."""
        return sorted(self._expiry_ms)

    def check_supplied(self, name: str, value: object) -> None:
        """Raise Refusal or SettingsError unless `supply` may be called with this name and value."""
        if name not in self.supplied_limits:
            raise Refusal("not_supplied", 'that is not an input with the source "plc"')
        if value is not None:
            number = check_value(value, NUMBER, self.supplied_limits[name], (name,))
            if self.inputs[name].table.get("kind") == "rh":
                check_percent(number, (name,))

    def supply(self, name: str, value: float | None) -> None:
        """Set an input from outside, until its time-out passes. None withdraws the value."""
        item = self.inputs[name]
        if value is None:
            self._expiry_ms.pop(name, None)
            item.fail(flags.INPUT_STALE, "the supplied value was withdrawn or timed out")
        else:
            self._expiry_ms[name] = ticks_add(ticks_ms(), int(item.table["timeout_s"] * 1000))
            # An unchanged value is skipped, which saves working out the air's properties again.
            if value != item.indicated:
                item.replace(float(value))

    def expire(self) -> None:
        """Withdraw the supplied values whose time-out has passed."""
        for name, expiry_ms in list(self._expiry_ms.items()):
            if ticks_diff(ticks_ms(), expiry_ms) > 0:
                self.supply(name, None)
