"""The Modbus functions, which turn a request's PDU into the reply's (Application Protocol V1.1b3).

The checks run in the specification's order: function, length, address, value.
"""

import struct

from nozzlefw.compat import const
from nozzlefw.links.register_bank import (
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    ModbusException,
    RegisterBank,
    require,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from nozzlefw.meter import Meter
    from nozzlefw.schema import Table

WRITE_ONE = const(6)
WRITE_MANY = const(16)
_DIAGNOSTICS = const(8)
_REPORT_ID = const(17)
_ENCAPSULATED = const(43)
_CLEAR = const(0x0A)
_FIRST_COUNTER = const(0x0B)
_MAX_READ = const(125)
_MAX_WRITTEN = const(123)

# Function 08's counters, from sub-function 0x0B on (section 6.8.1). This server never sends a
# NAK or a busy, so those two stay 0.
BUS_MESSAGES, BUS_ERRORS, EXCEPTIONS, OWN_MESSAGES, UNANSWERED, _NAKS, _BUSY, OVERRUNS = range(8)


def request_length(frame: bytes, start: int) -> int:
    """Return the length of the request frame that begins at `start`, or 0 if it is not known."""
    function = frame[start + 1]
    if 0 < function <= _DIAGNOSTICS and function != 7:
        return 8
    if function in (15, WRITE_MANY, 23):
        count_at = 10 if function == 23 else 6
        return count_at + 3 + (frame[start + count_at] if len(frame) > start + count_at else 0)
    return 4 if function == _REPORT_ID else 7 if function == _ENCAPSULATED else 0


def reply_length(frame: bytes, start: int) -> int:
    """Return the length of another server's reply frame that begins at `start`.

    Returns 0 if that is not known, or is the same as the request's.
    """
    function = frame[start + 1]
    if function in (1, 2, 3, 4, 12, _REPORT_ID, 20, 21, 23):
        return 5 + frame[start + 2]
    return 5 if function & 0x80 else 8 if function in (11, 15, WRITE_MANY) else 0


def _diagnose(counts: list[int], pdu: bytes) -> bytes:
    """Return the reply to function 08, Diagnostics."""
    require(len(pdu) >= 3, ILLEGAL_VALUE)
    sub_function = pdu[1] << 8 | pdu[2]
    if sub_function == 0:
        return pdu
    require(_CLEAR <= sub_function < _FIRST_COUNTER + len(counts), ILLEGAL_FUNCTION)
    require(pdu[3:] == b"\x00\x00", ILLEGAL_VALUE)
    if sub_function == _CLEAR:
        counts[:] = [0] * len(counts)
        return pdu
    return pdu[:3] + struct.pack(">H", counts[sub_function - _FIRST_COUNTER] & 0xFFFF)


class ModbusFunctions:
    def __init__(self, meter: "Meter", settings: "Table", bank: RegisterBank) -> None:
        self.bank = bank
        self.counts = [0] * 8
        self._meter = meter
        self._read_only = settings["read_only"]

    def serve(self, pdu: bytes) -> bytes:
        function = pdu[0]
        try:
            if function in (3, 4):
                return self._read(pdu)
            if function in (WRITE_ONE, WRITE_MANY) and not self._read_only:
                return self._write(pdu)
            require(function in (_DIAGNOSTICS, _REPORT_ID, _ENCAPSULATED), ILLEGAL_FUNCTION)
            if function == _DIAGNOSTICS:
                return _diagnose(self.counts, pdu)
            # These are seldom asked for, so they take no heap until then.
            from nozzlefw.links.modbus_identity import identify, report_id

            return (report_id if function == _REPORT_ID else identify)(self._meter, pdu)
        except ModbusException as exception:
            self.counts[EXCEPTIONS] += 1
            self.heed_stop(pdu)
            return bytes((function | 0x80, exception.code))

    def heed_stop(self, pdu: bytes) -> None:
        """Stop the fan if this request, which is not being obeyed, would have stopped it."""
        fan = self._meter.running_fan()
        if fan and pdu[0] in (WRITE_ONE, WRITE_MANY) and len(pdu) >= 5 and not self._read_only:
            fan.heed_write(pdu[1] << 8 | pdu[2], pdu[3:] if pdu[0] == WRITE_ONE else pdu[6:])

    def _read(self, pdu: bytes) -> bytes:
        require(len(pdu) == 5, ILLEGAL_VALUE)
        function, address, count = struct.unpack(">BHH", pdu)
        require(1 <= count <= _MAX_READ, ILLEGAL_VALUE)
        return bytes((function, 2 * count)) + self.bank.read(address, count)

    def _write(self, pdu: bytes) -> bytes:
        require(len(pdu) >= 5, ILLEGAL_VALUE)
        function, address, count = struct.unpack(">BHH", pdu[:5])
        if function == WRITE_ONE:
            require(len(pdu) == 5, ILLEGAL_VALUE)
            self.bank.write(address, pdu[3:])
        else:
            fits = 1 <= count <= _MAX_WRITTEN and len(pdu) == 6 + 2 * count
            require(fits and pdu[5] == 2 * count, ILLEGAL_VALUE)
            self.bank.write(address, pdu[6:])
        return pdu[:5]
