"""`nozzlemeter status`: identity, reset cause and fault counters."""

from nozzlemeter.cli.options import JsonOption, PortOption, print_json
from nozzlemeter.client import Meter
from nozzlemeter.client.fan import fan_text
from nozzlemeter.config.instruments import meter_cautions
from nozzlemeter.flag_text import STATE_TEXT, describe
from nozzlemeter.identity import firmware_text
from nozzlemeter.load_text import load_text
from nozzlemeter.recorder import status_text as recorder


def command(port: PortOption = None, as_json: JsonOption = False) -> None:
    """Show which meter this is, why it last started, its load, and what has gone wrong since.

    Example: nozzlemeter status --json
    """
    with Meter(port) as meter:
        meter.read()
        identity, status = meter.identity, meter.status()
        cautions = meter_cautions(meter)
    if as_json:
        print_json(identity | status | {"cautions": cautions})
        return
    counted = [f"{name} {count}" for name, count in sorted(status["counters"].items()) if count]
    lost_s = status.get("total_lost_s")
    rows = {
        "Meter": f"{identity['name'] or 'unnamed'}, serial {identity['serial']}, on {meter.port}",
        "Firmware": f"{firmware_text(identity)} on {identity['board']}, {identity['runtime']}",
        "State": STATE_TEXT[status["state"]],
        "Flags": describe(status["flags"]),
        "Notices": describe(status.get("notices", ())),
        "Caution": " ".join(cautions),
        "Totals": f"may lack up to {lost_s} s of flow" if lost_s else "",
        "Settings": status["settings_problem"] or identity["settings_id"],
        "Started": f"{status['uptime_s']} s ago, by {status['reset_cause']}",
        "Starts": f"{identity['boot']}, of which {status['watchdog_resets']} by the watchdog",
        "Load": load_text(status),
        "Counters": ", ".join(counted),
        "Last error": status["last_error"],
    }
    if fan := status.get("fan"):
        rows["Fan"] = fan_text(fan, "si")
    if recording := status.get("recorder"):
        problems = recorder.problems(recording, meter.utc_s())
        rows["Recorder"] = "; ".join([recorder.summary(recording), *problems])
    for name, item in sorted(status["inputs"].items()):
        rows[name] = f"{item['source']}: {item['fault'] or 'working'}"
    for label, text in rows.items():
        if text:
            print(f"{label:18}{text}")
