"""`nozzlemeter doctor`: ports, the I²C bus, and what is miswired."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer
from serial.tools import list_ports

from nozzlemeter.cli.options import (
    ConfigOption,
    JsonOption,
    PortOption,
    Units,
    UnitsOption,
    print_json,
)
from nozzlemeter.cli.plant_option import PlantOption
from nozzlemeter.client import Meter, discovery
from nozzlemeter.client.sharing.shared_port import open_port
from nozzlemeter.deploy.doctor import Finding, examine
from nozzlemeter.errors import DeviceError, InputError

_NO_BOARD = (
    "No board is connected. Try another USB cable (some only charge). A Pico that shows as a "
    "drive needs MicroPython first."
)
_NO_METER = (
    "No meter answers on {}. If the board is in maintenance, take off the jumper and reset it. "
    "If it has only MicroPython, run `nozzlemeter deploy`."
)


def command(
    port: PortOption = None,
    as_json: JsonOption = False,
    full: Annotated[
        bool, typer.Option("--full", help="Prove a new meter, in about two minutes.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="FILE", help="A new file for the results of --full."),
    ] = None,
    units: UnitsOption = Units.SI,
    sim: Annotated[
        bool, typer.Option("--sim", help="Try --full on a simulated meter and builder.")
    ] = False,
    config: ConfigOption = None,
    plant: PlantOption = None,
    fault: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A mistake for --sim to make. May be repeated."),
    ] = None,
) -> None:
    """List the ports, scan each meter's buses, and say what is wrong. Exits 1 if anything is.

    With --full it also measures the board's load, checks its arithmetic, and asks whether it may
    move each relay, output and valve and run the fan gently. It then exits 1 unless every check
    was made and passed.

    Example: nozzlemeter doctor --full
    """
    if (config or plant or fault) and not sim:
        raise InputError("--config, --plant and --fault go with --sim: a real meter has its own")
    if (sim or out) and not full:
        raise InputError("--sim and --out go with --full")
    if sim and port and port != os.environ.get("NOZZLEMETER_PORT"):
        raise InputError("--sim has its own meter: leave out --port or --sim")
    if full:
        from nozzlemeter.cli.doctor_full import Simulation, run_full

        simulation = Simulation(config, plant, fault or ()) if sim else None
        raise typer.Exit(run_full(port, simulation, out, as_json, units))
    simulated = discovery.simulation_ports()
    ports = {p.device: p.description for p in sorted(list_ports.comports()) if p.vid}
    ports |= dict.fromkeys(simulated, "nozzlemeter sim")
    names = [port] if port else discovery.board_ports() + simulated
    findings = [finding for name in names for finding in _examine(name)]
    findings = findings or [Finding(False, _NO_BOARD)]
    passed = all(finding.ok for finding in findings)
    if as_json:
        print_json({"passed": passed, "ports": ports, "findings": list(map(asdict, findings))})
    else:
        print("Ports:" if ports else "Ports: none")
        for name, description in ports.items():
            print(f"  {name}  {description}")
        for finding in findings:
            print(f"{'ok' if finding.ok else 'PROBLEM':9}{finding.text}")
    raise typer.Exit(0 if passed else 1)


def _examine(name: str) -> list[Finding]:
    try:
        port = open_port(name)
        try:
            meter = Meter(port)
        except DeviceError:
            return [Finding(False, _NO_METER.format(name))]
        with meter:
            return examine(meter)
    except DeviceError as error:
        return [Finding(False, f"{error}.")]
