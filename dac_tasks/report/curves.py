"""A numeric column's effect as a staircase, in the units of its picture."""

import itertools
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from dac_tasks.rules.conditions.spans import number_text
from dac_tasks.rules.review.effects import Effect

WIDTH, HEIGHT, LEFT, TOP, BOTTOM = 340, 156, 36, 8, 136
MISSING_WIDTH, GAP, CHARACTER_WIDTH = 40, 10, 6.2
EVEN_SHARE = 0.3  # of the width, which intervals share equally so that those of few rows can be seen


class Curve(NamedTuple):
    path: str
    area: str  # between the path and the mean
    mean: float
    levels: list[tuple[float, str]]  # the marks of the two axes
    cuts: list[tuple[float, str]]
    missing: float | None  # the height of a missing value, if any row has one or it has points
    size: tuple[int, int] = (WIDTH, HEIGHT)
    left: int = LEFT
    missing_width: int = MISSING_WIDTH


def curve_of(effect: Effect) -> Curve:
    """An interval's width grows with its rows, since a number's own scale would hide most of them."""
    *ranges, gap = effect.groups
    has_gap = bool(gap.points or gap.share > 1e-9)
    points = [line.points for line in ranges]
    drawn = [*points, effect.mean, *[gap.points] * has_gap]
    levels = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(min(drawn) - 1e-6, max(drawn) + 1e-6)
    margin = (max(drawn) - min(drawn)) / 20 or 1.0
    low, high = min(drawn) - margin, max(drawn) + margin

    def height(value: float) -> float:
        return round(BOTTOM - (value - low) / (high - low) * (BOTTOM - TOP), 1)

    shares = np.array([line.share for line in ranges]) + 1e-12
    widths = (1 - EVEN_SHARE) * shares / shares.sum() + EVEN_SHARE / len(ranges)
    right = WIDTH - (MISSING_WIDTH + GAP) * has_gap
    edges = (LEFT + widths.cumsum() * (right - LEFT)).round(1).tolist()
    path = f"M{LEFT} " + "V".join(f"{height(own)}H{edge}" for own, edge in zip(points, edges, strict=True))
    return Curve(
        path,
        f"{path}V{height(effect.mean)}H{LEFT}Z",
        height(effect.mean),
        [(height(at), f"{at:z.6g}".replace("-", "−")) for at in levels if low <= at <= high],
        _marks(edges, [line.spans[0].at_most for line in ranges], points, right),
        height(gap.points) if has_gap else None,
    )


def _marks(
    edges: list[float], cuts: list[float], points: list[float], right: float
) -> list[tuple[float, str]]:
    """The cuts with the largest steps, of those whose labels fit side by side."""
    steps = [abs(after - before) for before, after in itertools.pairwise(points)]
    marks: list[tuple[float, str]] = []
    for at in sorted(range(len(steps)), key=lambda at: -steps[at]):
        label = number_text(cuts[at])
        half = len(label) * CHARACTER_WIDTH / 2
        apart = all(abs(edges[at] - x) > half + len(other) * CHARACTER_WIDTH / 2 + GAP for x, other in marks)
        if apart and half <= edges[at] <= right - half:
            marks.append((edges[at], label))
    return sorted(marks)
