"""
A model as flat arrays, so that the query's expressions grow with the columns and not with the rules.

Each value of a row falls into a numbered cell, as in rules/matching/. Each rule is listed under the cells
of its narrowest condition, so a row tests only the rules under its own cells. All numbers count from 1.
The sets among its other conditions are numbered too, and each cell lists those that name it.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dac_tasks.export.sql.folding import Folding
from dac_tasks.reading.typed.values import BOOLEAN_SPELLINGS, MISSING_MARKS, category
from dac_tasks.rules.conditions.spans import Span, spans_of
from dac_tasks.rules.matching.cells import Cells, Cover
from dac_tasks.rules.model import Model
from dac_tasks.rules.profile.spellings import respelt_values
from dac_tasks.rules.review.importance import reach
from dac_tasks.rules.scoring import rule_weight

UNKNOWN_CELL = 1  # of any category that no rule names, unless its column is among `other_cells`
FIRST_CELL = UNKNOWN_CELL + 1  # derived: the number here of the scorer's cell 0


class CellRange(NamedTuple):
    """A condition: the row's cell at `place` lies from `low` to `high`."""

    place: int
    low: int
    high: int


class LookupRule(NamedTuple):
    label: int
    weight: float
    cells: list[int]  # under which it is listed, and so meets one condition
    runs: list[CellRange]
    sets: list[int]  # negative for a complement


class Numeric(NamedTuple):
    name: str
    thresholds: list[float]
    first_cell: int  # a number's cell is this plus the count of thresholds below it
    missing_cell: int


@dataclass(frozen=True)
class Lookups:
    categorical: list[str]  # a row's cells are those of these columns, then those of the numeric ones
    numeric: list[Numeric]
    cell_of_key: dict[str, int]
    folding: Folding
    as_written: dict[str, list[str]]  # for each column that is folded, the values that are not
    listed: list[list[int]]  # for each cell, the numbers of its rules
    labels: list[int]  # for each rule
    weights: list[float]
    # tests[n] has a further condition for each rule that has one; the longest rules come first.
    tests: list[list[CellRange]]
    set_tests: list[list[int]]  # set_tests[n] has a further set for each rule, as in `LookupRule`, or 0
    naming: list[list[int]]  # for each cell, the numbers of those sets that name it
    other_cells: list[
        int
    ]  # for each categorical column, an unknown value's cell; empty if none needs its own


def hexadecimal(text: str) -> str:
    """So a value is safe from quoting rules, collations and template engines alike."""
    return text.encode().hex().upper()


def category_key(place: int, text: str, folded: bool = False) -> str:
    return f"{place}{'f' * folded}_{hexadecimal(text)}"


def lookups(model: Model) -> Lookups:
    spans = [Span.of(one) for one in dict.fromkeys(one for rule in model.rules for one in rule.when)]
    cells, kinds = Cells(spans, model.description.named("numeric")), model.description.kinds
    names = sorted(model.columns, key=lambda name: kinds[name] == "numeric")
    categorical = [name for name in names if kinds[name] == "categorical"]
    firsts = {name: FIRST_CELL + int(cells.starts[cells.columns[name]]) for name in names}
    others = {name: firsts[name] + len(cells.positions[name]) for name in names}  # missing is the next

    respelt = respelt_values(model)
    folding = Folding(value for values in respelt.values() for value in values)
    as_written: dict[str, list[str]] = {name: [] for name in respelt}
    cell_of_key: dict[str, int] = {}
    for place, name in enumerate(categorical, 1):
        marks = None if name in model.description.date_parts else model.description.missing
        own = {value: firsts[name] + at for value, at in cells.positions[name].items()}
        own |= {text: own[value] for text, value in respelt.get(name, {}).items()}
        for value, cell in (own | {None: others[name] + 1}).items():
            written = _spellings(value, marks)
            if value is not None and value in respelt.get(name, ()):
                cell_of_key |= {
                    category_key(place, text, folded=True): cell for text in folding.spellings(value)
                }
                written = [text for text in written if text != value]
            cell_of_key |= {category_key(place, text): cell for text in written}
            as_written.get(name, []).extend(written)

    sets: dict[tuple[int, ...], int] = {}
    places = {cells.columns[name]: place for place, name in enumerate(names, 1)}
    entries = sorted(_entries(model, cells, places, sets), key=lambda entry: -len(entry.runs))
    count = UNKNOWN_CELL + int(cells.starts[-1])
    longest, most_sets = (
        max(map(len, own), default=0) for own in ([e.runs for e in entries], [e.sets for e in entries])
    )
    return Lookups(
        categorical=categorical,
        numeric=[
            Numeric(name, list(cells.positions[name]), firsts[name], others[name] + 1)
            for name in names[len(categorical) :]
        ],
        cell_of_key=cell_of_key,
        folding=folding,
        as_written=as_written,
        listed=_by_cell([entry.cells for entry in entries], count),
        labels=[entry.label for entry in entries],
        weights=[entry.weight for entry in entries],
        tests=[[entry.runs[n] for entry in entries if len(entry.runs) > n] for n in range(longest)],
        set_tests=[
            [entry.sets[n] if len(entry.sets) > n else 0 for entry in entries] for n in range(most_sets)
        ],
        naming=_by_cell([[FIRST_CELL + cell for cell in members] for members in sets], count),
        other_cells=[others[name] for name in categorical] * any(span.is_complement for span in spans),
    )


def _by_cell(cell_lists: list[list[int]], count: int) -> list[list[int]]:
    """For each cell, the numbers of the lists that hold it."""
    found: list[list[int]] = [[] for _ in range(count)]
    for number, own in enumerate(cell_lists, 1):
        for cell in own:
            found[cell - 1].append(number)
    return found


def _spellings(value: str | None, marks: tuple[str, ...] | None) -> list[str]:
    """Every trimmed text that the reader turns into this category, or into a missing value."""
    plain = (marks or MISSING_MARKS) if value is None else (value,)
    texts = dict.fromkeys([*plain, *(f"{text}.0" for text in plain), *BOOLEAN_SPELLINGS])
    return [text for text in texts if category(text, marks) == value]


def _entries(
    model: Model, cells: Cells, places: dict[int, int], sets: dict[tuple[int, ...], int]
) -> list[LookupRule]:
    """Numbers the `sets` that they test."""
    covered = [
        (rule, list(map(cells.cover, spans.values())))
        for rule in model.rules
        if (spans := spans_of(rule.when))
    ]
    # A condition is at least as common as any rule that has it.
    commonness: dict[Cover, float] = defaultdict(float)
    for rule, covers in covered:
        for cover in covers:
            commonness[cover] = max(commonness[cover], reach(rule) or 0.0)
    labels = {label: number for number, label in enumerate(model.classes, 1)}
    numbers = np.arange(cells.starts[-1]) + FIRST_CELL
    entries = []
    cell_points: dict[tuple[int, int], float] = defaultdict(float)
    for rule, covers in covered:
        narrowest, *others = sorted(covers, key=lambda cover: (cover.size, commonness[cover]))
        label, weight, listed = (
            labels[rule.label],
            rule_weight(model, rule),
            numbers[narrowest.selection()].tolist(),
        )
        if model.preset == "scorecard" and not others:  # a column's rules add up to one entry a cell
            for cell in listed:
                cell_points[label, cell] += weight
            continue
        runs = [
            CellRange(places[cover.column], FIRST_CELL + cover.first, FIRST_CELL + cover.end - 1)
            for cover in others
            if not cover.toggled
        ]
        tested = [
            sets.setdefault(cover.toggled, len(sets) + 1) * (-1 if cover.is_complement else 1)
            for cover in others
            if cover.toggled
        ]
        entries.append(LookupRule(label, weight, listed, runs, tested))
    return entries + [
        LookupRule(label, points, [cell], [], []) for (label, cell), points in cell_points.items()
    ]
