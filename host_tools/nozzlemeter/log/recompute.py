"""Recomputes each row of a log from the row's own inputs, with the reference."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from nozzlefw import flags
from nozzlefw.reading import FLOW_FIELDS
from nozzlemeter.flag_text import FLAG_NAMES, bits_of, state_name
from nozzlemeter.log.checksums import Column
from nozzlemeter.log.rows import LogRows, Mask
from nozzlemeter.log.verdict import Deviation, Verdict
from nozzlemeter.point import HUMIDITIES
from nozzlemeter.reference import Reference
from nozzlemeter.reference.budget import freshly_zeroed
from nozzlemeter.reference.chamber_leak import leakage_m3s, pressure_for_pa

Settings = Mapping[str, Any]

# The firmware's stated accuracy: inside its envelope, and anywhere else or for a pipe.
ENVELOPE_PPM = 20.0
ELSEWHERE_PPM = 200.0
ENVELOPE = {"temperature_c": (-20, 60), "pressure_pa": (60e3, 120e3), "dp_pa": (1, 10e3)}
_INPUTS = (*ENVELOPE, *HUMIDITIES.values(), "gauge_pa", "duct_temperature_c", "open_mask")
# Only some settings need these columns. If one is absent, the rows that need it fail one by one.
SELDOM_NEEDED = ("unit_dp_pa", "dp2_weight_pct", "leakage_m3s")
COMPARED = (*(name for name in FLOW_FIELDS if name != "uncertainty_pct"), "density_kgm3")
# These have their own tolerances, as (relative, absolute), and never count as the worst deviation.
_ALSO_COMPARED = {"uncertainty_pct": (0.02, 0.0), "humidity_ratio_kgkg": (2e-4, 1e-5)}
NUMBERS = (
    *_INPUTS,
    *COMPARED,
    *_ALSO_COMPARED,
    "settings_id",
    "seq",
    "lost_before",
    *SELDOM_NEEDED,
)
_LIMIT_MARGIN = 0.002  # of Δp
# Uncertainty goes as 1/Δp. So if the readings in a row spread by more than this, their mean
# uncertainty may be far above the uncertainty at their mean Δp.
_WIDE_SPREAD = 0.1
_NO_STATE = -1


def _inputs_of(settings: Settings) -> list[str]:
    names = [*ENVELOPE, "open_mask"]
    kind = settings["humidity"]["kind"] if settings["humidity"] else "dry"
    names += [HUMIDITIES[kind]] if kind != "dry" else []
    names += ["gauge_pa"] if settings["gauge"] else []
    names += ["dp2_weight_pct"] if settings.get("dp2") else []
    names += ["unit_dp_pa"] if (settings.get("leakage") or {}).get("against") == "unit_dp" else []
    return names + (["duct_temperature_c"] if settings["duct_temperature"] else [])


def checked_columns(versions: Iterable[Settings]) -> set[str]:
    """Return the columns in which an edit would be found by recomputing the rows."""
    inputs = (
        name
        for settings in versions
        for name in (*_inputs_of(settings), *["leakage_m3s"] * bool(settings.get("leakage")))
    )
    return {*inputs, *COMPARED, *_ALSO_COMPARED, "settings_id", "state", "flags"}


def _state_of_flags(cell: str) -> int:
    names = cell.lower().split()
    known = set(names) <= set(FLAG_NAMES)
    return flags.STATE_NAMES.index(state_name(names)) if known else _NO_STATE


def _state_named(cell: str) -> int:
    name = cell.strip().lower()
    return flags.STATE_NAMES.index(name) if name in flags.STATE_NAMES else _NO_STATE


def flag_bits(cell: str) -> int:
    """Convert a cell of flag names to the first word of flag bits, which has all the flags that the
    reference sets. Other names are ignored."""
    return bits_of(name for name in cell.lower().split() if name in flags.NAMES)


def has_no_flow(states: Any) -> Any:
    return states >= flags.FUNCTION_CHECK


class RoundedId(NamedTuple):
    """A row's settings_id that a spreadsheet has rounded, and the id that it was."""

    found: float
    original: int

    def describe(self) -> str:
        return (
            f"settings_id, {self.found:.0f}, is {self.original} rounded by a spreadsheet: "
            "use the original file, or put that back and format the column as a number"
        )


class Recomputer:
    """Compares rows with the reference. It notes why a row fails in the rows' `causes`, and keeps
    the counts in `verdict`."""

    def __init__(
        self,
        settings: Mapping[int, Settings],
        columns: Collection[str],
        tolerance_ppm: float | None,
        verdict: Verdict,
    ) -> None:
        self._settings = settings
        self._columns = columns
        self._tolerance_ppm = tolerance_ppm
        self._verdict = verdict
        self._references: dict[tuple[int, bool], Reference] = {}
        self.rounded_id: RoundedId | None = None  # the first that was found

    def check(self, rows: LogRows) -> None:
        values = {name: rows.numbers(name) for name in NUMBERS}
        for name in NUMBERS:
            for index, text in rows.unreadable(name).items():
                rows.causes.setdefault(index, f"{name} is not a number: {text[:20]!r}")
        # A spread widens the tolerance, so it is trusted only if a checksum protects it.
        spread = rows.numbers("spread_pct") / 100 if "spread_pct" in self._columns else 0.0
        values["spread"] = np.nan_to_num(spread * np.ones(len(rows)))
        states = rows.mapped("flags", _state_of_flags)
        agree = (states == rows.mapped("state", _state_named)) & (states != _NO_STATE)
        rows.fail(~agree, "its state and flags are not a meter's")
        flagged = has_no_flow(states)
        has_flow = np.any([~np.isnan(values[name]) for name in FLOW_FIELDS], axis=0)
        rows.fail(flagged & has_flow, "it has a flow, and a flag that rules one out")
        live = np.ones(len(rows), dtype=bool)
        live[list(rows.causes)] = False
        self._verdict.without_flow += int((flagged & live).sum())
        live &= ~flagged
        bits, ids = rows.mapped("flags", flag_bits), values["settings_id"]
        known = np.isin(ids, list(self._settings))
        for index in np.flatnonzero(live & ~known).tolist():
            rows.causes[index] = self._unknown_settings(float(ids[index]))
        drifts = rows.mapped("notices", lambda cell: "zero_drift" in cell.lower().split())
        settings_ids = np.unique(ids[live & known]).astype(int).tolist()
        for settings_id, has_drift in product(settings_ids, (False, True)):
            places = np.flatnonzero(live & (ids == settings_id) & (drifts == has_drift))
            if not len(places):
                continue
            part = {name: column[places] for name, column in values.items()}
            lines = np.asarray(rows.lines)[places]
            for index, cause in self._recompute(settings_id, has_drift, part, bits[places], lines):
                rows.causes.setdefault(int(places[index]), cause)

    def _unknown_settings(self, found: float) -> str:
        """Explain a settings_id that is not in the companion. A spreadsheet may have rounded it."""
        digits = len(f"{found:.0f}".rstrip("0"))
        for settings_id in self._settings:
            # Allow half of the last digit that is left, whichever way a tie was rounded.
            if abs(found - settings_id) <= 10 ** (len(str(settings_id)) - digits) / 2 and digits:
                rounded = RoundedId(found, settings_id)
                self.rounded_id = self.rounded_id or rounded
                return f"its {rounded.describe()}"
        return "its settings are not on file"

    def _recompute(
        self, settings_id: int, has_drift: bool, logged: dict[str, Column], bits: Any, lines: Any
    ) -> Iterator[tuple[int, str]]:
        """Recompute rows that share their settings. Yields the index and the cause of each
        fault."""
        settings = self._settings[settings_id]
        key = settings_id, has_drift
        if key not in self._references:
            self._references[key] = Reference(settings if has_drift else freshly_zeroed(settings))
        reference = self._references[key]
        inputs = {name: logged[name] for name in _inputs_of(settings)}
        for name, column in inputs.items():
            yield from _each(np.isnan(column), f"it has no {name}")
        idle = bits & flags.LOW_FLOW != 0
        over = logged["dp_pa"] > settings["cutoff_pa"] * (1 + 1e-6)
        yield from _each(idle & over, "it is marked low_flow, but is above the cutoff")
        inputs["dp_pa"] = np.where(idle, 0.0, inputs["dp_pa"])
        if leak := settings.get("leakage"):
            yield from _check_leakage(leak, inputs, logged)
        expected = reference.compute_many(inputs)
        yield from _each(np.isnan(expected["flow_m3s"]), "the reference has no flow for its inputs")
        yield from self._missing_flags(
            reference, inputs, np.where(idle, 0, expected["flags"] & ~bits)
        )
        self._verdict.zero_flow += int(idle.sum())
        self._verdict.checked += int((~idle).sum())
        # A mean flow is not the flow of the mean inputs: they differ by up to the spread squared.
        slack = logged["spread"] ** 2
        tolerance_ppm = self._tolerances_ppm(settings, logged, expected["flags"]) + slack * 1e6
        if leak:  # the nozzles' error is a greater share of what is left
            with np.errstate(all="ignore"):
                tolerance_ppm *= 1 + np.nan_to_num(
                    abs(logged["leakage_m3s"]) / expected["flow_m3s"]
                )
        # If two transducers took turns within a row, its mean uncertainty may be higher too.
        weight_pct = logged["dp2_weight_pct"]
        is_mixed = (slack > 0) & (weight_pct > 0) & (weight_pct < 100)
        for name in (*COMPARED, *_ALSO_COMPARED):
            if name not in self._columns:
                continue
            ours, theirs = logged[name], expected[name]
            yield from _each(np.isnan(ours) != np.isnan(theirs), f"{name} is missing or surplus")
            error = ours - theirs
            error[np.isnan(error)] = 0.0
            if name in _ALSO_COMPARED:
                relative, absolute = _ALSO_COMPARED[name]
                wrong = abs(error) > relative * theirs + absolute + slack * np.fmax(theirs, 0.5)
                if name == "uncertainty_pct":
                    wrong &= (error < 0) | (logged["spread"] < _WIDE_SPREAD) & ~is_mixed
                yield from _each(wrong, f"{name} is wrong")
                continue
            # Against a reference of zero, any flow at all is wholly wrong.
            scale = np.where(theirs > 0, theirs, np.where(error != 0, abs(error), 1.0))
            ppm = error / scale * 1e6
            for index in np.flatnonzero(abs(ppm) > tolerance_ppm).tolist():
                yield index, f"{name} is off by {ppm[index]:+.1f} ppm"
            at = int(np.argmax(abs(ppm)))
            worst = self._verdict.worst
            if ppm[at] and (not worst or abs(ppm[at]) > abs(worst.deviation_ppm)):
                seq = None if np.isnan(logged["seq"][at]) else int(logged["seq"][at])
                numbers = map(float, (ours[at], theirs[at], ppm[at], tolerance_ppm[at]))
                self._verdict.worst = Deviation(int(lines[at]), seq, name, *numbers)

    def _missing_flags(
        self, reference: Reference, inputs: dict[str, Column], missing: Any
    ) -> Iterator[tuple[int, str]]:
        """Find rows that lack a flag which the reference sets. A row whose Δp is right at a limit
        is let off, because rounding may put it on either side."""
        rows = np.flatnonzero(missing & ~flags.NO_FLOW)
        if not len(rows):
            return
        missing, part = missing[rows], {name: column[rows] for name, column in inputs.items()}
        for factor in (1 - _LIMIT_MARGIN, 1 + _LIMIT_MARGIN):
            nearby = part | {"dp_pa": part["dp_pa"] * factor}
            missing &= reference.compute_many(nearby)["flags"]
        # The meter's uncertainty and ours may differ by more than that margin, so skip its flag.
        for row, bits in zip(
            rows.tolist(), (missing & ~flags.UNCERTAINTY_HIGH).tolist(), strict=True
        ):
            if bits:
                yield row, f"it should be flagged {' '.join(flags.names_of(bits))}"

    def _tolerances_ppm(self, settings: Settings, logged: dict[str, Column], bits: Any) -> Any:
        if self._tolerance_ppm is not None:
            return np.full(len(bits), self._tolerance_ppm)
        return stated_accuracy_ppm(settings, logged, bits)


def stated_accuracy_ppm(settings: Settings, inputs: Mapping[str, Column], bits: Any) -> Any:
    """Return how far the firmware may be from the reference in each row. `bits` are its flags."""
    inside = (bits & flags.REYNOLDS_LOW == 0) & (settings["method"] != "pipe")
    for name, (low, high) in ENVELOPE.items():
        inside &= (inputs[name] >= low) & (inputs[name] <= high)
    return np.where(inside, ENVELOPE_PPM, ELSEWHERE_PPM)


def _check_leakage(
    table: Settings, inputs: dict[str, Column], logged: dict[str, Column]
) -> Iterator[tuple[int, str]]:
    """Check the logged chamber leakage against the pressure that drives it.

    The mean leakage is not the leakage at the mean pressure. So in a row of means the logged
    leakage is accepted, and the pressure in `inputs` is replaced by the one that gives it.
    """
    field, taken_m3s = f"{table['against']}_pa", logged["leakage_m3s"]
    is_mean = logged["spread"] > 0
    equivalent_pa = np.copysign(pressure_for_pa(table, taken_m3s), inputs[field])
    inputs[field] = np.where(is_mean, equivalent_pa, inputs[field])
    expected_m3s = np.where(inputs["dp_pa"] > 0, leakage_m3s(table, inputs), 0.0)
    is_right = np.isclose(taken_m3s, expected_m3s, ELSEWHERE_PPM / 1e6, 1e-12)
    yield from _each(~is_right, "leakage_m3s is wrong")


def _each(rows: Mask, cause: str) -> Iterator[tuple[int, str]]:
    return ((index, cause) for index in np.flatnonzero(rows).tolist())
