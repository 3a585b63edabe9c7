"""
Fits the scorecards' points. Each model's rules are chosen by one task, on a sample of bounded size. If
there are more rows than that, SciPy on the driver then fits the points to sums that Spark takes over all.
"""

import functools
import operator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark import StorageLevel
from pyspark.sql import SparkSession

from dac_tasks.artifacts.model_file import load_model
from dac_tasks.artifacts.pieces import FOLD, ID, Piece, pieces_of, write_piece
from dac_tasks.artifacts.rule_files import held_out_folds, model_name
from dac_tasks.artifacts.runs import Run
from dac_tasks.artifacts.store import Written
from dac_tasks.rules.encoding import class_codes, compact
from dac_tasks.rules.scorecard import fitting
from dac_tasks.rules.scorecard.draft import Draft
from dac_tasks.stages.consolidate import commit_models, training_counts, write_model
from dac_tasks.stages.session import each, few_tasks

PIECES_PER_SAMPLING_TASK = 8


def weigh(spark: SparkSession, run: Run) -> dict[str, Any]:
    folded, mined = run.artifact("folds"), run.artifact("consolidate").folder
    pieces, facts = pieces_of([folded]), folded.facts
    models = held_out_folds(run.settings.folds)
    sizes = {held_out: sum(training_counts(facts["kept"], held_out)) for held_out in models}
    with run.drafting("weigh") as draft:
        sample = pieces
        if (fewest := min(sizes.values())) > fitting.SEARCH_ROWS:
            # The model with the fewest rows samples the largest share, which holds every other's sample.
            step = PIECES_PER_SAMPLING_TASK
            groups = [pieces[start : start + step] for start in range(0, len(pieces), step)]
            sample = each(spark, functools.partial(_extract_sample, run, fewest, draft.folder), groups)
        drafts = each(spark, functools.partial(_search, run, mined, sample, sizes), models)
        for at, held_out in enumerate(models):
            if sizes[held_out] > fitting.SEARCH_ROWS:
                drafts[at] = _refine(spark, run, facts["classes"], pieces, held_out, drafts[at])
        write = functools.partial(_write, mined, facts["rates"]["kept"], draft.folder)
        return commit_models(draft, each(spark, write, list(zip(models, drafts, strict=True))))


def _extract_sample(run: Run, total_rows: int, folder: Path, pieces: list[Piece]) -> Piece:
    tables = [
        compact(rows.filter(fitting.in_search_sample(rows[ID].to_numpy(), total_rows, run.settings.seed)))
        for rows in map(Piece.read, pieces)
    ]
    path = folder / f"sample-{pieces[0].path.name}"  # never committed, so it goes with the draft
    return Piece(path, write_piece(path, pa.concat_tables(tables).combine_chunks()).rows or 0, 0)


def _search(run: Run, mined: Path, sample: list[Piece], sizes: dict[int, int], held_out: int) -> Draft:
    rows = pa.concat_tables(piece.read() for piece in sample)
    sampled = fitting.in_search_sample(rows[ID].to_numpy(), sizes[held_out], run.settings.seed)
    rows = rows.filter(sampled & (rows[FOLD].to_numpy() != held_out))
    model = load_model(mined / model_name(held_out))
    labels = class_codes(rows[run.description.label], model.classes)
    return fitting.search(
        rows.select(run.description.features), labels, rows[ID].to_numpy(), model, run.settings
    )


def _refine(
    spark: SparkSession, run: Run, classes: list[str], pieces: list[Piece], held_out: int, draft: Draft
) -> Draft:
    shared = spark.sparkContext.broadcast(draft)

    def prepare(piece: Piece) -> Any:
        rows = piece.read()
        rows = rows.filter(rows[FOLD].to_numpy() != held_out)
        labels = class_codes(rows[run.description.label], classes)
        return shared.value.prepare(rows.select(run.description.features), labels)

    # On disk, so that memory does not grow with the rows.
    tasks = few_tasks(spark, len(pieces))
    prepared = spark.sparkContext.parallelize(pieces, tasks).map(prepare).persist(StorageLevel.DISK_ONLY)

    def sum_over_pieces(term: Any) -> np.ndarray:
        terms = prepared.map(term)
        return terms.treeReduce(operator.add) if tasks > 64 else terms.reduce(operator.add)

    try:
        return fitting.refine(draft, sum_over_pieces)
    finally:
        prepared.unpersist()
        shared.destroy()


def _write(mined: Path, keep_rates: list[float], folder: Path, fitted: tuple[int, Draft]) -> Written:
    held_out, draft = fitted
    return write_model(
        fitting.finish(draft, keep_rates, load_model(mined / model_name(held_out))), folder, held_out
    )
