"""Charts as SVG paths in a square that the page stretches, so that text never scales with it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from distpriv.model.arrays import Floats, Ints

# The side of the square in a path's coordinates, which are whole numbers: finer than a pixel.
SIDE = 2000
# More bars than this are thinner than a pixel on a phone.
MAX_BARS = 300
# Between more bars than this, a gap would be too thin to see.
MAX_SEPARATED_BARS = 80
# The style sheet has the classes c0, c1 and so on.
PALETTE_SIZE = 10
# Of a label: its letters, and their room as a share of a chart's width.
LONGEST_LABEL, LETTER_WIDTH, LINE_HEIGHT = 28, 0.0075, 0.017
# An axis ends this far above the largest value, so that no mark touches the frame.
HEADROOM = 1.08


@dataclass(frozen=True)
class Axis:
    """A linear scale. `ticks` holds values with their labels."""

    title: str
    low: float
    high: float
    ticks: Sequence[tuple[float, str]] = ()

    @classmethod
    def over(cls, title: str, low: float, high: float, *, whole: bool = False) -> "Axis":
        """Return an axis with round ticks; with `whole`, only at whole numbers."""
        if high <= low:
            high = low + (abs(low) or 1.0)
        step = _round_step(high - low)
        step = max(step, 1.0) if whole else step
        values = step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)
        digits = math.ceil(math.log10(max(abs(low), abs(high)) / step)) + 1
        return cls(title, low, high, [(value, number(value, digits)) for value in values])

    @classmethod
    def of_shares(cls, title: str) -> "Axis":
        """Return an axis from 0% to 100%."""
        return cls(title, 0, 1, [(share, f"{share:.0%}") for share in np.linspace(0, 1, 5)])

    def share(self, values: Floats | float) -> Floats:
        """Return where the values lie on the axis, from 0 at its low end to 1 at its high end."""
        shares: Floats = (np.asarray(values, dtype=float) - self.low) / (self.high - self.low)
        return shares


@dataclass(frozen=True)
class Mark:
    """One SVG path of a chart."""

    style: str  # CSS classes
    path: str
    tooltip: str = ""


@dataclass
class Chart:
    """Marks between two axes. `aspect` fixes width over height, where shapes must be true."""

    description: str
    x: Axis
    y: Axis
    aspect: float | None = None
    marks: list[Mark] = field(default_factory=list)
    legend: dict[str, str] = field(default_factory=dict)  # name -> style
    labels: list[tuple[float, float, str]] = field(default_factory=list)  # at shares of x and y

    def dots(self, style: str, x: Floats, y: Floats, name: str = "", tooltip: str = "") -> None:
        """Draw a dot at each (x, y). Here and below, a `name` enters the legend."""
        path = "".join(f"M{corner}h.1" for corner in self._corners(x, y))
        self._add(f"dots {style}", path, name, tooltip)

    def line(self, style: str, x: Floats, y: Floats, name: str = "") -> None:
        """Draw a line through the (x, y)."""
        self._add(f"line {style}", _path_through(self._corners(x, y)), name, "")

    def area(self, style: str, x: Floats, y: Floats, name: str = "", tooltip: str = "") -> None:
        """Fill the polygon with the corners (x, y)."""
        path = _path_through(self._corners(x, y))
        self._add(f"area {style}", path and f"{path}z", name, tooltip)

    def outlines(self, style: str, corners: Floats, lines: Ints, tooltip: str = "") -> None:
        """Draw many lines or rings as one mark. Corner i belongs to `lines[i]`."""
        starts = np.diff(lines, prepend=-1) != 0
        steps = zip(np.where(starts, "M", "L").tolist(), self._corners(*corners.T), strict=True)
        self._add(style, "".join(map("".join, steps)), "", tooltip)

    def label(self, x: float, y: float, text: str) -> None:
        """Write above a place, unless an earlier label is in the way."""
        text = text if len(text) <= LONGEST_LABEL else f"{text[: LONGEST_LABEL - 1]}…"
        left, bottom = float(self.x.share(x)), float(self.y.share(y))
        for other_left, other_bottom, other in self.labels:
            apart = abs(left - other_left) > LETTER_WIDTH * (len(text) + len(other) + 1) / 2
            if not apart and abs(bottom - other_bottom) < LINE_HEIGHT * (self.aspect or 1):
                return
        self.labels.append((left, bottom, text))

    def level(self, style: str, y: float, name: str = "") -> None:
        """Draw a horizontal line over the whole width."""
        self.line(style, np.array([self.x.low, self.x.high]), np.array([y, y]), name)

    def bars(self, style: str, bottoms: Floats, tops: Floats, name: str = "") -> None:
        """Draw one bar for each value, side by side over the whole width."""
        edges = np.linspace(self.x.low, self.x.high, len(tops) + 1)
        gap = 0.12 * (edges[1] - edges[0]) if len(tops) <= MAX_SEPARATED_BARS else 0.0
        x = np.column_stack([edges[:-1] + gap] * 2 + [edges[1:] - gap] * 2)
        y = np.column_stack([bottoms, tops, tops, bottoms])
        path = "".join(f"{_path_through(self._corners(*bar))}z" for bar in zip(x, y, strict=True))
        self._add(f"bars {style}", path, name, "")

    def _corners(self, x: Floats, y: Floats) -> list[str]:
        """Return each (x, y) as a path writes it, leaving out those with a NaN."""
        shares = np.column_stack([self.x.share(x), 1 - self.y.share(y)])
        shares = shares[~np.isnan(shares).any(axis=1)].clip(0, 1)
        return [f"{a} {b}" for a, b in np.rint(shares * SIDE).astype(int).tolist()]

    def _add(self, style: str, path: str, name: str, tooltip: str) -> None:
        """Add a mark, unless its path is empty."""
        if path:
            self.marks.append(Mark(style, path, tooltip))
            if name:
                self.legend[name] = style


def padded(values: Floats, margin: float = 0.05) -> tuple[float, float]:
    """Return the range of the finite values, with room on both sides."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 1.0)
    room = margin * (high - low if high - low > 1e-12 * abs(high) else abs(high) or 1.0)
    return low - room, high + room


def evenly_spaced(order: Ints, count: int = MAX_BARS) -> Ints:
    """Return at most `count` of `order`, evenly spaced, the first and last among them."""
    ranks: Ints = np.linspace(0, len(order) - 1, min(count, len(order))).round().astype(int)
    return order[ranks]


def number(value: float, digits: int = 4) -> str:
    """Return a number for reading: `digits` significant digits, or all those before the point."""
    if not math.isfinite(value):
        return "∞" if value > 0 else "–"
    if 1 <= abs(value) < 1e12:
        digits = max(digits, len(str(round(abs(value)))))
    return f"{value + 0.0:,.{digits}g}".replace("-", "−")


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 point" or "1,200 points"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def extent(values: Any, digits: int = 4) -> str:
    """Return the least and the greatest value in words, or one number if they read alike."""
    ends = (float(np.min(values)), float(np.max(values)))
    return " to ".join(dict.fromkeys(number(end, digits) for end in ends))


def gap_text(ratio: float) -> str:
    """Return how far a value may be above the optimum, rounded up because it is a promise."""
    if math.isinf(ratio):
        return "unknown"
    return f"{math.ceil(round(1000 * (ratio - 1), 9)) / 10:,g}%"


def _round_step(span: float) -> float:
    """Return a round distance between ticks that cuts `span` into at most six parts."""
    power = 10.0 ** math.floor(math.log10(span / 6))
    return next(step * power for step in (1, 2, 5, 10, 20) if step * power >= span / 6)


def _path_through(corners: list[str]) -> str:
    return "M" + "L".join(corners) if corners else ""
