"""Scores a day's files with a model, to Parquet."""

import functools
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import SparkSession

from dac_tasks.artifacts import published
from dac_tasks.artifacts.files import read_json, write_json
from dac_tasks.artifacts.model_file import load_model
from dac_tasks.artifacts.pieces import FILE, ROW
from dac_tasks.artifacts.runs import error_file, safe_name
from dac_tasks.artifacts.store import Written, drafting
from dac_tasks.reading.cells.layout import detect_layout
from dac_tasks.reading.finding.days import find_days, select_day
from dac_tasks.reading.guessing.summary import code_page_warnings
from dac_tasks.reading.typed.arrays import constant_column
from dac_tasks.reading.typed.rows import check_bad_share
from dac_tasks.rules.profile.notices import Notices
from dac_tasks.settings import Settings
from dac_tasks.stages.job import submitted
from dac_tasks.stages.measuring import cached_scorer
from dac_tasks.stages.session import each
from dac_tasks.stages.sources import Converted, Source, convert


def score(spark: SparkSession, settings: Settings, model: str | None, keep: list[str]) -> dict[str, Any]:
    """With the output folder's current model unless one is named. `keep` adds to the id columns."""
    output, source = Path(settings.output), settings.source()
    path = published.model_path(Path(model) if model else output)
    loaded = load_model(path)
    day = select_day(source, find_days(source, settings.first_day), settings.day, settings.first_day)
    day.check_settled(source, settings.first_day, settings.settle_seconds)
    fingerprint = day.fingerprint()
    identity = {"stage": "score", "model": str(path), "model_sha256": Written.of(path).sha256}
    with drafting(output / "scores" / safe_name(day.name), identity) as draft:
        sources = [
            Source(file, detect_layout(file, settings, loaded.description), draft.folder, number)
            for number, file in enumerate(day.files())
        ]
        for warning in code_page_warnings({str(file.path): file.layout for file in sources}, settings):
            print(warning, file=sys.stderr)  # into the task's log
        result = Converted()
        scored = each(spark, functools.partial(_score_file, path, keep), sources)
        for part, _ in scored:
            result.add(part)
        notices = (
            Notices(loaded, {}).of(np.sum([counts for part, counts in scored if part.rows], axis=0))
            if result.rows
            else []
        )
        for notice in notices:
            print(f"{day.paths[0]}: {notice}", file=sys.stderr)
        day.check_unchanged(fingerprint)
        check_bad_share(
            day.paths[0], result.rows - result.quarantined, result.quarantined, result.examples, settings
        )
        facts = {"rows": result.rows, "quarantined": result.quarantined}
        artifact = draft.commit(result.files, facts, source=fingerprint)
    return facts | {"day": day.name, "model": str(path), "scores": str(artifact.folder), "notices": notices}


def _score_file(model: Path, keep: list[str], source: Source) -> tuple[Converted, Any]:
    from dac_tasks.scoring_files import score_chunks  # only the executors need to load Numba

    counted = []

    def numbered() -> Iterator[tuple[pa.Table, list]]:
        start = 1
        kept = [*source.layout.id_columns, *keep]
        for table, rejected, counts in score_chunks(source.path, source.layout, cached_scorer(model), kept):
            counted.append(counts)
            table = table.append_column(FILE, constant_column(str(source.path), len(table)))
            yield table.append_column(ROW, pa.array(np.arange(start, start + len(table)))), rejected
            start += len(table)

    return convert(source, numbered()), sum(counted)


def submit_scoring() -> None:
    folder = Path(sys.argv[1])
    request = read_json(folder / "request.json")
    with submitted(error_file(folder, "score")) as spark:
        result = score(spark, Settings.from_mapping(request["settings"]), request["model"], request["keep"])
        write_json(folder / "result.json", result)
