"""Rules that are nearly those of a scorecard, and might say the same more simply."""

import itertools
from collections.abc import Iterator

import numpy as np

from dac_tasks.rules.scorecard.data.antecedents import NO_SIGN, Rules, packed
from dac_tasks.rules.scorecard.data.vocabulary import Vocabulary

SHIFTS = (-4, -2, -1, 1, 2, 4)  # in cells; a cap


def cut_digits(vocabulary: Vocabulary) -> np.ndarray:
    """For each cell, the significant digits of the cut below it, of which a final 5 counts half; or 0."""
    digits = np.zeros(vocabulary.starts[-1] + 1)
    for start, (name, cuts) in zip(vocabulary.starts, vocabulary.known.items(), strict=False):
        for cell, cut in enumerate(cuts if name in vocabulary.coarse else (), start + 1):
            written = np.format_float_scientific(abs(cut)).partition("e")[0].replace(".", "").strip("0")
            digits[cell] = len(written) - written.endswith("5") / 2
    return digits


def variants(rules: Rules, vocabulary: Vocabulary, digits: np.ndarray, longest: int) -> Rules:
    """With a column or an end fewer, a cut moved, or the stretch in which two nested ranges differ."""
    places, runs = [], []
    for place, line in enumerate(rules.antecedents.tolist()):
        for run in line:
            if run and vocabulary.numeric[vocabulary.column_of(run >> 32)]:
                others = rules.antecedents[_differ_in(rules, place, run)].ravel().tolist()
                found = list(_other_runs(run, others, vocabulary, digits))
                places += [place] * len(found)
                runs += found
    first, end = np.array(runs, np.int64).reshape(-1, 2).T
    moved = rules[np.array(places, np.int64)].narrowed(packed(first, end), vocabulary)
    found_rules = Rules.joined([rules.shortened()[0], moved])
    return found_rules[
        (found_rules.lengths(vocabulary) <= longest) & (found_rules.signs(vocabulary) != NO_SIGN)
    ]


def _differ_in(rules: Rules, place: int, run: int) -> np.ndarray:
    """The rules that are this one but for one of its runs."""
    own = rules.antecedents[place]
    return (rules.antecedents == own)[:, own != run].all(axis=1) & (rules.margins == rules.margins[place])


def _other_runs(
    run: int, others: list[int], vocabulary: Vocabulary, digits: np.ndarray
) -> Iterator[tuple[int, int]]:
    first, end = run >> 32, run & 0xFFFFFFFF
    start, missing = vocabulary.starts[vocabulary.column_of(first) + np.arange(2)] - (0, 1)
    if first == missing:
        return
    bounds = {bound for other in others for bound in (other >> 32, other & 0xFFFFFFFF)}
    for low, high in itertools.chain(
        ((low, end) for low in (start, *bounds, *_near(first, start, missing, digits))),
        ((first, high) for high in (missing, *bounds, *_near(end, start, missing, digits))),
    ):
        if start <= low < high <= missing and high - low < missing - start:
            yield low, high


def _near(bound: int, start: int, missing: int, digits: np.ndarray) -> Iterator[int]:
    """Some neighbours, and on each side every cut that is rounder than all before it."""
    if bound in (start, missing):
        return
    yield from (bound + shift for shift in SHIFTS)
    for side in (np.arange(bound, start, -1), np.arange(bound, missing)):
        yield from side[1:][np.diff(np.minimum.accumulate(digits[side])) < 0].tolist()
