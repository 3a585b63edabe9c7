"""Scores a day's files with a model, to Parquet."""

import dataclasses
import functools
import hashlib
import itertools
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
from pyspark import Broadcast

from dac_tasks.artifacts import published
from dac_tasks.artifacts.files import read_json, write_json
from dac_tasks.artifacts.model_file import parse_model, read_model
from dac_tasks.artifacts.pieces import FILE, ROW, read_piece, write_piece
from dac_tasks.artifacts.runs import safe_name
from dac_tasks.artifacts.store import Artifact, ArtifactDraft, Written, digest_of, drafting
from dac_tasks.errors import DacError
from dac_tasks.reading.cells.layout import detect_layout
from dac_tasks.reading.finding.choosing import select_day
from dac_tasks.reading.finding.days import fingerprint, wait_out_uploads
from dac_tasks.reading.finding.inputs import input_days
from dac_tasks.reading.guessing.summary import layout_warnings
from dac_tasks.reading.typed.arrays import constant_column
from dac_tasks.reading.typed.rows import check_bad_share
from dac_tasks.rules.profile.edits import notes_before_use
from dac_tasks.rules.profile.notices import Notices
from dac_tasks.rules.review.effects import check_scorecard
from dac_tasks.rules.review.scaling import parse_scale, scaled
from dac_tasks.settings import Settings
from dac_tasks.stages.passes.sources import Converted, Source, convert
from dac_tasks.stages.passes.splitting import Detect, each_source
from dac_tasks.stages.workers.executors import share_access
from dac_tasks.stages.workers.session import Spark, each, few_tasks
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
    spark: Spark,
    settings: Settings,
    model: str | None,
    keep: list[str],
    reasons: int = 0,
    scale: str | None = None,
) -> dict[str, Any]:
    """With the output folder's current model unless one is named. `keep` adds to the id columns."""
    output, given = Location.of(settings.output), settings.source()
    path = published.model_path(model or output)
    text = read_model(path)
    loaded = parse_model(text, path)
    for note in notes_before_use(loaded):
        print(f"{path}, {note}", file=sys.stderr)
    if reasons:
        check_scorecard(loaded, path, "reasons")
    if scale:
        loaded, _ = rounded = scaled(loaded, parse_scale(scale), path)
        print(f"{path}: {rounded}", file=sys.stderr)
    day = select_day(
        given, input_days(dataclasses.replace(settings, window_days=1)).days, settings.day, settings.first_day
    )
    day.check_settled(given, settings.first_day, settings.settle_seconds)
    day.check_marked(given, settings.first_day, settings.done_marker)
    wait_out_uploads([day], settings.settle_seconds)
    share_access(spark.sparkContext, [given, output, *day.places()])
    parts, slot = day.parts(), output / "scores" / safe_name(day.name)
    identity = {
        "stage": "score",
        "model": str(path),
        "model_sha256": hashlib.sha256(text.encode()).hexdigest(),
    } | {name: value for name, value in (("reasons", reasons), ("scale", scale)) if value}
    with drafting(slot, identity, prefix="draft") as draft:
        # Sent along: the executors may not see the file, and it may be edited meanwhile.
        sent = Sent(spark.sparkContext.broadcast(loaded), draft.folder.name, reasons)
        detect = functools.partial(detect_layout, settings=settings, description=loaded.description)
        work = functools.partial(_score_source, detect, sent, keep)
        result, late = Converted(), list[tuple[Written, int]]()
        for source, part in each_source(spark, work, [(draft.folder, [one]) for one in parts], detect):
            if not source.section or not source.section.start:
                first = result.rows
            elif earlier := result.rows - first:  # the rows of the file's earlier sections
                starts = itertools.accumulate(
                    (file.rows or 0 for file in part.row_files), initial=earlier + 1
                )
                late += zip(part.row_files, starts, strict=False)
            result.add(part)
        renumbered = {
            file.name: file for file in each(spark, functools.partial(_renumbered, draft.folder), late)
        }
        result.files = [renumbered.get(file.name, file) for file in result.files]
        for warning in layout_warnings(result.layouts, settings):
            print(warning, file=sys.stderr)  # into the task's log
        notices = Notices(loaded, {}).of(result.counts) if result.rows else []
        for notice in notices:
            print(f"{day.title}: {notice}", file=sys.stderr)
        day.check_unchanged(parts)
        check_bad_share(
            day.title, result.rows - result.quarantined, result.quarantined, result.examples, settings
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
    spark: Spark, draft: ArtifactDraft, files: list[Written], facts: dict[str, Any], source: list[Any]
) -> Artifact:
    """
    Users read `scores/DAY/data-*` with no manifest, so only finished scores are copied there, and earlier
    ones are removed. The folder is named by its content, so that equal runs at once share it.
    """
    slot = draft.folder.parent
    shown = ArtifactDraft(
        slot / f"data-{digest_of([draft.identity, facts, files])}", draft.identity, draft.started
    )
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


def _renumbered(folder: Location, late: tuple[Written, int]) -> Written:
    """A section's task cannot know how many rows the sections before it hold. Spark may run this twice."""
    file, start = late
    rows = read_piece(folder / file.name)
    numbers = pa.array(np.arange(start, start + rows.num_rows))
    return write_piece(folder / file.name, rows.set_column(rows.column_names.index(ROW), ROW, numbers))


def _score_source(detect: Detect, sent: Sent, keep: list[str], source: Source) -> Converted:
    from dac_tasks.modelling.scoring_files import score_chunks  # only the executors need to load Numba

    (path,), (scorer, reasons), counted = source.paths, _scorer(sent), []
    layout = source.layout or detect(path)

    def numbered() -> Iterator[tuple[pa.Table, list]]:
        start = 1
        for table, rejected, counts in score_chunks(
            path, layout, scorer, [*layout.id_columns, *keep], reasons, source.section
        ):
            counted.append(counts)
            table = table.append_column(FILE, constant_column(str(path), len(table)))
            yield table.append_column(ROW, pa.array(np.arange(start, start + len(table)))), rejected
            start += len(table)

    return dataclasses.replace(convert(source, numbered()), layouts={str(path): layout}, counts=sum(counted))


@functools.lru_cache(1)  # Spark keeps a Python worker for many tasks
def _scorer(sent: Sent) -> tuple["Scorer", "Reasons | None"]:
    from dac_tasks.rules.review.reasons import Reasons
    from dac_tasks.rules.scoring import Scorer

    scorer = Scorer(sent.model.value)
    return scorer, Reasons(scorer, sent.reasons) if sent.reasons else None


def score_request(spark: Spark, folder: Location) -> None:
    request = read_json(folder / "request.json")
    asked = request["model"], request["keep"], request["reasons"] or 0, request["scale"]
    write_json(folder / "result.json", score(spark, Settings.from_mapping(request["settings"]), *asked))
