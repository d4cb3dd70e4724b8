"""`nozzlemeter config`: write, check, send and fetch a meter's config."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from nozzlefw.settings.rules import METHODS
from nozzlemeter.cli.options import (
    JsonOption,
    PortOption,
    Units,
    UnitsOption,
    note_code_page,
    print_cautions,
    print_json,
)
from nozzlemeter.client import Meter
from nozzlemeter.config import dump_config, load_config
from nozzlemeter.config.describe import describe_settings, fan_cautions, part_cautions
from nozzlemeter.config.instruments import calibration_cautions
from nozzlemeter.config.pins import check_for_any_board
from nozzlemeter.config.push import open_nozzles_note, push_settings, rate_note, refused_settings
from nozzlemeter.errors import InputError
from nozzlemeter.textfile import write_text

command = typer.Typer(
    no_args_is_help=True,
    help="Write, check, send or fetch a meter's config.\n\n"
    "Example: nozzlemeter config init, edit meter.toml, then nozzlemeter config push",
)

_USUAL_FILE = Path("meter.toml")
_File = Annotated[Path, typer.Argument(metavar="FILE", help="The config.")]


@command.command()
def init(
    file: _File = _USUAL_FILE,
    method: Annotated[str, typer.Option(metavar="M", help=", ".join(METHODS))] = "chamber",
    example: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Such as recommended, fan, cart or own-instruments."),
    ] = None,
) -> None:
    """Write a commented example to start from. An existing file is never replaced.

    Example: nozzlemeter config init duct.toml --method duct
    """
    from nozzlemeter.resources import EXAMPLES

    if method.lower() not in METHODS:
        raise InputError(f"--method must be one of {', '.join(METHODS)}, not {method}")
    if example is not None and method.lower() != "chamber":
        raise InputError("an example has its own method: give --example or --method")
    name = (method if example is None else example).lower()
    paths = {p.stem: p for p in (*EXAMPLES.glob("*.toml"), *EXAMPLES.glob("tables/*.toml"))}
    if name not in paths:
        raise InputError(f"--example must be one of {', '.join(sorted(paths))}, not {example}")
    if file.is_file():
        raise InputError(f"{file} already exists: choose another name")
    with write_text(file, overwrite=False) as out:
        out.write(paths[name].read_text("utf-8"))
    print(f"Wrote {file}. Edit it, then run: nozzlemeter config check {file}")


@command.command()
def check(
    file: _File = _USUAL_FILE,
    as_json: JsonOption = False,
    units: UnitsOption = Units.SI,
    board: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Also check the pins against a board's, such as pico2."),
    ] = None,
) -> None:
    """Check a config and show what it means, defaults included. Needs no meter.

    Example: nozzlemeter config check meter.toml --units ip
    """
    settings = _load(file, board)
    note = None if board else check_for_any_board(settings, file)
    _show(settings, f"{file} is valid.", as_json, units)
    if note:
        print(note, file=sys.stderr)


@command.command()
def push(
    file: _File = _USUAL_FILE,
    port: PortOption = None,
    force: Annotated[
        bool, typer.Option("--force", help="Even if that drops a calibration.")
    ] = False,
    as_json: JsonOption = False,
    units: UnitsOption = Units.SI,
) -> None:
    """Check a config and replace all of the meter's settings with it.

    Example: nozzlemeter config push meter.toml --port /dev/ttyACM0
    """
    settings = _load(file)
    with Meter(port) as meter:
        notes = push_settings(meter, settings, file, force)
        _show(settings, f"The meter now runs on {file}.", as_json, units)
        for line in notes:
            print(line, file=sys.stderr)
        _note_nozzles(meter, settings)
        if note := rate_note(meter, settings):
            print(note, file=sys.stderr)


@command.command()
def pull(
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="Where to save it, if not stdout.")
    ] = None,
    port: PortOption = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing FILE.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Fetch the meter's settings as a config.

    Example: nozzlemeter config pull backup.toml
    """
    with Meter(port) as meter:
        if settings := None if meter.identity["settings_id"] else refused_settings(meter):
            problem = meter.status()["settings_problem"]
            print(f"note: the meter does not run on these settings: {problem}", file=sys.stderr)
        else:
            settings = meter.get_settings()
            _note_nozzles(meter, settings)
    if file:
        with write_text(file, overwrite=force) as out:
            out.write(dump_config(settings))
    if as_json:
        print_json(settings)
    else:
        print(f"Wrote {file}.\n" if file else dump_config(settings), end="")


def _note_nozzles(meter: Meter, settings: dict[str, Any]) -> None:
    if note := open_nozzles_note(meter, settings):
        print(note, file=sys.stderr)


def _load(file: Path, board: str | None = None) -> dict[str, Any]:
    note_code_page(file)
    return load_config(file, board)


def _show(settings: dict[str, Any], outcome: str, as_json: bool, units: str) -> None:
    if as_json:
        print_json(settings)
    else:
        for key, meaning in describe_settings(settings, units):
            print(f"{key:<17} {meaning}")
        print(outcome, flush=True)
    print_cautions(
        [*calibration_cautions([settings]), *fan_cautions(settings), *part_cautions(settings)]
    )
