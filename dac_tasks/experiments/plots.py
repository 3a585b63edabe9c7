"""The experiments' figures."""

import itertools

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from dac_tasks.experiments.outcomes import Result, plain
from dac_tasks.experiments.sweep import MEASURES, MERGES, SUPPORTS, VOTES, Combination
from dac_tasks.storage import Location

DOTS_PER_INCH = 90
# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^vP*Xhp<>"


def plot_comparison(path: Location, results: list[Result]) -> None:
    figure = Figure(figsize=(11, max(4.6, 0.24 * len(results) + 1)), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    series = itertools.groupby(results, lambda result: (result.contender.family, result.contender.depth))
    for colour, (_, members) in zip(itertools.cycle(COLOURS), series):
        for marker, result in zip(itertools.cycle(MARKERS), members):
            auroc, _, high = result.auroc
            for panel, seconds in zip(panels, result.seconds, strict=True):
                panel.errorbar(
                    seconds,
                    auroc,
                    yerr=high - auroc,
                    fmt=marker,
                    color=colour,
                    capsize=3,
                    label=f"{result.contender.name} ({result.contender.runs})",
                )
    for panel, work in zip(panels, ("train", "score"), strict=True):
        _log_axis(panel, f"Seconds to {work} a fold (median)")
    panels[0].set_ylabel(f"AUROC: mean of {len(results[0].folds)} folds, 95% interval")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    with path.writing() as file:
        figure.savefig(file, format="png", dpi=DOTS_PER_INCH)


def plot_sweep(path: Location, trials: list[Combination]) -> None:
    figure = Figure(figsize=(11, 6.6), layout="constrained")
    panels = figure.subplots(2, len(VOTES), sharex=True, sharey=True)
    for coverage, line in zip((False, True), panels, strict=True):
        for vote, panel in zip(VOTES, line, strict=True):
            for (merge, colour, marker), (measure, dashes) in itertools.product(
                zip(MERGES, COLOURS, MARKERS, strict=False), zip(MEASURES, ("-", ":"), strict=True)
            ):
                own = [trial for trial in trials if trial[1:5] == (coverage, merge, vote, measure)]
                panel.plot(
                    [trial.min_support for trial in own],
                    [trial.auroc for trial in own],
                    marker + dashes,
                    color=colour,
                    markersize=4,
                    label=f"merge {merge}, {measure}",
                )
            panel.set_title(f"vote {vote}, {'with' if coverage else 'no'} coverage", fontsize="medium")
            _log_axis(panel, "Minimum support" if coverage else "")
        line[0].set_ylabel("AUROC on the held-out 30%")
    panels[0, 0].set_xlim(max(SUPPORTS) * 1.4, min(SUPPORTS) / 1.4)
    handles, labels = panels[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(MERGES), frameon=False)
    with path.writing() as file:
        figure.savefig(file, format="png", dpi=DOTS_PER_INCH)


def _log_axis(panel: Axes, label: str) -> None:
    panel.set(xscale="log", xlabel=label)
    panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: plain(round(value, 9))))
    panel.xaxis.set_minor_formatter(NullFormatter())
    panel.grid(alpha=0.3)
    panel.spines[["top", "right"]].set_visible(False)
