"""`nozzlemeter run`: take the points of a test plan."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from nozzlemeter.calc.inputs import Typed
from nozzlemeter.cli import air_options, table_options
from nozzlemeter.cli.options import (
    CustomerOption,
    JsonOption,
    LabOption,
    OperatorOption,
    PortOption,
    TestNumberOption,
    Units,
    UnitsOption,
    command_line,
    note_code_page,
    print_cautions,
    print_json,
)
from nozzlemeter.cli.plant_option import PlantOption
from nozzlemeter.cli.stopping import stop_requests
from nozzlemeter.client import Meter
from nozzlemeter.config.instruments import calibration_cautions
from nozzlemeter.errors import InputError, NozzlemeterError
from nozzlemeter.identity import is_simulated
from nozzlemeter.log.writer import dated_path
from nozzlemeter.plan.kind import kind_of
from nozzlemeter.plan.operator import Operator, Stopped
from nozzlemeter.plan.rules import (
    Plan,
    find_plan,
    load_plan,
    particulars,
    plan_title,
    shipped_plans,
)
from nozzlemeter.plan.run_file import earlier_run, plan_to_resume, read_run
from nozzlemeter.plan.terminal import Terminal
from nozzlemeter.wording import listed

if TYPE_CHECKING:
    from nozzlemeter.plan.from_table.columns import TableOptions
    from nozzlemeter.plan.results import Results

_SIMULATED = "SIMULATED: the virtual bench, not a measurement."


def command(
    context: typer.Context,
    plan: Annotated[
        str, typer.Argument(help=f"A TOML plan, or one of {', '.join(shipped_plans())}.")
    ],
    port: PortOption = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="RUN", help="A new run file, or one to resume."),
    ] = None,
    sim: Annotated[bool, typer.Option("--sim", help="Unattended, on the virtual bench.")] = False,
    config: Annotated[
        Path | None,
        typer.Option("--config", "-c", metavar="FILE", help="The meter, for --sim or --table."),
    ] = None,
    copy_to: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Only copy the plan there, to edit.")
    ] = None,
    as_json: JsonOption = False,
    units: UnitsOption = Units.SI,
    lab: LabOption = None,
    operator: OperatorOption = None,
    customer: CustomerOption = None,
    test_number: TestNumberOption = None,
    plant: PlantOption = None,
    table: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Take the points from a CSV file or a workbook."),
    ] = None,
    dp: table_options.Dp = None,
    unit_dp: table_options.UnitDp = None,
    pressure: air_options.Pressure = None,
    barometer: table_options.Barometer = None,
    gauge: air_options.Gauge = None,
    temperature: air_options.Temperature = None,
    rh: air_options.Rh = None,
    dew_point: air_options.DewPoint = None,
    wet_bulb: air_options.WetBulb = None,
    dry: air_options.Dry = False,
    duct_temperature: table_options.DuctTemperature = None,
    nozzles: table_options.Open = None,
    speed: table_options.Speed = None,
    power: table_options.Power = None,
    torque: table_options.Torque = None,
    room_temperature: table_options.RoomTemperature = None,
    tare: table_options.Tare = None,
    test_pressure: table_options.TestPressure = None,
    other_meter: table_options.OtherMeter = None,
    decimal: table_options.Decimal = None,
    encoding: table_options.Encoding = None,
    header_line: table_options.HeaderLine = None,
    sheet: table_options.Sheet = None,
) -> None:
    """Take a plan's points, each once it is steady. Exits 1 unless the run is whole and passes.

    Example: nozzlemeter run resistance --sim --out filter.jsonl

    With --table, each row of a lab's own table is a point, and no meter is needed. The options from
    --dp on are for that. Each Q is a column or a value, and is needed only where the header does
    not say enough: nozzlemeter run fan.toml --table fan.csv -c meter.toml --unit-dp "P7 [inH2O]"
    """
    from nozzlemeter.plan.runner import run_plan

    source = find_plan(plan)
    if copy_to:
        _copy(source, copy_to, as_json)
        return
    if config and not (sim or table):
        raise InputError("--config goes with --sim or --table: a real meter has its own settings")
    if plant and not sim:
        raise InputError("--plant goes with --sim: a real meter has a real fan")
    origin = context.get_parameter_source("port")
    if sim and origin and origin.name == "COMMANDLINE":
        raise InputError("--sim has its own meter: leave out --port or --sim")
    given = particulars(lab=lab, operator=operator, customer=customer, test_number=test_number)
    note_code_page(source)
    texts = {
        "dp_pa": dp,
        "pressure_pa": pressure or barometer,
        "gauge_pa": gauge,
        "temperature_c": temperature,
        "rh_pct": rh,
        "dew_point_c": dew_point,
        "wet_bulb_c": wet_bulb,
        "duct_temperature_c": duct_temperature,
    }
    extras = {
        "measured_pa": unit_dp,
        "speed_rpm": speed,
        "power_w": power,
        "torque_nm": torque,
        "room_temperature_c": room_temperature,
        "tare_pa": tare,
        "test_pressure_pa": test_pressure,
        "other_meter": other_meter,
    }
    how = table_options.reading_options(decimal, encoding, header_line, sheet)
    if table:
        from nozzlemeter.plan.from_table.columns import TableOptions

        if sim or (origin and origin.name == "COMMANDLINE"):
            raise InputError("--table has the readings already: leave out --sim and --port")
        if pressure and barometer:
            raise InputError("--pressure and --barometer each give the pressure: keep one")
        chosen = {name: text for name, text in extras.items() if text}
        options = TableOptions(Typed(texts, dry, nozzles), chosen, bool(barometer))
        out = out or dated_path(source.stem, suffix=".jsonl")
        checked = load_plan(source, needs_points=False) | given
        _import(checked, table, config, options, out, how, units)
        _finish(out, as_json, units, "")
    if dry or nozzles or any(value is not None for value in (texts | extras | how).values()):
        raise InputError("the options that name columns are for a table: give --table FILE")
    checked = load_plan(source) | given
    out = out or dated_path(source.stem, suffix=".jsonl")
    if earlier := earlier_run(out, checked):  # refuses a wrong file before the meter is disturbed
        checked = plan_to_resume(earlier, checked)
    with stop_requests() as stop:
        terminal = Terminal(stop)
        if sim:
            meter, worker = _simulate(terminal, checked, config, plant, units)
        else:
            meter = Meter(port)
            worker = Operator(terminal, checked, meter.get_settings(), units)
        terminal.say(f"{plan_title(checked)}, into {out}. Ctrl-C stops, and loses no saved point.")
        if is_simulated(meter.identity):
            terminal.say(_SIMULATED)
        print_cautions(calibration_cautions([worker.settings]))
        try:
            with meter:
                run_plan(meter, worker, out)
        except Stopped:
            terminal.say("Stopped.")
        except InputError:
            raise
        except NozzlemeterError as error:
            terminal.say(f"error: {error}")
    words = {"--port": None if sim else port, "--config": config, "--plant": plant, "--out": out}
    words |= {f"--{key.replace('_', '-')}": text for key, text in given.items()}
    again = ["nozzlemeter", "run", plan, *["--sim"] * sim, *["--units", "ip"] * (units == "ip")]
    again += [str(word) for pair in words.items() if pair[1] for word in pair]
    if not (out.exists() and out.stat().st_size):
        raise NozzlemeterError(f"the run has not begun. To start again: {command_line(again)}")
    _finish(out, as_json, units, command_line(again))


def _import(
    plan: Plan,
    table: Path,
    config: Path | None,
    options: "TableOptions",
    out: Path,
    how: dict[str, Any],
    units: str,
) -> None:
    """Write the run file of a table, and say on stderr how the table was read."""
    from nozzlemeter.calc.plausible import NOTICE_TEXT
    from nozzlemeter.calc.text import columns
    from nozzlemeter.config import load_config
    from nozzlemeter.plan.from_table.importer import import_table
    from nozzlemeter.plan.from_table.limits import limits_of_error

    if config is None:
        raise InputError(f"{table}: give the nozzles it was measured with: --config FILE")
    import_table(table, plan, load_config(config), options, out, **how)
    run = read_run(out)
    lines = [f"{plan_title(plan)}, from {table} into {out}."]
    lines += columns([(name, "=", text) for name, text in run.origin["columns"].items()], "<<<")
    lines.append("Limits of error, with defaults for what the config and the plan leave out:")
    lines += [f"  {line}" for line in columns(list(limits_of_error(run, units).items()), "<<")]
    lines += [f"note: {note}" for note in run.origin["notes"]]
    for name in dict.fromkeys(
        name for capture in run.captures.values() for name in capture.notices
    ):
        labels = [step.label for step, capture in run.captures.items() if name in capture.notices]
        lines.append(f"note: at {listed(labels)}: {NOTICE_TEXT.get(name, name)}")
    print("\n".join(lines), file=sys.stderr)
    print_cautions(calibration_cautions([run.settings]))


def _finish(out: Path, as_json: bool, units: str, resume_command: str) -> NoReturn:
    """Print the run's results and what to do next, and exit with its verdict."""
    from nozzlemeter.plan.results import evaluate

    results = evaluate(read_run(out))
    if as_json:
        print_json(results.as_dict())
    else:
        _print_results(results, units)
    if resume_command and len(results.points) < len(results.run.steps):
        print(f"To resume: {resume_command}", file=sys.stderr)
    report = ["nozzlemeter", "report", str(out), *["--units", "ip"] * (units == "ip")]
    print(f"For the report: {command_line(report)}", file=sys.stderr)
    raise typer.Exit(0 if results.verdict == "pass" else 1)


def _copy(source: Path, target: Path, as_json: bool) -> None:
    if target.exists() or not target.parent.is_dir():
        raise InputError(f"{target}: name a new file in a folder that exists")
    target.write_bytes(source.read_bytes())
    if as_json:
        print_json({"plan": str(target)})
    else:
        print(f"Edit {target}, then: {command_line(['nozzlemeter', 'run', str(target)])}")


def _simulate(
    terminal: Terminal, plan: Plan, config: Path | None, plant: Path | None, units: str
) -> tuple[Meter, Operator]:
    from nozzlemeter.bench.plant_file import load_plant
    from nozzlemeter.bench.virtual import VirtualPort
    from nozzlemeter.config import load_config
    from nozzlemeter.plan.plant_operator import PlantOperator
    from nozzlemeter.plan.simulated import SimulatedOperator, example_settings

    settings = load_config(config) if config else example_settings(plan)
    operator: SimulatedOperator
    if plant or settings["fan"] or kind_of(plan).needs_plant:
        spec = load_plant(plant) if plant else None
        operator = PlantOperator(terminal, plan, settings, units, spec)
    else:
        operator = SimulatedOperator(terminal, plan, settings, units)
    return Meter(VirtualPort(operator.bench)), operator


def _print_table(head: list[tuple[str, str]], rows: list[list[str]], words_last: bool) -> None:
    lines = [*zip(*head, strict=True), *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    if words_last:
        widths[-1] = 0
    print()
    for line in lines:
        others = (cell.rjust(width) for cell, width in zip(line[1:], widths[1:], strict=True))
        print("  ".join([line[0].ljust(widths[0]), *others]).rstrip())


def _print_results(results: "Results", units: str) -> None:
    from nozzlemeter.plan.tabulate import more_tables, points_table

    _print_table(*points_table(results, units), words_last=True)
    for caption, table in more_tables(results, units).items():
        print(f"\n{caption}", end="")
        _print_table(*table, words_last=False)
    summary = kind_of(results.run.plan).summary(results, units)
    for text in filter(None, [summary, *results.cautions, *(t for _, t in results.problems)]):
        print(text)
    simulated = f" ({_SIMULATED[:-1]})" if is_simulated(results.run.meter) else ""
    print(results.verdict.upper() + simulated, flush=True)
