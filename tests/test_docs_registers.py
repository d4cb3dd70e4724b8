"""docs/registers.md is written by hand, and these tests hold all of it to the firmware's map."""

import re
from dataclasses import astuple, replace
from pathlib import Path

import pytest

from nozzlemeter.register_map import Register, register_map

PAGE = (Path(__file__).parents[1] / "docs/registers.md").read_text("utf-8")


def listed(text):
    """Read items such as "- **6, 106** `name` (f32, writable, ×0.1, Pa): meaning"."""
    item = (
        r"(?m)^- \*\*([\d, ]+)\*\* `(\w+)` \((\w+)(, writable)?(?:, ×([\d.]+))?(?:, (.+?))?\)(.*)"
    )
    for addresses, name, kind, writable, scale, unit, meaning in re.findall(item, text):
        access = "read/write" if writable else "read"
        for number, address in enumerate(addresses.split(", "), 1):
            numbered = name.replace("N", str(number))
            yield Register(int(address), kind, access, numbered, float(scale or 1), unit, meaning)


def tabled(text):
    """Read tables in which each column of addresses has a type in its heading.

    The columns after it describe that register. A name or a unit that they leave out is that of the
    row's first register.
    """
    for table in re.findall(r"(?m)(?:^\|.*\n)+", text):
        headings, _, *rows = [line.strip("|").split("|") for line in table.splitlines()]
        for row in rows:
            found = []
            for heading, cell in zip(headings, (cell.strip(" `") for cell in row), strict=True):
                if kind := re.search(r"`(\w+)`", heading):
                    access = "read/write" if "Writable" in heading else "read"
                    name, unit = (found[0].name, found[0].unit) if found else ("", "")
                    found.append(Register(int(cell), kind[1], access, name, 1, unit, ""))
                else:
                    field = heading.strip().lower()
                    value = float(cell) if field == "scale" else cell
                    found[-1] = replace(found[-1], **{field: value})
            yield from found


def facts(registers):
    """Everything about each register but the words of its meaning."""
    return sorted(astuple(replace(r, scale=f"{r.scale:g}", meaning="")) for r in registers)


def codes(meaning):
    """The numbered choices in a meaning, such as "0 off, 1 hold"."""
    run = re.search(r"\b0 [^,.;]+(, \d+ [^,.;]+)+", meaning.replace("`", ""))
    return run and run[0]


def test_the_page_has_each_register_once_and_no_other():
    assert facts([*listed(PAGE), *tabled(PAGE)]) == facts(register_map())


def test_the_page_has_each_registers_codes_and_constants():
    on_page = {register.name: register.meaning for register in listed(PAGE)}
    coded = [register for register in register_map() if codes(register.meaning)]
    assert len(coded) > 15
    for register in coded:
        same_as = re.search(r"numbered as `(\w+)`", on_page[register.name])
        assert codes(on_page[same_as[1] if same_as else register.name]) == codes(register.meaning)
    for register in register_map():
        if register.name in ("map_version", "test_float", "test_integer"):
            assert on_page[register.name] == f": always {register.meaning.split()[-1]}."


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("| 214 | 0.01 |", "| 214 | 0.1 |"),
        ("`dp_inh2o` | inH2O", "`dp_inh2o` | inHg"),
        ("Whole `u32`", "Whole `i32`"),
        ("`fan_mode` (u16, writable)", "`fan_mode` (u16)"),
        ("**2, 102, 202**", "**2, 102**"),
    ],
)
def test_a_wrong_page_is_noticed(right, wrong):
    text = PAGE.replace(right, wrong)
    assert facts([*listed(text), *tabled(text)]) != facts(register_map())
