"""
Learns one model from a DataFrame, in the user's own session. The executors write its rows to a scratch
folder, and the DAG's stages go on from there. So there is one learner, and a lost executor loses no rows.
"""

import dataclasses
import functools
import os
import re
import sys
import tempfile
import threading
import uuid
import weakref
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark import SparkContext, TaskContext
from pyspark.sql import DataFrame, SparkSession, types

from dac_tasks.artifacts.model_file import load_model
from dac_tasks.artifacts.pieces import in_pieces
from dac_tasks.artifacts.rule_files import ALL_ROWS, model_name
from dac_tasks.artifacts.runs import Run
from dac_tasks.errors import DacError
from dac_tasks.modelling.starting import idle_notes, inherit
from dac_tasks.reading.finding.column_days import ColumnDay
from dac_tasks.reading.guessing.describe import describe
from dac_tasks.reading.guessing.summary import cautions
from dac_tasks.reading.monotone import monotone_columns
from dac_tasks.rules.evidence.cutoffs import check_cutoff
from dac_tasks.rules.model import Model
from dac_tasks.rules.review.sizes import no_signal_notes
from dac_tasks.rules.units import Units
from dac_tasks.runtime import spark_conf
from dac_tasks.runtime.node import node_folder
from dac_tasks.settings import Settings
from dac_tasks.stages import consolidate, folds, mine, subsample, validate, weigh
from dac_tasks.stages.guarding.origins import choose_start, given_of
from dac_tasks.stages.workers.executors import check_python, packed_code, share_access
from dac_tasks.stages.workers.session import each
from dac_tasks.storage import Location

NAME = "The DataFrame"  # in messages
_MARKER = "_shared"  # a file by which an executor knows that it sees the driver's folder
_STAGES = (subsample.subsample, folds.folds, mine.mine, consolidate.consolidate, weigh.weigh)
_NESTED = (types.ArrayType, types.MapType, types.StructType, types.UserDefinedType)

_prepared: weakref.WeakSet[SparkContext] = weakref.WeakSet()
_in_use: list[Location] = []  # the scratch folders of the fits under way
_lock = threading.Lock()


def fit_frame(frame: DataFrame, settings: Settings, scratch: str | None) -> tuple[Model, list[str]]:
    """The model, and what its user should hear."""
    spark = frame.sparkSession
    if not _has_context(spark):
        raise DacError("A session of Spark Connect cannot fit, as it runs no RDDs. Use a classic session.")
    prepare_executors(spark)
    with ExitStack() as stack:
        folder = Location.of(scratch or tempfile.gettempdir()).absolute() / f"dac-{uuid.uuid4().hex}"
        try:
            folder.check_writable()
        except OSError as error:
            raise DacError(
                f"{folder.parent} cannot be written: {error.strerror}. Change scratchDir."
            ) from None
        stack.callback(folder.remove_folder)
        stack.enter_context(shared_while_in_use(spark.sparkContext, folder))
        settings = dataclasses.replace(settings, input=str(folder / "rows"), output=str(folder))
        try:
            return _fitted(spark, _planned(spark, _stored(frame, settings.source()), settings.absolute()))
        except DacError as error:
            raise DacError(_of_frame(str(error), settings.source())) from None


@contextmanager
def shared_while_in_use(context: SparkContext, folder: Location) -> Iterator[None]:
    """A session holds a store's keys until the last fit that needs them has ended. Fits may run at once."""
    with _lock:
        share_access(context, [*_in_use, folder])
        _in_use.append(folder)
    try:
        yield
    finally:
        with _lock:
            _in_use.remove(folder)
            share_access(context, _in_use)


def prepare_executors(spark: SparkSession) -> None:
    """Once for a session. Under Spark Connect, the executors must have DAC installed."""
    if not _has_context(spark) or (context := spark.sparkContext) in _prepared:
        return
    if not spark_conf.is_local(context.master):
        context.addPyFile(str(packed_code(node_folder())))
    elif "PYSPARK_PYTHON" not in os.environ:  # Spark would take the first python3 on the path
        context.pythonExec = sys.executable
    check_python(context, "set PYSPARK_PYTHON before the session starts")
    _prepared.add(context)


def by_position(frame: DataFrame) -> DataFrame:
    """Spark reads dots and backquotes in a column's name as syntax."""
    return frame.toDF(*(f"c{place}" for place in range(len(frame.columns))))


def _has_context(spark: SparkSession) -> bool:
    return not type(spark).__module__.startswith("pyspark.sql.connect")


def _stored(frame: DataFrame, folder: Location) -> ColumnDay:
    flat = [at for at, field in enumerate(frame.schema) if not isinstance(field.dataType, _NESTED)]
    if len(flat) < 2:
        raise DacError(
            f"{NAME} has no plain column beside the label. Give the columns themselves, and no vector."
        )
    (folder / _MARKER).write_bytes(b"")
    work = functools.partial(_write_partition, folder, [frame.columns[at] for at in flat])
    written = by_position(frame).select(*(f"c{at}" for at in flat)).mapInArrow(work, "file string")
    files = [row.file for row in written.collect()]
    if None in files:
        raise DacError(
            f"The executors do not see {folder.parent.parent}, where a fit keeps its rows. Set scratchDir "
            "to a bucket's URL, or to a folder that every machine has mounted."
        )
    if not files:
        raise DacError(f"{NAME} holds no rows. Check what it is made from.")
    return ColumnDay("rows", (str(folder),), column=None, members=tuple(files))


def _write_partition(
    folder: Location, names: list[str], batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """Gives each file's path, or a null if the folder is not shared."""
    is_shared, task = (folder / _MARKER).exists(), TaskContext.get()
    for number, rows in enumerate(in_pieces(pa.table(batch.columns, names) for batch in batches)):
        path = folder / f"part-{task.partitionId()}-{task.attemptNumber()}-{number}.parquet"
        if is_shared:
            with path.writing() as file:
                pq.write_table(rows, file)
        yield pa.record_batch({"file": pa.array([str(path) if is_shared else None], pa.string())})


def _planned(spark: SparkSession, day: ColumnDay, settings: Settings) -> Run:
    output, start = Location.of(settings.output), choose_start(settings, day, None)
    earlier = start.given.model.description if start else None
    # In a task, as it samples rows.
    (description,) = each(
        spark, functools.partial(describe, settings=settings, earlier=earlier), [day.members]
    )
    description.check_trainable(settings.preset, NAME)
    run = Run(output / "runs" / "fit", "fit", "", settings, (day,), description, is_evaluated=False)
    if start:
        start.keep(output)
        run = dataclasses.replace(run, origin=start.origin, kept_positive=start.given.model.positive)
    return run


def _fitted(spark: SparkSession, run: Run) -> tuple[Model, list[str]]:
    validate.validate_days(spark, run, [run.day], None)
    run = run.remembering()
    classes, _ = run.classes()
    check_cutoff(run.settings, len(classes), NAME)
    monotone_columns(run.description, run.settings, NAME, classes)
    for stage in _STAGES:
        if stage.__name__ in run.stages:
            stage(spark, run)
    model = load_model(run.artifact(run.model_stage).folder / model_name(ALL_ROWS))
    notes = [
        *cautions(run.description),
        *run.settings.unused_notes(),
        *no_signal_notes(model),
        *idle_notes(model),
    ]
    if run.settings.preset == "paper":  # a scorecard deals with copies, so they are no cause for a warning
        notes += Units.from_json(run.artifact("folds").facts.get("units")).notes("paper", weighted=False)
    if given := given_of(run):
        notes += inherit(given, run.description, run.settings, NAME, classes).notes
    if malformed := run.validated(run.day).facts["quarantined"]:
        notes.append(f"Malformed rows, such as those with no label, are left out: {malformed:,}.")
    return model, notes


def _of_frame(message: str, folder: Location) -> str:
    """The scratch files mean nothing to the user, and are gone by then."""
    message, place = message.partition("\nThe full result")[0], re.escape(str(folder))
    message = re.sub(rf"{place}/[\w.-]+, line [\d,]+:", "In one row,", message)
    return re.sub(
        rf"{place}(/[\w-]+\.parquet)?", lambda found: NAME if not found.start() else "the DataFrame", message
    )
