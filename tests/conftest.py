"""Fixtures that every test folder shares.

The meter's reliability is tested in these files:

- firmware/test_field_failures.py: twenty failures that are reported of such meters in the field.
- firmware/test_ports.py: each port's console and I²C driver, and 1-Wire's timing.
- firmware/sensors/test_bus_errors.py: one error in 1000 transfers, for two minutes, or for a day
  with `--long`.
- firmware/test_storage.py: a power cut before and in the middle of every flash operation of a save.
- firmware/test_totals.py: totals right to 1 ppm in binary32, across the wrap of `ticks_ms`.
- micropython/test_end_to_end.py: no growth in a capped MicroPython heap.
- firmware/links/test_fuzz.py: seeded fuzzing of the console and Modbus parsers.

`make fuzz` runs the last three 50 times longer.
"""

import os
import subprocess
import sys
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from nozzlemeter.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def cli(capsys):
    """Run a command in this process: `cli("calc", "--dp", "250Pa").code`, `.out`, `.err`."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code or 0, out=out, err=err)

    return run


@pytest.fixture
def spawn():
    """Start a command as a process of its own, which is stopped when the test ends."""
    processes = []

    def start(*arguments, **options):
        command = [sys.executable, "-m", "nozzlemeter", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        processes.append(subprocess.Popen(command, **pipes | options))
        return processes[-1]

    yield start
    for process in processes:
        process.terminate()
        try:
            process.wait(5)
        except subprocess.TimeoutExpired:
            process.kill()


@pytest.fixture(autouse=True)
def no_other_meters(monkeypatch, tmp_path_factory):
    """No test may find, and so talk to, a meter or a sim that it did not start."""
    monkeypatch.setattr("serial.tools.list_ports.comports", list)
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path_factory.mktemp("runtime")))
    monkeypatch.delenv("NOZZLEMETER_PORT", raising=False)


def pytest_addoption(parser):
    parser.addoption(
        "--pico-uf2",
        action="append",
        help="A stock MicroPython image for a Pico or a Pico 2: runs the emulated tier on it.",
    )
    parser.addoption("--long", action="store_true", help="Fuzz and soak 50 times longer.")


def pytest_ignore_collect(collection_path, config):
    if collection_path.name == "pico" and not config.getoption("--pico-uf2"):
        return True
    return None


@pytest.fixture
def length(request):
    """How many times their usual length the fuzz and soak tests run."""
    return 50 if request.config.getoption("--long") else 1


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("NOZZLEMETER_NO_SKIPS"):
        report.outcome = "failed"
    return report


def pytest_terminal_summary(terminalreporter, config):
    if not config.getoption("--pico-uf2"):
        terminalreporter.write_sep(
            "!", "NOT RUN: the emulated Pico tier. Use: make test-pico PICO_UF2=path", yellow=True
        )
