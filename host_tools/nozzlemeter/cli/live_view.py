"""What `log` shows as it goes: a live view on a terminal, and plain lines in a pipe."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from nozzlemeter.cli.views import plain_line, quantity, state_line, value_rows
from nozzlemeter.client import Reading
from nozzlemeter.flag_text import notice_lines
from nozzlemeter.log.follower import Follower

_COLOURS = {"good": "green", "maintenance": "blue", "out_of_spec": "yellow", "failure": "red"}
_BARS = "▁▂▃▄▅▆▇█"
_TREND_STEP_S = 0.25
_TREND_POINTS = 60


class _Screen:
    def __init__(self, follower: Follower, units: str) -> None:
        self.footer = ""
        self._follower, self._units = follower, units
        self._trend: deque[float | None] = deque(maxlen=_TREND_POINTS)
        self._trend_step = -1

    def note(self, reading: Reading) -> None:
        step = int(reading.uptime_s / _TREND_STEP_S)
        if step != self._trend_step:
            self._trend_step = step
            self._trend.append(reading.flow_m3s)

    def __rich__(self) -> RenderableType:
        from nozzlemeter.selection.advice import instruction

        follower, units = self._follower, self._units
        reading, footer = follower.last, Text(self.footer, "dim")
        title = Text(follower.meter.identity.get("name") or "nozzlemeter")
        if follower.problem or not reading:  # an old number must not stay on the screen
            message = f"No reading: {follower.problem}. Trying again." if reading else "Waiting"
            return Panel(Group(Text(message, "bold red"), footer), title=title, expand=False)
        colour = _COLOURS.get(reading.state, "dark_orange")
        settings = follower.current_settings()
        main = "mass_flow_kgs" if settings and settings["method"] == "pipe" else "flow_m3s"
        headline = Text(quantity(reading, main, units), f"bold {colour}")
        if reading.uncertainty_pct is not None:
            headline.append(f"  ± {reading.uncertainty_pct:.2f} %", "not bold")
        grid = Table.grid(padding=(0, 2))
        rows = value_rows(reading, units, settings)
        half = (len(rows) + 1) // 2
        for left, right in zip(rows[:half], [*rows[half:], ("", "")], strict=False):
            grid.add_row(
                *(Text(t, style) for t, style in zip(left + right, ["dim", ""] * 2, strict=True))
            )
        advice = instruction(settings, reading.as_dict()) if settings else None
        state = Text(state_line(reading, units) + (f" → {advice}" if advice else ""), colour)
        notices = (Text(line, "yellow") for line in notice_lines(reading.notices))
        body = Group(headline, state, *notices, Text(self._sparkline(), "cyan"), grid, footer)
        return Panel(body, title=title, border_style=colour, expand=False)

    def _sparkline(self) -> str:
        trend = list(self._trend)
        top = max((value for value in trend if value), default=1.0)
        bars = (" " if v is None else _BARS[round(v / top * (len(_BARS) - 1))] for v in trend)
        return "".join(bars).ljust(_TREND_POINTS)


@contextmanager
def watch(follower: Follower, units: str) -> Iterator[Callable[[Reading | None, str], Any]]:
    """Yields a function to call after each poll, with its reading and a footer. On a terminal
    that draws a live view; in a pipe, a plain line for each reading."""
    console = Console()
    if not console.is_terminal:

        def print_line(reading: Reading | None, _footer: str) -> None:
            if reading:
                print(plain_line(reading, units, follower.current_settings()), flush=True)

        yield print_line
        return
    screen = _Screen(follower, units)

    def show(reading: Reading | None, footer: str) -> None:
        screen.footer = footer
        if reading:
            screen.note(reading)

    with Live(screen, console=console, refresh_per_second=5):
        yield show
        screen.footer = ""
