"""The keys that a plan may have, and reading a plan from its file.

A plan that has been checked is a dict of values in SI, like a meter's settings.
"""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nozzlefw.schema import CHOICE, FLAG, INTEGER, LIST, NUMBER, REQUIRED, TABLE, TEXT
from nozzlefw.settings.rules import MAX_NOZZLES
from nozzlefw.steady_rules import steady_rules
from nozzlemeter.config import convert_table, read_toml
from nozzlemeter.config.keys import fold
from nozzlemeter.errors import InputError
from nozzlemeter.plan.kind import FLOWS as FLOWS
from nozzlemeter.plan.kind import KINDS as KINDS
from nozzlemeter.plan.kind import kind_of
from nozzlemeter.plan.records import Plan as Plan
from nozzlemeter.resources import EXAMPLES
from nozzlemeter.units import conversion, parse_flow, parse_quantity

if TYPE_CHECKING:
    from nozzlefw.schema import Rule, Table

FORMAT = 1
# The particulars say who did the test and for whom. A plan or the command line may give them. Each
# key is listed with its label in a report.
PARTICULARS = {
    "lab": "Laboratory",
    "operator": "Operator",
    "customer": "Customer",
    "test_number": "Test number",
}
MAX_POINTS = 200
_MAX_PARTICULAR_CHARS = 200
_SHIPPED = EXAMPLES / "plans"
_NOZZLES = ("nozzles", LIST, None, (INTEGER, (1, MAX_NOZZLES), 1, MAX_NOZZLES))


def si_unit(quantity: str) -> str:
    """Return the SI unit of a set point of this quantity, as `units.parse_quantity` spells it."""
    rules = {rule[0]: rule for rule in steady_rules("", {"quantity": quantity})}
    return str(rules["setpoint"][3][0])


def plan_rules(_key: str, table: "Table") -> "tuple[Rule, ...]":
    kind = kind_of(table)
    quantity = table.get("quantity", kind.quantities[0])
    steady = {rule[0]: rule for rule in steady_rules("", {"quantity": quantity})}
    amount, percent = steady["tolerance"][3], steady["tolerance_pct"][3]
    usual = (
        ("name", TEXT, None, 60),
        ("setpoint", NUMBER, REQUIRED, amount),
        steady["tolerance"],
        ("tolerance_pct", NUMBER, None, percent),
        _NOZZLES,
    )
    min_points = 0 if kind.chooses_steps else 1
    return (
        ("format", INTEGER, FORMAT, (1, FORMAT)),
        ("kind", CHOICE, "points", tuple(KINDS)),
        ("name", TEXT, None, 120),
        ("test_unit", TEXT, None, 200),
        ("notes", TEXT, None, 2000),
        *((key, TEXT, None, _MAX_PARTICULAR_CHARS) for key in PARTICULARS),
        ("required_accuracy_pct", NUMBER, REQUIRED, ("%", 0.01, 100.0)),
        ("quantity", CHOICE, kind.quantities[0], kind.quantities),
        steady["tolerance"],
        ("tolerance_pct", NUMBER, kind.tolerance_pct, percent),
        ("window_s", NUMBER, kind.window_s, steady["window_s"][3]),
        steady["samples"],
        ("timeout_s", NUMBER, kind.timeout_s, ("s", 1.0, 86400.0)),
        ("zero", FLAG, False, None),
        # Nozzles are chosen from a flow, so a kind whose set points are pressures lacks this key.
        *([("choose_nozzles", FLAG, False, None)] if set(FLOWS) & set(kind.quantities) else []),
        _NOZZLES,
        (
            "points",
            LIST,
            None if kind.chooses_steps else REQUIRED,
            (TABLE, lambda _, at: kind.point_rules(usual, at), min_points, MAX_POINTS),
        ),
        ("sim", TABLE, {}, kind.sim_rules),
        *kind.rules(amount),
    )


def rules_without_points(key: str, table: "Table") -> "tuple[Rule, ...]":
    """Return the rules of a plan whose points come from a file, so that it need have none."""
    return tuple(
        (*rule[:2], None, rule[3]) if rule[0] == "points" else rule
        for rule in plan_rules(key, table)
    )


def particulars(**given: str | None) -> dict[str, str]:
    """Return the particulars that were given as options, each tidied into one line."""
    lines = {key: " ".join((text or "").split()) for key, text in given.items()}
    for key, line in lines.items():
        if len(line) > _MAX_PARTICULAR_CHARS or not line.isprintable():
            option = key.replace("_", "-")
            raise InputError(
                f"--{option} must be text of at most {_MAX_PARTICULAR_CHARS} characters"
            )
    return {key: line for key, line in lines.items() if line}


def plan_title(plan: Plan) -> str:
    return str(plan["name"] or KINDS[plan["kind"]])


def shipped_plans() -> dict[str, Path]:
    return {kind: path for kind in KINDS if (path := _SHIPPED / f"{kind}.toml").exists()}


def find_plan(name: str) -> Path:
    """Return the file of that name if there is one, or else the shipped plan of that name."""
    shipped = shipped_plans()
    if Path(name).exists() and not Path(name).is_dir():
        return Path(name)
    if name.lower() not in shipped:
        raise InputError(f"{name}: no such file. The shipped plans are {', '.join(shipped)}")
    return shipped[name.lower()]


def load_plan(path: Path, *, needs_points: bool = True) -> Plan:
    document = read_toml(path)
    keys = {fold(key): key for key in document}
    version = document.get(keys.get("format", ""))
    if isinstance(version, int) and version > FORMAT:
        raise InputError(f"{path}: format {version} is from a newer release: upgrade this one")
    if "method" in keys:
        raise InputError(f"{path} is a meter's config, not a plan: see `nozzlemeter run --help`")
    if isinstance(notes := document.get(keys.get("notes", "")), str):
        document[keys["notes"]] = " ".join(notes.split())
    kind = kind_of({"kind": fold(document.get(keys.get("kind", ""))).replace("_", "-")})
    if "quantity" not in keys and len(kind.quantities) > 1:
        points = document.get(keys.get("point", ""))
        other_meter = document.get(keys.get("other_meter", ""))
        document["quantity"] = _quantity_of(points, path) if points else _flow_of(other_meter)
    plan = convert_table(document, plan_rules if needs_points else rules_without_points, str(path))
    plan["points"] = plan["points"] or []
    try:
        check_whole(plan)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return plan


def _quantity_of(points: Any, path: Path) -> str:
    """Infer the plan's quantity from the unit of its first set point. A malformed set point gives
    the default here, and is reported later by the rules."""
    written = points if isinstance(points, list) else [points]
    tables = [point for point in written if isinstance(point, Mapping)]
    first = next((v for point in tables for k, v in point.items() if fold(k) == "setpoint"), None)
    with suppress(InputError):
        return parse_flow(first)[0]
    try:
        parse_quantity(first, "Pa", relative=True)
    except InputError:
        return FLOWS[0]
    raise InputError(
        f'{path}: the set points are pressures: say which, with quantity = "dp_pa" for the '
        "nozzles' or \"unit_dp_pa\" for the test unit's"
    )


def _flow_of(other_meter: Any) -> str:
    """Infer the quantity of a plan with no points from the other meter's unit or limit, if any."""
    keys = {fold(k): v for k, v in other_meter.items()} if isinstance(other_meter, Mapping) else {}
    for text in (f"1 {keys.get('unit')}", keys.get("limit")):
        with suppress(InputError):
            return parse_flow(text)[0]
    return FLOWS[0]


def check_whole(plan: Plan) -> None:
    """Check what involves several keys, and fill in the values that follow from others."""
    if plan["timeout_s"] <= plan["window_s"]:
        raise InputError(f"timeout: must be longer than the {plan['window_s']:g} s window")
    if plan.get("choose_nozzles") and plan["quantity"] not in FLOWS:
        raise InputError("choose_nozzles: needs set points that are flows; list `nozzles` instead")
    if plan.get("choose_nozzles") and plan["nozzles"]:
        raise InputError("choose_nozzles: the plan also lists `nozzles` for all points: remove one")
    for number, point in enumerate(plan["points"], 1):
        if point["tolerance"] and point.get("tolerance_pct"):
            raise InputError(f"point[{number}].tolerance: is there twice: remove one")
    kind_of(plan).check(plan)


def unit_size(written: str, plan: Plan, what: str) -> float:
    """Return the size in SI of the unit `written`. Raises InputError, naming `what`, unless it is a
    unit of the plan's kind of flow."""
    return conversion(written, si_unit(plan["quantity"]), what, relative=True)[0]
