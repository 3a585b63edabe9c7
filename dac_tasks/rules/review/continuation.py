"""What a fit from a model has noted of the rows that were new to it."""

from typing import Any, NamedTuple

from dac_tasks.rules.model import Model


class Continuation(NamedTuple):
    rows: int
    seen: range | None  # positions among the rows; None if they are unknown
    held_out: dict[str, Any] | None  # `rows`, `auroc` and `start_auroc`

    @property
    def doubt(self) -> str | None:
        """Why no rows are sure to be new, if none are."""
        if self.seen is None:
            return "It cannot be told which of these rows the starting model has seen."
        return "The starting model has seen all these rows." if len(self.seen) == self.rows else None

    @property
    def unseen(self) -> str:
        if not self.seen:
            return f"all {self.rows:,} rows"
        stretches = range(self.seen.start), range(self.seen.stop, self.rows)
        return "rows " + " and ".join(f"{own.start + 1:,} to {own.stop:,}" for own in stretches if own)

    def lines(self) -> list[str]:
        said = [self.doubt or f"New to the starting model: {'about ' * bool(self.seen)}{self.unseen}."]
        if not (held := self.held_out):
            return [*said, "With too few new rows to hold out, no change of a rule has been tried."]
        before = "" if held["start_auroc"] is None else f"; the starting model's is {held['start_auroc']:.4f}"
        rows = f"of them, from {held['later_from']} on," if "later_from" in held else "of them"
        low, high = held.get("auroc_interval") or (None, None)
        before = ("" if low is None else f" (95% interval {low:.4f} to {high:.4f})") + before
        caveat = " It may be too high." * bool(self.doubt)
        return [
            *said,
            f"AUROC on {held['rows']:,} {rows} that this fit held out: {held['auroc']:.4f}{before}.{caveat}",
        ]


def continuation_of(model: Model) -> Continuation | None:
    """Of a model that has just been fitted. None if that was a fresh fit."""
    if (stored := model.training.get("continued")) is None:
        return None
    return Continuation(stored["rows"], stored["seen"] and range(*stored["seen"]), stored["held_out"])
