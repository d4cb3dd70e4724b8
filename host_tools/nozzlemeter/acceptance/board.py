"""What only a real board can show: its load, its heap, its flash and the errors on its buses."""

from nozzlemeter.acceptance.pressures import Status
from nozzlemeter.acceptance.session import Session, Skipped
from nozzlemeter.client import Reading
from nozzlemeter.deploy.doctor import examine

WIRING = "Chips and wiring"
STREAM, CPU, PAUSE, HEAP = "Stream", "CPU load", "Longest pause", "Free heap"
FLASH = "Flash write"
BUSES, RESTARTS = "Bus errors", "Restarts and errors"

# The meter reports the load of its last whole window, so this is a little over two windows.
_STREAM_S = 11.5
_MIN_RATE_SHARE = 0.97
_MAX_CPU_PCT = 90
_MAX_PAUSE_MS = 150  # after a longer one the meter skips readings
_MIN_FREE_BYTES = 16_000  # the reserve that a meter demands of new settings
# Only some writes erase a sector, which takes a Pico's flash 45 ms as a rule and 400 ms at most.
_MAX_FLASH_WRITES = 4
_MIN_ERASE_MS = 30
_MAX_FLASH_MS = 500
_WRITE_WAIT_S = 3.0
_MAX_BUS_ERRORS = 1  # a sound bus has one now and then, and the meter tries again
_BUS_COUNTERS = {"i2c_errors": "I²C", "one_wire_errors": "1-Wire", "field_errors": "field port"}
_LIGHTEN = "Lower `rate`, take a part out of the config, or use a Pico 2."


def check_wiring(session: Session) -> None:
    """Make the checks of the plain `doctor`. A tachometer has a step of its own."""
    findings = examine(session.meter, fan_may_stand=True)
    for finding in findings:
        if finding.ok:
            session.builder.dialogue.say(finding.text)
    problems = " ".join(finding.text for finding in findings if not finding.ok)
    if problems:
        session.mend(WIRING, problems)
    else:
        session.passed(WIRING, "Every chip answers, and none reports a fault.")


def check_load(session: Session) -> None:
    """Stream at the config's rate, and judge how the board bears that."""
    meter = session.meter
    bad_lines = meter.bad_lines
    readings: list[Reading] = []
    meter.start_stream()
    end_s = meter.now_s() + _STREAM_S
    while meter.now_s() < end_s:
        session.show("streaming, to measure the load")
        if reading := meter.next_reading(0.25):
            readings.append(reading)
    status = meter.status()
    meter.request("stop")
    _judge_stream(session, readings, meter.bad_lines - bad_lines)
    session.require_selftest()
    cpu_pct, pause_ms, free_bytes = map(
        status.get, ("cpu_pct", "longest_pause_ms", "heap_free_bytes")
    )
    if cpu_pct is not None and pause_ms is not None:
        seen = f"{cpu_pct} %, where {_MAX_CPU_PCT} % is allowed."
        session.judge(CPU, cpu_pct <= _MAX_CPU_PCT, seen, _LIGHTEN, cpu_pct=cpu_pct)
        seen = f"{pause_ms} ms, where {_MAX_PAUSE_MS} ms is allowed."
        session.judge(PAUSE, pause_ms <= _MAX_PAUSE_MS, seen, _LIGHTEN, longest_pause_ms=pause_ms)
    if free_bytes is not None:
        seen = f"{free_bytes // 1024} KB, where {_MIN_FREE_BYTES / 1024:.0f} KB is needed."
        session.judge(HEAP, free_bytes >= _MIN_FREE_BYTES, seen, _LIGHTEN, free_bytes=free_bytes)
    raise Skipped("The meter gave no figure.")  # for any of the three that is still open


def _judge_stream(session: Session, readings: list[Reading], damaged: int) -> None:
    wanted_hz = session.settings["rate_hz"]
    if len(readings) < 2 or readings[0].boot != readings[-1].boot:
        session.mend(STREAM, "The readings stopped. Check the USB cable and the board's supply.")
        return
    first, last = readings[0], readings[-1]
    lost = last.seq - first.seq + 1 - len(readings)
    # A meter that cannot send its readings as fast as it makes them falls behind the host's clock.
    span_s = max(last.uptime_s - first.uptime_s, _STREAM_S - 1.0 - 2 / wanted_hz)
    rate_hz = (len(readings) - 1) / span_s
    session.judge(
        STREAM,
        rate_hz >= _MIN_RATE_SHARE * wanted_hz and not (lost or damaged),
        f"{rate_hz:.1f} of {wanted_hz} readings a second, with {lost} lost and {damaged} damaged.",
        "Try a shorter USB cable, away from the fan's wiring." if damaged else _LIGHTEN,
        rate_hz=rate_hz,
        lost=lost,
        damaged=damaged,
    )


def check_flash(session: Session) -> None:
    """Have the meter save its state until an erase has been timed. The meter allows itself only a
    few saves in a burst. If it has none left, the figure is that of the saves it has made."""
    status = session.meter.status()
    for _ in range(_MAX_FLASH_WRITES):
        session.require_idle()
        writes, end_s = status["counters"]["flash_writes"], session.meter.now_s() + _WRITE_WAIT_S
        session.selftest(flash=True)
        while status["counters"]["flash_writes"] == writes and session.meter.now_s() < end_s:
            status = session.watch(0, "timing flash writes")[-1]
        write_ms = status["flash_write_ms"] or 0
        if write_ms >= _MIN_ERASE_MS:
            break
    if _count(session, status, "storage_errors"):
        session.mend(FLASH, "A write failed. The flash is full or worn: erase it and deploy again.")
    elif not write_ms:
        session.not_checked(FLASH, "The meter timed no write. Try again in half an hour.")
    else:
        seen = f"The longest took {write_ms} ms, where {_MAX_FLASH_MS} ms is allowed."
        fix = "The flash is slow or worn: use another board."
        session.judge(FLASH, write_ms <= _MAX_FLASH_MS, seen, fix, flash_write_ms=write_ms)


def check_counters(session: Session) -> None:
    """Judge the whole test, because a fan or a coil may disturb a board that is sound at rest."""
    meter = session.meter
    status, is_same_boot = meter.status(), meter.read().boot == session.boot
    if not is_same_boot:
        session.mend(
            RESTARTS,
            f"The board restarted during the test (cause: {status['reset_cause']}). Check its "
            "supply, and the diode across each coil.",
        )
        raise Skipped("The restart has cleared the counters.")
    if _count(session, status, "task_errors"):
        session.mend(RESTARTS, f"The firmware had an error: {status['last_error']}. Report it.")
    else:
        session.passed(RESTARTS, "None during the test.")
    counts = {
        name: _count(session, status, name) for name in _BUS_COUNTERS if name in status["counters"]
    }
    session.judge(
        BUSES,
        max(counts.values()) <= _MAX_BUS_ERRORS and "bus_errors" not in status.get("notices", ()),
        f"During the test: {', '.join(f'{_BUS_COUNTERS[n]} {c}' for n, c in counts.items())}.",
        "Shorten the wires, keep them away from the fan's, and check the pull-ups, or for the "
        "field port its baud rate and parity.",
        **counts,
    )


def _count(session: Session, status: Status, counter: str) -> int:
    """Return how far a counter has risen during the test."""
    return max(0, int(status["counters"][counter] - session.first_status["counters"][counter]))
