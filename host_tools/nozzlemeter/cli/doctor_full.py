"""`nozzlemeter doctor --full`: connects to the meter, runs the acceptance test, and reports."""

import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from nozzlemeter.acceptance.board import WIRING
from nozzlemeter.acceptance.builder import Builder
from nozzlemeter.acceptance.checks import Check, Outcome, table_lines, verdict_of
from nozzlemeter.acceptance.procedure import CONNECTION, Procedure
from nozzlemeter.acceptance.record import Record
from nozzlemeter.acceptance.session import Session
from nozzlemeter.cli.options import print_json
from nozzlemeter.cli.stopping import stop_requests
from nozzlemeter.client import Meter
from nozzlemeter.deploy.doctor import examine
from nozzlemeter.errors import DeviceError, InputError
from nozzlemeter.identity import is_simulated
from nozzlemeter.log.names import dated_path
from nozzlemeter.plan.terminal import Terminal

_INTERRUPTED = 130  # the exit status of every command that Ctrl-C ends
_NEXT_STEPS = {
    "pass": "Next, prove the nozzles: nozzlemeter run nozzle-check",
    "fail": "Isolate the fan before you mend anything, and then run this again.",
    "incomplete": "The meter is not proved yet: what was not checked may be wrong.",
}


@dataclass(frozen=True, slots=True)
class Simulation:
    """The options that go with `--sim`."""

    config: Path | None
    plant: Path | None
    faults: Sequence[str]


def run_full(
    port: str | None, simulation: Simulation | None, out: Path | None, as_json: bool, units: str
) -> int:
    """Run the test, and return the exit status."""
    with stop_requests() as stop:
        record = Record(out or dated_path("doctor", suffix=".json"), Terminal(stop))
        try:
            checks = _connect_and_test(record, port, simulation, units)
        except InputError:
            if record.path.is_file() and not record.document["checks"]:
                record.path.unlink()  # a wrong option, so the test has not begun
            raise
    _report(record, checks, as_json)
    return _exit_status(checks, stop)


def _exit_status(checks: Sequence[Check], stop: threading.Event) -> int:
    verdict = verdict_of(checks)
    if verdict == "incomplete" and stop.is_set():
        return _INTERRUPTED
    return 0 if verdict == "pass" else 1


def _connect_and_test(
    record: Record, port: str | None, simulation: Simulation | None, units: str
) -> list[Check]:
    builder = None
    try:
        meter, builder = _simulate(record, simulation, units) if simulation else (Meter(port), None)
        with meter:
            record.save([], meter=meter.identity, simulated=is_simulated(meter.identity))
            if meter.identity["settings_id"]:
                builder = builder or Builder(record, meter.get_settings(), units)
                return _test(record, Session(meter, builder))
            problems = " ".join(finding.text for finding in examine(meter) if not finding.ok)
            checks = [Check(WIRING, Outcome.MEND, f"{problems} The rest needs settings.".strip())]
    except DeviceError as error:
        checks = [Check(CONNECTION, Outcome.MEND, f"The test could not begin: {error}.")]
    record.save(checks, ended="failed")
    return checks


def _test(record: Record, session: Session) -> list[Check]:
    procedure, ended = Procedure(session), "failed"
    record.save(procedure.checks(), settings=session.settings, first_status=session.first_status)
    record.say("This takes about two minutes. Nothing moves unless you type y, and Ctrl-C ends it.")
    try:
        has_stayed = procedure.run(lambda: record.save(procedure.checks()))
        if not session.outcome(CONNECTION):
            ended = "finished" if has_stayed else "stopped"
            with suppress(DeviceError):
                record.document["last_status"] = session.meter.status()
    except Exception as error:  # a bug report needs it
        record.document["error"] = repr(error)
        raise
    finally:
        record.save(procedure.checks(), ended=ended)
        if session.unfinished_task:
            record.say(f"{session.unfinished_task} Isolate the fan before you touch the bench.")
    return procedure.checks()


def _simulate(record: Record, simulation: Simulation, units: str) -> tuple[Meter, Builder]:
    from nozzlemeter.acceptance.simulated import SimulatedBuilder
    from nozzlemeter.bench.faults import Faults, parse_fault
    from nozzlemeter.bench.plant import Plant
    from nozzlemeter.bench.virtual import VirtualBench, VirtualPort
    from nozzlemeter.cli.plant_option import plant_for
    from nozzlemeter.config import load_config
    from nozzlemeter.resources import EXAMPLES

    settings = load_config(simulation.config or EXAMPLES / "cart.toml")
    plant = Plant(settings, plant_for(settings, simulation.plant))
    plant.unit_is_fitted = plant.spec["unit_kind"] != "fan"  # a fan under test stands still
    faults = Faults([parse_fault(text) for text in simulation.faults])
    bench = VirtualBench(settings, plant, faults, single=True)
    return Meter(VirtualPort(bench)), SimulatedBuilder(record, bench, units)


def _report(record: Record, checks: Sequence[Check], as_json: bool) -> None:
    if as_json:
        print_json(record.document | {"file": str(record.path)})
    else:
        print("", *table_lines(checks), sep="\n", flush=True)
    lines = [f"The results are in {record.path}. Attach that file to any bug report."]
    if record.document["simulated"]:
        lines.append("This meter is simulated, so its figures are not a board's.")
    lines.append(_NEXT_STEPS[verdict_of(checks)])
    print(*lines, sep="\n", file=sys.stderr if as_json else sys.stdout)
