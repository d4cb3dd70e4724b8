"""Plans on a meter with a zero valve or position switches."""

from nozzlefw.settings import check


def test_no_zero_comes_while_a_point_is_taken(lab):
    def add_valve(settings):
        table = {
            "valve": "GP16",
            "switch": None,
            "inputs": ["dp"],
            "every_s": 10.0,
            "settle_s": 0.2,
        }
        settings.update(autozero=table, rate_hz=4)

    # With a zero every 10 s, a window of 15 s could never fill.
    run = lab(change=add_valve, window='"15 s"', timeout='"40 s"')
    run.run()
    assert not any("Not steady" in line for line in run.script.lines)
    assert run.bench.now_s() > 15
    assert run.meter.autozero()["running"]  # the one that has waited


def test_a_plan_on_a_chamber_with_switches_zeroes_every_transducer(lab):
    def add_lines(settings):
        for pin, nozzle in enumerate(settings["nozzles"], 17):
            nozzle["switch"] = f"GP{pin}"
        settings.update(check(settings | {"autozero": {"valve": "GP16"}, "rate_hz": 10}))

    run = lab(
        '[[point]]\nsetpoint = "0.14 m3/s"\nnozzles = [1, 2]\n', change=add_lines, zero="true"
    )
    run.run()
    assert any(line.startswith("Saved once steady: ") for line in run.script.lines)
    assert not {"not_zeroed", "zero_old"} & set(run.meter.read().notices)
