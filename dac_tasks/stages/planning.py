"""Turns settings into a run's plan, without Spark, and refuses what can already be seen to be impossible."""

import contextlib
import dataclasses
import datetime
from collections import Counter
from collections.abc import Iterator, Sequence

from dac_tasks.artifacts.record.decisions import decisions_in
from dac_tasks.artifacts.runs import Run, runs_in
from dac_tasks.description import Description
from dac_tasks.errors import DacError
from dac_tasks.modelling.starting import inherit
from dac_tasks.reading.cells.layout import detect_layout
from dac_tasks.reading.finding.choosing import days_named_like, select_day, window
from dac_tasks.reading.finding.column_days import TableDay
from dac_tasks.reading.finding.days import Day, names_a_day, wait_out_uploads
from dac_tasks.reading.finding.inputs import input_days
from dac_tasks.reading.finding.parts import is_data_name
from dac_tasks.reading.guessing.describe import describe
from dac_tasks.reading.monotone import monotone_columns
from dac_tasks.reading.names import listing
from dac_tasks.reading.typed.classes import choose_classes
from dac_tasks.reading.typed.rows import read_chunks
from dac_tasks.rules.encoding import class_counts
from dac_tasks.settings import Settings
from dac_tasks.stages.checking.suites import expectations_for
from dac_tasks.stages.guarding.drift_gate import check_drift, ignored_columns
from dac_tasks.stages.guarding.model_gates import standing_positive
from dac_tasks.stages.guarding.origins import choose_start
from dac_tasks.storage import Location

ROWS_TO_FIND_CLASSES = 500_000


class DayExcluded(DacError):
    """The run's own day has been left out. A backfill passes over it."""


def plan_run(folder: Location, run_id: str, settings: Settings) -> Run:
    """The plan is not yet saved. A run that already has one keeps its settings and its day."""
    wanted = settings.day
    if before := Run.at(folder):
        settings, wanted = before.settings, before.day.name
    now = datetime.datetime.now(datetime.UTC).isoformat()
    like = _run_on_same_rows(settings) if settings.start_from not in (None, "validate") else None
    if like:
        # Its validated days stand for the files, which may be gone or have newer days beside them.
        run = dataclasses.replace(like, folder=folder, run_id=run_id, planned=now, settings=settings)
        start = choose_start(settings, run.day, before or like)
    else:
        days, left_out, notes = _choose_days(settings, wanted)
        files = [file for day in days for file in day.files()]
        start = choose_start(settings, days[-1], before)
        description = describe(files, settings, start.given.model.description if start else None)
        run = Run(folder, run_id, now, settings, tuple(days), description, tuple(notes), tuple(left_out))
        expectations_for(description, settings.suite)
        _check_classes(run, files)
    if not (like and run.reuses("subsample")) or settings.positive:
        run = dataclasses.replace(run, kept_positive=standing_positive(run))
    run = dataclasses.replace(run, origin=start.origin if start else None)
    if start:
        run = dataclasses.replace(run, kept_positive=start.given.model.positive)
        inherit(start.given, run.description, settings, run.source)
    run.description.check_trainable(settings.preset, run.source)
    monotone_columns(run.description, settings, run.source)
    checking = run.remembering()
    for stage in filter(run.reuses, run.stages):
        checking.artifacts(stage)
    ignored_columns(run)
    run.day_identity()  # which refuses an unknown column in `by`
    if run.reuses("validate"):
        check_drift(checking)
    if start:
        start.keep(run.output)
    return run


def _run_on_same_rows(settings: Settings) -> Run | None:
    def reading(chosen: Settings) -> tuple[object, ...]:
        by_column = chosen.day_column and (chosen.day_column, chosen.day_timezone)
        return chosen.input, chosen.first_day, by_column, chosen.read_by("validate")

    for run in runs_in(Location.of(settings.output)):
        if settings.day is None:
            same = run.settings.day is None and run.settings.window_days == settings.window_days
            same = same and run.settings.exclude_days == settings.exclude_days  # it may have moved the day
        else:
            same = settings.day in (run.settings.day, run.day.name) and settings.window == (
                run.settings.window or run.window_length
            )
        if same and reading(run.settings) == reading(settings):
            excluded = _excluded(settings, run.day)
            if excluded.issuperset(run.left_out) and excluded.isdisjoint(day.name for day in run.days):
                return run
    return None


def _excluded(settings: Settings, last: Day) -> set[str]:
    """By this run's settings, or by an earlier decision."""
    listed, accepted = (
        set(days_named_like(text, last, settings.first_day))
        for text in (settings.exclude_days, settings.accept_days)
    )
    if both := listed & accepted:
        raise DacError(f"{min(both)} is in both accept_days and exclude_days. Take it out of one.")
    decisions = decisions_in(Location.of(settings.output)).values()
    return listed | ({decision.day for decision in decisions if decision.verdict == "excluded"} - accepted)


def _choose_days(settings: Settings, wanted: str | None) -> tuple[list[Day], list[str], list[str]]:
    """The window's days, those left out of it, and notes."""
    source = settings.source()
    if _would_be_read(Location.of(settings.output), source):
        raise DacError(f"The output, {settings.output}, lies inside the input, {source}. Choose another.")
    found, notes = input_days(settings)
    last = select_day(source, found, wanted, settings.first_day)
    excluded, passed_over = _excluded(settings, last), []
    if wanted is None and (usable := [day for day in found if day.name not in excluded]):
        last, passed_over = usable[-1], [day.name for day in found[found.index(usable[-1]) + 1 :]]
    length = settings.window
    days, missing = window(found, last, length, settings.first_day)
    if last.name in excluded:
        raise DayExcluded(
            f"{last.name} is left out of training, so it gets no run. To let it in again, use `dac accept` "
            "or accept_days, and take it out of exclude_days. Or name another day."
        )
    left_out = sorted(excluded & {*missing, *(day.name for day in days)})
    days, missing = [d for d in days if d.name not in excluded], [n for n in missing if n not in excluded]
    names = ", ".join(missing[:10]) + (f" and {len(missing) - 10} more" if len(missing) > 10 else "")
    if missing and length is not None:
        raise DacError(
            f"{source} lacks {names}, inside the {length}-day window that ends with {last.name}. "
            "Put the files there, shorten window_days, or leave days out with `dac exclude`."
        )
    is_table = isinstance(last, TableDay)
    for day in days[-1:] if is_table else days:  # a table's earlier days may be updated at any time
        day.check_settled(source, settings.first_day, settings.settle_seconds)
        day.check_marked(source, settings.first_day, settings.done_marker)
    wait_out_uploads(days, settings.settle_seconds)
    notes += [f"The input has no files for {names}."] if missing else []
    if last.ordinal is None and not is_table and (dated := _dated_folders(last, source)):
        notes.append(f"All files are one day, though {dated} name days. Give the folder that holds the days.")
    if left_out or passed_over:
        notes.append(f"Left out of the window: {', '.join([*left_out, *passed_over])}.")
    return days, left_out, notes


def _dated_folders(day: Day, source: Location) -> str:
    names = {name for file in day.files() for name in file.parts_below(source) or () if names_a_day(name)}
    return listing(sorted(names), 3) if len(names) > 1 else ""


def _would_be_read(output: Location, source: Location) -> bool:
    below = output.parts_below(source)
    return below is not None and (not below or is_data_name(below[0]))


def _check_classes(run: Run, files: Sequence[Location]) -> None:
    """Reads on only while the classes seen so far would be refused: as a rule, one block of one file."""
    counts: Counter[str] = Counter()
    for labels in _first_labels(files, run.description, run.settings):
        if labels is None or counts.total() > ROWS_TO_FIND_CLASSES:
            return
        counts.update(labels)
        monotone_columns(run.description, run.settings, run.source, sorted(counts))
        with contextlib.suppress(DacError):
            choose_classes(counts, run.settings, run.source)
            return
    if counts:
        choose_classes(counts, run.settings, run.source)


def _first_labels(
    files: Sequence[Location], description: Description, settings: Settings
) -> Iterator[dict[str, int] | None]:
    """None once a file cannot be read: validation will say why, and keep its findings."""
    try:
        for file in files:
            layout = detect_layout(file, settings, description)
            for chunk in read_chunks(file, layout, description, labelled=True, columns=[]):
                yield class_counts(chunk.rows[description.label])
    except DacError:
        yield None
