"""Merges the bags' rules into the paper's model: one for each fold, and one from all rows."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dac_tasks.artifacts.model_file import model_bytes
from dac_tasks.artifacts.rule_files import held_out_folds, model_name, read_bag_rules
from dac_tasks.artifacts.runs import Run
from dac_tasks.artifacts.store import ArtifactDraft, Written, put
from dac_tasks.rules.evidence.cutoffs import check_cutoff
from dac_tasks.rules.mining import consolidation
from dac_tasks.stages.passes.profiling import add_profile
from dac_tasks.stages.workers.session import Spark, each
from dac_tasks.storage import Location


def consolidate(spark: Spark, run: Run) -> dict[str, Any]:
    mined, facts = run.artifact("mine"), run.artifact("folds").facts
    check_cutoff(run.settings, len(facts["classes"]), run.source)
    bags = [mined.folder / file.name for file in mined.files()]
    with run.drafting("consolidate") as draft:
        work = functools.partial(_merge_bags, run, facts, bags, draft.folder)
        return commit_models(spark, run, draft, each(spark, work, held_out_folds(run.fold_models)))


def _merge_bags(
    run: Run, facts: dict[str, Any], bags: list[Location], folder: Location, held_out: int
) -> Written:
    rules = (rule for bag in bags for rule in read_bag_rules(bag, held_out))
    model = consolidation.voting_model(
        consolidation.consolidate(rules, run.settings.merge),
        run.description,
        facts["classes"],
        facts["positive"],
        training_counts(facts["mined"], held_out),
        run.settings,
    )
    return put(folder / model_name(held_out), model_bytes(model), len(model.rules))


def training_counts(counts_by_fold: list[list[int]], held_out: int) -> list[int]:
    return np.sum([counts for fold, counts in enumerate(counts_by_fold) if fold != held_out], axis=0).tolist()


def commit_models(
    spark: Spark,
    run: Run,
    draft: ArtifactDraft,
    files: list[Written],
    others: Sequence[Written] = (),
    facts: Mapping[str, Any] = {},
) -> dict[str, Any]:
    """`files` are in the order of `held_out_folds`."""
    if draft.identity["stage"] == run.model_stage:
        files = [add_profile(spark, run, draft.folder / files[0].name), *files[1:]]
    whole, *of_folds = (file.rows for file in files)
    artifact = draft.commit([*files, *others], {"rules": whole, "fold_rules": of_folds, **facts})
    return {"rules": whole, "artifacts": [str(artifact.slot)]}
