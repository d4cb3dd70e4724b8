"""A run from a lab's own table."""

import json
import re
from types import SimpleNamespace

import pytest

from nozzlemeter.plan.run_file import checksum
from nozzlemeter.resources import EXAMPLES
from tests.host.calc.test_loggers import workbook

METER = 'method = "chamber"\n' + "".join(
    f'[[nozzle]]\ndiameter = "{size} mm"\nopen = {str(size == 100).lower()}\n'
    for size in (50, 75, 100)
)
AIR = ("--pressure", "101325Pa", "--temperature", "20C", "--dry")
FAN = """kind = "fan-test"
[fan]
chamber = "outlet"
outlet_area = "0.05 m2"
[power]
source = "typed"
kind = "shaft"
"""
FAN_HEADER = (
    "Det,Nozzles,Nozzle dP (Pa),Ps (Pa),Baro (kPa),Dry bulb (C),Wet bulb (C),RPM,Power (W)\n"
)
FAN_ROWS = "1,1,450,400,98,21,15,1420,90\n2,2+3,450,150,98,21,15,1405,190\n"
DUCT = 'kind = "duct-leakage"\n[duct]\narea = "100 m2"\nclass = "EN B"\n'
VERIFICATION = 'kind = "verification"\n[other_meter]\nlimit = "5 %"\n'


@pytest.fixture
def from_table(cli, tmp_path):
    def run(plan, table, *options, meter=METER):
        plan_path, config, path, out = (
            tmp_path / n for n in ("p.toml", "m.toml", "t.csv", "r.jsonl")
        )
        plan_path.write_text('required_accuracy = "3 %"\n' + plan, encoding="utf-8")
        config.write_text(meter, encoding="utf-8")
        path.write_bytes(table.encode() if isinstance(table, str) else table)
        out.unlink(missing_ok=True)
        done = cli("run", plan_path, "--table", path, "-c", config, "-o", out, "--json", *options)
        assert out.exists() == (done.code != 2)
        results = json.loads(done.out) if out.exists() else {}

        def report():
            assert cli("report", out, "--force").code == done.code
            html = out.with_suffix(".html").read_text("utf-8")
            return html[html.index("<body>") : html.index("Appendix")]

        def column(name):
            return [point.get(name) for point in results["points"]]

        return SimpleNamespace(**vars(done), **results, column=column, report=report, path=out)

    return run


def test_the_shipped_sheet_makes_a_report(cli, tmp_path):
    table, out = EXAMPLES / "tables" / "fan-test.csv", tmp_path / "fan.jsonl"
    command = ("run", "fan-test", "--table", table, "-c", EXAMPLES / "fan-chamber.toml", "-o", out)
    assert (cli(*command).code, cli("report", out).code) == (0, 0)
    written = out.read_bytes()
    assert "already exists" in cli(*command).err
    assert "a run from a table" in cli("run", "fan-test", "--sim", "-o", out).err
    assert out.read_bytes() == written


def test_a_fan_point_agrees_with_a_calculation_from_the_textbook(from_table):
    run = from_table(FAN, FAN_HEADER + FAN_ROWS)
    # The room's air, by AMCA 210's psychrometric equations.
    vapour_pa = 3.25 * 15**2 + 18.6 * 15 + 692 - 98000 * (21 - 15) / 1500
    room_kgm3 = (98000 - 0.378 * vapour_pa) / (287.1 * 294.15)
    nozzle_kgm3 = room_kgm3 * 98400 / 98000
    velocity_ms = (2 * 450 / nozzle_kgm3) ** 0.5
    reynolds = velocity_ms * 0.05 * nozzle_kgm3 / 18.2e-6
    c, y = 0.9986 - 7.006 / reynolds**0.5 + 134.6 / reynolds, 1 - 0.548 * 450 / 98400
    mass_kgs = c * y * 0.0019635 * velocity_ms * nozzle_kgm3
    point = run.points[0]
    assert point["fan_flow_m3s"] == pytest.approx(mass_kgs / room_kgm3, rel=6e-4)
    assert (point["static_pa"], point["speed_rpm"], point["power_w"]) == (400, 1420, 90)
    room = [point[name] for name in ("barometer_pa", "room_temperature_c", "room_wet_bulb_c")]
    assert room == [98000, 21, 15]
    assert (run.verdict, run.source, run.column("nozzles")) == ("pass", "table", [[1], [2, 3]])


@pytest.mark.parametrize("chamber", ["outlet", "inlet"])
def test_the_means_of_a_live_run_give_that_runs_results(cli, from_table, tmp_path, chamber):
    meter = (EXAMPLES / "fan-chamber.toml").read_text("utf-8")
    plan = f'kind = "fan-test"\nwindow = "3 s"\n[fan]\nchamber = "{chamber}"\n'
    plan += 'outlet_area = "0.08 m2"\n'
    plan += '[[point]]\nat = "shut-off"\n[[point]]\nsetpoint = "0.48 m3/s"\nnozzles = [4]\n'
    plan += '[sim]\nunit_dp = "450 Pa"\nbarometer = "90 kPa"\n'
    (tmp_path / "live.toml").write_text('required_accuracy = "3 %"\n' + plan)
    done = cli("run", tmp_path / "live.toml", "--sim", "--json", "-o", tmp_path / "live.jsonl")
    live = json.loads(done.out)["points"]
    names = (
        "dp_pa",
        "unit_dp_pa",
        "barometer_pa",
        "temperature_c",
        "rh_pct",
        "speed_rpm",
        "power_w",
    )
    table = "Nozzle,dP (Pa),Ps (Pa),Baro (Pa),T (C),RH,N (rpm),Power (W)\n"
    for nozzle, point in zip(("none", "150 mm"), live, strict=True):
        table += ",".join([nozzle, *(str(point.get(name, "")) for name in names)]) + "\n"
    run = from_table(plan, table, meter=meter)
    for ours, theirs in zip(run.points, live, strict=True):
        for name in (name for name in theirs if name.startswith("converted_")):
            assert ours[name] == pytest.approx(theirs[name], rel=0.01 if "unc" in name else 1e-4), (
                name
            )


def test_the_report_names_the_file_and_claims_nothing_about_steadiness(from_table):
    tables = {
        FAN: (FAN_HEADER + FAN_ROWS, ()),
        DUCT: ("dP (Pa),Duct pressure (Pa)\n30,500\n", AIR),
        VERIFICATION: ("dP (Pa),Other meter (L/s)\n400,200\n", AIR),
        'kind = "resistance"\n': ("dP (Pa),Resistance (Pa)\n400,50\n", AIR),
    }
    for plan, (table, options) in tables.items():
        text = from_table(plan, table, *options).report()
        assert "The readings came from the file t.csv" in text
        assert not re.findall(r"(?i)steady|window|strayed|held for|firmware|ads1115", text)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("3,1,,300,98,21,15,1410,160", "Nozzle dP (Pa) is empty"),
        ("3,,,300,98,21,15,1410,160", "Nozzle dP (Pa) is empty"),
        ("3,1,450,,98,21,15,1410,160", "Ps (Pa) is empty"),
        ("3,1,450,300,98,21,15,n/a,160", "RPM is not a number"),
        ("3,1,450,300,98,21,15,1410,-9999", "a logger's code"),
        ("3,7,450,300,98,21,15,1410,160", "no set of the config's nozzles"),
        ("3,1,-450,300,98,21,15,1410,160", "Δp is negative"),
        ("3,1,450,300,98,21,25,1410,160", "Wet bulb (C) is 25"),
        ("3,1,450,5,300,98,21,15,1410,160", "damaged row"),
        ("3,closed,,400,,21,15,1410,160", "Baro (kPa) is empty"),
        ("3,,,,,,,,", "is empty"),
    ],
)
def test_a_row_that_cannot_be_used_makes_the_run_incomplete(from_table, row, cause):
    run = from_table(FAN, FAN_HEADER + FAN_ROWS + row + "\n")
    assert (run.code, run.verdict, run.points_planned, len(run.points)) == (1, "incomplete", 3, 2)
    assert run.problems[0].startswith("There is no point 3: line 4: ")
    assert cause in run.problems[0]
    assert "UNUSABLE" in run.report()


def test_rows_that_are_no_points_and_doubtful_values_are_in_the_report(from_table):
    more = "3,3,1450,100,98,21,15,1400,300\nAverage,,450,275,98,21,15,1412,140\n"
    text = from_table(FAN, FAN_HEADER + FAN_ROWS + more).report()
    for words in (
        "Not taken as a point: line 5",
        "dp_beyond_range",
        "velocity_high",
        "no [unit_dp]",
    ):
        assert words in text


@pytest.mark.parametrize("cells", ["0,420", "closed,", "1,0", ",0"])
def test_shut_off(from_table, cells):
    run = from_table(FAN, FAN_HEADER + FAN_ROWS + f"3,{cells},420,98,21,15,1430,70\n")
    point = run.points[2]
    assert (point["fan_flow_m3s"], point["static_pa"], point["nozzles"]) == (0, 420, [])
    assert run.verdict == "pass"


@pytest.mark.parametrize(
    ("name", "kind", "is_assumed"),
    [
        ("Power", "shaft", True),
        ("Shaft power", "shaft", False),
        ("Motor input", "electrical", False),
    ],
)
def test_a_power_of_no_stated_kind_is_assumed_to_be_the_shafts(from_table, name, kind, is_assumed):
    run = from_table(FAN.partition("[power]")[0], FAN_HEADER.replace("Power", name) + FAN_ROWS)
    assert (run.power_kind, "assumed to be shaft power" in run.report()) == (kind, is_assumed)


def test_a_row_with_the_fan_at_rest_fails_with_its_cause(from_table):
    run = from_table(FAN, FAN_HEADER + "0,1,0,0,98,21,15,0,0\n" + FAN_ROWS)
    assert (run.verdict, "point 1" in run.problems[0]) == ("fail", True)
    assert "FAIL" in run.report()


def test_a_duct_is_not_extrapolated_to_a_pressure_that_another_row_measured(from_table):
    table = "dP (Pa),Duct pressure (Pa),Baro (kPa)\n90,200,101\n300,495,101\n510,750,101\n"
    run = from_table(DUCT + '[[point]]\nsetpoint = "500 Pa"\n', table, "--open", "1", *AIR[2:])
    assert (run.verdict, run.column("test_pressure_pa")) == ("pass", [200, 500, 750])
    assert "The barometer is taken as the pressure at the nozzles" in run.report()


def test_torque_and_the_rooms_own_dry_bulb(from_table):
    table = "dP (Pa),Ps (Pa),Pb (kPa),Room temp (C),Temp (C),Twb (C),Speed (rpm),Torque (N·m)\n"
    table += "450,300,98,20,26,15,1500,1\n"
    point = from_table(FAN, table).points[0]
    assert point["power_w"] == pytest.approx(157.08, rel=1e-4)
    assert (point["room_temperature_c"], point["room_wet_bulb_c"], point["temperature_c"]) == (
        20,
        15,
        26,
    )
    # The fan warms the air and adds no water. At 20 °C and 98 kPa, a wet bulb of 15 °C is 8.9 g/kg.
    assert point["humidity_ratio_kgkg"] == pytest.approx(0.00895, rel=0.01)
    chosen = from_table(FAN, table.replace("Torque", "M"), "--torque", "M")
    assert chosen.points == [point]


LAB_SHEET = (
    "Det.,Nozzles,Noz. ΔP (in. wg),Fan SP (in. wg),Tdb Room (°F),Twb Room (°F),Tdb Chamber (°F),"
    "Fan Speed (RPM),Torque (in-lb),Bearing (°F),Comments\n"
    "1,2+3,1.95,1.94,68,59,77,1757,9.3,110,surge\n"
)


def test_a_labs_abbreviations_are_known_and_an_unused_column_is_named(from_table):
    run = from_table(FAN, LAB_SHEET, "--barometer", "29.12inHg")
    names = ("room_temperature_c", "room_wet_bulb_c", "temperature_c", "dp_pa", "static_pa")
    expected = [20, 15, 25, 485.72, 483.23]
    assert [run.points[0][name] for name in names] == pytest.approx(expected, abs=0.01)
    assert 'note: no value is taken from "Bearing (°F)"\n' in run.err


def test_every_missing_input_is_named_at_once_and_a_fan_test_asks_for_the_barometer(from_table):
    run = from_table(FAN, "Ps (Pa),PT5 (Pa),RPM,Power (W)\n300,450,1400,90\n")
    assert "no column is named for dp, pressure, temperature and the humidity" in run.err
    assert "give --dp, --barometer, --temperature and one of --rh" in run.err


def test_the_limits_of_error_are_shown_with_the_defaults_that_they_include(from_table):
    meter = METER + '[dp]\naccuracy = "0.005 inH2O"\n[temperature]\naccuracy = "0.5 F"\n'
    run = from_table(FAN, LAB_SHEET, "--barometer", "29.12inHg", "--units", "ip", meter=meter)
    lines = [" ".join(line.split()) for line in run.err.splitlines()]
    # The default transducer adds 1 % of 1000 Pa, which is 0.0401 inH2O.
    assert "dp ± 0.0451 inH2O + 0.15 % of reading" in lines
    assert {"temperature ± 0.5 °F", "power ± 2 % of reading"} <= set(lines)
    assert re.fullmatch(r"For the report: .* --units ip", lines[-1])


def test_the_example_config_for_a_labs_instruments_adds_no_default(cli, from_table, tmp_path):
    config = tmp_path / "rig.toml"
    assert cli("config", "init", config, "--example", "own-instruments").code == 0
    plan = FAN.partition("[power]")[0]
    run = from_table(plan, FAN_HEADER + FAN_ROWS, meter=config.read_text("utf-8"))
    assert re.findall(r"(?m)^  \w+ +± (.*?) *$", run.err) == [
        *["1 Pa + 0.25 % of reading"] * 2,
        *("0.1 kPa", "0.5 °C", "0.5 °C", "1 rpm", "1 % of reading"),
    ]


@pytest.mark.parametrize("table", ["[unit_dp]", "[speed]", '[humidity]\nkind = "wet-bulb"'])
def test_a_config_that_lacks_wiring_is_told_how_to_do_without(from_table, table):
    sheet, advice = FAN_HEADER + FAN_ROWS, 'source = "plc"'
    assert advice in from_table(FAN, sheet, meter=f"{METER}{table}\n").err
    assert from_table(FAN, sheet, meter=f"{METER}{table}\n{advice}\n").code == 0


def test_a_workbook_with_one_column_for_each_point(from_table):
    rows = [line.split(",") for line in (FAN_HEADER + FAN_ROWS).splitlines()]
    book = workbook(Notes=[["Tuesday"]], Fan=list(map(list, zip(*rows, strict=True))))
    run = from_table(FAN, book, "--sheet", "Fan")
    assert run.column("name") == ["column 2", "column 3"]
    assert run.column("total_pa") == from_table(FAN, FAN_HEADER + FAN_ROWS).column("total_pa")


def test_resistance_with_a_tare(from_table):
    table = "dP (Pa),Pressure drop (Pa),Tare (Pa)\n200,55,5\n400,110,10\n800,220,20\n"
    run = from_table('kind = "resistance"\n', table, *AIR)
    assert run.column("resistance_pa") == [None] * 3 + [50, 100, 200]
    assert "every row is taken with nozzle 3" in run.report()
    assert run.fit["exponent"] == pytest.approx(2, abs=0.02)
    repeats = "dP (Pa),Pressure drop (Pa)\n400,100\n401,101\n403,99\n"
    assert from_table('kind = "resistance"\n', repeats, *AIR).fit is None


@pytest.mark.parametrize(
    ("plan", "row", "options", "verdict", "basis"),
    [
        ("", "300,500", (), "pass", "measured"),
        ("", "600,500", (), "fail", "measured"),
        ("", "0,500", (), "pass", "less-than"),
        ("", "0.3,500", (), "pass", "less-than"),
        ("", "0,150", ("--test-pressure", "500Pa"), "inconclusive", "extrapolated"),
        ("", "2,150", ("--test-pressure", "500Pa"), "inconclusive", "extrapolated"),
        ('side = "negative"\n', "300,-500", (), "pass", "measured"),
        ("", "600,200", ("--test-pressure", "500Pa"), "fail", "extrapolated"),
        ('[[point]]\nsetpoint = "500 Pa"\n', "150,200", (), "inconclusive", "extrapolated"),
        (
            '[[point]]\nsetpoint = "500 Pa"\n[[point]]\nsetpoint = "900 Pa"\n',
            "300,490",
            (),
            "incomplete",
            "measured",
        ),
    ],
)
def test_a_duct(from_table, plan, row, options, verdict, basis):
    # The class allows 51 L/s at 500 Pa, which is about 430 Pa across this nozzle.
    run = from_table(
        DUCT + plan, f"dP (Pa),Duct pressure (Pa)\n{row}\n", "--open", "1", *AIR, *options
    )
    assert (run.verdict, run.column("basis"), run.column("test_pressure_pa")) == (
        verdict,
        [basis],
        [500],
    )
    assert verdict.upper() in run.report()


@pytest.mark.parametrize(
    ("more", "header", "options", "size"),
    [
        ("", "Other meter (L/s)", (), 1000),
        ("", "Hood (cfm)", ("--other-meter", "Hood"), 2118.88),
        ('unit = "m3/h"\n', "Indicated", (), 3600),
        ("", "DUT (kg/s)", (), 1.2046),
    ],
)
def test_a_verification(from_table, more, header, options, size):
    rows = "".join(f"400,{0.19838 * size * share}\n" for share in (1.01, 1.05, 1.2))
    run = from_table(VERIFICATION + more, f"dP (Pa),{header}\n{rows}", *AIR, *options)
    assert run.column("error_pct") == pytest.approx([1, 5, 20], abs=0.05)
    assert run.column("decision") == ["pass", "inconclusive", "fail"]


def test_a_chambers_leakage_is_added_to_a_fans_flow(from_table):
    meter = METER + '[unit_dp]\nchannel = 1\nrange = ["0 Pa", "900 Pa"]\n'
    meter += '[leakage]\ncoefficient = "0.1 L/s"\nexponent = 0.5\n'
    table = FAN_HEADER + FAN_ROWS
    assert 'correction = "add"' in from_table(FAN, table, meter=meter).err
    run = from_table(FAN, table, meter=meter + 'correction = "add"\n')
    assert run.verdict == "pass"
    assert run.column("flow_m3s")[0] == pytest.approx(
        from_table(FAN, table).column("flow_m3s")[0] + 0.002
    )


@pytest.mark.parametrize(
    ("plan", "table", "options", "message"),
    [
        (FAN, FAN_HEADER.replace("Ps", "P9") + FAN_ROWS, (), 'give --unit-dp "COLUMN"'),
        (FAN, FAN_HEADER.replace("RPM", "x") + FAN_ROWS, (), "give --speed"),
        (FAN, FAN_HEADER.replace("Power", "Electrical power") + FAN_ROWS, (), "kind of power"),
        (FAN, FAN_HEADER + "1,1+2,450,-400,98,21,15,1420,90\n", (), 'chamber = "inlet"'),
        (FAN, FAN_HEADER + FAN_ROWS, ("--unit-dp", "Nozzle dP"), "cannot be both"),
        (FAN, FAN_HEADER + FAN_ROWS, ("--tare", "5Pa"), "--tare is not for"),
        (FAN, FAN_HEADER + FAN_ROWS, ("--sim",), "leave out --sim"),
        (FAN, FAN_HEADER + FAN_ROWS * 101, (), "more than 200 rows"),
        (FAN, FAN_HEADER + FAN_ROWS.replace("98", ""), (), "no row of"),
        (
            'kind = "resistance"\ntare = true\n',
            "dP (Pa),Resistance (Pa)\n400,5\n",
            AIR,
            "tare = false",
        ),
        ('kind = "resistance"\n', "dP (Pa),Static pressure (Pa)\n400,5\n", AIR, "give --unit-dp"),
        (VERIFICATION, "dP (Pa),x\n400,5\n", AIR, "give --other-meter"),
    ],
)
def test_refusals(from_table, plan, table, options, message):
    run = from_table(plan, table, *options)
    assert (run.code, message in run.err) == (2, True), run.err


def test_an_edited_flow_fails_the_cross_check_even_with_a_new_checksum(cli, from_table):
    path = from_table(FAN, FAN_HEADER + FAN_ROWS).path
    records = list(map(json.loads, path.read_text().splitlines()))
    assert records[0]["source"] == "table"
    records[1]["readings"]["flow_m3s"][0] *= 1.001
    path.write_text("".join(json.dumps(r | {"crc": checksum(r)}) + "\n" for r in records))
    assert "cross-check against the reference failed at point 1" in cli("report", path).out
