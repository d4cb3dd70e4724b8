"""A plan on one meter: the points to take, in order, with every default settled."""

from collections.abc import Sequence
from typing import Any

from nozzlefw.flow.nozzle_choice import NozzleChooser
from nozzlemeter.errors import InputError
from nozzlemeter.plan.kind import FLOWS, kind_of
from nozzlemeter.plan.records import Plan
from nozzlemeter.plan.records import Step as Step
from nozzlemeter.plan.rules import unit_size
from nozzlemeter.point import open_numbers

# A rating plate or a synchronous motor gives these well enough, if the config says how well.
_MAY_BE_FIXED = ("speed", "power")
_OTHERWISE = {
    "speed": '; or give the plan [speed] with source = "typed"',
    "power": '; or give the plan [power] with source = "typed" or "none"',
}
_DENSITY_KGM3 = 1.2


def steps_of(plan: Plan, settings: dict[str, Any], *, is_stored: bool = False) -> list[Step]:
    """Raises InputError if this meter cannot run the plan. A run that `is_stored` has to open even
    if its config would be refused today, and its results then say what is wrong."""
    _require_inputs(plan, settings)
    if not is_stored and (fault := leakage_fault(plan, settings)):
        raise InputError(fault)
    count = len(settings["nozzles"])
    usual = [n for n, nozzle in enumerate(settings["nozzles"], 1) if nozzle["open"] or count == 1]
    # With `choose_nozzles`, the operator is asked to move the plugs that have no valve.
    movable = [
        n
        for n, nozzle in enumerate(settings["nozzles"], 1)
        if nozzle.get("valve") or plan.get("choose_nozzles")
    ]
    steps = []
    for tare in (True, False) if plan.get("tare") else (False,):
        for number, point in enumerate(plan["points"], 1):
            nozzles = tuple(sorted(set(point.get("nozzles") or plan["nozzles"] or usual)))
            if has_automatic_nozzles(plan, number, settings):
                fixed = [number for number in usual if number not in movable]
                nozzles = (
                    nozzles_for(point["setpoint"], plan["quantity"], settings, movable, fixed)
                    or nozzles
                )
            if not nozzles or nozzles[-1] > count:
                raise InputError(
                    f"point[{number}].nozzles: this meter's nozzles are numbered 1 to {count}: "
                    "list some of those"
                )
            setpoint = point.get("setpoint") or 0.0
            given = point if point["tolerance"] or point.get("tolerance_pct") else plan
            tolerance = given["tolerance"] or setpoint * given["tolerance_pct"] / 100
            step = Step(number, tare, point["name"], setpoint, tolerance, nozzles, plan["quantity"])
            steps.append(kind_of(plan).step(step, point, plan))
    return steps


def has_automatic_nozzles(plan: Plan, number: int, settings: dict[str, Any]) -> bool:
    """Whether the plan leaves the nozzles of point `number` to be chosen from its flow."""
    point = plan["points"][number - 1]
    is_auto = plan.get("choose_nozzles") or (settings.get("valves") or {}).get("nozzles") == "auto"
    return bool(is_auto and point.get("setpoint") and not (point.get("nozzles") or plan["nozzles"]))


def nozzles_for(
    setpoint: float,
    quantity: str,
    settings: dict[str, Any],
    free: Sequence[int],
    fixed: Sequence[int] = (),
) -> tuple[int, ...]:
    """Return the nozzles that the firmware's chooser picks for a set point: all of `fixed`, and
    the best of `free`. Return none if the set point is not a flow of air."""
    if quantity not in FLOWS or settings["method"] == "pipe":
        return ()
    flow_m3s = setpoint / _DENSITY_KGM3 if quantity == "mass_flow_kgs" else setpoint
    chooser = NozzleChooser(settings)
    fixed_mask, free_mask = (sum(1 << number - 1 for number in some) for some in (fixed, free))
    mask = chooser.choose(flow_m3s, chooser.window(_DENSITY_KGM3), fixed_mask, free_mask)
    return tuple(open_numbers(mask))


def flow_field(plan: Plan, settings: dict[str, Any]) -> str:
    """The kind of flow that the results give."""
    if plan["quantity"] in FLOWS:
        return str(plan["quantity"])
    return "mass_flow_kgs" if settings["method"] == "pipe" else "flow_m3s"


def needed_fields(plan: Plan) -> list[str]:
    """What each reading of a point must have, beside a flow."""
    return kind_of(plan).needed_fields(plan)


def required_fields(plan: Plan, step: Step) -> list[str]:
    """All that each reading of this step must have."""
    flow = ["density_kgm3"] if step.is_shut_off else ["flow_m3s", "uncertainty_pct"]
    if kind_of(plan).takes_zero_flow:
        flow = ["flow_m3s"]  # A flow of zero has no uncertainty.
    return [*flow, step.quantity, *needed_fields(plan)]


def aux_size(plan: Plan, settings: dict[str, Any]) -> float:
    """One unit of the aux input, in SI."""
    return unit_size(settings["aux"]["unit"], plan, "the meter's config: aux.unit")


def leakage_fault(plan: Plan, settings: dict[str, Any]) -> str:
    """Say so if the meter corrects for its chamber's leakage in the wrong direction for this kind
    of plan, or else return ""."""
    needed, table = kind_of(plan).leakage_correction, settings["leakage"]
    if not (needed and table) or table["correction"] == needed:
        return ""
    why = {
        "add": "a fan under test moves the air that leaks as well as the air through the nozzles",
        "subtract": "the air that leaks from the meter passes the nozzles but not the duct",
    }
    return (
        f"the meter's config {table['correction']}s the chamber's leakage, but {why[needed]}: "
        f'write correction = "{needed}" under [leakage]'
    )


def _require_inputs(plan: Plan, settings: dict[str, Any]) -> None:
    for field in needed_fields(plan):
        name = field.rsplit("_", 1)[0]
        table = settings.get(name)
        if not table or (table["source"] == "fixed" and name not in _MAY_BE_FIXED):
            raise InputError(
                f"this plan needs the meter to measure {name}: add that input to its config, "
                "and push it" + _OTHERWISE.get(name, "")
            )
    kind_of(plan).check_meter(plan, settings)
    if plan["quantity"] == "std_flow_m3s" and settings["method"] == "pipe":
        raise InputError("a pipe meter has no standard flow: give the set points as mass flows")
