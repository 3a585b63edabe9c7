"""
A model as flat arrays, so that the query's expressions grow with the columns and not with the rules.

Each value of a row falls into a numbered cell, as in rules/matching/. Each rule is listed under the cells
of its narrowest condition, so a row tests only the rules under its own cells. All numbers count from 1.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from dac_tasks.export.sql.folding import Folding
from dac_tasks.reading.typed.values import BOOLEAN_SPELLINGS, MISSING_MARKS, category
from dac_tasks.rules.conditions.spans import Span
from dac_tasks.rules.matching.cells import Cells
from dac_tasks.rules.model import Condition, Model
from dac_tasks.rules.profile.spellings import respelt_values
from dac_tasks.rules.review.importance import reach
from dac_tasks.rules.scoring import rule_weight

UNKNOWN_CELL = 1  # of any category that no rule names


class Run(NamedTuple):
    """A condition: the row's cell at `place` lies from `low` to `high`."""

    place: int
    low: int
    high: int


class Entry(NamedTuple):
    label: int
    weight: float
    runs: list[Run]  # the first one is met by being listed under it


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
    tests: list[list[Run]]


def hexadecimal(text: str) -> str:
    """So a value is safe from quoting rules, collations and template engines alike."""
    return text.encode().hex().upper()


def category_key(place: int, text: str, folded: bool = False) -> str:
    return f"{place}{'f' * folded}_{hexadecimal(text)}"


def lookups(model: Model) -> Lookups:
    conditions = list(dict.fromkeys(condition for rule in model.rules for condition in rule.when))
    cells = Cells(map(Span.of, conditions), model.description.named("numeric"))
    kinds = model.description.kinds
    names = sorted(model.columns, key=lambda name: kinds[name] == "numeric")
    places = {name: place for place, name in enumerate(names, 1)}
    runs = {}
    for condition in (*conditions, *(Condition(name, "missing") for name in names)):
        _, first, end, _ = cells.cover(Span.of(condition))
        runs[condition] = Run(places[condition.column], UNKNOWN_CELL + 1 + first, UNKNOWN_CELL + end)

    respelt = {name: set(values) for name, values in respelt_values(model).items()}
    folding = Folding(str(value) for name, _, value in runs if value in respelt.get(name, ()))
    as_written: dict[str, list[str]] = {name: [] for name in respelt}
    cell_of_key: dict[str, int] = {}
    thresholds = defaultdict(set)
    for (name, _, value), run in runs.items():
        if kinds[name] == "categorical":
            marks = None if name in model.description.date_parts else model.description.missing
            written = _spellings(value, marks)
            if value in respelt.get(name, ()):
                folded = folding.spellings(str(value))
                cell_of_key |= {category_key(run.place, text, folded=True): run.low for text in folded}
                written = [text for text in written if text != value]
            cell_of_key |= {category_key(run.place, text): run.low for text in written}
            as_written.get(name, []).extend(written)
        elif value is not None:
            thresholds[name].add(float(value))
    numeric = []
    for name in names:
        if kinds[name] == "numeric":
            missing = runs[Condition(name, "missing")].low
            numeric.append(
                Numeric(name, sorted(thresholds[name]), missing - len(thresholds[name]) - 1, missing)
            )

    entries = sorted(_entries(model, runs), key=lambda entry: -len(entry.runs))
    listed: list[list[int]] = [[] for _ in range(UNKNOWN_CELL + cells.starts[-1])]
    for number, entry in enumerate(entries, 1):
        for cell in range(entry.runs[0].low, entry.runs[0].high + 1):
            listed[cell - 1].append(number)
    longest = len(entries[0].runs) if entries else 0
    return Lookups(
        categorical=names[: len(names) - len(numeric)],
        numeric=numeric,
        cell_of_key=cell_of_key,
        folding=folding,
        as_written=as_written,
        listed=listed,
        labels=[entry.label for entry in entries],
        weights=[entry.weight for entry in entries],
        tests=[[entry.runs[n] for entry in entries if len(entry.runs) > n] for n in range(1, longest)],
    )


def _spellings(value: str | float | None, marks: tuple[str, ...] | None) -> list[str]:
    """Every trimmed text that the reader turns into this category, or into a missing value."""
    plain = (marks or MISSING_MARKS) if value is None else (str(value),)
    texts = dict.fromkeys([*plain, *(f"{text}.0" for text in plain), *BOOLEAN_SPELLINGS])
    return [text for text in texts if category(text, marks) == value]


def _intersected(runs: list[Run]) -> list[Run]:
    """One for each column, so that a range with two ends is one test."""
    by_place: dict[int, Run] = {}
    for run in runs:
        other = by_place.get(run.place, run)
        by_place[run.place] = Run(run.place, max(run.low, other.low), min(run.high, other.high))
    return list(by_place.values())


def _entries(model: Model, runs: dict[Condition, Run]) -> list[Entry]:
    by_rule = [_intersected([runs[condition] for condition in rule.when]) for rule in model.rules]
    # A run is at least as common as any rule that has it.
    commonness: dict[Run, float] = defaultdict(float)
    for rule, own in zip(model.rules, by_rule, strict=True):
        for run in own:
            commonness[run] = max(commonness[run], reach(rule) or 0.0)
    labels = {label: number for number, label in enumerate(model.classes, 1)}
    entries = []
    cell_points: dict[tuple[int, int, int], float] = defaultdict(float)
    for rule, own in zip(model.rules, by_rule, strict=True):
        own.sort(key=lambda run: (run.high - run.low, commonness[run]))
        if model.preset == "scorecard" and len(own) == 1:  # overlapping ranges add up to one entry a cell
            for cell in range(own[0].low, own[0].high + 1):
                cell_points[labels[rule.label], own[0].place, cell] += rule_weight(model, rule)
        else:
            entries.append(Entry(labels[rule.label], rule_weight(model, rule), own))
    return entries + [
        Entry(label, points, [Run(place, cell, cell)]) for (label, place, cell), points in cell_points.items()
    ]
