import csv
import io
import json
import subprocess
import sys

import numpy as np
import pytest
from sklearn.metrics import log_loss, roc_auc_score
from using_helpers import HOSTILE, PAPER, ROWS, SCORECARD, logistic, model_of, rule, saved

from dac_tasks.artifacts.model_file import load_model

DAC = [sys.executable, "-m", "dac_tasks.cli"]
SCORES = logistic([4.25, -1.5, 1, -1])
TRAINING = "colour,size,label\n" + "red,1,yes\nblue,2,no\ngreen,3,no\n" * 400


def test_scores_keep_order_and_ids(dac, rows_file, tmp_path):
    result = dac("score", saved(SCORECARD, tmp_path), rows_file, rows_file, "--keep", "label,2")
    assert result.out.startswith("id,label,code,score,prediction\na,yes,7.0,0.98")
    assert result.column() == pytest.approx(np.tile(SCORES, 2), abs=1e-15)
    assert [row["prediction"] for row in result.rows[:4]] == ["yes", "no", "yes", "no"]


def test_a_malformed_row_keeps_its_place(dac, tmp_path):
    path, model = tmp_path / "rows.csv", saved(SCORECARD, tmp_path)
    path.write_text(ROWS.replace("\nb,", "\nx,red,7,old,no\nb,") + "y,red,7,1,no,extra\n")
    result = dac("score", model, path, "--max-bad-share", 0.5)
    assert [row["id"] for row in result.rows] == ["a", "x", "b", "c", "d", "y"]
    np.testing.assert_allclose(result.column(), [SCORES[0], np.nan, *SCORES[1:], np.nan])
    assert "2 malformed rows" in result.err and "line 3: age is 'old'" in result.err
    refused = dac("score", model, path)
    assert refused.status == 1 and "2 of 6 rows are malformed" in refused.err


def test_a_missing_column_in_any_file_is_refused_before_any_output(dac, rows_file, tmp_path):
    (tmp_path / "less.csv").write_text("colour,code\nred,7\n")
    result = dac("score", saved(SCORECARD, tmp_path), rows_file, tmp_path / "less.csv")
    assert (result.status, result.out) == (1, "") and "lacks the column age" in result.err


def test_files_may_differ_in_their_ids(dac, rows_file, tmp_path):
    (tmp_path / "bare.csv").write_text("age,code,colour\n31,7,red\n")
    result = dac("score", saved(SCORECARD, tmp_path), tmp_path / "bare.csv", rows_file)
    assert [row["id"] for row in result.rows] == ["", "a", "b", "c", "d"]
    assert result.column() == pytest.approx([SCORES[0], *SCORES])


def test_kept_columns_make_way_for_the_output(dac, tmp_path):
    (tmp_path / "rows.csv").write_text("Score,input_Score,colour,code,age\n1,2,red,7,31\n")
    result = dac("score", saved(SCORECARD, tmp_path), tmp_path / "rows.csv", "--keep", "0,1")
    assert result.out.startswith("input_input_Score,input_Score,score,prediction\n1,2,0.98")


def test_a_model_with_no_rules_gives_its_base(dac, rows_file, tmp_path):
    model = saved(model_of("paper", {"colour": "categorical"}, {"no": 0.75, "yes": 0.25}, []), tmp_path)
    rows_file.write_text("colour,label\nred,yes\nblue,no\n")
    assert dac("score", model, rows_file).column().tolist() == [0.25, 0.25]
    assert dac("explain", model, rows_file).out.count("No rule matches") == 2
    assert json.loads(dac("evaluate", model, rows_file, "--json").out)["auroc"] == 0.5
    assert json.loads(dac("rules", model, "--json").out) == []


def test_the_vote_changes_without_training(dac, rows_file, tmp_path):
    path = saved(PAPER, tmp_path)
    assert dac("score", path, rows_file).column() == pytest.approx([0.9, 0.2, 0.6 / 1.4, 0.25])
    assert dac("score", path, rows_file, "--vote", "mean").column()[0] == pytest.approx(0.75)
    assert dac("score", path, rows_file, "--vote", "min", "--measure", "1-support").column()[0] == 0.7
    assert "is a scorecard" in dac("score", saved(SCORECARD, tmp_path), rows_file, "--vote", "min").err


def test_hostile_text_stays_text_in_the_scores(dac, tmp_path):
    ids = [*HOSTILE, "-5", "+", "@sum", "-1+2"]
    with (tmp_path / "rows.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([["id", "=a"], *([text, "x"] for text in ids)])
    rules = [rule("=yes", ("=a", "=", "x"), points=1)]
    model = saved(model_of("scorecard", {"=a": "categorical"}, {"no": 0, "=yes": 0}, rules), tmp_path)
    result = dac("score", model, tmp_path / "rows.csv", "--keep", "=a")
    formulas = ("=1+1", "@sum", "-1+2")
    assert [row["id"] for row in result.rows] == ["'" * (text in formulas) + text for text in ids]
    assert result.rows[0]["prediction"] == "'=yes" and "'=a" in result.rows[0] and "--verbatim" in result.err
    assert [row["id"] for row in dac("score", model, tmp_path / "rows.csv", "--verbatim").rows] == ids


@pytest.mark.parametrize("command", ["fit", "score", "evaluate", "explain"])
def test_a_guessed_code_page_is_never_silent(command, dac, rows_file, tmp_path):
    legacy, model = tmp_path / "legacy.csv", saved(SCORECARD, tmp_path)
    legacy.write_bytes(ROWS.replace("blue", "北京").encode("gbk"))  # one word, which is Korean too

    def notes(*arguments):
        first = ["--model", tmp_path / "new.json"] if command == "fit" else [model]
        result = dac(command, *first, *arguments)
        assert result.status == 0, result.err
        return result.err

    before = [] if command == "explain" else [rows_file]
    assert f"{legacy}: not UTF-8, so read as " in notes(*before, legacy)
    assert "guess" not in notes(legacy, "--encoding", "gbk").replace(str(tmp_path), "")
    assert "guess" not in notes(rows_file).replace(str(tmp_path), "")


def test_standard_input(dac, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(ROWS.encode())))
    assert dac("score", saved(SCORECARD, tmp_path), "-").column() == pytest.approx(SCORES)


def test_a_closed_pipe_is_quiet(tmp_path):
    (tmp_path / "rows.csv").write_text(ROWS + "e,red,7,1,no\n" * 50_000)
    command = [*DAC, "score", saved(SCORECARD, tmp_path), tmp_path / "rows.csv"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"id,score,prediction\n"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


def test_help_has_an_example_and_imports_nothing_heavy():
    program = """
import contextlib, sys
from dac_tasks.cli.main import main
for command in "fit score evaluate rules explain export".split():
    with contextlib.suppress(SystemExit):
        main([command, "--help"])
assert not {"numpy", "pyarrow", "numba", "pandas", "sklearn", "pyspark"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("example:\n  dac ") == 6


def test_fit_reports_and_quarantines(dac, tmp_path):
    data, model = tmp_path / "rows.csv", tmp_path / "new" / "model.json"
    quarantine = model.with_name("model.json.quarantine.csv")
    data.write_text(TRAINING + "=red,1,yes,extra\n")
    result = dac("fit", data, "--model", model, "--preset", "paper")
    assert (result.status, result.out) == (0, "")
    for fact in ("separator comma", "Label: label", "1,200 kept, 1 malformed", "positive: yes", "3 rules"):
        assert fact in result.err
    (row,) = csv.DictReader(quarantine.read_text().splitlines())
    assert (row["file"], row["line"], row["text"]) == (str(data), "1202", "'=red,1,yes,extra")
    data.write_text(TRAINING)
    assert dac("fit", data, "--model", model).status == 0
    assert load_model(model).preset == "scorecard" and not quarantine.exists()


def test_fit_overwrites_nothing_but_a_model(dac, tmp_path):
    data, other, link = (tmp_path / name for name in ("rows.csv", "other.csv", "link"))
    data.write_text(TRAINING)
    other.write_text(TRAINING)
    link.symlink_to(data)
    causes = {data: "is an input", link: "is an input", other: "not a DAC model", tmp_path: "not a file"}
    for target, cause in (causes | {data / "model.json": "cannot be written"}).items():
        assert cause in dac("fit", data, "--model", target).err
    assert data.read_text() == other.read_text() == TRAINING


def test_evaluate_agrees_with_scikit_learn(dac, tmp_path):
    path, model = tmp_path / "rows.csv", saved(SCORECARD, tmp_path)
    path.write_text(ROWS.replace("5,no", "5,yes").replace("label", "truth"))
    figures = json.loads(dac("evaluate", model, path, "--json", "--label", "truth").out)
    assert figures["auroc"] == roc_auc_score([1, 0, 0, 1], SCORES)
    assert figures["log_loss"] == pytest.approx(log_loss([1, 0, 0, 1], SCORES))
    assert (figures["rows"], figures["rules"], figures["accuracy"]) == (4, 4, 0.5)
    assert "AUROC          0.7500" in dac("evaluate", model, path, "--label", 4).out
    assert "no label column" in dac("evaluate", model, path).err
    path.write_text(ROWS.replace("5,no", "5,maybe"))
    assert "line 5: the label is 'maybe'" in dac("evaluate", model, path).err


def test_every_public_criteo_file_is_scored(dac, shared, criteo_paper):
    data = shared / "data"
    for path in [*data.glob("as-found/*"), *data.glob("criteo-terabyte/*"), data / "criteo-kaggle/day_5.gz"]:
        result = dac("score", criteo_paper, path)
        assert len(result.rows) >= 100 and not np.isnan(result.column()).any(), path
        # The terabyte logs hash their values otherwise than the rows of this model.
        assert all("The column" in line for line in result.err.splitlines()), path
        assert path.parent.name != "criteo-kaggle" or not result.err, path


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("adult.data", "--label 14"),
        ("amazon-access.csv", "--label ACTION --categorical 1,2,3,4,5,6,7,8,9"),
        ("bank-full.csv", ""),
        ("breast-cancer.data", "--label 0"),
        ("car.data", "--label 6"),
        ("house-votes.data", "--label 0"),
        ("mushroom.data", "--label 0"),
        ("tic-tac-toe.data", "--label 9"),
    ],
)
def test_every_public_table_is_fitted(name, flags, dac, shared, tmp_path):
    path, model = shared / "data" / "tables" / name, tmp_path / "model.json"
    assert dac("fit", path, "--model", model, "--preset", "paper", *flags.split()).status == 0
    figures = json.loads(dac("evaluate", model, path, "--json").out)
    assert figures["auroc"] > 0.65 and figures["malformed"] == 0


@pytest.mark.parametrize(
    ("name", "step", "kind"),
    [
        ("customer_id", 1, "key"),
        ("Customer ID", 1, "key"),
        ("PassengerId", 1, "key"),
        ("shop_id", 50, "categorical"),
        ("paid", 1, "numeric"),
        ("VALID", 1, "numeric"),
    ],
)
def test_a_key_in_front_is_no_feature_and_comes_with_the_scores(name, step, kind, dac, tmp_path):
    header, *lines = TRAINING.splitlines()
    path, model = tmp_path / "rows.csv", tmp_path / "model.json"
    path.write_text(
        f"{name},{header}\n" + "".join(f"{at**2 % 100_003 // step},{line}\n" for at, line in enumerate(lines))
    )
    assert dac("fit", path, "--model", model, "--preset", "paper").status == 0
    assert load_model(model).description.fields[name] == kind
    assert dac("score", model, path).rows[2].get(name) == ("4" if kind == "key" else None)


def test_a_file_with_none_of_the_columns_puts_the_model_in_doubt(dac, tmp_path):
    (tmp_path / "other.csv").write_text("town,price\nUlm,7\nBonn,8\n")
    result = dac("score", saved(SCORECARD, tmp_path), tmp_path / "other.csv")
    assert result.status == 1 and "check that the model is for this data" in result.err


def test_export_names_the_columns_that_need_plain_numbers(dac, tmp_path):
    result = dac("export", saved(SCORECARD, tmp_path), "--dialect", "duckdb", "--table", "rows")
    assert "plain numbers in age." in result.err and "plain numbers" not in result.out


@pytest.mark.parametrize(("closed", "status", "lines"), [(">&-", 1, 0), ("2>&-", 0, 5)])
def test_a_closed_stream_gives_no_traceback_and_spoils_no_other(closed, status, lines, rows_file, tmp_path):
    command = [*DAC, "score", saved(SCORECARD, tmp_path), rows_file, "--scale"]
    done = subprocess.run(["sh", "-c", f'"$@" {closed}', "sh", *command], capture_output=True, text=True)
    assert (done.returncode, len(done.stdout.splitlines())) == (status, lines) and "Error" not in done.stderr
    assert ("Standard output is closed" in done.stderr) == bool(status)
