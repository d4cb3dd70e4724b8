"""`doctor --full` on the virtual bench, with a simulated builder."""

from nozzlefw.settings import check
from nozzlemeter import Meter, load_config
from nozzlemeter.acceptance.procedure import Procedure
from nozzlemeter.acceptance.session import Session
from nozzlemeter.acceptance.simulated import SimulatedBuilder
from nozzlemeter.bench.plant import Plant
from nozzlemeter.bench.virtual import VirtualBench, VirtualPort
from nozzlemeter.cli.plant_option import plant_for
from nozzlemeter.resources import EXAMPLES


def example(name, **changes):
    return check(load_config(EXAMPLES / f"{name}.toml") | changes)


EVERY_OUTPUT = example(
    "fan",
    fan={"output": "pwm", "stop_input": "GP21", "fault_input": "GP22", "trip_relay": "GP26"},
    alarms=[{"high": 9.0, "relay": "GP19"}],
    healthy={"relay": "GP20"},
    analog_output={"output": "mcp4725", "range": [0.0, 1.0]},
)
# Checks that no wire bears on. Most tests leave their steps out, to save time.
OF_THE_BOARD = {"Stream", "Arithmetic", "Flash write"}


class Script:
    """A dialogue that keeps what is said. A test may replace `show` and `ask`."""

    def __init__(self):
        self.said = []

    def say(self, text):
        self.said.append(text)

    def ask(self, question):
        raise AssertionError(f"a simulated builder answers by itself: {question}")

    def show(self, elapsed_s, standing):
        pass


class Trial:
    """`plant` changes the plant, and `builder` is called with the dialogue, bench and units."""

    def __init__(self, settings, faults=(), plant=(), builder=SimulatedBuilder, bench=VirtualBench):
        self.plant = Plant(settings, (plant_for(settings, None) or {}) | dict(plant))
        self.plant.step_s = 0.04  # solving it more often would only cost time
        self.bench = bench(settings, self.plant)
        for name in faults:
            self.bench.faults.set(name)
        self.script = Script()
        self.builder = builder(self.script, self.bench, "si")
        self.meter = Meter(VirtualPort(self.bench), timeout_s=20)

    def run(self, without=OF_THE_BOARD, only=None):
        """Take the steps that have none of the checks `without`, or those with one of `only`."""
        self.procedure = Procedure(Session(self.meter, self.builder))
        self.procedure.steps = [
            step
            for step in self.procedure.steps
            if (set(only) & set(step.names) if only else not set(without) & set(step.names))
        ]
        start_s = self.bench.now_s()
        self.has_stayed = self.procedure.run()
        self.took_s = self.bench.now_s() - start_s
        self.checks = {check.name: check for check in self.procedure.checks()}
        return self

    def with_outcome(self, outcome):
        return {name: c.text for name, c in self.checks.items() if c.outcome == outcome}
