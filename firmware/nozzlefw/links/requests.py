"""The console's protocol, which turns each request line into one reply."""

import json

from nozzlefw import flags, jsonline, jsontext
from nozzlefw.compat import const
from nozzlefw.links.commands import COMMANDS, Commands
from nozzlefw.links.reading_json import ReadingFormatter, number
from nozzlefw.refusal import Refusal
from nozzlefw.schema import SettingsError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from nozzlefw.meter import Meter
    from nozzlefw.reading import Reading
    from nozzlefw.schema import Table

_MAX_ID_BYTES = const(40)
_MAX_WAITING = const(4)
_ANSWERED_LATER = ("read", "zero")
_MOVE_VALVES = ("nozzles", "zero")
# A stop is never refused. The fan itself refuses to start during a restart.
_MAY_STOP_THE_FAN = ("hold", "alive")


def to_json(value: "Any") -> bytes:
    """Return compact JSON, with null for NaN. A `bytes` value is taken to be JSON already."""
    # The commonest values come first, because `json.dumps` is slow on a board.
    if value is None:
        return b"null"
    if value is True or value is False:
        return b"true" if value else b"false"
    if isinstance(value, int):
        return b"%d" % value
    if isinstance(value, float):
        return number(value)
    if isinstance(value, dict):
        return b"{%s}" % b",".join([b'"%s":%s' % (k.encode(), to_json(value[k])) for k in value])
    if isinstance(value, (list, tuple)):
        return b"[%s]" % b",".join([to_json(item) for item in value])
    return value if isinstance(value, bytes) else json.dumps(value).encode()


def _pieces(head: bytes, members: "Table") -> "Iterator[bytes]":
    """Yield an object's text without its closing brace, starting with `head`.

    Each piece takes a board only a few milliseconds to make, so a long reply cannot hold up the
    loop.
    """
    yield head
    for key, value in members.items():
        name = b',"%s":' % key.encode()
        if value and isinstance(value, dict):
            for index, inner in enumerate(value):
                opening = b"," if index else name + b"{"
                yield b'%s"%s":%s' % (opening, inner.encode(), to_json(value[inner]))
            yield b"}"
        elif value and isinstance(value, list):
            for index, item in enumerate(value):
                yield (b"," if index else name + b"[") + to_json(item)
            yield b"]"
        else:
            yield name + to_json(value)


class Requests:
    def __init__(self, meter: "Meter", commands: Commands, formatter: ReadingFormatter) -> None:
        # The replies that have yet to be put into text, in order. Each is a generator from
        # `_pieces`.
        self.unsent = [_pieces(b'{"type":"hello"', commands.identify({}))]
        # The requests that a later reading will answer. Each has its id, its command, and whether
        # to list the nozzles.
        self.waiting: list[tuple[bytes, str, bool]] = []
        self._meter = meter
        self._commands = commands
        self._formatter = formatter

    def handle(self, lines: list[bytearray | None]) -> None:
        """Carry out the request in `lines`, a list of one line, and queue its reply.

        The line is removed from the list, so that a long one can leave the heap once it is parsed.
        None stands for a line that was too long to keep.
        """
        request_id, command = b"null", None
        try:
            if lines[0] and self._meter.running_fan():
                self._meter.running_fan().heed_line(lines[0])
            members = _split(lines.pop())
            if len(members.get("id", b"")) > _MAX_ID_BYTES:
                raise ValueError("the id is longer than %d bytes" % _MAX_ID_BYTES)
            request_id = members.pop("id", request_id)
            name = json.loads(members.pop("cmd", b"null"))
            if not (isinstance(name, str) and (name in COMMANDS or name in self._meter.commands)):
                raise Refusal("unknown_command", "type help for the commands")
            command = name
            result = self._execute(name, members)
        except Refusal as refusal:
            self._refuse(request_id, command, refusal.code, refusal.message)
        except SettingsError as error:
            self._refuse(request_id, command, "bad_value", str(error))
        except ValueError as error:
            self._refuse(request_id, command, "bad_request", str(error) or "not UTF-8 text")
        except MemoryError:
            self._refuse(request_id, command, "too_long", "the board has no memory for that")
        else:
            if result is None:
                self.waiting.append((request_id, name, bool(members.get("nozzles"))))
            else:
                self._reply(request_id, name, True, result)

    def answer_waiting(self, reading: "Reading") -> None:
        """Answer the `read` requests, and the `zero` requests whose zeroing has ended."""
        meter = self._meter
        zeroing = meter.zeroing
        waiting, self.waiting = self.waiting, []
        for request in waiting:
            request_id, command, with_nozzles = request
            if command == "read":
                text = self._formatter.members(b"{", reading, meter.absent) + b"}"
                result: Table = {"reading": text}
                if with_nozzles:
                    has_flow = reading.state < flags.FUNCTION_CHECK
                    result["nozzles"] = (
                        meter.require_measurement().engine.nozzles() if has_flow else None
                    )
                self._reply(request_id, command, True, result)
            elif zeroing.running:
                self.waiting.append(request)
            elif zeroing.result == "done":
                offsets_pa = {item.name: item.zero for item in zeroing.zeroed}
                self._reply(request_id, command, True, {"zero_pa": offsets_pa})
            elif zeroing.result == "none":
                self._refuse(request_id, command, "busy", "the settings changed while zeroing")
            else:
                self._refuse(request_id, command, zeroing.result, zeroing.message)

    def _execute(self, name: str, members: "Table") -> "Table | None":
        """Run a command. Return its reply's members, or None if a later reading will answer it."""
        action: Any
        action, takes = COMMANDS.get(name) or self._meter.commands[name]
        for key in list(members):
            if key not in takes:
                raise ValueError("%s takes no member %s" % (name, key[:20]))
            if key != "settings":  # the settings stay text, as `jsontext` explains
                members[key] = json.loads(members[key])
        if name in _MOVE_VALVES or not (name in COMMANDS or name in _MAY_STOP_THE_FAN):
            self._meter.require_running_parts()
        if name in _ANSWERED_LATER and len(self.waiting) >= _MAX_WAITING:
            raise Refusal("busy", "wait for the earlier replies")
        result: Table | None = (
            action(self._commands, members) if name in COMMANDS else action(members)
        )
        return result

    def _reply(self, request_id: bytes, command: str | None, ok: bool, result: "Table") -> None:
        head = b'{"type":"reply","id":%s,"cmd":%s,"ok":%s'
        self.unsent.append(_pieces(head % (request_id, to_json(command), to_json(ok)), result))

    def _refuse(self, request_id: bytes, command: str | None, code: str, message: str) -> None:
        self._meter.counters["console_errors"] += 1
        self._reply(request_id, command, False, {"error": code, "message": message[:200]})


def _split(received: bytearray | None) -> "Table":
    """Return the JSON text of each member of a request.

    A request is a JSON object, or words that a person has typed, such as `read`, `nozzles 1 3` or
    `hold off`.
    """
    if received is None:
        raise Refusal("too_long", "the line is too long")
    line = bytes(received).rstrip()
    del received
    line.decode()  # raises a ValueError unless it is UTF-8
    if line[:1] == b"{":
        if not jsonline.is_sealed(line):
            return jsontext.members(line)
        jsonline.verify(line)
        members = jsontext.members(line)
        del members["crc"]
        return members
    words = line[:80].lower().split()
    members = {"cmd": json.dumps(words[0].decode()).encode()}
    if words[1:] == [b"off"]:
        members["off"] = b"true"
    elif words[1:]:
        members.update(jsontext.members(b'{"open":[' + b",".join(words[1:]) + b"]}"))
    return members
