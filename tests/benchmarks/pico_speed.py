"""The emulated boards: `make bench PICO_UF2=path [LOADS=names] [PROFILE=1]`."""

import argparse
import json
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import pairwise
from pathlib import Path

from nozzlefw.settings import check
from nozzlemeter import Meter, load_config
from nozzlemeter.bench.air import stepping_fan
from nozzlemeter.bench.pico import PicoBench, board_of, deployed_files
from nozzlemeter.bench.virtual import VirtualPort
from nozzlemeter.errors import InputError
from nozzlemeter.resources import EXAMPLES
from tests.benchmarks.loads import (
    LAB,
    POLL_PERIOD_S,
    STEADY_S,
    Load,
    LoadedBoard,
    cart_settings,
    push_to_a_plain_meter,
    pushes_in_a_small_heap,
    run_quietly,
    run_with_a_stall,
)
from tests.benchmarks.profiler import Profiler
from tests.support import frame, words

HERE = Path(__file__).parent
DIAMETERS_M = (0.025, 0.04, 0.05, 0.065, 0.08, 0.1, 0.125, 0.15)
SETTINGS = check(
    {"method": "chamber", "rate_hz": 50, "nozzles": [{"diameter_m": d} for d in DIAMETERS_M]}
)
POLLED_REGISTERS = 22  # the state and the main values
WARM_UP_S = 1.0
CALCULATIONS = {
    "baseline_8": "the textbook's code",
    "whole_8": "the whole calculation",
    "new_dp_8": "a new Δp in the same air",
    "new_dp_1": "the same for one nozzle",
    "uncertainty": "the uncertainty",
    "uncertainty_new_air": "the uncertainty after new air",
}


def calculation(image):
    files = deployed_files(None, board_of(image)) | {
        "main.py": (HERE / "kernel_timing.py").read_bytes(),
        "textbook.py": (HERE / "textbook.py").read_bytes(),
    }
    output = PicoBench(image, SETTINGS, files=files).run_to_prompt(10)
    times_us = json.loads(output.splitlines()[0])
    return {f"{label}, µs": times_us[key] for key, label in CALCULATIONS.items()}


def streaming(image, seconds=10):
    bench = PicoBench(image, SETTINGS, stepping_fan(SETTINGS))
    request = frame(3, words(0, POLLED_REGISTERS))

    def poll_for(duration_s):
        replies = []
        for _ in range(round(duration_s / POLL_PERIOD_S)):
            bench.line.send(request)
            bench.run(POLL_PERIOD_S)
            replies.append(bench.line.receive())
        return replies

    with Meter(VirtualPort(bench)) as meter:
        meter.read()
        meter.start_stream()
        skipped = meter.status()["counters"]["readings_skipped"]  # while it was starting
        poll_for(WARM_UP_S)
        while meter.next_reading(0.001):
            pass
        start_s, awake_s = bench.now_s(), bench.awake_s()
        bench.line.reply_delays_s.clear()
        bench.line.release_delays_s.clear()
        replies = poll_for(seconds)
        cpu_pct = 100 * (bench.awake_s() - awake_s) / (bench.now_s() - start_s)
        delays_s, releases_s = list(bench.line.reply_delays_s), list(bench.line.release_delays_s)
        readings = list(iter(lambda: meter.next_reading(0.001), None))
        status = meter.status()
    steps_s = [b.uptime_s - a.uptime_s for a, b in pairwise(readings)]
    made = readings[-1].seq - readings[0].seq + 1 + status["counters"]["readings_skipped"] - skipped
    return {
        f"readings missed, of {made}": made - sum(one.flow_m3s is not None for one in readings),
        "polls unanswered": sum(len(reply) != 5 + 2 * POLLED_REGISTERS for reply in replies),
        "CPU, %": cpu_pct,
        "mean reply, ms": 1000 * sum(delays_s) / len(delays_s),
        "worst reply, ms": 1000 * max(delays_s),
        "driver enable after the last stop bit, ms": 1000 * max(releases_s),
        "longest time between two readings, ms": 1000 * max(steps_s),
        "live heap, KB": status["heap_used_bytes"] / 1024,
    }


def small_heap(image):
    return pushes_in_a_small_heap(image, load_config(EXAMPLES / "chamber.toml"))


LOADS = {
    "plain_no_plc": Load(SETTINGS | {"rate_hz": 10}, is_polled=False),
    "lab_no_plc": Load({key: LAB[key] for key in LAB if key != "temperature"}, is_polled=False),
    "cart_no_plc": Load(cart_settings(), is_polled=False),
    "fastest": Load(SETTINGS | {"rate_hz": 100}),
    "lab": Load(LAB),
    "lab_display": Load(LAB | {"rate_hz": 25, "display": {}}),
    "controller": Load(LAB | {"rate_hz": 10, "fan": {"output": "pwm"}}),
    "cart": Load(cart_settings()),
    "cart_no_display": Load(cart_settings(display=None)),
    "cart_no_recorder": Load(cart_settings(recorder=None)),
}
TOO_BIG_FOR_A_PICO = ("cart", "cart_no_plc")
# These have a course of their own, and no profile.
OTHER_RUNS = {"calculation": calculation, "streaming": streaming, "small_heap": small_heap}


def measure(image, name):
    """Return the figures of one run as text, with a line for each."""
    if name in OTHER_RUNS:
        figures = OTHER_RUNS[name](image)
    elif not fits(image, name):
        figures = push_to_a_plain_meter(image, LOADS[name].document)
    else:
        run = run_with_a_stall if LOADS[name].is_polled else run_quietly
        figures = run(image, LOADS[name])
    return "\n".join(
        f"  {label:44}{round(value, 1) if isinstance(value, float) else value}"
        for label, value in figures.items()
    )


def profile(image, name, seconds, lines):
    if not fits(image, name):
        return "  It does not fit this board."
    with LoadedBoard(image, LOADS[name]) as board:
        board.work(1)
        profiler = Profiler(board.bench, image)
        board.work(seconds)
        return profiler.read().as_text(lines)


def fits(image, name):
    return board_of(image) != "pico" or name not in TOO_BIG_FOR_A_PICO


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="+", metavar="IMAGE_OR_LOAD", help="all loads by default")
    parser.add_argument("--profile", action="store_true", help="list where each load's time goes")
    parser.add_argument("--seconds", type=int, default=STEADY_S, help="how long a profile runs")
    parser.add_argument("--lines", type=int, default=40, help="how many functions a profile lists")
    options = parser.parse_args()
    known = [*LOADS] if options.profile else [*LOADS, *OTHER_RUNS]
    names = [word for word in options.words if word in known] or known
    try:
        boards = {Path(word): board_of(Path(word)) for word in options.words if word not in known}
    except InputError as error:
        sys.exit(f"error: {error}, or one of the loads {', '.join(known)}")
    if not boards or options.seconds < 1:
        parser.error("name at least one image, and at least one second")
    task = measure
    if options.profile:
        task = partial(profile, seconds=options.seconds, lines=options.lines)
    print("These are emulated boards, and not hardware.")
    with ProcessPoolExecutor() as pool:
        runs = {
            f"{name} on {board} ({image.stem})": pool.submit(task, image, name)
            for image, board in boards.items()
            for name in names
        }
        for name, run in runs.items():
            error = run.exception()
            print(f"\n{name}", f"  FAILED with {error!r}" if error else run.result(), sep="\n")
            sys.stdout.flush()
    sys.exit(any(run.exception() for run in runs.values()))


if __name__ == "__main__":
    main()
