"""Reads and writes the Modbus map, converting values to 16-bit words and back."""

import struct
from time import ticks_diff, ticks_ms

from nozzlefw.compat import const
from nozzlefw.links.field_values import FieldValues, converted
from nozzlefw.links.registers import WIDTHS
from nozzlefw.reading import FLAT_FIELDS
from nozzlefw.refusal import Refusal
from nozzlefw.schema import SettingsError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from nozzlefw.links.registers import Block, Register
    from nozzlefw.meter import Meter
    from nozzlefw.schema import Table

ILLEGAL_FUNCTION = 1
ILLEGAL_ADDRESS = 2
ILLEGAL_VALUE = 3
DEVICE_FAILURE = 4

# The bits that stand for "not known" in each type of register.
_UNKNOWN = {"f32": 0x7FC00000, "i32": 0x80000000, "u32": 0xFFFFFFFF, "i16": 0x8000, "u16": 0}
_INDEX = {name: index for index, name in enumerate(FLAT_FIELDS)}
_EXCEPTIONS = {"not_configured": DEVICE_FAILURE, "not_supplied": ILLEGAL_ADDRESS}
# The addresses of each total's words: two for its whole part, and one for its thousandths.
_TOTALS = ((244, 245, 262), (246, 247, 263), (248, 249, 264))
_TOTALS_START = const(244)
_TOTALS_END = const(265)
# For how long the rest of a value is kept, after a request has read only some of its words.
_HOLD_MS = const(1500)
# Swapping its words or bytes puts nearly any float outside these limits of size.
_MIN_FLOAT, _MAX_FLOAT = 1e-7, 1e8
_MAY_BE_OUTSIDE = ("steady_tolerance", "supply_aux")


class ModbusException(Exception):
    def __init__(self, code: int) -> None:
        super().__init__(code)
        self.code = code


def require(condition: bool, code: int) -> None:
    """Raise ModbusException with `code` unless the condition holds."""
    if not condition:
        raise ModbusException(code)


class RegisterBank:
    def __init__(self, meter: "Meter", settings: "Table", blocks: "dict[int, Block]") -> None:
        """`blocks` are those of every meter. The optional parts' are the meter's `blocks`."""
        self.values = FieldValues(meter, settings["on_failure"])
        self._meter = meter
        self._blocks = blocks
        order = settings["float_order"]
        endian = ">" if order in ("ABCD", "CDAB") else "<"
        self._swap_words = order in ("CDAB", "BADC")
        self._formats = {"f32": endian + "f", "u32": endian + "I", "i32": endian + "i"}
        # For each value that was read in part, by its addresses: when that was, and the words that
        # have not been read yet.
        self._held: dict[tuple[int, ...], tuple[int, dict[int, bytes]]] = {}

    def read(self, address: int, count: int) -> bytes:
        """Return `count` words from `address`, all from one reading.

        There is one exception. If the last request read only part of a value, the rest of that
        value comes from the same reading as that part did.
        """
        end = address + count
        block, chosen = self._span(address, end)
        split: tuple[tuple[int, ...], ...] = ()
        # Find the values that this request cuts in two. The totals are dealt with below.
        if chosen[0].address < address and not _TOTALS_START < address < _TOTALS_START + 6:
            split = ((address - 1, address),)
        last = chosen[-1]
        if last.address + WIDTHS[last.kind] > end and not _TOTALS_START < end < _TOTALS_START + 6:
            split += ((end - 1, end),)
        if address < _TOTALS_END and end > _TOTALS_START:
            split += _TOTALS
            chosen = self._span(min(address, _TOTALS_START), max(end, _TOTALS_END))[1]
        data, first = self.pack(chosen, block.owner), chosen[0].address
        if split or self._held:
            data = self._rejoin(data, first, address, end, split)
        return data[2 * (address - first) : 2 * (end - first)]

    def _rejoin(
        self, data: bytes, first: int, address: int, end: int, split: "tuple[tuple[int, ...], ...]"
    ) -> bytes:
        """Keep together the values in `split`, which this request reads only in part.

        `data` has the words from the address `first` on. Words that were held for this request
        replace those in it, and the words that the request leaves out are held for the next.
        """
        before, now_ms = self._held, ticks_ms()
        self._held = {}
        for group in split:
            since_ms, words = before.get(group) or (now_ms, {})
            asked = [at for at in group if address <= at < end]
            if 0 <= ticks_diff(now_ms, since_ms) <= _HOLD_MS and all(at in words for at in asked):
                for at in asked:
                    cut = 2 * (at - first)
                    data = data[:cut] + words.pop(at) + data[cut + 2 :]
            else:
                since_ms, words = now_ms, {}
                for at in group if asked else ():
                    if at not in asked:
                        words[at] = data[2 * (at - first) : 2 * (at - first) + 2]
            self._held[group] = since_ms, words
        return data

    def pack(self, chosen: "list[Register]", owner: "Any") -> bytes:
        """Return the registers' present values as bytes. `owner` has those that no reading has."""
        values = self.values.current()
        pack, index_of, parts = struct.pack, _INDEX.get, []
        float_format, long_format = self._formats["f32"], self._formats["u32"]
        for _, kind, name, source, factor, offset in chosen:
            index = index_of(source)
            value = owner.register(source) if index is None else values[index]
            if kind != "f32":
                value = _UNKNOWN[kind] if value is None else _integer(kind, name, value, factor)
                parts.append(pack(">H" if WIDTHS[kind] == 1 else long_format, value))
            elif value is None:
                parts.append(pack(long_format, _UNKNOWN[kind]))
            elif type(value) is tuple:
                parts.append(pack(float_format, converted(value, factor, offset)))
            else:
                parts.append(pack(float_format, value if factor == 1 else value * factor + offset))
        if self._swap_words:
            parts = [data[2:] + data[:2] for data in parts]
        return b"".join(parts)

    def write(self, address: int, data: bytes) -> None:
        """Apply all of a write, or raise ModbusException and apply none of it."""
        end = address + len(data) // 2
        block, chosen = self._span(address, end)
        first, last = chosen[0], chosen[-1]
        require(
            first.address == address and last.address + WIDTHS[last.kind] == end, ILLEGAL_ADDRESS
        )
        values: Table = {}
        written: Table = {}
        for register in chosen:
            at, kind, _, source, factor, _ = register
            if source not in block.writable:
                raise ModbusException(ILLEGAL_ADDRESS)
            at = 2 * (at - address)
            words = data[at : at + 2 * WIDTHS[kind]]
            value = self._decode(kind, source, factor, words)
            this = register, words, value
            if source in values:  # the integer of a pair whose float is in this request too
                pairs = self._meter.register_pairs
                if pairs:
                    value = pairs.resolve(self, block.owner, written[source], this)
                elif value is None:  # no input is supplied, so a number in either gets refused
                    value = values[source]
            written[source], values[source] = this, value
        if self._held:
            self._held = {}
        try:
            self._meter.require_running_parts()
            block.owner.write_registers(values)
        except SettingsError:
            raise ModbusException(ILLEGAL_VALUE)
        except Refusal as refusal:
            raise ModbusException(_EXCEPTIONS.get(refusal.code, ILLEGAL_VALUE))
        for source, value in values.items():
            if value is not None and source.startswith("supply_"):  # in any block
                self._meter.note_plc_write(source[7:])

    def _span(self, address: int, end: int) -> "tuple[Block, list[Register]]":
        """Return the block at `address`, and those of its registers that the request touches."""
        base, of_parts = address // 100 * 100, self._meter.blocks
        block = (
            self._blocks.get(base)
            or of_parts.get(address // 10 * 10)
            or of_parts.get(address // 50 * 50)
            or of_parts.get(base)
        )
        if not block:
            raise ModbusException(ILLEGAL_ADDRESS)
        registers = block.registers
        require(end <= registers[-1].address + WIDTHS[registers[-1].kind], ILLEGAL_ADDRESS)
        # No register is wider than two words, so neither search need begin at the first.
        base, count = registers[0].address, len(registers)
        first, last = (address - base) // 2, (end - base + 1) // 2
        while first + 1 < count and registers[first + 1].address <= address:
            first += 1
        while last < count and registers[last].address < end:
            last += 1
        return block, registers[first:last]

    def _decode(self, kind: str, source: str, factor: float, data: bytes) -> "Any":
        """Return the value of a register's bytes, or None if they stand for "not known"."""
        if kind == "u16":
            return data[0] << 8 | data[1]
        if self._swap_words:
            data = data[2:] + data[:2]
        value = struct.unpack(self._formats.get(kind, ">h"), data)[0]
        if kind != "f32":
            if kind == "u32":
                return value
            return None if value == -_UNKNOWN[kind] else value / factor
        if _MIN_FLOAT <= abs(value) <= _MAX_FLOAT or not value:
            return value
        if value != value:
            # A real NaN has no digits in its low word. A number that became NaN by swapped words
            # does.
            low_word = struct.unpack(self._formats["u32"], data)[0] & 0xFFFF
            require(low_word in (0, 1, 0xFFFF), ILLEGAL_VALUE)
            return None
        require(source in _MAY_BE_OUTSIDE and 1e-12 <= abs(value) <= 1e9, ILLEGAL_VALUE)
        return value


def _integer(kind: str, name: str, value: "Any", factor: float) -> int:
    """Return a value as an integer register's bits.

    A counter that does not fit rolls over. A measurement that does not fit becomes "not known".
    """
    if type(value) is tuple:
        whole, millionths = value
        value = millionths // 1000 if name.endswith("thousandths") else whole
    elif kind[0] == "i":
        value = round(value * factor)
        if abs(value) >= _UNKNOWN[kind]:
            return _UNKNOWN[kind]
    number = int(value)
    if 0 <= number <= 0xFFFF:
        return number
    return number & (0xFFFF if WIDTHS[kind] == 1 else 0xFFFFFFFF)
