"""What the page shows of a scorecard's effects. Its size does not grow with the rules."""

from collections.abc import Sequence
from typing import NamedTuple

from dac_tasks.report.curves import Curve, curve_of
from dac_tasks.report.heat_maps import HeatMap, heat_map_of
from dac_tasks.rules.review.effects import Effect, Line, pooled, strongest

MOST_CARDS, MOST_BARS, MOST_TABLE_LINES = 60, 5, 120  # caps
LEAST_PAIRS = 3  # that get a card, however many columns come first


class Card(NamedTuple):
    effect: Effect
    share: float  # of all effects' importance
    curve: Curve | None
    heat_map: HeatMap | None
    bars: list[Line]
    weaker: tuple[int, Line] | None  # the lines that have no bar: how many, and as one
    table: list[Line]

    @property
    def is_against(self) -> bool:
        """Whether the points of a line that it shows run against that line's rate."""
        return any(map(self.effect.runs_against, self.table or self.bars))


def cards_of(every: Sequence[Effect], chosen: Sequence[Effect]) -> list[Card]:
    whole = sum(effect.importance for effect in every) or 1
    later_pairs = [effect for effect in chosen[MOST_CARDS:] if len(effect.columns) == 2]
    lacking = max(LEAST_PAIRS - sum(len(effect.columns) == 2 for effect in chosen[:MOST_CARDS]), 0)
    return [
        _card(effect, effect.importance / whole) for effect in (*chosen[:MOST_CARDS], *later_pairs[:lacking])
    ]


def _card(effect: Effect, share: float) -> Card:
    if len(effect.columns) == 2:
        return Card(effect, share, None, heat_map_of(effect), [], None, [])
    table = strongest(effect, MOST_TABLE_LINES)[0] if len(effect.columns) == 1 else []
    if table and table[0].spans[0].kind == "range":
        return Card(effect, share, curve_of(effect), None, [], None, table[: 2 * MOST_TABLE_LINES])
    bars, others = strongest(effect, MOST_BARS)
    bars = [
        line for line in bars if line.points or line.share > 1e-9 or line.spans[0].kind == "other"
    ] or bars
    return Card(
        effect,
        share,
        None,
        None,
        bars,
        (len(others), pooled(others)) if others else None,
        table if others or any(len(line.spans[0].members) > 1 for line in table[:-2]) else [],
    )
