"""A plan as a form: each value that it judges by as text, and the operator's changes to them.

The form is made from the plan's rules, so a new key or a new kind of plan needs nothing here. A
field's key is written as in the plan's file and its errors: `duct.area`, `point[2].setpoint`.
"""

import re
from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from nozzlefw.schema import CHOICE, FLAG, LIST, NUMBER, REQUIRED, TABLE, check_value, rules_of
from nozzlemeter.config import convert_table
from nozzlemeter.config.keys import is_table_list, rule_unit, toml_key
from nozzlemeter.errors import InputError
from nozzlemeter.plan.kind import kind_of
from nozzlemeter.plan.records import Plan
from nozzlemeter.plan.rules import PARTICULARS, check_whole, plan_rules
from nozzlemeter.units import Display, display

if TYPE_CHECKING:
    from nozzlefw.schema import Rule, Table

TEST_GROUP, TAKING_GROUP = "Test", "Taking a point"
# These say which test it is, who does it or what is simulated, and nothing about its verdict.
_NOT_IN_THE_FORM = ("format", "kind", "name", "notes", "quantity", "sim", *PARTICULARS)
_TAKING_KEYS = ("tolerance", "window", "samples", "timeout", "zero", "choose_nozzles", "nozzles")
_LABELS = {"setpoint": "Set point", "timeout": "Time-out", "zero": "Zero first"}
# For each SI unit, the value of a reading that is displayed in the same way.
_DISPLAYED_AS = {
    "m": "diameter_m",
    "m2": "area_m2",
    "m3/s": "flow_m3s",
    "std m3/s": "std_flow_m3s",
    "kg/s": "mass_flow_kgs",
    "kg/m3": "density_kgm3",
    "Pa": "unit_dp_pa",
    "C": "temperature_c",
    "W": "power_w",
    "Nm": "torque_nm",
}
_DISPLAYED_BY_KEY = {
    "barometer_pa": "pressure_pa",
    "pressure_pa": "pressure_pa",
    "length_m": "length_m",
}


@dataclass(frozen=True, slots=True)
class Field:
    key: str
    group: str
    label: str
    text: str
    unit: str = ""  # the usual one, as a hint for an empty field
    choices: tuple[str, ...] = ()
    suggestions: tuple[str, ...] = ()
    is_computed: bool = False
    # A list of tables, such as a duct's sections, has a label and a unit for each of its keys, and
    # a row of texts for each table.
    columns: dict[str, tuple[str, str]] = field(default_factory=dict)
    rows: tuple[dict[str, str], ...] = ()


@dataclass(frozen=True, slots=True)
class _Slot:
    """The place in a plan where one field's value is kept."""

    key: str
    group: str
    table: "Table"
    rules: "tuple[Rule, ...]"  # A tolerance has two, for an amount and for a share.
    table_rules: Any  # a function that returns the present rules of the whole table

    @property
    def rule(self) -> "Rule":
        """The rule whose value applies."""
        given = (rule for rule in self.rules if self.table.get(rule[0]) is not None)
        return next(given, self.rules[-1])

    @property
    def value(self) -> Any:
        return self.table.get(self.rule[0])

    def set(self, written: object) -> None:
        """Give it the value that a person wrote. An empty one gives the default."""
        before, name = {rule[0]: rule for rule in self.table_rules()}, toml_key(self.rule)
        written = _as_in_a_file(written, self.rule, self.key)
        try:
            self.table.update(convert_table({name: written} if written else {}, self.rules, ""))
        except InputError as error:
            raise InputError(self.key + str(error).removeprefix(name)) from None
        if self.rule[1] != CHOICE:
            return
        # A choice decides which other keys there are, and their units.
        after = {rule[0]: rule for rule in self.table_rules()}
        for key in before.keys() - after.keys():
            del self.table[key]
        for key, kind, default, spec in after.values():
            if key not in before or (kind == NUMBER and before[key][3] != spec):
                self.table[key] = None if default is REQUIRED else default


class Form:
    """`plan` is the plan with the changes made. If one is bad, `problem` says why and `plan` is
    None, but the fields can still be shown."""

    def __init__(self, plan: Plan, changes: Mapping[str, object] | None = None) -> None:
        self._draft, self._kind = deepcopy(plan), kind_of(plan)
        self.plan: Plan | None = self._draft
        self.problem = ""
        if changes:
            self._change(dict(changes))

    def fields(self, units: str) -> list[Field]:
        return [self._field(slot, units) for slot in self._slots()]

    def _change(self, left: dict[str, object]) -> None:
        problems = []
        self._clear_computed()
        while slots := [slot for slot in self._slots() if slot.key in left]:
            slot = next((slot for slot in slots if slot.rule[1] == CHOICE), slots[0])
            try:
                slot.set(left.pop(slot.key))
            except InputError as error:
                problems.append(str(error))
        problems += [f"{key[:60]}: is not a value of this plan that can be changed" for key in left]
        problems += [
            f"{slot.key}: is required"
            for slot in self._slots()
            if slot.value is None and slot.rule[2] is REQUIRED
        ]
        self._clear_computed()
        try:
            if problems:
                raise InputError(problems[0])
            self.plan = self._draft = check_value(self._draft, TABLE, plan_rules, ())
            check_whole(self._draft)
        except InputError as error:
            self.plan, self.problem = None, str(error)

    def _clear_computed(self) -> None:
        computed = self._kind.computed_keys(self._draft)
        for slot in self._slots():
            if slot.key in computed:
                slot.table[slot.rule[0]] = None

    def _slots(self) -> list[_Slot]:
        slots = list(_slots_of(self._draft, plan_rules, "", "", ""))
        # The kind's own tables hold the limit, so they come before the points.
        places = {TEST_GROUP: 0, TAKING_GROUP: 3}
        return sorted(slots, key=lambda s: places.get(s.group, 1 + s.key.startswith("point[")))

    def _field(self, slot: _Slot, units: str) -> Field:
        _, kind, default, spec = rule = slot.rule
        label = self._kind.labels.get(slot.key) or _label(toml_key(rule))
        text = _text(slot.value, rule, units)
        if is_table_list(kind, spec):
            inner = {toml_key(each): each for each in spec[1]}
            columns = {key: (_label(key), _shown(each, units).unit) for key, each in inner.items()}
            rows = tuple(
                {key: _text(row[each[0]], each, units) for key, each in inner.items()}
                for row in slot.value or ()
            )
            return Field(slot.key, slot.group, label, text, columns=columns, rows=rows)
        choices: tuple[str, ...] = ("yes", "no") if kind == FLAG else ()
        if kind == CHOICE:
            choices = (*[""] * (default is None or not text), *map(str, spec))
        suggestions = self._kind.suggestions.get(slot.key, ())
        is_computed = slot.key in self._kind.computed_keys(self._draft)
        unit = _shown(rule, units).unit
        return Field(slot.key, slot.group, label, text, unit, choices, suggestions, is_computed)


def changed_plan(plan: Plan, changes: Mapping[str, object]) -> Plan:
    """Return the plan with these changes made, or raise InputError."""
    form = Form(plan, changes)
    if not form.plan:
        raise InputError(form.problem)
    return form.plan


def changes_text(as_written: Plan, plan: Plan, units: str) -> str:
    """Name each value in which the plan differs from its file's, with both values."""
    before = {old.key: old.text for old in Form(as_written).fields(units)}
    parts = []
    for new in Form(plan).fields(units):
        if new.text != (old := before.get(new.key, "")):
            name = f"{new.group}, {new.label.lower()}"
            name = new.label if new.group in (TEST_GROUP, TAKING_GROUP) else name
            parts.append(f"{name}: {new.text or 'none'} (was {old or 'none'}).")
    return " ".join(parts)


def _slots_of(table: "Table", spec: Any, name: str, prefix: str, group: str) -> Iterator[_Slot]:
    def table_rules() -> "tuple[Rule, ...]":
        return rules_of(spec, name, table)

    rules, used = table_rules(), set()
    for rule in rules:
        key, kind, _, inner = rule
        written = toml_key(rule)
        if not prefix and key in _NOT_IN_THE_FORM:
            continue
        if kind == TABLE:
            if table[key] is not None:
                yield from _slots_of(table[key], inner, key, f"{prefix}{written}.", _label(key))
        elif key == "points":
            for n, point in enumerate(table[key] or (), 1):
                yield from _slots_of(point, inner[1], key, f"point[{n}].", f"Point {n}")
        elif written != "tolerance" or written not in used:
            own = tuple(r for r in rules if toml_key(r) == written == "tolerance") or (rule,)
            title = group or (TAKING_GROUP if written in _TAKING_KEYS else TEST_GROUP)
            yield _Slot(
                prefix + (key if written in used else written), title, table, own, table_rules
            )
            used.add(written)


def _as_in_a_file(written: object, rule: "Rule", key: str) -> object:
    """Turn what was typed into the value that a plan's file would have."""
    if is_table_list(rule[1], rule[3]):
        if not (isinstance(written, list) and all(isinstance(row, dict) for row in written)):
            raise InputError(f"{key}: must be a list of tables")
        rows = [{k: text for k, text in row.items() if str(text).strip()} for row in written]
        while rows and not rows[-1]:
            rows.pop()
        return rows
    if not isinstance(written, str):
        raise InputError(f"{key}: must be text, as it is typed")
    return re.findall(r"[^\s,;+]+", written) if rule[1] == LIST else " ".join(written.split())


def _label(key: str) -> str:
    return _LABELS.get(key) or key.replace("_", " ").capitalize()


def _shown(rule: "Rule", units: str) -> Display:
    unit = rule_unit(rule)
    name = _DISPLAYED_BY_KEY.get(rule[0]) or _DISPLAYED_AS.get(unit)
    return display(name, units) if name else Display("", unit)


def _text(value: Any, rule: "Rule", units: str) -> str:
    _, kind, _, spec = rule
    if value is None:
        return ""
    if is_table_list(kind, spec):
        rows = ([(toml_key(r), _text(row[r[0]], r, units)) for r in spec[1]] for row in value)
        return "; ".join(", ".join(f"{k} {text}" for k, text in row if text) for row in rows)
    if kind == LIST:
        return ", ".join(map(str, value))
    if kind == NUMBER:
        shown = _shown(rule, units)
        return f"{shown.convert(value):.6g} {shown.unit}".strip()
    return ("yes" if value else "no") if kind == FLAG else str(value)
