"""Reads and writes the console's lines, in bounded memory and without ever blocking."""

from time import ticks_diff, ticks_ms

from nozzlefw import jsonline
from nozzlefw.compat import const
from nozzlefw.links.backlog import Backlog
from nozzlefw.links.commands import Commands
from nozzlefw.links.reading_json import ReadingFormatter
from nozzlefw.links.requests import Requests

TYPE_CHECKING = False
if TYPE_CHECKING:
    from nozzlefw.board import Board
    from nozzlefw.meter import Meter
    from nozzlefw.reading import Reading

MAX_LINE_BYTES = const(8192)
# A USB port that polls as writable promises room for only one byte, and a longer write blocks for a
# second if the host has stopped reading. But its buffer empties in packets of 64 bytes. So if every
# write has 64 bytes, any room at all is room for a whole write. Lines are padded to a multiple of
# that.
CHUNK_BYTES = const(64)
# If older replies that the host has not taken pass this size, the oldest are dropped.
_MAX_REPLY_BYTES = const(4096)
_READ_BYTES_PER_PASS = const(32)
_WRITE_BYTES_PER_PASS = const(1024)
_COMPOSE_MS_PER_PASS = const(2)
_READING_HEAD = b'{"type":"reading",'
_READING_HEAD_BYTES = len(_READING_HEAD)
_PADDING = b" " * CHUNK_BYTES + b"\r\n"


class Console:
    def __init__(self, meter: "Meter", board: "Board") -> None:
        self.formatter = ReadingFormatter()
        self.is_blocked = False  # there is output, and the port has no room for it
        self._meter = meter
        self._board = board
        self._backlog = Backlog(meter.counters)
        self._requests = Requests(meter, Commands(meter, self._backlog), self.formatter)
        # None while a line that is too long goes by
        self._line: bytearray | None = bytearray()
        self._line_is_whole = False
        self._reply = bytearray()  # the text so far of the reply that is being composed
        self._replies: list[bytearray] = []
        self._reading_line = bytearray(_READING_HEAD)
        self._out: bytearray | None = None
        self._sent = 0
        self._has_new_reading = False  # whether one has been made since a reading was last printed

    def offer(self, reading: "Reading") -> None:
        if self._backlog.is_open:
            self._backlog.put(reading, self._meter.rate_hz)
            self._has_new_reading = True
        if self._requests.waiting:
            self._requests.answer_waiting(reading)

    def poll(self, hurried: bool) -> bool:
        """Move some bytes in each direction, and return whether more can be moved at once.

        While `hurried` is set, nothing is begun that may take more than a few milliseconds.
        """
        if self._requests.unsent:
            self._compose()
            return True
        if self._line_is_whole and not (hurried or self._replies):
            self._requests.handle(self._take_line())
            return True
        more = False
        if self._has_output():
            self._write()
            if not self.is_blocked and self._has_output():
                # Replies go out before the next request is read, unless nobody is taking them.
                if self._replies:
                    return True
                more = True
        if self._line_is_whole:
            if hurried or (self._replies and self._board.console_is_draining):
                return more
            self._requests.handle(self._take_line())
            return True
        if self._meter.restart and not hurried:
            self._meter.restart_if_due()
        byte = self._board.read_byte()
        if byte < 0:
            return more
        self._read(byte)
        return True

    def is_behind(self) -> bool:
        """Whether the host is so far behind that readings have had to be packed."""
        return self._backlog.is_packed()

    def _has_output(self) -> bool:
        """Whether there is something to write now.

        A backlog can wait and a sample cannot. So while the meter is late with its readings, the
        console prints no more of them than are made.
        """
        if self._out or self._replies:
            return True
        return self._backlog.count > 0 and (
            self._has_new_reading or not self._meter.schedule.is_late
        )

    def _compose(self) -> None:
        """Put more of the first unsent reply into text, and queue it once it is complete."""
        start_ms = ticks_ms()
        unsent, replies = self._requests.unsent, self._replies
        try:
            for piece in unsent[0]:
                self._reply += piece
                if ticks_diff(ticks_ms(), start_ms) > _COMPOSE_MS_PER_PASS:
                    return
            unsent.pop(0)
            while sum(map(len, replies)) > _MAX_REPLY_BYTES:
                replies.pop(0)
            replies.append(_finished_line(self._reply))
        except MemoryError:  # the host asks again for a reply that does not come
            self._meter.counters["console_errors"] += 1
            unsent.clear()
        self._reply = bytearray()

    def _write(self) -> None:
        out = self._out
        if out is None:
            out = self._out = self._next_line()
            self._sent = 0
        size, end = len(out), self._sent + _WRITE_BYTES_PER_PASS
        if end > size:
            end = size
        self._sent = sent = self._board.write_chunks(out, self._sent, end, CHUNK_BYTES)
        self.is_blocked = sent < end
        if sent == size:
            self._out = None

    def _next_line(self) -> bytearray:
        if self._replies:
            return self._replies.pop(0)
        line, self._has_new_reading = self._reading_line, False
        line[_READING_HEAD_BYTES:] = b""  # this keeps the buffer's memory for reuse
        self.formatter.append(line, self._backlog.take(), self._meter.absent)
        return _finished_line(line)

    def _take_line(self) -> list[bytearray | None]:
        """Give the received line up, in the list that `Requests.handle` takes.

        That is not called from here, because a push needs nearly all of a Pico's stack.
        """
        lines = [self._line]
        self._line, self._line_is_whole = bytearray(), False
        return lines

    def _read(self, byte: int) -> None:
        """Add `byte`, and a few more if they are waiting, to the line that is being received."""
        for left in range(_READ_BYTES_PER_PASS - 1, -1, -1):
            line = self._line
            if byte in (10, 13):
                # An empty line is ignored without a pause, because a request often follows it and
                # an ESP32 drops what is left unread.
                self._line_is_whole = line is None or bool(line)
                return
            if line is None:
                pass
            elif byte in (8, 127):  # backspace or delete
                self._line = line[:-1]
            elif len(line) >= MAX_LINE_BYTES:
                self._line = None
            # Leading spaces, and a port scanner's Ctrl-C and its like, are dropped.
            elif byte > 32 or (line and byte in (32, 9)):
                try:
                    line.append(byte)
                except MemoryError:
                    self._line = None
            byte = self._board.read_byte() if left else -1
            if byte < 0:
                return


def _finished_line(line: bytearray) -> bytearray:
    """Finish an object that lacks its closing brace: add the checksum, padding and line end."""
    line += jsonline.closing(line)
    line += _PADDING[-2 - (-len(line) - 2) % CHUNK_BYTES :]
    return line
