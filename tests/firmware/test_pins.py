"""One registry of pins serves `config check` and a push."""

import pytest

from nozzlefw.schema import LIST, TABLE, TEXT, rules_of
from nozzlefw.settings import SettingsError, check
from nozzlefw.settings.outputs import LINE_CHARS
from nozzlefw.settings.parts import PARTS
from nozzlefw.settings.rules import meter_rules
from nozzlemeter import InputError, Meter, Refused
from nozzlemeter.bench.virtual import VirtualPort
from nozzlemeter.boards import load_board
from nozzlemeter.config import load_config
from nozzlemeter.config.push import push_settings
from tests.support import Rig, settings_with

FAN = {"output": "pwm"}
LOOP = {"output": "pwm", "range": [0, 1]}
DAC = {"output": "mcp4725"}
ONE_OF_EACH = {
    "nozzles": [{"diameter_m": 0.1, "valve": "GP16"}],
    "fan": FAN,
    "autozero": {"valve": "GP17"},
    "alarms": [{"high": 1}],
    "healthy": {"relay": "GP18"},
    "display": {},
}


def valve(line):
    return [{"diameter_m": 0.1, "valve": line}]


def checked(board, **changes):
    document = {"method": "chamber", "nozzles": [{"diameter_m": 0.1}], **changes}
    return check(document, board and load_board(board).pin_map)


def line_keys():
    """Every setting that names an on/off line, as its section and its key."""
    for section, kind, _, spec in meter_rules("", {}):
        if section in (*PARTS, "nozzles") and kind in (LIST, TABLE):
            for key, *rule in rules_of(spec[1] if kind == LIST else spec, section, {}):
                if (rule[0], rule[2]) == (TEXT, LINE_CHARS):
                    yield section, key


@pytest.mark.parametrize(("section", "key"), list(line_keys()))
def test_every_line_is_claimed_even_with_no_board(section, key):
    table = ONE_OF_EACH[section]
    changed = [table[0] | {key: "!GP20"}] if isinstance(table, list) else table | {key: "!GP20"}
    assert checked("pico", **ONE_OF_EACH | {section: changed})
    tachometer = {"source": "pulse", "pin": 20, "pulses": 2}
    with pytest.raises(SettingsError, match=r"GPIO 20 is used twice: it is taken by speed\.pin"):
        checked(None, **ONE_OF_EACH | {section: changed}, speed=tachometer)


CLASHES = [
    ({"nozzles": valve("GP10"), "fan": FAN | {"run": "GP10", "pin": 12}}, "used twice"),
    ({"nozzles": valve("GP10"), "fan": FAN}, r"fan\.pin: .* taken by nozzles\[1\]\.valve"),
    ({"nozzles": valve("GP9"), "display": {}}, r"display\.stop_button: GPIO 9 is used twice"),
    ({"nozzles": valve("GP4")}, "taken by sda"),
    ({"nozzles": valve("GP23")}, "not free to use"),
    ({"nozzles": valve("0x20:A1"), "autozero": {"valve": "!0x20:a1"}}, "used twice"),
    ({"nozzles": valve("0x20:A1"), "autozero": {"valve": "0x20:GP2"}}, "other kind of expander"),
    ({"fan": DAC, "analog_output": LOOP | DAC}, "DAC at 0x62 is used twice"),
    ({"analog_output": LOOP}, r"analog_output\.pin: is required"),
    ({"fan": FAN, "analog_output": LOOP | {"pin": 26, "frequency_hz": 25000}}, "PWM channel"),
    ({"fan": FAN, "analog_output": LOOP | {"pin": 27}}, "shares its timer"),
]


@pytest.mark.parametrize(("changes", "message"), CLASHES)
def test_a_push_is_refused_in_the_hosts_words_and_disturbs_only_the_fan(changes, message):
    with pytest.raises(SettingsError, match=message) as on_the_host:
        checked("pico", **changes)
    rig = Rig(fan=FAN, healthy={"relay": "GP22"})
    rig.meter.hold("20 %")
    rig.run(1.5)
    levels = []
    rig.bench.rig.gpio.listen(22, levels.append)
    with pytest.raises(Refused) as on_the_board:
        rig.meter.request("set", settings=changes if "fan" in changes else changes | {"fan": None})
    assert str(on_the_host.value) in str(on_the_board.value)
    assert (rig.meter.fan()["mode"], levels) == ("off", [1])


def test_a_pico_may_share_a_timer_at_one_frequency_and_an_esp32_shares_nothing():
    assert checked("pico2", fan=FAN, analog_output=LOOP | {"pin": 27, "frequency_hz": 25000})
    assert checked("esp32", fan=FAN | {"run": "GP4"}, analog_output=LOOP | {"pin": 19})
    assert checked("esp32-s3", fan=FAN, analog_output=LOOP | {"pin": 42})


def test_the_bench_gives_pins_16_apart_one_duty_as_a_pico_does():
    bench = Rig().bench
    bench.peripherals.set_pwm(10, 25000, 0.6)
    bench.peripherals.set_pwm(26, 2000, 0.3)
    assert (bench.rig.gpio.outputs[10], bench.rig.gpio.pwm_hz[10]) == (0.3, 2000)


def test_the_host_checks_the_pins_first_so_that_even_a_full_board_keeps_its_fan(tmp_path):
    rig = Rig(fan=FAN)
    rig.meter.hold("20 %")
    rig.meter.identity["board"], rig.bench.free_heap_bytes = "pico", 30_000
    with pytest.raises(InputError, match="taken by sda"):
        push_settings(rig.meter, settings_with(nozzles=valve("GP4")), tmp_path / "m.toml", False)
    assert rig.meter.fan()["mode"] == "manual"


@pytest.mark.parametrize(("line", "words"), [("GP10", "used twice"), ("GP4", "taken by sda")])
def test_a_simulated_fan_runs_on_through_pins_that_do_not_suit_a_pico(tmp_path, line, words):
    rig = Rig(fan=FAN)
    rig.meter.hold("20 %")
    settings = settings_with(nozzles=valve(line), fan=FAN)
    with pytest.raises(InputError, match=words):
        push_settings(rig.meter, settings, tmp_path / "m.toml", False)
    assert rig.meter.fan()["mode"] == "manual"


def test_stored_settings_with_a_pwm_clash_can_be_pulled_whole_and_mended(
    cli, tmp_path, monkeypatch
):
    """Firmware 0.1.0 accepted them."""
    loop, table = LOOP | {"pin": 26, "frequency_hz": 25000}, [[0, 1], [900, 905]]
    rig = Rig(fan=FAN, analog_output=loop, dp={"calibration": table})
    assert rig.read().flags == ("settings_damaged",)
    assert "GPIO 26 shares its PWM channel" in rig.meter.status()["settings_problem"]
    assert not any(rig.bench.rig.gpio.outputs.get(pin) for pin in (10, 11, 26))

    monkeypatch.setattr("nozzlemeter.cli.config.Meter", lambda port: Meter(VirtualPort(rig.bench)))
    file = tmp_path / "meter.toml"
    assert "GPIO 26 shares its PWM channel" in cli("config", "pull", file).err
    assert load_config(file) == rig.settings
    with pytest.raises(InputError, match="has a calibration of dp"):
        push_settings(rig.meter, settings_with(), file, False)
    file.write_text(file.read_text("utf-8").replace("pin = 26", "pin = 16"), "utf-8")
    assert cli("config", "push", file).code == 0
    assert rig.meter.get_settings()["dp"]["calibration"] == table


def test_a_corrupt_settings_file_is_not_given_out():
    rig = Rig()
    rig.bench.damage_settings()
    rig.bench.power_cycle()
    rig.run(1)
    assert rig.meter.request("get") == {"settings_id": 0, "settings": None, "refused": None}


def test_deploy_checks_the_pins_before_it_opens_the_port(cli, tmp_path):
    file = tmp_path / "meter.toml"
    file.write_text('method = "chamber"\n[[nozzle]]\ndiameter = "100 mm"\nvalve = "GP4"\n')
    result = cli("deploy", "--board", "pico", "--config", file, "--port", tmp_path / "absent")
    assert "GPIO 4 is taken by sda" in result.err


@pytest.mark.parametrize(
    ("line", "options", "code", "words"),
    [
        ("GP16", ["--board", "pico2"], 0, ""),
        ("GP16", [], 0, ""),
        ("GP4", ["--board", "pico2"], 2, "nozzle[1].valve: GPIO 4 is taken by sda"),
        ("GP4", ["--board", "esp32"], 0, ""),
        ("GP4", [], 0, "these pins suit only esp32"),
        ("GP10", [], 2, "suit no supported board"),
        ("GP16", ["--board", "uno"], 2, "is not one of"),
    ],
)
def test_config_check_knows_the_boards(cli, tmp_path, line, options, code, words):
    file = tmp_path / "meter.toml"
    file.write_text(
        f'method = "chamber"\n[[nozzle]]\ndiameter = "100 mm"\nvalve = "{line}"\n'
        '[fan]\noutput = "pwm"\nmax_dp = "900 Pa"\n'
    )
    result = cli("config", "check", file, *options)
    assert result.code == code
    assert words in result.err if words else not result.err


@pytest.mark.parametrize("options", [[], ["--board", "pico2"]])
@pytest.mark.parametrize(
    ("rest", "words"),
    [
        (
            '[[alarm]]\nlow = "1 m3/s"\nrelay = "GP10"',
            "alarm[1].relay: GPIO 10 is used twice: it is taken by nozzle[1].valve",
        ),
        ('[fan]\noutput = "pwm"', "fan.pin: GPIO 10 is used twice: it is taken by nozzle[1].valve"),
        ('[[nozzle]]\ndiameter = "2 in"\nvalve = "GP4"', "nozzle[2].valve: GPIO 4 is taken by sda"),
    ],
)
def test_an_error_about_pins_names_the_tables_as_the_file_does(cli, tmp_path, rest, words, options):
    file = tmp_path / "meter.toml"
    file.write_text(f'method = "chamber"\n[[nozzle]]\ndiameter = "100 mm"\nvalve = "GP10"\n{rest}')
    assert words in cli("config", "check", file, *options).err
