"""The Saved page, and the rows with which it and the tests' own pages show a result."""

from nozzlefw.parts.display.form import FormPage
from nozzlefw.parts.display.text import amount_row, ends, figure

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from nozzlefw.meter import Meter
    from nozzlefw.parts.display.pages import PageRows
    from nozzlefw.reading import Reading
    from nozzlefw.schema import Table

_VERDICTS = {"pass": "PASS", "fail": "!FAIL", "inconclusive": "!UNSURE"}
# The rows between the title and the last row.
_BODY_ROWS = 6


def filled(rows: list[str], *hints: str) -> list[str]:
    """Return a page's rows after its title, with the hints at the bottom."""
    return (rows + [""] * _BODY_ROWS)[: _BODY_ROWS + 1 - len(hints)] + list(hints)


def limit_name(setup: "Table") -> str:
    return str(setup["class"] or figure(setup["share_pct"], 3, 1) + " %")


def size_row(setup: "Table", layout: "Table") -> str:
    """Return a row on what the limit is reckoned from."""
    if setup["class"]:
        return amount_row("Area", setup["area_m2"], layout["area"])
    return amount_row("Of", setup["design_flow_m3s"], layout["design_flow"])


def pressure_row(label: str, pressure_pa: float | None, setup: "Table", layout: "Table") -> str:
    """A duct's pressure is measured as a size, and is shown with the sign of its side."""
    unit, per_si, _, decimals = layout["pressure"]
    if pressure_pa is None:
        return amount_row(label, None, layout["pressure"])
    sign = "+" if (setup["side"] == "positive") == (pressure_pa >= 0) else "-"
    size = figure(abs(pressure_pa) * per_si, 4, decimals)
    return ends(label, "%s%s %s" % (sign if float(size) else "", size, unit))


def duct_rows(test: "Table", layout: "Table") -> list[str]:
    """Return six rows on a saved duct test."""
    setup, point, scale = test["setup"], test["points"][0], layout["leakage"]
    if point["leakage_m3s"] is None:
        leakage = amount_row("Leak <", point["leakage_max_m3s"], scale)
    else:
        leakage = amount_row(
            "Leak" + " ~" * (point["basis"] != "measured"), point["leakage_m3s"], scale
        )
    pressure = pressure_row("At", setup["test_pressure_pa"], setup, layout)
    if point["basis"] == "extrapolated":
        pressure = pressure_row("Only", point["unit_dp_pa"], setup, layout)
    return [
        "%s %s" % (_VERDICTS[test["verdict"]], limit_name(setup)),
        ends("Meets", point["class_reached"]) if point["class_reached"] else "",
        leakage,
        amount_row("Max", point["limit_m3s"], scale),
        pressure,
        "!Check dp tubes"
        if point["leakage_m3s"] is None
        else _flag_row(point) or size_row(setup, layout),
    ]


def point_rows(test: "Table", number: int, layout: "Table") -> list[str]:
    """Return five rows on a point of a verification, which is counted from 1."""
    point, quantity = test["points"][number - 1], test["setup"]["quantity"]
    scale = layout["flow_scales"][quantity]
    doubt = "+/-%s%%" % figure(point["error_uncertainty_pct"], 2, 1)
    return [
        "%s point %d" % (_VERDICTS[point["decision"]], number),
        amount_row("Ours", point[quantity], scale),
        amount_row("Other", point["other_meter"], scale),
        _error_row("Error", point["error_pct"]),
        _flag_row(point) or ends(doubt, "max %g%%" % test["setup"]["limit_pct"]),
    ]


def limit_row(limit_pct: float) -> str:
    return ends("Limit", figure(limit_pct, 3, 1) + " %")


def verification_rows(test: "Table") -> list[str]:
    """Return five rows on a whole verification."""
    errors_pct = [point["error_pct"] for point in test["points"]]
    return [
        _VERDICTS[test["verdict"]] if test["is_finished"] else "!UNFINISHED",
        "Verification",
        ends("Points", str(len(errors_pct))),
        _error_row("Worst", max(errors_pct, key=abs)),
        limit_row(test["setup"]["limit_pct"]),
    ]


def _error_row(label: str, error_pct: float) -> str:
    return ends(label, "%s%s %%" % ("+" * (error_pct >= 0), figure(error_pct, 3, 1)))


def _flag_row(point: "Table") -> str:
    return "!" + point["flags"][0].replace("_", " ") if point["flags"] else ""


class SavedPage(FormPage):
    """Shows the newest test first. A test is read from the flash when it comes on the screen."""

    def __init__(self, meter: "Meter", layout: "Table") -> None:
        recorder: Any = meter.parts["recorder"]
        self._tests, self._layout = recorder.tests, layout
        self.leave()

    def leave(self) -> None:
        self._steps_back = self._point = self._number = 0
        self._test: Table | None = None

    def rows(self, _: "Reading") -> "PageRows":
        numbers = self._tests.numbers
        if not numbers:
            yield "Saved"
            yield "No tests yet"
            return
        number = numbers[-1 - self._steps_back % len(numbers)]
        if number != self._number:
            self._number, self._test, self._point = number, self._tests.load(number), 0
        yield "Saved %d" % number
        test, hint = self._test, "Set: older" * (len(numbers) > 1)
        if not test:
            yield from filled(["!Unreadable"], hint)
        elif test["kind"] == "duct-leakage":
            yield from filled(duct_rows(test, self._layout), hint)
        elif self._point:
            yield from filled(point_rows(test, self._point, self._layout), "Hold Set: more", hint)
        else:
            yield from filled(verification_rows(test), "Hold Set: points", hint)

    def short_press(self) -> None:
        self._steps_back += 1

    def long_press(self) -> bool:
        if self._test:
            self._point = (self._point + 1) % (len(self._test["points"]) + 1)
        return False
