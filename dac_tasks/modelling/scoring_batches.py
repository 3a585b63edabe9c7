"""Scores Arrow batches as Spark ML's classifiers do: a raw score and a probability by class, and a label."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from dac_tasks.errors import DacError
from dac_tasks.reading.names import usable_names
from dac_tasks.reading.typed.frames import typed_frame
from dac_tasks.reading.typed.numerals import parse_number
from dac_tasks.rules.model import Model

if TYPE_CHECKING:
    from dac_tasks.rules.scoring import Scorer


@dataclass(frozen=True)
class BatchScorer:
    model: Model
    names: tuple[str, ...] = ()  # of the batches' columns
    date_order: str | None = None

    added_names = ("raw", "probability", "prediction")

    @cached_property
    def _numbers(self) -> dict[str, float]:
        """Of the labels that are numbers or Booleans."""
        found = {own: {"false": 0.0, "true": 1.0}.get(own, parse_number(own)) for own in self.model.classes}
        return {own: number for own, number in found.items() if number is not None and math.isfinite(number)}

    @property
    def has_numbered_classes(self) -> bool:
        return len(set(self._numbers.values())) == len(self.model.classes)

    @property
    def classes(self) -> list[str]:
        """Numbers rise, as evaluators take a label for a position. Of two texts, the positive is last."""
        if self.has_numbered_classes:
            return sorted(self.model.classes, key=self._numbers.__getitem__)
        is_binary = len(self.model.classes) == 2
        return sorted(self.model.classes, key=lambda own: is_binary and own == self.model.positive)

    def check_columns(self) -> None:
        try:
            self._typed([pa.nulls(0, pa.string())] * len(self.names))
        except DacError as error:
            raise DacError(str(error).replace("X ", "The DataFrame ", 1)) from None

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        from dac_tasks.rules.scoring import Scorer  # only the executors need to load Numba

        scorer = Scorer(self.model)
        for batch in filter(len, batches):
            rows, faults = self._typed(batch.columns)
            is_malformed = np.zeros(len(batch), bool)
            is_malformed[list(faults)] = True
            added = self._added(scorer, rows, is_malformed)
            yield pa.record_batch([*batch.columns, *added], [*batch.schema.names, *self.added_names])

    def _typed(self, columns: list[pa.Array]) -> tuple[pa.Table, dict[int, str]]:
        named = dict(zip(usable_names(self.names), columns, strict=True))
        return typed_frame(named, self.model.description, self.model.columns, self.date_order)

    def _added(self, scorer: "Scorer", rows: pa.Table, is_malformed: np.ndarray) -> list[pa.Array]:
        model, cells = self.model, scorer.cells_of(rows)
        raw = scores = scorer.scores_of(cells)
        if model.preset == "scorecard":
            raw = scorer.totals(cells).T
            raw = raw - raw[:, ::-1] if len(model.classes) == 2 else raw  # the log-odds, as in Spark's own
        order = list(map(model.classes.index, self.classes))
        offsets = pa.array(np.arange(len(scores) + 1, dtype=np.int32) * len(order))
        vectors = [
            pa.ListArray.from_arrays(offsets, own[:, order].ravel(), mask=pa.array(is_malformed))
            for own in (raw, scores)
        ]
        labels = [self._numbers[own] for own in model.classes] if self.has_numbered_classes else model.classes
        return [*vectors, pa.array(labels).take(pa.array(model.predictions(scores), mask=is_malformed))]
