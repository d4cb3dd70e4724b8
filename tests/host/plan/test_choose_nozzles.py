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
    assert any("Open nozzle 4 (150.00 mm), and close the others" in s for s in run.script.lines)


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
