"""Scores labelled files once, and keeps the outcomes in a temporary file for the passes that follow."""

import dataclasses
import pickle
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dac_tasks.cli.model_arguments import Part, opened
from dac_tasks.cli.output import counted, progress
from dac_tasks.description import GROUP, ORDER, ORDERING, Description, Kind
from dac_tasks.errors import DacError
from dac_tasks.reading.guessing.order import order_calendar
from dac_tasks.reading.guessing.survey import FileValues, Survey
from dac_tasks.reading.names import find_columns, listing
from dac_tasks.reading.typed.arrays import category_text, whole_array
from dac_tasks.reading.typed.dates import Calendar
from dac_tasks.reading.typed.order import order_values
from dac_tasks.reading.typed.rows import Chunk, read_chunks
from dac_tasks.rules.encoding import class_codes
from dac_tasks.rules.evidence.findings import WHOLE, Slicing
from dac_tasks.rules.evidence.passes import LocalPasses, Scored
from dac_tasks.rules.metrics import Outcomes
from dac_tasks.rules.model import Model
from dac_tasks.rules.scoring import Scorer
from dac_tasks.rules.units import Units
from dac_tasks.settings import Settings
from dac_tasks.stages.guarding.baseline import as_typed_for
from dac_tasks.storage import Location

BASELINE = "baseline"  # the key of its outcomes
SPOOL_BYTES = 32 * 2**20  # a cap on memory: more goes to disk

Watch = Callable[[pa.Table, np.ndarray, Outcomes], None]  # gets each chunk's rows, their cells and outcomes


class ScoredInputs(NamedTuple):
    passes: LocalPasses
    slicing: Slicing
    names: list[str]
    malformed: int


@contextmanager
def scored_inputs(
    paths: Sequence[Location],
    scorer: Scorer,
    settings: Settings,
    baseline: Model | None = None,
    watch: Watch | None = None,
) -> Iterator[ScoredInputs]:
    with tempfile.SpooledTemporaryFile(SPOOL_BYTES, prefix="dac-") as spool:
        chunks = 0
        with progress("Evaluating") as show, opened(paths, scorer.model, settings) as inputs:
            parts = [part for given in inputs for part in given.parts]
            reader = _LabelledReader(scorer, Scorer(baseline) if baseline else None, settings, parts, watch)
            for given in inputs:
                for part in given.parts:
                    for chunk in reader.chunks(part):
                        given.count(len(chunk.lines), chunk.rejected)
                        if len(chunk.lines):
                            given.counts += scorer.notices.counts(chunk.rows)
                            if scored := reader.scored(chunk, part):
                                pickle.dump(scored, spool, pickle.HIGHEST_PROTOCOL)
                                chunks += 1
                        show(f"Evaluating {given.name}: {counted(given.kept, 'row')}")
                given.say_notices(scorer)
                given.check(settings, "left out")
        if not chunks:
            raise DacError(f"Every row of {inputs[0].name} has the weight 0. Check --weight.")

        def read() -> Iterator[Scored]:
            spool.seek(0)
            return (pickle.load(spool) for _ in range(chunks))

        names, malformed = [given.name for given in inputs], sum(given.rejected for given in inputs)
        yield ScoredInputs(LocalPasses(read), reader.slicing, names, malformed)


class _LabelledReader:
    """The first file names the columns. Segments, order and groups are read as text, so may be features."""

    def __init__(
        self,
        scorer: Scorer,
        baseline: Scorer | None,
        settings: Settings,
        parts: list[Part],
        watch: Watch | None,
    ) -> None:
        self._scorer, self._baseline, self._settings, self._watch = scorer, baseline, settings, watch
        model, first = scorer.model, parts[0]
        self._description = description = model.description
        every = [*first.layout.all_names, *description.date_parts]
        self._by = list(
            dict.fromkeys(find_columns(settings.by, "by", every, first.path, width=first.layout.filled_width))
        )
        self._order_by = _role(settings.order_by, "order-by", description.order_by, parts)
        self._group = _role(settings.group, "group", next(iter(description.named("group")), None), parts)
        self._calendar: Calendar | None = None
        self._rows = 0
        is_counted = bool(description.named("weight")) and not model.training.get("sampling_weights")
        weight_type = settings.weight_type or ("frequency" if is_counted else "sampling")
        self._units = Units(sampling_weights=weight_type == "sampling")

    @property
    def slicing(self) -> Slicing:
        return Slicing(self._by, self._order_by, self._calendar is not None)

    def chunks(self, part: Part) -> Iterator[Chunk]:
        description = _labelled_by(self._settings, self._description, part)
        self._label, parts = description.label, [name for name in self._by if name in description.date_parts]
        columns = [
            *self._scorer.model.columns,
            *(self._baseline.model.columns if self._baseline else ()),
            *parts,
        ]
        keep = [name for name in (*self._by, self._order_by, self._group) if name and name not in parts]
        return read_chunks(
            part.path,
            part.layout,
            description,
            labelled=True,
            columns=list(dict.fromkeys(columns)),
            keep=list(dict.fromkeys(keep)),
        )

    def scored(self, chunk: Chunk, part: Part) -> Scored:
        """Empty if no row has a weight."""
        model, rows, marks = self._scorer.model, chunk.rows, self._description.missing
        labels = _class_codes(chunk, self._label, model, part)

        def text_of(name: str) -> pa.Array:
            source = rows if name in self._description.date_parts else chunk.kept
            return category_text(source[name], part.layout.decimal, marks)

        columns = {name: text_of(name) for name in self._by}
        if self._order_by:
            columns[ORDER] = self._order(
                self._order_by, whole_array(chunk.kept[self._order_by]), part.layout.decimal
            )
        if self._group:
            rows = rows.append_column(GROUP, text_of(self._group))
        ties, sliced = self._units.ties(rows, (), self._rows + np.arange(len(labels))), pa.table(columns)
        self._rows += len(labels)
        if ties.weights is not None and not ties.weights.all():
            if not len(taken := np.flatnonzero(ties.weights)):
                return {}
            rows, labels, ties = rows.take(taken), labels[taken], ties.taken(taken)
            sliced = sliced.take(taken) if columns else sliced
        scores = self._scorer.scores_of(cells := self._scorer.cells_of(rows))
        tied = ties.weights, None if ties.weights is None else ties.parts, ties.units if self._group else None
        found: dict[Any, Outcomes] = {WHOLE: _outcomes(model, scores, labels, *tied, sliced)}
        if self._baseline:
            other = self._baseline.model
            scores = self._baseline.scores(as_typed_for(other, rows))
            found[BASELINE] = _outcomes(other, scores, class_codes(rows[self._label], other.classes), *tied)
        if self._watch:
            self._watch(rows, cells, found[WHOLE])
        return found

    def _order(self, name: str, texts: pa.Array, decimal: str) -> pa.Array:
        """The first rows tell dates from numbers. A value that is neither counts as missing."""
        description = self._description
        if not self._rows:
            survey = Survey.of([name], description.missing)
            survey.add({name: FileValues(texts, decimal, is_typed=False)}, survey.room)
            date_order = self._settings.date_order or description.date_orders.get(name)
            settings = dataclasses.replace(
                self._settings, timezone=description.timezone, date_order=date_order
            )
            is_date = description.fields.get(name) in ("date", "timestamp", "ordering date")
            self._calendar = order_calendar(survey.columns[name], is_date, settings)
        values, _, self._calendar = order_values(texts, self._calendar, decimal, description.missing)
        return values


def _outcomes(model: Model, scores: np.ndarray, labels: np.ndarray, *others: Any) -> Outcomes:
    positive, predictions = model.classes.index(model.positive), model.predictions(scores)
    return Outcomes(scores, positive, labels.astype(np.int16), predictions.astype(np.int16), *others)


def _role(given: str | None, flag: str, trained: str | None, parts: list[Part]) -> str | None:
    """The column that the flag names; else that of training, if every file has it."""
    part, layout = parts[0], parts[0].layout
    found = find_columns(given, flag, layout.all_names, part.path, width=layout.filled_width)
    if len(found) > 1:
        raise DacError(f"--{flag} names {len(found)} columns of {part.path}: {listing(found)}. Name one.")
    if found:
        return found[0]
    return trained if all(trained in one.layout.all_names for one in parts) else None


def _labelled_by(settings: Settings, description: Description, part: Part) -> Description:
    """The training data's weights count only if the file has them."""
    layout = part.layout
    fields: dict[str, Kind] = {
        name: "ignored"
        if kind in ("group", *ORDERING) or (kind == "weight" and name not in layout.all_names)
        else kind
        for name, kind in description.fields.items()
    }
    roles: dict[Kind, str | None] = {"label": settings.label, "weight": settings.weight}
    for role, given in roles.items():
        found = find_columns(given, role, layout.all_names, part.path, width=layout.filled_width)
        if len(found) > 1 or any(name in description.feature_fields for name in found):
            raise DacError(f"--{role} is {given!r}. Name one column of {part.path} that is not a feature.")
        if found and role == "weight" and fields.get(found[0]) == "label":
            raise DacError(f"--weight is {given!r}, which is the label of {part.path}. Name another column.")
        if found:
            fields = {name: "ignored" if kind == role else kind for name, kind in fields.items()} | {
                found[0]: role
            }
    return dataclasses.replace(description, fields=fields)


def _class_codes(chunk: Chunk, label: str, model: Model, part: Part) -> np.ndarray:
    codes = class_codes(chunk.rows[label], model.classes)
    if codes.min() < 0:
        at = int(codes.argmin())
        raise DacError(
            f"{part.path}, line {chunk.lines[at]:,}: the label is {chunk.rows[label][at].as_py()!r}, but the "
            f"model's classes are {listing(model.classes)}. Spell labels as in training, or check --label."
        )
    return codes
