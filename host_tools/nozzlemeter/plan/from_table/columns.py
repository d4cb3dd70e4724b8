"""Decides which of a table's columns give the values that a kind of test needs."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from nozzlemeter.calc.columns import Source, find_typed_column
from nozzlemeter.calc.headers import SIGNALS, is_named, plain_name, split_header
from nozzlemeter.calc.inputs import Typed, fields_of, fixed_values
from nozzlemeter.calc.point_inputs import ALL_INPUTS
from nozzlemeter.calc.rows import RowReader
from nozzlemeter.errors import InputError
from nozzlemeter.plan.fan_point import is_by_torque
from nozzlemeter.plan.kind import FLOWS, KINDS
from nozzlemeter.plan.records import Plan
from nozzlemeter.point import HUMIDITIES
from nozzlemeter.tables import Table
from nozzlemeter.units import unit_of
from nozzlemeter.wording import listed

OTHER_METER = "other_meter"
# The values that each kind of test can use, besides the test unit's pressure and a flow's inputs.
_USED_BY = {
    "fan-test": ("speed_rpm", "power_w", "torque_nm", "room_temperature_c"),
    "resistance": ("tare_pa",),
    "duct-leakage": ("test_pressure_pa",),
    "verification": (OTHER_METER,),
}
_STATIC = re.compile(r"^(?:p[st]|f?sp|fan|duct|chamber|static)")
_DROP = re.compile(r"drop|resistance|filter|device")
_BAROMETER = re.compile(r"p?(?:baro?|atm|amb|station|stn|qfe)|pb$")


@dataclass(frozen=True, slots=True)
class TableOptions:
    """What the command line says about the columns.

    `typed` has `calc`'s options, and `extras` those that only a test has, by the names in
    POINT_INPUTS or as OTHER_METER. `is_barometer` says that the pressure was given as the room's.
    """

    typed: Typed
    extras: Mapping[str, str] = field(default_factory=dict)
    is_barometer: bool = False


class PointColumns:
    """The source of each value of a point, for one table and one plan.

    reader       reads the rows. Its `sources` have an entry for each value that the table gives.
    barometer    whether the pressure is the room's, and the table has no gauge pressure to add
    other_flow   the kind of flow that the other meter of a verification shows, or None
    notes        what the user should know about these choices
    """

    def __init__(
        self, table: Table, plan: Plan, settings: Mapping[str, Any], options: TableOptions
    ) -> None:
        self._table, self._plan, self._settings = table, plan, settings
        self._texts = {name: text for name, text in options.typed.texts.items() if text}
        self._texts |= options.extras
        self.other_flow: str | None = None
        self.notes: list[str] = []
        self._refuse_unused(options.extras)
        self._find_measured_pressure()
        if plan["kind"] == "fan-test":
            self._find_fan_columns(options.typed.dry)
        elif plan["kind"] == "resistance":
            self._find("tare_pa", "; or write tare = false in the plan" if plan["tare"] else None)
        elif plan["kind"] == "verification":
            self._find_other_meter()
        typed = replace(options.typed, texts=self._texts)
        if plan["kind"] == "fan-test":
            typed = replace(typed, pressure_option="--barometer")
        self.reader = RowReader(table, settings, typed)
        self._check_sources()
        self._note_unused_columns()
        pressure = self.reader.sources["pressure_pa"]
        name = plain_name(split_header(pressure.text, "Pa")[0])
        is_named_so = len(pressure.terms) == 1 and not pressure.constant and _BAROMETER.match(name)
        self.barometer = "gauge_pa" not in self.reader.sources and bool(
            options.is_barometer or is_named_so
        )

    def _note_unused_columns(self) -> None:
        """Name the columns that have a unit and give no value. One may be an unrecognized input."""
        used = {term.column for source in self.reader.sources.values() for term in source.terms}
        unused = [
            f'"{header}"'
            for column, header in enumerate(self._table.header)
            if column not in (*used, self.reader.open_column)
            and unit_of(split_header(header, "")[1])
        ]
        if unused:
            self.notes.append(f"no value is taken from {listed(unused)}")

    def _refuse_unused(self, extras: Mapping[str, str]) -> None:
        kind = self._plan["kind"]
        for name in extras.keys() - {"measured_pa", *_USED_BY.get(kind, ())}:
            option = "--other-meter" if name == OTHER_METER else ALL_INPUTS[name].option
            raise InputError(f"{option} is not for a plan of the kind {kind}: remove it")

    def _named(self, name: str) -> list[str]:
        """Return the headers that have a usual name for a value, and a unit that fits it."""
        spec, table = ALL_INPUTS[name], self._table
        typed = (find_typed_column(table, text, spec.unit) for text in self._texts.values())
        taken = {found[0] for found in typed if found}
        spare = [header for column, header in enumerate(table.header) if column not in taken]
        if name == "measured_pa":
            # A duct's static pressure is not a filter's drop, nor is a drop a fan's pressure.
            other = _STATIC if self._plan["kind"] == "resistance" else _DROP
            spare = [header for header in spare if not other.search(plain_name(header))]
        with_unit = [h for h in spare if is_named(h, name, (spec.unit, *SIGNALS))]
        # Without a unit, "N" is more likely to number the rows than to be a speed.
        return with_unit or [h for h in spare if is_named(h, name) and h.lower() != "n"]

    def _find(self, name: str, otherwise: str | None = None) -> bool:
        """Choose the column for a value unless an option has, and return whether it has a source.

        If `otherwise` is given the value is required, and that text ends the error's advice.
        """
        spec = ALL_INPUTS[name]
        found = [] if name in self._texts else self._named(name)
        if len(found) > 1:
            raise InputError(
                f'{self._table.where}: "{found[0]}" and "{found[1]}" could each be the '
                f'{spec.option[2:]}: choose with {spec.option} "COLUMN"'
            )
        if found:
            # A column that is headed just "RPM" or "BHP" has its unit for a name.
            is_unit = unit_of(found[0]) == spec.unit
            self._texts[name] = f"{found[0]} [{found[0]}]" if is_unit else found[0]
        elif name not in self._texts and otherwise is not None:
            columns = ", ".join(filter(None, self._table.header))[:300]
            raise InputError(
                f"{self._table.where}: no column is named for {spec.option[2:]}, which a "
                f'{KINDS[self._plan["kind"]].lower()} needs: give {spec.option} "COLUMN"'
                f"{otherwise}; the columns are {columns}"
            )
        return name in self._texts

    def _find_measured_pressure(self) -> None:
        kind = self._plan["kind"]
        if kind == "duct-leakage":
            self._find("test_pressure_pa")
            # A sheet may have only one pressure for the duct, and call that the test pressure.
            is_only = "test_pressure_pa" in self._texts and not self._find("measured_pa")
            if is_only and find_typed_column(self._table, self._texts["test_pressure_pa"], "Pa"):
                self._texts["measured_pa"] = self._texts.pop("test_pressure_pa")
        drives_leakage = "unit_dp_pa" in fields_of(self._settings)
        if drives_leakage or kind not in ("points", "verification"):
            self._find("measured_pa", "")
        if drives_leakage:
            self._texts["unit_dp_pa"] = self._texts["measured_pa"]

    def _find_fan_columns(self, is_dry: bool) -> None:
        texts, plan = self._texts, self._plan
        if not self._find("speed_rpm"):
            self._use_fixed("speed_rpm", "speed")
        self._find("speed_rpm", ", or a value")
        given = [name for name in ("power_w", "torque_nm") if name in texts]
        if plan["power"]["source"] == "none":
            if given:
                raise InputError(
                    'the plan\'s [power] has source = "none": remove --power and --torque'
                )
        elif len(given) > 1:
            raise InputError("--power and --torque each give the power: keep one")
        elif not given:
            order = ["power_w", "torque_nm"][:: -1 if is_by_torque(plan) else 1]
            if not any(map(self._find, order)):
                self._use_fixed("power_w", "power")
                self._find("power_w", ' or --torque "COLUMN", or write [power] source = "none"')
        self._find_room_columns(is_dry)

    def _use_fixed(self, name: str, setting: str) -> None:
        table = self._settings[setting]
        if table and table["source"] == "fixed" and self._plan[setting]["source"] == "meter":
            self._texts[name] = f"{table['value']:.9g} {ALL_INPUTS[name].unit}"

    def _find_room_columns(self, is_dry: bool) -> None:
        """Find the room's dry and wet bulb. They serve for the nozzles too, if those have none."""
        texts, header = self._texts, self._table.header
        if not self._find("room_temperature_c") and "temperature_c" in texts:
            # With another column chosen for the nozzles, the sheet's dry bulb is the room's.
            for spare in self._named("temperature_c")[:1]:
                texts["room_temperature_c"] = spare
        has_own = "temperature_c" in {*texts, *fixed_values(self._settings)}
        if not (has_own or self._named("temperature_c")):
            if self._find("chamber_temperature_c"):
                texts["temperature_c"] = texts.pop("chamber_temperature_c")
            elif "room_temperature_c" in texts:
                texts["temperature_c"] = texts.pop("room_temperature_c")
        has_humidity = any(
            name in texts or any(is_named(cell, name) for cell in header)
            for name in HUMIDITIES.values()
        )
        if self._find("room_wet_bulb_c") and not (has_humidity or is_dry):
            texts["wet_bulb_c"] = texts.pop("room_wet_bulb_c")

    def _find_other_meter(self) -> None:
        """Find the other meter's column. Its unit says which kind of flow the meter shows."""
        text = self._texts.pop(OTHER_METER, None)
        usual = f"other_{self._plan['quantity']}"
        if text is None:
            named = (f"other_{flow}" for flow in FLOWS if self._named(f"other_{flow}"))
            self._find(name := next(named, usual), "")
            text = self._texts.pop(name)
        for flow in (self._plan["quantity"], *FLOWS):
            si_unit = ALL_INPUTS[f"other_{flow}"].unit
            column, unit = find_typed_column(self._table, text, si_unit) or (None, "")
            if column is not None and not unit:
                unit = split_header(self._table.header[column], si_unit)[1]
            if unit_of(unit) == si_unit:
                self.other_flow, self._texts[f"other_{flow}"] = flow, text
                return
        plans_unit = self._plan["other_meter"]["unit"]
        is_bare = column is not None and not unit and plans_unit
        self.other_flow = self._plan["quantity"]
        self._texts[usual] = f"{text} [{plans_unit}]" if is_bare else text

    def _check_sources(self) -> None:
        sources = self.reader.sources
        measured = sources.get("measured_pa")
        if measured is None:
            return
        if measured.terms and measured.terms == tuple(
            replace(term, field="measured_pa") for term in sources["dp_pa"].terms
        ):
            raise InputError(
                f"\"{measured.text}\" cannot be both the nozzles' Δp and the test unit's pressure: "
                "give --dp and --unit-dp a column each"
            )
        for name in ("measured_pa", "test_pressure_pa"):
            if name in sources and self._is_negative(sources[name]):
                self._change_sign(name)

    def _is_negative(self, source: Source) -> bool:
        """Return whether a single column is mostly negative, or a constant is."""
        if len(source.terms) != 1 or source.terms[0].size < 0:
            return not source.terms and source.constant < 0
        cells = self._table.sample(source.terms[0].column)
        negative = sum(bool(re.match(r"[-−–] ?[\d.,]", cell)) for cell in cells)
        return negative > sum(bool(re.match(r"\+?[0.,]*[1-9]", cell)) for cell in cells)

    def _change_sign(self, name: str) -> None:
        """Make a suction positive, as a run has it, if the plan says that there is one."""
        plan, source = self._plan, self.reader.sources[name]
        sides = (plan.get("duct", {}).get("side"), plan.get("fan", {}).get("chamber"))
        if not {"negative", "inlet"} & set(sides):
            advice = {
                "duct-leakage": 'for a duct under suction, write side = "negative" under [duct]',
                "fan-test": 'for an inlet chamber, write chamber = "inlet" under [fan]',
            }.get(plan["kind"], f'to change its sign, give --unit-dp "-{source.text}"')
            raise InputError(f'{self._table.path}: "{source.text}" is negative: {advice}')
        self.reader.sources[name] = Source("").plus(source, -1)
        self.notes.append(f'"{source.text}" is a suction, and is used with its sign changed')
