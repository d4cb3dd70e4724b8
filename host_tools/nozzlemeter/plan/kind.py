"""The base class for a kind of plan, such as a fan test or a duct leakage test.

A kind adds keys to the plan, values to the results, and tables and plots to the report. To add one,
write `kinds/its_name.py` with a `KIND`, and put a line in `KINDS`.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import TYPE_CHECKING, Any

from nozzlefw.schema import NUMBER
from nozzlefw.steady_rules import STEADY_QUANTITIES
from nozzlemeter.errors import NozzlemeterError
from nozzlemeter.plan.records import Plan, PointResult, Results, Step
from nozzlemeter.units import Display, display

if TYPE_CHECKING:
    from nozzlefw.schema import Rule, Table
    from nozzlemeter.bench.plant import Plant

KINDS = {
    "points": "Airflow test points",
    "fan-curve": "Fan curve",
    "resistance": "Resistance against airflow",
    "verification": "Verification of a flow meter",
    "fan-test": "Fan performance test",
    "duct-leakage": "Duct leakage test",
    "chamber-leakage": "Chamber leakage test",
    "nozzle-check": "Nozzle check",
}
FLOWS = ("flow_m3s", "std_flow_m3s", "mass_flow_kgs")
SIM_UNIT_RULES = (
    ("flow_m3s", NUMBER, None, ("m3/s", 1e-6, 1e3)),
    ("unit_dp_pa", NUMBER, None, ("Pa", 0.01, 5e6)),
    ("exponent", NUMBER, 2.0, ("", 0.5, 5.0)),
)
ERROR_BARS_CAPTION = (
    "Bars are expanded uncertainties (k = 2). A hollow red point is flagged or does not pass."
)

XY = tuple[float, float]
# A column of a table is a key in a point's `values` or `words`, and how to display it.
Column = tuple[str, Display]
# Sets the bench to a step without saving a point, and returns the means of the readings there. If
# the set point is out of reach, they are those of the state that the bench did reach. It may raise
# TrialFailed.
Trial = Callable[[Step], dict[str, float]]


class TrialFailed(NozzlemeterError):
    """The bench gave no usable reading at a trial's step."""


@dataclass(frozen=True, slots=True)
class Series:
    """One set of marks in a plot. `key` names the value that each point is plotted at."""

    key: str
    bar_key: str = ""  # names the value's uncertainty, for the error bars
    points: Sequence[PointResult] | None = None  # by default, all that have the value
    style: str = ""
    joined: bool = False  # whether a smooth curve goes through the marks
    label: str = ""  # for a legend
    shape: str = "circle"
    end_keys: tuple[str, str] | None = None  # name the ends of a bar that is not symmetric
    x_key: str = ""  # by default, the plot's


@dataclass(frozen=True, slots=True)
class Plot:
    """A plot of a run's results, for the report to draw. All values are in SI."""

    y: Display
    series: Sequence[Series]
    caption: str = ERROR_BARS_CAPTION
    x: Column | None = None  # by default, the run's kind of flow
    # This names the value for the horizontal error bars. "" takes the flow's uncertainty, and None
    # draws no bars.
    x_bar_key: str | None = ""
    # Each line is its style, its points and its label.
    lines: Sequence[tuple[str, Sequence[XY], str]] = field(default_factory=list)
    also: Sequence[float] = ()  # more values that the vertical axis must include
    is_minor: bool = False


class Kind:
    """What one kind of plan does differently. The defaults suit a plan of plain points."""

    standard = "ASHRAE 41.10 §5.1 for the test plan"
    example = "chamber"  # the example config that `--sim` uses
    # What a set point may be. The first is the default.
    quantities: tuple[str, ...] = STEADY_QUANTITIES
    tolerance_pct, window_s, timeout_s = 2.0, 30.0, 600.0
    # Whether a plan may leave its points out, for `choose_steps` to find on the bench.
    chooses_steps = False
    # Whether the fan must stop before any valve moves, even a fan that a person sets.
    moves_valves_at_rest = False
    needs_plant = False  # whether `--sim` needs a model of the fan and the duct
    sim_rules: "tuple[Rule, ...]" = SIM_UNIT_RULES
    # Whether each point is judged against a limit with a guard band. If so, that alone decides, and
    # an uncertainty worse than the plan requires is only a caution.
    has_guard_band = False
    takes_zero_flow = False  # whether a point may be taken with Δp under the meter's cutoff
    # What the `correction` of a config's `[leakage]` has to be, if the kind of test settles that.
    leakage_correction: str | None = None
    caption = ""  # of the table of points
    on_pass = "This judges the measurement, not the test unit."
    on_inconclusive = "The test unit can be neither passed nor failed."
    # For the dashboard's form, by a field's key: a label where the key itself would not do, and
    # values to offer for a text.
    labels: Mapping[str, str] = {}
    suggestions: Mapping[str, tuple[str, ...]] = {}

    def standard_of(self, plan: Plan) -> str:
        return self.standard

    # Reading the plan

    def rules(self, amount: tuple[str, float, float]) -> "tuple[Rule, ...]":
        """Return the rules for this kind's own top-level keys. `amount` is the unit and the range
        of a set point."""
        return ()

    def point_rules(self, usual: "tuple[Rule, ...]", point: "Table") -> "tuple[Rule, ...]":
        """Return the rules for one `[[point]]`, given the rules that every kind has."""
        return usual

    def check(self, plan: Plan) -> None:
        """Check what involves several keys. Raises InputError, starting with the key's name."""

    def computed_keys(self, plan: Plan) -> tuple[str, ...]:
        """Name the keys that `check` works out from others in this plan, as a form names them."""
        return ()

    def limit_text(self, plan: Plan, units: str) -> str:
        """Say in a sentence what the run has to meet, before it is started."""
        return (
            f"Each point's uncertainty of flow must be within {plan['required_accuracy_pct']:g} %. "
            + self.on_pass
        )

    # Taking the points

    def needed_fields(self, plan: Plan) -> list[str]:
        """Name the fields that each reading of a point must have, besides a flow."""
        return ["unit_dp_pa"]

    def typed_fields(self, plan: Plan) -> dict[str, str]:
        """Name the fields that the operator types in at each point, with the unit of each."""
        return {}

    def check_meter(self, plan: Plan, settings: dict[str, Any]) -> None:
        """Raises InputError if this meter cannot run the plan."""

    def step(self, usual: Step, point: "Table", plan: Plan) -> Step:
        """Return the step for one of the plan's points, given the step that any kind would make."""
        return usual

    def pass_text(self, results: Results) -> str:
        """Say what this run's pass shows, and what it does not."""
        return self.on_pass

    def preparation(self, plan: Plan, settings: dict[str, Any], units: str) -> str:
        """Say what a person has to fit to the bench before `choose_steps` is called."""
        return ""

    def choose_steps(self, plan: Plan, settings: dict[str, Any], trial: Trial) -> list[Step]:
        """Find the steps of a plan that has no points. The run file keeps them."""
        return []

    def lowered(
        self, step: Step, reached: float, plan: Plan, settings: dict[str, Any]
    ) -> Step | None:
        """Return a step to take in place of one whose quantity gets no further than `reached`, or
        None if the point is of no use away from its set point."""
        return None

    def plant(self, plan: Plan, settings: dict[str, Any], spec: "Table | None") -> "Plant | None":
        """Return this kind's own plant model for `--sim`, or None for the usual one. `spec` is the
        content of the plant file, if one was given."""
        return None

    # Working out and showing the results

    def evaluate(self, results: Results) -> None:
        """Add this kind's values to each point, and its problems and cautions to the results."""

    def columns(self, results: Results, units: str) -> list[Column]:
        """Return the columns of the table of points. A column without values is not shown."""
        pressure = display("unit_dp_pa", units)
        return flow_columns(results, units) + columns_with_uncertainty("unit_dp_pa", pressure)

    def more_tables(self, results: Results, units: str) -> dict[str, list[Column]]:
        """Return the columns of any further tables, keyed by each table's caption."""
        return {}

    def summary(self, results: Results, units: str) -> str:
        """State the finding in one line, for the terminal and the top of the report."""
        return ""

    def facts(self, results: Results, units: str) -> dict[str, str]:
        """Describe how the test was set up, as labels and texts for the top of the report."""
        return {}

    def overview(self, results: Results, units: str) -> tuple[str, list[Plot]]:
        """Return a title, and up to three plots to draw in one frame on the report's first page.
        The plots must all have the same `x`."""
        return "", []

    def plots(self, results: Results, units: str) -> list[Plot]:
        return []

    def notes(self, results: Results, units: str) -> list[str]:
        """Return paragraphs for the report on how the results were worked out."""
        return []


def kind_of(plan: "Table") -> Kind:
    """Return the plan's kind. It is imported only now, because some kinds need NumPy.

    An unknown name gives the plain kind here, and is then refused by the plan's rules.
    """
    name = next((name for name in KINDS if name == plan.get("kind")), "points")
    kind: Kind = import_module(f"nozzlemeter.plan.kinds.{name.replace('-', '_')}").KIND
    return kind


def uncertainty_key(key: str) -> str:
    """Name a value's uncertainty: "static_pa" gives "static_uncertainty_pa"."""
    stem, _, unit = key.rpartition("_")
    return f"{stem}_uncertainty_{unit}"


def labelled(shown: Display, label: str) -> Display:
    return replace(shown, label=label)


def with_four_digits(shown: Display, results: Results, key: str) -> Display:
    """Return `shown` with as many decimals as give the largest value of `key` four digits."""
    most = max((abs(shown.convert(p.values.get(key, 0.0))) for p in results.points), default=0)
    return replace(shown, decimals=max(3 - math.floor(math.log10(most or 1.0)), 0))


def columns_with_uncertainty(key: str, shown: Display) -> list[Column]:
    """Return two columns: one for a value, and one for its uncertainty."""
    return [(key, shown), (uncertainty_key(key), labelled(shown, "± U"))]


def flow_columns(results: Results, units: str) -> list[Column]:
    return [
        (results.flow_field, display(results.flow_field, units)),
        ("uncertainty_pct", labelled(display("uncertainty_pct", units), "± U")),
    ]


def evenly_spaced(low: float, high: float, steps: int = 60) -> list[float]:
    """Return `steps` + 1 values from `low` to `high`, at which to draw a curve."""
    return [low + (high - low) * n / steps for n in range(steps + 1)]
