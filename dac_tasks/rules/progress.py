"""How far a scorecard's training has come."""

from collections.abc import Callable
from typing import NamedTuple


class Round(NamedTuple):
    round: int
    rules: int  # before those that make no difference, or exceed the budget, are dropped
    held_out_loss: float

    def __str__(self) -> str:
        return f"round {self.round}, {self.rules:,} rules, held-out log loss {self.held_out_loss:.4f}"

    def stored(self) -> list[float]:
        return [self.round, self.rules, float(f"{self.held_out_loss:.5g}")]


Watch = Callable[[Round], None]


def unwatched(reached: Round) -> None:
    """For a caller that shows no progress."""
