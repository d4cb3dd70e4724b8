"""Finds the rows that sum up a table's readings, such as averages and totals.

Only a label makes a row a summary. A row that merely looks like one, by its numbers or by lacking
its time, stays a reading and gets a notice. That is a row without the time or number that the
others have, or one that ends a group of rows and equals their mean.

Some labels can also be the name of a point. Among named points, "Average load" is one more name,
and so is a lone "Media" or "Range" that has readings after it.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from nozzlemeter.tables import words
from nozzlemeter.tables.cells import LARGEST
from nozzlemeter.tables.chunk import Chunk
from nozzlemeter.tables.reader import Table
from nozzlemeter.tables.words import VALUES, Kind, kind_of, tidy

ValueRows = NDArray[np.float64]  # by row and input

_SAMPLE_ROWS = 50
_MAX_FOOTER_ROWS = 4  # a mean, a minimum, a maximum and a total
_MAX_GROUPS = 200  # in a chunk


@dataclass(frozen=True, slots=True)
class _Statistics:
    """The count, total, minimum and maximum of each input over some rows."""

    count: int = 0
    total: ValueRows | float = 0.0
    low: ValueRows | float = math.inf
    high: ValueRows | float = -math.inf

    def plus(self, rows: ValueRows) -> "_Statistics":
        return _Statistics(
            self.count + len(rows),
            self.total + rows.sum(axis=0),
            np.minimum(self.low, rows.min(axis=0, initial=math.inf)),
            np.maximum(self.high, rows.max(axis=0, initial=-math.inf)),
        )

    def match(self, footer: ValueRows) -> bool:
        """Return whether one row is the mean, and each other one the total or an extreme."""
        if self.count < 2 or np.array_equal(self.low, self.high):
            return False
        steps = np.array([list(map(_last_digit, row)) for row in footer.tolist()])
        expected = np.array([self.total / self.count, self.total, self.low, self.high])
        # A whole number may have been rounded to 1, but hardly to 100.
        fits = (abs(footer - expected[:, None]) <= 0.501 * np.minimum(steps, 1)).all(axis=2)
        return bool(fits.any(axis=0).all() and fits[0].any())


class SummaryFinder:
    """Looks at the chunks of one table in order. `inputs` are the columns of its readings."""

    def __init__(self, table: Table, inputs: Collection[int], nozzles: int | None) -> None:
        self._first_input = min(inputs, default=0)
        self._last_line = table.layout.lines_before_data
        self._heading_line = -1  # of the latest heading such as "Averages", with no values
        self._whole = self._group = _Statistics()
        self._label_columns: list[int] = []
        self._key_column: int | None = None  # where each reading has its time or its number
        self._key_is_time = False
        self.has_point_names = False  # whether the readings begin with a word, such as "low"
        width = len(table.header)
        rows = [(row + [""] * width)[:width] for row in table.layout.first_rows[:_SAMPLE_ROWS]]
        rows = [row for row in rows if any(kind_of(row[n]) is Kind.NUMBER for n in inputs)]
        for column in sorted(set(range(width)) - {*inputs, nozzles}):
            self._learn(column, [row[column] for row in rows])

    def labelled(self, chunk: Chunk, values: ValueRows) -> dict[int, str]:
        """Return the reason for each row that the file labels as a summary, by its position."""
        labels: dict[int, str] = {}
        for column in self._label_columns:
            if not chunk.begins_with_digits(column):
                labels |= self._labels_in(chunk, column)
        found = {index: label for index, label in labels.items() if words.is_summary(label)}
        for index in sorted(labels.keys() - found.keys()):
            if self._is_extreme_of_others(chunk, index, labels, values):
                found[index] = labels[index]
        reasons = {index: f'it is labelled "{label}"' for index, label in found.items()}
        headings = {chunk.lines[n] for n in found if np.isnan(values[n]).all()}
        headings.add(self._heading_line)
        for index in np.flatnonzero(np.isin(chunk.lines, [n + 1 for n in headings])).tolist():
            # If more rows follow, the heading is their title or an average that was left blank.
            is_alone = chunk.lines[index] + 1 not in chunk.lines[index + 1 : index + 2]
            if (is_alone or index + 1 in labels) and not self._has_key(chunk, index):
                reasons.setdefault(index, "it is under a heading for averages or totals")
        self._heading_line = max(headings)
        return reasons

    def suspected(self, chunk: Chunk, values: ValueRows, others: set[int]) -> set[int]:
        """Return the readings that may be unlabelled summaries. `others` are not readings."""
        is_reading = np.asarray((abs(values) < LARGEST).all(axis=1))
        is_reading[list(others)] = False
        indexes = np.flatnonzero(is_reading).tolist()
        begins_group = np.diff(chunk.lines, prepend=self._last_line) > 1
        begins_group[[index + 1 for index in others if index + 1 < len(chunk)]] = True
        self._last_line = chunk.lines[-1]
        if self._key_column is not None:
            if chunk.begins_with_digits(self._key_column):
                return set()
            return {index for index in indexes if not self._has_key(chunk, index)}
        # In a double-spaced file the gaps do not mark groups.
        begins_group &= begins_group.sum() <= min(max(len(indexes) // 2, 1), _MAX_GROUPS)
        return {indexes[n] for n in self._footers(values[indexes], begins_group[indexes].tolist())}

    def _learn(self, column: int, cells: list[str]) -> None:
        """Decide from a sample of the readings what a column that is no input holds."""
        kinds = list(map(kind_of, cells))
        is_left = column < self._first_input
        # Where every row says "average", or "min", "mean" and "max", they are the readings.
        is_all_labels = cells and all(words.is_summary(c) or words.is_extreme(c) for c in cells)
        if not is_all_labels and (is_left or Kind.NUMBER not in kinds):
            self._label_columns.append(column)
        is_filled = 2 * sum(kind in VALUES for kind in kinds) >= len(kinds) > 0
        is_key = is_filled and kinds[0] in VALUES and (is_left or Kind.TIME in kinds)
        if is_key and self._key_column is None:
            self._key_column, self._key_is_time = column, Kind.TIME in kinds
        self.has_point_names |= column == 0 and kinds[:1] == [Kind.WORD]

    def _has_key(self, chunk: Chunk, index: int) -> bool:
        """Return whether the row has its own time or number, which may be one such as "3a"."""
        cell = "" if self._key_column is None else tidy(chunk.cells(self._key_column)[index])
        return cell[:1].isdecimal() or kind_of(cell) in VALUES

    def _labels_in(self, chunk: Chunk, column: int) -> dict[int, str]:
        cells = chunk.cells(column)
        labels = {c for c in set(cells) if words.is_summary(tidy(c)) or words.is_extreme(tidy(c))}
        found = {n: tidy(cell) for n, cell in enumerate(cells) if cell in labels} if labels else {}
        if column < self._first_input:
            if not self.has_point_names or self._key_column is not None:
                return found
            return {n: c for n, c in found.items() if not _names_point(chunk, n, found)}
        # To the right of a reading, "average" or "mean of three" is a remark on it. It is a label
        # only if it is one word, and the row has no name, time or number of its own.
        return {
            index: label
            for index, label in found.items()
            if " " not in label
            and not self._has_key(chunk, index)
            and not any(map(str.strip, chunk.row(index)[: self._first_input]))
        }

    def _is_extreme_of_others(
        self, chunk: Chunk, index: int, labels: dict[int, str], values: ValueRows
    ) -> bool:
        """Return whether a row labelled "min" or "max" is a summary, and not a fan's setting.

        It is a summary where the readings go by their times, or if it repeats the extreme of the
        rows above. Beside an average or a total, it may also be the extreme of just one group.
        """
        start, end = index, index + 1
        while start - 1 in labels and index - start < _MAX_FOOTER_ROWS:
            start -= 1
        while end in labels and end - index < _MAX_FOOTER_ROWS:
            end += 1
        above = values[:start]
        is_repeat = bool((above == values[index]).any(axis=0).all())
        lacks_key = self._key_column is not None and not self._has_key(chunk, index)
        if lacks_key and self._key_is_time:
            return True
        if any(words.is_summary(labels[n]) for n in range(start, end)):
            return lacks_key or not start or is_repeat
        if start < 2 or min(labels) < start:  # An earlier reading with such a label is a setting.
            return False
        extremes = np.fmin.reduce(above[:, 0]), np.fmax.reduce(above[:, 0])
        return is_repeat and values[index, 0] in extremes

    def _footers(self, rows: ValueRows, begins_group: list[bool]) -> Iterator[int]:
        """Yield the last rows of each group, if their numbers sum up the group or the table."""
        for start, end in pairwise(sorted({0, *np.flatnonzero(begins_group).tolist(), len(rows)})):
            earlier_group = self._group
            if begins_group[start]:
                self._group = _Statistics()
            first = end
            for place in range(max(start, end - _MAX_FOOTER_ROWS), end):
                # A footer may be set off from its group by an empty line.
                group = earlier_group if place == start else self._group
                above, footer = rows[start:place], rows[place:end]
                if any(known.plus(above).match(footer) for known in (self._whole, group)):
                    first = place
                    break
            yield from range(first, end)
            self._whole = self._whole.plus(rows[start:first])
            self._group = self._group.plus(rows[start:first])


def _names_point(chunk: Chunk, index: int, labels: dict[int, str]) -> bool:
    """Return whether a label among points that go by name is one more name.

    "Average load" is. So is a word with two meanings, if it stands between two readings' lines or
    before the first, with no other summary beside it.
    """
    label, next_line = labels[index], chunk.lines[index + 1 : index + 2]
    is_followed = chunk.lines[index] + 1 in next_line and not {index - 1, index + 1} & labels.keys()
    is_once = sum(other == label for other in labels.values()) == 1
    return words.describes_point(label) or (words.may_be_name(label) and is_followed and is_once)


def _last_digit(value: float) -> float:
    """Return the place value of a number's last digit that is not zero: 0.1 for 21.5."""
    return 10.0 ** int(Decimal(f"{value:.12g}").normalize().as_tuple().exponent)
