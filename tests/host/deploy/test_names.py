"""Borrowing names from ROM must not change what code does."""

import ast
from pathlib import Path

import pytest

from nozzlemeter.boards import load_board
from nozzlemeter.deploy.bundle import NAMES_FILE, build_bundle
from nozzlemeter.deploy.names import ROM_NAMES_FILE, borrow_rom_names, declare_names
from nozzlemeter.resources import FIRMWARE_PACKAGE
from tests.host.deploy.test_squeeze import PROGRAMS

CLASS = "class A:\n def __init__(self): self.level_pa = 2\n def twice(self, *, by): return by\n"
MORE_PROGRAMS = {
    "attribute": CLASS + "result = A().level_pa",
    "getattr": CLASS + "result = getattr(A(), 'level_pa')",
    "keyword": CLASS + "result = A().twice(by=2)",
    "override": CLASS + "class B(A):\n def twice(self): return super().twice(by=2)\n"
    "result = B().twice()",
    "property": "class A:\n @property\n def two(self): return 2\nresult = A().two",
    "method-like-a-builtin's": "class A:\n def append(self): pass\nitems = []\nitems.append(2)\n"
    "result = items[0]",
    "namedtuple": "from collections import namedtuple\nlevel_pa = 2\n"
    "result = namedtuple('T', 'other level_pa')(1, level_pa).level_pa",
    "local-with-a-name-from-rom": "two = 2\ndef f():\n ADC = ALT = 1\n return two\nresult = f()",
}


def renamed(source, outside="result"):
    trees = {"a": ast.parse(source)}
    new_names = borrow_rom_names(trees, [ast.parse(outside)])
    declare_names(trees, ["a"])
    return ast.unparse(trees["a"]), new_names


@pytest.mark.parametrize("name", PROGRAMS | MORE_PROGRAMS)
def test_it_computes_the_same(name):
    names = {"__name__": "a"}
    exec(renamed((PROGRAMS | MORE_PROGRAMS)[name])[0], names)
    assert names["result"] == 2


def test_functions_and_values_get_names_from_rom_unless_other_code_uses_them():
    _, new_names = renamed(CLASS)
    assert sorted(new_names) == ["by", "level_pa", "twice"]
    assert set(new_names.values()) < set(ROM_NAMES_FILE.read_text("utf-8").split())
    assert list(renamed(CLASS, outside="thing.twice(by=1)")[1]) == ["level_pa"]


def test_a_name_that_is_imported_changes_in_both_modules():
    trees = {"a": ast.parse("LIMITS = [2]"), "b": ast.parse("from a import LIMITS as MINE")}
    new = borrow_rom_names(trees, [])["LIMITS"]
    assert [ast.unparse(tree) for tree in trees.values()] == [
        f"{new} = [2]",
        f"from a import {new} as MINE",
    ]


def test_every_name_that_the_firmware_computes_for_getattr_is_kept():
    """The bundle keeps a name that a string spells whole. A name that is put together from pieces
    would be missed, so look at each new call of this kind before adding its file here."""
    files = {
        Path(path.parent.name, path.name).as_posix()
        for path in FIRMWARE_PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Call)
        and getattr(node.func, "id", "") in ("getattr", "hasattr", "setattr", "delattr")
        and not isinstance(node.args[1], ast.Constant)
    }
    assert files <= {
        "nozzlefw/board_esp32.py",  # a method of the port's I2C
        "sensors/bus.py",  # the same
        "nozzlefw/unloading.py",  # a function that the caller spells, or a module
        "nozzlefw/quantity.py",  # a field of a reading
        "display/pages.py",  # the same
        "alarms/alarms.py",  # the end of a register's name: `low` or `high`
        "nozzlefw/selftest.py",  # a key of the same object's `__dict__`
    }
    lines = build_bundle(load_board("pico")).lib[NAMES_FILE].decode().split()
    old_names = {line.partition(">")[2] for line in lines}
    assert len(old_names) == len(lines) > 500
    assert not old_names & {"low", "high", "flows", "conditions", "totals", "extras"}
