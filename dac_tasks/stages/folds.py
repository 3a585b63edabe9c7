"""Writes the training rows with their fold. A test fold is not stored: it is read from the whole days."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dac_tasks.artifacts.pieces import FOLD, ID, Piece, pieces_of, write_piece
from dac_tasks.artifacts.runs import Run
from dac_tasks.artifacts.store import Written
from dac_tasks.errors import DacError
from dac_tasks.rules.encoding import class_codes
from dac_tasks.rules.order import Quantiles, order_of, order_text
from dac_tasks.rules.profile.building import FewValues, few_values, foldable_columns, joined, profile_sample
from dac_tasks.rules.sampling import sampled
from dac_tasks.rules.units import INDEPENDENT, RepeatSample, Units, find_units, sample_repeats, weights_of
from dac_tasks.stages.workers.session import Spark, each
from dac_tasks.storage import Location


class _Dealt(NamedTuple):
    file: Written
    counts: np.ndarray  # each fold's rows of each class: all of them, and those that feed the bags
    # Taken while the rows are in memory, so that the model's profile need not read them all again.
    sample: Written
    foldable: list[str]
    few: FewValues


def folds(spark: Spark, run: Run) -> dict[str, Any]:
    subsampled = run.artifact("subsample")
    with run.drafting("folds") as draft:
        pieces, facts = pieces_of([subsampled]), subsampled.facts
        samples, orders = zip(*each(spark, functools.partial(_samples, run, facts), pieces), strict=True)
        units = find_units(samples, facts["rows"], run.settings.weight_type)
        if run.description.order_by:
            quantiles = Quantiles.joined(list(filter(None, orders)))
            starts = quantiles.block_starts(1 / run.settings.folds, run.description, run.source)
            units = dataclasses.replace(units, block_starts=starts)
        results = each(spark, functools.partial(_deal, run, facts, units, draft.folder), pieces)
        kept, mined = np.sum([dealt.counts for dealt in results], axis=0)
        if units.later_from is not None and min(map(np.count_nonzero, (kept[0], kept[1:].sum(axis=0)))) < 2:
            raise DacError(
                f"In {run.source}, the rows from {order_text(units.later_from, run.description)} on, or "
                "those before, are all of one class. Check that the latest rows have their labels, or change "
                "--order-by."
            )
        if run.is_evaluated and ((kept > 0).sum(axis=1) >= 2).sum() < 2:
            few = "groups" if run.description.named("group") else "rows"
            raise DacError(
                f"{run.source} has too few {few} of its rarer classes for {run.settings.folds} folds: fewer "
                "than two folds hold more than one class. Lower --folds, add rows, or use `dac fit`."
            )
        facts = facts | {"kept": kept.tolist(), "mined": mined.tolist()}
        if units != INDEPENDENT:
            facts["units"] = units.to_json()
        artifact = draft.commit(
            [dealt.file for dealt in results],
            facts,
            derived=[dealt.sample for dealt in results],
            foldable=sorted({name for dealt in results for name in dealt.foldable}),
            few_values=joined([dealt.few for dealt in results]),
        )
    return {"rows": facts["rows"], "folds": run.settings.folds, "artifacts": [str(artifact.slot)]}


def _samples(run: Run, facts: dict[str, Any], piece: Piece) -> tuple[RepeatSample, Quantiles | None]:
    rows = piece.read()
    labels = class_codes(rows[run.description.label], facts["classes"])
    repeats = sample_repeats(rows, run.description.features, labels, rows[ID].to_numpy(), facts["rows"])
    order = order_of(rows)
    return repeats, None if order is None else Quantiles.of(order, weights_of(rows))


def _deal(run: Run, facts: dict[str, Any], units: Units, folder: Location, piece: Piece) -> _Dealt:
    rows, seed, count = piece.read(), run.settings.seed, run.settings.folds
    ids, labels = rows[ID].to_numpy(), class_codes(rows[run.description.label], facts["classes"])
    ties = units.ties(rows, run.description.features, ids)
    fold, mined = ties.folds(count, seed), sampled(ids, labels, facts["rates"]["mined"], seed)
    counts = np.zeros((2, count, len(facts["classes"])), np.int64)
    # A row that stands for many may be in several folds. The bags, which know no weights, go by FOLD.
    counts[0] = [
        np.bincount(labels[line > 0], minlength=counts.shape[2]) for line in ties.fold_weights(count, seed)
    ]
    np.add.at(counts[1], (fold[mined], labels[mined]), 1)
    return _Dealt(
        write_piece(folder / piece.path.name, rows.append_column(FOLD, pa.array(fold))),
        counts,
        write_piece(folder / piece.sample_name, profile_sample(run.description, rows, ids, facts["rows"])),
        foldable_columns(run.description, rows),
        few_values(run.description, rows),
    )
