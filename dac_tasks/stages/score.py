"""Scores a day's files with a model, to Parquet."""

import dataclasses
import functools
import hashlib
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
from pyspark import Broadcast
from pyspark.sql import SparkSession

from dac_tasks.artifacts import published
from dac_tasks.artifacts.files import read_json, write_json
from dac_tasks.artifacts.model_file import parse_model, read_model
from dac_tasks.artifacts.pieces import FILE, ROW
from dac_tasks.artifacts.runs import error_file, safe_name
from dac_tasks.artifacts.store import Artifact, Draft, Written, digest_of, drafting
from dac_tasks.errors import DacError
from dac_tasks.reading.cells.layout import detect_layout
from dac_tasks.reading.finding.days import find_days, fingerprint, select_day
from dac_tasks.reading.guessing.summary import code_page_warnings
from dac_tasks.reading.typed.arrays import constant_column
from dac_tasks.reading.typed.rows import check_bad_share
from dac_tasks.rules.profile.notices import Notices
from dac_tasks.rules.review.effects import check_scorecard
from dac_tasks.rules.review.scaling import parse_scale, scaled
from dac_tasks.settings import Settings
from dac_tasks.stages.job import submitted
from dac_tasks.stages.passes.sources import Converted, Source, convert
from dac_tasks.stages.session import each, few_tasks
from dac_tasks.stages.workers.executors import share_access
from dac_tasks.storage import Location

if TYPE_CHECKING:
    from dac_tasks.rules.review.reasons import Reasons
    from dac_tasks.rules.scoring import Scorer


@dataclasses.dataclass(frozen=True)
class Sent:
    model: Broadcast = dataclasses.field(compare=False)
    key: str
    reasons: int


def score(
    spark: SparkSession,
    settings: Settings,
    model: str | None,
    keep: list[str],
    reasons: int = 0,
    scale: str | None = None,
) -> dict[str, Any]:
    """With the output folder's current model unless one is named. `keep` adds to the id columns."""
    output, source = Location.of(settings.output), settings.source()
    path = published.model_path(model or output)
    text = read_model(path)
    loaded = parse_model(text, path)
    if reasons:
        check_scorecard(loaded, path, "reasons")
    if scale:
        loaded, _ = rounded = scaled(loaded, parse_scale(scale), path)
        print(f"{path}: {rounded}", file=sys.stderr)
    day = select_day(source, find_days(source, settings.first_day), settings.day, settings.first_day)
    day.check_settled(source, settings.first_day, settings.settle_seconds)
    day.check_marked(source, settings.first_day, settings.done_marker)
    share_access(spark, [source, output])
    parts, slot = day.parts(), output / "scores" / safe_name(day.name)
    identity = {
        "stage": "score",
        "model": str(path),
        "model_sha256": hashlib.sha256(text.encode()).hexdigest(),
    } | {name: value for name, value in (("reasons", reasons), ("scale", scale)) if value}
    with drafting(slot, identity, prefix="draft") as draft:
        sources = [Source([part.location], draft.folder, number) for number, part in enumerate(parts)]
        # Sent along: the executors may not see the file, and it may be edited meanwhile.
        sent = Sent(spark.sparkContext.broadcast(loaded), draft.folder.name, reasons)
        result = Converted()
        scored = each(spark, functools.partial(_score_file, settings, sent, keep), sources)
        for part, _ in scored:
            result.add(part)
        for warning in code_page_warnings(result.layouts, settings):
            print(warning, file=sys.stderr)  # into the task's log
        notices = (
            Notices(loaded, {}).of(np.sum([counts for part, counts in scored if part.rows], axis=0))
            if result.rows
            else []
        )
        for notice in notices:
            print(f"{day.paths[0]}: {notice}", file=sys.stderr)
        day.check_unchanged(parts)
        check_bad_share(
            day.paths[0], result.rows - result.quarantined, result.quarantined, result.examples, settings
        )
        facts = {"rows": result.rows, "quarantined": result.quarantined}
        artifact = _show(spark, draft, result.files, facts, fingerprint(parts))
    return facts | {
        "day": day.name,
        "paths": day.paths,
        "model": str(path),
        "scores": str(artifact.folder),
        "notices": notices,
    }


def _show(
    spark: SparkSession, draft: Draft, files: list[Written], facts: dict[str, Any], source: list[Any]
) -> Artifact:
    """
    Users read `scores/DAY/data-*` with no manifest, so only finished scores are copied there, and earlier
    ones are removed. The folder is named by its content, so that equal runs at once share it.
    """
    slot = draft.folder.parent
    shown = Draft(slot / f"data-{digest_of([draft.identity, facts, files])}", draft.identity, draft.started)
    names = spark.sparkContext.parallelize([file.name for file in files], few_tasks(spark, len(files)))
    names.foreach(functools.partial(_copy, draft.folder, shown.folder))
    artifact = shown.commit(files, facts, source=source)
    standing = Artifact.at(slot) or artifact
    for entry in slot.children():
        if entry.name.startswith("data-") and entry.location != standing.folder:
            entry.location.remove_folder()
    if (Artifact.at(slot) or artifact).damaged_file():
        raise DacError(f"{slot} was written by two runs at once, and is incomplete. Score the day again.")
    return artifact


def _copy(source: Location, target: Location, name: str) -> None:
    (target / name).write_bytes((source / name).read_bytes())


def _score_file(settings: Settings, sent: Sent, keep: list[str], source: Source) -> tuple[Converted, Any]:
    from dac_tasks.modelling.scoring_files import score_chunks  # only the executors need to load Numba

    (path,), (scorer, reasons), counted = source.paths, _scorer(sent), []
    layout = detect_layout(path, settings, scorer.model.description)

    def numbered() -> Iterator[tuple[pa.Table, list]]:
        start = 1
        for table, rejected, counts in score_chunks(
            path, layout, scorer, [*layout.id_columns, *keep], reasons
        ):
            counted.append(counts)
            table = table.append_column(FILE, constant_column(str(path), len(table)))
            yield table.append_column(ROW, pa.array(np.arange(start, start + len(table)))), rejected
            start += len(table)

    return dataclasses.replace(convert(source, numbered()), layouts={str(path): layout}), sum(counted)


@functools.lru_cache(1)  # Spark keeps a Python worker for many tasks
def _scorer(sent: Sent) -> tuple["Scorer", "Reasons | None"]:
    from dac_tasks.rules.review.reasons import Reasons
    from dac_tasks.rules.scoring import Scorer

    scorer = Scorer(sent.model.value)
    return scorer, Reasons(scorer, sent.reasons) if sent.reasons else None


def submit_scoring() -> None:
    folder = Location.of(sys.argv[1])
    request = read_json(folder / "request.json")
    with submitted(error_file(folder, "score")) as spark:
        asked = request["model"], request["keep"], request["reasons"] or 0, request["scale"]
        result = score(spark, Settings.from_mapping(request["settings"]), *asked)
        write_json(folder / "result.json", result)
