"""The emulator itself, against published timings and the chips' datasheets."""

import json
import math
import os
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest

from nozzlemeter.bench.emulator.image import read_image
from nozzlemeter.bench.emulator.packages import installed_modules
from nozzlemeter.bench.emulator.process import SCRIPTS
from nozzlemeter.bench.pico import PicoBench
from tests.support import settings_with

# Milliseconds on silicon for 10 000 turns of each loop in LOOPS, from the results table of
# shaoziyang/micropython_benchmarks (MicroPython 1.23 and 1.24), and how near the emulator must be.
SILICON_MS = {"pico": ([80, 276, 129, 134], 0.10), "pico2": ([44, 158, 70, 71], 0.25)}
LOOPS = """
import gc, time
def timed_ms(operator, operands):
    exec("def loop(items):\\n for _ in range(items[0]): result = items[1] %s items[2]" % operator)
    gc.collect()
    start = time.ticks_us()
    loop([10000] + operands)
    return time.ticks_diff(time.ticks_us(), start) / 1000
integers, floats = [12345678, 56781234], [12345678.1234, 56781234.5678]
cases = ("+", integers), ("*", integers), ("+", floats), ("/", [99999991.2345, 45481.1357])
print([timed_ms(*case) for case in cases])
"""
ERASE = """
import machine, rp2, time
flash, edges_us = rp2.Flash(), [0] * 200
count = 0
def edge(_):
    global count
    edges_us[count] = time.ticks_us()
    count += 1
pin = machine.Pin(12, machine.Pin.IN, machine.Pin.PULL_UP)
time.sleep(0.1)
pin.irq(edge, machine.Pin.IRQ_FALLING, hard=True)
time.sleep(0.02)
flash.ioctl(6, flash.ioctl(4, 0) - 1)
time.sleep(0.02)
pin.irq(None)
print(sorted(edges_us[n + 1] - edges_us[n] for n in range(count - 1)))
"""
TORN_ERASE = """
import machine, rp2, time
flash, block = rp2.Flash(), bytearray(4096)
last = flash.ioctl(4, 0) - 1
flash.readblocks(last, block)
if block[-1]:
    flash.writeblocks(last, bytes(4096))
    machine.Pin(12, machine.Pin.OUT, value=1)
    flash.ioctl(6, last)
print(block.count(b"\\xff"))
"""
RESETS = """
import machine, os, time
boot = len(os.listdir())
open("boot %d" % boot, "w").close()
machine.Pin((12, 13, 14, 16)[boot - 1], machine.Pin.OUT, value=1)
time.sleep(0.3)
print({machine.PWRON_RESET: "power", machine.WDT_RESET: "watchdog"}[machine.reset_cause()])
time.sleep(0.1)
if boot == 1:
    machine.reset()
if boot == 2:
    machine.WDT(timeout=2000)
time.sleep(100)
"""
NATIVE = """
import time

@micropython.native
def divide(x):
    try:
        return 1 / x
    except ZeroDivisionError:
        return "caught"

time.sleep(0.3)
print(divide(0))
"""
ARITHMETIC = """
import binascii, math, struct
for x in struct.unpack("<%df" % COUNT, open("x.bin", "rb").read()):
    floats = (x + 0.1, x * 1.7, x / 3, math.sqrt(abs(x)), -x, float(int(x)), x % 1.5, min(x, 2.0))
    integers = (int(x), round(x), math.floor(x), math.ceil(x))
    print(binascii.hexlify(struct.pack("<8f4i", *(floats + integers))).decode())
"""


def board_running(image, script, files=()):
    return PicoBench(image, settings_with(), files={"main.py": script.encode(), **dict(files)})


def printed_by(bench):
    """What `main.py` prints, without the banner that follows it."""
    output = bench.run_to_prompt(10)
    assert b"Traceback" not in output, output
    return output[: output.index(b"MicroPython")].decode().split("\r\n")[:-1]


def test_it_is_as_fast_as_silicon(image, board, capsys):
    silicon_ms, tolerance = SILICON_MS[board]
    emulated_ms = json.loads(printed_by(board_running(image, LOOPS))[0])
    with capsys.disabled():
        print(f"\n{image.stem}: {[round(ms) for ms in emulated_ms]} ms; silicon {silicon_ms}")
    assert emulated_ms == pytest.approx(silicon_ms, rel=tolerance)


def test_an_erase_holds_interrupts_off_for_45_ms(image):
    bench = board_running(image, ERASE)
    bench.pulse(12, period_s=0.001)
    gaps_us = json.loads(printed_by(bench)[0])
    assert 45000 <= gaps_us[-1] < 47500
    assert gaps_us[len(gaps_us) // 2] == pytest.approx(1000, abs=10)
    assert [seconds for _, seconds in bench.flash_writes_s] == [0.045]


def test_a_power_cut_leaves_an_erase_half_done(image):
    bench = board_running(image, TORN_ERASE)
    while 12 not in bench.rig.gpio.outputs:
        assert bench.now_s() < 5
        bench.run(0.001)
    bench.run(0.022)
    bench.power_cycle()
    assert int(printed_by(bench)[0]) == pytest.approx(2048, abs=200)


def test_each_reset_lets_go_of_the_pins_and_gives_its_cause(image):
    bench = board_running(image, RESETS)
    changes_s = []  # of the pin that the second boot drives until its watchdog bites
    bench.rig.gpio.listen(13, lambda _: changes_s.append(bench.now_s()))
    bench.run(4.5)
    assert bench.rig.gpio.outputs == {14: 1}
    bench.faults.set("power-cut")
    bench.run(1)
    assert bench.rig.gpio.outputs == {16: 1}
    assert bench.receive().split() == [b"power", b"watchdog", b"watchdog", b"power"]
    assert changes_s[-1] - changes_s[-2] == pytest.approx(0.4 + 2, abs=0.02)


def test_its_floats_are_ieee_single_precision(image):
    # As integers, those near -5 million have the bits of a signalling NaN.
    values = np.float32([0.5, 1.5, 2.5, -0.5, -2.5, 7.3, -7.7, 1234.567, -5e6, -6000001.5])
    script = ARITHMETIC.replace("COUNT", str(len(values)))
    lines = printed_by(board_running(image, script, {"x.bin": values.tobytes()}))
    one = np.float32
    for x, line in zip(values, lines, strict=True):
        floats = (x + one(0.1), x * one(1.7), x / one(3), np.sqrt(abs(x)), -x, one(int(x)))
        floats += (x % one(1.5), min(x, one(2)))
        integers = (int(x), round(float(x)), math.floor(x), math.ceil(x))
        assert struct.unpack("<8f4i", bytes.fromhex(line)) == floats + integers


def test_native_code_catches_an_exception(image):
    assert printed_by(board_running(image, NATIVE))[0] == "caught"


def test_its_own_interpreter_agrees_with_the_packages(image):
    script = Path(__file__).with_name("thumb_against_package.js")
    command = ["node", script, SCRIPTS, read_image(image).chip.name]
    environment = os.environ | {"NODE_PATH": str(installed_modules())}
    result = json.loads(subprocess.check_output(command, env=environment))
    assert result["differences"][:10] == []
    assert result["compared"] > 80000
