"""The plots of the accuracy page."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

PEER_COLOUR = "#555555"


@contextmanager
def auroc_plot(path: Path, counts: Sequence[int], aurocs: Sequence[float], **texts: str) -> Iterator[Axes]:
    """The scorecard's AUROC against some counts. Draw the peers on the axes; the plot is then saved."""
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    axes.semilogx(counts, aurocs, marker="o", color="#1f5fa8", label="DAC scorecard")
    yield axes
    axes.set(**texts)
    axes.set_xticks(counts, [f"{count:,}" for count in counts])
    axes.minorticks_off()
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower right", frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=120)
