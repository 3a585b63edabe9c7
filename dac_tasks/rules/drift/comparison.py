"""Compares one day's sample with a reference."""

from typing import Any

import numpy as np

from dac_tasks.rules.drift.bins import Bin, DriftBins, any_value, rest
from dac_tasks.rules.drift.categories import MANY_VALUES, Vocabularies, bin_categories
from dac_tasks.rules.drift.numbers import bin_numbers
from dac_tasks.rules.drift.reference import Reference, compared_columns
from dac_tasks.rules.drift.samples import DriftSample
from dac_tasks.rules.drift.stability import chance_level, psi

SHOWN_BINS = 6  # a cap on what a run stores of each column

ColumnDrift = dict[str, Any]


def compare(reference: Reference, sample: DriftSample) -> list[ColumnDrift]:
    """For each of the reference's columns, worst first. A pair of figures is its own and the day's."""
    stored, kinds = compared_columns(sample.description), sample.description.fields
    vocabularies, found = Vocabularies(reference), []
    for name, known in reference.columns.items():
        # Whether many values make a key or a text depends on the number of rows.
        may_be_unread = known.kind == "date" or known.distinct >= MANY_VALUES
        if name in stored:
            missing = sample.missing(stored[name])
            binned = _binned(reference, vocabularies, sample, name, stored[name])
        elif name not in kinds or (kinds[name] in ("key", "text") and not may_be_unread):
            remark = f"is now read as {kinds[name]}" if name in kinds else "is absent"
            missing, binned = 1.0, DriftBins(any_value(rest(1, known.missing), 0), remark=remark)
        else:
            continue
        found.append(_figures(reference, sample.size, name, missing, binned))
    return sorted(found, key=lambda one: (one["psi"] <= one["chance"], -one["psi"]))


def _binned(
    reference: Reference, vocabularies: Vocabularies, sample: DriftSample, name: str, column: str
) -> DriftBins:
    known, day = reference.columns[name], int(sample.days[0])
    before, now = rest(1, known.missing), rest(1, sample.missing(column))
    if known.kind == "date" or column != name:
        return DriftBins(any_value(before, now))
    if known.kind != "label" and known.one_value_a_day and now and sample.has_one_value_a_day(name):
        return DriftBins(any_value(before, now), remark="has one value a day")
    if known.kind == "numeric":
        return bin_numbers(reference, name, sample.numbers(name), now, day)
    gap = abs(day - reference.days[-1])
    return bin_categories(reference, vocabularies, name, sample.categories(name), sample.size, gap)


def _figures(reference: Reference, size: float, name: str, missing: float, binned: DriftBins) -> ColumnDrift:
    known = reference.columns[name]
    bins = [
        one for one in (*binned.bins, Bin("missing", known.missing, missing)) if one.expected or one.actual
    ]
    expected, actual = np.array([one[1:] for one in bins]).T
    has_emptied = rest(1, known.missing) and not rest(1, missing)
    moved = sorted(range(len(bins)), key=lambda at: -abs(actual[at] - expected[at]))[:SHOWN_BINS]
    return {
        "column": name,
        "kind": known.kind,
        "psi": psi(expected, actual, reference.size, size),
        "chance": chance_level(len(bins), reference.size, size),
        "missing": [known.missing, missing],
        "unknown": binned.unknown and [float(share) for share in binned.unknown],
        "turnover": binned.turnover,
        "remark": binned.remark or ("is empty" if has_emptied else ""),
        "bins": [[bins[at].name, float(expected[at]), float(actual[at])] for at in sorted(moved)],
    }
