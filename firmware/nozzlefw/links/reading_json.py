"""Prints a reading as JSON members. It is written for speed, as this is most of a board's work.

It uses bytes throughout, because MicroPython looks each new str up among all the names that it
knows. It appends to one buffer, because a line of garbage for each reading would double the number
of collections.
"""

from math import isfinite

from nozzlefw import flags
from nozzlefw.reading import CONDITION_FIELDS, FLOW_FIELDS, OPTIONAL_FIELDS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from nozzlefw.reading import Reading

# The slice of a reading from `boot` to `notices`. These members seldom change.
STATUS_AT = 2
STATUS_END = 10
_STATUS = b',"boot":%d,"settings_id":%d,"open_mask":%s,"state":"%s","flags":[%s],"steady":%s'
_AIR_END = CONDITION_FIELDS.index("unit_dp_pa")
_FLOW_NAMES = ("dp_pa",) + FLOW_FIELDS
# All but the last, which is the uncertainty.
_FLOWS = b"".join([b',"%s":%%.7g' % name.encode() for name in _FLOW_NAMES[:-1]])
_TOTALS = b',"total_m3":%d.%06d,"total_std_m3":%d.%06d,"total_kg":%d.%06d,"total_missed_s":%d'
_TOTALS_NOT_AIR = b',"total_m3":%d.%06d,"total_std_m3":null,"total_kg":%d.%06d,"total_missed_s":%d'


def number(value: float | None) -> bytes:
    """Print a number with the 7 digits that single precision holds. None and NaN become null."""
    if value is None:
        return b"null"
    text = b"%.7g" % value
    return text if text[-1] <= 57 else b"null"  # nan and inf do not end in a digit


class ReadingFormatter:
    """Prints readings, and reuses the text of whatever is the same as in the last one.

    A value is remembered only once its text is whole. Otherwise a MemoryError in between would
    leave the old text standing for the new value.
    """

    def __init__(self) -> None:
        self._status: object = None
        self._status_text = self._conditions_text = self._notices_text = b""
        self._uncertainty_pct: float | None = None
        self._uncertainty_text = b""
        self._conditions: Any = None
        self._condition_texts = [b""] * len(CONDITION_FIELDS)

    def members(self, head: bytes, reading: "Reading", absent: tuple[str, ...]) -> bytes:
        """Return `head` followed by the reading's members."""
        line = bytearray(head)
        self.append(line, reading, absent)
        return bytes(line)

    def append(self, line: bytearray, reading: "Reading", absent: tuple[str, ...]) -> None:
        """Append the reading's members to `line`, except the optional inputs in `absent`."""
        if reading[STATUS_AT:STATUS_END] != self._status:
            self._print_status(reading)
        line += b'"seq":%d' % reading.seq
        line += b',"uptime_s":%d.%03d' % reading.uptime_s
        line += self._status_text
        self._append_flows(line, reading.flows)
        if reading.conditions is not self._conditions:
            self._print_conditions(reading.conditions, absent)
        line += self._conditions_text
        volume, std_volume, mass, missed_s = reading.totals
        if std_volume:
            line += _TOTALS % (volume + std_volume + mass + (missed_s,))
        else:
            line += _TOTALS_NOT_AIR % (volume + mass + (missed_s,))
        line += self._notices_text
        if reading.extras:
            for name, value in reading.extras.items():
                line += _member(name, value, ())

    def _append_flows(self, line: bytearray, flows: "tuple[Any, ...]") -> None:
        if None in flows or not isfinite(sum(flows)):
            for name, value in zip(_FLOW_NAMES, flows):
                line += _member(name, value, ())
            return
        line += _FLOWS % flows[:-1]
        if flows[-1] != self._uncertainty_pct:  # a steady flow's is reused for many readings
            self._uncertainty_text = b',"uncertainty_pct":%.7g' % flows[-1]
            self._uncertainty_pct = flows[-1]
        line += self._uncertainty_text

    def _print_status(self, reading: "Reading") -> None:
        self._status = self._conditions = None  # `absent` may be new too
        self._status_text = _STATUS % (
            reading.boot,
            reading.settings_id,
            number(reading.open_mask),
            flags.STATE_NAMES[reading.state].encode(),
            _quoted(flags.names_of(reading.flags, reading.flags2)),
            b"true" if reading.steady else b"false",
        )
        self._notices_text = b',"notices":[%s]' % _quoted(flags.notice_names(reading.notices))
        self._status = reading[STATUS_AT:STATUS_END]

    def _print_conditions(self, conditions: "tuple[Any, ...]", absent: tuple[str, ...]) -> None:
        before, self._conditions = self._conditions, None
        # `unit_dp_pa` and `aux` come last, and change more often than the air does.
        first = _AIR_END if before and conditions[:_AIR_END] == before[:_AIR_END] else 0
        for index in range(first, len(conditions)):
            value = conditions[index]
            if not before or value != before[index]:
                self._condition_texts[index] = _member(CONDITION_FIELDS[index], value, absent)
        self._conditions_text = b"".join(self._condition_texts)
        self._conditions = conditions


def _member(name: str, value: float | None, absent: tuple[str, ...]) -> bytes:
    """Print one member. An optional input in `absent` is left out while it has no value."""
    if value is not None and isfinite(value):
        return b',"%s":%.7g' % (name.encode(), value)
    return b"" if name in absent and name in OPTIONAL_FIELDS else b',"%s":null' % name.encode()


def _quoted(names: list[str]) -> bytes:
    return b",".join([b'"%s"' % name.encode() for name in names])
