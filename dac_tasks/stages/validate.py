"""
Reads each day of the window into Parquet, sets malformed rows aside, and checks it against a suite and
against the rows behind the current model.
"""

import dataclasses
import functools
import itertools
import time
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np
import pyarrow as pa

from dac_tasks.artifacts.files import json_bytes, read_versioned, write_versioned
from dac_tasks.artifacts.pieces import FILE, LINE
from dac_tasks.artifacts.runs import DRIFT, REPORT, VALIDATION, Run
from dac_tasks.artifacts.store import ArtifactDraft, drafting, put
from dac_tasks.description import Description
from dac_tasks.errors import DacError
from dac_tasks.reading.cells.layout import detect_layout
from dac_tasks.reading.finding.days import Day, fingerprint
from dac_tasks.reading.guessing.summary import layout_warnings, summarise
from dac_tasks.reading.typed.arrays import category_text, constant_column
from dac_tasks.reading.typed.classes import check_class_count
from dac_tasks.reading.typed.rows import Rejected, check_bad_share, read_chunks
from dac_tasks.rules.encoding import class_counts, class_weights
from dac_tasks.rules.units import weights_of
from dac_tasks.stages.checking import expectations
from dac_tasks.stages.checking.tallies import CheckTally
from dac_tasks.stages.guarding.drift import find_reference, measure_drift
from dac_tasks.stages.guarding.drift_gate import judge
from dac_tasks.stages.passes.sources import Converted, Source, convert
from dac_tasks.stages.passes.splitting import Detect, bundled, each_source
from dac_tasks.stages.workers.session import Spark
from dac_tasks.storage import Location


def validate(spark: Spark, run: Run) -> dict[str, Any]:
    # A task that has succeeded runs again only because someone cleared it, and they want it redone.
    again = run.receipt("validate") is not None or run.settings.start_from == "validate"
    due = [day for day in run.days if again or not _is_validated(run, day)]
    started = time.monotonic()
    against = find_reference(spark, run)
    drift_seconds = time.monotonic() - started
    _forget_refusal(run)
    if due:
        validate_days(spark, run, due, expectations.Suite(run.description, run.settings.suite))
    started = time.monotonic()
    _pass_drift_gate(run, measure_drift(spark, run, against))
    drift_seconds += time.monotonic() - started
    artifacts = [run.validated(day) for day in run.days]
    return {
        "rows": sum(artifact.facts["rows"] for artifact in artifacts),
        "quarantined": sum(artifact.facts["quarantined"] for artifact in artifacts),
        "reused": [day.name for day in run.days if day not in due],
        "warnings": [line for artifact in artifacts for line in artifact.manifest.get("warnings", [])],
        "drift_seconds": round(drift_seconds, 2),
        "artifacts": [str(artifact.slot) for artifact in artifacts],
    }


def _forget_refusal(run: Run) -> None:
    """Of this run's earlier try, on files that may have been mended since."""
    if (read_versioned(run.folder / DRIFT) or {}).get("refusal"):
        (run.folder / REPORT).remove()
        (run.folder / DRIFT).remove()


def _pass_drift_gate(run: Run, measured: dict[str, Any]) -> None:
    judgement = judge(run, measured)
    judgement.remember(run)
    write_versioned(run.folder / DRIFT, drift := judgement.drift)
    if drift["refusal"]:
        from dac_tasks.report.page import write_refusal  # which loads Matplotlib
        from dac_tasks.stages.publish import write_history_page

        write_refusal(run.folder / REPORT, run.day.name, drift)
        write_history_page(run.output)
        raise DacError(f"{drift['refusal']}\nReport: {run.folder / REPORT}")


def _is_validated(run: Run, day: Day) -> bool:
    try:
        run.validated(day)
    except DacError:
        return False
    return True


def validate_days(spark: Spark, run: Run, days: list[Day], suite: expectations.Suite | None) -> None:
    """Without a suite, only malformed rows can fail a day."""
    suite_digest, listed = run.suite_digest(), [day.parts() for day in days]
    with ExitStack() as stack:
        drafts = [stack.enter_context(drafting(run.day_slot(day), run.day_identity())) for day in days]
        bundles = [
            (draft.folder, bundle)
            for parts, draft in zip(listed, drafts, strict=True)
            for bundle in bundled(parts)
        ]
        converted = {draft.folder: Converted() for draft in drafts}
        detect = functools.partial(detect_layout, settings=run.settings, description=run.description)
        texts = {name: name for name in suite.other_fields} if suite else {}
        texts |= {column: name for name, column in run.stored_segments.items()}
        work = functools.partial(_convert, detect, run.description, texts, suite.tallies if suite else {})
        for source, result in each_source(spark, work, bundles, detect):
            converted[source.folder].add(result)

        faults = []
        for day, draft, parts in zip(days, drafts, listed, strict=True):
            day.check_unchanged(parts)
            result = converted[draft.folder]
            checks, fault = _judge(run, suite, day, draft, result)
            examples = list(map(dataclasses.asdict, result.examples))
            verdict = json_bytes({"passed": not fault, "checks": checks, "quarantined": examples})
            detected = summarise(run.description, next(iter(result.layouts.values())))
            artifact = draft.commit(
                [*result.files, put(draft.folder / VALIDATION, verdict)],
                {
                    "passed": not fault,
                    "rows": result.rows,
                    "quarantined": result.quarantined,
                    "classes": dict(sorted(result.classes.items())),
                    **({"weights": dict(sorted(result.weights.items()))} if result.weights else {}),
                },
                source=fingerprint(parts),
                suite=suite_digest,
                warnings=expectations.warnings_of(day.name, checks),
                detected=detected + layout_warnings(result.layouts, run.settings),
            )
            if fault:
                faults.append(f"{fault}\nThe full result and any quarantined rows are in {artifact.folder}")
    if faults:
        raise DacError("\n".join(faults))


def _judge(
    run: Run, suite: expectations.Suite | None, day: Day, draft: ArtifactDraft, result: Converted
) -> tuple[list[dict[str, Any]], str | None]:
    """The checks' results, and why the day fails if it does."""
    name = ", ".join([day.title, *day.paths[1:]])
    try:
        check_bad_share(name, result.rows, result.quarantined, result.examples, run.settings)
    except DacError as error:
        return [], str(error)
    paths = [draft.folder / file.name for file in result.row_files]
    checks = suite.check(paths, result.rows, result.counts, result.layouts.values()) if suite else []
    return checks, expectations.explain_failures(name, checks)


def _convert(
    detect: Detect,
    description: Description,
    texts: dict[str, str],
    tallies: dict[int, CheckTally],
    source: Source,
) -> Converted:
    """`texts` are the columns to store beside the typed ones, each with the field whose text it holds."""
    totals, keep = Converted(), list(dict.fromkeys(texts.values()))

    def placed(path: Location) -> Iterator[tuple[pa.Table, list[Rejected]]]:
        layout = totals.layouts[str(path)] = source.layout or detect(path)
        for chunk in read_chunks(path, layout, description, labelled=True, keep=keep, section=source.section):
            rows, labels = chunk.rows, chunk.rows[description.label]
            totals.classes.update(class_counts(labels))
            check_class_count(len(totals.classes), totals.classes.total(), str(path))
            if (weights := weights_of(rows)) is not None:
                totals.add(Converted(weights=class_weights(labels, weights)))
            for column, name in texts.items():
                rows = rows.append_column(column, category_text(chunk.kept[name], marks=description.missing))
            totals.add(Converted(counts=np.array([tally.of(rows) for tally in tallies.values()])))
            rows = rows.append_column(FILE, constant_column(str(path), len(chunk.lines)))
            yield rows.append_column(LINE, pa.array(chunk.lines)), chunk.rejected

    totals.add(convert(source, itertools.chain.from_iterable(map(placed, source.paths))))
    return totals
