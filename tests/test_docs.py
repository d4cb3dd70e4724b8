"""The docs say what the code does."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from nozzlefw import flags
from nozzlefw.links.commands import COMMANDS as CONSOLE_COMMANDS
from nozzlefw.reading import EXTRA_FIELDS, FIELDS
from nozzlemeter.bench.faults import CONDITIONS, EVENTS
from nozzlemeter.boards import board_names, load_board
from nozzlemeter.cli import COMMANDS
from nozzlemeter.flag_text import FLAG2_TEXT, FLAG_TEXT, NOTICE_TEXT
from nozzlemeter.register_map import Register, register_map
from nozzlemeter.units import display

ROOT = Path(__file__).parents[1]


def page(name):
    return (ROOT / name).read_text(encoding="utf-8")


def test_the_printed_register_tables_are_the_firmwares(cli):
    heading, _, *rows = cli("registers", "--markdown").out.splitlines()
    assert heading == "| Address | Type | Access | Name | Scale | Unit | Meaning |"
    for row, register in zip(rows, register_map(), strict=True):
        address, kind, access, name, scale, *rest = map(str.strip, row[1:-1].split("|"))
        name = name.strip("`")
        assert Register(int(address), kind, access, name, float(scale or 1), *rest) == register
    assert len(cli("registers", "--csv").out.splitlines()) == len(register_map()) + 1
    assert all(register.meaning for register in register_map())


def test_every_flag_has_its_bit_state_and_words():
    assert tuple(FLAG_TEXT) == flags.NAMES
    for bit, name in enumerate(flags.NAMES):
        assert getattr(flags, name.upper()) == 1 << bit
        is_cause = flags.SENSOR_MISSING <= 1 << bit <= flags.INPUT_STALE
        state = "" if is_cause else flags.STATE_NAMES[flags.state_of(1 << bit)]
        assert f"| {bit} | `{name}` | {state} |" in page("docs/readings.md")


def test_the_second_word_and_the_notices_have_their_bits_and_words():
    for names, words in ((flags.NAMES2, FLAG2_TEXT), (flags.NOTICE_NAMES, NOTICE_TEXT)):
        assert tuple(words) == names
        for bit, name in enumerate(names):
            assert getattr(flags, name.upper()) == 1 << bit
            assert f"| {bit} | `{name}` |" in page("docs/readings.md")
    assert all(display(name, "ip").label for name in EXTRA_FIELDS)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("docs/readings.md", (*FIELDS, *EXTRA_FIELDS)),
        ("docs/protocol.md", CONSOLE_COMMANDS),
        ("docs/bench.md", [*CONDITIONS, *EVENTS]),
        ("README.md", COMMANDS),
    ],
)
def test_every_name_is_documented(name, words):
    assert [word for word in words if f"`{word}`" not in page(name)] == []


@pytest.mark.parametrize("board", board_names())
def test_each_wiring_table_is_its_pin_map(board):
    text = page(f"boards/{board}/README.md")
    spec = load_board(board)
    for name, pin in (spec.pins | spec.part_pins).items():
        if name not in ("i2c", "uart", "led_is_neopixel"):
            assert re.search(rf"\| `{name}` \| GP(IO)?{pin} \|", text)


def prose(path):
    return re.sub(r"(?ms)^```.*?^```", "", path.read_text(encoding="utf-8"))


def anchors(path):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"(?m)^#+ (.+)", prose(path))
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def leads_somewhere(origin, link):
    name, _, anchor = link.partition("#")
    target = origin.parent / name if name else origin
    return target.exists() and (not anchor or anchors(target).count(anchor) == 1)


def test_links_lead_to_a_file_and_to_one_heading():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("boards/*/*.md")]
    links = [(p, link) for p in pages for link in re.findall(r"\]\((?!http)([^)]+)", prose(p))]
    assert any("#" in link for _, link in links)
    assert [f"{p.name}: {link}" for p, link in links if not leads_somewhere(p, link)] == []


def test_the_pages_that_the_source_names_exist():
    named = {
        link
        for folder in ("firmware", "host_tools", "boards")
        for path in (ROOT / folder).rglob("*")
        if path.suffix in (".py", ".toml", ".html", ".js")
        for link in re.findall(r"docs/[\w-]+\.md(?:#[\w-]+)?", path.read_text(encoding="utf-8"))
    }
    assert named
    assert [link for link in named if not leads_somewhere(ROOT / "README.md", link)] == []


def test_the_readme_lists_every_page():
    assert [
        p.name for p in ROOT.glob("docs/*.md") if f"(docs/{p.name})" not in page("README.md")
    ] == []


@pytest.mark.parametrize("command", COMMANDS)
def test_each_commands_help_has_an_example(cli, command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    result = cli(command, "--help")
    assert (result.code, f"nozzlemeter {command}" in result.out.partition("xample")[2]) == (0, True)


def test_loading_every_command_imports_nothing_heavy():
    script = "import sys, nozzlemeter.cli as c; c.build_app(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert not {"CoolProp", "numpy", "aiohttp", "jinja2", "mpremote"} & set(loaded.stdout.split())
