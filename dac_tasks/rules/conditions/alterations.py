"""Tells a rule whose sets have gained or lost values from an unrelated one."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from dac_tasks.rules.conditions.kinds import LISTED_VALUES, Members, members_of, members_text
from dac_tasks.rules.conditions.spans import Spans, spans_text


class Alteration(NamedTuple):
    before: Spans
    after: Spans

    def moves(self) -> Iterator[tuple[str, Members, Members]]:
        """Each altered column, the values that the rule now holds for, and those that it no longer does."""
        for old, new in zip(self.before, self.after, strict=True):
            if old != new:
                added = members_of(set(new.members).difference(old.members))
                dropped = members_of(set(old.members).difference(new.members))
                yield (new.column, dropped, added) if new.is_complement else (new.column, added, dropped)

    def text(self, most: int | None = LISTED_VALUES) -> str:
        def said(*moved: Members) -> str:
            words = zip(("gained", "lost"), moved, strict=True)
            return " and ".join(f"{word} {{{members_text(own, most)}}}" for word, own in words if own)

        return "; ".join(f"{column} {said(*moved)}" for column, *moved in self.moves())

    def record(self) -> dict[str, Any]:
        moves = [dict(zip(("column", "gained", "lost"), move, strict=True)) for move in self.moves()]
        return {"before": spans_text(self.before), "after": spans_text(self.after), "values": moves}


def paired(gone: Sequence[Spans], come: Sequence[Spans]) -> list[tuple[int, int]]:
    """
    The positions of rules that differ only in their sets, each of which keeps at least half of the smaller
    one's members. The most alike are paired first. Equal columns must be in one order.
    """
    if not any(span.is_set for box in (*gone, *come) for span in box):
        return []
    by_key: dict[tuple, list[int]] = defaultdict(list)
    for at, box in enumerate(gone):
        for key in _keys(box):
            by_key[key].append(at)
    candidates = [
        (-likeness, new, old)
        for new, box in enumerate(come)
        for old in {at for key in _keys(box) for at in by_key.get(key, ())}
        if (likeness := _likeness(gone[old], box))
    ]
    pairs: dict[int, int] = {}
    taken = set()
    for _, new, old in sorted(candidates):
        if new not in pairs and old not in taken:
            pairs[new] = old
            taken.add(old)
    return [(old, new) for new, old in sorted(pairs.items())]


def _keys(box: Spans) -> list[tuple]:
    """Two rules that can be paired have one in common: all but their members, and one of those."""
    shape = tuple(span._replace(members=()) for span in box)
    return [(shape, value) for value in next((span.members for span in box if span.members), ())]


def _likeness(old: Spans, new: Spans) -> float:
    """The product of the sets' Jaccard indexes; 0 for unrelated rules."""
    indexes = []
    for before, after in zip(old, new, strict=True):
        if before != after:
            shared, sizes = (
                len(set(before.members) & set(after.members)),
                (len(before.members), len(after.members)),
            )
            if 2 * shared < min(sizes):
                return 0.0
            indexes.append(shared / (sum(sizes) - shared))
    return math.prod(indexes) if indexes else 0.0
