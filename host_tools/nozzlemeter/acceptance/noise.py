"""The inputs while no air flows: the noise of each, and whether the pressures read zero."""

from collections.abc import Mapping, Sequence
from statistics import fmean, linear_regression, pstdev
from typing import Any

from nozzlefw.settings.inputs import INPUT_NAMES, limits_of
from nozzlemeter.acceptance.pressures import LABELS, Status, zero_limit_pa
from nozzlemeter.acceptance.session import Session, Skipped
from nozzlemeter.units import amount

AT_REST = "Pressures at rest"

_SAMPLING_S = 6.0
_MIN_SAMPLES = 20
# The meter refuses a zero whose samples spread by more than `zero_limit`, which is about five
# standard deviations. An input with a range but no zero is held to that limit's default.
_DEVIATIONS_IN_A_ZERO = 5
# For the BME280 and the DS18B20, by unit. Each is several times the datasheet's noise.
_CHIP_NOISE = {"Pa": 20.0, "C": 0.2, "%": 1.0}


def noise_names(settings: Mapping[str, Any]) -> dict[str, str]:
    """Return the name of the check of each input that has a sensor."""
    sources = {name: (settings[name] or {}).get("source") for name in INPUT_NAMES}
    return {
        name: f"Noise of {name}"
        for name, source in sources.items()
        if source not in (None, "fixed", "plc", "pulse")
    }


def check_inputs_at_rest(session: Session) -> None:
    statuses = session.watch(_SAMPLING_S, "measuring the noise", _MIN_SAMPLES)
    for status in statuses:
        session.hold_off = session.hold_off or session.other_user(status)
    if not session.hold_off and session.transducers.tables:
        _check_zeros(session, statuses)
    for name, check in noise_names(session.settings).items():
        # A flow has turbulence of its own, which a transducer rightly shows.
        if not (session.hold_off and "range" in session.settings[name]):
            _judge_noise(session, name, check, statuses)
    if session.hold_off:
        raise Skipped(f"{session.hold_off} This needs still air.")


def _check_zeros(session: Session, statuses: Sequence[Status]) -> None:
    transducers = session.transducers
    transducers.note_rest(statuses[len(statuses) // 2 :])
    offsets_pa = {f"{name}_pa": rest_pa for name, rest_pa in transducers.rest_pa.items()}
    shown = " ".join(
        f"{LABELS[name]} reads {amount(rest_pa, 'dp_pa', session.units)}."
        for name, rest_pa in transducers.rest_pa.items()
        if abs(rest_pa) > zero_limit_pa(transducers.tables[name])
    )
    if shown:
        # Until the builder says otherwise, it may be someone's flow.
        session.hold_off = "Air may be moving."
        if session.builder.has_a_fan_running(shown) is False:
            session.hold_off = ""
            fix = (
                "That is too much for a zero. Check the config's output, range and divider, the "
                "signal wire, and that no tube is pinched."
            )
            session.mend(AT_REST, f"{shown} {fix}", **offsets_pa)
    elif len(offsets_pa) < len(transducers.tables):
        session.not_checked(AT_REST, "A transducer has no value.", **offsets_pa)
    else:
        session.passed(AT_REST, "Each is within its `zero_limit`.", **offsets_pa)


def _judge_noise(session: Session, name: str, check: str, statuses: Sequence[Status]) -> None:
    """Judge single samples, before the meter has averaged, damped or calibrated them."""
    table, items = session.settings[name], [status["inputs"][name] for status in statuses]
    samples = [item["indicated"] for item in items if item["indicated"] is not None]
    faults = [item["fault"] for item in items if item["fault"]]
    if len(samples) < _MIN_SAMPLES // 2:
        session.not_checked(check, "It has no value.")
        return
    if faults:
        session.mend(check, f"It comes and goes: {faults[0]}. Look for a loose wire.")
        return
    # A steady drift, as of a sensor that is warming up, is not noise.
    slope, _ = linear_regression(range(len(samples)), samples)
    noise = pstdev(sample - slope * index for index, sample in enumerate(samples))
    unit = limits_of(name, table)[0]
    limit = zero_limit_pa(table) / _DEVIATIONS_IN_A_ZERO if "range" in table else _CHIP_NOISE[unit]
    unit = "K" if unit == "C" else table.get("unit") or unit
    session.judge(
        check,
        noise <= limit,
        f"{noise:.2g} {unit} RMS, where {limit:.3g} {unit} is allowed.",
        "Check its ground and supply, and keep its wires short and away from the fan's.",
        mean=fmean(samples),
        noise_rms=noise,
    )
