"""Every key that the manual shows with a unit accepts that unit, in configs, plans and plants."""

import re
from collections import defaultdict
from pathlib import Path

import pytest

from nozzlefw.schema import CHOICE, INTEGER, LIST, NUMBER, TABLE, rules_of
from nozzlefw.settings.rules import meter_rules
from nozzlemeter.bench import plant_file
from nozzlemeter.config import convert_table
from nozzlemeter.config.keys import COMPUTED_KEYS, rule_unit, toml_key
from nozzlemeter.config.load import settings_of
from nozzlemeter.errors import InputError
from nozzlemeter.plan.rules import plan_rules

DOCS = Path(__file__).parents[3] / "docs"
# Independent of the product's own table, so that a unit which that lacks is still seen.
UNIT = r"%|[kM]?Hz|[hk]?Pa|inH2O|m?s|min|h|days?|months?|years?|m?V|mA|k?ohm|[KCF]|[cm]?m|rpm|k?W"
AMOUNT = re.compile(rf"(?<![\w.])(\d+(?:\.\d+)?) ({UNIT}|cfm|kg/m3|m3/s|m2|ft2)(?![\w/])")


def walk(spec, name, table, found, depth=0):
    """Collect the rules of numbers by TOML key, under every choice that a table can make."""
    for rule in rules_of(spec, name, table):
        key, kind, _, inner = rule
        while kind == LIST:
            kind, inner = inner[:2]
        if key in COMPUTED_KEYS:
            continue
        if kind == TABLE and (key, id(inner)) not in found["tables"]:
            found["tables"][key, id(inner)] = inner
            walk(inner, key, {}, found)
        elif kind in (NUMBER, INTEGER):
            found[toml_key(rule)][key, kind, rule_unit(rule)] = rule
        elif kind == CHOICE and key not in table and depth < 2 and callable(spec):
            for choice in inner:
                walk(spec, name, table | {key: choice}, found, depth + 1)


@pytest.fixture(scope="module")
def numbers():
    found = defaultdict(dict)
    for spec in (meter_rules, plan_rules, plant_file._RULES):
        walk(spec, "", {}, found)
    del found["tables"]
    return dict(found)


def accepts(key, kind, unit, text):
    """Whether a rule of this kind and unit takes the text, whatever the rule's limits are."""
    limits = (unit, -1e12, 1e12) if kind == NUMBER else (0, 10**9)
    rule = (key, kind, None, limits)
    span = ("range", LIST, (0.0, 100.0), (NUMBER, ("Pa", 0.0, 1e3), 2, 2))
    try:
        convert_table({toml_key(rule): text}, (rule,) if key == "range" else (span, rule), "")
    except InputError:
        return False
    return True


def shown_amounts(numbers):
    """Yield each amount in the manual, with the keys of numbers that it is shown for."""
    for page in sorted(DOCS.glob("*.md")):
        text = page.read_text("utf-8")
        # A list gives a default in parentheses after its key, and a line may break inside them.
        for key, value in re.findall(r"`(\w+)`✱? \((.*?)\)", " ".join(text.split())):
            yield from (([key], m[0]) for m in AMOUNT.finditer(value) if key in numbers)
        default_column = None
        for line in text.splitlines():
            for key, value in re.findall(r'\b([a-z_]+) = (\[.*?\]|".*?")', line):
                yield from (([key], m[0]) for m in AMOUNT.finditer(value) if key in numbers)
            cells = [cell.strip() for cell in line.split("|")]
            if not line.startswith("|"):
                default_column = None
            elif "Default" in cells and cells[cells.index("Default") - 1].lower().endswith("key"):
                default_column = cells.index("Default")
            elif default_column:
                keys = [
                    k for k in re.findall(r"`(\w+)`", cells[default_column - 1]) if k in numbers
                ]
                yield from ((keys, m[0]) for m in AMOUNT.finditer(cells[default_column]) if keys)


def test_each_amount_in_the_manual_is_accepted_by_its_key(numbers):
    shown = list(shown_amounts(numbers))
    assert len(shown) > 80
    assert any("frequency" in keys and text == "25 kHz" for keys, text in shown)
    refused = [
        (keys, text)
        for keys, text in shown
        if not any(accepts(*rule, text) for key in keys for rule in numbers[key])
    ]
    assert not refused


def test_each_rule_that_has_a_unit_accepts_it(numbers):
    rules = [rule for by_rule in numbers.values() for rule in by_rule if rule[2]]
    assert len(rules) > 100
    assert not [rule for rule in rules if not accepts(*rule, f"2 {rule[2]}")]


def test_no_key_names_a_unit_that_its_rule_lacks(numbers):
    suffix = re.compile(r"_(hz|s|ms|pa|m|m2|m3s|v|ma|ohm|k|c|w|rpm|pct|kgs|kgm3)$")
    assert not [key for key in numbers if suffix.search(key)]


def config(**tables):
    return settings_of({"method": "chamber", "nozzle": [{"diameter": "100 mm"}], **tables}, "")


@pytest.mark.parametrize("written", ["2 kHz", "2kHz", "2.0 KHZ", "2000 Hz", 2000])
def test_a_frequency(written):
    settings = config(fan={"output": "pwm", "pin": "GP12", "frequency": written})
    assert (settings["fan"]["frequency_hz"], settings["fan"]["pin"]) == (2000, 12)


def test_a_frequency_in_a_wrong_unit_says_so():
    with pytest.raises(InputError, match=r"fan\.frequency: .* use Hz or kHz"):
        config(fan={"output": "pwm", "frequency": "2 kPa"})


def test_a_zero_limit_as_a_share_of_the_span():
    written = {"zero_limit": "2 %", "range": ["-100 Pa", "400 Pa"]}
    assert config(dp=written)["dp"]["zero_limit"] == 10
    assert config(dp={"zero_limit": "2 %"})["dp"]["zero_limit"] == 20
    digital = {"zero_limit": "2 %", "source": "dlhr", "part": "L02D"}
    assert config(dp=digital)["dp"]["zero_limit"] == pytest.approx(0.02 * 4 * 249.0889)
    with pytest.raises(InputError, match="needs a `range`"):
        config(unit_dp={"channel": 1, "zero_limit": "2 %"})


def test_a_time_in_days():
    settings = config(recorder={"every": "1 day"}, dp={"zero_interval": "7 days"})
    assert (settings["recorder"]["every_s"], settings["dp"]["zero_interval_s"]) == (86400, 604800)
