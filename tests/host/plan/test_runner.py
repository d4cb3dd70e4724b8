import math
import re
from dataclasses import replace

import numpy as np
import pytest

from nozzlemeter import DeviceError, InputError, NozzlemeterError
from nozzlemeter.bench.air import Air
from nozzlemeter.plan.operator import Operator, Stopped
from nozzlemeter.plan.results import decide
from nozzlemeter.plan.run_file import read_run
from tests.support import frame, words

POINT = '[[point]]\nsetpoint = "0.25 m3/s"\nnozzles = [3]\n'
TWO = POINT + '[[point]]\nsetpoint = "0.5 m3/s"\nnozzles = [4]\n'
DP_PA = 631.5  # gives POINT's flow
TYPED = POINT + '[other_meter]\nlimit = "5 %"\nunit = "L/s"\n'


def person(bench, *answers, air=lambda time_s: Air(DP_PA)):
    bench.script.answers = list(answers)
    bench.bench.rig.air = air
    return Operator(bench.script, bench.plan, bench.settings, "si")


def test_the_evidence_describes_the_readings_that_are_averaged(lab):
    (point,) = lab().run().points
    flows, window = np.array(point.capture.readings["flow_m3s"]), point.capture.window
    assert np.ptp(point.capture.readings["uptime_s"]) == pytest.approx(3, abs=0.11)
    assert point.values["flow_m3s"] == pytest.approx(flows.mean())
    assert abs(flows.mean() - 0.25) <= 0.0025
    assert np.ptp(flows) <= window["spread"] + 1e-4 <= 0.0051
    assert point.capture.readings["steady"][-1]


def test_the_meter_hears_of_nozzles_only_once_the_operator_has_confirmed(lab):
    bench, masks = lab(TWO), []

    def answer(text):
        return lambda: masks.append(bench.meter.read().open_nozzles) or text

    with pytest.raises(Stopped):
        bench.run(person(bench, "y", answer(""), answer("no")))
    assert masks == [[3], [3]]
    assert bench.meter.read().open_nozzles == [3]
    assert "open nozzle 4 (150.00 mm)" in bench.script.lines[-1].lower()


def test_the_meters_own_criteria_are_put_back_even_after_a_stop(lab):
    bench = lab(TWO)
    own = bench.meter.steady(quantity="dp_pa", setpoint=77.0, window_s=9.0)["criteria"]
    with pytest.raises(Stopped):
        bench.run(person(bench, "y"))
    assert len(read_run(bench.out).captures) == 1
    assert bench.meter.steady()["criteria"] == own


@pytest.mark.parametrize(
    ("dp_at", "criterion", "size"),
    [
        (lambda t: DP_PA * 1.05**2, "the mean's distance above the set point", 0.0125),
        (lambda t: DP_PA * (1 + 0.02 * math.sin(2 * math.pi * t)) ** 2, "the spread", 0.01),
        (lambda t: DP_PA * (1 + 0.005 * (t - 4)) ** 2, "the drift", 0.00375),
    ],
)
def test_a_time_out_says_which_criterion_failed_and_by_how_much(lab, dp_at, criterion, size):
    bench = lab(timeout='"5 s"')
    results = bench.run(person(bench, "y", "", air=lambda t: Air(dp_at(t))))
    assert (results.verdict, results.points) == ("incomplete", [])
    cause = results.run.timeouts[0][2]
    found = re.search(rf"{criterion} is (\S+) m³/s, (\S+) over the (\S+) allowed", cause)
    measured, excess, limit = map(float, found.groups())
    # A reading averages over its period, which takes a few percent off a sine's peaks.
    assert measured == pytest.approx(size, rel=0.08)
    assert excess == pytest.approx(measured - limit, rel=0.01)
    assert any(cause in line for line in bench.script.lines)


def test_a_spike_between_the_boards_samples_is_not_averaged_in(lab):
    bench = lab(window='"30 s"', timeout='"32 s"')
    spiked = person(bench, "y", "", air=lambda t: Air(900.0 if 16.0 < t < 16.2 else DP_PA))
    assert "a spike between the samples" in bench.run(spiked).run.timeouts[0][2]


def test_after_a_stall_of_the_host_old_readings_do_not_get_new_evidence(lab):
    bench = lab()
    bench.script.at = {0: lambda: bench.bench.run(8.0)}
    (point,) = bench.run(person(bench, "y")).points
    assert point.capture.readings["uptime_s"][-1] > 7


def test_no_point_is_taken_without_a_flow(lab):
    bench = lab(timeout='"5 s"')
    bench.bench.faults.set("dp-open-wire")
    results = bench.run()
    assert not results.points
    assert "no valid nozzle Δp" in results.run.timeouts[0][2]


def test_a_point_outlives_a_restart_an_unplug_and_a_noisy_line(lab):
    bench = lab(TWO.removeprefix(POINT), timeout='"60 s"')
    faults = bench.bench.faults
    bench.script.at = {
        2: lambda: faults.set("power-cut"),
        4: lambda: faults.set("console-unplug"),
        5: lambda: (faults.set("console-unplug", False), faults.set("console-noise")),
    }
    results = bench.run()
    (point,) = results.points
    assert results.verdict == "pass"
    assert set(point.capture.readings["boot"]) == {results.run.meter["boot"] + 1}
    assert point.capture.window["tolerance"] == pytest.approx(0.01)
    assert set(point.capture.readings["open_mask"]) == {8}


def test_a_meter_that_stays_away_stops_the_run(lab):
    bench = lab(TWO)
    bench.script.at = {1: lambda: bench.bench.faults.set("console-unplug")}
    with pytest.raises(DeviceError, match="not connected"):
        bench.run()
    assert "could not be put back" in bench.script.lines[-1]


def test_criteria_that_another_program_loosens_are_set_again(lab):
    bench = lab()
    bench.script.at = {1: lambda: bench.meter.steady(setpoint=None, tolerance=1.0)}
    assert bench.run().points[0].capture.window["tolerance"] == pytest.approx(0.005)


def test_a_plc_that_sets_the_nozzles_is_named_at_the_start_and_when_it_stops_the_run(lab):
    bench = lab()
    bench.bench.line.send(frame(6, words(300, 4)))
    bench.bench.run(0.2)
    bench.script.at = {1: lambda: bench.bench.line.send(frame(6, words(300, 8)))}
    with pytest.raises(NozzlemeterError, match="the PLC changed the open nozzles"):
        bench.run()
    assert any("the PLC is setting the open nozzles" in line for line in bench.script.lines)


@pytest.mark.parametrize("what", ["nozzles", "settings"])
def test_another_programs_change_stops_the_run(lab, what):
    bench = lab()
    changes = {
        "nozzles": lambda: bench.meter.open_nozzles([4]),
        "settings": lambda: bench.meter.set_settings(bench.settings | {"curve": "amca-210"}),
    }
    bench.script.at = {1: changes[what]}
    with pytest.raises(NozzlemeterError, match=what):
        bench.run()


def test_a_change_of_nozzles_during_the_first_prompt_stops_the_run(lab):
    bench = lab()
    operator = person(bench)
    bench.script.answers = [lambda: (bench.meter.open_nozzles([4]), "y")[1]]
    with pytest.raises(NozzlemeterError, match="changed the open nozzles"):
        bench.run(operator)


def test_flags_are_kept_and_poor_accuracy_fails_the_run(lab):
    results = lab('[[point]]\nsetpoint = "0.1 m3/s"\nnozzles = [3]').run()
    assert results.points[0].capture.flags == ["velocity_low"]
    assert not results.points[0].accuracy_met
    assert results.verdict == "fail"


def test_the_zero_is_taken_and_kept(lab):
    bench = lab(zero="true")
    bench.bench.faults.set("dp-drift")
    results = bench.run()
    assert results.run.zero_pa["dp"] == pytest.approx(3.0, abs=0.1)
    assert results.points[0].capture.zero_pa == results.run.zero_pa


def test_a_stopped_run_resumes_after_half_a_line(lab):
    bench = lab(TWO)
    with pytest.raises(Stopped):
        bench.run(person(bench, "y"))
    before = bench.out.read_bytes() + b'{"type":"point","ti'
    bench.out.write_bytes(before)
    results = lab(TWO, timeout='"20 s"').run()
    assert results.verdict == "pass"
    assert len(results.run.resumed_utc) == 1
    whole = bench.out.read_bytes()
    assert whole.startswith(before)
    lab(TWO).run()
    assert bench.out.read_bytes() == whole


def test_resuming_refuses_another_plan_settings_meter_or_file(lab):
    first = lab(TWO)
    with pytest.raises(Stopped):
        first.run(person(first))
    kept = first.out.read_bytes()
    other_meter = lab(TWO)
    other_meter.bench.peripherals.unique_id = lambda: [7] * 8
    other_meter.bench.power_cycle()
    for bench, content, message in (
        (lab(TWO.replace("0.5", "0.51")), kept, r"plan has changed.*points\[2\].setpoint"),
        (lab(TWO, change=lambda s: s.update(cutoff_pa=1.0)), kept, "settings have.*cutoff_pa"),
        (other_meter, kept, "another meter"),
        (first, kept.replace(b'"boot":2', b'"boot":3'), "altered"),
        (first, kept.decode().encode("utf-16"), "another encoding"),
        (first, kept * 2, "a second run"),
        (first, kept + b"{broken\n", "line 2: damaged"),
        (first, b"my notes\n", "not a file that"),
    ):
        first.out.write_bytes(content)
        with pytest.raises(InputError, match=message):
            bench.run()
        assert first.out.read_bytes() == content


@pytest.mark.parametrize(
    ("error", "decision"),
    [(3, "pass"), (-3.1, "inconclusive"), (7, "inconclusive"), (7.1, "fail"), (-7.1, "fail")],
)
def test_the_decision_counts_our_uncertainty(error, decision):
    assert decide(error, 2.0, 5.0) == decision


def test_a_typed_reading_is_checked_before_it_is_kept(lab):
    bench = lab(TYPED, kind='"verification"')
    results = bench.run(person(bench, "y", "lots", "0.3 kg/s", "2600", "260,0"))
    assert results.points[0].values["error_pct"] == pytest.approx(4.0, abs=0.1)
    assert results.verdict == "inconclusive"
    assert any("is a mass flow" in line for line in bench.script.lines)


def test_a_reading_typed_after_the_flow_has_moved_is_not_kept(lab):
    bench = lab(TYPED, kind='"verification"')

    def late():
        bench.bench.rig.air = lambda t: Air(400.0)
        bench.bench.run(1.0)
        bench.bench.rig.air = lambda t: Air(DP_PA)
        return "200"

    results = bench.run(person(bench, "y", late, "251"))
    assert results.points[0].values["other_meter"] == 0.251


def test_the_other_meter_on_aux_counts_that_inputs_accuracy(lab):
    other = '[other_meter]\nsource = "aux"\nlimit = "10 L/s"\nlimit_pct = 1\n[sim]\nerror = "-12 %"'
    bench = lab(POINT + other, kind='"verification"')
    # The bench's aux lags apart from its flow, so the two agree only once the fan has settled.
    bench.script.at = {0: lambda: bench.bench.run(8.0)}
    results = bench.run()
    values = results.points[0].values
    assert values["error_pct"] == pytest.approx(-12, abs=0.1)
    assert values["limit_pct"] == pytest.approx(5, abs=0.05)
    # 1 % of 2000 cfm and 0.15 % of 466 cfm, rectangular, against our 530 cfm.
    aux_pct = 2 / math.sqrt(3) * 20.7 / 530 * 100
    expected = math.hypot(values["uncertainty_pct"], aux_pct)
    assert values["error_uncertainty_pct"] == pytest.approx(expected, rel=0.01)
    assert results.verdict == "fail"


def test_swapped_tubes_give_no_fit_and_no_pass(lab):
    bench = lab(kind='"resistance"')
    air = replace(Air(DP_PA), unit_dp_pa=-3.0)
    results = bench.run(person(bench, "y", "y", air=lambda t: air))
    assert (results.fit, results.verdict) == (None, "fail")


def test_a_set_point_of_the_test_units_pressure(lab):
    points = '[[point]]\nsetpoint = "2 inH2O"\nnozzles = [3]\n[sim]\nflow = "0.25 m3/s"\n'
    (point,) = lab(points + 'unit_dp = "500 Pa"', quantity='"unit_dp_pa"').run().points
    assert point.values["unit_dp_pa"] == pytest.approx(498.2, rel=0.01)
