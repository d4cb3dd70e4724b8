"""The report of a run."""

import csv
import math
from dataclasses import replace
from statistics import linear_regression
from typing import TextIO

from nozzlemeter.identity import is_simulated
from nozzlemeter.plan.form import changes_text
from nozzlemeter.plan.kind import KINDS, kind_of
from nozzlemeter.plan.records import CART_SOURCE, PointResult, Results, Run
from nozzlemeter.plan.rules import plan_title
from nozzlemeter.plan.tabulate import more_tables, points_table
from nozzlemeter.report import meter_sections as common
from nozzlemeter.report import table_sections
from nozzlemeter.report.document import Block, Document, Facts, Figure, Grid, Section, moment
from nozzlemeter.report.run_charts import band_of, passes, result_figures, window_chart
from nozzlemeter.report.run_overview import overview_figure
from nozzlemeter.report.traceability import air_text, standards_text
from nozzlemeter.tables import safe_cell
from nozzlemeter.units import amount, display
from nozzlemeter.wording import listed

_CONDITIONS = (
    *("pressure_pa", "gauge_pa", "temperature_c", "duct_temperature_c"),
    *("wet_bulb_c", "dew_point_c", "rh_pct", "density_kgm3"),
)
_AT_THE_NOZZLES = ("dp_pa", "velocity_ms", "flow_m3s", "std_flow_m3s", "mass_flow_kgs")
_CHARTS_TOGETHER = 2  # Each row of charts is a figure of its own, so that a page may end after it.
_MEANINGS = {
    "pass": "Every point was steady{} and agrees with the reference calculation.",
    "fail": "This run does not meet its requirements.",
    "incomplete": "Not all of the plan's points were taken.",
}
_ALL_READINGS = (
    "Every figure in this report is of all the readings in that span, whose spread can be wider "
    "than that of the samples."
)
_CART_READINGS = (
    "The cart checked every reading in that span. It kept up to about 60 at equal intervals, and "
    "the first to have each flag. Every figure in this report is of those."
)
_UNCERTAINTY = (
    "Each value is the mean over the point's steady window. U is an expanded uncertainty (k = 2, "
    "about 95 %), from the accuracies in the meter's settings."
)


def run_document(results: Results, units: str) -> Document:
    run, points = results.run, results.points
    plan, versions = run.plan, {run.meter["settings_id"]: run.settings}
    kind = kind_of(plan)
    times = [time for point in points for time in point.capture.readings["time_utc"][-1:]]
    times = [*filter(None, [run.started_utc]), *sorted(filter(None, times))[-1:]]
    facts = {
        "Test": KINDS[plan["kind"]],
        "Finding": kind.summary(results, units),
        "Follows": standards_text([run.settings], kind.standard_of(plan)),
        "Test unit": plan["test_unit"],
        **kind.facts(results, units),
        "Changed from the plan": run.plan_as_written
        and changes_text(run.plan_as_written, plan, units),
        "Notes": plan["notes"],
        **(table_sections.facts(run) if run.is_from_table else _meter_facts(run, times)),
        "Required accuracy": f"± {plan['required_accuracy_pct']:g} % of flow (k = 2)",
        "Run file": f"{run.path.name}, {len(points)} of {len(run.steps)} points",
    }
    meaning = (_MEANINGS | {"inconclusive": kind.on_inconclusive})[results.verdict]
    meaning = meaning.format(", met the required accuracy" * all(p.accuracy_met for p in points))
    meaning = table_sections.meaning(results, meaning) if run.is_from_table else meaning
    if results.verdict == "pass":
        meaning += f" {kind.pass_text(results)}"
    cautions = [
        f"{lead} at {listed(places)}: {common.flag_meaning(name)} ({name})."
        for lead, column in (("Flagged", "flags"), ("Notice", "notices"))
        for name, places in _flagged(results, column).items()
    ]
    sections = [_results(results, units)]
    sections += [_conditions(results, units)] if points else []
    if run.is_from_table:
        sections += [table_sections.source_section(run), _cross_check(results)]
        sections.append(table_sections.instruments_section(run, units))
    else:
        sections += [_evidence(results, units)] if points else []
        sections += [_events(results), _cross_check(results)]
        zeros = _zeros(results, units)
        sections.append(common.meter_section(run.meters, zeros, versions, units, times))
    return Document(
        title=plan_title(plan),
        verdict=results.verdict,
        meaning=meaning,
        simulated=is_simulated(run.meter),
        alarms=[text for _, text in results.problems],
        cautions=results.cautions + cautions + common.input_cautions(versions.values(), times),
        facts=[(label, text) for label, text in facts.items() if text],
        sections=sections,
        overview=overview_figure(results, units),
        appendices=common.settings_appendices(versions),
    )


def _meter_facts(run: Run, times: list[str]) -> dict[str, str]:
    when = " to ".join(map(moment, times)) or "not known"
    facts = {"Time": when, "Meter": common.identity_text(run.meter)}
    if run.source == CART_SOURCE:
        facts["Source"] = f"test {run.origin['number']} from the cart's buttons"
    return facts


def _flagged(results: Results, column: str = "flags") -> dict[str, list[str]]:
    places: dict[str, list[str]] = {}
    for point in results.points:
        for name in getattr(point.capture, column):
            places.setdefault(name, []).append(point.step.label)
    return places


def _results(results: Results, units: str) -> Section:
    steps, kind = results.run.steps, kind_of(results.run.plan)
    head, rows = points_table(results, units)
    passed = {point.step: point for point in results.points if passes(point)}
    marked = [n for n, step in enumerate(steps) if step not in passed]
    flagged = [n for n, step in enumerate(steps) if step in passed and passed[step].capture.flags]
    names = [("Name", None)] * any(step.name for step in steps)
    for step, row in zip(steps, rows, strict=True):
        row[1:1] = [step.name or ""] * len(names)
    blocks: list[Block] = [
        Grid(
            [("Point", None), *names, *head[1:-1], ("Result", None)],
            rows,
            marked,
            kind.caption,
            flagged,
        )
    ]
    for caption, (head, rows) in more_tables(results, units).items():
        blocks.append(Grid([("Point", None), *head[1:]], rows, marked, caption, flagged))
    blocks += result_figures(results, units) if results.points else []
    uncertainty = table_sections.UNCERTAINTY if results.run.is_from_table else _UNCERTAINTY
    return "Results", [*blocks, uncertainty, *kind.notes(results, units)]


def _conditions(results: Results, units: str) -> Section:
    settings, points = results.run.settings, results.points

    def table(names: tuple[str, ...], *, with_nozzles: bool) -> Grid:
        known = [name for name in names if any(name in point.values for point in points)]
        shown = {name: display(name, units, settings["method"]) for name in known}
        head: list[tuple[str, str | None]] = [("Point", None), *[("Nozzles", None)] * with_nozzles]
        rows = [
            [
                point.step.label,
                *[" ".join(map(str, point.step.nozzles)) or "none"] * with_nozzles,
                *(each.format(point.values.get(name)) for name, each in shown.items()),
            ]
            for point in points
        ]
        return Grid([*head, *((each.label, each.unit) for each in shown.values())], rows)

    blocks: list[Block] = [
        table((*_AT_THE_NOZZLES, "uncertainty_pct"), with_nozzles=True),
        table(_CONDITIONS, with_nozzles=False),
    ]
    if settings["humidity"] and not results.run.is_from_table:
        blocks.append(air_text(settings))
    return "Flow and conditions at the nozzle inlet", blocks


def _evidence(results: Results, units: str) -> Section:
    points = results.points
    in_use = {display(point.step.quantity, units).unit for point in points}
    unit = min(in_use) if len(in_use) == 1 else ""
    head = [("Point", None), ("Ended, UTC", None), ("Span", "s"), ("Readings", "")]
    head += [(label, unit) for label in ("Mean", "L", "Spread", "Drift", "Mean − set point")]
    head += [("Unit", None)] * (not unit)
    rows = []
    for point in points:
        readings, step = point.capture.readings, point.step
        shown = display(step.quantity, units)
        narrowest = min(band_of(p)[1] for p in points if p.step.quantity == step.quantity)
        digits = max(2 - math.floor(math.log10(shown.convert(narrowest) or 1.0)), 0)
        span_s, mean, spread, drift = _window_figures(point)
        offset = None if step.is_shut_off else mean - point.aimed_at
        sizes = [band_of(point)[1], spread, drift, offset]
        rows.append(
            [
                step.label,
                moment(readings["time_utc"][-1], with_zone=False).rpartition(" ")[2],
                f"{span_s:.1f}",
                str(len(readings["seq"])),
                shown.format(mean),
                *map(replace(shown, decimals=digits).format, sizes),
                *[shown.unit] * (not unit),
            ]
        )
    blocks: list[Block] = [
        f"A point was taken when {results.run.plan['samples']} equally spaced samples met the "
        "tolerance L: their spread at most L, their drift (least-squares slope × span) within "
        "± L/2, and their mean within ± L/2 of the set point. "
        + (_CART_READINGS if results.run.source == CART_SOURCE else _ALL_READINGS),
        Grid(head, rows),
    ]
    for point in points:
        if held := point.capture.lowered_setpoint:
            blocks.append(
                f"The set point of {point.step.label} was out of reach, and was lowered to "
                f"{amount(held, point.step.quantity, units)}."
            )
    if any(point.step.is_shut_off for point in points):
        blocks.append("Shut-off has no set point: the host judged it, in a band about its mean.")
    charts = [window_chart(point, point.step.quantity, units) for point in points]
    caption = "The readings that each point averages. The band is the set point ± L/2."
    for start in range(0, len(charts), _CHARTS_TOGETHER):
        end = start + _CHARTS_TOGETHER
        blocks.append(Figure(charts[start:end], caption * (end >= len(charts))))
    return "Steady state", blocks


def _window_figures(point: PointResult) -> tuple[float, float, float, float]:
    """Return the span in seconds, and the mean, the spread and the drift of a point's readings.

    The meter's own figures are in the run file, but are of its samples only. They would differ
    from the results, which use every reading.
    """
    quantity, readings = point.step.quantity, point.capture.readings
    times_s, values = readings["uptime_s"], readings[quantity]
    span_s = times_s[-1] - times_s[0]
    drift = linear_regression(times_s, values).slope * span_s if span_s else 0.0
    return span_s, point.capture.mean(quantity), max(values) - min(values), drift


def _events(results: Results) -> Section:
    run = results.run
    events = [(time, "The run was resumed.") for time in run.resumed_utc]
    events += [(time, f"Time-out at {step.label}: {cause}.") for step, time, cause in run.timeouts]
    for point in results.points:
        capture, label = point.capture, point.step.label
        time, count = capture.readings["time_utc"][-1], len(capture.readings["seq"])
        if capture.lost:
            events.append((time, f"{capture.lost} readings were lost in the window of {label}."))
        for name in capture.flags:
            flagged = sum(name in cell.split() for cell in capture.readings["flags"])
            text = f"{flagged} of {count} readings at {label}: {common.flag_meaning(name)}."
            events.append((time, text))
    rows = [[moment(time), text] for time, text in sorted(events)]
    table = Grid([("Time", None), ("Event", None)], rows)
    return "Flags, gaps and interruptions", [table if rows else "None."]


def _cross_check(results: Results) -> Section:
    checks = [point.check for point in results.points]
    failed = sum(check.failed for check in checks)
    counts = f"{sum(check.checked for check in checks)} checked, {failed} failed"
    if without_flow := sum(check.zero_flow + check.without_flow for check in checks):
        counts += f"; {without_flow} more had no flow to check"
    pairs = [
        ("Readings", counts),
        ("Worst deviation", common.worst_deviation(checks)),
    ]
    if results.run.source == CART_SOURCE:
        agreement = "the same verdict and figures as are worked out here"
        pairs.append(("The cart showed", " ".join(results.cart_differences) or agreement))
    for point in results.points:
        for failure in point.check.first_failures[:1]:
            where = f"{point.check.failed} failed; reading {failure['line'] - 1}"
            pairs.append((point.step.label, f"{where}: {failure['cause']}"))
    method = table_sections.CROSS_CHECK if results.run.is_from_table else common.CROSS_CHECK
    return "Cross-check against the reference", [method, Facts(pairs)]


def _zeros(results: Results, units: str) -> list[tuple[str, str]]:
    zero_pa = results.run.zero_pa
    pairs = [("Zero", common.zero_text(zero_pa, units))]
    places: dict[str, list[str]] = {}
    for point in results.points:
        if point.capture.zero_pa != zero_pa:
            text = common.zero_text(point.capture.zero_pa, units)
            places.setdefault(text, []).append(point.step.label)
    return pairs + [("Later zero", f"{text} at {listed(at)}") for text, at in places.items()]


def write_points(results: Results, file: TextIO) -> None:
    """Write the points as CSV in SI, under the names that `--json` gives them."""
    summary = results.as_dict()
    of_run = {"quantity": summary["quantity"], "simulated": summary["simulated"]}
    points = [{**point, **of_run, "run_verdict": summary["verdict"]} for point in summary["points"]]
    # The columns take their order from the point that has the most values.
    names = dict.fromkeys(name for p in sorted(points, key=len, reverse=True) for name in p)
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(names or ["point"])
    writer.writerows([_cell(point.get(name)) for name in names] for point in points)


def _cell(value: object) -> str:
    if isinstance(value, list):
        value = " ".join(map(str, value))
    if isinstance(value, float | bool):
        return f"{value:.7g}"
    return "" if value is None else safe_cell(str(value))
