"""`nozzlemeter sim`: a simulated meter on two serial ports."""

import os
import sys
import threading
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nozzlemeter.bench.air import Air, AirSource, Fan, at_dp, stepping_fan, usual_air
from nozzlemeter.bench.faults import (
    ALL_CONDITIONS,
    ALL_EVENTS,
    CONDITIONS,
    EVENTS,
    Faults,
    parse_fault,
)
from nozzlemeter.calc.inputs import Typed, parse_input
from nozzlemeter.cli import air_options
from nozzlemeter.cli.options import ConfigOption, JsonOption, print_json
from nozzlemeter.cli.plant_option import PlantOption, settings_and_plant
from nozzlemeter.cli.stopping import stop_requests
from nozzlemeter.errors import InputError
from nozzlemeter.units import parse_quantity

if TYPE_CHECKING:
    from nozzlemeter.bench.board import Bench


def command(
    config: ConfigOption = None,
    dp: Annotated[
        str | None, typer.Option(metavar="Q", help="Hold this Δp. Without it the fan steps.")
    ] = None,
    pressure: air_options.Pressure = None,
    gauge: air_options.Gauge = None,
    temperature: air_options.Temperature = None,
    rh: air_options.Rh = None,
    replay: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="Take the air from a table. Q may then name a column."),
    ] = None,
    speed: Annotated[float, typer.Option(min=0.001, help="Replay this many times faster.")] = 1.0,
    noise: Annotated[bool, typer.Option(help="Give the sensors their usual noise.")] = True,
    fault: Annotated[
        list[str] | None, typer.Option(metavar="NAME[@START[+SECONDS]]", help="Inject a fault.")
    ] = None,
    list_faults: Annotated[bool, typer.Option("--faults", help="List the faults.")] = False,
    as_json: JsonOption = False,
    tcp: Annotated[
        bool, typer.Option("--tcp", help="Offer both ports on loopback sockets, as on Windows.")
    ] = False,
    field_port: Annotated[
        int | None,
        typer.Option(min=1, max=65535, metavar="N", help="As --tcp, with the field port at N."),
    ] = None,
    plant: PlantOption = None,
) -> None:
    """Run the firmware on the virtual bench until stopped.

    While it runs, type a fault's name to start it, `NAME off` to end it, or `dp 300Pa`; with a
    plant, `speed 50%` turns the fan by hand, and `speed off` gives it back to the meter.

    Example: nozzlemeter sim --dp 250Pa --fault bme-missing@10+5
    """
    if list_faults:
        _print_faults(with_parts=bool(config or plant))
        return
    from nozzlemeter.bench.plant import Plant
    from nozzlemeter.bench.simulation import Simulation, real_time_bench

    faults = Faults([parse_fault(text) for text in fault or ()])
    if plant and (dp or replay):
        raise InputError("with --plant, Δp is a result: leave out --dp and --replay")
    settings, spec = settings_and_plant(config, plant)
    texts = {
        "dp_pa": dp,
        "pressure_pa": pressure,
        "gauge_pa": gauge,
        "temperature_c": temperature,
        "rh_pct": rh,
    }
    air: AirSource
    if replay:
        air = _replayed(replay, settings, texts, speed)
    else:
        typed, given = _typed(settings, texts)
        if dp:
            air = Fan(typed)
        else:
            air = Plant(settings, spec, typed) if spec else stepping_fan(settings, **given)
    with stop_requests() as stop:
        bench = real_time_bench(settings, air, faults, 0 if noise else None)
        with Simulation(bench, findable=True, tcp=tcp, field_port=field_port or 0) as simulation:
            if as_json:
                print_json({"console": simulation.console, "field": simulation.field})
            else:
                _print_ports(simulation.console, simulation.field, bench.runtime, settings["field"])
            threading.Thread(target=_obey, args=(bench,), daemon=True).start()
            while simulation.is_running() and not stop.wait(0.2):
                pass


def _print_faults(with_parts: bool) -> None:
    conditions, events = (ALL_CONDITIONS, ALL_EVENTS) if with_parts else (CONDITIONS, EVENTS)
    for name, text in (conditions | {n: f"once: {t}" for n, t in events.items()}).items():
        print(f"{name:23} {text}")
    if not with_parts:
        print("With --config or --plant, those of every optional part too.", file=sys.stderr)


def _typed(settings: dict[str, Any], texts: dict[str, str | None]) -> tuple[Air, dict[str, float]]:
    """Return the air that the options describe, and the values that they gave."""
    from nozzlemeter.reference.air import mole_fraction

    given = {name: parse_input(name, text) for name, text in Typed(texts).given(settings).items()}
    usual = usual_air(settings)
    if "gauge_pa" in given or "pressure_pa" in given:
        barometer_pa = given.get("pressure_pa", usual.pressure_pa - usual.gauge_pa)
        given["pressure_pa"] = barometer_pa + given.get("gauge_pa", usual.gauge_pa)
    if "dp_pa" in given:
        given |= at_dp(settings, given["dp_pa"])
    air = replace(usual, **given)
    if settings["method"] != "pipe":
        try:
            possible = mole_fraction(air.pressure_pa, air.temperature_c, air.rh_pct) < 0.9
        except ValueError:
            possible = False
        if not possible:
            raise InputError("--pressure, --temperature and --rh do not describe moist air")
    return air, given


def _replayed(
    path: Path, settings: dict[str, Any], texts: dict[str, str | None], speed: float
) -> AirSource:
    from nozzlemeter.bench.replay import Replay

    air = Replay(path, settings, Typed(texts), speed)
    skipped = f"; {air.rows_skipped} cannot be read and are skipped" if air.rows_skipped else ""
    print(f"Replaying {air.rows} rows over {air.duration_s:.0f} s{skipped}.", file=sys.stderr)
    return air


def _print_ports(console: str, field: str, runtime: str, port: dict[str, Any]) -> None:
    print(f"A simulated meter is running under {runtime}. Ctrl-C stops it.")
    print(f"console  {console}")
    how = "the serial line's bytes over TCP" if "://" in field else "open it as 8N1"
    print(f"field    {field}  ({port['protocol']}, unit {port['unit']}; {how})")
    print("In another terminal, try: nozzlemeter read", flush=True)


def _obey(bench: "Bench") -> None:
    try:
        # A background job that read its terminal would be stopped.
        if _is_background_job():
            return
        # Unbuffered: Python cannot exit while a thread holds a buffered reader's lock.
        with open(0, "rb", buffering=0, closefd=False) as typed:
            for line in typed:
                try:
                    _apply(bench, line.decode(errors="replace"))
                except InputError as error:
                    print(f"error: {error}", file=sys.stderr)
    except OSError:
        return  # there is no standard input


def _is_background_job() -> bool:
    if sys.platform == "win32" or not hasattr(os, "tcgetpgrp"):
        return False
    return os.isatty(0) and os.tcgetpgrp(0) != os.getpgrp()


def _apply(bench: "Bench", line: str) -> None:
    from nozzlemeter.bench.plant import Plant

    name, _, rest = line.strip().partition(" ")
    if isinstance(plant := bench.rig.air, Plant) and name.lower() in ("dp", "speed"):
        if name.lower() == "dp":
            raise InputError("with a plant Δp is a result: use `nozzlemeter hold`, or `speed 50%`")
        speed = None if rest.strip().lower() == "off" else parse_quantity(rest, "%", "speed") / 100
        if not 0 <= (speed or 0) <= 1:
            raise InputError("speed: must be from 0 to 100 %, or off")
        plant.hand_speed = speed
    elif name.lower() == "dp":
        now = bench.rig.air(bench.now_s())
        fan = Fan(now)
        fan(bench.now_s())
        fan.aim(**at_dp(bench.rig.settings, parse_input("dp_pa", rest)))
        bench.rig.air = fan
    elif name:
        if name.lower() == "help" or rest.strip().lower() not in ("", "on", "off"):
            raise InputError("type `dp 300Pa`, the name of a fault, or its name and `off`")
        name, is_on = name.lower(), rest.strip().lower() != "off"
        bench.faults.set(name, is_on)
        if not is_on:
            print(f"{name} is off.", file=sys.stderr)
        elif name in ALL_EVENTS:
            print(f"{name}: {ALL_EVENTS[name]}.", file=sys.stderr)
        else:
            print(f"{name}: {ALL_CONDITIONS[name]}. `{name} off` ends it.", file=sys.stderr)
