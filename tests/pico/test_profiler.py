"""The profiler behind `make bench PROFILE=1`, against a program that times itself."""

import json

import pytest

from nozzlemeter.bench.pico import PicoBench
from tests.benchmarks.loads import Load, LoadedBoard
from tests.benchmarks.profiler import COLLECTION, Profiler
from tests.support import settings_with

TIMED = b"""
import gc, time

class Worker:
    def count(self):
        for _ in range(3000):
            pass

def litter():
    for _ in range(50):
        bytes(300)

def both():
    Worker().count()
    litter()

def nothing():
    pass

def call_often():
    for _ in range(2000):
        nothing()

def collect():
    gc.collect()

def time_us(function):
    start_us = time.ticks_us()
    function()
    return time.ticks_diff(time.ticks_us(), start_us)

print("ready")
time.sleep(0.3)
call_often()
print([time_us(function) for function in (Worker().count, both, collect)])
"""


def timed_run(image, is_profiled):
    bench = PicoBench(image, settings_with(), files={"main.py": TIMED})
    while b"ready" not in bench.receive():
        assert bench.now_s() < 5
        bench.run(0.1)
    profiler = is_profiled and Profiler(bench, image)
    times_us = json.loads(bench.run_to_prompt(5).splitlines()[0])
    return times_us, bench.awake_s(), profiler and profiler.read()


def test_it_agrees_with_the_boards_clock_and_changes_no_timing(image):
    times_us, awake_s, profile = timed_run(image, is_profiled=True)
    assert timed_run(image, is_profiled=False)[:2] == (times_us, awake_s)
    count_s, both_s, collect_s = (us / 1e6 for us in times_us)
    count, both = profile.costs["main.py:Worker.count"], profile.costs["main.py:both"]
    assert (count.calls, count.garbage_bytes) == (2, 0)
    assert (count.own_s / 2, count.longest_call_s) == pytest.approx((count_s, count_s), rel=0.03)
    assert both.inclusive_s == pytest.approx(both_s, rel=0.03)
    assert both.own_s < 0.03 * both_s
    collecting_s, calling_s = (profile.costs[key].own_s for key in (COLLECTION, "main.py:collect"))
    assert collecting_s + calling_s == pytest.approx(collect_s, abs=50e-6)
    assert calling_s < collecting_s / 4
    nothing = profile.costs["main.py:nothing"]
    assert nothing.calls == 2000
    assert 0 < nothing.own_s < profile.costs["main.py:call_often"].own_s
    litter = profile.costs["main.py:litter"]
    assert litter.garbage_bytes == 50 * (304 + 16)  # the data in whole blocks, and its object
    assert 0 < litter.allocating_s < litter.own_s


def test_it_gives_a_bundles_functions_their_names_and_accounts_for_all_the_time(image):
    with LoadedBoard(image, Load(settings_with(), is_polled=False)) as board:
        profiler = Profiler(board.bench, image)
        cpu_pct = board.work(1)
        profile = profiler.read()
    assert 100 * profile.total("own_s") / profile.seconds == pytest.approx(cpu_pct)
    assert profile.costs["meter:Meter._publish"].calls == pytest.approx(10, abs=1)
    assert profile.costs[COLLECTION].own_s < 0.1
    assert "app:App.turns" in profile.as_text(10)
