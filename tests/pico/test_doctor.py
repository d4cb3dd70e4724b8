"""`doctor --full` on the emulated boards: the figures that only a board has, and its arithmetic."""

from functools import partial

import pytest

from nozzlefw.settings import check
from nozzlemeter.acceptance.arithmetic import check_arithmetic
from nozzlemeter.acceptance.session import Session
from nozzlemeter.bench.pico import PicoBench
from tests.acceptance_support import Trial, example
from tests.pico.test_room import FULLEST, used_bytes

# One nozzle, a quick fan and a low rate spare emulated time.
SMALL = example(
    "fan",
    rate_hz=5,
    nozzles=[{"diameter_m": 0.1}],
    unit_dp=None,
    fan={"output": "pwm", "min_drive_pct": 25, "ramp_time_s": 1},
    healthy={"relay": "GP20"},
)


def test_a_sound_meter_passes_with_true_figures(image, capsys, monkeypatch):
    monkeypatch.setattr("nozzlemeter.acceptance.noise._SAMPLING_S", 0)  # only the least samples
    trial = Trial(SMALL, plant={"lag_s": 0.2}, bench=partial(PicoBench, image))
    bench, awake = trial.bench, []

    def note_awake_time(_, doing):
        if doing.startswith("streaming"):
            awake.append((bench.now_s(), bench.awake_s()))

    trial.script.show = note_awake_time
    checks = trial.run(without=["Arithmetic"]).checks  # the next test has that
    assert {name: c.text for name, c in checks.items() if c.outcome != "passed"} == {}
    (start_s, awake_before_s), (end_s, awake_after_s) = awake[0], awake[-1]
    awake_pct = 100 * (awake_after_s - awake_before_s) / (end_s - start_s)
    assert checks["CPU load"].figures["cpu_pct"] == pytest.approx(awake_pct, abs=4)
    erase_ms = 1000 * max(duration_s for _, duration_s in bench.flash_writes_s)
    assert checks["Flash write"].figures["flash_write_ms"] >= erase_ms > 40
    assert bench.take_min_free_stack_bytes() > 500
    with capsys.disabled():
        names = ("CPU load", "Longest pause", "Free heap", "Flash write")
        print(f"\n{image.stem}: {trial.took_s:.0f} s emulated, awake {awake_pct:.1f} %")
        print(*(f"  {name}: {checks[name].text}" for name in names), sep="\n")


def test_a_full_board_checks_its_arithmetic_and_gets_its_heap_back(image):
    trial = Trial(check(FULLEST["cart_no_recorder"]), bench=partial(PicoBench, image))
    bench, meter = trial.bench, trial.meter
    session = Session(meter, trial.builder)
    before_bytes = used_bytes(bench, meter)
    check_arithmetic(session)
    assert session.checks["Arithmetic"].outcome == "passed"
    bench.run(1)
    assert used_bytes(bench, meter) < before_bytes + 1500  # a board keeps the names that it loads
    assert bench.take_min_free_stack_bytes() > 500
