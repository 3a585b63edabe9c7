"""Adds the profile of the training rows to the model that a run may publish."""

import functools
from collections.abc import Iterable
from typing import Any

import pyarrow as pa
from pyspark import Broadcast

from dac_tasks.artifacts.model_file import load_model, model_bytes
from dac_tasks.artifacts.pieces import ID, Piece, pieces_of, read_piece
from dac_tasks.artifacts.runs import Run
from dac_tasks.artifacts.store import Written, put
from dac_tasks.rules.profile.building import Excerpt, FewValues, excerpt, profiled, twins_in
from dac_tasks.settings import Settings
from dac_tasks.stages.workers.session import Spark, few_tasks
from dac_tasks.storage import Location


def add_profile(spark: Spark, run: Run, path: Location) -> Written:
    """The excerpts meet in one task, so that the driver holds no rows."""
    folded = run.artifact("folds")
    pieces = pieces_of([folded])
    model = spark.sparkContext.broadcast(load_model(path))  # which takes pydantic, that executors lack
    of_piece = functools.partial(_excerpt, model, folded.facts["rows"], folded.manifest.get("foldable"))
    rewritten = functools.partial(
        _rewritten, model, path, folded.facts, folded.manifest.get("few_values", {}), run.settings
    )
    places = spark.sparkContext.parallelize(pieces, few_tasks(spark, len(pieces)))
    (written,) = places.map(of_piece).repartition(1).mapPartitions(rewritten).collect()
    return written


def _excerpt(model: Broadcast, total: int, foldable: list[str] | None, piece: Piece) -> Excerpt:
    if foldable is None:  # folds that were stored without samples, as by release 0.1.0
        rows = piece.read()
        return excerpt(model.value, rows, rows[ID].to_numpy(), total)
    rows = piece.read(foldable) if foldable else pa.table({})
    return Excerpt(read_piece(piece.path.parent / piece.sample_name), twins_in(model.value, rows))


def _rewritten(
    sent: Broadcast,
    path: Location,
    facts: dict[str, Any],
    few: FewValues,
    settings: Settings,
    excerpts: Iterable[Excerpt],
) -> list[Written]:
    model = profiled(sent.value, list(excerpts), facts["rates"]["kept"], few, settings)
    return [put(path, model_bytes(model), len(model.rules))]
