"""Where each input of a table's rows comes from: columns, a typed value or the config."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from nozzlemeter.calc.columns import (
    BY_NUMBER,
    CHANNEL,
    Columns,
    Source,
    Term,
    added_columns,
    constant,
    split_sum,
)
from nozzlemeter.calc.headers import SIGNALS, is_known, is_named, split_header
from nozzlemeter.calc.inputs import (
    HUMIDITY_OPTIONS,
    INPUTS,
    REQUIRED,
    Typed,
    fields_of,
    fixed_values,
    needs_humidity,
)
from nozzlemeter.calc.ip_columns import IP_COLUMNS
from nozzlemeter.calc.point_inputs import POINT_INPUTS
from nozzlemeter.errors import InputError
from nozzlemeter.point import HUMIDITIES
from nozzlemeter.tables import Table
from nozzlemeter.tables.layout import ColumnHints
from nozzlemeter.units import unit_of
from nozzlemeter.wording import listed

__all__ = (
    "Source",
    "Term",
    "column_hints",
    "expected_names",
    "find_own",
    "find_sources",
    "is_log",
    "is_ours",
)

_VALUE = re.compile(r"[-+−]?[\d.,].*")


def is_ours(table: Table) -> bool:
    """Whether a meter's logger or this command wrote the table."""
    return is_log(table) or {"flow_m3s", "state", "flags"} <= set(map(str.lower, table.header))


def is_log(table: Table) -> bool:
    return table.find("settings_id") is not None and table.find("flags") is not None


def find_own(table: Table, name: str) -> int | None:
    """Return the position of the column that has this name from a meter's log, such as dp_pa.

    Outside a log, "Pressure Pa" does not match pressure_pa, since it may lack the gauge pressure.
    """
    return table.find(name, loosely=name == "open_mask" or is_log(table))


def expected_names(typed: Typed) -> Callable[[str], bool]:
    """Return a test for a column's name: an input's usual name, or one that was typed."""
    is_typed = _name_test(_typed_parts(typed.texts.values()))
    return lambda cell: is_typed(cell) or is_known(cell)


def column_hints(typed: Typed) -> ColumnHints:
    """Return what the options say about the table's columns, which helps to find its header."""

    def column_names(texts: Iterable[str | None]) -> set[str]:
        parts = _typed_parts(texts)
        return {part for part in parts if CHANNEL.match(part) or not _VALUE.fullmatch(part)}

    names = column_names([*typed.texts.values(), typed.nozzles])
    dp = typed.texts.get("dp_pa")
    return ColumnHints(
        is_chosen=_name_test(names),
        is_main=_name_test(column_names([dp])) if dp else _is_named_dp,
        by_number=any(map(BY_NUMBER.fullmatch, names)),
    )


def _is_named_dp(cell: str) -> bool:
    return is_named(cell, "dp_pa", ("", "Pa", *SIGNALS))


def _typed_parts(texts: Iterable[str | None]) -> set[str]:
    """Return each option's text, and each term of those that are sums."""
    tidied = [" ".join(text.split()) for text in texts if text]
    return {part.removeprefix("-") for text in tidied for part in (text, *split_sum(text)[::2])}


def _name_test(parts: set[str]) -> Callable[[str], bool]:
    """Return a test for a cell that has one of these names, with or without a unit."""
    names = {name for part in parts for name in (part, re.sub(r" ?\[[^\[\]]*\]$", "", part))}
    stems = {name.casefold() for part in names for name in (part, split_header(part, "")[0])}
    return lambda cell: cell in names or re.split(r" ?[(\[]", cell.casefold())[0] in stems - {""}


def find_sources(table: Table, settings: Mapping[str, Any], typed: Typed) -> dict[str, Source]:
    """Return the source of each input.

    An option comes first, then a column with a usual name, then a value that the config fixes.
    """
    given, columns = typed.given(settings), Columns(table, settings, is_ours(table))
    sources = {field: columns.typed(field, text) for field, text in given.items()}
    taken = {term.column for source in sources.values() for term in source.terms}

    def users_column(field: str) -> Source | None:
        column = _users_column(table, field, taken)
        return None if column is None else columns.at(field, column)

    fields = fields_of(settings)
    for field in fields:
        unset = field not in sources and field not in HUMIDITIES.values()
        if unset and (source := users_column(field) or _own_column(table, field)):
            sources[field] = source
    if "rh_pct" in fields and not typed.dry and not sources.keys() & HUMIDITIES.values():
        sources |= _humidity_columns(table, settings, users_column)
    has_humidity = typed.dry or bool(sources.keys() & HUMIDITIES.values())
    for field, value in fixed_values(settings).items():
        if not (has_humidity and field in HUMIDITIES.values()):
            text = f"{value:g} {INPUTS[field].unit} (fixed in the config)"
            sources.setdefault(field, constant(text, value))

    # All are named at once, so that the user need not find them out one run at a time.
    missing = {INPUTS[f].option[2:]: INPUTS[f].option for f in REQUIRED if f not in sources}
    if "pressure" in missing:
        missing["pressure"] = typed.pressure_option
    if needs_humidity(settings, typed) and not sources.keys() & HUMIDITIES.values():
        missing["the humidity"] = f"one of {HUMIDITY_OPTIONS}"
    if missing:
        raise InputError(
            f"{columns.where}: no column is named for {listed(list(missing))}: give "
            f"{listed(list(missing.values()))}, with a column's name or a value; {columns.listed}"
        )
    if "gauge_pa" in sources:
        sources["pressure_pa"] = _with_gauge(table, sources, "gauge_pa" in given)
    return {field: sources[field] for field in (*fields, *POINT_INPUTS) if field in sources}


def has_unknown_unit(header: str, field: str) -> bool:
    unit = split_header(header, INPUTS[field].unit)[1]
    return bool(unit) and not unit_of(unit)


def _with_gauge(table: Table, sources: dict[str, Source], gauge_typed: bool) -> Source:
    """Return the absolute pressure at the nozzle inlet, with the gauge pressure counted once."""
    pressure, gauge = sources["pressure_pa"], sources["gauge_pa"]
    if not pressure.is_column(find_own(table, "pressure_pa")):
        return pressure.plus(gauge)
    # A reading's pressure_pa has its gauge_pa in it already.
    if not gauge_typed or gauge.is_column(find_own(table, "gauge_pa")):
        return pressure
    included = _own_column(table, "gauge_pa")
    return (pressure.plus(included, -1) if included else pressure).plus(gauge)


def _humidity_columns(
    table: Table, settings: Mapping[str, Any], users_column: Callable[[str], Source | None]
) -> dict[str, Source]:
    preferred = HUMIDITIES.get(settings["humidity"]["kind"], "")

    def rank(field: str) -> tuple[bool, bool]:
        named = [header for header in table.header if is_named(header, field)]
        return all(has_unknown_unit(header, field) for header in named), field != preferred

    for field in sorted(HUMIDITIES.values(), key=rank):
        if source := users_column(field):
            return {field: source}
    own = {field: _own_column(table, field) for field in HUMIDITIES.values()}
    return {field: source for field, source in own.items() if source}


def _own_column(table: Table, field: str) -> Source | None:
    column = find_own(table, field)
    if column is None:
        return None
    term, name = Term(column, INPUTS[field].unit, 1.0, 0.0, field), table.header[column]
    # A log has every column, whichever sensors its meter had. One humidity in a row is enough.
    optional = field in HUMIDITIES.values() or (is_log(table) and field not in REQUIRED)
    return Source(name, (term,), may_be_empty=optional, told=f"column {name}")


def _users_column(table: Table, field: str, taken: set[int]) -> int | None:
    """Find the column that has a usual name for the input, other than our own name for it.

    `taken` holds the columns that options have given to other inputs. Raises InputError if two fit.
    """
    if is_log(table):
        return None
    spec, own = INPUTS[field], find_own(table, field)
    names = dict(enumerate(table.header))
    if is_ours(table):
        # This command's output has both. The user's column is the one that may have been edited.
        ours = {own, *(n for n in added_columns(table) if names[n] in IP_COLUMNS)}
        names = {n: name for n, name in names.items() if n not in ours}
        names = {n: v for n, v in names.items() if own is None or split_header(v, spec.unit)[1]}
    found = [column for column, name in names.items() if is_named(name, field)]
    found = found or [column for column, name in names.items() if is_named(name, field, SIGNALS)]
    if len(found) > 1:
        found = [column for column in found if column not in taken] or found
    if len(found) > 1:
        found = [column for column in found if not has_unknown_unit(names[column], field)] or found
    if len(found) > 1:
        both = " and ".join(f'"{names[column]}"' for column in found[:6])
        raise InputError(
            f"{table.where}: {both} could each be the "
            f'{spec.option[2:]}: choose with {spec.option} "COLUMN"'
            + ", and not one that is corrected to sea level"
            * (field == "pressure_pa")
        )
    return found[0] if found and found != [own] else None
