"""Writes the training rows with their fold. A test fold is not stored: it is read from the whole days."""

import functools
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import SparkSession

from dac_tasks.artifacts.pieces import FOLD, ID, Piece, pieces_of, write_piece
from dac_tasks.artifacts.runs import Run
from dac_tasks.artifacts.store import Written
from dac_tasks.errors import DacError
from dac_tasks.rules.encoding import class_codes
from dac_tasks.rules.sampling import fold_of, sampled
from dac_tasks.stages.session import each


def folds(spark: SparkSession, run: Run) -> dict[str, Any]:
    subsampled = run.artifact("subsample")
    with run.drafting("folds") as draft:
        results = each(
            spark, functools.partial(_deal, run, subsampled.facts, draft.folder), pieces_of([subsampled])
        )
        kept, mined = np.sum([counts for _, counts in results], axis=0)
        if ((kept > 0).sum(axis=1) >= 2).sum() < 2:
            raise DacError(
                f"{run.source} has too few rows of its rarer classes for {run.settings.folds} folds: fewer "
                "than two folds hold more than one class. Lower --folds, add rows, or use `dac fit`."
            )
        facts = subsampled.facts | {"kept": kept.tolist(), "mined": mined.tolist()}
        artifact = draft.commit([file for file, _ in results], facts)
    return {"rows": facts["rows"], "folds": run.settings.folds, "artifacts": [str(artifact.slot)]}


def _deal(run: Run, facts: dict[str, Any], folder: Path, piece: Piece) -> tuple[Written, np.ndarray]:
    """Also counts each fold's rows of each class: all of them, and those that feed the bags."""
    rows, seed = piece.read(), run.settings.seed
    ids, labels = rows[ID].to_numpy(), class_codes(rows[run.description.label], facts["classes"])
    fold = fold_of(ids, run.settings.folds, seed)
    mined = sampled(ids, labels, facts["rates"]["mined"], seed)
    counts = np.zeros((2, run.settings.folds, len(facts["classes"])), np.int64)
    np.add.at(counts[0], (fold, labels), 1)
    np.add.at(counts[1], (fold[mined], labels[mined]), 1)
    return write_piece(folder / piece.path.name, rows.append_column(FOLD, pa.array(fold))), counts
