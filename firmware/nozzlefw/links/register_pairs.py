"""Decides what a PLC means when one request writes a value as both a float and an integer.

Many PLCs read a block, change one register of the pair, and write the whole block back. Only a
meter that has supplied inputs or a part's registers loads this module.
"""

from nozzlefw.links.register_bank import ILLEGAL_VALUE, require

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from nozzlefw.links.register_bank import RegisterBank
    from nozzlefw.links.registers import Register

    # A register, the bytes that were written to it, and their value, with None for "not known".
    Written = tuple[Register, bytes, Any]


class RegisterPairs:
    def __init__(self) -> None:
        # For each pair, the register that the PLC only writes back, or None if it has shown no such
        # habit. With it go the bytes that last lost there, until the two agree again.
        self._losers: dict[str, tuple[Register | None, bytes | None]] = {}
        # For each pair, the float and the integer of the PLC's previous write.
        self._previous: dict[str, tuple[Any, Any]] = {}

    def resolve(
        self, bank: "RegisterBank", owner: object, as_float: "Written", as_integer: "Written"
    ) -> "Any":
        """Return the value to apply. Raises ModbusException if both are new and they differ."""
        source, a, b = as_float[0].source, as_float[2], as_integer[2]
        previous_a, previous_b = self._previous.get(source, (0, 0))
        self._previous[source] = a, b
        # A set point of 0 means "none", so a PLC may leave one of its pair at the 0 that it starts
        # with. For a supplied input, 0 is a value.
        if not ((a and b) or source.startswith("supply_")):
            # A PLC that changes one register to 0 means the 0, if it only repeats the other or
            # writes it back.
            other, previous_other = (as_integer, previous_b) if a == 0 else (as_float, previous_a)
            is_cleared = (a == 0 and previous_a) or (b == 0 and previous_b)
            if is_cleared and (
                other[2] == previous_other or other[1] == bank.pack([other[0]], owner)
            ):
                return 0.0
            return a or b or (b if a is None else a)
        if a is None and b is None:
            return None
        # A register was only written back if it has the bytes that lost last time, or failing
        # that, the bytes that the meter would read out.
        last = self._losers.get(source)
        float_is_old, integer_is_old = as_float[:2] == last, as_integer[:2] == last
        if not (float_is_old or integer_is_old):
            float_is_old = as_float[1] == bank.pack([as_float[0]], owner)
            integer_is_old = as_integer[1] == bank.pack([as_integer[0]], owner)
        if float_is_old and integer_is_old:
            self._losers[source] = last[0] if last else None, None
            return a
        if not (float_is_old or integer_is_old or a is None or b is None):
            # They may differ by a count of the integer, and by the float's rounding.
            require((abs(a - b) - abs(a) * 1e-6) * as_integer[0].factor <= 1, ILLEGAL_VALUE)
            self._losers[source] = None, None
            return a
        float_loses = float_is_old or (a is None and not integer_is_old)
        loser, value = (as_float, b) if float_loses else (as_integer, a)
        # An unchanged number still wins over "not known", unless it is in the register that the PLC
        # only writes back. That number is the meter's own, and would keep a dead input alive.
        # In the PLC's first write of a pair, it is taken to change the float and to write the
        # integer back.
        if value is None and loser[0] != (last or as_integer)[0]:
            return loser[2]
        self._losers[source] = loser[:2]
        return value
