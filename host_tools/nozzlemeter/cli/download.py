"""`nozzlemeter download`: the recorder's records as a log, and its saved tests as run files."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nozzlemeter.cli.log import OutOption
from nozzlemeter.cli.options import JsonOption, PortOption, print_json
from nozzlemeter.cli.progress import progress_bar
from nozzlemeter.client import Meter
from nozzlemeter.errors import DeviceError
from nozzlemeter.log.format import meta_path
from nozzlemeter.log.names import dated_path
from nozzlemeter.recorder.status_text import count_of, problems

if TYPE_CHECKING:
    from nozzlemeter.plan.from_cart import CartRun
    from nozzlemeter.recorder.download import Download


def command(
    out: OutOption = None,
    erase: Annotated[
        bool, typer.Option("--erase", help="Then take what was downloaded off the meter.")
    ] = False,
    port: PortOption = None,
    as_json: JsonOption = False,
    runs: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER", help="Also write each test from the buttons there, as a run file."
        ),
    ] = None,
) -> None:
    """Write what the meter has recorded as a log. After an unplug, run it again.

    Example: nozzlemeter download --out today.csv --runs tests --erase
    """
    from nozzlemeter.plan.from_cart import download_runs
    from nozzlemeter.recorder.api import Recorder
    from nozzlemeter.recorder.saved_tests import list_tests

    wants_log = bool(out or not runs)
    out = out or _unfinished() or dated_path("records")
    with Meter(port) as meter, progress_bar("Downloading", in_a_pipe=not as_json) as show:
        recorder = Recorder(meter)
        tests = download_runs(meter, runs, erase=erase) if runs else []
        left = [] if runs else list_tests(meter) or []
        result = recorder.download(out, erase=erase, show_progress=show)
        warnings = problems(recorder.status(), meter.utc_s())
    if as_json:
        print_json(asdict(result) | ({"runs": [*map(asdict, tests)]} if runs else {}))
    else:
        if result.rows or wants_log:
            _describe(result)
        if runs:
            _describe_tests(tests)
        elif left:
            print(f"The meter keeps {count_of(len(left), 'saved test')}: add --runs FOLDER.")
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    if faulty := [f"test {test.number}: {test.problem}" for test in tests if test.problem]:
        raise DeviceError("; ".join(faulty))
    if result.damaged_bytes:
        raise DeviceError(
            f"{result.damaged_bytes} bytes of the meter's flash are damaged, and their records are "
            "left out. Nothing was erased: `nozzlemeter record erase` does that"
        )


def _unfinished() -> Path | None:
    """Find the log that an interrupted download with no --out was making in this folder."""
    return max((path.with_suffix("") for path in Path().glob("records-*.csv.part")), default=None)


def _describe_tests(tests: "list[CartRun]") -> None:
    written = [test for test in tests if test.run]
    for test in written:
        print(f"Test {test.number}: {test.verdict.upper()}, in {test.run}")
    if not tests:
        print("The meter holds no saved test. One that is still being done is left for later.")
    elif written:
        place = "erased from" if written[0].erased else "still on"
        print(f"They are {place} the meter. For a report: nozzlemeter report {written[-1].run}")


def _describe(result: "Download") -> None:
    if not result.rows:
        print("The recorder holds no records, so no log was made.")
        return
    print(
        f"Downloaded {count_of(result.rows, 'record')}, {count_of(result.points, 'point')} among "
        f"them, to {result.log}. Keep {meta_path(Path(result.log)).name} beside it."
    )
    if result.without_time:
        print(f"{result.without_time} have no time: no clock or computer had told the meter.")
    if result.lost:
        print(f"{result.lost} more were due and are missing: see the column lost_before.")
    print("They are erased from the meter." if result.erased else "They are still on the meter.")
