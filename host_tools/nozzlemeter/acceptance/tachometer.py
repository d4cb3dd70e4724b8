"""Checks the tachometer. It is on the fan under test, which only the builder can start."""

from nozzlemeter.acceptance.session import Session

TACHOMETER = "Tachometer"

_RUNNING_S = 8.0  # the meter can need 6 s to find that the pulses are uneven
_STOPPED_S = 4.0  # it gives up on the pulses within 3 s
_LAST_LOOKS = 10


def check_tachometer(session: Session) -> None:
    builder = session.builder
    session.require_consent(
        "Check the tachometer? You will start the fan under test, and stop it again. The bench "
        "must be closed, air must be able to pass, and everyone must stand clear."
    )
    session.unfinished_task = "The fan under test may still be running."
    builder.start_unit()
    statuses = session.watch(_RUNNING_S, "counting the tachometer's pulses", _LAST_LOOKS)
    builder.stop_unit()
    session.unfinished_task = ""
    running = [status["inputs"]["speed"] for status in statuses[-_LAST_LOOKS:]]
    stopped = session.watch(_STOPPED_S, "waiting for the pulses to end")[-1]["inputs"]["speed"]
    if faults := [item["fault"] or "no value" for item in running if item["value"] is None]:
        fix = "Check its pin, its ground and its pull-up."
        session.mend(TACHOMETER, f"While the fan ran, the meter said: {faults[-1]}. {fix}")
    elif stopped["value"] is not None:
        session.mend(
            TACHOMETER,
            f"It shows {stopped['value']:.0f} rpm while the fan stands still. Keep its wire away "
            "from the mains and the drive.",
        )
    else:
        speed_rpm = running[-1]["value"]
        fix = f"It showed {speed_rpm:.0f} rpm. Set `pulses` to the count in one revolution."
        session.take_word(TACHOMETER, builder.expects_this_speed(speed_rpm), fix)
