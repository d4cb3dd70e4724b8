"""The registry of pins. Every part claims its pins here while the settings are checked.

`config check` on the host and a push on the board both use it, so they refuse the same settings,
and a board refuses them before it touches an output. Builders then open the pins unchecked.
"""

from nozzlefw.schema import SettingsError, path_text
from nozzlefw.settings.lines import parse_line

TYPE_CHECKING = False
if TYPE_CHECKING:
    from nozzlefw.board import PinMap
    from nozzlefw.schema import Path, Table

# The pins that every meter uses, by their names in the board's map.
_METER_PINS = ("sda", "scl", "tx", "rx", "driver_enable", "one_wire", "maintenance", "led")


class PinRegistry:
    """Each `claim_` method takes the path of the setting, and raises SettingsError on a clash."""

    def __init__(self, pin_map: "PinMap | None") -> None:
        """With no `pin_map`, only the clashes that any board would have are found."""
        self._pin_map = pin_map
        self._owners: dict[object, Path] = {}
        self._expander_ports: dict[int, int] = {}
        self._pwm_outputs: list[tuple[int, int]] = []  # each one's GPIO and frequency

    def claim_gpio(self, path: "Path", number: int | None, default_name: str = "") -> int | None:
        """Claim a GPIO and return its number. None stands for the board's pin `default_name`,
        and is returned again if the board is not known."""
        if self._pin_map:
            named_pins, spare_pins, _ = self._pin_map
            number = named_pins.get(default_name) if number is None else number
        if number is None:
            if self._pin_map or not default_name:
                raise SettingsError(path, "is required")
            return None
        if self._pin_map and number not in spare_pins:
            for name in _METER_PINS:
                if named_pins[name] == number:
                    raise SettingsError(path, "GPIO %d is taken by %s" % (number, name))
            raise SettingsError(path, "GPIO %d is not free to use on this board" % number)
        self._claim(path, number, "GPIO %d" % number)
        return number

    def claim_board_line(self, path: "Path", text: str | None, default_name: str = "") -> None:
        """Claim an on/off line that safety depends on, and which must therefore be a GPIO.

        With no `text` it is the board's pin `default_name`, or else there is no such line.
        """
        if text is None:
            if default_name:
                self.claim_gpio(path, None, default_name)
            return
        address, _, number, _ = parse_line(text, path)
        if address is not None:
            raise SettingsError(
                path, "must be a pin of the board: I2C can fail, and an expander outlives a reset"
            )
        self.claim_gpio(path, number)

    def claim_line(self, path: "Path", text: str | None, is_input: bool = False) -> None:
        """Claim an on/off line on the board or on an expander. With None there is no such line."""
        if text is None:
            return
        address, ports, number, _ = parse_line(text, path)
        if address is None:
            self.claim_gpio(path, number)
            return
        if is_input and number & 7 == 7:
            raise SettingsError(path, "pin 7 of a port is output only: as an input it upsets I2C")
        if self._expander_ports.setdefault(address, ports) != ports:
            raise SettingsError(path, "another line has the other kind of expander at that address")
        self._claim(path, (address, number), text)

    def claim_level(self, path: "Path", table: "Table", default_name: str = "") -> None:
        """Claim the PWM pin or the DAC of a section that has `outputs.level_rules`."""
        if table["output"] != "pwm":
            address = table["address"]
            self._claim(path + ("address",), ("dac", address), "the DAC at 0x%02x" % address)
            return
        path += ("pin",)
        number = self.claim_gpio(path, table["pin"], default_name)
        slices = self._pin_map[2] if self._pin_map else 0
        if number is None or not slices:
            return
        # On an RP2040 or RP2350, GPIO n is channel n % 2 of slice n // 2 % 8 (RP2040 datasheet,
        # 4.5.2). A slice has one frequency, and a channel has one duty.
        for other, frequency_hz in self._pwm_outputs:
            if (number // 2 - other // 2) % slices:
                continue
            shared = "PWM channel, and so its duty," if (number - other) % 2 == 0 else ""
            if shared or frequency_hz != table["frequency_hz"]:
                raise SettingsError(
                    path,
                    "GPIO %d shares its %s with GPIO %d of %s: choose another pin"
                    % (
                        number,
                        shared or "timer, and so its frequency,",
                        other,
                        path_text(self._owners[other]),
                    ),
                    self._owners[other],
                )
        self._pwm_outputs.append((number, table["frequency_hz"]))

    def _claim(self, path: "Path", resource: object, name: str) -> None:
        if resource in self._owners:
            owner = self._owners[resource]
            cause = "%s is used twice: it is taken by %s" % (name, path_text(owner))
            raise SettingsError(path, cause, owner)
        self._owners[resource] = path
