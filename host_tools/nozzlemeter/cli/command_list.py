"""The list of commands, and how `nozzlemeter --help` shows it."""

from typing import Any

from typer.core import TyperGroup

# The groups are those of the table in the README. Each command is a module of this package, and
# its summary has to fit on one line of an 80-column terminal.
GROUPS = {
    "Learn": {
        "demo": "Log a simulated meter, and verify the log.",
        "sim": "Run a simulated meter until it is stopped.",
    },
    "Build": {
        "config": "Write, check, send or fetch a meter's config.",
        "deploy": "Install the firmware on a board that has MicroPython.",
        "bundle": "Package the firmware for mip or for freezing.",
        "doctor": "Check a meter's wiring and firmware, and say what is wrong.",
        "calibrate": "Calibrate a sensor against a reference gauge.",
    },
    "Measure": {
        "read": "Show one reading.",
        "status": "Show which meter this is, and what has gone wrong.",
        "nozzles": "Show the nozzles, or tell the meter which are open.",
        "zero": "Zero the differential transducers.",
        "totals": "Show or reset the totals.",
        "log": "Log every reading to a CSV file.",
        "verify": "Recompute a log, and check that it has not been changed.",
        "dashboard": "Show and work the meter in a browser.",
    },
    "Use a cart": {
        "record": "Work the meter's own recorder.",
        "download": "Write what the meter has recorded as a log.",
    },
    "Calculate": {
        "calc": "Compute the flow for one point, or for each row of a table.",
        "select": "Rank the sets of nozzles that can measure a flow.",
    },
    "Control": {
        "hold": "Have the meter's fan hold a flow or a pressure.",
        "tune": "Find the gains that suit the fan, and store them.",
        "autozero": "Show, ask for or put off the automatic zero.",
        "alarms": "Show or acknowledge the alarms, or change their limits.",
        "output": "Show, test or trim the analog output.",
    },
    "Test": {
        "run": "Take a test plan's points, each once it is steady.",
        "report": "Write a printable report of a run, a log or a table.",
    },
    "Connect a PLC": {
        "registers": "Print the Modbus map.",
    },
}
COMMANDS = tuple(name for group in GROUPS.values() for name in group)


class GroupedCommands(TyperGroup):
    """Lists the commands under headings, with their summaries aligned in one column."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, COMMANDS))
        for heading, summaries in GROUPS.items():
            with formatter.section(heading):
                formatter.write_dl([(name.ljust(width), text) for name, text in summaries.items()])
