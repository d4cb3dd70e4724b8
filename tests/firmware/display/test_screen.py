"""What the display shows, and what becomes of it when things fail."""

from itertools import permutations

import pytest

from nozzlefw.parts.display.config import FLOW_UNITS
from nozzlefw.settings import SettingsError
from nozzlemeter import load_config
from nozzlemeter.deploy.doctor import examine
from nozzlemeter.resources import EXAMPLES
from nozzlemeter.units import display, parse_flow
from tests.panel_support import Operator
from tests.support import Rig, settings_with


def cart(display=(), **changes):
    rig = Rig(display=dict(display), **changes)
    return rig, Operator(rig)


def doctors_lines(rig):
    return [(f.ok, f.text) for f in examine(rig.meter) if f.text.startswith(("Display", "The Set"))]


@pytest.mark.parametrize(
    ("table", "faults"),
    [
        ({}, ()),
        ({}, ["display-other-chip"]),
        ({"chip": "sh1106", "address": 0x3D, "upside_down": True}, ()),
        ({"chip": "ssd1306", "upside_down": True, "buttons": False}, ()),
    ],
)
def test_the_flow_on_either_chip(table, faults):
    rig, operator = cart(table, faults=faults, options={"single": True})
    reading, rows = rig.read(), operator.rows()
    assert float(operator.large()) == pytest.approx(rig.true_flow_m3s(), rel=0.002)
    assert operator.title() == "m3/s"
    assert rows[4:7] == [f"+/-{reading.uncertainty_pct:.1f}% unsteady", "Good", "Nozzle 1 open"]
    assert rows[7] == "not zeroed"


def test_the_units_are_the_hosts():
    for unit, (quantity, per_si, _) in FLOW_UNITS.items():
        assert parse_flow(f"{per_si} {unit}") == (quantity, pytest.approx(1, rel=1e-6))


@pytest.mark.parametrize("system", ["si", "ip"])
def test_the_air_and_the_totals(system):
    rig, operator = cart({"units": system}, options={"seed": None})

    def assert_shows(text, field):
        expected = display(field, system).convert(getattr(reading, field))
        assert float(text) == pytest.approx(expected, abs=0.6 / 10 ** len(text.partition(".")[2]))

    reading = rig.read()
    assert_shows(operator.large(), "flow_m3s")
    operator.turn_to("Air")
    fields = ("dp_pa", "velocity_ms", "pressure_pa", "temperature_c", "rh_pct", "density_kgm3")
    for row, field in zip(operator.rows()[1:7], fields, strict=True):
        assert_shows(row.split()[1], field)
    rig.faults.set("adc-missing")  # so that the totals stand still
    operator.tap("next")
    reading = rig.read(1.5)
    for row, field in zip(
        operator.rows()[2::2], ("total_m3", "total_std_m3", "total_kg"), strict=True
    ):
        assert_shows(row.split()[0], field)


def test_a_pipe_shows_its_mass_flow():
    settings = load_config(EXAMPLES / "pipe.toml")
    rig, operator = cart({"units": "ip"}, **{k: v for k, v in settings.items() if k != "display"})
    expected = display("mass_flow_kgs", "ip").convert(rig.read(1).mass_flow_kgs)
    assert (operator.title(), float(operator.large())) == ("lb/min", pytest.approx(expected, 2e-3))
    operator.turn_to("Fluid")
    assert operator.rows()[3].endswith("psia")


def test_dashes_come_with_the_first_reading_that_has_no_flow():
    rig, operator = cart()
    rig.faults.set("adc-missing")
    while rig.bench.app.meter.reading.flows[1] is not None:
        rig.run(0.01)
    rig.run(0.03)
    assert (operator.large(), operator.rows()[4:6]) == ("----", ["", "FAILURE"])
    operator.turn_to("Air")
    assert operator.rows()[1] == "dp ---- Pa"
    rig.faults.set("bme-missing")
    operator.turn_to("Faults")
    rig.run(2)
    first = operator.rows()
    operator.tap("set")
    shown = " ".join(first[2:7] + operator.rows()[2:7])
    assert first[7] == "Set: more"
    assert all(f"*{name.replace('_', ' ')}" in shown for name in rig.read().flags)


@pytest.mark.parametrize(
    ("opened", "dp_pa", "advice"),
    [
        ([1], 850, "Open nozzle 2"),
        ([1], 1500, "Swap 1 for 3"),  # past the transducer's range
        ([1, 3], 40, "Close nozzle 3"),
        ([3], 70, "Swap 3 for 1"),
    ],
)
def test_advice_says_to_stop_the_air_first(opened, dp_pa, advice):
    rig, operator = cart(air={"dp_pa": dp_pa})
    rig.meter.open_nozzles(opened)
    rig.run(1)
    assert operator.rows()[6:] == ["Stop air, then:", advice]


@pytest.mark.parametrize(
    ("opened", "dp_pa", "rows"),
    [
        ([2], 70, ["Nozzle 2 open", "velocity low"]),  # there is none smaller
        ([1, 3], 250, ["Nozzle 1,3 open", "not zeroed"]),
        ([1, 2, 3], 250, ["1,2,3 open", "not zeroed"]),
    ],
)
def test_without_advice_it_states_the_open_nozzles(opened, dp_pa, rows):
    rig, operator = cart(air={"dp_pa": dp_pa})
    rig.meter.open_nozzles(opened)
    rig.run(1)
    assert operator.rows()[6:] == rows


def test_a_point_replaces_both_rows_of_advice():
    _, operator = cart(air={"dp_pa": 850}, recorder={})
    assert operator.rows()[6] == "Stop air, then:"
    operator.hold()
    assert (operator.rows()[6], operator.rows()[7][:5]) == ("Nozzle 1 open", "Point")


def test_the_mark_moves_only_while_the_picture_is_new():
    rig, operator = cart()

    def marks():
        return {(rig.run(0.5), operator.mark())[1] for _ in range(4)}

    assert len(marks()) == 4
    rig.faults.set("hang")
    rig.run(0.5)
    assert len(marks()) == 1


@pytest.mark.parametrize("chip", ["ssd1306", "sh1106"])
@pytest.mark.parametrize("fault", ["display-brownout", "display-glitch"])
def test_it_is_set_up_again(chip, fault):
    rig, operator = cart({"chip": chip}, options={"seed": None})
    before = operator.panel.picture()[8:]
    rig.faults.set(fault)
    assert operator.panel.picture()[8:] != before
    rig.run(3.1)
    assert (operator.panel.picture()[8:], operator.title()) == (before, "m3/s")


def test_a_row_that_is_drawn_over_another_leaves_nothing_of_it():
    rig, operator = cart()
    oled = rig.bench.app.meter.parts["display"]._oled
    sent, write = [], operator.panel.oled.write
    operator.panel.oled.write = lambda data: (sent.append(data), write(data))

    def halves_sent_for(row):
        sent.clear()
        list(oled.show(2, row))
        return len(sent)

    numbers = ("99.95", "100.0", "100.1", "1001", "1.001", "2.001", "-2.001", "----", "0")
    rows = [(number, third) for number in numbers for third in (1, 2)]
    rows += ["", "Good", "!Good", "!Good enough", "!Good enough?", "Good    |", "Good    /"]
    afresh = {}
    for row in rows:
        oled.shown[2] = None
        assert halves_sent_for(row) == 2
        afresh[row] = operator.panel.picture()[16:24]
    for before, row in permutations(rows, 2):
        halves_sent_for(before)
        halves_sent_for(row)
        assert operator.panel.picture()[16:24] == afresh[row], (before, row)
    assert [halves_sent_for(row) for row in ("Good    |", "Good    /")][1] == 1
    assert [halves_sent_for((number, 2)) for number in ("100.0", "100.1")][1] == 1


def test_a_missing_display_never_stops_measuring():
    rig, operator = cart(faults=["display-missing"])
    readings = rig.stream(2)
    assert len(readings) >= 19
    assert {(r.state, "display_fault" in r.notices) for r in readings} == {("good", True)}
    assert doctors_lines(rig) == [
        (False, "Display: none answers at 0x3c: check its supply and its two bus wires.")
    ]
    rig.faults.set("display-missing", False)
    assert "display_fault" not in rig.read(2.3).notices
    assert (operator.rows()[5], rig.counter("task_errors")) == ("Good", 0)
    assert doctors_lines(rig) == [(True, "Display: an SSD1306 at 0x3c.")]


def test_doctor_names_the_other_chip_the_other_address_and_a_stuck_button():
    rig, operator = cart({"chip": "ssd1306"}, faults=["display-other-chip", "button-stuck"])
    (chip_ok, chip), (button_ok, button) = doctors_lines(rig)
    assert not chip_ok
    assert not button_ok
    assert "answers as an SH1106" in chip
    assert "Set button is down" in button
    rig.meter.set_settings(settings_with(display={"address": 0x3D}))
    rig.run(0.5)
    assert "one is at 0x3c" in doctors_lines(rig)[0][1]
    assert "#" not in "".join(operator.panel.picture())  # and no old number stays on it


@pytest.mark.parametrize(("rate_hz", "most_share"), [(10, 0.04), (50, 0.015)])
def test_no_transfer_holds_the_bus_for_2_ms(rate_hz, most_share):
    rig, operator = cart(rate_hz=rate_hz)
    sizes, write = [], operator.panel.oled.write
    operator.panel.oled.write = lambda data: (sizes.append(len(data) + 1), write(data))
    rig.run(3)
    assert max(sizes) * 9 / 400_000 < 0.002
    assert sum(sizes) * 9 / 400_000 < most_share * 3


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"stop_button": "0x20:A0"}, "must be a pin of the board"),
        ({"set_button": "GP12", "stop_button": "12"}, "used twice"),
        ({"set_button": "GP12", "buttons": False}, "does not go with"),
        ({"flow_unit": "gpm"}, "must be one of"),
    ],
)
def test_bad_settings(table, cause):
    with pytest.raises(SettingsError, match=cause):
        settings_with(display=table)


def test_no_text_is_compared_with_bytes_which_an_esp32_warns_of_on_its_console():
    rig, _ = cart()
    left_half = rig.bench.firmware.load("nozzlefw.drivers.oled")._left_half
    assert {type(left_half(row)) for row in ("Good", "!Failure")} == {bytes}
