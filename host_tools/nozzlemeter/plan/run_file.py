"""Writes a run file, and decides whether an earlier one may be resumed.

The file is JSON lines, which are only ever appended to. `run_reader` reads it, and its public
functions are offered here too. docs/test-plans.md describes the records.
"""

import json
import os
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from nozzlefw import VERSION
from nozzlemeter.client.reading import format_time
from nozzlemeter.errors import InputError, NozzlemeterError
from nozzlemeter.identity import firmware_text
from nozzlemeter.identity import is_simulated as is_simulated
from nozzlemeter.plan.records import METER_SOURCE, Plan, Step
from nozzlemeter.plan.records import Capture as Capture
from nozzlemeter.plan.records import Run as Run
from nozzlemeter.plan.rules import PARTICULARS
from nozzlemeter.plan.run_reader import FORMAT
from nozzlemeter.plan.run_reader import checksum as checksum
from nozzlemeter.plan.run_reader import read_run as read_run
from nozzlemeter.settings_text import without_nulls
from nozzlemeter.textfile import detect_encoding, open_bytes

_STEP_KEYS = ("number", "tare", "name", "setpoint", "tolerance", "nozzles", "quantity")
# These keys may change when a run is resumed. A longer time-out changes nothing that is measured,
# and another operator may finish the run.
_MAY_CHANGE = ("timeout_s", *PARTICULARS)


def steps_to_store(steps: list[Step]) -> list[dict[str, Any]]:
    return [{key: asdict(step)[key] for key in _STEP_KEYS} for step in steps]


def earlier_run(path: Path, plan: Plan) -> Run | None:
    """Return the run in `path` that is to be resumed, or None if a new run can begin there. Raises
    InputError if the file holds anything else, such as a run of another plan."""
    if not path.parent.is_dir() or (path.exists() and not path.is_file()):
        raise InputError(f"{path}: name a file in a folder that exists")
    if not path.exists() or not path.stat().st_size:
        return None
    try:
        run = read_run(path)
    except InputError as error:
        raise InputError(f"{error}. It is left as it is: choose another --out") from None
    if run.source != METER_SOURCE:
        raise InputError(
            f"{path} is a run from a {run.source}, so it is whole: choose another --out"
        )
    if run.altered_lines:
        raise _refusal(run, f"its line {run.altered_lines[0]} was altered")
    with open_bytes(path) as file:
        encoding = detect_encoding(file, path)
    if encoding.startswith(("utf-16", "utf-32")):
        raise _refusal(run, "it has been saved in another encoding than UTF-8")
    same = {key: run.plan[key] for key in _MAY_CHANGE}
    differences = [
        _difference(old | same, plan | same) for old in (run.plan_as_written, run.plan) if old
    ]
    if all(differences):
        raise _refusal(run, f"the plan has changed since it began ({differences[0]})")
    return run


def plan_to_resume(run: Run, plan: Plan) -> Plan:
    """Return the plan with which an `earlier_run` goes on. It keeps any values that the operator
    changed when the run began."""
    then = run.plan_as_written
    is_own_timeout = then and then["timeout_s"] == plan["timeout_s"]
    return run.plan | {key: plan[key] for key in (PARTICULARS if is_own_timeout else _MAY_CHANGE)}


def require_same_meter(run: Run, identity: dict[str, Any], settings: dict[str, Any]) -> None:
    """Raise InputError unless the meter, its firmware and its settings are those of the run."""
    then, now = (f"{m.get('board')} {m.get('serial')}" for m in (run.meter, identity))
    if then != now:
        raise _refusal(run, f"it began on another meter ({then}; this is {now})")
    # Firmware without a build id cannot be told from its other builds, so a run that began on it
    # may go on after an upgrade. The resume record then names the new firmware.
    last = run.meters[-1]
    if last.get("build_id") and firmware_text(last) != firmware_text(identity):
        raise _refusal(run, f"the meter's firmware has changed from {firmware_text(last)}")
    if run.meter["settings_id"] != identity["settings_id"]:
        key = _difference(run.settings, settings) or "settings_id"
        raise _refusal(run, f"the meter's settings have changed since it began ({key})")


def _refusal(run: Run, cause: str) -> InputError:
    return InputError(f"cannot resume {run.path}: {cause}. Put that back, or choose another --out")


def _difference(old: Any, new: Any, where: str = "") -> str:
    """Return the path of the first key at which two documents differ, or "" if they are equal."""
    if isinstance(old, dict) and isinstance(new, dict):
        parts = [(old.get(key), new.get(key), f"{where}.{key}") for key in old | new]
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        parts = [(item, new[n], f"{where}[{n + 1}]") for n, item in enumerate(old)]
    else:
        return "" if old == new else where[1:]
    return next(filter(None, (_difference(*part) for part in parts)), "")


class RunWriter:
    """Appends records to a run file. Each record is on disk when its method returns."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._size = path.stat().st_size if path.exists() else 0

    def begin(
        self,
        plan: Plan,
        identity: dict[str, Any],
        settings: dict[str, Any],
        zero_pa: object,
        **more: object,
    ) -> None:
        self._append(
            "run",
            format=FORMAT,
            host_tools=VERSION,
            simulated=is_simulated(identity),
            plan=without_nulls(plan),
            meter=identity,
            settings=without_nulls(settings),
            zero_pa=zero_pa,
            **{"source": METER_SOURCE} | more,
        )

    def begin_import(
        self,
        source: str,
        plan: Plan,
        identity: dict[str, Any],
        settings: dict[str, Any],
        origin: dict[str, Any],
        steps: list[Step],
        **start: object,
    ) -> None:
        """Begin a run whose readings come from a file or a cart, which `origin` describes. `start`
        may give the `time_utc` and the `zero_pa` with which it began."""
        members = {"source": source, "origin": origin, "steps": steps_to_store(steps), **start}
        self.begin(plan, identity, settings, members.pop("zero_pa", {}), **members)

    def unusable(self, step: Step, cause: str) -> None:
        self._append("unusable", point=step.number, tare=step.tare, cause=cause)

    def resume(self, plan: Plan, identity: dict[str, Any] | None = None) -> None:
        members = without_nulls({key: plan[key] for key in _MAY_CHANGE} | {"meter": identity})
        self._append("resume", host_tools=VERSION, **members)

    def timeout(
        self, step: Step, cause: str, time_utc: datetime, *, out_of_reach: bool = False
    ) -> None:
        self._append(
            "timeout",
            time_utc=format_time(time_utc),
            point=step.number,
            tare=step.tare,
            cause=cause,
            out_of_reach=out_of_reach,
        )

    def point(self, step: Step, capture: Capture) -> None:
        typed = {"typed": capture.typed, "mean_when_typed": capture.mean_when_typed}
        typed["lowered_setpoint"] = capture.lowered_setpoint
        self._append(
            "point",
            point=step.number,
            tare=step.tare,
            window=capture.window,
            zero_pa=capture.zero_pa,
            **without_nulls(typed | {"entered": capture.entered or None}),
            readings={k: v for k, v in capture.readings.items() if set(v) != {None}},
        )

    def _append(self, kind: str, **members: object) -> None:
        record = {"type": kind, "time_utc": format_time(datetime.now(UTC)), **members}
        line = json.dumps(record | {"crc": checksum(record)}, separators=(",", ":")) + "\n"
        try:
            with self._path.open("a+b") as file:
                if file.seek(0, os.SEEK_END) != self._size:
                    raise NozzlemeterError(f"another program has changed {self._path}")
                file.seek(max(self._size - 1, 0))
                lead = "" if file.read(1) in (b"", b"\n") else "\n"
                file.write((lead + line).encode())
                file.flush()
                os.fsync(file.fileno())
                self._size = file.seek(0, os.SEEK_END)
        except OSError as error:
            raise NozzlemeterError(f"cannot write {self._path}: {error.strerror}") from None
