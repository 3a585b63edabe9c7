"""The report's plots, each an SVG picture in a data URL, where no text can act on the page."""

import base64
import contextlib
import io
import math
import warnings
from collections.abc import Iterator
from typing import Any, cast

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import EngFormatter, MaxNLocator

from dac_tasks.rules.review.sizes import SizeCurve

BLUE, AMBER, RED, GREY, GRID = "#2458c5", "#c77700", "#b42318", "#5b6678", "#e6e9ef"
AXIS_CHARACTERS = 42  # that fit along a plot
LONGEST_DAY_LABEL = 14
PADDING = 0.08  # in inches around a plot, as the browser's font may be wider than the one that was measured
MOST_EVEN_RULES = 30  # a cap: a curve that goes further has a logarithmic axis
LEAST_AUROC_SPAN = 0.02  # so that noise does not look like a trend

STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "dac",
    "text.parse_math": False,
    "font.sans-serif": ["Helvetica", "Arial", "Liberation Sans", "DejaVu Sans"],
    "font.size": 9.5,
    "text.color": GREY,
    "axes.labelcolor": GREY,
    "axes.edgecolor": "#c3c9d4",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": GRID,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.major.size": 0,
    "xtick.major.pad": 6,
    "ytick.major.size": 0,
    "legend.frameon": False,
    "legend.fontsize": 9,
}

Records = list[dict[str, Any]]


@contextlib.contextmanager
def styled() -> Iterator[None]:
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        # The browser draws the text, with its own fonts.
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        yield


def draw(folds: Records, trend: Records, curve: list[list[float]], forward: Records) -> dict[str, str]:
    """`curve` has each round's number, rules and held-out loss; `forward` the earlier model's calibration."""
    with styled():
        return {
            "roc": as_url(_roc(folds)),
            "calibration": as_url(_calibration(folds, forward)),
            "trend": as_url(trend_axes(trend)),
            "learning": as_url(_learning(curve)) if curve else "",
        }


def draw_sizes(curve: SizeCurve) -> dict[str, str]:
    with styled():
        return {
            "auroc": as_url(_by_size(curve, [one.auroc for one in curve.tried], "Held-out AUROC")),
            "loss": as_url(_by_size(curve, [one.loss for one in curve.tried], "Held-out log loss")),
        }


def draw_rows(figures: dict[str, Any]) -> dict[str, str]:
    """Of one model on some rows."""
    with styled():
        return {"roc": as_url(_roc([figures])), "calibration": as_url(_calibration([figures], []))}


def new_axes(x_label: str, y_label: str) -> Axes:
    layout = ConstrainedLayoutEngine(w_pad=PADDING, h_pad=PADDING)
    axes = Figure(figsize=(3.6, 3.1), layout=layout).add_subplot()
    axes.set(xlabel=x_label, ylabel=y_label)
    return axes


def as_url(axes: Axes) -> str:
    svg = io.BytesIO()
    figure = cast(Figure, axes.figure)
    figure.savefig(svg, format="svg", transparent=True, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def _square(axes: Axes, end: float, diagonal: str, corner: str) -> None:
    axes.plot([0, end], [0, end], color=GREY, linewidth=0.8, linestyle=(0, (4, 3)), label=diagonal, zorder=1)
    axes.set(xlim=(0, end), ylim=(0, end))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.legend(loc=corner)


def _rows_name(folds: Records) -> str:
    return "Each fold" if len(folds) > 1 else "The model"


def _roc(folds: Records) -> Axes:
    axes = new_axes("False positive rate", "True positive rate")
    # A fold that lacks the positive class, or has no other, has no curve.
    for place, curve in enumerate(fold["roc"] for fold in folds if min(fold["roc"][-1]) > 0):
        label = None if place else _rows_name(folds)
        axes.plot(*zip(*curve, strict=True), color=BLUE, alpha=0.6, linewidth=1.2, label=label, clip_on=False)
    _square(axes, 1, "Chance", "lower right")
    return axes


def _calibration(folds: Records, forward: Records) -> Axes:
    axes = new_axes("Mean score", "Share that is positive")
    highest = 0.0
    for place, fold in enumerate(folds):
        scores, rates = ([group[name] for group in fold["calibration"]] for name in ("score", "rate"))
        label = None if place else _rows_name(folds)
        axes.plot(scores, rates, "o-", color=BLUE, alpha=0.5, lw=0.9, ms=3.5, label=label, clip_on=False)
        highest = max(highest, *scores, *rates)
    if forward:
        scores, rates = ([group[name] for group in forward] for name in ("score", "rate"))
        axes.plot(scores, rates, "D-", color=AMBER, lw=1.1, ms=3.5, label="Earlier model", clip_on=False)
        highest = max(highest, *scores, *rates)
    # Clicks are rare: on axes that run to 1, every point would lie in one corner.
    _square(axes, min(1.1 * highest, 1) or 1, "Score = share", "upper left")
    return axes


def _learning(curve: list[list[float]]) -> Axes:
    axes = new_axes("Round", "Held-out log loss")
    rounds, _, losses = zip(*curve, strict=True)
    axes.plot(rounds, losses, "o-", color=BLUE, lw=1, ms=3)
    best = losses.index(min(losses))
    axes.plot(rounds[best], losses[best], "D", color=AMBER, ms=5, label="Lowest")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.legend(loc="upper center")
    return axes


def _by_size(curve: SizeCurve, figures: list[float], name: str) -> Axes:
    axes = new_axes("Rules", name)
    rules = [one.size.rules for one in curve.tried]
    axes.plot(rules, figures, "o-", color=BLUE, lw=1, ms=3)
    axes.plot(rules[curve.chosen], figures[curve.chosen], "D", color=AMBER, ms=6)
    axes.axvline(rules[curve.chosen], color=AMBER, lw=0.8, linestyle=(0, (4, 3)), label="Chosen")
    if max(rules) > MOST_EVEN_RULES:
        axes.set_xscale("symlog", linthresh=1, linscale=0.3)  # a logarithm that has room for no rules
        low, high = 0.7 * min(rules) or -0.5, 1.4 * max(rules)
        steps = (1,) if high > 300 * max(low, 1) else (1, 2, 5)
        marks = (step * 10**power for power in range(len(str(round(high)))) for step in steps)
        axes.set_xticks([mark for mark in marks if low <= mark <= high])
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.minorticks_off()
        axes.set_xlim(low, high)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.legend(loc="best")
    return axes


def trend_axes(trend: Records) -> Axes:
    axes = new_axes("Day", "AUROC")
    measured = [(place, run) for place, run in enumerate(trend) if run["auroc"] is not None]
    size = 5 if len(trend) <= 30 else 2.5
    if measured:
        axes.plot([place for place, _ in measured], [run["auroc"] for _, run in measured], color=BLUE, lw=1)
    for published, colour, marker, label in (
        (True, BLUE, "o", "Published"),
        (False, RED, "X", "Not published"),
    ):
        runs = [(place, run) for place, run in measured if run["published"] == published]
        if not runs:
            continue
        places, aurocs = [place for place, _ in runs], [run["auroc"] for _, run in runs]
        lows, highs = zip(*(run["auroc_interval"] or [run["auroc"]] * 2 for _, run in runs), strict=True)
        axes.vlines(places, lows, highs, color=colour, alpha=0.3, linewidth=size * 0.7)
        axes.plot(places, aurocs, marker, color=colour, markersize=size, label=label, clip_on=False)
    previous = [
        (place, run["previous_auroc"]) for place, run in measured if run["previous_auroc"] is not None
    ]
    if previous:
        label = "Earlier model on that day"
        axes.plot(*zip(*previous, strict=True), "D", color=AMBER, markersize=size * 0.8, label=label)
    if measured:
        frame_aurocs(axes)
        axes.legend(loc="lower left", handletextpad=0.2, borderaxespad=0.1, labelspacing=0.3)
    name_days(axes, [run["day"] for run in trend])
    return axes


def frame_aurocs(axes: Axes) -> None:
    low, high = max(axes.dataLim.ymin, 0), min(axes.dataLim.ymax, 1)
    span = max(high - low, LEAST_AUROC_SPAN)
    top = min((low + high) / 2 + 0.6 * span, 1)
    axes.set_ylim(max(top - 1.55 * span, 0), top)  # with room below for the legend
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))


def name_days(axes: Axes, days: list[str]) -> None:
    """Names this run's day, and as many earlier ones as fit side by side."""
    labels = [_label(day) for day in days]
    width = (max(map(len, labels), default=0) + 2) / AXIS_CHARACTERS
    margin = max(0.5, 0.4 * width * len(days))
    step = math.ceil(width * (len(days) - 1 + 2 * margin)) or 1
    places = range(len(days) - 1, -1, -step)
    axes.set_xticks(places, [labels[place] for place in places])
    axes.set_xlim(-margin, max(len(days) - 1, 0) + margin)
    axes.grid(False, axis="x")


def _label(day: str) -> str:
    """XML cannot hold control characters."""
    text = "".join(character if character.isprintable() else "?" for character in day)
    return text if len(text) <= LONGEST_DAY_LABEL else text[: LONGEST_DAY_LABEL - 1] + "…"
