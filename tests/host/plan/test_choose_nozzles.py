"""A plan that leaves the nozzles to `run`, on a chamber whose plugs are moved by hand."""

import pytest

from nozzlemeter.errors import InputError


def points(*flows):
    return "".join(f'[[point]]\nsetpoint = "{flow}"\n' for flow in flows)


def test_each_flow_gets_nozzles_that_suit_it_and_the_operator_is_asked(lab):
    run = lab(points("0.05 m3/s", "0.4 m3/s"), choose_nozzles="true")
    results = run.run()
    assert [(p.step.nozzles, list(p.capture.flags)) for p in results.points] == [
        ((1,), []),
        ((4,), []),
    ]
    assert any("open nozzle 4 (150.00 mm), and close the others" in s for s in run.script.lines)


def test_without_it_the_open_nozzles_are_used(lab):
    with pytest.raises(InputError, match=r"with nozzle 3 needs .* use nozzles = \[4\]"):
        lab(points("0.4 m3/s")).run()


def test_a_points_own_nozzles_stand(lab):
    results = lab(points("0.4 m3/s") + "nozzles = [2, 3]\n", choose_nozzles="true").run()
    assert results.points[0].step.nozzles == (2, 3)


@pytest.mark.parametrize("highest", ["0.06 m3/s", "0.9 kg/s"])
def test_the_simulated_filter_suits_the_plans_highest_flow(lab, highest):
    results = lab(points(highest), kind='"resistance"', choose_nozzles="true").run()
    assert 600 < results.points[0].values["resistance_pa"] < 800  # the range is 1000 Pa


def test_standard_flows_on_a_simulated_pipe_are_refused_and_do_not_crash(lab):
    with pytest.raises(InputError, match="needs the meter to measure unit_dp"):
        lab(points("100 scfm"), "pipe", kind='"resistance"').run()


@pytest.mark.parametrize(
    ("setpoint", "keys", "cause"),
    [
        ("250 Pa", {"quantity": '"dp_pa"'}, "set points that are flows"),
        ("0.4 m3/s", {"nozzles": "[3, 4]"}, "also lists `nozzles`"),
    ],
)
def test_it_is_refused_where_it_would_do_nothing(lab, setpoint, keys, cause):
    with pytest.raises(InputError, match=f"choose_nozzles: .*{cause}"):
        lab(points(setpoint), choose_nozzles="true", **keys)


def test_each_point_that_cannot_be_measured_has_a_line(lab):
    with pytest.raises(InputError) as error:
        lab(points("0.4 m3/s", "0.25 m3/s", "0.5 m3/s")).run()
    lines = [line.split(":")[0] for line in str(error.value).splitlines()]
    assert lines == ["2 points cannot be measured", "  point[1]", "  point[3]"]


def test_a_resumed_run_asks_for_the_chosen_nozzles_once_the_air_is_still(lab):
    run = lab(points("0.05 m3/s", "0.4 m3/s"), choose_nozzles="true")
    run.run()
    run.out.write_text("".join(run.out.read_text().splitlines(keepends=True)[:2]))
    run.script.lines.clear()
    assert [point.step.nozzles for point in run.run().points] == [(1,), (4,)]
    (asked,) = (line for line in run.script.lines if "close the others" in line)
    assert asked.startswith("Isolate the fan")
    assert ". Only then open nozzle 4 (150.00 mm)" in asked
