"""Judges a nozzle check, and puts what it found into words."""

import math
from collections import Counter
from typing import Any

from nozzlemeter.plan.judging import add_problem_where
from nozzlemeter.plan.nozzle_check.causes import Cause, likely_causes, small_patterns
from nozzlemeter.plan.nozzle_check.design import held_range_pa, usable_nozzles
from nozzlemeter.plan.nozzle_check.flows import corrected_flows
from nozzlemeter.plan.nozzle_check.plate import hole_m, plate_for
from nozzlemeter.plan.records import PointResult, Results, Run
from nozzlemeter.units import amount, display
from nozzlemeter.wording import listed

_SIZE_KEYS = {
    "diameter": "diameter_error_pct",
    "plug": "leak_pct",
    "wall": "leak_area_m2",
    "zero": "offset_pa",
}
_MAX_NAMED = 5  # causes, in a sentence
_MAX_CAUGHT_PCT = 25.0  # a figure above this is beyond what the linear statistics can tell
_TOLERATED_RATIO = 2.0  # of the error that a nozzle would show to the plan's, in a run that passes


def judge(results: Results) -> None:
    """Compare the sets. Add each point's values, and the run's problems, cautions and figures."""
    run, count = results.run, len(results.run.settings["nozzles"])
    nozzles: list[dict[str, Any]] = [
        {"nozzle": number, "checked": False, "caught_diameter_error_pct": None}
        for number in range(1, count + 1)
    ]
    results.overall = {"sets_agree": None, "causes": [], "is_explained": None, "nozzles": nozzles}
    for point in results.points:
        point.words["nozzle_set"] = " + ".join(map(str, point.step.nozzles))
    text = "There is no flow or no pressure at {}: is a plug out, or a tube off?"
    add_problem_where(results, "fail", text, lambda point: not _has_flow(point))
    _caution_for_timeouts(results)
    if not (points := _comparable(results.points)):
        text = "No two nozzle sets were measured at the same pressure, so nothing was compared."
        results.problems.append(("inconclusive", text))
        return
    corrected = corrected_flows(run, points)
    comparison, flows_pct = corrected.comparison, corrected.flows_pct
    for point, flow_pct, deviation_pct, allowed_pct in zip(
        points,
        flows_pct.tolist(),
        comparison.deviations_pct(flows_pct).tolist(),
        comparison.allowed_pct().tolist(),
        strict=True,
    ):
        point.values["corrected_mass_flow_kgs"] = math.exp(flow_pct / 100)
        point.values |= {"deviation_pct": deviation_pct, "allowed_pct": allowed_pct}
        point.decision = "pass" if abs(deviation_pct) <= allowed_pct else "fail"
    for nozzle, caught_pct in zip(nozzles, comparison.caught_diameters_pct().tolist(), strict=True):
        nozzle["checked"] = caught_pct <= run.plan["diameter_error_pct"]
        nozzle["caught_diameter_error_pct"] = caught_pct if caught_pct <= _MAX_CAUGHT_PCT else None
    patterns = small_patterns(comparison.sets, run.settings)
    agree = all(point.decision == "pass" for point in points)
    agree = agree and not any(comparison.shows(pattern, flows_pct) for pattern in patterns)
    results.overall |= {
        "sets_agree": agree,
        "comparisons": comparison.count,
        "coverage_factor": comparison.coverage_factor,
        "restriction_exponent": corrected.exponent,
    }
    if not agree:
        causes, is_explained = likely_causes(comparison, flows_pct, run.settings)
        results.overall["causes"] = [_as_dict(cause, points) for cause in causes]
        results.overall["is_explained"] = is_explained
        text = (
            "The nozzle sets disagree by more than the errors that they do not share can explain."
        )
        if all(point.decision == "pass" for point in points):
            text += " No one set is too far off, but together they have the pattern of a fault."
        results.problems.append(("fail", text))
    _note_unchecked(results)


def _has_flow(point: PointResult) -> bool:
    readings = point.capture.readings
    names = ("velocity_ms", "dp_pa", "unit_dp_pa", "density_kgm3", "pressure_pa")
    is_positive = all((value or 0) > 0 for name in names for value in readings[name])
    return is_positive and "temperature_c" in point.values


def _comparable(points: list[PointResult]) -> list[PointResult]:
    """Return the points at whose pressure another set was measured too."""
    points = [point for point in points if _has_flow(point)]
    sets = Counter(held for held, _ in {(p.step.setpoint, p.step.nozzles) for p in points})
    return [point for point in points if sets[point.step.setpoint] > 1]


def _as_dict(cause: Cause, points: list[PointResult]) -> dict[str, Any]:
    if cause.name == "point":
        return {"cause": "point", "nozzles": [], "point": points[cause.numbers[0]].step.number}
    size = {_SIZE_KEYS[cause.name]: cause.size} if cause.name in _SIZE_KEYS else {}
    return {"cause": cause.name, "nozzles": list(cause.numbers), **size}


def _caution_for_timeouts(results: Results) -> None:
    run = results.run
    missed = dict.fromkeys(step.label for step, _, _ in run.timeouts if step not in run.captures)
    if missed:
        results.cautions.append(
            f"The pressure could not be held at {listed(list(missed))}. If Δp was at the top of "
            "its range there, a nozzle is smaller than the config says, or is shut. If the fan was "
            "at a limit, begin a new run with fan_pressure or min_pressure in the plan."
        )


def _note_unchecked(results: Results) -> None:
    """A nozzle that nearly counts as checked gets a caution, because a coarse transducer allows no
    better. If the run shows little of a nozzle that it was meant to check, it cannot pass."""
    nozzles, wanted_pct = results.overall["nozzles"], results.run.plan["diameter_error_pct"]
    if not (unchecked := _unchecked(results)):
        return
    tolerated_pct = _TOLERATED_RATIO * wanted_pct
    unseen = [
        number
        for number in _meant_for_checking(results.run)
        if (nozzles[number - 1]["caught_diameter_error_pct"] or math.inf) > tolerated_pct
    ]
    text = "A diameter that is {:g} % off could have been missed in {}."
    if results.overall["sets_agree"] and len(unchecked) == len(nozzles):
        results.problems.append(("inconclusive", text.format(wanted_pct, "any nozzle")))
        return
    if results.overall["sets_agree"] and unseen:
        results.problems.append(("inconclusive", text.format(tolerated_pct, _nozzles(unseen))))
    results.cautions.append(
        f"Not checked: {_nozzles(unchecked)}. A diameter that is {wanted_pct:g} % off could have "
        "been missed there."
    )


def _unchecked(results: Results) -> list[int]:
    return [nozzle["nozzle"] for nozzle in results.overall["nozzles"] if not nozzle["checked"]]


def _meant_for_checking(run: Run) -> list[int]:
    """Return all the nozzles, except those that the plan itself leaves shut."""
    if run.plan["points"]:
        return sorted({number for step in run.steps for number in step.nozzles})
    return list(usable_nozzles(run.plan, run.settings))


def shortfall_text(results: Results) -> str:
    """Say which nozzles were not checked, or nothing if all were."""
    if not (unchecked := _unchecked(results)):
        return ""
    verb = "were" if len(unchecked) > 1 else "was"
    wanted_pct = results.run.plan["diameter_error_pct"]
    return f"However, {_nozzles(unchecked)} {verb} not checked to {wanted_pct:g} %."


def _advice(results: Results, units: str) -> str:
    """Say how to check the nozzles that a whole run, with points of its own choice, did not."""
    run = results.run
    plan, settings = run.plan, run.settings
    left = [number for number in _meant_for_checking(run) if number in _unchecked(results)]
    if not left or plan["points"] or len(run.captures) < len(run.steps):
        return ""
    flow_m3s, gained = plate_for(plan, settings, left)
    sentences = []
    if gained:
        hole = rough_diameter(hole_m(plan, settings, flow_m3s), units)
        highest = amount(held_range_pa(plan, settings)[1], "unit_dp_pa", units)
        sentences.append(
            f"To check {_nozzles(sorted(gained))}, run again with a hole of about {hole}, and a "
            f"fan that can hold {highest} steady across it."
        )
    if others := [number for number in left if number not in gained]:
        sentences.append(
            f"For {_nozzles(others)}, measure the throat itself or fit a more accurate Δp "
            "transducer. The plan can also ask for less, with diameter_error."
        )
    return " ".join(sentences)


def _nozzles(numbers: list[int]) -> str:
    return f"nozzle{'s' * (len(numbers) > 1)} {listed(numbers)}"


def summary(results: Results, units: str) -> str:
    overall = results.overall
    if overall["sets_agree"] is None:
        return ""
    if overall["sets_agree"]:
        return f"The sets agree. {reach_text(results)} {_advice(results, units)}".rstrip()
    first, *others = (_cause_text(cause, results, units) for cause in overall["causes"])
    if not overall["is_explained"]:
        return (
            "No one fault explains the differences, so there may be several, or the restriction "
            f"may have changed. The nearest is that {first}."
        )
    if not others:
        return f"The likely cause is that {first}."
    more = f"; or one of {len(others) - _MAX_NAMED + 1} more" * (len(others) >= _MAX_NAMED)
    return (
        f"Several causes fit about equally, and this run cannot tell them apart. The best fit is "
        f"that {first}. It may also be that {'; or that '.join(others[: _MAX_NAMED - 1])}{more}."
    )


def reach_text(results: Results) -> str:
    """Say how small an error the run could have caught in each nozzle's diameter."""
    caught = {n["nozzle"]: n["caught_diameter_error_pct"] for n in results.overall["nozzles"]}
    # Rounding up never claims more than the run can do.
    seen = [f"{math.ceil(10 * pct) / 10:g} % in nozzle {n}" for n, pct in caught.items() if pct]
    unseen = [number for number, pct in caught.items() if not pct]
    sentences = [f"This run would catch an error of diameter of {listed(seen)}."] * bool(seen)
    sentences += [f"It shows nothing of the size of {_nozzles(unseen)}."] * bool(unseen)
    return " ".join(sentences)


def rough_diameter(diameter_m: float, units: str) -> str:
    """Write a diameter to two significant digits."""
    shown = display("diameter_m", units)
    return f"{float(f'{shown.convert(diameter_m):.2g}'):g} {shown.unit}"


def _cause_text(cause: dict[str, Any], results: Results, units: str) -> str:
    which = _nozzles(cause["nozzles"])
    match cause["cause"]:
        case "diameter":
            error_pct = cause["diameter_error_pct"]
            stated_m = results.run.settings["nozzles"][cause["nozzles"][0] - 1]["diameter_m"]
            true, stated = (
                amount(size_m, "diameter_m", units)
                for size_m in (stated_m * (1 + round(error_pct, 1) / 100), stated_m)
            )
            way = "larger" if error_pct > 0 else "smaller"
            return (
                f"the diameter of {which} is about {abs(error_pct):.1f} % {way} than the config "
                f"says ({true}, not {stated})"
            )
        case "swap":
            return f"{which} are swapped"
        case "plug":
            leak_pct = float(f"{cause['leak_pct']:.2g}")
            return f"the plug or valve of {which} leaks about {leak_pct:g} % of that nozzle's flow"
        case "wall":
            hole = rough_diameter(math.sqrt(4 / math.pi * cause["leak_area_m2"]), units)
            return f"air leaks past the nozzles, about as much as through a nozzle of {hole}"
        case "zero":
            offset = amount(abs(cause["offset_pa"]), "dp_pa", units)
            way = "high" if cause["offset_pa"] > 0 else "low"
            return f"the Δp transducer's zero is about {offset} too {way}"
        case "curve":
            has_two = bool(results.run.settings.get("dp2"))
            return "the Δp transducer's curve is bent" + " or the two spans differ" * has_two
    return f"point {cause['point']} alone is wrong, as when a plug is badly seated"
