"""Time and memory of the commands that stream a file, and start-up times: `make bench-host`, or
with ROWS=100000 for a shorter log."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from nozzlemeter.resources import EXAMPLES

CONFIG = EXAMPLES / "chamber.toml"
HERE = Path(__file__).parent


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float


def run(*arguments):
    """What a command took. It must succeed."""
    command = [sys.executable, "-m", "nozzlemeter", *map(str, arguments)]
    start_s = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(command, **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    peak_mb = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Cost(time.perf_counter() - start_s, usage.ru_utime + usage.ru_stime, peak_mb)


def scale(folder, rows):
    log = folder / "log.csv"
    # In a process of its own: a child's peak memory starts from its parent's.
    subprocess.run([sys.executable, HERE / "long_log.py", log, str(rows)], check=True)
    print(f"{f'{rows} rows':20}{'CPU time':>10}{'Peak memory':>14}")
    for arguments in (
        ("verify", log),
        ("calc", "-c", CONFIG, log, "--out", folder / "calc.out"),
        ("report", log),
    ):
        cost = run(*arguments)
        print(f"{arguments[0]:20}{cost.cpu_s:8.1f} s{cost.peak_mb:11.0f} MB", flush=True)


def main(rows):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        scale(folder, rows)
        sixteen = folder / "sixteen.toml"
        nozzles = "".join(f'[[nozzle]]\ndiameter = "{25 + 9 * n} mm"\n' for n in range(16))
        sixteen.write_text(f'method = "chamber"\n{nozzles}')
        print("\nThe whole command, median of 5")
        point = ("--dp", "250Pa", "--pressure", "1bar", "--temperature", "20C", "--dry")
        for arguments in (
            ("--help",),
            ("registers",),
            ("log", "--help"),
            ("config", "check", CONFIG),
            ("calc", "--engine", "firmware", *point),
            ("select", "--flow", "800cfm", "--config", sixteen),
        ):
            median_s = sorted(run(*arguments).wall_s for _ in range(5))[2]
            print(f"{' '.join(arguments[:2]):20}{median_s:5.2f} s")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
