"""The state that is kept in flash across restarts, apart from the settings, and when to save it.

The totals are saved every CHECKPOINT_S. The effect of a command is saved at once, but only while a
small allowance of writes lasts, so that no PLC program can wear the flash out.

A restart must never bring back an outdated set of open nozzles. So when the allowance is spent, one
more write marks the set as unknown.

Other nozzles and a reset of the totals are saved before they are acknowledged. A set point, a
supplied input and a value that is already in force save nothing. So a PLC can cause at most 3 saves
in 5 minutes for long, and a day of flow alone makes 288.

Nothing in the state depends on how MicroPython prints or parses a float, which differs between its
releases. A state of format 1 is taken over whichever release wrote it. If it does not show that the
open nozzles or a zero belong to the present settings, the nozzles are unknown and the zero is
dropped.
"""

import json
from binascii import crc32

from nozzlefw import store
from nozzlefw.flow.totals import Totals

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

FORMAT = 2
CHECKPOINT_S = 300
WRITE_ALLOWANCE = 12  # writes in a burst; one comes back at each checkpoint
# The most time that the totals lose in a power cut. A save that is due may have to wait for a pause
# in the PLC's traffic.
MAX_LOST_S = CHECKPOINT_S + 2


class Retained:
    def __init__(self, counters: dict[str, int], reset_cause: str) -> None:
        self._counters = counters
        self.totals = Totals()
        self.lost_s = 0  # a bound on the time that the totals have lost since they were reset
        self.boots = 0
        self.watchdog_resets = 0
        # Each input's zero, with `stamp`, `offset_mpa` and `temperature_mc`. settings/carry_over.py
        # explains the stamp.
        self.zeros: dict[str, dict[str, Any]] = {}
        self.zeroed_s: dict[str, int] = {}  # the uptime of each zero that was taken since the start
        # The number of nozzles and the settings' own open mask, as they were when `open_mask` was
        # chosen. If either changes, that choice no longer holds.
        self.nozzle_layout: list[int] | int | None = None
        self.open_mask: int | None = None
        # The field port's last settings, so that it can still report that the settings file is
        # damaged. None if it has never been set.
        self.field: dict[str, Any] | None = None
        self.lost = False  # whether a stored state was unreadable; until the totals are reset
        self.unsaved = False  # whether the last write failed
        self._closed = False  # whether nothing was measured after the last write
        self._saved_crc = -1
        self._saved_mask: int | None = None
        self._allowance = WRITE_ALLOWANCE
        self._requested = False
        self._checkpoint_s = 0
        self._load(reset_cause)

    def choices(self) -> "tuple[Any, ...]":
        """Return the state that new settings may change, in the form that `choose` takes."""
        return self.nozzle_layout, self.open_mask, self.zeros, self.field

    def choose(self, layout: "Any", mask: int | None, zeros: "Any", field: "Any") -> None:
        """Replace the state that depends on the settings. Nothing is written to flash."""
        self.nozzle_layout, self.open_mask, self.zeros, self.field = layout, mask, zeros, field

    def count_start(self, by_watchdog: bool) -> None:
        self.boots += 1
        self.watchdog_resets += by_watchdog
        self.save()

    def close(self) -> None:
        """Save for the last time before a restart, noting that the totals have lost nothing."""
        self._closed = True
        self.save()

    def reset_totals(self) -> None:
        self.totals, self.lost, self.lost_s = Totals(), False, 0
        self.request_save()

    def request_save(self) -> None:
        """Ask for a save as soon as the allowance of writes permits one."""
        self._requested = True

    def request_rewrite(self) -> None:
        """Ask for a save even if nothing has changed, so that a flash write can be timed."""
        self._saved_crc = -1
        self.request_save()

    def is_due(self, uptime_s: int) -> bool:
        """Whether `save_due` should be called now."""
        if uptime_s - self._checkpoint_s >= CHECKPOINT_S:
            return True
        if self.open_mask != self._saved_mask:
            return self._allowance > 0 or self._saved_mask is not None
        return self._requested and self._allowance > 0

    def save_due(self, uptime_s: int) -> None:
        """Make the save that is due, and charge it to the allowance unless it is a checkpoint."""
        if uptime_s - self._checkpoint_s >= CHECKPOINT_S:
            self._checkpoint_s = uptime_s
            self._allowance = min(WRITE_ALLOWANCE, self._allowance + 1)
        mask = self.open_mask
        if self._requested or mask != self._saved_mask:
            if self._allowance:
                self._allowance -= 1
            elif mask != self._saved_mask:
                mask = None
        self._write(mask)

    def save(self) -> None:
        """Save now, whatever the allowance. This is for a start, a restart and new settings."""
        self._write(self.open_mask)

    def _write(self, mask: int | None) -> None:
        """Write the state with `mask` as its open nozzles, unless the flash already has it."""
        record = {
            "format": FORMAT,
            "boots": self.boots,
            "watchdog_resets": self.watchdog_resets,
            "totals": self.totals.dump(),
            "lost_s": self.lost_s,
            "closed": self._closed,
            "zeros": self.zeros,
            "nozzles": [self.nozzle_layout, mask],
            "field": self.field and {k: v for k, v in self.field.items() if v is not None},
            "lost": self.lost,
        }
        text = json.dumps(record, separators=(",", ":")).encode()
        # These are updated even if the write fails. The next checkpoint then tries again.
        self._requested = False
        outdated, self._saved_mask = self._saved_mask not in (mask, None), mask
        crc = crc32(text)
        if crc == self._saved_crc and not self.unsaved:
            return
        try:
            store.save(store.STATE_FILE, text)
        except OSError:
            self._counters["storage_errors"] += 1
            self.unsaved = True
            # It is better to have no state at the next start than the wrong nozzles.
            if outdated:
                store.set_aside(store.STATE_FILE)
        else:
            self._counters["flash_writes"] += 1
            self._saved_crc = crc
            self.unsaved = False

    def _load(self, reset_cause: str) -> None:
        try:
            text = store.load(store.STATE_FILE)
            if text is None:
                if store.was_set_aside(store.STATE_FILE):
                    raise ValueError
                return
            record = json.loads(text)
            if record["format"] == 1:
                _upgrade(record, reset_cause)
            elif record["format"] != FORMAT:
                raise ValueError
            self.totals = Totals(record["totals"])
            self.boots = record["boots"]
            self.watchdog_resets = record["watchdog_resets"]
            self.zeros = record["zeros"]
            self.nozzle_layout, self.open_mask = record["nozzles"]
            self.field = record["field"]
            self.lost = record["lost"]
            self.lost_s = record["lost_s"]
            if self.nozzle_layout and not record["closed"]:
                self.lost_s += MAX_LOST_S
        except (ValueError, KeyError, TypeError):
            self._counters["storage_errors"] += 1
            self.lost = True
            store.set_aside(store.STATE_FILE)
        self._saved_mask = self.open_mask


def _upgrade(record: "dict[str, Any]", reset_cause: str) -> None:
    """Convert a state of format 1 in place.

    Its fingerprints stay until `settings/carry_over.py` can compare them with the settings.
    """
    record["zeros"] = {
        name: {"fingerprint": fingerprint, "offset_mpa": offset_mpa, "temperature_mc": None}
        for name, (fingerprint, offset_mpa) in record["zeros_mpa"].items()
    }
    record["lost_s"], record["closed"] = 0, reset_cause == "command"
