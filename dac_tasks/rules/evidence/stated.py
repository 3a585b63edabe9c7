"""What a scorecard's fit has noted of its own AUROC."""

from typing import NamedTuple

from dac_tasks.rules.model import Model


class Stated(NamedTuple):
    """Of the rows that the fit held out."""

    auroc: float
    auroc_interval: tuple[float, float]
    rows: int
    later_from: str | None  # where they start, if they were the later rows

    def __str__(self) -> str:
        (low, high), rows = self.auroc_interval, f"{self.rows:,} held-out rows"
        rows = f"the {self.rows:,} later rows, from {self.later_from} on" if self.later_from else rows
        return f"AUROC {self.auroc:.4f} (95% interval {low:.4f} to {high:.4f}) on {rows}"


def stated_auroc(model: Model) -> Stated | None:
    """None if the fit has noted none. Loading does not check `training`, so an edit may have spoilt it."""
    try:
        noted = model.training.get("continued", model.training)["held_out"]
        (low, high), start = map(float, noted["auroc_interval"]), noted.get("later_from")
        return Stated(float(noted["auroc"]), (low, high), int(noted["rows"]), start and str(start))
    except (KeyError, TypeError, ValueError, OverflowError):
        return None


def training_auroc(model: Model) -> float | None:
    """On the very rows that it learnt from."""
    auroc = model.training.get("auroc")
    return auroc if isinstance(auroc, float) else None
