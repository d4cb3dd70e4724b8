"""The result of one check, and the table of them all."""

import shutil
import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import StrEnum


class Outcome(StrEnum):
    PASSED = "passed"
    MEND = "mend"
    NOT_CHECKED = "not_checked"


_WORDS = {Outcome.PASSED: "passed", Outcome.MEND: "MEND", Outcome.NOT_CHECKED: "not checked"}
_TALLY = {Outcome.MEND: "to mend", Outcome.NOT_CHECKED: "not checked", Outcome.PASSED: "passed"}
_MIN_TEXT_COLUMNS = 40


@dataclass(frozen=True, slots=True)
class Check:
    name: str
    outcome: Outcome
    text: str  # what was seen, and what to do about it
    figures: dict[str, float | None] = field(default_factory=dict)  # with units in their names


def verdict_of(checks: Sequence[Check]) -> str:
    """Return "fail" if anything must be mended, "pass" if everything passed, or else "incomplete".
    A plan's run has the same words."""
    outcomes = {check.outcome for check in checks}
    if Outcome.MEND in outcomes:
        return "fail"
    return "pass" if outcomes == {Outcome.PASSED} else "incomplete"


def table_lines(checks: Sequence[Check]) -> Iterator[str]:
    """Yield a row for each check, wrapped to the terminal's width, and then the verdict."""
    name_columns = max(len(check.name) for check in checks) + 2
    for check in checks:
        head = f"{_WORDS[check.outcome]:13}{check.name:{name_columns}}"
        columns = max(shutil.get_terminal_size().columns - 1 - len(head), _MIN_TEXT_COLUMNS)
        for index, line in enumerate(textwrap.wrap(check.text, columns, break_on_hyphens=False)):
            yield (" " * len(head) if index else head) + line
    counts = Counter(check.outcome for check in checks)
    yield ""
    tally = ", ".join(f"{counts[each]} {words}" for each, words in _TALLY.items() if counts[each])
    yield f"{verdict_of(checks).upper()}: {tally}."
