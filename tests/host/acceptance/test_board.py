"""The checks of the board itself: each can fail, and none passes unless it was made."""

import pytest

from nozzlemeter.acceptance.arithmetic import check_arithmetic
from nozzlemeter.acceptance.session import Session
from nozzlemeter.bench.virtual import VirtualBench
from tests.acceptance_support import EVERY_OUTPUT, Trial, example

DUCT = example("duct")


def in_binary32(settings, air):
    return VirtualBench(settings, air, single=True)


def arithmetic_of(trial):
    session = Session(trial.meter, trial.builder)
    check_arithmetic(session)
    return session.checks["Arithmetic"]


@pytest.mark.parametrize(
    "settings",
    [
        *(example(name) for name in ("cart", "duct", "filter-duct", "pipe", "leakage-cart")),
        example("filter-duct", duct_temperature={"source": "fixed", "value": 25}),
        example("chamber", humidity={"kind": "wet-bulb", "source": "ds18b20"}),
        example("chamber", humidity={"kind": "dew-point", "source": "fixed", "value": 5}),
        example("chamber", humidity={"kind": "dry"}, dp={"source": "fixed", "value": 200}),
        example("chamber", leakage={"coefficient_m3s": 1e-4, "exponent": 0.6}),
    ],
)
def test_single_precision_passes_for_each_method_and_kind_of_humidity(settings):
    check = arithmetic_of(Trial(settings, bench=in_binary32))
    assert (check.outcome, check.figures["points"] >= 36) == ("passed", True)


@pytest.mark.parametrize("spoil", [lambda flow: flow * 1.0003, lambda flow: None])
def test_an_error_in_air_that_is_not_todays_is_found(spoil):
    trial = Trial(DUCT)
    engine = trial.bench.app.meter.measurement.engine

    class Faulty(type(engine)):
        def set_dp(self, dp_pa):
            super().set_dp(dp_pa)
            if self.density_kgm3 and self.density_kgm3 > 1.6 and dp_pa > 900:
                self.flow_m3s = spoil(self.flow_m3s)

    engine.__class__ = Faulty
    check = arithmetic_of(trial)
    assert (check.outcome, "120000 Pa and -20 °C" in check.text) == ("mend", True)


def test_a_board_that_stalls_has_too_much_load_and_too_long_a_pause():
    trial = Trial(DUCT)
    poll = trial.bench.app.console.poll
    trial.bench.app.console.poll = lambda hurried: (trial.bench.sleep(0.3), poll(hurried))[1]
    to_mend = trial.run(only=["Stream"]).with_outcome("mend")
    assert to_mend.keys() == {"Stream", "CPU load", "Longest pause"}


@pytest.mark.parametrize(("used_bytes", "outcome"), [(50_000, "passed"), (90_000, "mend")])
def test_the_free_heap_is_judged(used_bytes, outcome):
    trial = Trial(DUCT)
    trial.bench.firmware.modules["gc"].mem_alloc = lambda: used_bytes
    assert trial.run(only=["Stream"]).checks["Free heap"].outcome == outcome


@pytest.mark.parametrize("meter", ["duct", "cart"])  # the cart's recorder makes writes of its own
def test_slow_flash_is_found(monkeypatch, meter):
    monkeypatch.setattr("nozzlemeter.bench.virtual._ERASE_S", 0.7)
    trial = Trial(example(meter)).run(only=["Noise of dp", "Flash write"])
    assert "700 ms" in trial.with_outcome("mend")["Flash write"]


def test_the_flash_is_still_judged_when_the_meter_has_no_writes_left():
    trial = Trial(DUCT)
    for _ in range(15):
        trial.meter.request("selftest", flash=True)
        trial.bench.run(0.2)
    assert trial.run(only=["Flash write"]).checks["Flash write"].figures == {"flash_write_ms": 45}


def test_a_flash_that_was_never_timed_does_not_pass():
    trial = Trial(DUCT)
    trial.bench.app.meter.retained.is_due = lambda _: False
    assert trial.run(only=["Flash write"]).checks["Flash write"].outcome == "not_checked"


def test_a_restart_when_the_fan_starts_is_found():
    trial = Trial(example("fan"))

    def brown_out(*_):
        if trial.plant.speed > 0.1 and trial.plant.is_enabled():
            trial.bench.power_cycle()

    trial.script.show = brown_out
    assert "restarted during the test" in trial.run().with_outcome("mend")["Restarts and errors"]
    assert trial.checks["Fan"].outcome == "not_checked"


def test_firmware_without_the_self_test_is_not_checked_and_told_why():
    trial = Trial(EVERY_OUTPUT)
    del trial.bench.firmware.modules["nozzlefw.links.commands"].COMMANDS["selftest"]
    left = trial.run(without=()).with_outcome("not_checked")
    assert left.keys() == {
        *("CPU load", "Longest pause", "Arithmetic", "Flash write"),
        *("Relay of alarm 1", "Healthy relay", "Trip relay"),
    }
    assert all("too old" in text for text in left.values())
    assert trial.with_outcome("mend") == {}


def test_a_board_with_no_room_for_the_self_test_is_not_checked_and_told_why():
    trial = Trial(DUCT)

    def no_room(*_):
        raise MemoryError

    commands = trial.bench.firmware.modules["nozzlefw.links.commands"].COMMANDS
    commands["selftest"] = no_room, commands["selftest"][1]
    assert "no memory" in trial.run(only=["Arithmetic"]).with_outcome("not_checked")["Arithmetic"]
