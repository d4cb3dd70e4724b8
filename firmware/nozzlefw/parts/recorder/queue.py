"""The records that wait to be written to flash, and the notes that say how to read them."""

from nozzlefw.parts.recorder.format import NO_HISTORY, frame, put_note, put_record, slots_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from nozzlefw.parts.recorder.files import RecordFiles
    from nozzlefw.reading import Reading
    from nozzlefw.schema import Table

# An upper bound on the size of the note that opens a segment.
_OPENING_BYTES = 600


class RecordQueue:
    def __init__(self, files: "RecordFiles", header: "Table") -> None:
        """`header` has the facts, such as `settings_id`, for the note that opens each segment."""
        self.header = header
        self.entries = bytearray()
        self.records = 0
        self.has_point = False
        self.lost = 0  # records that were due, and found no room or a failing flash
        self._files = files
        self._newest: tuple[Reading, int] | None = None  # not yet in `entries`, with its `lost`
        self._history = NO_HISTORY
        self._before = header, NO_HISTORY  # the header and history from before `entries`
        # Whether the last segment has the opening note and the records that `entries` follow on
        # from.
        self._has_opening_note = False
        # Whether the flash has a copy of the settings, and a segment that keeps it from being
        # erased.
        self._has_settings = False

    def has_begun(self) -> bool:
        """Whether any record has been added since the recorder was built."""
        return self._history is not NO_HISTORY or self._newest is not None

    def is_empty(self) -> bool:
        return not (self.entries or self.records)

    def set_fact(self, key: str, value: object) -> None:
        """Set a fact that holds for the records from here on.

        It causes no write until there is a record.
        """
        if self.header.get(key) != value:
            self.encode()
            self.header = dict(self.header)
            self.header[key] = value
            if self.has_begun():
                put_note(self.entries, {key: value})
            else:
                self._before = self.header, NO_HISTORY

    def add(self, reading: "Reading", note: "Table | None") -> None:
        """Queue a record. Encoding it takes milliseconds, so that is left to `encode`."""
        self.encode()
        if note:
            put_note(self.entries, note)
        self._newest = reading, self.lost
        self.records += 1

    def encode(self) -> None:
        """Put the newest record into `entries`, unless it is there already."""
        if self._newest:
            self._history = put_record(self.entries, slots_of(*self._newest), self._history)
            self._newest = None

    def close_segment(self) -> None:
        """Start a new segment unless the last is empty, so that the last can be erased."""
        if self._files.last_bytes:
            self._has_opening_note = False
            self._files.begin(self.header["settings_id"])

    def write(self, settings_text: "Callable[[], bytes | None]") -> bool:
        """Write the queue to flash and empty it. Return whether it held a point.

        If this raises an exception, the records that it held are counted as lost.
        """
        self.encode()
        files, settings_id = self._files, self.header["settings_id"]
        entries, records, has_point = self.entries, self.records, self.has_point
        (header, history), self._before = self._before, (self.header, self._history)
        self.entries, self.records, self.has_point = bytearray(), 0, False
        goes_on = self._has_opening_note and files.takes(len(entries), settings_id)
        self._has_opening_note = False
        self.lost += records
        if not self._has_settings:
            files.keep_settings(settings_id, settings_text() or b"")
        if not goes_on:
            if not files.takes(len(entries) + _OPENING_BYTES, settings_id):
                files.begin(settings_id)
            opening = bytearray()
            put_note(opening, dict(header, record=files.records, history=history))
            entries = opening + entries
        files.append(frame(entries, records, has_point), records, has_point)
        self.lost -= records
        self._has_opening_note = self._has_settings = True
        return has_point
