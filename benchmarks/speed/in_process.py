"""Mining, training and scoring without Spark. Start-up and compilation are left out."""

import functools
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from sklearn.metrics import roc_auc_score

from benchmarks import peers
from benchmarks.speed import inputs
from benchmarks.speed.scoring import file_scorer, plain
from benchmarks.speed.timing import show, show_ratio, timed
from dac_tasks.description import Description
from dac_tasks.modelling.training import train
from dac_tasks.reading.tables import read_labelled
from dac_tasks.rules.encoding import class_codes, encode
from dac_tasks.rules.mining.cap_growth import mine_bag
from dac_tasks.rules.mining.sifting import sifted
from dac_tasks.settings import Settings

CATEGORICAL = [f"C{number}" for number in range(1, 27)]
CLASSES = ("0", "1")


def mining(work: Path, rows: int, repeats: int) -> None:
    folder = inputs.parquet_rows(work, rows, click_rate=0.5)
    print(f"Mining one balanced bag of {rows:,} synthetic rows at support 0.0002, on one thread")
    pa.set_cpu_count(1)
    settings = Settings(preset="paper", min_support=0.0002)
    least_rows = int(settings.min_support * rows)

    def mine() -> int:
        def column(name: str) -> pa.ChunkedArray:
            return pq.read_table(folder, columns=[name], read_dictionary=[name], use_threads=False)[name]

        coded = {
            name: sifted([encode(pa.chunked_array([one])) for one in column(name).chunks], least_rows)
            for name in CATEGORICAL
        }
        return len(mine_bag(coded, column("label").to_numpy(), CLASSES, settings))

    ours = timed("Parquet to rules", mine, repeats, warm_up=True)
    read = timed("plain read", lambda: pq.read_table(folder, columns=CATEGORICAL, use_threads=False), repeats)
    show(ours)
    show(read)
    print(f"  {ours.result:,} rules")
    show_ratio(ours, read, "at most 2, in 1.5 GB")


def training(work: Path, rows: int, repeats: int) -> None:
    print(f"Training the default model on {rows:,} synthetic rows with 3% clicks, from typed rows in memory")
    _train_and_score(
        work, [inputs.parquet_rows(work, rows, 0.03)], inputs.parquet_rows(work, 200_000, 0.03, 1), repeats
    )


def real_rows(work: Path, rows: int, repeats: int) -> None:
    days = peers.shared_data() / "criteo-kaggle"
    print("Training the default model on five real Criteo days, from typed rows in memory")
    test = read_labelled([days / "day_5.gz"], Settings()).rows
    (work / "real").mkdir(exist_ok=True)
    pq.write_table(plain(test), work / "real" / "day_5.parquet")
    _train_and_score(work, [days / f"day_{day}.gz" for day in range(5)], work / "real", repeats)


def _train_and_score(work: Path, sources: list[Path], tests: Path, repeats: int) -> None:
    table, settings = read_labelled(sources, Settings()), Settings()
    description = table.description
    labels = class_codes(table.rows["label"], CLASSES)
    truth = class_codes(read_labelled([tests], settings, description, columns=[]).rows["label"], CLASSES)

    train(table.rows.slice(0, 5000), description, settings, "warm-up")
    ours = timed("DAC", lambda: train(table.rows, description, settings, "rows"), repeats)
    theirs = timed("tuned LightGBM", lambda: peers.tuned_lightgbm(table.rows, labels, description), repeats)
    files = sorted(tests.iterdir())
    pa.set_cpu_count(1)
    scorers = [
        timed("DAC", file_scorer(ours.result, files), 5, warm_up=True),
        timed("tuned LightGBM", functools.partial(_peer_scores, theirs.result, files, description), 3),
    ]
    for fitted, scored in zip((ours, theirs), scorers, strict=True):
        show(fitted, roc_auc_score(truth, scored.result))
    show_ratio(ours, theirs, "at most 1.5 on 2 million rows")

    print(
        f"Scoring {len(truth):,} other rows with those models ({len(ours.result.rules):,} rules), one thread"
    )
    read = timed("plain read", lambda: pq.read_table(tests, use_threads=False), 5, warm_up=True)
    for measured in (*scorers, read):
        show(measured)
    show_ratio(scorers[0], read, "at most 3")
    show_ratio(scorers[1], scorers[0], "at least 5")


def _peer_scores(peer: peers.LightGBM, files: list[Path], description: Description) -> np.ndarray:
    rows = pq.read_table(files, columns=description.features, read_dictionary=CATEGORICAL, use_threads=False)
    return peer.scores(rows, threads=1)[:, 1]
