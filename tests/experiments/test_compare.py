import csv
import signal
from contextlib import ExitStack

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score

from dac_tasks.cli.main import main
from dac_tasks.errors import DacError
from dac_tasks.experiments import forests
from dac_tasks.experiments.forest_folds import ForestFold, best_count
from dac_tasks.modelling.training import train
from dac_tasks.rules.sampling import fold_of
from dac_tasks.rules.scoring import Scorer
from dac_tasks.settings import Settings

PAPER = Settings(preset="paper", label="clicked", min_support=0.05)


def test_a_tree_splits_on_sets_of_buckets_and_keeps_a_users_columns(spark):
    # One split parts these classes only if buckets are categories: no threshold on their numbers does.
    rows = [(value, "x", label) for value, label in zip([*"abcdefg", None], [0, 1] * 4, strict=True)] * 40
    frame = spark.createDataFrame(rows, ["a.`b", "prediction", "label"]).coalesce(1)
    tree = forests.fit(frame, ["a.`b", "prediction"], "label", trees=1, depth=1, buckets=256)
    scored = forests.score(tree, frame)
    assert tree.nodes == 3
    assert scored.columns == [*frame.columns, forests.SCORES]
    assert {(row.label, *row[forests.SCORES]) for row in scored.collect()} == {(0, 1, 0), (1, 0, 1)}


def test_buckets_are_tried_without_the_test_rows(spark, tmp_path, rows_in):
    # Forty values decide the class, so sixteen buckets must confuse some of them.
    path = tmp_path / "ids.csv"
    path.write_text("id,clicked\n" + "".join(f"v{at % 40},{at % 2}\n" for at in range(1000)))
    rows = rows_in(path, PAPER)
    split = rows.split(rows.ids >= 800)
    unusable = split._replace(test_labels=np.zeros_like(split.test_labels))  # one class has no AUROC
    with ExitStack() as cleanup:
        tried = ForestFold(rows, unusable, PAPER, cleanup).try_buckets(depth=1)
    assert [buckets for buckets, _ in tried] == [16, 64, 256]
    assert best_count(tried) > 16 and max(auroc for _, auroc in tried) > 0.95


def test_a_fault_in_spark_becomes_a_message_and_ctrl_c_stays_plain(spark, tmp_path, write_clicks, rows_in):
    rows = rows_in(write_clicks(tmp_path / "clicks.csv"), PAPER)
    with ExitStack() as cleanup, pytest.raises(DacError, match="Spark failed on .*maxDepth.*is kept"):
        ForestFold(rows, rows.split(rows.ids >= 500), PAPER, cleanup).try_buckets(depth=31)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_the_command_compares_every_model_on_the_dags_folds(spark, tmp_path, capsys, write_clicks, rows_in):
    clicks = write_clicks(tmp_path / "clicks.csv")
    options = "--label clicked --folds 2 --supports 0.05,0.00005 --depths 2 --buckets 32"
    command = ["compare", str(clicks), "--output", str(tmp_path), *options.split()]
    assert main(command) == 0
    table = (tmp_path / "compare.csv").read_text()
    lines = {line["model"]: line for line in csv.DictReader(table.splitlines())}
    assert [(name, line["runs"], line["columns"]) for name, line in lines.items()] == [
        ("DAC, support 0.05", "in process", "3"),
        ("DAC, support 0.00005", "in process", "3"),
        ("decision tree, depth 2", "on Spark", "3"),
        ("5 trees, depth 2", "on Spark", "3"),
        ("10 trees, depth 2", "on Spark", "3"),
        ("100 trees, depth 2", "on Spark", "3"),
        ("scorecard, categories", "in process", "3"),
        ("scorecard, all columns", "in process", "4"),
    ]
    assert all(0.7 < float(line["auroc"]) < 0.9 for line in lines.values())
    assert (tmp_path / "compare.png").read_bytes().startswith(b"\x89PNG")

    rows, aurocs = rows_in(clicks, PAPER), []
    for tested in (fold_of(rows.ids, 2, PAPER.seed) == fold for fold in range(2)):
        model = train(rows.table.filter(~tested), rows.description, PAPER, "clicks")
        aurocs.append(roc_auc_score(rows.labels[tested], Scorer(model).scores(rows.table)[tested, 1]))
    ends = [float(lines["DAC, support 0.05"][f"auroc_{end}"]) for end in ("low", "high")]
    assert ends == pytest.approx(stats.t.interval(0.95, 1, np.mean(aurocs), stats.sem(aurocs)), abs=1e-6)

    capsys.readouterr()
    assert main(command) == 0
    assert capsys.readouterr().err.count("from an earlier run") == 2 * len(lines)
    assert (tmp_path / "compare.csv").read_text() == table


@pytest.mark.parametrize(
    ("options", "rows", "cause"),
    [
        ("--depths 4,31", 600, "(--depths) is '31'"),
        ("--depths ,", 600, "--depths is empty"),
        ("--supports 0.1,2", 600, "(--supports) is '2'"),
        ("--buckets 1", 600, "(--buckets) is '1'"),
        ("--buckets 5000 --supports 0.1", 600, "no more buckets than rows"),
        ("--folds 2 --supports 0.1", 30, "too few to choose a bucket count"),
        ("--folds 100", 60, "Lower --folds"),
    ],
)
def test_what_cannot_be_compared_is_refused(tmp_path, capsys, write_clicks, options, rows, cause):
    clicks = write_clicks(tmp_path / "clicks.csv", rows)
    assert main(["compare", str(clicks), "--output", str(tmp_path), "--label=clicked", *options.split()]) == 1
    assert cause in capsys.readouterr().err.splitlines()[-1]
