"""Time and memory of the commands that stream a file, beside those of the first release, and
start-up times: `make bench-host`, or with ROWS=100000 for a shorter log. It takes the first
release from the git history."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from nozzlemeter.resources import EXAMPLES

CONFIG = EXAMPLES / "chamber.toml"
RELEASE = "a3d2796"
HERE = Path(__file__).parent


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float


def run(*arguments, environment=None):
    """What a command took. It must succeed."""
    command = [sys.executable, "-m", "nozzlemeter", *map(str, arguments)]
    start_s = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(command, env=environment, **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    peak_mb = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Cost(time.perf_counter() - start_s, usage.ru_utime + usage.ru_stime, peak_mb)


def run_on_log(command, log, environment=None):
    arguments = {
        "verify": (log,),
        "calc": ("-c", CONFIG, log, "--out", log.with_name("calc.out"), "--force"),
        "report": (log, "--force"),
    }
    return run(command, *arguments[command], environment=environment)


def unpack_release(folder):
    """The environment in which Python takes the release's code for this checkout's."""
    git = subprocess.run(["git", "archive", RELEASE], cwd=HERE.parents[1], capture_output=True)
    if git.returncode:
        sys.exit(f"NOT RUN: this needs a clone with commit {RELEASE}: {git.stderr.decode()}")
    with tarfile.open(fileobj=io.BytesIO(git.stdout)) as archive:
        archive.extractall(folder, filter="data")
    roots = [str(folder / name) for name in ("host_tools", "firmware")]
    subprocess.run([sys.executable, "-m", "compileall", "-q", *roots], check=True)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(roots)}
    where = [sys.executable, "-c", "import nozzlemeter; print(nozzlemeter.__file__)"]
    assert subprocess.check_output(where, env=environment, text=True).startswith(roots[0])
    return environment


def scale(folder, rows):
    release = unpack_release(folder / "release")
    log = folder / "log.csv"
    # In a process of its own: a child's peak memory starts from its parent's.
    subprocess.run([sys.executable, HERE / "long_log.py", log, str(rows)], check=True)
    print(f"{rows} rows, each version on a log as its own logger writes it. Targets for a million:")
    print(f"60 s, 300 MB, and twice as fast as {RELEASE}. Each is seconds, CPU seconds and MB.")
    print(f"{'':8}{RELEASE:>21}{'now':>21}   faster, and by CPU")
    for command in ("verify", "calc", "report"):
        # A shared machine's speed drifts, so this version runs before the release and after it.
        first = run_on_log(command, log)
        old = run_on_log(command, log.with_stem("log-released"), release)
        new = Cost(*((a + b) / 2 for a, b in zip(first, run_on_log(command, log), strict=True)))
        costs = "".join(f"{c.wall_s:8.1f}{c.cpu_s:7.1f}{c.peak_mb:6.0f}" for c in (old, new))
        ratios = f"× {old.wall_s / new.wall_s:.2f}  × {old.cpu_s / new.cpu_s:.2f}"
        print(f"{command:8}{costs}   {ratios}", flush=True)


def main(rows):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        scale(folder, rows)
        sixteen = folder / "sixteen.toml"
        nozzles = "".join(f'[[nozzle]]\ndiameter = "{25 + 9 * n} mm"\n' for n in range(16))
        sixteen.write_text(f'method = "chamber"\n{nozzles}')
        print("Targets: 0.5 s with no CoolProp, and 1 s for select. The median of 5:")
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
