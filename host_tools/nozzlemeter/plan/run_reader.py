"""Reads a run file, and checks each of its records. `run_file` writes them.

docs/test-plans.md describes the records.
"""

import json
import re
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

from nozzlefw.schema import TABLE, check_value
from nozzlefw.settings import check
from nozzlemeter.client.reading import ALL_NAMES
from nozzlemeter.errors import InputError
from nozzlemeter.plan.kind import kind_of
from nozzlemeter.plan.records import (
    CART_SOURCE,
    METER_SOURCE,
    TABLE_SOURCE,
    Capture,
    Run,
    Step,
)
from nozzlemeter.plan.rules import PARTICULARS, plan_rules, rules_without_points
from nozzlemeter.plan.steps import has_automatic_nozzles, needed_fields, required_fields, steps_of
from nozzlemeter.point import open_numbers
from nozzlemeter.textfile import open_bytes, read_lines

FORMAT = 1
# This tells a run file with a damaged start from a file of another kind.
RUN_MARK = re.compile(r'"type"\s*+:\s*+"run"')
# An hour's window at 100 readings a second makes a line of about 80 million.
MAX_LINE_CHARS = 128_000_000
_MAX_FIRST_CHARS = 1_000_000
_MAX_OTHER_LINES = 10_000  # how many empty or incomplete lines may follow each other
_TEXT_COLUMNS = ("time_utc", "state", "flags", "notices")
_STATISTICS = ("mean", "spread", "drift", "tolerance", "samples", "span_s")


def checksum(record: dict[str, Any]) -> str:
    """Return the CRC of a record's content. Key order, spaces, and 1 for 1.0 do not affect it."""
    content = {key: value for key, value in record.items() if key != "crc"}
    plain = json.loads(json.dumps(content), parse_int=float, parse_float=lambda x: float(x) + 0.0)
    return f"{zlib.crc32(json.dumps(plain, sort_keys=True).encode()):08x}"


def read_run(path: Path) -> Run:
    run, cut_line, record_line, written = None, 0, 0, ""
    for number, written in enumerate(read_lines(path, MAX_LINE_CHARS), 1):
        if number - record_line > _MAX_OTHER_LINES:
            cut_line = cut_line or record_line + 1
            break
        if not run and len(written) > _MAX_FIRST_CHARS:
            break
        if not (line := written.strip("\ufeff\x00\x1a \t\n")):
            continue
        try:
            record = json.loads(line, parse_float=_number)
        except (ValueError, RecursionError):
            if not run:
                break
            # A crash may cut a line short. That line is the last, or a resume record follows.
            cut_line = cut_line or number
            continue
        if not (run or (isinstance(record, dict) and record.get("type") == "run")):
            break
        try:
            if cut_line and record["type"] != "resume":
                raise InputError("damaged; restore the file")
            cut_line, record_line = 0, number
            run = _extended(run, record) if run else _begun(path, record)
            if record.get("crc") != checksum(record):
                run.altered_lines.append(number)
        except InputError as error:
            raise InputError(f"{path}, line {cut_line or number}: {error}") from None
        except (ValueError, LookupError, TypeError, AttributeError):
            raise InputError(f"{path}, line {number}: damaged; restore the file") from None
    if not run and RUN_MARK.search(_start_of(path)):
        raise InputError(f"{path}, line {number}: damaged; restore the file")
    if not run:
        raise InputError(f"{path} is not a file that `nozzlemeter run` wrote")
    if cut_line and written.endswith("\n"):
        raise InputError(f"{path}, line {cut_line}: damaged; restore the file")
    return run


def _start_of(path: Path) -> str:
    with open_bytes(path) as file:
        return file.read(_MAX_FIRST_CHARS).replace(b"\x00", b"").decode("ascii", "ignore")


def _number(text: str) -> float:
    """Parse a JSON float. A whole one becomes an int, as other tools may write a count as 31.0."""
    value = float(text)
    return int(value) if value.is_integer() else value


def _begun(path: Path, record: dict[str, Any]) -> Run:
    """Make a Run from the file's first record."""
    if record["format"] > FORMAT:
        raise InputError(f"format {record['format']} is from a newer release: upgrade this one")
    source = record.get("source", METER_SOURCE)
    if source not in (METER_SOURCE, TABLE_SOURCE, CART_SOURCE):
        raise InputError(f'the source "{source}" is from a newer release: upgrade this one')
    is_live = source == METER_SOURCE
    plan = check_value(record["plan"], TABLE, plan_rules if is_live else rules_without_points, ())
    settings = check(record["settings"])
    meter = {**record["meter"], "settings_id": int(record["meter"]["settings_id"])}
    if is_live and plan["points"]:
        steps = steps_of(plan, settings, is_stored=True)
    else:
        steps = _listed_steps(record, settings)
    run = Run(path, str(record["time_utc"]), plan, meter, settings, _zeros(record), steps)
    if not is_live:
        is_cart = source == CART_SOURCE
        origin = _cart_origin(record["origin"], steps) if is_cart else _origin(record["origin"])
        run.source, run.origin = source, origin
    if "plan_as_written" in record:
        run.plan_as_written = check_value(record["plan_as_written"], TABLE, plan_rules, ())
    _note_particulars(run, plan)
    return run


def _listed_steps(record: dict[str, Any], settings: dict[str, Any]) -> list[Step]:
    """Return the steps that the record lists, because they did not come from the run's plan."""
    steps = [
        Step(
            int(step["number"]),
            bool(step["tare"]),
            step["name"] and str(step["name"]),
            _finite(step["setpoint"]),
            _finite(step["tolerance"]),
            tuple(map(int, step["nozzles"])),
            str(step["quantity"]),
        )
        for step in record["steps"]
    ]
    if not all(1 <= n <= len(settings["nozzles"]) for step in steps for n in step.nozzles):
        raise ValueError(steps)
    return steps


def _origin(written: dict[str, Any]) -> dict[str, Any]:
    """Return the description of an imported file, with its members in their proper types."""
    texts = {key: [str(text) for text in written[key] if text] for key in ("notes", "cautions")}
    columns = {name: str(text) for name, text in written["columns"].items()}
    return {**written, **texts, "file": str(written["file"]), "columns": columns}


def _cart_origin(written: dict[str, Any], steps: list[Step]) -> dict[str, Any]:
    """Return the description of a cart's test, with its members in their proper types."""
    words = ("decision", "class_reached", "basis", "flags")
    points = [
        {"decision": str(point["decision"])}
        | {key: v if key in words or v is None else _finite(v) for key, v in point.items()}
        for point in written["points"]
    ]
    if [step.number for step in steps] != [*range(1, len(points) + 1)]:
        raise ValueError(steps)
    typed = {"number": int(written["number"]), "is_finished": bool(written["is_finished"])}
    texts = {"verdict": str(written["verdict"]), "cautions": [*map(str, written["cautions"])]}
    return {**written, **typed, **texts, "points": points}


def _note_particulars(run: Run, named: dict[str, Any]) -> None:
    for key in PARTICULARS:
        if named.get(key) and named[key] not in run.particulars.setdefault(key, []):
            run.particulars[key].append(str(named[key]))


def _extended(run: Run, record: dict[str, Any]) -> Run:
    """Add one of the later records to the run."""
    kind = record["type"]
    if kind == "run":
        raise InputError("a second run begins here: keep each in a file of its own")
    if kind == "resume":
        run.resumed_utc.append(str(record["time_utc"]))
        _note_particulars(run, record)
        if "meter" in record:
            run.resumed_meters.append(dict(record["meter"]))
    elif kind in ("point", "timeout", "unusable"):
        step = {(s.number, s.tare): s for s in run.steps}[record["point"], record["tare"]]
        if kind == "timeout":
            run.timeouts.append((step, str(record["time_utc"]), str(record["cause"])))
            if record.get("out_of_reach"):
                run.out_of_reach.add(step)
        elif kind == "unusable":
            run.unusable[step] = str(record["cause"])
        elif step in run.captures:
            raise InputError(f"{step.label} is there twice; restore the file")
        else:
            capture = _capture(record, run, step)
            run.captures[_with_nozzles_as_taken(run, step, capture)] = capture
    return run


def _with_nozzles_as_taken(run: Run, step: Step, capture: Capture) -> Step:
    """Give a step whose nozzles were chosen automatically those that its readings had open, and
    return it. The release that made the run may have chosen otherwise than this one would."""
    mask = capture.readings["open_mask"][0]
    if not (
        mask and run.plan["points"] and has_automatic_nozzles(run.plan, step.number, run.settings)
    ):
        return step
    if not 0 < mask < 1 << len(run.settings["nozzles"]):
        raise ValueError(mask)
    nozzles = tuple(open_numbers(int(mask)))
    # A point and its tare have the same nozzles.
    run.steps = [
        replace(s, nozzles=nozzles) if s.number == step.number and s not in run.captures else s
        for s in run.steps
    ]
    return replace(step, nozzles=nozzles)


def _zeros(record: dict[str, Any]) -> dict[str, float]:
    return {name: _finite(value) for name, value in record["zero_pa"].items()}


def _finite(value: Any) -> float:
    if not abs(value) < 1e30:
        raise ValueError(value)
    return float(value)


def _capture(record: dict[str, Any], run: Run, step: Step) -> Capture:
    plan, count = run.plan, len(record["readings"]["seq"])
    has_window = not run.is_from_table
    needed = ("seq", *["uptime_s"] * has_window, *required_fields(plan, step))
    readings: dict[str, list[Any]] = {}
    for name in ALL_NAMES:
        is_blank = name == "notices" or (name in _TEXT_COLUMNS and not has_window)
        column = record["readings"].get(name, ["" if is_blank else None] * count)
        if len(column) != count or (count < 2 if has_window else count != 1):
            raise ValueError(name)
        if name in _TEXT_COLUMNS:
            readings[name] = [" ".join(cell.split()) for cell in column]
        else:
            may_lack = name not in needed
            readings[name] = [v if v is None and may_lack else _finite(v) for v in column]
    window = {name: _finite(record["window"][name]) for name in _STATISTICS if has_window}
    is_typed = plan["kind"] == "verification" and not needed_fields(plan)
    typed = [_finite(record[key]) if is_typed else None for key in ("typed", "mean_when_typed")]
    names = [*kind_of(plan).typed_fields(plan), *record.get("entered", ())]
    entered = {name: _finite(record["entered"][name]) for name in names}
    lowered = _finite(record["lowered_setpoint"]) if record.get("lowered_setpoint") else None
    return Capture(window, readings, _zeros(record), typed[0], typed[1], entered, lowered)
