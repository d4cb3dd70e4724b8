"""Converts a table that a person wrote to settings in SI. The settings rules drive it."""

import datetime
import difflib
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from nozzlefw.schema import (
    CHOICE,
    FLAG,
    INTEGER,
    LIST,
    NUMBER,
    REQUIRED,
    TABLE,
    TEXT,
    SettingsError,
    check_value,
    rules_of,
)
from nozzlefw.settings.inputs import ZEROED_INPUTS
from nozzlemeter.config.keys import (
    COMPUTED_KEYS,
    fold,
    is_table_list,
    rule_unit,
    toml_key,
    toml_message,
)
from nozzlemeter.errors import InputError
from nozzlemeter.units import parse_quantity

if TYPE_CHECKING:
    from nozzlefw.schema import Path, Rule, Table

_FLAG_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def convert_table(table: Mapping[str, Any], rules_spec: Any, where: str) -> dict[str, Any]:
    """Convert a table from `read_toml` to a checked dict in SI, with every default filled in.

    `rules_spec` is a TABLE's spec, as `nozzlefw.schema` defines it. A rule's key in TOML has no
    unit suffix, and a list of tables is in the singular: `points` is `[[point]]`. If two rules
    share a TOML key, as `tolerance` and `tolerance_pct` do, the value's unit chooses between them.

    Raises an InputError that starts with `where`, the file's name, and the TOML key.
    """
    converter = Converter(rules_spec, where)
    with converter.in_toml_words():
        checked: dict[str, Any] = check_value(converter.to_si(table), TABLE, rules_spec, ())
    return checked


class Converter:
    """One document's conversion. It remembers each key's TOML name, for the errors."""

    def __init__(self, rules_spec: Any, where: str) -> None:
        self._spec = rules_spec
        self._where = where
        self._names: dict[Path, str] = {}

    def to_si(self, document: Mapping[str, Any]) -> "Table":
        """Return the keys that the document gives, under their settings names and in SI."""
        return self._table(document, self._spec, ())

    @contextmanager
    def in_toml_words(self) -> Iterator[None]:
        """Turns a SettingsError into an InputError that names the file and the TOML key."""
        try:
            yield
        except SettingsError as error:
            text = toml_message(error, self._names)
            raise InputError(f"{self._where}: {text}" if self._where else text) from None

    def _table(self, written: Any, spec: Any, path: "Path") -> "Table":
        if not isinstance(written, Mapping):
            raise SettingsError(path, "must be a table: put its keys under a [heading]")
        left: dict[str, Any] = {}
        for key, value in written.items():
            if fold(key) in left:
                raise SettingsError((*path, fold(key)), "is there twice: remove one")
            left[fold(key)] = value
        table: Table = {}
        # The rules depend on what the table chooses, so they are asked for again after each key.
        while True:
            rules = _rules(spec, path, table)
            self._names.update({(*path, rule[0]): toml_key(rule) for rule in rules})
            found = _next_key(rules, left)
            if found is None:
                break
            key, rule = found
            if rule[0] in table:
                raise SettingsError((*path, rule[0]), "is there twice: remove one")
            value = left.pop(key)
            if key == "zero_limit" and "%" in str(value):
                value = self._share_of_span(value, rules, (*path, key), table)
            table[rule[0]] = self._value(value, rule, (*path, rule[0]), table)
        for key in left:
            # Name it as it was written: `diameter_m` is a rule's key, but unknown in TOML.
            self._names.pop((*path, key), None)
            raise SettingsError((*path, key[:40]), self._unknown(key, spec, path, table))
        for rule in rules:
            if rule[2] is REQUIRED and rule[0] not in table:
                advice = f"add {_example(rule)}"
                if rule[0] in ("channel", "pin") and _may_be_unwired(rules, table):
                    advice += ', or source = "plc" if its values come from a table or a PLC'
                raise SettingsError((*path, rule[0]), f"is required: {advice}")
        return table

    def _value(self, value: Any, rule: "Rule", path: "Path", table: "Table") -> Any:
        key, kind, _, spec = rule
        if kind == TABLE:
            return self._table(value, spec, path)
        if kind == LIST:
            if isinstance(value, Mapping) and is_table_list(kind, spec):
                value = [value]  # [nozzle] for [[nozzle]]
            if not isinstance(value, list) or not spec[2] <= len(value) <= spec[3]:
                count = spec[3] if spec[2] == spec[3] else f"{spec[2]} to {spec[3]}"
                raise SettingsError(path, f"must be a list of {count}: write {_example(rule)}")
            item = (key, spec[0], None, spec[1])
            return [self._value(v, item, (*path, n), table) for n, v in enumerate(value)]
        try:
            converted = _scalar(value, rule, path, table)
        except InputError as error:
            raise SettingsError(path, str(error)) from None
        try:
            return check_value(converted, kind, spec, path)
        except SettingsError as error:
            shown = " ".join(str(value).split())[:40]
            raise SettingsError(path, f"{error.cause}, not {shown or 'empty'}") from None

    def _share_of_span(self, value: Any, rules: list["Rule"], path: "Path", table: "Table") -> str:
        """Turn a percentage of a transducer's span into a pressure. Its `range` comes earlier in
        the rules, and so has been converted if it was written."""
        ends = table.get("range") or next(rule[2] for rule in rules if rule[0] == "range")
        if ends is REQUIRED:
            raise SettingsError(path, "is a share of the span, and so needs a `range`")
        share_pct = self._value(value, ("", NUMBER, None, ("%", 0.0, 100.0)), path, table)
        return f"{share_pct * abs(ends[1] - ends[0]) / 100!r} Pa"

    def _unknown(self, key: str, spec: Any, path: "Path", table: "Table") -> str:
        """Explain why a key is not accepted here, and suggest what was meant."""
        rules = _rules(spec, path, table)
        for rule in rules:
            for choice in rule[3] if rule[1] == CHOICE else ():
                if key in map(toml_key, _rules(spec, path, table | {rule[0]: choice})):
                    return f'goes with {toml_key(rule)} = "{choice}": set that, or remove this'
        if key == "nozzles" and any(rule[0] == "valves" for rule in _rules(self._spec, (), {})):
            return 'write a [[nozzle]] table for each, and put nozzles = "auto" under [valves]'
        top = [toml_key(rule) for rule in _rules(self._spec, (), {}) if rule[1] != TABLE]
        if path and key in top:
            return "belongs at the top of the file: move it above the first [heading]"
        known = list(dict.fromkeys(map(toml_key, rules)))
        for nearest in difflib.get_close_matches(key, known, 1):
            return f"is not a known key: did you mean {nearest}?"
        return f"is not a known key: the keys here are {', '.join(known)}"


def _rules(spec: Any, path: "Path", table: "Table") -> list["Rule"]:
    rules = rules_of(spec, path[-1] if path else "", table)
    return [rule for rule in rules if rule[0] not in COMPUTED_KEYS]


def _may_be_unwired(rules: list["Rule"], table: "Table") -> bool:
    """Whether this is an input that needs wiring only because it has the default source."""
    return "source" not in table and any(r[0] == "source" and "plc" in r[3] for r in rules)


def _next_key(rules: list["Rule"], left: dict[str, Any]) -> "tuple[str, Rule] | None":
    """Choose the written key to convert next, and return it with its rule. Choices and text go
    first, because they decide which other keys and units apply."""
    for rule in sorted(rules, key=lambda rule: rule[1] not in (CHOICE, TEXT)):
        key = toml_key(rule)
        namesakes = [other for other in rules if toml_key(other) == key]
        if key in left:
            in_percent = "%" in str(left[key])
            return key, max(namesakes, key=lambda other: (rule_unit(other) == "%") == in_percent)
        if len(namesakes) > 1 and rule[0] in left:
            return rule[0], rule
    return None


def _scalar(value: Any, rule: "Rule", path: "Path", table: "Table") -> Any:
    key, kind, _, spec = rule
    if kind == NUMBER:
        own_unit = table.get("unit")
        if not spec[0] and isinstance(own_unit, str) and own_unit:
            value = str(value).rstrip()
            if value.lower().endswith(own_unit.lower()):
                value = value[: -len(own_unit)]
        return parse_quantity(value, spec[0], relative=_is_difference(path, table))
    if kind == INTEGER:
        if key.endswith("channel"):  # A0 to A3, as the board's pins are labelled
            value = re.sub(r"(?i)^\s*a(in)?(?=\d)", "", str(value))
        elif key == "pin":  # GP10, as an on/off line is written
            value = re.sub(r"(?i)^\s*(gpio|gp|io)\s*(?=\d)", "", str(value))
        try:
            number = parse_quantity(value, rule_unit(rule))
        except InputError:
            if rule_unit(rule):
                raise  # it says what is wrong with the unit
        else:
            return int(number) if number.is_integer() else number
    elif kind == CHOICE:
        spelling = fold(value).replace("vapor", "vapour")
        spelling = re.sub(r"_?(?:_|–|to|\.{2,4})_?(\d+)_?(ma|v)$", r"_\1\2", spelling)  # 4–20 mA
        for choice in spec:
            if spelling in (fold(choice), hex(choice) if isinstance(choice, int) else None):
                return choice
    elif kind == FLAG:
        return _FLAG_WORDS.get(fold(value), value)
    elif isinstance(value, datetime.date):
        return value.isoformat()[:10]
    elif key.endswith("date"):
        try:
            return datetime.date.fromisoformat(re.sub("[/.]", "-", str(value).strip())).isoformat()
        except ValueError:
            raise InputError(f"{value!r} must be year-month-day, as in 2025-01-31") from None
    elif type(value) is int:
        return str(value)
    return value


def _is_difference(path: "Path", table: "Table") -> bool:
    """Whether a pressure here is gauge or differential. Only the inlet's and a fluid's are not."""
    if table.get("quantity") == "pressure_pa":
        return path[-1] == "hysteresis"
    if path[-1] == "barometer_pa":
        return False
    return path[0] in ZEROED_INPUTS or not any(str(p).startswith("pressure") for p in path)


def _example(rule: "Rule") -> str:
    _, kind, _, spec = rule
    if is_table_list(kind, spec):
        return f"a [[{toml_key(rule)}]] table for each"
    if kind == TABLE:
        return f"a [{toml_key(rule)}] table"
    return f"{toml_key(rule)} = {_example_value(kind, spec)}"


def _example_value(kind: str, spec: Any) -> str:
    if kind == LIST:
        return "[" + ", ".join([_example_value(spec[0], spec[1])] * max(spec[2], 1)) + "]"
    if kind == CHOICE:
        return " or ".join(f'"{choice}"' for choice in spec)
    if kind == INTEGER:
        return f"{spec[0]} to {spec[1]}"
    if kind == NUMBER and spec[0]:
        return f'"… {"mm" if spec[0] == "m" else spec[0]}"'
    return '"…"' if kind == TEXT else "…"
