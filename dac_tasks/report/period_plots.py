"""AUROC and calibration by period."""

from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from dac_tasks.report.plots import AMBER, BLUE, Records, as_url, frame_aurocs, name_days, new_axes, styled


def draw_periods(periods: Records) -> dict[str, str]:
    """Nothing for fewer than two."""
    periods = [one for one in periods if one["period"] is not None]
    if len(periods) < 2:
        return {}
    with styled():
        drawn = {"auroc": _aurocs(periods), "calibration": _rates(periods)}
        for axes in drawn.values():
            name_days(axes, [one["period"].removeprefix("from ") for one in periods])
        return {name: as_url(axes) for name, axes in drawn.items()}


def _aurocs(periods: Records) -> Axes:
    axes = new_axes("Period", "AUROC")
    if ranked := [
        (at, one["auroc"], *one["auroc_interval"]) for at, one in enumerate(periods) if one["auroc"]
    ]:
        places, aurocs, lows, highs = zip(*ranked, strict=True)
        axes.vlines(places, lows, highs, color=BLUE, alpha=0.3, linewidth=3.5)
        axes.plot(places, aurocs, "o-", color=BLUE, lw=1, ms=4, clip_on=False)
        frame_aurocs(axes)
    return axes


def _rates(periods: Records) -> Axes:
    axes = new_axes("Period", "")
    for name, label, colour, line in (
        ("positive_rate", "Share that is positive", BLUE, "o-"),
        ("mean_score", "Mean score", AMBER, "D--"),
    ):
        axes.plot([one[name] for one in periods], line, color=colour, lw=1, ms=4, label=label, clip_on=False)
    axes.set_ylim(0, min(1.35 * axes.dataLim.ymax, 1) or 1)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="best")
    return axes
