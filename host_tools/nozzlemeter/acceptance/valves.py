"""Checks the nozzles' valves: by the air if it can tell, or else by their switches or by eye."""

import math
from collections.abc import Collection, Mapping

from nozzlemeter.acceptance.gentle_flow import GentleFlow
from nozzlemeter.acceptance.pressures import Flow, is_sure
from nozzlemeter.acceptance.session import Session, Skipped
from nozzlemeter.acceptance.tubes import judge_exchange, share_change
from nozzlemeter.errors import DeviceError

# Changes here are of the logarithm of a pressure or an area. This much may be the fan's drift.
_DRIFT = 0.004
# The least change of pressure for each change of area: on a fan with a very flat curve, and for
# the ratio of Δp to the test unit's pressure.
_MIN_GAIN, _MIN_RATIO_GAIN = 0.1, 1.0
# A valve is called dead only if a third of the change that was due would have been seen.
_DEAD_SHARE = 1 / 3
# A fan's speed answers its new load, but does not change Δp by this much after a valve has arrived.
_MAX_LATE_CHANGE = 0.15
_CLEARLY_LARGER = 1.2  # as a ratio of areas


class ValveFailed(Skipped):
    """The meter has found a valve out of place. That is recorded already."""


def valve_name(number: int) -> str:
    return f"Valve of nozzle {number}"


def area_of(session: Session, nozzles: Collection[int]) -> float:
    """Return a number that is proportional to the area of these nozzles."""
    return float(sum(session.settings["nozzles"][n - 1]["diameter_m"] ** 2 for n in nozzles))


def move(session: Session, nozzles: Collection[int]) -> None:
    """Open these nozzles and shut the others, or raise ValveFailed."""
    meter = session.meter
    meter.open_nozzles(sorted(nozzles))
    try:
        while (valves := meter.valves())["state"] == "moving":
            session.watch(0, "the valves are moving")
    except DeviceError:  # a valve that fails stops the fan
        if not (valves := meter.valves())["fault"]:
            raise
    if valves["fault"]:
        astray = set(valves["driven"]) ^ set(valves["sensed"])
        switched = [n for n in astray if session.settings["nozzles"][n - 1]["switch"]]
        for number in set(switched or astray or nozzles) & set(session.valved_nozzles()):
            session.mend(valve_name(number), f"The meter says: {valves['fault']}.")
        raise ValveFailed("A valve has failed.")


def narrowest_set(session: Session) -> set[int]:
    """Return the nozzles with the least area of all the sets that `shut_each_in_turn` opens."""
    widest = _widest_set(session)
    largest = max(session.valved_nozzles(), key=lambda number: area_of(session, [number]))
    return widest - {largest} or widest


def shut_each_in_turn(session: Session, flow: GentleFlow, first: Flow) -> None:
    """With the air flowing, open every valve, shut one at a time, and judge them by the pressures.

    `first` is the flow through `narrowest_set`. No set is narrower, so Δp stays within its range.
    """
    widest = _widest_set(session)
    numbers = [number for number in session.valved_nozzles() if widest - {number}]
    if not numbers:
        return
    flows, last = {first.nozzles: first}, set(first.nozzles)
    late: set[int] = set()
    for nozzles in (widest, *(widest - {number} for number in numbers)):
        if frozenset(nozzles) not in flows:
            move(session, nozzles)
            at_first = flow.glance()
            flows[frozenset(nozzles)] = settled = flow.settle()
            change, error = _dp_change(at_first, settled)
            if abs(change) > _MAX_LATE_CHANGE and is_sure(change, error):
                late |= nozzles ^ last
            last = nozzles
    if not any(p.fault for each in flows.values() for p in each.pressures.values()):
        shut = {number: flows[frozenset(widest - {number})] for number in numbers}
        _judge_by_air(session, flows[frozenset(widest)], shut)
        for number in late:
            text = "Δp was still changing when its time was up. Lengthen `travel`, or free it."
            session.mend(valve_name(number), text)


def _widest_set(session: Session) -> set[int]:
    return set(session.meter.read().open_nozzles) | set(session.valved_nozzles())


def _judge_by_air(session: Session, widest: Flow, shut: Mapping[int, Flow]) -> None:
    """Shutting a nozzle must give the nozzles more of the pressure, and a larger one more so."""
    losses = {
        number: math.log(area_of(session, widest.nozzles) / area_of(session, flow.nozzles))
        for number, flow in shut.items()
    }
    unit = widest.pressures.get("unit_dp")
    by_ratio = bool(unit and unit.is_clear and widest.pressures["dp"].is_clear)
    measure = share_change if by_ratio else _dp_change
    changes, errors = {}, {}
    for number, flow in shut.items():
        changes[number], error = measure(widest, flow)
        errors[number] = math.hypot(error, _DRIFT)
    sure = [number for number in shut if is_sure(changes[number], errors[number])]
    if by_ratio and sure:
        # Exchanged tubes make every valve seem inverted. But whichever transducer shows which
        # pressure, their sum rises as a nozzle shuts, unless that valve really is inverted.
        witnesses = [n for n in sure if _total_pa(shut[n]) > (1 - _DRIFT) * _total_pa(widest)]
        if witnesses:
            clearest = max(witnesses, key=lambda number: abs(changes[number]))
            judge_exchange(session, changes[clearest], errors[clearest])
            if changes[clearest] < 0:
                changes = {number: -change for number, change in changes.items()}
    gain = max(map(abs, changes.values())) / max(losses.values())
    gain = max(gain, _MIN_RATIO_GAIN if by_ratio else _MIN_GAIN)
    for number, change in changes.items():
        check, figures = valve_name(number), {"log_change": change}
        if number not in sure:
            if is_sure(_DEAD_SHARE * gain * losses[number], errors[number]):
                text = "Shutting it changed no pressure. Check its pin, its driver and its supply."
                session.mend(check, text, **figures)
        elif change < 0:
            text = "It opens when it should shut. Add or remove the `!` before its pin."
            session.mend(check, text, **figures)
        elif other := _out_of_order(session, number, changes, errors, sure):
            text = (
                f"It acts as nozzle {other} should, and the other way round. Exchange their "
                "valves' wires, or mend their diameters in the config."
            )
            session.mend(check, text, **figures)
        else:
            session.passed(check, "Shutting it changes the pressures as it should.", **figures)


def _out_of_order(
    session: Session,
    number: int,
    changes: Mapping[int, float],
    errors: Mapping[int, float],
    sure: Collection[int],
) -> int | None:
    """Return a larger nozzle that changed the pressure less, or a smaller one that did more."""
    for other in sure:
        ratio = area_of(session, [other]) / area_of(session, [number])
        gap = changes[other] - changes[number]
        differs = not 1 / _CLEARLY_LARGER < ratio < _CLEARLY_LARGER
        is_wrong = changes[other] > 0 and differs and (gap > 0) != (ratio > 1)
        if is_wrong and is_sure(gap, max(errors[number], errors[other])):
            return other
    return None


def _dp_change(before: Flow, after: Flow) -> tuple[float, float]:
    """Return the change in the logarithm of Δp, and its standard error."""
    pressures = before.pressures["dp"], after.pressures["dp"]
    first_pa, second_pa = (max(p.pa, p.error_pa) for p in pressures)
    error = math.hypot(pressures[0].error_pa / first_pa, pressures[1].error_pa / second_pa)
    return math.log(second_pa / first_pa), error


def _total_pa(flow: Flow) -> float:
    return abs(flow.pressures["dp"].pa) + abs(flow.pressures["unit_dp"].pa)


def check_valve_at_rest(session: Session, number: int) -> None:
    """Move one valve there and back with the fan off, if the air has not shown that it works."""
    if session.outcome(valve_name(number)):
        return
    builder, check = session.builder, valve_name(number)
    has_switch = session.settings["nozzles"][number - 1]["switch"]
    session.require_consent(
        f"Move the valve of {builder.nozzle_name(number)} there and back, with the fan off? Keep "
        f"your hands clear of it{'' if has_switch else ', and watch it'}."
    )
    was_open = set(session.meter.read().open_nozzles)
    with session.controls():
        move(session, was_open ^ {number})
        move(session, was_open)
    if has_switch:
        session.passed(check, "Its switch follows it both ways.")
    else:
        fix = (
            "Check its pin and its supply. If it works the other way round, add or remove the `!`."
        )
        session.take_word(check, builder.saw_valve(number, opens=number not in was_open), fix)
