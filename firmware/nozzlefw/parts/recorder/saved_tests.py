"""The tests that were done from the buttons, in the recorder's folder.

Test 12 is the file `t12`, which has its set-up and its results. `t12-0` has the settings, and
`t12-1` onwards the readings of each point. Each file is replaced whole or not at all, and `t12` is
written last. So a test does not exist until all that it rests on is in the flash.

This is format 1. Each file is one line of JSON that ends in a CRC, and has these members:

    t12    `format`, `number`, `kind`, `setup`, `window_s`, `required_accuracy_pct`, `is_finished`,
           and the cart's `verdict` and `points`. It also has `firmware`, `build_id`, `settings_id`,
           `boot` and `clock`, as a note in `format.py` does.
    t12-1  `window`, `zero_pa` and `readings`, which are records as in `format.py`, in base64. A
           duct's point has `lowered_setpoint`, and a verification's has `setpoint` and
           `mean_when_typed`.
    t      `last`, the number of the newest test, once that test has been erased.
"""

import json
import os
from binascii import b2a_base64

from nozzlefw import store
from nozzlefw.parts.recorder.files import FOLDER, path_of
from nozzlefw.parts.recorder.format import NO_HISTORY, put_record, slots_of
from nozzlefw.parts.recorder.window import PointWindow
from nozzlefw.refusal import Refusal
from nozzlefw.schema import INTEGER, check_value

TYPE_CHECKING = False
if TYPE_CHECKING:
    from nozzlefw.meter import Meter
    from nozzlefw.part import Command
    from nozzlefw.parts.recorder.files import RecordFiles
    from nozzlefw.parts.recorder.queue import RecordQueue
    from nozzlefw.schema import Table

TEST_FORMAT = 1
# This file keeps the last test's number once that test is erased, so that none is used twice.
_LAST_NUMBER = "t"
# A list of more tests would take too much of the heap, and too long a reply.
_MAX_TESTS = 100


def file_name(number: int, part: int | None = None) -> str:
    """Return the name of a test's own file, or of its settings (part 0) or one of its points."""
    return "t%d" % number if part is None else "t%d-%d" % (number, part)


def _write(name: str, members: "Table") -> None:
    store.save(path_of(name), json.dumps(members, separators=(",", ":")).encode())


def _read(name: str) -> "Table | None":
    """Return a file's content, or None if it is missing, damaged or from a newer release."""
    try:
        members: Table = json.loads(store.load(path_of(name)) or b"")
    except ValueError:
        return None
    return members if members["format"] <= TEST_FORMAT else None


class SavedTests:
    def __init__(self, meter: "Meter", files: "RecordFiles", queue: "RecordQueue") -> None:
        self._meter, self._files, self._queue = meter, files, queue
        self.numbers: list[int] = []  # oldest first
        self.open_number: int | None = None  # of a test that may still get more points
        self._problem = ""
        try:
            names = [name[1:] for name in os.listdir(FOLDER) if name[0] == "t"]
            self.numbers = sorted(int(name) for name in names if name.isdigit())
        except OSError as error:  # a new test might then overwrite an old one
            self._problem = "the flash cannot be read (%s)" % error
        erased = _read(_LAST_NUMBER)
        self._last_number: int = max(self.numbers + [erased["last"] if erased else 0])

    def check_room(self) -> None:
        """Raise Refusal unless another test can be saved."""
        if self._problem:
            raise Refusal("storage", self._problem)
        if self._files.room_bytes <= 0 or len(self.numbers) >= _MAX_TESTS:
            raise Refusal("full", "the recorder is full: download and erase it")

    def new_window(self) -> PointWindow:
        return PointWindow(self._meter)

    def load(self, number: int) -> "Table | None":
        """Return a test's set-up and results, or None if they cannot be read."""
        return _read(file_name(number))

    def save(self, test: "Table", window: "PointWindow | None", about: "Table") -> bool:
        """Store a new test, or a later state of one. Return whether it is now in the flash.

        `window` has the readings of the test's last point, unless those are stored already, and
        `about` has the other facts of that point. A new test is given its `number` here.
        """
        meter = self._meter
        number = test.get("number") or self._last_number + 1
        header = self._queue.header
        facts = {key: header.get(key) for key in ("firmware", "build_id", "settings_id", "clock")}
        facts.update(format=TEST_FORMAT, number=number, boot=meter.reading.boot)
        try:
            if number > self._last_number:
                store.save(path_of(file_name(number, 0)), meter.settings_text() or b"")
            if window:
                _write(file_name(number, len(test["points"])), self._point(window, about))
            _write(file_name(number), dict(test, **facts))
        except (OSError, Refusal, MemoryError):
            meter.counters["storage_errors"] += 1
            return False
        meter.counters["flash_writes"] += 1
        test.update(facts)
        if number > self._last_number:
            self._last_number = number
            self.numbers.append(number)
        self._count_room()
        return True

    def _point(self, window: PointWindow, about: "Table") -> "Table":
        entries, history = bytearray(), NO_HISTORY
        for reading in window.kept:
            history = put_record(entries, slots_of(reading, 0), history)
        return dict(
            about,
            format=TEST_FORMAT,
            window=window.statistics,
            zero_pa={item.name: item.zero for item in self._meter.zeroing.inputs if item.zero},
            readings=b2a_base64(bytes(entries)).decode().strip(),
        )

    def _count_room(self) -> None:
        try:
            self._files.survey()
        except OSError:
            self._meter.counters["storage_errors"] += 1

    def commands(self) -> "dict[str, Command]":
        return {"tests_list": (self._on_list, ()), "tests_erase": (self._on_erase, ("number",))}

    def _on_list(self, _: "Table") -> "Table":
        return {"tests": self.numbers, "open": self.open_number}

    def _on_erase(self, arguments: "Table") -> "Table":
        number = check_value(arguments.get("number"), INTEGER, (1, 0x3FFFFFFF), ("number",))
        if number == self.open_number:
            raise Refusal("busy", "test %d is still being done" % number)
        if number in self.numbers:
            try:
                self._erase(number)
            except OSError as error:
                raise Refusal("storage", "test %d cannot be erased (%s)" % (number, error))
        return {}

    def _erase(self, number: int) -> None:
        if number == self._last_number:
            _write(_LAST_NUMBER, {"format": TEST_FORMAT, "last": number})
        store.note_write()
        os.remove(path_of(file_name(number)))
        self.numbers.remove(number)
        # This also removes what a power cut has left of any other test.
        kept = [file_name(each) for each in self.numbers] + [_LAST_NUMBER]
        for name in os.listdir(FOLDER):
            if name[0] == "t" and name.split("-")[0] not in kept:
                os.remove(path_of(name))
        self._count_room()
