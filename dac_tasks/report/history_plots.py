"""The plots of the history page: a point for each day."""

from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from dac_tasks.report.formats import SHIFT
from dac_tasks.report.plots import (
    AMBER,
    BLUE,
    GREY,
    RED,
    Records,
    as_url,
    name_days,
    new_axes,
    styled,
    trend_axes,
)


def draw_history(lines: Records) -> dict[str, str]:
    days = list({line["day"]: line for line in lines}.values())
    trend = [line | {"previous_auroc": _forward(line, "auroc")} for line in days]
    with styled():
        others = {"log_loss": _losses, "psi": _drift, "label_rate": _rates, "rows": _rows, "rules": _rules}
        drawn = {"auroc": trend_axes(trend)} | {
            name: _finished(plot(days), days) for name, plot in others.items()
        }
        return {name: as_url(axes) for name, axes in drawn.items() if axes.has_data()}


def _forward(line: dict[str, Any], name: str) -> float | None:
    return (line["forward"] or {}).get(name)


def _series(
    axes: Axes, days: Records, figure: Callable[[Any], Any], colour: str, label: str | None, form: str = "o-"
) -> None:
    points = [(place, value) for place, line in enumerate(days) if (value := figure(line)) is not None]
    if points:
        size = 4 if len(days) <= 30 else 2.5
        axes.plot(*zip(*points, strict=True), form, color=colour, lw=1, ms=size, label=label, clip_on=False)


def _finished(axes: Axes, days: Records) -> Axes:
    if axes.get_legend_handles_labels()[0]:
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + 0.3 * (high - low))  # room for the legend
        axes.legend(loc="upper left", handletextpad=0.4, borderaxespad=0.1, labelspacing=0.3)
    name_days(axes, [line["day"] for line in days])
    return axes


def _losses(days: Records) -> Axes:
    axes = new_axes("Day", "")
    _series(axes, days, lambda line: line["log_loss"], BLUE, "Cross-validated")
    _series(axes, days, lambda line: _forward(line, "log_loss"), AMBER, "Earlier model on that day", "D")
    return axes


def _worst(line: dict[str, Any]) -> float | None:
    return line["drift"]["columns"][0]["psi"] if line["drift"] and line["drift"]["columns"] else None


def _drift(days: Records) -> Axes:
    axes = new_axes("Day", "PSI")
    axes.set_yscale("symlog", linthresh=SHIFT)
    axes.axhline(SHIFT, color=GREY, linewidth=0.8, linestyle=(0, (4, 3)))
    _series(axes, days, _worst, BLUE, None)
    _series(
        axes, days, lambda line: _worst(line) if line["outcome"] == "refused" else None, RED, "Refused", "X"
    )
    axes.set_yticks([0, 0.1, SHIFT, 1, 4, 16], ["0", "0.1", "0.25", "1", "4", "16"])
    axes.minorticks_off()
    axes.set_ylim(0, 2 * max(SHIFT, *(_worst(line) or 0 for line in days)))
    return axes


def _rates(days: Records) -> Axes:
    def rate(line: dict[str, Any]) -> float | None:
        return line["drift"]["label_rate"][1] if line["drift"] else _forward(line, "positive_rate")

    def score(line: dict[str, Any]) -> float | None:
        return None if _forward(line, "log_loss") is None else _forward(line, "mean_score")

    axes = new_axes("Day", "")
    _series(axes, days, rate, BLUE, "Positive rows")
    _series(axes, days, score, AMBER, "Earlier model's mean score", "D")
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return axes


def _rows(days: Records) -> Axes:
    axes = new_axes("Day", "")
    _series(axes, days, lambda line: line["day_rows"], BLUE, None)
    axes.set_ylim(0, max(1, 1.1 * axes.get_ylim()[1]))
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    return axes


def _rules(days: Records) -> Axes:
    axes = new_axes("Day", "")
    changed = [(place, line["changes"]) for place, line in enumerate(days) if line["changes"]]
    for name, sign, colour in (("gained", 1, BLUE), ("lost", -1, AMBER)) if changed else ():
        heights = [sign * changes[name] for _, changes in changed]
        axes.bar([place for place, _ in changed], heights, 0.6, color=colour, label=name.title())
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    return axes
