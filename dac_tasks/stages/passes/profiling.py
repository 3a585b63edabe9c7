"""Adds the profile of the training rows to the model that a run may publish."""

import functools
from collections.abc import Iterable
from typing import Any

import pyarrow as pa

from dac_tasks.artifacts.model_file import load_model, model_bytes
from dac_tasks.artifacts.pieces import ID, Piece, pieces_of, read_piece
from dac_tasks.artifacts.runs import Run
from dac_tasks.artifacts.store import Written, put
from dac_tasks.rules.profile.building import Excerpt, excerpt, profiled, twins_in
from dac_tasks.stages.session import Spark, few_tasks
from dac_tasks.storage import Location


def add_profile(spark: Spark, run: Run, path: Location) -> Written:
    """The excerpts meet in one task, so that the driver holds no rows."""
    folded = run.artifact("folds")
    pieces = pieces_of([folded])
    (written,) = (
        spark.sparkContext.parallelize(pieces, few_tasks(spark, len(pieces)))
        .mapPartitions(
            functools.partial(_excerpts, path, folded.facts["rows"], folded.manifest.get("foldable"))
        )
        .repartition(1)
        .mapPartitions(functools.partial(_rewritten, path, folded.facts))
        .collect()
    )
    return written


def _excerpts(
    path: Location, total: int, foldable: list[str] | None, pieces: Iterable[Piece]
) -> Iterable[Excerpt]:
    model = load_model(path)
    for piece in pieces:
        if foldable is None:  # folds that were stored without samples, as by release 0.1.0
            rows = piece.read()
            yield excerpt(model, rows, rows[ID].to_numpy(), total)
        else:
            rows = piece.read(foldable) if foldable else pa.table({})
            yield Excerpt(read_piece(piece.path.parent / piece.sample_name), twins_in(model, rows))


def _rewritten(path: Location, facts: dict[str, Any], excerpts: Iterable[Excerpt]) -> list[Written]:
    model = profiled(load_model(path), list(excerpts), facts["rates"]["kept"])
    return [put(path, model_bytes(model), len(model.rules))]
