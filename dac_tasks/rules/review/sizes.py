"""What a fit has noted of the sizes that it tried, on held-out rows."""

import math
from typing import NamedTuple

from dac_tasks.rules.model import Model, Size


class Tried(NamedTuple):
    size: Size
    auroc: float
    loss: float


class SizeCurve(NamedTuple):
    tried: list[Tried]  # the smallest first
    chosen: int

    def sample(self, most: int) -> list[int]:
        """The positions of the chosen size, the most accurate, and others spread from end to end."""
        last = len(self.tried) - 1
        if last < most:
            return list(range(last + 1))
        best = max(range(last + 1), key=lambda at: self.tried[at].auroc)
        return sorted({self.chosen, best, *(round(step * last / (most - 3)) for step in range(most - 2))})


def size_curve(model: Model) -> SizeCurve | None:
    """None if the fit has noted none. Loading does not check `training`, so an edit may have spoilt it."""
    try:
        tried = [
            Tried(Size(*(int(one[name]) for name in Size._fields)), float(one["auroc"]), float(one["loss"]))
            for one in model.training["sizes"]
        ]
        chosen = range(len(tried)).index(model.training["chosen"])
    except (KeyError, TypeError, ValueError, OverflowError):
        return None
    return SizeCurve(tried, chosen) if all(math.isfinite(one.auroc + one.loss) for one in tried) else None


def no_signal_notes(model: Model) -> list[str]:
    """One sentence if the held-out rows show no signal, and else none."""
    if model.training.get("signal") is not False:
        return []
    return [
        "The held-out rows show no signal: no model tells the classes apart better than chance, "
        "so check the label, or add rows or columns."
    ]
