"""Judges from the pressures of a gentle flow whether each tube is on the right port."""

import math
from collections.abc import Mapping

from nozzlemeter.acceptance.pressures import LABELS, Flow, Pressure, is_sure
from nozzlemeter.acceptance.session import Session
from nozzlemeter.units import amount

DIRECTION, EXCHANGE = "Fan's direction", "Δp and unit tubes"
TUBES = {name: f"Tubes of {name}" for name in LABELS}

_SWAP = "Swap its two tubes."
# The wrong one of these two remedies would hide the mistake from the next test.
_SWAP_OR_TURN = (
    "Its tubes are swapped, or the fan blows the wrong way. See which way the air goes before you "
    "change either."
)
# A range that goes less far than this share to one side of zero is for the other side.
_ONE_SIDED_SHARE = 0.02
_MIN_CHANGE = 0.05  # of the logarithm of the ratio of two pressures


def judge_tubes(session: Session, pressures: Mapping[str, Pressure], disagree: bool) -> None:
    """Judge each transducer's tubes and the fan's direction. This may ask the builder, so the fan
    must have stopped. `disagree` is whether the meter found the two Δp transducers apart."""
    dp = pressures["dp"]
    # For each other transducer that showed a pressure, whether that had the sign that it should.
    is_right = {
        name: _has_right_sign(session, name, pressure)
        for name, pressure in pressures.items()
        if name != "dp" and pressure.sign
    }
    # The second Δp transducer shares the first one's tubes, and so is no witness of the fan.
    witnesses = [right for name, right in is_right.items() if name != "dp2" and right is not None]
    if dp.sign < 0 and witnesses and not any(witnesses):
        session.mend(
            DIRECTION,
            "Every pressure has the wrong sign, so the air flows backwards. Turn the fan round, "
            "or exchange two of its phases.",
        )
        for name in pressures:
            session.not_checked(TUBES[name], "Mend the fan's direction first.")
        return
    if dp.sign > 0 or True in is_right.values():
        session.passed(DIRECTION, "The air flows forwards.")
    _judge_dp(session, pressures, is_forward=True in is_right.values())
    for name, pressure in pressures.items():
        if name != "dp":
            _judge_other(session, name, pressure, is_right.get(name), dp)
    if disagree and dp.sign > 0 and is_right.get("dp2"):
        for name in ("dp", "dp2"):
            session.mend(
                TUBES[name],
                f"{_shown(session, name, pressures[name])} The two Δp transducers disagree. Look "
                "for a loose tube, and check each one's channel and range in the config.",
            )


def _judge_dp(session: Session, pressures: Mapping[str, Pressure], is_forward: bool) -> None:
    dp, check = pressures["dp"], TUBES["dp"]
    shown = _shown(session, "dp", dp)
    if dp.sign < 0:
        session.mend(check, f"{shown} {_SWAP if is_forward else _SWAP_OR_TURN}")
    elif dp.fault:
        session.not_checked(check, shown)
    elif dp.sign:
        session.passed(check, shown, pressure_pa=dp.pa)
    else:
        causes = ["a tube is off or pinched", "no air can pass"]
        if not any(pressure.sign for pressure in pressures.values()):
            causes.append("the fan does not turn")
        if session.settings["autozero"]:
            causes.append("the zero valve joins its ports while it is off")
        session.mend(check, f"{shown} Either {', or '.join(causes)}.", pressure_pa=dp.pa)


def _judge_other(
    session: Session, name: str, pressure: Pressure, is_right: bool | None, dp: Pressure
) -> None:
    check, shown = TUBES[name], _shown(session, name, pressure)
    if is_right:
        session.passed(check, shown, pressure_pa=pressure.pa)
    elif is_right is False and (dp.sign > 0 or name != "dp2"):
        session.mend(check, f"{shown} {_SWAP}")
    elif pressure.sign or pressure.fault or dp.sign <= 0:
        session.not_checked(check, f"{shown} That proves nothing by itself.")
    elif name == "dp2" or session.builder.expects_a_pressure(name, shown):
        session.mend(check, f"{shown} Either a tube is off or pinched, or no air can pass.")
    else:
        session.not_checked(check, f"{shown} Try again with something fitted that gives it one.")


def _has_right_sign(session: Session, name: str, pressure: Pressure) -> bool | None:
    """Only the builder knows whether a transducer that reads both ways is meant for a suction."""
    low, high = session.transducers.tables[name]["range"]
    is_positive, margin_pa = pressure.sign > 0, _ONE_SIDED_SHARE * (high - low)
    if name == "dp2" or low > -margin_pa:
        return is_positive
    if high < margin_pa:
        return not is_positive
    should_be_positive = session.builder.expects_a_positive(LABELS[name])
    return None if should_be_positive is None else should_be_positive == is_positive


def _shown(session: Session, name: str, pressure: Pressure) -> str:
    if pressure.fault:
        what = "went below its range" if pressure.sign else f"failed ({pressure.fault})"
    elif pressure.sign:
        what = f"went to {amount(pressure.pa, 'dp_pa', session.units)}"
    else:
        what = "showed nothing"
    return f"{LABELS[name]} {what} in the flow."


def share_change(before: Flow, after: Flow) -> tuple[float, float]:
    """Return the change in the logarithm of Δp over the test unit's pressure, and its standard
    error. The same air passes both, so the fan's speed hardly matters to that ratio."""
    change, variance = 0.0, 0.0
    for flow, name, way in (
        (after, "dp", 1),
        (after, "unit_dp", -1),
        (before, "dp", -1),
        (before, "unit_dp", 1),
    ):
        pressure = flow.pressures[name]
        if pressure.sign:
            variance += (pressure.error_pa / pressure.pa) ** 2
        # A pressure that has vanished is at most a few times its error.
        change += way * math.log(max(abs(pressure.pa), 5 * pressure.error_pa))
    return change, math.sqrt(variance)


def judge_exchange(session: Session, change: float, error: float) -> None:
    """Judge whether the two transducers have each other's tubes. `change` is from `share_change`,
    for a change of the bench that must give the nozzles more of the pressure."""
    if abs(change) < _MIN_CHANGE or not is_sure(change, error):
        session.not_checked(EXCHANGE, "The two pressures kept their ratio, which proves nothing.")
    elif change > 0:
        session.passed(EXCHANGE, "Each of the two transducers has its own pair.")
    else:
        session.mend(
            EXCHANGE,
            "Δp behaves as the test unit's pressure should, and the other way round. Exchange the "
            "two pairs of tubes, or the two channels in the config.",
        )
