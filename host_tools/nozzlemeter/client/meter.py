"""A meter, as a Python object."""

import json
import math
import random
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, Self

from nozzlefw.settings import SettingsError, check
from nozzlemeter.client import discovery, lines
from nozzlemeter.client.fan import FanCommands
from nozzlemeter.client.outputs import OutputCommands
from nozzlemeter.client.port import Port
from nozzlemeter.client.reading import Reading
from nozzlemeter.client.sharing.shared_port import HubLost, open_port
from nozzlemeter.errors import DeviceError, InputError
from nozzlemeter.settings_text import settings_text

_ATTEMPTS = 3
# How long these commands may take, as multiples of the time-out. A Pico takes seconds to build new
# settings, and as long again to go back to the old ones.
_TIMEOUT_FACTORS = {"identify": 1 / _ATTEMPTS, "set": 3}
_FRESH_S = 0.5
_WAKE_AFTER_S = 2.0  # the slowest meter sends a reading a second
# A board's crystal may be this much slower than the host's clock.
_CLOCK_DRIFT = 2e-4
# Returned in place of a message after a change of hub, so that a request is sent again.
_REJOINED = {"type": "rejoined"}


class Refused(DeviceError):
    """The meter declined a command. `code` is the protocol's name for the reason."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code
        self.exit_code = 2 if code == "bad_value" else 1


class Meter(FanCommands, OutputCommands):
    """A connection to one meter.

        with Meter() as meter:
            for reading in meter:
                print(reading.flow_m3s, reading.state)

    With no `port`, the one meter that is connected is used. Whatever fails raises DeviceError.
    Any number of these, in any of one user's programs, share a port that is given by name.
    """

    def __init__(self, port: str | Port | None = None, *, timeout_s: float = 6.0) -> None:
        self.bad_lines = 0  # dropped for a wrong CRC
        self.identity: dict[str, Any] = {}
        self.last_reset: list[str] = []
        self._timeout_s = timeout_s
        port = port or find_meter()
        self._port = open_port(port) if isinstance(port, str) else port
        self._buffer = b""
        self._readings: deque[Reading] = deque()
        self._streaming = self._is_rejoining = False
        self._wake_s = math.inf
        # The boot's number, when it began by the host's clock, and the last uptime seen.
        self._boot_time: tuple[int, float, float] | None = None
        self._time_told_to: tuple[object, object] | None = None  # a boot and a settings_id
        # Replies to an earlier program's requests may still be on their way.
        self._next_id = random.randrange(1 << 29)
        try:
            self._identify()
        except BaseException:
            self._port.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Reading]:
        """Yield every reading from now on. A jump in `seq` shows that some were lost."""
        self.start_stream()
        while True:
            reading = self.next_reading(self._timeout_s)
            if reading is None:
                raise DeviceError(f"the meter on {self.port} has gone silent")
            yield reading

    @property
    def port(self) -> str:
        return self._port.name

    def close(self) -> None:
        if self._streaming:
            with suppress(OSError):
                self._port.write(b"stop\n")
        self._streaming = False
        self._wake_s = math.inf
        self._port.close()

    # Readings

    def read(self) -> Reading:
        """Return a reading made after this call. If the meter is starting, wait for its sensors."""
        return self.read_nozzles()[0]

    def read_nozzles(self) -> tuple[Reading, list[dict[str, Any]] | None]:
        """Return a reading, and if it has a flow, each nozzle's C, Re, throat velocity and flow."""
        end_s = self.now_s() + self._timeout_s
        while True:
            reply = self.request("read", nozzles=True)
            if "starting" not in reply["reading"]["flags"] or self.now_s() > end_s:
                return self._reading(reply["reading"]), reply["nozzles"]

    def start_stream(self) -> None:
        """Queue readings for `next_reading` from now on, and drop any older ones."""
        self.request("stream")
        self._readings.clear()
        self._streaming = True
        self._wake_s = self.now_s() + _WAKE_AFTER_S

    def next_reading(self, timeout_s: float) -> Reading | None:
        """Return the next reading of the stream, or None if none comes in time."""
        end_s = self.now_s() + timeout_s
        while not self._readings:
            if self.now_s() >= self._wake_s:
                self._wake_console()
            message = self._next_message(min(end_s, self._wake_s))
            if message is None:
                if self.now_s() >= end_s:
                    return None
                continue
            self._wake_s = self.now_s() + _WAKE_AFTER_S
            if message.get("type") == "hello" and self._streaming:  # it has restarted
                self.identity = _payload(message)
                self._offer_time(message)
                self.start_stream()
        return self._readings.popleft()

    # Commands

    def get_settings(self) -> dict[str, Any]:
        """Return the meter's settings in SI, with every default filled in."""
        settings = self.request("get")["settings"]
        if settings is None:
            raise DeviceError("the meter has no usable settings: push a config")
        return checked_settings(settings)

    def set_settings(self, settings: Mapping[str, Any]) -> int:
        """Replace all of the settings, and return their `settings_id`. Nothing changes unless all
        of them are valid. Afterwards `last_reset` names what the change has reset or ended."""
        try:
            document = json.loads(settings_text(check(dict(settings))))
        except SettingsError as error:
            raise InputError(str(error)) from None
        reply = self.request("set", settings=document, replace=True)
        self.last_reset = reply.get("reset", [])
        return int(reply["settings_id"])

    def open_nozzles(self, numbers: Iterable[int]) -> None:
        """Tell the meter which nozzles are open, numbered from 1. The others are closed. Valves
        begin to move: see `wait_for_nozzles`."""
        wanted = list(numbers)
        try:
            self.request("nozzles", open=wanted)
        except Refused as refusal:
            if refusal.code != "bad_value":
                raise
            # The meter says only what form the list must have.
            count = len(self.get_settings()["nozzles"])
            unknown = [number for number in wanted if number not in range(1, count + 1)]
            if not unknown:
                raise
            has = f"nozzles 1 to {count}" if count > 1 else "only nozzle 1"
            cause = f"there is no nozzle {unknown[0]!r}: this meter has {has}"
            raise Refused(refusal.code, cause) from None

    def zero(self) -> dict[str, float]:
        """Zero the transducers and return each one's offset in Pa. Refused if there is flow,
        unless the meter has a zero valve."""
        reading = self.read()
        # Wait for any automatic zero to end, since it covers only the transducers with a valve.
        while "zeroing" in reading.flags and "autozero" in self.identity.get("parts", ()):
            reading = self.read()
        return dict(self.request("zero")["zero_pa"])

    def reset_totals(self) -> None:
        self.request("reset_totals")

    def steady(self, **criteria: object) -> dict[str, Any]:
        """Change the steady-state criteria, if any are given. Returns `criteria` and `window`."""
        return self.request("steady", **criteria)

    def supply(self, name: str, value: float | None) -> None:
        """Give the value of an input whose source is "plc"."""
        self.request("supply", input=name, value=value)

    def status(self) -> dict[str, Any]:
        """Return the reset cause, the fault counters, and each input's value, zero and fault."""
        return self.request("status")

    def tell_time(self, set_clock: bool = False) -> None:
        """Give the recorder this computer's time. With `set_clock`, also set its DS3231.

        Connecting to a meter does this by itself, without `set_clock`.
        """
        for _ in range(_ATTEMPTS):
            sent_s = self.now_s()
            utc_s, ms = divmod(round(self.utc_s() * 1000), 1000)
            self.request("clock", utc_s=utc_s, ms=ms, set=set_clock)
            if self.now_s() - sent_s < _FRESH_S:  # else the time may have been old when it came
                return

    def request(self, command: str, **arguments: object) -> dict[str, Any]:
        """Send any console command, and return its reply. It is repeated if no reply comes."""
        self._next_id += 1
        request_id = self._next_id
        try:
            # The first newline ends whatever another program left half typed.
            line = b"\n" + lines.encode({"id": request_id, "cmd": command, **arguments})
        except ValueError:
            raise InputError(f"{command}: a value is not a finite number") from None
        timeout_s = self._timeout_s * _TIMEOUT_FACTORS.get(command, 1)
        for _ in range(_ATTEMPTS):
            bad_lines = self.bad_lines
            try:
                self._port.write(line)
            except OSError:
                raise DeviceError(f"the meter on {self.port} was disconnected") from None
            end_s = self.now_s() + timeout_s
            while (message := self._next_message(end_s)) and message is not _REJOINED:
                if message.get("type") == "reply" and message["id"] == request_id:
                    if not message["ok"]:
                        raise Refused(message["error"], message["message"])
                    if command == "set" or (command == "identify" and self._needs_time(message)):
                        self._offer_time(message)
                    return _payload(message)
                garbled = message.get("type") == "reply" and message["id"] is None
                if garbled or message.get("type") == "hello" or self.bad_lines != bad_lines:
                    end_s = min(end_s, self.now_s() + timeout_s / 2)
        raise DeviceError(f"no meter answers on {self.port}; try `nozzlemeter doctor`")

    # For programs that outlive an unplug

    def reconnect(self) -> None:
        """Open the port again, and resume any stream. Raises DeviceError if it is another meter."""
        serial = self.identity.get("serial")
        try:
            self._port.reopen()
        except OSError:
            raise DeviceError(f"the meter on {self.port} is not connected") from None
        self._buffer = b""
        identity = self.identity
        self._identify()
        if serial and self.identity["serial"] != serial:
            self.identity = identity
            self._port.close()
            raise DeviceError(f"another meter is now on {self.port}")
        if self._streaming:
            self.start_stream()

    def now_s(self) -> float:
        """Return the time by which time-outs are measured. On a virtual bench it is virtual."""
        return self._port.now_s()

    def utc_s(self) -> float:
        return self._port.utc_s()

    def pause(self, seconds: float) -> None:
        self._port.pause(seconds)

    def _identify(self) -> None:
        bad_lines, self._time_told_to = self.bad_lines, None
        self.identity = self.request("identify")
        # Opening a port in the middle of a line is no fault.
        self.bad_lines = bad_lines

    def _needs_time(self, identity: dict[str, Any]) -> bool:
        """A recorder keeps the time until a restart or a push. Telling it again would make
        firmware 0.1.0 write to its flash, at every poll of a part."""
        return _recorder_session(identity) != self._time_told_to

    def _offer_time(self, message: dict[str, Any]) -> None:
        if "recorder" in message.get("parts", ()):
            with suppress(Refused):  # this computer's clock is not set
                self.tell_time()
                self._time_told_to = _recorder_session(message)

    def _rejoin(self) -> None:
        """Connect to a new hub after the old one died. `seq` shows the readings that were lost."""
        waiting = list(self._readings)
        self._is_rejoining = True
        try:
            self.reconnect()
        finally:
            self._is_rejoining = False
        self._readings.extendleft(reversed(waiting))

    def _wake_console(self) -> None:
        """Send a newline. An ESP32-S3 pauses if its port goes unread, and this ends the pause."""
        self._wake_s = self.now_s() + _WAKE_AFTER_S
        with suppress(OSError):  # the next read reports it
            self._port.write(b"\n")

    def _next_message(self, end_s: float) -> dict[str, Any] | None:
        while True:
            line, newline, rest = self._buffer.partition(b"\n")
            if newline:
                self._buffer = rest
                if message := self._parse(line):
                    return message
                continue
            if self.now_s() >= end_s:
                return None
            try:
                self._buffer = line[-lines.LONGEST_BYTES :] + self._port.read(end_s - self.now_s())
            except OSError as error:
                if isinstance(error, HubLost) and not self._is_rejoining:
                    self._rejoin()
                    return _REJOINED
                raise DeviceError(f"the meter on {self.port} was disconnected") from None

    def _parse(self, line: bytes) -> dict[str, Any] | None:
        damaged, _, message = lines.split(line)
        self.bad_lines += bool(damaged)
        if message and message.get("type") == "reading" and self._streaming:
            self._readings.append(self._reading(message))
        return message

    def _reading(self, message: dict[str, Any]) -> Reading:
        # A reading may have waited in a buffer, so its arrival does not date it. The reading that
        # was least delayed gives the best estimate of when the meter started, and each reading is
        # dated from that by its uptime.
        uptime_s = message["uptime_s"]
        now_s = self.now_s()
        started_s = now_s - uptime_s
        if self._boot_time and self._boot_time[0] == message["boot"]:
            _, before_s, last_uptime_s = self._boot_time
            if uptime_s >= last_uptime_s:
                started_s = min(started_s, before_s + (uptime_s - last_uptime_s) * _CLOCK_DRIFT)
        self._boot_time = (message["boot"], started_s, uptime_s)
        made_utc_s = self._port.utc_s() - (now_s - started_s - uptime_s)
        return Reading.from_message(message, datetime.fromtimestamp(made_utc_s, UTC))


def checked_settings(document: object) -> dict[str, Any]:
    try:
        return check(document)
    except SettingsError as error:
        raise DeviceError(f"this release cannot read the meter's settings: {error}") from None


def _recorder_session(message: dict[str, Any]) -> tuple[object, object]:
    return message.get("boot"), message.get("settings_id")


def _payload(message: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in message.items() if key not in ("type", "id", "cmd", "ok")}


def find_meter() -> str:
    """Return the port of the one meter that is connected or simulated."""
    ports = discovery.board_ports() + discovery.simulation_ports()
    if len(ports) == 1:
        return ports[0]
    meters, problems = [], []
    for port in ports:
        try:
            Meter(port, timeout_s=2.0).close()
            meters.append(port)
        except DeviceError as error:
            problems.append(str(error))
    if len(meters) > 1:
        raise InputError(
            f"there are {len(meters)} meters: choose with --port ({', '.join(meters)})"
        )
    if not meters:
        hint = "plug one in, name it with --port, or start `nozzlemeter sim`"
        raise DeviceError(f"no meter found: {'; '.join(problems) or hint}")
    return meters[0]
