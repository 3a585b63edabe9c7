"""
Measures drift, in the validate stage's job. The window's days that the current model has not seen are
compared with its reference, and the window's own is kept for the model that this run may publish.
"""

import contextlib
import dataclasses
import functools
import math
from collections import Counter
from typing import Any

import numpy as np

from dac_tasks.artifacts import published
from dac_tasks.artifacts.files import read_versioned, write_versioned
from dac_tasks.artifacts.published import Publication
from dac_tasks.artifacts.runs import Run
from dac_tasks.artifacts.store import Artifact, digest_of
from dac_tasks.errors import DacError
from dac_tasks.reading.finding.days import Day
from dac_tasks.rules import metrics
from dac_tasks.rules.drift.comparison import compare
from dac_tasks.rules.drift.reference import Reference, reference_of
from dac_tasks.rules.drift.samples import DriftSample
from dac_tasks.rules.encoding import class_codes
from dac_tasks.stages.guarding.baseline import as_typed_for, scoring_model
from dac_tasks.stages.guarding.drift_gate import standing_decisions
from dac_tasks.stages.guarding.sampling import Job, on_samples
from dac_tasks.stages.workers.session import Spark
from dac_tasks.storage import Location, StoreRefused


@dataclasses.dataclass(frozen=True)
class Behind:
    """The rows behind a model."""

    sources: dict[str, str]  # by day; see `Artifact.source`
    rows: int
    positive: str | None
    label_rate: float | None
    window: Reference
    # Of its newest accepted day. A lasting change would else be refused until it fills most of the window.
    accepted: tuple[str, Reference] | None = None

    def to_json(self) -> dict[str, Any]:
        accepted = self.accepted and [self.accepted[0], self.accepted[1].to_json()]
        return vars(self) | {"window": self.window.to_json(), "accepted": accepted}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Behind":
        accepted = stored["accepted"] and (stored["accepted"][0], Reference.from_json(stored["accepted"][1]))
        references: dict[str, Any] = {"window": Reference.from_json(stored["window"]), "accepted": accepted}
        return cls(**stored | references)


@dataclasses.dataclass(frozen=True)
class Against:
    publication: Publication | None
    behind: Behind | None


def find_reference(spark: Spark, run: Run) -> Against:
    """Before validation, which may replace the very days from which a missing one must be made."""
    baseline = published.baseline_for(run.output, run.day)
    if baseline is None:
        return Against(None, None)
    if (name := baseline.record.get("reference")) and (stored := read_versioned(run.output / name)):
        return Against(baseline, Behind.from_json(stored))
    # Release 0.1.0 kept none, but pruning spares the validated days of the current model's run.
    if earlier := baseline.run(run.output):
        found = {day: Artifact.at(earlier.day_slot(day)) for day in earlier.days}
        days = {
            day: one for day, one in found.items() if one and one.facts["passed"] and not one.damaged_file()
        }
        if days and (window := on_samples(spark, earlier.description, [_job(days, _window_reference)])[0]):
            return Against(baseline, _behind(earlier, days, window))
    return Against(baseline, None)


def measure_drift(spark: Spark, run: Run, against: Against) -> dict[str, Any]:
    days, known = {day: run.validated(day) for day in run.days}, against.behind
    verdicts = {name: decision.verdict for name, decision in standing_decisions(run).items()}
    accepted = [day for day in days if len(days) > 1 and verdicts.get(day.name) == "accepted"][-1:]
    judged = [
        day
        for day, artifact in days.items()
        if known
        and (
            day == run.day
            or verdicts.get(day.name) == "refused"
            or known.sources.get(day.name) != artifact.source
        )
    ]
    jobs = [_job(days, _window_reference), *(_job({day: days[day]}, _window_reference) for day in accepted)]
    jobs += [
        _job({day: days[day]}, functools.partial(_compared, known, _scoring(run, day, against)))
        for day in judged
    ]
    window, *results = on_samples(spark, run.description, jobs)
    compared = {day: result for day, result in zip(judged, results[len(accepted) :], strict=True) if result}

    drift: dict[str, Any] = {"validated": run.validated_key(), "reference": None, "against": None, "days": []}
    if window:
        if len(days) == 1 and run.day in compared:
            window = window.with_turnover({c["column"]: c["turnover"] for c in compared[run.day]["columns"]})
        own = _behind(run, days, window)
        if accepted and results[0]:
            own = dataclasses.replace(own, accepted=(accepted[0].name, results[0]))
        drift["reference"] = f"references/{digest_of(stored := own.to_json())}.json"
        write_versioned(run.output / drift["reference"], stored)
    if baseline := against.publication:
        drift["against"] = {"day": baseline.day.name, "model": str(baseline.model), "auroc": baseline.auroc}
    if known:
        drift["against"] |= {"window": list(known.sources), "positive": known.positive}
        drift["days"] = [
            {
                "day": day.name,
                "rows": [round(known.rows / len(known.sources)), days[day].facts["rows"]],
                "label_rate": [known.label_rate, _rate([days[day]], known.positive)],
                **result,
            }
            for day, result in compared.items()
        ]
    return drift


def _job(days: dict[Day, Artifact], work: Any) -> Job:
    return Job({day.ordinal or 0: artifact for day, artifact in days.items()}, work)


def _behind(run: Run, days: dict[Day, Artifact], window: Reference) -> Behind:
    counts, positive = sum((Counter(one.facts["classes"]) for one in days.values()), Counter()), None
    with contextlib.suppress(DacError):  # the next stage says why
        _, positive = run.classes(list(days.values()))
    sources = {day.name: artifact.source for day, artifact in days.items()}
    return Behind(sources, counts.total(), positive, _rate(list(days.values()), positive), window)


def _rate(days: list[Artifact], positive: str | None) -> float | None:
    amounts = [day.facts.get("weights") or day.facts["classes"] for day in days]
    total = sum(sum(one.values()) for one in amounts)
    return sum(one.get(positive, 0) for one in amounts) / total if total and positive is not None else None


def _window_reference(sample: DriftSample | None) -> Reference | None:
    if sample is None:
        return None
    reference, is_last = reference_of(sample), sample.days == sample.days.max()
    if is_last.all():
        return reference
    last = compare(reference_of(sample.where(~is_last)), sample.where(is_last))
    return reference.with_turnover({column["column"]: column["turnover"] for column in last})


def _scoring(run: Run, day: Day, against: Against) -> Any:
    """Loads the model in the task, and only for the gate: evaluate scores the whole day anyway."""
    if run.settings.max_psi is None or against.publication is None:
        return None
    classes = list(run.validated(day).facts["classes"])
    return functools.partial(_ranking, against.publication.model, classes)


def _ranking(path: Location, classes: list[str], sample: DriftSample) -> dict[str, float] | None:
    """The AUROC, and its standard error if scores were unrelated to labels (Mann and Whitney 1947)."""
    from dac_tasks.rules.scoring import Scorer  # only the executors need to load Numba

    try:
        model = scoring_model(path, sample.description, classes)
    except StoreRefused:
        raise
    except DacError:
        return None
    labels = class_codes(sample.rows[sample.description.label], model.classes)
    scores, positive = (
        Scorer(model).scores(as_typed_for(model, sample.rows)),
        model.classes.index(model.positive),
    )
    if (auroc := metrics.measure(scores, labels, positive, sample.shares)["auroc"]) is None:
        return None
    shares = np.bincount(labels, sample.shares)
    rarest = float(shares[shares > 0].min())
    return {"auroc": auroc, "error": math.sqrt(1 / (12 * sample.size * rarest * (1 - rarest)))}


def _compared(known: Any, scoring: Any, sample: DriftSample | None) -> dict[str, Any] | None:
    if sample is None:
        return None
    columns = compare(known.window, sample)
    if known.accepted:
        day, reference = known.accepted
        beside = {column["column"]: column for column in compare(reference, sample)}
        for column in columns:
            if other := beside.get(column["column"]):
                column["accepted"] = {"day": day, "psi": other["psi"], "chance": other["chance"]}
    return {
        "sampled": len(sample.rows),
        "columns": columns,
        "new_columns": [
            name for name in sample.description.feature_fields if name not in known.window.columns
        ],
        "ranking": scoring and scoring(sample),
    }
