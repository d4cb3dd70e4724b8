"""Follows docs/tutorial.md as a reader does, with the page's own files and commands.

The examples on the pages that build on the tutorial are followed in the same way.
"""

import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
from contextlib import redirect_stderr
from pathlib import Path

import pytest

from nozzlemeter.cli import main

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
# What the page tells the reader to do: save a file, run a command, or type to the simulation.
ACTION = re.compile(
    r"Save [^`]*`(?P<file>[\w.]+)`.*?^```(?:toml|csv)\n(?P<content>.*?)^```"
    r"|^\$ (?P<command>[^\n]*)\n(?P<output>.*?)(?=^\$ |^```)"
    r"|type `(?P<typed>[\w-]+)` in the first terminal"
    r"|(?P<stop>Stop the simulation with Ctrl-C)",
    re.DOTALL | re.MULTILINE,
)
DECIMAL = re.compile(r"-?\d+\.(\d+)")
# Only these commands show what noisy sensors measured. The others must match the page exactly.
NOISY = ("read", "run")
# A residual is all noise, so no share of it can serve as a limit. Those under 0.5 Pa are alike.
SMALL_RESIDUAL = re.compile(r"-?0\.[0-4]\d(?=  ok$)")
SETTLE_S = 20


def is_same_line(shown, printed, is_noisy):
    if not is_noisy:
        return shown == printed
    lines = [SMALL_RESIDUAL.sub("small", line) for line in (shown, printed)]
    shown_words, printed_words = (DECIMAL.sub("#", line).split() for line in lines)
    return shown_words == printed_words and all(
        len(ours[1]) == len(theirs[1])
        and abs(float(ours[0]) - float(theirs[0]))
        <= 0.002 * abs(float(ours[0])) + 1.5 * 10 ** -len(ours[1])
        for ours, theirs in zip(*map(DECIMAL.finditer, lines), strict=True)
    )


def matches(shown, printed, is_noisy=False):
    """Whether these lines of the page are the printed ones. `...` stands for one line or more."""
    if not (shown and printed):
        return not (shown or printed)
    if shown[0] == "...":
        return any(matches(shown[1:], printed[n + 1 :], is_noisy) for n in range(len(printed)))
    return is_same_line(shown[0], printed[0], is_noisy) and matches(
        shown[1:], printed[1:], is_noisy
    )


@pytest.fixture
def follow(tmp_path, monkeypatch, spawn, capsys):
    """Do all that a page says. `is_right(shown, printed, is_noisy)` judges each output."""
    monkeypatch.chdir(tmp_path)

    def run(arguments):
        # A terminal shows both streams, in the order in which they were written.
        with redirect_stderr(sys.stdout), pytest.raises(SystemExit):
            main(arguments)
        return capsys.readouterr().out.splitlines()

    def follow_page(page, is_right):
        commands, sim = [], None
        for action in ACTION.finditer(page):
            if action["file"]:
                Path(action["file"]).write_text(action["content"], encoding="utf-8")
            elif action["typed"]:
                print(action["typed"], file=sim.stdin, flush=True)
            elif action["stop"]:
                sim.send_signal(signal.SIGINT)
                assert sim.wait(SETTLE_S) == 0
            else:
                program, *arguments = shlex.split(action["command"])
                assert program == "nozzlemeter"
                name, shown = arguments[0], action["output"].splitlines()
                if name == "sim":
                    sim = spawn(*arguments, stdin=subprocess.PIPE, stderr=subprocess.STDOUT)
                    printed = [sim.stdout.readline().rstrip("\n") for _ in range(4)]
                else:
                    printed = run(arguments)
                # The simulation takes a moment to start and to obey, and so does a reader.
                end_s = time.monotonic() + SETTLE_S
                while name == "read" and not is_right(shown, printed, True):
                    assert time.monotonic() < end_s, "\n".join(printed)
                    printed = run(arguments)
                assert is_right(shown, printed, name in NOISY), "\n".join(printed)
                commands.append(name)
        assert len(commands) == len(re.findall(r"(?m)^\$ ", page))
        return commands

    return follow_page


def test_each_command_prints_what_the_page_shows(follow):
    assert {"config", "read", "run", "report"} <= set(follow(PAGE, matches))
    report = Path(re.search(r"Open `(\S+)` in a browser", PAGE)[1])
    assert "Panel filter" in report.read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["calc", "table-runs", "reports"])
def test_the_examples_of_the_pages_that_follow_it(follow, name):
    shutil.copytree(ROOT / "boards", "boards")
    save_the_config = ACTION.search(PAGE)[0]
    page = (ROOT / f"docs/{name}.md").read_text(encoding="utf-8")
    assert follow(f"{save_the_config}\n{page}", matches)


@pytest.mark.parametrize(
    "own",
    [
        {
            '"100 mm"': '"6 in"',
            '"150 mm"': '"10 in"\nopen = false\n[[nozzle]]\ndiameter = "2 1/2 in"',
            '["0 Pa", "1000 Pa"]': '["0 in. w.c.", "5 in. w.c."]',
            '"0.2 m3/s"': '"150 cfm"',
            '"0.4 m3/s"': '"900 cfm"',
            '"0.6 m3/s"': '"4000 cfm"',
        },
        {
            '"100 mm"': '"25,4 mm"',
            '"150 mm"': '"4cm"',
            '["0 Pa", "1000 Pa"]': '["-5 mbar", "5 mbar"]',
            '"0.2 m3/s"': '"40 m3/h"',
            '"0.4 m3/s"': '"25 L/s"',
            '"0.6 m3/s"': '"150 m3/h"',
        },
    ],
    ids=["large, in inches", "small"],
)
def test_a_reader_can_put_in_a_chamber_of_their_own(follow, own):
    page = PAGE
    for ours, theirs in own.items():
        assert page.count(ours) == 1
        page = page.replace(ours, theirs)

    def has_the_same_outcome(shown, printed, _is_noisy):
        outcomes = ("meter.toml is", "Good", "Failure", "PASS", "Wrote", "In another")
        is_clean = not any(line.startswith(("error", "Caution")) for line in printed)
        return is_clean and all(line in printed for line in shown if line.startswith(outcomes))

    assert "report" in follow(page, has_the_same_outcome)


@pytest.mark.parametrize(
    ("printed", "is_noisy", "is_same"),
    [
        ("Good|Notice|Flow 0.15702 m³/s", False, True),
        ("Good|Notice|Flow 0.15699 m³/s", True, True),
        ("Good|Notice|Flow 0.15699 m³/s", False, False),
        ("Good|Notice|Flow 0.15760 m³/s", True, False),
        ("Good|Notice|Flow 0.157 m³/s", True, False),
        ("Good|Notice|Flow 0.15702 cfm", True, False),
        ("Good|Flow 0.15702 m³/s", True, False),
        ("Good|Notice|Flow 0.15702 m³/s|More", True, False),
    ],
)
def test_the_comparison_allows_only_for_noise(printed, is_noisy, is_same):
    assert matches(["Good", "...", "Flow 0.15702 m³/s"], printed.split("|"), is_noisy) == is_same


def test_the_page_installs_as_the_makefile_does():
    """A real installation needs the network, so `make check-install` and CI do that."""
    install, activate = re.search(r"(?s)```sh\n(.*?)```", PAGE)[1].splitlines()
    steps = subprocess.run(
        [*install.split(), "--dry-run", "--always-make"],
        cwd=ROOT,
        capture_output=True,
        text=True,
        check=True,
    )
    folder = re.fullmatch(r"\. (\S+)/bin/activate", activate)[1]
    assert f"-m venv {folder}\n" in steps.stdout
