"""Checks a config's pins against the supported boards, with the firmware's registry of pins."""

from pathlib import Path
from typing import Any

from nozzlefw.schema import rules_of
from nozzlefw.settings import SettingsError
from nozzlefw.settings.consistency import check_pins
from nozzlefw.settings.rules import meter_rules
from nozzlemeter.boards import board_names, load_board
from nozzlemeter.config.keys import toml_key, toml_message
from nozzlemeter.errors import InputError

USUAL_BOARD = "pico"  # also the one that `nozzlemeter sim` simulates


def pin_problem(settings: dict[str, Any], board: str) -> str | None:
    """Why that board would refuse the pins of these checked settings, or None if it would not."""
    try:
        check_pins(settings, load_board(board).pin_map)
    except SettingsError as error:
        # The keys of pins have no unit suffix, so only the names of their tables can differ.
        rules = rules_of(meter_rules, "", settings)
        return toml_message(error, {(rule[0],): toml_key(rule) for rule in rules})
    return None


def check_for_any_board(settings: dict[str, Any], file: Path) -> str | None:
    """Raise InputError if the pins suit no board. Return a note if they suit some, but no Pico."""
    problem = pin_problem(settings, USUAL_BOARD)
    if not problem:
        return None
    suited = [board for board in board_names() if not pin_problem(settings, board)]
    if not suited:
        raise InputError(
            f"{file}: its pins suit no supported board (--board says why for each). "
            f"On a {USUAL_BOARD}, {problem}"
        )
    return f"note: these pins suit only {' and '.join(suited)}. On a {USUAL_BOARD}, {problem}"
