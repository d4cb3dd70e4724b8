"""Encodes readings for the flash, in about 35 bytes each.

A reading becomes a list of whole numbers, called its slots. A record holds only how they differ
from a forecast that is made from the records before it. New slots are added at the end and none is
ever moved, so that any release can read those that it knows.

Format 1 is the folder `records/`. The file `sID` is a copy of the settings with that `settings_id`.
A segment is named `SERIAL-RECORDS-POINTS-ID`, for the counts of records and points before it. It is
a row of frames, one for each write. A frame is little-endian, and has:

    u16  the size of its entries in bytes; the top bit is set if it has a point
    u8   the number of its records
         the entries
    u32  the CRC-32 of all that

An entry begins with a number n, in groups of 7 bits with the lowest first.

- If n is even, the entry is a note: n/2 bytes of JSON, whose members hold from there on. The first
  note of each segment, start and push needs nothing before it. It has `format`, `firmware`,
  `build_id`, `settings_id`, `every_ms`, `boot`, `session`, `record` and `history`. `clock` is the
  time's source and the UTC of uptime 0, in ms. `zero_pa` is by input. `point` and `paused` are
  about the next record alone.
- If n is odd, the entry is a record. Bit i + 1 of n says that slot i differs from its forecast.
  Each such difference d follows, as 2d or −2d − 1. Slots 0 to 3 are forecast to rise as they last
  did, and the others to stay.

The slots are these. Where 1 is added, 0 means that the value is not known.

    0         the uptime in ms
    1 to 3    the three totals, as millionths + 1
    4 to 18   Δp, flow, velocity, uncertainty, and the conditions from `pressure_pa` to `aux`, each
              as the bits of a single-precision float + 1
    19 to 26  `steady`, `open_mask` + 1, `state`, both words of flags, the notices,
              `total_missed_s`, and the count of lost records
    from 27   the optional parts' numbers, coded as from slot 4

The mass flows and standard flows are not stored. The host multiplies the stored flow by the stored
density, as the board does.
"""

import json
import struct
from binascii import crc32

from nozzlefw.reading import EXTRA_FIELDS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from nozzlefw.reading import Reading
    from nozzlefw.schema import Table

    # The last record's slots, and the counters of the one before it.
    History = tuple[list[int], list[int]]

FORMAT = 1
# A frame's head has the size of its entries in bytes, with the bit HAS_POINT, and the number of
# records among them.
HEAD = "<HB"
HEAD_BYTES = 3
CRC_BYTES = 4
HAS_POINT = 0x8000
COUNTERS = 4  # the number of slots at the start that rise steadily
CONDITIONS = 11
NO_HISTORY: "History" = ([], [])


def _bits(value: float | None) -> int:
    """Return a float's single-precision bits plus 1, or 0 for None."""
    return 0 if value is None else struct.unpack("<I", struct.pack("<f", value))[0] + 1


def slots_of(reading: "Reading", lost: int) -> list[int]:
    """Return a reading's slots. 0 stands for None.

    The values that change most come first, which keeps a record's mask of changes short. The flows
    that follow from the others are left out, for the host to work out.
    """
    flows, totals = reading.flows, reading.totals
    slots = [reading.uptime_s[0] * 1000 + reading.uptime_s[1]]
    slots += [total[0] * 1000000 + total[1] + 1 if total else 0 for total in totals[:3]]
    slots += map(_bits, flows[:2] + flows[6:8] + reading.conditions[:CONDITIONS])
    slots.append(int(reading.steady))
    slots.append(0 if reading.open_mask is None else reading.open_mask + 1)
    slots += (reading.state, reading.flags, reading.flags2, reading.notices, totals[3], lost)
    if reading.extras:
        slots += [_bits(reading.extras.get(name)) for name in EXTRA_FIELDS]
    else:
        slots += [0] * len(EXTRA_FIELDS)
    return slots


def forecast(history: "History") -> list[int]:
    """Return the slots expected next. Counters go on at their last rate, and the rest stay."""
    last, before = history
    return [2 * now - then for now, then in zip(last, before)] + last[len(before) :]


def _put(out: bytearray, number: int) -> None:
    """Append a number in 7-bit groups, lowest first, with the top bit set on all but the last."""
    while number > 127:
        out.append(number & 127 | 128)
        number >>= 7
    out.append(number)


def put_record(out: bytearray, slots: list[int], history: "History") -> "History":
    """Append the record for `slots` to `out`, and return the history for the next record."""
    expected = forecast(history)
    expected += [0] * (len(slots) - len(expected))
    mask, changes = 1, bytearray()
    for at, slot in enumerate(slots):
        change = slot - expected[at]
        if change:
            mask |= 2 << at
            _put(changes, 2 * change if change > 0 else -2 * change - 1)
    _put(out, mask)
    out.extend(changes)
    return slots, history[0][:COUNTERS]


def put_note(out: bytearray, note: "Table") -> None:
    """Append a note, which is a JSON object that describes the records after it."""
    text = json.dumps(note, separators=(",", ":")).encode()
    _put(out, 2 * len(text))
    out.extend(text)


def frame(entries: bytearray, records: int, has_point: bool) -> bytes:
    """Return the bytes that one write appends to a segment.

    They end in a CRC, because littlefs checks its folders but not the contents of a file.
    """
    body = struct.pack(HEAD, len(entries) | HAS_POINT * has_point, records) + entries
    return body + struct.pack("<I", crc32(body))
