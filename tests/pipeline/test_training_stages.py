import contextlib
import gzip
import re

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pipelines import SPARK_STAGES, model_bytes, table_lines, trained
from sklearn.metrics import roc_auc_score

from dac_tasks.artifacts.model_file import load_model
from dac_tasks.artifacts.pieces import FOLD, ID, PIECE_ROWS, SAMPLE, pieces_of, read_piece, write_piece
from dac_tasks.cli.main import main
from dac_tasks.errors import DacError
from dac_tasks.modelling import generating
from dac_tasks.reading.in_memory import read_labelled
from dac_tasks.rules.model import Condition
from dac_tasks.rules.profile.building import Excerpt, profile_sample, profiled
from dac_tasks.rules.sampling import fold_of
from dac_tasks.rules.scoring import Scorer
from dac_tasks.settings import Settings
from dac_tasks.stages import mine, weigh
from dac_tasks.stages.job import run_stage
from dac_tasks.stages.passes import measuring, splitting


@pytest.fixture(scope="module")
def generated(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("generated")
    assert main(["generate", str(folder / "days"), "--days", "1", "--rows", "60000"]) == 0
    return trained(spark, folder / "days", folder / "output", min_support=0.005, bags=3, sample_ratio=1)


def auroc_of(model, rows):
    model = load_model(model)
    scores = Scorer(model).scores(rows)[:, model.classes.index(model.positive)]
    return roc_auc_score(np.array(rows[model.description.label].to_pylist()) == model.positive, scores)


def test_generated_days_resemble_criteo():
    small, large = (generating.generate_rows(rows, np.random.default_rng(0)) for rows in (5_000, 50_000))
    assert large["label"].to_numpy().mean() == pytest.approx(0.03, abs=0.002)
    assert len(large["C1"].unique()) > 5 * len(small["C1"].unique())
    assert large["C2"].value_counts().field("counts").to_numpy().max() > 0.05 * len(large)
    assert large["C14"].null_count > 0 and large["I1"].null_count > 0


def test_the_planted_conjunctions_are_found(generated):
    rules = load_model(generated.artifact("consolidate").folder / "model.json").rules
    for when, _ in generating.PLANTED:
        planted = {
            Condition(f"C{column}", "=", generating.value_text(column, np.array([rank]))[0].as_py())
            for column, rank in when.items()
        }
        assert any(planted <= set(rule.when) and rule.label == "1" for rule in rules)


def test_test_folds_keep_every_negative_and_share_no_row_with_training(generated):
    rows = read_labelled(generated.day.files(), Settings()).rows
    clicked = np.array(rows["label"].to_pylist()) == "1"
    training = pa.concat_tables(piece.read() for piece in pieces_of([generated.artifact("folds")]))
    ids = training[ID].to_numpy()
    assert training["C1"].to_pylist() == rows["C1"].take(ids).to_pylist()
    assert (~clicked[ids]).sum() == pytest.approx(clicked.sum(), rel=0.1)

    folds = generated.summary()["folds"]
    assert sum(round(fold["rows"] * (1 - fold["positive_rate"])) for fold in folds) == (~clicked).sum()
    for fold in folds:
        tested = np.flatnonzero(fold_of(np.arange(len(rows)), 5, seed=0) == fold["fold"])
        trained_on = ids[training[FOLD].to_numpy() != fold["fold"]]
        model = generated.artifact("consolidate").folder / f"fold-{fold['fold']}.json"
        # The stage tested exactly these rows, and the model was trained on exactly those.
        assert fold["auroc"] == pytest.approx(auroc_of(model, rows.take(tested)), abs=1e-12)
        assert load_model(model).training["rows"] == len(trained_on)
        assert not set(tested) & set(trained_on)


def test_figures_are_the_same_however_counts_and_models_are_dealt(spark, generated, monkeypatch):
    monkeypatch.setattr(measuring, "UNSHUFFLED_TASKS", 0)
    monkeypatch.setattr(measuring, "FOLDS_AT_ONCE", 2)
    folder, pieces = generated.artifact("consolidate").folder, pieces_of(generated.artifacts("validate"))
    trials = [measuring.Trial(folder / f"fold-{fold}.json", fold) for fold in range(5)]
    found = measuring.examine_trials(spark, generated, pieces, load_model(folder / "model.json"), trials)
    for trial, expected in zip(trials, generated.summary()["folds"], strict=True):
        assert found.measured[trial].figures.items() <= expected.items()
    assert found.evidence["bands"] == generated.summary()["evidence"]["bands"]


@pytest.mark.parametrize("preset", ["paper", "scorecard"])
def test_shuffled_labels_score_a_half(spark, tmp_path, preset):
    # Values that occur a few times each, so that any leak from a test fold would be learnt by heart.
    random = np.random.default_rng(0)
    columns = {name: [f"v{value}" for value in random.integers(0, 900, 6000)] for name in "abcd"}
    pq.write_table(pa.table({**columns, "label": random.integers(0, 2, 6000)}), tmp_path / "noise.parquet")
    summary = trained(
        spark, tmp_path / "noise.parquet", tmp_path / "out", preset=preset, min_chi2=0
    ).summary()
    assert summary["auroc"] == pytest.approx(0.5, abs=0.025)


def test_the_model_is_the_same_from_any_partitions_and_in_process(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(splitting, "BUNDLE_FILES", 2)
    header, *lines = table_lines(9000)
    (tmp_path / "whole.csv").write_text("".join([header, *lines]))
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "_SUCCESS").touch()
    for number, (start, end) in enumerate([(0, 700), (700, 701), (701, 701), (701, 5000), (5000, 9000)]):
        text = "".join([header, *lines[start:end]])
        (tmp_path / "parts" / f"part-{number}.csv.gz").write_bytes(gzip.compress(text.encode()))

    settings = {"bags": 7, "merge": "product", "column_fraction": 0.9, "coverage": True, "seed": 5}
    whole, parts = (
        model_bytes(trained(spark, tmp_path / name, tmp_path / "out", until="consolidate", **settings))
        for name in ("whole.csv", "parts")
    )
    monkeypatch.setattr(mine, "handover", lambda _: contextlib.nullcontext())  # as on a cluster
    assert whole == model_bytes(
        trained(spark, tmp_path / "parts", tmp_path / "out", "consolidate", **settings)
    )
    flags = [text for name, value in settings.items() for text in (f"--{name.replace('_', '-')}", str(value))]
    main(
        ["fit", str(tmp_path / "whole.csv"), "--model", str(tmp_path / "m.json"), "--preset", "paper", *flags]
    )
    assert whole == parts == (tmp_path / "m.json").read_bytes()
    assert b'"red"' in whole


def test_the_scorecard_agrees_with_dac_fit(spark, tmp_path):
    rows = 3_000
    (tmp_path / "train.gz").write_bytes(gzip.compress("".join(table_lines(rows)).encode(), 1))
    (tmp_path / "test.csv").write_text("".join(table_lines(20_000, seed=1)))
    run = trained(
        spark, tmp_path / "train.gz", tmp_path / "out", preset="scorecard", folds=2, negative_ratio=0
    )
    main(["fit", str(tmp_path / "train.gz"), "--model", str(tmp_path / "m.json"), "--negative-ratio", "0"])
    test = read_labelled([tmp_path / "test.csv"], Settings()).rows
    models = (run.artifact("weigh").folder / "model.json", tmp_path / "m.json")
    on_spark, in_process = (Scorer(load_model(model)).scores(test) for model in models)
    np.testing.assert_allclose(on_spark, in_process, atol=1e-3)
    summary = run.summary()
    assert summary["auroc"] > summary["vote_auroc"] > 0.6
    assert re.fullmatch(r".+: round \d+, \d+ rules, held-out log loss 0\.\d+", run.progress("weigh"))
    training = load_model(models[0]).training
    assert f"{training['sizes'][training['chosen']]['auroc']:.4f}" in (run.folder / "report.html").read_text()


@pytest.mark.parametrize(
    ("counts", "asked", "scored"),
    [
        ([[900, 100]] * 5, None, 5),
        ([[900, 100]] * 5, 3, 3),
        ([[900, 100]] * 5, 9, 5),
        ([[900, 0], [900, 0], [900, 0], [900, 1], [900, 1]], 2, 4),
        ([[100_000, 50_000]] * 5, None, 3),
        ([[9_000_000, 5_000]] * 5, None, 4),
        ([[9_000_000, 500_000]] * 5, None, 1),
        ([[9_000_000, 500_000]] * 5, 2, 2),
        ([[9_000_000, 500_000]] * 5, 5, 5),
    ],
)
def test_no_more_folds_get_a_model_than_the_estimate_needs(counts, asked, scored):
    assert weigh.scored_folds(counts, Settings(scored_folds=asked)) == scored


def test_a_single_scored_fold_has_an_interval_from_its_rows(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(weigh, "SCORED_ROWS", 100)
    monkeypatch.setattr(weigh, "SCORED_CLASS_ROWS", 10)
    (tmp_path / "train.csv").write_text("".join(table_lines(1_500)))
    run = trained(spark, tmp_path / "train.csv", tmp_path / "out", preset="scorecard")
    (fold,), (low, high) = run.summary()["folds"], run.summary()["auroc_interval"]
    assert fold["auroc"] - 0.1 < low < fold["auroc"] < high < fold["auroc"] + 0.1
    assert "1 of the 5 folds is scored" in (run.folder / "report.html").read_text()


def test_only_the_scored_folds_are_evaluated_and_the_report_says_so(spark, tmp_path):
    (tmp_path / "train.csv").write_text("".join(table_lines(1_500)))
    run = trained(spark, tmp_path / "train.csv", tmp_path / "out", preset="scorecard", scored_folds=2)
    assert [fold["fold"] for fold in run.summary()["folds"]] == [0, 1]
    assert "2 of the 5 folds are scored" in (run.folder / "report.html").read_text()


@pytest.mark.parametrize(
    ("name", "settings", "least"),
    [
        ("amazon-access.csv", {"label": "ACTION", "categorical": list(range(1, 10)), "preset": "paper"}, 0.6),
        ("bank-full.csv", {"preset": "scorecard", "folds": 2}, 0.9),
        ("car.data", {"label": 6, "preset": "scorecard", "folds": 3}, 0.97),
    ],
)
def test_real_tables_run_through_the_stages(spark, shared, tmp_path, name, settings, least):
    summary = trained(spark, shared / "data" / "tables" / name, tmp_path, **settings).summary()
    assert summary["auroc"] > least
    assert len(summary["classes"]) == (4 if name == "car.data" else 2)


def test_one_large_gzip_day_becomes_many_pieces_for_the_later_stages(spark, tmp_path):
    list(generating.write_day(tmp_path / "day_0.gz", 2 * PIECE_ROWS, seed=0, day=0))
    run = trained(spark, tmp_path / "day_0.gz", tmp_path / "out", until="folds", negative_ratio=0)
    assert [len(pieces_of(run.artifacts(stage))) for stage in ("validate", "subsample", "folds")] == [2, 2, 2]


def test_too_few_rare_rows_for_the_folds_are_refused(spark, tmp_path):
    (tmp_path / "rare.csv").write_text("colour,label\n" + "red,no\nblue,no\n" * 20 + "red,yes\n")
    with pytest.raises(DacError, match=r"rare\.csv has too few rows.*--folds"):
        trained(spark, tmp_path / "rare.csv", tmp_path / "out")


def test_the_profile_from_stored_samples_is_that_of_all_rows(spark, tmp_path):
    (day := tmp_path / "day.csv").write_text("".join([*table_lines(2000), "Red,Round,3,yes\n"]))
    run = trained(spark, day, tmp_path / "out", until="consolidate")
    sampled, folded = model_bytes(run), run.artifact("folds")
    assert folded.manifest.pop("foldable") == ["colour", "shape"]
    (piece,), model = pieces_of([folded]), load_model(run.artifact("consolidate").folder / "model.json")
    assert model.profile["colour"].apart + model.profile["shape"].apart == ("Red", "Round")

    empty = profile_sample(run.description, piece.read(), piece.positions, total=10**15)
    assert write_piece(place := run.folder / "empty.parquet", empty).rows == 0
    stored = [Excerpt(read_piece(path), {}) for path in (place, folded.folder / piece.sample_name)]
    assert (
        profiled(model, stored, folded.facts["rates"]["kept"], {}, Settings()).profile["size"]
        == model.profile["size"]
    )

    folded.save()
    for file in folded.files(SAMPLE):
        (folded.folder / file.name).write_bytes(bytes(file.size))
    run_stage(SPARK_STAGES["consolidate"], spark, run)
    assert model_bytes(run) == sampled
