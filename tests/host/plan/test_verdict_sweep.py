"""No verdict may contradict the truth, for ducts and other meters from the best to the worst.

Each case is a whole run on the virtual bench. In most, the transducers read wrong by 90 % of their
stated limits. The ordinary suite takes a sample; `--long -s` takes all, and prints the counts.

That takes about nine minutes. The transducers are wrong in every verification and in two ducts of
three, and are not zeroed. The ducts have exponents of 0.5, 0.65 and 1, on each of the cart's four
nozzles. The other meters are tried at three flows, both typed and wired.
"""

import itertools
from collections import Counter
from contextlib import suppress

import pytest

from nozzlemeter import Meter, NozzlemeterError, load_config
from nozzlemeter.bench.virtual import VirtualPort
from nozzlemeter.client.fan import FanStopped
from nozzlemeter.plan.plant_operator import PlantOperator
from nozzlemeter.plan.results import evaluate
from nozzlemeter.plan.rules import load_plan
from nozzlemeter.plan.run_file import read_run
from nozzlemeter.plan.runner import run_plan
from nozzlemeter.plan.simulated import SimulatedOperator
from nozzlemeter.resources import EXAMPLES
from tests.host.plan.conftest import Script

pytestmark = pytest.mark.timeout(1800)

LIMIT_M3S = 0.009e-3 * 100 * 500**0.65
DUCT = """
[duct]
area = "100 m2"
class = "EN B"
[[point]]
setpoint = "500 Pa"
nozzles = [{nozzle}]
[sim]
flow = "{flow_m3s} m3/s"
unit_dp = "500 Pa"
exponent = {power}
"""
METER = """
[other_meter]
source = "{source}"
limit = "5 %"
[[point]]
setpoint = "{flow_m3s} m3/s"
nozzles = [3]
[sim]
error = "{error_pct} %"
"""
# The cart's transducers may be wrong by 5 Pa and 12.5 Pa. These push the leakage the same way.
DP_ERROR_PA, UNIT_ERROR_PA = 4.5, -11.25
SHARES = (0.01, 0.03, 0.1, 0.3, 0.6, 0.8, 0.9, 0.97, 1.03, 1.1, 1.25, 2, 5, 10)
# The share of the limit, the nozzle, the leak's exponent, and which way the transducers err.
DUCTS = [
    (share, nozzle, *rest)
    for share, nozzle in itertools.product(SHARES, (1, 2, 3, 4))
    for rest in ((0.65, 0), (0.5, 1), (1.0, -1))
]
DUCT_SAMPLE = {
    (0.01, 4, 0.65, 0): ("pass", "less-than"),
    (0.03, 1, 0.65, 0): ("pass", "measured"),
    (0.3, 1, 0.65, 0): ("pass", "extrapolated"),
    (1.03, 2, 1.0, -1): ("inconclusive", "extrapolated"),
    (1.25, 4, 1.0, -1): ("fail", "measured"),
    (10, 4, 0.65, 0): ("fail", "extrapolated"),
}
# The other meter's error, how it is read, the flow, and which way our transducer errs.
METERS = list(
    itertools.product(
        (-20, -12, -8, -6, -4, -2, 0, 2, 4, 6, 8, 12, 20),
        ("typed", "aux"),
        (0.06, 0.15, 0.28),
        (-1, 1),
    )
)
METER_SAMPLE = {
    (-20, "typed", 0.06, -1): "fail",
    (2, "typed", 0.28, 1): "pass",
    (6, "typed", 0.06, 1): "inconclusive",
    (20, "aux", 0.28, 1): "fail",
}


def results_of(operator, out, dp_error_pa, unit_error_pa=0.0):
    """Run the operator's plan with transducers that read high by these amounts."""
    operator.bench.rig.error["dp"] = lambda true_pa: true_pa + dp_error_pa
    operator.bench.rig.error["unit_dp"] = lambda true_pa: true_pa + unit_error_pa
    out.unlink(missing_ok=True)
    # The meter stops its fan if a duct is so open that it shows next to no pressure.
    with suppress(FanStopped):
        run_plan(Meter(VirtualPort(operator.bench)), operator, out)
    return evaluate(read_run(out))


@pytest.fixture
def duct(plan_file, tmp_path):
    def run(share, nozzle, exponent, way, *, has_fan=True):
        tables = DUCT.format(flow_m3s=share * LIMIT_M3S, nozzle=nozzle, power=1 / exponent)
        plan = load_plan(
            plan_file(tables, kind='"duct-leakage"', window='"6 s"', timeout='"3 min"')
        )
        settings = load_config(EXAMPLES / "leakage-cart.toml")
        settings |= {"display": None, "duct_test": None, "verification": None}
        settings["fan"] = settings["fan"] if has_fan else None
        operator = PlantOperator(Script(), plan, settings, "si")
        return results_of(operator, tmp_path / "run.jsonl", DP_ERROR_PA * way, UNIT_ERROR_PA * way)

    return run


def test_no_verdict_contradicts_a_ducts_true_leakage(duct, length):
    counts = Counter()
    for case in DUCTS if length > 1 else DUCT_SAMPLE:
        results, (share, nozzle, exponent, way) = duct(*case), case
        basis = results.points[0].words.get("basis") if results.points else None
        counts[results.verdict, basis] += 1
        assert results.verdict != ("fail" if share <= 1 else "pass"), case
        assert (results.verdict, basis) == DUCT_SAMPLE.get(case, (results.verdict, basis)), case
        if basis:
            # The simulated air is at 20 °C and 101 325 Pa, so the true leakage needs no correction.
            values, expected_m3s = results.points[0].values, share * LIMIT_M3S
            if basis == "measured":
                # A bound must hold the truth. A ± U joins errors in quadrature, so it need not when
                # both are near their limits. It must hold the truth as moved by those two errors.
                expected_m3s *= (1 - way * UNIT_ERROR_PA / values["unit_dp_pa"]) ** exponent
                expected_m3s /= (1 - way * DP_ERROR_PA / values["dp_pa"]) ** 0.5
            assert values["leakage_min_m3s"] <= expected_m3s, case
            assert values.get("leakage_max_m3s", 1e9) >= expected_m3s, case
        # With the largest nozzle, a duct that is not near its limit gets its verdict. The exception
        # shows under 1 % of the transducer's range, which the meter takes for a tube that is off.
        if nozzle == 4 and not 0.8 < share < 1.25 and (share, exponent) != (10, 0.5):
            assert results.verdict == ("pass" if share < 1 else "fail"), case
    print(f"\n{counts.total()} ducts: {sorted(counts.items(), key=str)}")


def test_a_leaky_duct_fails_with_a_fan_that_is_set_by_hand(duct):
    results = duct(5, 4, 0.65, 0, has_fan=False)
    (point,) = results.points
    assert (results.verdict, point.words["basis"]) == ("fail", "extrapolated")
    assert point.values["held_leakage_m3s"] > 2 * LIMIT_M3S


def test_a_tube_that_comes_off_on_the_way_up_does_not_pass_a_leaky_duct(plan_file, tmp_path):
    tables = DUCT.format(flow_m3s=1.4 * LIMIT_M3S, nozzle=4, power=1.5)
    plan = load_plan(plan_file(tables, kind='"duct-leakage"', window='"6 s"', timeout='"3 min"'))
    operator = PlantOperator(Script(), plan, load_config(EXAMPLES / "leakage-cart.toml"), "si")
    operator.dialogue.at[12] = lambda: operator.bench.rig.error.update(dp=lambda _: 0.0)
    with pytest.raises(NozzlemeterError, match="tube"):
        run_plan(Meter(VirtualPort(operator.bench)), operator, tmp_path / "run.jsonl")
    assert evaluate(read_run(tmp_path / "run.jsonl")).verdict == "incomplete"


def test_a_very_leaky_duct_does_not_pass_with_the_tubes_off_from_the_start(plan_file, tmp_path):
    tables = DUCT.format(flow_m3s=5 * LIMIT_M3S, nozzle=3, power=1.5)
    plan = load_plan(plan_file(tables, kind='"duct-leakage"', window='"6 s"', timeout='"3 min"'))
    settings = load_config(EXAMPLES / "leakage-cart.toml")
    operator = PlantOperator(Script(), plan, settings, "si")
    operator.bench.rig.error["dp"] = lambda _: 0.0
    run_plan(Meter(VirtualPort(operator.bench)), operator, tmp_path / "run.jsonl")
    results = evaluate(read_run(tmp_path / "run.jsonl"))
    assert (results.verdict, results.points[0].values["flow_m3s"]) == ("inconclusive", 0)
    assert "leakage_max_m3s" not in results.points[0].values


def test_no_verdict_contradicts_another_meters_true_error(plan_file, tmp_path, length):
    counts = Counter()
    for case in METERS if length > 1 else METER_SAMPLE:
        error_pct, source, flow_m3s, way = case
        tables = METER.format(source=source, flow_m3s=flow_m3s, error_pct=error_pct)
        # The band is wide, because the simulated operator sets the true flow and not the one shown.
        plan = load_plan(plan_file(tables, kind='"verification"', tolerance='"20 %"'))
        settings = load_config(EXAMPLES / "chamber.toml")
        settings["dp"]["accuracy_full_scale_pct"] = 0.25
        settings["aux"]["accuracy_full_scale_pct"] = 0.1
        operator = SimulatedOperator(Script(), plan, settings, "si")
        results = results_of(operator, tmp_path / "run.jsonl", 2.25 * way)
        (point,) = results.points
        counts[results.verdict] += 1
        assert results.verdict == point.decision == METER_SAMPLE.get(case, point.decision), case
        assert results.verdict != ("fail" if abs(error_pct) <= 5 else "pass"), case
        if abs(abs(error_pct) - 5) > 2 * point.values["error_uncertainty_pct"]:
            assert results.verdict != "inconclusive", case
    print(f"\n{counts.total()} other meters: {sorted(counts.items())}")
