"""The geometry of a plot. templates/chart.svg draws it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

XY = tuple[float, float]

WIDE, NARROW = 700, 345
_LEFT, _RIGHT, _TOP, _BOTTOM = 62, 14, 22, 36
_ROW = 13  # the height of a strip under the plot
_CAP = 3
_SIDE_AXIS = 50  # the width of an axis on the right
_LEGEND_ROW, _LETTER = 18, 5.6  # a legend's height, and a generous width of one of its letters
# Path data for each shape of mark, from the point that it marks.
_SHAPES = {
    "circle": "m-2.5 0a2.5 2.5 0 1 0 0 -.01Z",
    "square": "m-2.5 -2.5h5v5h-5Z",
    "diamond": "m0 -3.4l3.4 3.4l-3.4 3.4l-3.4 -3.4Z",
    "triangle": "m-4 0h8l-4 7Z",
}
_MIN_SPAN = 2.0  # the narrowest box, so that one bad reading in a million can be seen
_STEPS = (1, 2, 5, 10)


@dataclass(frozen=True, slots=True)
class Axis:
    low: float
    high: float
    step: float

    def share(self, value: float) -> float:
        """Return where a value lies along the axis, from 0 to 1."""
        return (value - self.low) / (self.high - self.low)

    def ticks(self) -> list[tuple[float, str]]:
        """Return each tick's position, from 0 to 1, and its label."""
        decimals = next((n for n in range(15) if math.isclose(round(self.step, n), self.step)), 15)
        first, last = math.ceil(self.low / self.step - 1e-9), self.high / self.step + 1e-9
        values = [n * self.step for n in range(first, math.floor(last) + 1)]
        form = f"z.{decimals}f" if max(map(abs, (self.low, self.high))) < 1e8 else ".3g"
        return [(self.share(value), format(value, form)) for value in values]


def axis(values: Iterable[float], ticks: int = 5, *, margin: float = 0.04) -> Axis:
    """Make an axis that includes all the values, with about `ticks` ticks at round numbers."""
    known = [value for value in values if math.isfinite(value)] or [0.0]
    low, high = min(known), max(known)
    is_flat = high - low <= 1e-6 * abs(high)
    pad = (abs(high) * 0.01 or 1.0) if is_flat else (high - low) * margin
    low, high = low if low == 0 < high else low - pad, high + pad
    rough = (high - low) / ticks
    decade = 10.0 ** math.floor(math.log10(rough))
    return Axis(low, high, decade * min(_STEPS, key=lambda s: abs(math.log(s * decade / rough))))


class Chart:
    """Collects the shapes of one plot. Coordinates are in the units of the axes, and a `style` is a
    class in the style sheet."""

    def __init__(
        self, title: str, x_title: str, x: Axis, y: Axis, height: int, width: int = WIDE
    ) -> None:
        self.title, self.x_title, self.x, self.y = title, x_title, x, y
        self.width, self.height = width, height
        self.left, self.right, self.top = _LEFT, width - _RIGHT, _TOP
        self.bottom = self.axis_at = height - _BOTTOM
        self.paths: list[tuple[str, str]] = []  # style and SVG path data, back to front
        self.labels: list[tuple[str, float, float, str]] = []  # style, place and text
        self.y_titles: list[tuple[str, float, str]] = []  # style, distance from the left, and text
        self._legend_at = float(self.left)

    def title_axes(self, axes: Sequence[tuple[str, str, Axis]]) -> None:
        """Give the chart several vertical axes, each as its style, title and scale, and make room
        for a legend. The first is the chart's own, and the others stand on the right. Call this
        before anything is drawn."""
        self.top += _LEGEND_ROW
        self.right -= _SIDE_AXIS * (len(axes) - 1) - 8 * (len(axes) > 1)
        self.y_titles.append((axes[0][0], 18, axes[0][1]))
        for number, (style, title, scale) in enumerate(axes[1:]):
            x = self.right + number * _SIDE_AXIS
            self.y_titles.append((style, x + _SIDE_AXIS - 7, title))
            self.paths.append(("frame", f"M{x} {self.top}V{self.bottom}"))
            for share, text in scale.ticks():
                y = round(self.bottom - share * (self.bottom - self.top), 1)
                self.paths.append(("frame", f"M{x} {y}h3"))
                self.labels.append((style, x + 5, y + 3.5, text))

    def legend(self, style: str, shape: str, label: str) -> None:
        """Add an entry to the legend above the plot."""
        x, y = self._legend_at, self.top - 12
        self.paths.append((f"curve {style}", f"M{x:.1f} {y}h26"))
        self.paths.append((f"dot {style}", f"M{x + 13:.1f} {y}{_SHAPES[shape]}"))
        self.labels.append(("legend", round(x + 30, 1), y + 3.5, label))
        self._legend_at += 38 + _LETTER * len(label)

    def holds(self, at: XY) -> bool:
        """Whether a point lies within both axes."""
        return 0 <= self.x.share(at[0]) <= 1 and 0 <= self.y.share(at[1]) <= 1

    def line(self, style: str, points: Sequence[XY], label: str = "") -> None:
        """Draw a line through the points, with any label above its last point. The label is left
        out if it would cover an earlier line's."""
        self.paths.append((style, self._through(points)))
        x, y = self._place(points[-1])
        # A line that leaves through the top has no room above it, so its label stands to its left.
        aside = 16 if y - 4 < self.top + 10 else 3
        x, y = round(x - aside, 1), round(max(y - 4, self.top + 10), 1)
        if label and all(abs(x - at[1]) > 30 or abs(y - at[2]) > 10 for at in self.labels):
            self.labels.append(("tag", x, y, label))

    def area(self, style: str, lower: Sequence[XY], upper: Sequence[XY]) -> None:
        self.paths.append((style, self._through([*lower, *reversed(upper)]) + "Z"))

    def mark(self, style: str, at: XY, shape: str = "circle") -> None:
        x, y = self._place(at)
        self.paths.append((f"dot {style}", f"M{x:.1f} {y:.1f}{_SHAPES[shape]}"))

    def tag(self, at: XY, label: str) -> None:
        """Write a short label just above this place."""
        x, y = self._place(at)
        aside = 12 if x - self.left < 15 else 3  # clear of the axis's numbers
        self.labels.append(("tag", round(x + aside, 1), round(y - 6, 1), label))

    def bars(self, style: str, at: XY, lowest: XY, highest: XY) -> None:
        """Draw a point's error bars. They reach across and up from `lowest` to `highest`."""
        (x, y), (left, foot), (right, head) = map(self._place, (at, lowest, highest))
        data = f"M{left:.1f} {y:.1f}H{right:.1f}M{x:.1f} {foot:.1f}V{head:.1f}"
        if left != right:
            data += "".join(f"M{end:.1f} {y - _CAP:.1f}v{2 * _CAP}" for end in (left, right))
        if foot != head:
            data += "".join(f"M{x - _CAP:.1f} {end:.1f}h{2 * _CAP}" for end in (foot, head))
        self.paths.append((f"bar {style}", data))

    def point(self, style: str, at: XY, bars: XY, label: str = "") -> None:
        """Draw a mark with its label, and error bars that have the half-lengths `bars`."""
        (x, y), (across, up) = at, bars
        self.bars(style, at, (x - across, y - up), (x + across, y + up))
        self.mark(style, at)
        if label:
            self.tag(at, label)

    def shade(self, style: str, spans: Iterable[XY]) -> None:
        """Shade these spans of the x axis over the whole height of the plot."""
        self._boxes(f"shade {style}", spans, self.top, self.bottom - self.top)

    def strip(self, style: str, label: str, spans: Iterable[XY]) -> None:
        """Add a labelled row under the plot, with a box for each of these spans of the x axis."""
        self._boxes(f"strip {style}", spans, self.axis_at + 3, _ROW - 3)
        self.axis_at += _ROW
        self.height += _ROW
        self.labels.append(("row", self.left - 5, self.axis_at - 1, label))

    def _boxes(self, style: str, spans: Iterable[XY], top: float, height: float) -> None:
        data = ""
        for span in spans:
            start, end = (self._place((value, self.y.low))[0] for value in span)
            width = max(end - start, _MIN_SPAN)
            data += f"M{(start + end - width) / 2:.1f} {top}h{width:.1f}v{height}h{-width:.1f}Z"
        if data:
            self.paths.append((style, data))

    def _place(self, at: XY) -> XY:
        return (
            self.left + self.x.share(at[0]) * (self.right - self.left),
            self.bottom - self.y.share(at[1]) * (self.bottom - self.top),
        )

    def _through(self, points: Sequence[XY]) -> str:
        return "M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in map(self._place, points))
