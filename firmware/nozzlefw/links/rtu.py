"""Modbus RTU framing (Serial Line V1.02, section 2.5.1), for a UART that is polled.

The standard separates frames by silence, but polling cannot see when each byte arrived. So a
silence only says when to look for frames. They are taken from the front of the received bytes, each
by the length in its header and by its CRC, whichever unit it is for.

In this way the data inside a frame is never mistaken for another frame, even if frames arrive in
pieces or with stray bytes between them. A request that follows a frame which was cut short may wait
100 ms, in case the rest of that frame still comes. A request is served only once, and not at all if
the master has since sent something else. The counter `field_errors` leaves out other units' frames
and stray 00 and FF bytes.
"""

from array import array
from time import ticks_diff

from nozzlefw.compat import const
from nozzlefw.links import modbus
from nozzlefw.links.field import character_us
from nozzlefw.links.modbus import ModbusFunctions, reply_length, request_length

TYPE_CHECKING = False
if TYPE_CHECKING:
    from nozzlefw.schema import Table

_MAX_FRAME = const(256)
_BROADCAST = const(0)
# How long the first pieces of a request wait for the rest.
_PIECES_US = const(100000)
_REPLY_LIKE_REQUEST = (6, 8, 16)  # functions whose reply can be taken for a request
# A request with no more than this left to come is nearly complete.
_NEARLY_US = const(3500)
_MIDWAY_MS = const(3)  # the longest that the bytes of a request are left to gather
_IDLE_MS = const(1000)
# The bytes that a line with no bias resistors can give when a driver turns on or off.
_GLITCHES = b"\x00\xff"


def _table_entry(value: int) -> int:
    for _ in range(8):
        value = value >> 1 ^ 0xA001 if value & 1 else value >> 1
    return value


_CRC_TABLE = array("H", [_table_entry(byte) for byte in range(256)])


def crc16(data: bytes) -> int:
    """Return the Modbus CRC of the data. It is 0 for a frame that ends in its own CRC."""
    crc, table = 0xFFFF, _CRC_TABLE
    for byte in data:
        crc = crc >> 8 ^ table[(crc ^ byte) & 0xFF]
    return crc


def _is_frame(data: bytes, start: int, end: int) -> bool:
    return 4 <= end - start <= _MAX_FRAME and not crc16(data[start:end])


class RtuServer:
    """A protocol for `FieldPort`, which describes the public methods and attributes.

    Some transceivers echo what the meter sends. The server finds out whether this one does, so that
    it does not take its own reply for a request.
    """

    def __init__(
        self, functions: ModbusFunctions, counters: dict[str, int], settings: "Table"
    ) -> None:
        self._functions = functions
        self.values = self._functions.bank.values
        self.wait_ms = _IDLE_MS
        self.is_idle = self.is_receiving = self.is_answering = self.is_midway = False
        self._counts = self._functions.counts
        self._counters = counters
        self._unit: int = settings["unit"]
        self._character_us = character_us(settings)
        self._silence_us = 1750 if settings["baud"] > 19200 else self._character_us * 7 // 2
        self._delay_us = int((settings["reply_delay_s"] or 0) * 1000000)
        # The bytes that have been received and not yet taken as a frame or dropped.
        self._pending = b""
        self._examined = 0  # how many of them have been searched after a silence
        self._gap = 0  # the index in them of the last silence before the newest bytes
        self._last_byte_us = self._reply_end_us = 0
        # The earliest time after a reply's end at which a request with the same bytes could be
        # complete.
        self._repeat_us = 0
        self._next_reply = b""  # a reply that waits for the silence and the reply delay to pass
        self._reply = b""  # the last reply sent, for as long as its echo may still come
        self._line_echoes: bool | None = None
        self._echo_is_late = False  # whether a poll found no echo when one was due

    def receive(self, data: bytes, now_us: int) -> None:
        pending = self._pending + data
        self._last_byte_us, self._gap = now_us, self._examined
        reply = self._reply
        at = pending.find(reply) if reply else -1
        # Decide whether these bytes are an echo. A PLC may repeat a request that begins just as its
        # reply does, but that takes time. If other work has kept the server from polling meanwhile,
        # it goes by whether the last reply was echoed.
        if at >= 0 and (
            self._line_echoes
            or reply[1] not in _REPLY_LIKE_REQUEST
            or ticks_diff(now_us, self._reply_end_us) < self._repeat_us
            or (self._line_echoes is None and not self._echo_is_late)
        ):
            pending = pending[at + len(reply) :]
            self._reply, self._line_echoes = b"", True
            self._examined = self._gap = 0
        # If more than a stray byte comes, the master has given up waiting and the line is not free.
        if self._next_reply and len(pending.strip(_GLITCHES)) > 1:
            self._next_reply = b""
            self._counts[modbus.UNANSWERED] += 1
        self._pending = pending
        if len(pending) > 2 * _MAX_FRAME:
            self._take_frames(False)
            if len(self._pending) > 2 * _MAX_FRAME:
                self._counts[modbus.OVERRUNS] += 1
                self._drop(len(self._pending) - _MAX_FRAME, True)

    def sent(self, end_us: int) -> None:
        self._reply_end_us = end_us
        self._repeat_us = self._silence_us + len(self._reply) * self._character_us
        self.is_idle = self._echo_is_late = False
        self.is_receiving = self._line_echoes is None

    def poll(self, now_us: int) -> bytes | None:
        pending = self._pending
        self.is_receiving = self.is_answering = self.is_midway = False
        self.wait_ms = _IDLE_MS
        ambiguous = self._reply and self._reply[1] in _REPLY_LIKE_REQUEST
        if ambiguous:
            since_us = ticks_diff(now_us, self._reply_end_us)
            self._echo_is_late = since_us > self._silence_us
            if since_us > _PIECES_US + self._repeat_us:
                self._reply, self._line_echoes = b"", False
            elif self._line_echoes is None and since_us < self._repeat_us:
                # This holds off garbage collection until it is known whether the line echoes.
                self.is_receiving, self.wait_ms = True, 1
            else:
                self.wait_ms = (_PIECES_US + self._repeat_us - since_us) // 1000 + 1
        self.is_idle = not (pending or ambiguous or self._next_reply)
        if not (pending or self._next_reply):
            return None
        silent_us = ticks_diff(now_us, self._last_byte_us)
        if 0 <= silent_us < self._silence_us:
            if self._is_whole_read(pending):
                self._drop(len(pending), False)
                self._serve(pending, True)
            self._await_silence(self._pending, silent_us)
            return None
        is_last = not 0 <= silent_us < _PIECES_US + self._silence_us
        if is_last or self._examined < len(pending):
            self._take_frames(is_last)
            self._examined = len(self._pending)
        self.wait_ms = min(self.wait_ms, (_PIECES_US + self._silence_us - silent_us) // 1000 + 1)
        if is_last:
            self._drop(self._examined, True)
            self.wait_ms = 0
        if not self._next_reply:
            return None
        if 0 <= silent_us < self._delay_us:
            self.wait_ms = (self._delay_us - silent_us + 999) // 1000
            return None
        if self._reply and self._line_echoes is None:  # a whole request came, and no echo before it
            self._line_echoes = False
        self._reply, self._next_reply = self._next_reply, b""
        return self._reply

    def _await_silence(self, pending: bytes, silent_us: int) -> None:
        """Set the attributes for a line on which bytes have only just arrived."""
        self.is_receiving = True
        self.wait_ms = (self._silence_us - silent_us + 999) // 1000
        size = len(pending)
        if size >= 2 and pending[0] == self._unit:
            missing_us = (request_length(pending, 0) - size) * self._character_us
            # Other work must wait once a request for this unit is nearly complete.
            self.is_answering = 0 <= missing_us <= _NEARLY_US
            if missing_us >= 1000:
                self.is_midway, self.wait_ms = True, min(missing_us // 1000, _MIDWAY_MS)
        elif self._next_reply and not pending:
            # Once noise follows the request, other work goes on, because it may never end.
            self.is_answering = self._delay_us <= self._silence_us

    def _is_whole_read(self, data: bytes) -> bool:
        """Whether the data is exactly a request to this unit to read registers.

        A read commands nothing, so its reply is worked out during the silence that must follow it.
        The reply is still sent only after that silence, and not at all if another frame begins.
        """
        return (
            len(data) == 8
            and data[0] == self._unit
            and data[1] in (3, 4)
            and not crc16(data)
            and not self._reply.startswith(data)  # or it may be the start of an echo
        )

    def _take_frames(self, is_last: bool) -> None:
        """Serve the complete frames in the received bytes.

        `is_last` means that no more will come.
        """
        while len(self._pending) >= 4:
            pending = self._pending
            start, end = self._first_frame(pending, 0)
            # Bytes within the length that a header gives are that frame's data, unless the rest
            # never comes. In that case, only a silence can separate a request from the remains of
            # another unit's frame.
            may_be_other_frame = end < 0 and pending[0] not in (self._unit, _BROADCAST)
            if self._gap and (not end or (end < 0 and is_last)):
                start, end = self._first_frame(pending, self._gap)
            if not may_be_other_frame and (not end or (end < 0 and is_last)):
                start, end = self._last_request(pending)
            if end <= 0:
                return
            if start:
                self._drop(start, True)
            self._drop(end - start, False)
            # If more than a stray byte follows a request, the master has moved on and expects no
            # reply.
            self._serve(pending[start:end], len(self._pending.strip(_GLITCHES)) < 2)

    def _first_frame(self, data: bytes, origin: int) -> tuple[int, int]:
        """Return the start and the end of the first frame from `origin` on.

        It may follow any number of zeros and up to two other stray bytes. The end is 0 if there is
        no frame, and -1 if one may still be arriving.
        """
        size, no_frame_end = len(data), 0
        edge = size - len(data[origin:].lstrip(b"\x00"))
        # The last zero may be a broadcast's address.
        for start in range(edge - 1 if edge > origin else edge, min(edge + 3, size - 3)):
            lengths = [request_length(data, start)]
            if data[start] not in (self._unit, _BROADCAST):
                # Try the shorter first, because a frame followed by a zero also has a good CRC.
                lengths.append(reply_length(data, start))
                lengths.sort()
            if start <= edge:
                lengths.append(size - start)  # an unknown function, or a wrong length
            for length in lengths:
                if start + length > size:
                    no_frame_end = -1
                elif _is_frame(data, start, start + length):
                    return start, start + length
        return 0, no_frame_end

    def _last_request(self, data: bytes) -> tuple[int, int]:
        """Return the start and the end of a request for this unit that follows noise, or zeros.

        It must end where the received bytes do. What looks like a request inside another frame's
        data cannot, because that frame's CRC follows it.
        """
        size = len(data)
        for start in range(max(1, size - _MAX_FRAME), size - 3):
            if data[start] in (self._unit, _BROADCAST):
                end = start + request_length(data, start)
                if 0 <= size - end <= 1 and _is_frame(data, start, end):
                    return start, end
        return 0, 0

    def _drop(self, count: int, is_no_frame: bool) -> None:
        """Discard the first `count` received bytes. If they were no frame, count an error."""
        if is_no_frame and self._pending[:count].strip(_GLITCHES):
            self._counts[modbus.BUS_ERRORS] += 1
            self._counters["field_errors"] += 1
        self._pending, self._examined = self._pending[count:], 0
        self._gap = self._gap - count if self._gap > count else 0

    def _serve(self, frame: bytes, is_awaited: bool) -> None:
        """Count a frame, and act on it if it is for this unit. Reply only if `is_awaited`."""
        counts, unit, function = self._counts, frame[0], frame[1]
        counts[modbus.BUS_MESSAGES] += 1
        if self._reply:
            self._line_echoes = function == modbus.WRITE_MANY and frame == self._reply
            self._reply = b""
            if self._line_echoes:  # it is the echo of the last reply, seen late
                return
        # Codes from 0x80 are exception replies. Answering one could go on for ever.
        if unit not in (self._unit, _BROADCAST) or function & 0x80:
            return
        counts[modbus.OWN_MESSAGES] += 1
        if unit != _BROADCAST and is_awaited:
            reply = frame[:1] + self._functions.serve(frame[1:-2])
            crc = crc16(reply)
            self._next_reply = reply + bytes((crc & 0xFF, crc >> 8))
            return
        counts[modbus.UNANSWERED] += 1
        if unit == _BROADCAST and function in (modbus.WRITE_ONE, modbus.WRITE_MANY):
            self._functions.serve(frame[1:-2])
        else:
            self._functions.heed_stop(frame[1:-2])
