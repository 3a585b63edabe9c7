"""The forests on one fold: moves its rows to a local Spark, tries bucket counts, and times each fit."""

import functools
import logging
import signal
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
from py4j.protocol import Py4JError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from dac_tasks.errors import DacError
from dac_tasks.experiments import forests
from dac_tasks.experiments.outcomes import Outcome
from dac_tasks.experiments.rows import ExperimentRows, Split
from dac_tasks.rules.sampling import uniform
from dac_tasks.settings import Settings
from dac_tasks.stages.workers.session import local_session

BUCKET_LADDER = (16, 64, 256, 1024, 4096, 16_384, 100_000)  # the last is the paper's
ALWAYS_TRIED = 3
TRIAL_TREES = 10
TRIAL_SHARE = 0.2
PARTITIONS = 4  # MLlib samples by partition, so a count that followed the cores would change the scores

# A fold's training rows are FITTED or JUDGED: the bucket trial fits the first and scores the second.
FITTED, JUDGED, TESTED = range(3)


class ForestFold:
    """Spark is started, and given the rows, only when a measurement is asked for."""

    warmed_up = False

    def __init__(self, rows: ExperimentRows, split: Split, settings: Settings, cleanup: ExitStack) -> None:
        self._rows, self._split, self._seed, self._cleanup = rows, split, settings.seed, cleanup
        self._kept = split.balanced(settings)
        self._labels = split.training_labels[self._kept]
        self._judged = uniform(np.flatnonzero(self._kept), settings.seed, "buckets") < TRIAL_SHARE
        # Positions stand in for the user's names, which Spark would compare without regard to case.
        self._columns = {f"c{at}": name for at, name in enumerate(rows.description.named("categorical"))}

    def try_buckets(self, depth: int) -> list[tuple[int, float]]:
        """Bucket counts and their AUROC within the training rows. Climbs on while the largest is the best."""
        fitted = np.count_nonzero(~self._judged)
        if len(np.unique(self._labels[self._judged])) < 2 or fitted < BUCKET_LADDER[0]:
            raise DacError(
                f"{self._rows.source} leaves only {len(self._labels):,} balanced training rows in a fold, "
                "too few to choose a bucket count. Give --buckets, or keep more rows with --negative-ratio 0."
            )
        tried: list[tuple[int, float]] = []
        for buckets in BUCKET_LADDER:
            if buckets > fitted or (len(tried) >= ALWAYS_TRIED and best_count(tried) != tried[-1][0]):
                break
            tried.append((buckets, self._run([FITTED], JUDGED, TRIAL_TREES, depth, buckets).auroc))
        return tried

    def measure(self, trees: int, depth: int, buckets: int) -> Outcome:
        if buckets > len(self._labels):
            raise DacError(
                f"--buckets is {buckets:,}, but a fold of {self._rows.source} has {len(self._labels):,} "
                "training rows, and MLlib allows no more buckets than rows. Lower it, or leave it unset."
            )
        if not ForestFold.warmed_up:  # a JVM's first fits take several times as long as its later ones
            for warm_up_trees in (1, TRIAL_TREES):
                self._run([FITTED, JUDGED], TESTED, warm_up_trees, 2, buckets)
            ForestFold.warmed_up = True
        return self._run([FITTED, JUDGED], TESTED, trees, depth, buckets)

    def _run(self, trained: list[int], scored: int, trees: int, depth: int, buckets: int) -> Outcome:
        classes = len(self._rows.classes)
        with _spark_faults(f"{trees} trees of depth {depth} on {buckets:,} buckets"):
            frame = self._frame
            started = time.perf_counter()
            forest = forests.fit(
                frame.where(frame.part.isin(trained)),
                list(self._columns),
                "label",
                trees=trees,
                depth=depth,
                buckets=buckets,
                classes=classes,
                seed=self._seed,
            )
            fitted = time.perf_counter()
            answers = forests.score(forest, frame.where(frame.part == scored))
            table = answers.select("label", forests.SCORES).toArrow()
            finished = time.perf_counter()
        scores = table[forests.SCORES].combine_chunks().flatten().to_numpy().reshape(-1, classes)
        auroc = self._rows.auroc(scores, table["label"].to_numpy())
        return Outcome(auroc, fitted - started, finished - fitted, forest.nodes, buckets)

    @functools.cached_property
    def _frame(self) -> DataFrame:
        names, split = list(self._columns.values()), self._split
        rows = pa.concat_tables([split.training.select(names).filter(self._kept), split.test.select(names)])
        parts = np.append(np.where(self._judged, JUDGED, FITTED), np.full(split.test.num_rows, TESTED))
        table = pa.table(
            [*rows.columns, np.append(self._labels, split.test_labels), parts],
            names=[*self._columns, "label", "part"],
        )
        path = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="dac-"))) / "fold.parquet"
        pq.write_table(table, path)
        frame = _session().read.parquet(str(path)).coalesce(1).repartition(PARTITIONS).cache()
        frame.count()
        self._cleanup.push(lambda fault, *_: _release(frame, fault))
        return frame


def best_count(tried: list[tuple[int, float]]) -> int:
    return max(tried, key=lambda trial: trial[1])[0]


def _release(frame: DataFrame, fault: object) -> None:
    if fault is None:  # after a fault the JVM may be gone, and a second error would hide the first
        frame.unpersist()


def _session() -> SparkSession:
    half_of_free = psutil.virtual_memory().available // 2**31
    spark = local_session("dac compare", memory=f"{max(2, half_of_free)}g")
    # Ctrl-C is how a comparison is paused. PySpark's handler and the JVM's log answer it with stack traces.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    spark.sparkContext.setLogLevel("OFF")
    return spark


@contextmanager
def _spark_faults(what: str) -> Iterator[None]:
    logging.disable(logging.ERROR)  # Py4J logs a traceback for each fault that it also raises
    try:
        yield
    except (Py4JError, PySparkException, ConnectionError) as error:
        cause = " ".join(line.strip() for line in str(error).splitlines()[:2])
        raise DacError(
            f"Spark failed on {what}: {cause}. The usual cause is memory: lower --depths or --buckets, "
            "or give fewer rows. What was measured so far is kept."
        ) from None
    finally:
        logging.disable(logging.NOTSET)
