"""Scoring real Criteo rows in process. Start-up and compilation are left out."""

import functools
import gzip
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks import peers
from benchmarks.speed.inputs import plain
from benchmarks.speed.timing import show, show_ratio, timed
from dac_tasks import DACClassifier
from dac_tasks.artifacts.model_file import load_model, save_model
from dac_tasks.modelling.scoring_files import score_chunks
from dac_tasks.modelling.training import train
from dac_tasks.reading.cells.layout import detect_layout
from dac_tasks.reading.in_memory import Labelled, read_labelled
from dac_tasks.rules.model import Model
from dac_tasks.rules.review.reasons import Reasons
from dac_tasks.rules.scoring import Scorer
from dac_tasks.settings import Settings
from dac_tasks.storage import Location


def _days(*numbers: int) -> list[Path]:
    return [peers.shared_data() / "criteo-kaggle" / f"day_{number}.gz" for number in numbers]


@functools.cache
def _training() -> Labelled:
    return read_labelled(_days(*range(5)), Settings())


def _model_file(work: Path, budget: int | None) -> Path:
    path = work / f"criteo-{budget or 'default'}.json"
    save_model(train(_training().rows, _training().description, Settings(max_rules=budget), "rows"), path)
    return path


def file_scorer(model: Model, files: list[Path]) -> functools.partial:
    def scores(scorer: Scorer, layouts: list) -> np.ndarray:
        chunks = (
            chunk
            for file, layout in zip(places, layouts, strict=True)
            for chunk in score_chunks(file, layout, scorer, [])
        )
        return np.concatenate([chunk.table["score"] for chunk in chunks])

    places = list(map(Location.of, files))
    layouts = [detect_layout(file, Settings(), model.description) for file in places]
    return functools.partial(scores, Scorer(model), layouts)


def scoring(work: Path, rows: int, repeats: int) -> None:
    model, days = load_model(_model_file(work, None)), plain(read_labelled(_days(*range(6)), Settings()).rows)
    pq.write_table(pa.concat_tables([days] * (rows // len(days) + 1))[:rows], path := work / "real.parquet")
    print(f"Scoring {rows:,} real rows (repeated) with {len(model.rules):,} rules, on all cores")
    ours = timed("Parquet to scores", file_scorer(model, [path]), repeats, warm_up=True)
    read = timed("plain read", lambda: pq.read_table(path).num_rows, repeats, warm_up=True)
    show(ours)
    show(read)
    show_ratio(ours, read, "at most 2")


def one_row(work: Path, rows: int, repeats: int) -> None:
    import lightgbm

    estimator, description = DACClassifier.load(_model_file(work, 1000)), _training().description
    frame = _training().rows.select(description.features).to_pandas()
    labels = _training().rows[description.label].cast(pa.string()).cast(pa.int8()).to_numpy()
    # LightGBM's call goes through all the values of a categorical column. Given as numbers, it is far faster.
    coded = frame.assign(**{name: frame[name].cat.codes + 1 for name in description.named("categorical")})
    records = plain(_training().rows.select(description.features)[:rows]).to_pylist()
    print(f"Scoring {rows:,} real rows one by one: 1,000 rules, and LightGBM's 100 default trees")
    ours = timed("DAC, dicts", lambda: list(map(estimator.predict_proba, records)), repeats, warm_up=True)
    show(ours)
    for name, given in (("categories", frame), ("codes", coded)):
        options = {"objective": "binary", "verbose": -1, "seed": 0}
        booster = lightgbm.train(
            options, lightgbm.Dataset(given, labels, categorical_feature=description.named("categorical"))
        )
        singles = [given.iloc[[row]] for row in range(rows)]
        predict = functools.partial(booster.predict, num_threads=1)
        theirs = timed(
            f"LightGBM, frames of {name}", lambda p=predict, s=singles: list(map(p, s)), repeats, warm_up=True
        )
        show(theirs)
        show_ratio(theirs, ours, "at least 1")


def reasons(work: Path, rows: int, repeats: int) -> None:
    text = gzip.decompress(_days(5)[0].read_bytes())
    copies = max(round(rows / text.count(b"\n")), 1)
    (source := work / "reasons.tsv").write_bytes(text * copies)
    typed = read_labelled([source], Settings()).rows.to_batches(2**16)
    for budget in (60, None):
        model = load_model(path := _model_file(work, budget))
        print(f"Scoring {sum(map(len, typed)):,} real rows (repeated) with {len(model.rules):,} rules")
        command = [sys.executable, "-m", "dac_tasks.cli", "score", path, source]
        run, scorer = functools.partial(subprocess.run, stdout=subprocess.DEVNULL, check=True), Scorer(model)
        ways = {
            "`dac score`": [functools.partial(run, command + flags) for flags in ([], ["--reasons", "3"])],
            "typed rows": [
                functools.partial(_scores, scorer, own, typed) for own in (None, Reasons(scorer, 3))
            ],
        }
        for name, (without, added) in ways.items():
            alone = timed(name, without, repeats, warm_up=True)
            reasoned = timed("with three reasons", added, repeats, warm_up=True)
            show(alone)
            show(reasoned)
            show_ratio(reasoned, alone, "at most 3")


def _scores(scorer: Scorer, reasons: Reasons | None, batches: list[pa.RecordBatch]) -> None:
    for rows in map(pa.table, batches):
        cells = scorer.cells_of(rows)
        scorer.scores_of(cells)
        if reasons:
            reasons.of(rows, cells)
