"""Reason codes: the columns that raise a row's score most above the typical row's, in words."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dac_tasks.errors import DacError
from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.conditions.spans import number_text
from dac_tasks.rules.encoding import encode
from dac_tasks.rules.model import ColumnProfile, Model
from dac_tasks.rules.review.contributions import Contributor, in_log_odds
from dac_tasks.rules.review.effects import Effect, check_scorecard
from dac_tasks.rules.scoring import Scorer
from dac_tasks.settings import MOST_REASONS

LEAST_CONTRIBUTION = 1e-9  # derived: less may be only the rounding of a sum
BLOCK_ROWS = 512  # derived: so many rows of 40 columns stay in the processor's cache
LINE_MASK = 2**16 - 1  # derived: holds any feature's number, and changes an amount by under 2e-11 of it


def check_reasons(model: Model, count: int, name: object) -> None:
    if not 0 <= count <= MOST_REASONS:
        raise DacError(f"reasons (--reasons) is {count}, but it must be from 0 to {MOST_REASONS}.")
    if count:
        check_scorecard(model, name, "reasons")


def reason_names(count: int) -> list[str]:
    return [f"reason_{number}" for number in range(1, count + 1)]


class Reasons:
    def __init__(self, scorer: Scorer, count: int) -> None:
        model, effects = scorer.model, in_log_odds(scorer.model)
        self.count, self._contributor = count, Contributor(scorer, effects, class_slopes(model, effects))
        self._wordings = {name: _Wording(name, model.profile.get(name)) for name in self._contributor.columns}

    def of(self, rows: pa.Table, cells: np.ndarray) -> dict[str, pa.Array]:
        """Strongest first. A row that fewer columns raise has nulls for the rest."""
        largest = _largest(self._contributor.of(cells), self.count, LEAST_CONTRIBUTION).ravel()
        columns, order = self._contributor.columns, np.argsort(largest, kind="stable")
        _, *by_column = np.split(order, np.searchsorted(largest[order], np.arange(len(columns)) + 1))
        row_of = np.tile(np.arange(cells.shape[1], dtype=np.int32), self.count)
        texts, codes, known = [pa.nulls(1, pa.string())], np.zeros(len(largest), np.int32), 1
        for name, places in zip(columns, by_column, strict=True):
            if len(places):
                own, words = self._wordings[name].of(rows[name].take(row_of[places]))
                codes[places], known = own + known, known + len(words)
                texts.append(words)
        every, lines = pa.concat_arrays(texts), codes.reshape(self.count, -1)
        return {name: every.take(line) for name, line in zip(reason_names(self.count), lines, strict=True)}


class _Wording:
    """Of one column. The fixed words are Arrow's already, as converting them costs more than joining them."""

    def __init__(self, name: str, profile: ColumnProfile | None) -> None:
        self._before, self._after, self._between = pa.array([f"{name} is ", median_remark(profile), ""])
        self._missing = pa.array([f"{name} is missing"])

    def of(self, values: pa.ChunkedArray) -> tuple[np.ndarray, pa.Array]:
        """Each value's place among the texts. Only distinct values are put into words."""
        codes, distinct = encode(values)
        places = np.zeros(len(distinct) + 1, np.int32)  # the last is a missing value's
        places[codes] = 1
        used = np.flatnonzero(places[:-1])
        places[used], places[-1] = np.arange(1, len(used) + 1), 0
        texts = _as_text(distinct.take(used))
        words = pc.binary_join_element_wise(self._before, texts, self._after, self._between)
        return places[codes], pa.concat_arrays([self._missing, words])


def _as_text(values: pa.Array) -> pa.Array:
    texts = values.cast(pa.string())
    if pa.types.is_floating(values.type) and pc.any(scientific := pc.match_substring(texts, "e")).as_py():
        plain = map(number_text, values.filter(scientific).to_pylist())  # Arrow writes 1e+10
        return pc.replace_with_mask(texts, scientific, pa.array(plain, pa.string()))
    return texts


def class_slopes(model: Model, effects: list[Effect]) -> dict[str, float]:
    """The slope of the positive class's log-odds in each class's total, at the typical row."""
    totals = dict(zip(model.classes, model.base, strict=True))
    for effect in effects:
        totals[effect.label] += effect.mean
    del totals[model.positive]
    shares = np.exp(np.array(list(totals.values())) - max(totals.values()))
    return dict(zip(totals, (-shares / shares.sum()).tolist(), strict=True)) | {model.positive: 1.0}


def median_remark(profile: ColumnProfile | None) -> str:
    reached = zip(profile.edges, np.cumsum(profile.shares), strict=False) if profile else ()
    medians = (edge for edge, share in reached if share > 0.499)  # the shares are rounded
    return next((f" (median {number_text(median)})" for median in medians), "")


@compiled(nogil=True)
def _largest(amounts: np.ndarray, count: int, least: float) -> np.ndarray:
    """
    For each rank and row, the line with that largest amount above `least`, counted from 1, or 0.
    Of equals the first wins. An amount carries its line in its last bits, so it sinks through the ranks
    by maxima and minima alone, which vectorise. Sorting a row would mispredict its branches.
    """
    lines = np.empty((count, amounts.shape[1]), np.uint16)
    best, sinking = np.empty((count, BLOCK_ROWS)), np.empty(BLOCK_ROWS)
    best_bits, sinking_bits, bits = best.view(np.int64), sinking.view(np.int64), amounts.view(np.int64)
    for start in range(0, amounts.shape[1], BLOCK_ROWS):
        size = min(BLOCK_ROWS, amounts.shape[1] - start)
        best[:] = least
        for line in range(len(amounts)):
            block = bits[line, start : start + size]
            for row in range(size):
                sinking_bits[row] = (block[row] | LINE_MASK) - (line + 1)
            for rank in range(min(count, line + 1)):
                for row in range(size):
                    held, amount = best[rank, row], sinking[row]
                    best[rank, row] = amount if amount > held else held
                    sinking[row] = amount if amount < held else held
        for rank in range(count):
            found = lines[rank, start : start + size]
            for row in range(size):
                found[row] = ~best_bits[rank, row] & LINE_MASK if best[rank, row] > least else 0
    return lines
