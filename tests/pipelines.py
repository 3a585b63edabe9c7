"""Runs the stages in the tests' own Spark session, and makes small days for them."""

import uuid

import numpy as np

from dac_tasks.artifacts.files import read_json
from dac_tasks.artifacts.runs import Run
from dac_tasks.settings import Settings
from dac_tasks.stages import consolidate, evaluate, folds, mine, subsample, validate, weigh
from dac_tasks.stages.job import run_stage
from dac_tasks.stages.planning import plan_run
from dac_tasks.stages.publish import publish
from dac_tasks.storage import Location

SPARK_STAGES = {
    stage.__name__: stage
    for stage in (
        validate.validate,
        subsample.subsample,
        folds.folds,
        mine.mine,
        consolidate.consolidate,
        weigh.weigh,
        evaluate.evaluate,
    )
}


def planned(source, output, **settings) -> Run:
    chosen = Settings(**{"preset": "paper", "settle_seconds": 0, **settings}, input=source, output=output)
    name = uuid.uuid4().hex
    run = plan_run(Location.of(output) / "runs" / name, name, chosen.absolute())
    run.save()
    return run


def trained(spark, source, output, until="publish", **settings) -> Run:
    run = planned(source, output, **settings)
    for stage in run.stages[: run.stages.index(until) + 1]:
        if stage == "publish":
            publish(run)
        elif not run.reuses(stage):
            run_stage(SPARK_STAGES[stage], spark, run)
    return run


def model_bytes(run):
    return (run.artifact(run.model_stage).folder / "model.json").read_bytes()


def manifests(output):
    """When each artifact was written, by stage and slot."""
    found = (entry.location for entry in (Location.of(output) / "artifacts").descendants())
    return {path.parts[-3:-1]: read_json(path)["written"] for path in found if path.name == "manifest.json"}


def rewritten(output, before):
    return {
        stage for (stage, slot), moment in manifests(output).items() if before.get((stage, slot)) != moment
    }


def table_lines(rows, seed=0):
    """Synthetic rows in which red and round together mostly mean yes. The first line is the header."""
    random = np.random.default_rng(seed)
    colour, shape = (
        random.choice(["red", "green", "blue"], rows),
        random.choice(["round", "flat", "long"], rows),
    )
    size = random.integers(0, 100, rows)
    chance = np.where((colour == "red") & (shape == "round"), 0.8, 0.02 + size / 600)
    label = np.where(random.random(rows) < chance, "yes", "no")
    return ["colour,shape,size,label\n", *map("{},{},{},{}\n".format, colour, shape, size, label)]


def write_days(folder, names, rows=600):
    for name in names:
        (Location.of(folder) / name).write_text("".join(table_lines(rows, seed=list(name.encode()))))
    return folder
