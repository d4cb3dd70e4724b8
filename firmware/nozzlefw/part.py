"""The base classes through which the main loop runs sensors and optional parts."""

from time import ticks_add, ticks_diff, ticks_ms

from nozzlefw.compat import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence
    from typing import Any

    from nozzlefw.reading import Reading
    from nozzlefw.schema import Table

    Command = tuple[Callable[[Table], Table], tuple[str, ...]]

IDLE_MS = const(1000)
# A task that has raised an exception waits this long, so that it cannot starve the others.
_AFTER_AN_ERROR_MS = const(10)


class Task:
    """Work that is done in steps of at most about 3 ms on a Pico. A step must never wait."""

    def __init__(self) -> None:
        self.due_ms = ticks_ms()

    def poll(self) -> int:
        """Do one step, and return the milliseconds until the next is due."""
        return IDLE_MS


def step_most_overdue(tasks: "Sequence[Task]") -> int:
    """Run one step of the task that is most overdue, if any is due.

    Taking only one step keeps a busy loop fair. Returns the milliseconds until the next is due.
    """
    now_ms = ticks_ms()
    first, first_ms, second_ms = None, IDLE_MS, IDLE_MS
    for task in tasks:
        wait_ms = ticks_diff(task.due_ms, now_ms)
        if wait_ms < first_ms:
            first, first_ms, second_ms = task, wait_ms, first_ms
        elif wait_ms < second_ms:
            second_ms = wait_ms
    if first is not None and first_ms <= 0:
        first_ms = _AFTER_AN_ERROR_MS
        try:
            first_ms = first.poll()
        finally:
            first.due_ms = ticks_add(ticks_ms(), first_ms)
    return first_ms if first_ms < second_ms else second_ms


class Part(Task):
    """An optional feature that the settings add to a meter. A subclass overrides what it needs."""

    # These are added to every reading. The first three are bits from `nozzlefw.flags`, and `extras`
    # has values under the names in `reading.EXTRA_FIELDS`.
    flags = flags2 = notices = 0
    extras: "Table | None" = None
    wants_save = False
    # Whether `stop` would end something that a user has commanded. A push reports such parts.
    is_busy = False

    def offer(self, reading: "Reading") -> None:
        """Take note of a new reading. It is called once for each."""

    def save(self) -> None:
        """Write to flash. It is called while `wants_save` is set, when the field line is quiet."""

    def stop(self) -> None:
        """Put every output in its safe state for good, before new settings or a restart."""

    def status(self) -> "Table":
        """Return the part's members of the console's `status` reply."""
        return {}

    def commands(self) -> "dict[str, Command]":
        """Return the part's console commands by name.

        Each is a function and the names of the members that a request may have. The function takes
        those members and returns the reply's. It may raise Refusal or SettingsError, but only if it
        has changed nothing.
        """
        return {}

    def register(self, name: str) -> "Any":
        """Return the value of one of the part's Modbus registers, or None if it is not known."""

    def write_registers(self, values: "Table") -> None:
        """Apply all the values of one Modbus write, or else raise Refusal or SettingsError."""
