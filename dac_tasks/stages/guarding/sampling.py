"""Brings samples of validated days together on the executors, so that the driver holds no rows."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dac_tasks.artifacts.pieces import Piece, pieces_of
from dac_tasks.artifacts.store import Artifact
from dac_tasks.description import Description
from dac_tasks.rules.drift.samples import DriftSample
from dac_tasks.rules.encoding import compact
from dac_tasks.rules.sampling import uniform
from dac_tasks.rules.units import weights_of
from dac_tasks.stages.workers.session import Spark, each, few_tasks
from dac_tasks.stages.workers.tasks import Guarded, raise_first

# Caps. At 100,000 rows a side, chance gives a PSI of about 0.001.
SAMPLED_ROWS, LEAST_SAMPLED_ROWS, SAMPLED_CELLS = 100_000, 5_000, 4_000_000
READ_PIECES = 48  # a cap for each day: two an hour, if its rows are in the order of time
ONE_TASK_PIECES = 2  # tuned on time: so few are read again sooner than they are shuffled


class Job(NamedTuple):
    days: Mapping[int, Artifact]  # by their number; see `Sample.days`
    work: Callable[[DriftSample | None], Any]  # None if no row has a weight


class _Draw(NamedTuple):
    job: int
    day: int
    rate: float


def on_samples(spark: Spark, description: Description, jobs: Sequence[Job]) -> list[Any]:
    """Each job's result, on a sample of its days. A piece that several need is read once."""
    names = [*description.features, description.label, *description.roles]
    wanted = max(LEAST_SAMPLED_ROWS, min(SAMPLED_ROWS, SAMPLED_CELLS // len(names)))
    draws: dict[Piece, list[_Draw]] = {}
    for number, job in enumerate(jobs):
        total = sum(artifact.facts["rows"] for artifact in job.days.values())
        for day, artifact in job.days.items():
            pieces = pieces_of([artifact])
            read = pieces[:: math.ceil(len(pieces) / READ_PIECES) or 1]
            for piece in read:
                rate = wanted / total * artifact.facts["rows"] / sum(one.rows for one in read)
                draws.setdefault(piece, []).append(_Draw(number, day, rate))
    finish = functools.partial(_finish, description, [job.work for job in jobs])
    if len(draws) <= ONE_TASK_PIECES:
        return each(spark, functools.partial(_alone, names, draws, finish), range(len(jobs)))
    results = (
        spark.sparkContext.parallelize(draws.items(), few_tasks(spark, len(draws)))
        .flatMap(functools.partial(_excerpts, names))
        .groupByKey(len(jobs), int)
        .map(Guarded(finish))
        .collect()
    )
    return raise_first(results)


def _alone(names: list[str], draws: dict[Piece, list[_Draw]], finish: Callable[[Any], Any], job: int) -> Any:
    own = [(piece, [draw]) for piece, all_draws in draws.items() for draw in all_draws if draw.job == job]
    return finish((job, [excerpt for item in own for _, excerpt in _excerpts(names, item)]))


def _excerpts(names: list[str], item: tuple[Piece, list[_Draw]]) -> Iterator[tuple[int, Any]]:
    piece, draws = item
    rows = piece.read(names)
    weights = weights_of(rows)
    for job, day, rate in draws:
        taken = (uniform(piece.positions, day, "drift") < rate) & (True if weights is None else weights > 0)
        yield job, (day, piece.offset, rows if taken.all() else compact(rows.filter(taken)))


def _finish(
    description: Description, works: list[Callable[..., Any]], item: tuple[int, Iterable[Any]]
) -> Any:
    job, excerpts = item[0], sorted(item[1], key=lambda excerpt: excerpt[:2])
    rows = pa.concat_tables([table for _, _, table in excerpts]).combine_chunks()
    days = np.concatenate([np.full(len(table), day) for day, _, table in excerpts])
    return works[job](DriftSample(rows, description, days) if len(rows) else None)
