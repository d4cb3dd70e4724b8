"""`nozzlemeter dashboard`: the meter in a browser."""

import sys
from collections.abc import Callable
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nozzlemeter.cli.options import (
    ConfigOption,
    JsonOption,
    PortOption,
    Units,
    UnitsOption,
    print_json,
)
from nozzlemeter.cli.plant_option import PlantOption, plant_for, settings_and_plant
from nozzlemeter.cli.stopping import stop_requests
from nozzlemeter.errors import InputError, NozzlemeterError

if TYPE_CHECKING:
    from aiohttp.web import Application

    from nozzlemeter.dashboard.access import Access

_HAND_SPEED = 0.5  # of a plant whose meter has no fan


def command(
    context: typer.Context,
    port: PortOption = None,
    listen: Annotated[
        str,
        typer.Option(
            metavar="HOST:PORT",
            help="For a tablet, 0.0.0.0:8412, which needs a token. Port 0 takes any free one.",
        ),
    ] = "127.0.0.1:8412",
    token: Annotated[
        str | None,
        typer.Option(envvar="NOZZLEMETER_TOKEN", help="Use this token instead of a new one."),
    ] = None,
    logs: Annotated[Path, typer.Option(metavar="FOLDER", help="Where logs and runs go.")] = Path(),
    sim: Annotated[bool, typer.Option("--sim", help="Show a simulated meter.")] = False,
    config: ConfigOption = None,
    as_json: JsonOption = False,
    units: UnitsOption = Units.SI,
    plans: Annotated[
        list[str] | None,
        typer.Option(
            "--plan", metavar="PLAN", help="Offer this plan, or a folder's. May be repeated."
        ),
    ] = None,
    plant: PlantOption = None,
) -> None:
    """Show the meter in a browser, with nozzle switches, zero, logging and plans, until stopped.

    Example: nozzlemeter dashboard --sim
    """
    if not find_spec("aiohttp"):
        raise NozzlemeterError(
            "the dashboard needs its extra: in nozzlemeter's checkout, run "
            f'{sys.executable} -m pip install ".[dashboard]"'
        )
    import asyncio

    from nozzlemeter.client import Meter
    from nozzlemeter.dashboard.access import Access
    from nozzlemeter.dashboard.fan import SwitchedFan
    from nozzlemeter.dashboard.plan_catalog import PlanCatalog
    from nozzlemeter.dashboard.plan_session import PlanSession
    from nozzlemeter.dashboard.server import build_app
    from nozzlemeter.dashboard.station import Station

    access = Access.from_options(listen, token)
    if config and not sim:
        raise InputError("--config is for --sim: give a real meter its config with `config push`")
    if plant and not sim:
        raise InputError("--plant is for --sim: a real meter has a real fan")
    source = context.get_parameter_source("port")
    if sim and source and source.name == "COMMANDLINE":
        raise InputError("--sim and --port each name a meter: give one of them")
    if not logs.is_dir():
        raise InputError(f"--logs {logs}: name a folder that exists")
    catalog = PlanCatalog(plans or (), logs.resolve())
    with stop_requests() as stop, ExitStack() as stack:
        fan, simulated_plans, panel, parts = None, None, None, []
        if sim:
            from nozzlefw.settings import check
            from nozzlemeter.bench.plant import Plant
            from nozzlemeter.bench.simulation import Simulation, real_time_bench
            from nozzlemeter.dashboard.simulated_plans import SimulatedPlans
            from nozzlemeter.plan.simulated import example_settings

            suited = [row["name"] for row in catalog.listing() if row["title"]] if plans else []
            settings, spec = settings_and_plant(config, plant)
            if suited and not config:
                example = example_settings(catalog.load(suited[0]))
                settings = example | {"fan": example["fan"] or settings["fan"]}
                spec = plant_for(settings, plant)
            if not config:
                display = (settings["display"] or {}) | {"units": units.value, "flow_unit": None}
                settings = check(
                    settings | {"display": display, "recorder": settings["recorder"] or {}}
                )
            air: Plant | SwitchedFan
            if spec or settings["fan"]:
                air = Plant(settings, spec)
                air.hand_speed = None if settings["fan"] else _HAND_SPEED
            else:
                air = fan = SwitchedFan(settings)
            bench = real_time_bench(settings, air)
            simulation = stack.enter_context(Simulation(bench, findable=True))
            port, panel = simulation.console, bench.rig.models.get("display")
            simulated_plans = SimulatedPlans(bench, spec if plant else None)
            parts.append(simulation.is_running)
        station = stack.enter_context(Station(lambda: Meter(port), logs.resolve()))
        parts.append(station.is_running)
        session = stack.enter_context(
            PlanSession(catalog, station.second_connection, units, simulated_plans)
        )
        app = build_app(station, access, units, fan, session, panel)

        def goes_on() -> bool:
            return not stop.is_set() and all(is_running() for is_running in parts)

        asyncio.run(_serve(app, access, port if sim else None, as_json, goes_on))
    log = station.snapshot.log
    if log.path:
        print(log.error or f"Logged {log.rows} readings to {log.path}.", file=sys.stderr)


async def _serve(
    app: "Application",
    access: "Access",
    sim_port: str | None,
    as_json: bool,
    goes_on: Callable[[], bool],
) -> None:
    import asyncio

    from nozzlemeter.dashboard.server import listening

    async with listening(app, access.host, access.port) as port:
        if as_json:
            print_json({"url": access.url(port)} | ({"console": sim_port} if sim_port else {}))
        else:
            print(f"The dashboard is at {access.url(port)}")
            if sim_port:
                print(f"Other commands find its simulated meter, which is on {sim_port}")
            print("Ctrl-C stops it.", flush=True)
        while goes_on():
            await asyncio.sleep(0.1)
