"""Puts a plan, a meter's config and a table's points together as a run file."""

import hashlib
import json
import math
import re
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from nozzlefw.flow.decisions import is_extrapolated
from nozzlefw.settings import check
from nozzlemeter.calc.point_inputs import ALL_INPUTS
from nozzlemeter.calc.sources import column_hints, expected_names
from nozzlemeter.client.reading import ALL_NAMES
from nozzlemeter.errors import InputError
from nozzlemeter.plan.from_table.columns import PointColumns, TableOptions
from nozzlemeter.plan.from_table.points import PointReader, TablePoint
from nozzlemeter.plan.records import TABLE_SOURCE, Capture, Plan, Step
from nozzlemeter.plan.run_file import RunWriter
from nozzlemeter.plan.steps import leakage_fault
from nozzlemeter.point import open_numbers
from nozzlemeter.reference.budget import limit_of_error
from nozzlemeter.settings_text import without_nulls
from nozzlemeter.tables import Table, open_table
from nozzlemeter.wording import listed

# These stay out of a point's readings, as they do when an operator types them.
_ENTERED = (
    *("speed_rpm", "power_w", "torque_nm"),
    *("barometer_pa", "room_temperature_c", "room_wet_bulb_c"),
)
# The limits of error that are assumed for an instrument that neither the config nor the plan has.
_ASSUMED_UNIT_DP = {"source": "plc", "accuracy": 1.0, "accuracy_reading_pct": 1.0}
_ASSUMED_PCT = {"speed": 0.5, "power": 2.0}
_POWER_KINDS = {"shaft": r"(?i)shaft|brake|bhp", "electrical": r"(?i)ele[ck]tr|motor.?in"}


def import_table(
    path: Path,
    plan: Plan,
    settings: dict[str, Any],
    options: TableOptions,
    out: Path,
    **table_options: Any,
) -> None:
    """Write the run file `out`, or raise InputError and write nothing.

    `table_options` are those of `open_table`. A row that cannot be used becomes a point that was
    not taken, with its cause, so that the run is incomplete.
    """
    _check_request(plan, settings, out)
    named = replace(options.typed, texts={**options.typed.texts, **options.extras})
    known, hints = expected_names(named), column_hints(named)
    with open_table(path, known=known, hints=hints, **table_options) as table:
        columns = PointColumns(table, plan, settings, options)
        reader = PointReader(columns, plan, settings)
        points = reader.read()
    if not points:
        raise InputError(f"{path} has a header and no rows: there is no point to take")
    if all(point.cause for point in points):
        raise InputError(f"no row of {path} can be used: {points[0].place}: {points[0].cause}")
    origin = _origin(table, columns, reader, plan, settings)
    if "measured_pa" in columns.reader.sources and not settings["unit_dp"]:
        settings = check(without_nulls(settings) | {"unit_dp": _ASSUMED_UNIT_DP})
        origin["cautions"].append(
            "The config has no [unit_dp], so the test unit's pressure is assumed to be good to "
            "± (1 Pa + 1 %)."
        )
    steps = _steps(points, plan, origin["cautions"])
    plan = _plan_as_run(plan, settings, columns, origin["cautions"])
    steps = [(replace(step, quantity=_quantity(plan, step)), point) for step, point in steps]
    settings_id = zlib.crc32(json.dumps(without_nulls(settings), sort_keys=True).encode())
    writer = RunWriter(out)
    writer.begin_import(
        TABLE_SOURCE, plan, {"settings_id": settings_id}, settings, origin, [s for s, _ in steps]
    )
    for step, point in steps:
        if point is None:
            writer.unusable(step, "no row of the table is near its test pressure")
        elif point.cause:
            writer.unusable(step, f"{point.place}: {point.cause}")
        else:
            writer.point(step, _capture(step, point, plan))


def _check_request(plan: Plan, settings: dict[str, Any], out: Path) -> None:
    if plan["kind"] == "chamber-leakage":
        raise InputError("a chamber's leakage is measured with the meter itself: leave out --table")
    if plan["kind"] == "nozzle-check":
        raise InputError(
            "a nozzle check tests the meter itself, so it needs one: leave out --table"
        )
    if plan["kind"] in ("fan-test", "duct-leakage") and settings["method"] == "pipe":
        raise InputError("this kind of test needs a meter of air, and the config's method is pipe")
    if fault := leakage_fault(plan, settings):
        raise InputError(fault)
    if not out.parent.is_dir() or (out.exists() and not out.is_file()):
        raise InputError(f"{out}: name a file in a folder that exists")
    if out.exists() and out.stat().st_size:
        raise InputError(f"{out} already exists, and is left as it is: choose another --out")


def _origin(
    table: Table, columns: PointColumns, reader: PointReader, plan: Plan, settings: dict[str, Any]
) -> dict[str, Any]:
    """Describe the table and how it was read, for the run file and the report."""
    told = columns.reader.tell()
    if "measured_pa" in told:
        told["unit_dp_pa"] = told.pop("measured_pa")
    notes = [*columns.reader.notes(), *columns.notes]
    pressure = columns.reader.sources["pressure_pa"]
    if columns.barometer and plan["kind"] == "fan-test":
        notes.append(
            f'"{pressure.text}" is the room\'s barometer. The pressure at the nozzles follows from '
            "it and the chamber's pressure"
        )
    elif (
        "gauge_pa" not in columns.reader.sources
        and len(pressure.terms) < 2
        and settings["method"] != "pipe"
    ):
        other = "--barometer" if plan["kind"] == "fan-test" else "--gauge as well"
        notes.append(
            f'"{pressure.text}" is taken as the pressure at the nozzles\' inlet. If it is the '
            f"room's and the two differ, give {other}"
        )
    if plan["points"] and plan["kind"] != "duct-leakage":
        notes.append("the table's rows take the place of the plan's points")
    cautions = [f"Not taken as a point: {listed(reader.left_out)}."] if reader.left_out else []
    if columns.reader.open_column is None and len(settings["nozzles"]) > 1:
        nozzles = columns.reader.describe()["open_mask"]
        cautions.append(f"No column gives the open nozzles, so every row is taken with {nozzles}.")
    if columns.barometer and plan["kind"] == "duct-leakage":
        cautions.append(
            "The barometer is taken as the pressure at the nozzles' inlet. For each 1000 Pa that "
            "the inlet is above the room, the leakage is 0.5 % more than shown: --gauge gives that "
            "pressure."
        )
    constants = [
        f"{ALL_INPUTS[name].option[2:]} ({source.text})"
        for name, source in columns.reader.sources.items()
        if not source.terms and name not in ("test_pressure_pa", "unit_dp_pa")
    ]
    if constants:
        cautions.append(f"Not read at each point, but given once: {listed(constants)}.")
    return {
        "file": table.path.name,
        "sheet": table.sheet,
        "sha256": _sha256(table.path),
        "columns": told,
        "notes": notes,
        "cautions": cautions,
    }


def _sha256(path: Path) -> str | None:
    """Return the file's hash, by which a report can be traced to it. A pipe has none."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _plan_as_run(
    plan: Plan, settings: dict[str, Any], columns: PointColumns, cautions: list[str]
) -> Plan:
    """Return the plan without its points, and with every reading as one that a person took."""
    sources = columns.reader.sources
    plan = plan | {"points": None, "zero": False}
    if plan["kind"] == "resistance":
        plan["tare"] = "tare_pa" in sources
    elif plan["kind"] == "verification":
        other = plan["other_meter"]
        if columns.other_flow != plan["quantity"] and other["limit"]:
            raise InputError(
                f"the other meter's column is a {columns.other_flow}, and the plan's limit is a "
                f"{plan['quantity']}: give both as the same kind of flow"
            )
        plan["quantity"] = columns.other_flow
        plan["other_meter"] = other | {"source": "typed", "unit": None}
    elif plan["kind"] == "fan-test":
        plan["speed"] = _instrument(plan, settings, "speed")
        if plan["power"]["source"] != "none":
            plan["power"] = _power_instrument(plan, settings, columns, cautions)
    return plan


def _instrument(plan: Plan, settings: Mapping[str, Any], name: str) -> dict[str, Any]:
    """Return the plan's table for "speed" or "power" as a typed one, with its limits of error."""
    if plan[name]["source"] == "typed":
        return dict(plan[name])
    typed = {"source": "typed", "accuracy": 0.0, "accuracy_reading_pct": _ASSUMED_PCT[name]}
    if plan[name]["source"] != "meter" or not (table := settings[name]):
        return typed
    return typed | {
        "kind": table.get("kind"),
        "instrument": ", ".join(filter(None, map(table.get, ("make", "serial", "certificate"))))
        or None,
        "accuracy": float(limit_of_error(table, 0.0)),
        "accuracy_reading_pct": table["accuracy_reading_pct"],
    }


def _power_instrument(
    plan: Plan, settings: Mapping[str, Any], columns: PointColumns, cautions: list[str]
) -> dict[str, Any]:
    """Return the plan's `[power]` with its kind, and add a caution if that had to be assumed."""
    table, sources = _instrument(plan, settings, "power"), columns.reader.sources
    stated = table.get("kind")
    if "torque_nm" in sources:
        if stated != "torque":  # An accuracy in watts says nothing about a torque.
            table = {"source": "typed", "accuracy": 0.0}
            table["accuracy_reading_pct"] = _ASSUMED_PCT["power"]
        return table | {"kind": "torque"}
    name = sources["power_w"].text
    named = next((kind for kind, words in _POWER_KINDS.items() if re.search(words, name)), None)
    if stated == "torque" or (stated and named and stated != named):
        raise InputError(
            f'"{name}" is not the kind of power that the plan or the config gives, "{stated}": '
            "correct kind under the plan's [power]"
        )
    if not (stated or named):
        # Of the two mistakes that are possible, this one cannot make a fan look better than it is.
        cautions.append(
            f'"{name}" is assumed to be shaft power. If it is the motor\'s input, the fan takes '
            "less power and is more efficient than shown. To say which it is, write "
            'source = "typed" and kind = "shaft" or "electrical" under the plan\'s [power].'
        )
    return table | {"kind": stated or named or "shaft"}


def _steps(
    points: list[TablePoint], plan: Plan, cautions: list[str]
) -> list[tuple[Step, TablePoint | None]]:
    """Make a step for each row, after one for each tare. A step may also lack a row."""
    steps: list[tuple[Step, TablePoint | None]] = []
    is_duct = plan["kind"] == "duct-leakage"
    planned_pa = [point["setpoint"] for point in plan["points"] if is_duct]
    held_pa = [_held_pa(point) for point in points if not point.cause]
    for number, point in enumerate(points, 1):
        has_name = point.label.lstrip("#") not in ("", str(number))
        name = f"{point.label}, {point.place}" if has_name else point.place
        nozzles = tuple(open_numbers(int(point.values.get("open_mask", 0))))
        setpoint = _test_pressure_pa(point, planned_pa, held_pa) if is_duct else 0.0
        steps.append((Step(number, False, name, setpoint, 0.0, nozzles), point))
    if any("tare_pa" in point.values for point in points):
        steps[:0] = [(replace(step, tare=True), point) for step, point in steps]
    if is_duct and not any("test_pressure_pa" in p.values for p in points):
        if not planned_pa:
            cautions.append(
                "No test pressure was given, so each point is judged at the pressure in its row."
            )
        for missing_pa in sorted(set(planned_pa) - {step.setpoint for step, _ in steps}):
            steps.append((Step(len(steps) + 1, False, None, missing_pa, 0.0, ()), None))
    return steps


def _held_pa(point: TablePoint) -> float:
    return point.values.get("unit_dp_pa", point.values.get("measured_pa", math.nan))


def _test_pressure_pa(point: TablePoint, planned_pa: list[float], all_pa: list[float]) -> float:
    """Return the row's own test pressure, or the plan's nearest, or else the one that it held.

    `all_pa` has the pressure of every usable row. A row is not extrapolated to a pressure at which
    another row was measured, because that could only blur what the other row shows.
    """
    held_pa = _held_pa(point)
    nearest_pa = min(planned_pa, key=lambda pressure: abs(pressure - held_pa), default=held_pa)
    is_measured = not all(is_extrapolated(other_pa, nearest_pa) for other_pa in all_pa)
    if is_measured and is_extrapolated(held_pa, nearest_pa):
        nearest_pa = held_pa
    test_pa = point.values.get("test_pressure_pa", nearest_pa)
    if not test_pa > 0:
        point.cause = point.cause or "its test pressure is not above zero"
        return 0.0
    return test_pa


def _quantity(plan: Plan, step: Step) -> str:
    return "unit_dp_pa" if step.is_shut_off else str(plan["quantity"])


def _capture(step: Step, point: TablePoint, plan: Plan) -> Capture:
    """Make a capture of one reading, with no window."""
    values = point.values | ({"unit_dp_pa": point.values["tare_pa"]} if step.tare else {})
    reading: dict[str, Any] = {n: v for n, v in values.items() if n in ALL_NAMES}
    reading = {name: value for name, value in reading.items() if name not in _ENTERED}
    reading |= {"seq": step.number, "open_mask": step.mask, "time_utc": ""}
    reading |= {"flags": " ".join(point.flags), "notices": " ".join(point.notices)}
    other = values.get(f"other_{plan['quantity']}")
    return Capture(
        window={},
        readings={name: [value] for name, value in reading.items()},
        zero_pa={},
        typed=other,
        mean_when_typed=None if other is None else values[plan["quantity"]],
        entered={name: values[name] for name in _ENTERED if name in values},
    )
