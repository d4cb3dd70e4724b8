"""Checksums of a log's values. They ignore the text, which a spreadsheet may rewrite.

Each cell has a hash of its value, its column's name and its row's number. For each block of rows,
the companion stores the sum of the hashes along each row and down each column. Together the two
show which cell has changed. So a changed column is known only by its block, of about 5 s, and not
at all in a block that has lost a row. All of this is a stored format, and must not change.
"""

from base64 import b64decode, b64encode
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Self
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from nozzlemeter.log.format import MAX_BLOCK_ROWS, ROW, Record

Column = NDArray[np.float64]
Sums = NDArray[np.uint32]

# A row's time is stored itself and not hashed, because spreadsheets reformat and truncate times.
ROW_CHECKSUM = np.dtype([("sum", "<u4"), ("time_ms", "<f8")])
_LOWEST_DECADE = -30
_DECADES = np.arange(_LOWEST_DECADE, 16)
# The digits that fit a spreadsheet's General format, which is what it saves to CSV: eleven
# characters, so ten digits from 1 up, nine decimals down to 0.001, and six digits below that.
_SCALES = np.array([float(f"1e{min(max(10 + d, 6), 10) - 1 - d}") for d in _DECADES.tolist()])
_HALF_UP = 0.50001  # a decimal tie may lie just under one half in binary
_EMPTY = -1e300
_ROW_STEP = np.uint64(0x9E3779B97F4A7C15)
_MIXERS = (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB))  # SplitMix64's


def summed_columns(columns: Iterable[str]) -> list[str]:
    """Return the columns that are hashed: all but the time and the row's number."""
    return [name for name in columns if name not in ("time_utc", ROW)]


def word_value(cell: str) -> float:
    """Turn a cell of words, such as flags, into a number to hash. Case and spacing do not count."""
    return float(crc32(" ".join(cell.lower().split()).encode(errors="replace")))


def _rounded_as_by_a_spreadsheet(values: Column) -> Column:
    size = abs(values)
    with np.errstate(all="ignore"):
        decades = np.fmin(np.fmax(np.log10(size) - _LOWEST_DECADE, 0), len(_SCALES) - 1)
        scale = _SCALES[decades.astype(np.intp)]
        kept = np.copysign(np.floor(size * scale + _HALF_UP) / scale, values)
    plain: Column = np.fmax(kept + 0.0, _EMPTY)  # −0 becomes 0, and every nan the same
    return plain


def cell_hashes(
    names: Sequence[str], values_of: Callable[[str], Column], numbers: NDArray[np.int64]
) -> Sums:
    """Hash each cell, into an array indexed by column and then by row. `numbers` are the numbers
    that the logger gave the rows, from 1."""
    hashes = np.empty((len(names), len(numbers)), dtype=np.uint32)
    places = numbers.astype(np.uint64) * _ROW_STEP
    for index, name in enumerate(names):
        values = values_of(name)
        bits = values.view(np.uint64)
        if (bits == bits[0]).all():  # half of a log's columns are empty or constant
            values = values[:1]
        mixed = (
            _rounded_as_by_a_spreadsheet(values).view(np.uint64) ^ np.uint64(crc32(name.encode()))
        ) + places
        for mixer in _MIXERS:
            mixed ^= mixed >> np.uint64(32)
            mixed *= mixer
        hashes[index] = mixed >> np.uint64(32)
    return hashes


@dataclass(frozen=True, slots=True)
class Block:
    """The checksums of some consecutive rows, as a `block` record of the companion holds them."""

    last_row: int
    rows: bytes  # a ROW_CHECKSUM for each
    columns: bytes  # a sum for each of `summed_columns`
    # The most rows that the next block may have. A logger that is killed leaves at most this many
    # rows without checksums.
    next_rows: int

    @property
    def count(self) -> int:
        return len(self.rows) // ROW_CHECKSUM.itemsize

    @classmethod
    def of_hashes(cls, hashes: Sums, times_ms: Column, last_row: int, next_rows: int) -> Self:
        checksums = np.empty(len(times_ms), ROW_CHECKSUM)
        checksums["sum"], checksums["time_ms"] = hashes.sum(axis=0, dtype=np.uint32), times_ms
        columns = hashes.sum(axis=1, dtype=np.uint32).astype("<u4")
        return cls(last_row, checksums.tobytes(), columns.tobytes(), next_rows)

    @classmethod
    def of_record(cls, record: Record, width: int) -> Self | None:
        """Decode a record, or return None if it is damaged. `width` is how many columns are
        hashed."""
        try:
            rows, columns = b64decode(record["rows"]), b64decode(record["columns"])
            block = cls(int(record["last_row"]), rows, columns, int(record["next_rows"]))
        except (KeyError, TypeError, ValueError, OverflowError):
            return None
        whole = rows and len(rows) % ROW_CHECKSUM.itemsize == 0 and len(columns) == 4 * width
        return block if whole and 0 < block.next_rows <= MAX_BLOCK_ROWS else None

    def members(self) -> Record:
        """Return the members of this block's record."""
        sums = {"rows": b64encode(self.rows).decode(), "columns": b64encode(self.columns).decode()}
        return {"last_row": self.last_row, "next_rows": self.next_rows, **sums}
