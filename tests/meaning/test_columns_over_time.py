"""Columns that start late, and columns that are folders."""

import numpy as np
import pandas as pd
import pytest
from meaning_helpers import labels, moments, plans
from pipelines import trained
from sklearn.metrics import roc_auc_score

from dac_tasks.artifacts.model_file import load_model

PLACES = ["de", "a/b", "x=y & z", "100%", "São Tomé", None]


def day(random, rows):
    spend = random.normal(50, 15, rows).round(3)
    return plans(random, rows, spend=spend, on=moments(random, rows)).assign(
        y=labels(random, (spend - 50) / 7)
    )


def write_late_columns(desk, random, first, ending):
    early = day(random, 300)
    early = early.assign(spend=None, on=None) if first == "empty" else early[["plan", "y"]]
    desk.saved(early, f"days/2026-03-01.{ending}")
    return desk.saved(day(random, 1500), f"days/2026-03-02.{ending}").parent


@pytest.mark.parametrize("ending", ["csv", "parquet"])
@pytest.mark.parametrize("first", ["empty", "absent"])
def test_the_first_file_does_not_decide(first, ending, desk, random):
    desk.fit(write_late_columns(desk, random, first, ending))
    fields, new = load_model(desk.model).description.fields, day(random, 1000)
    assert (fields["spend"], fields["on"]) == ("numeric", "timestamp")
    assert roc_auc_score(new["y"], desk.scores(new)) > 0.85


def test_late_columns_in_the_dag(spark, desk, random):
    days = write_late_columns(desk, random, "absent", "csv")
    run = trained(spark, days, desk.folder / "out", preset="scorecard", label="y", folds=2)
    assert run.description.fields["spend"] == "numeric" and run.summary()["auroc"] > 0.8


def test_a_column_that_disappears_is_still_an_error(desk, random):
    desk.saved(day(random, 300), "days/day_1.csv")
    desk.saved(day(random, 300).drop(columns="spend"), "days/day_2.csv")
    refused = desk.dac("fit", desk.folder / "days", "--label=y", "--model", desk.model)
    assert refused.status == 1 and "day_2.csv" in refused.err and "spend" in refused.err


def places(random, rows=1800):
    place = random.integers(0, len(PLACES), rows)
    frame = plans(random, rows, id=np.arange(rows), place=np.array(PLACES)[place])
    return frame.assign(y=labels(random, place - 2.5))


@pytest.mark.parametrize("writer", ["pandas", "spark parquet", "spark csv"])
def test_folders_are_columns_with_escapes_and_nulls(writer, desk, random, request):
    rows, table = places(random), desk.folder / "table"
    if writer == "pandas":
        rows.to_parquet(table, partition_cols=["place"], index=False)
    else:
        plain = rows.astype(object).where(rows.notna(), None)
        frame = request.getfixturevalue("spark").createDataFrame(plain.values.tolist(), list(rows))
        frame.write.partitionBy("place").save(str(table), writer.split()[1], header=True)
    assert "From the folders' names (1): place" in desk.fit(table)
    expected = desk.scores(rows)
    assert pd.Series(expected).groupby(rows["place"].fillna("")).mean().round(1).nunique() == len(PLACES)
    found = {int(row["id"]): float(row["score"]) for row in desk.score(table).rows}
    np.testing.assert_array_equal([found[number] for number in rows["id"]], expected)


def test_a_folder_that_names_the_day_stays_the_day(spark, desk, random):
    for date in ("2026-03-01", "2026-03-02", "2026-03-03"):
        places(random, 600).to_parquet(
            desk.folder / "env=live" / f"dt={date}", partition_cols=["place"], index=False
        )
    run = trained(spark, desk.folder / "env=live", desk.folder / "out", label="y", day="2026-03-02", folds=2)
    assert sorted(run.description.features) == ["place", "plan"]
    assert run.summary()["rows"] == 1200 and run.summary()["auroc"] > 0.6


def test_the_label_may_be_a_folder(desk, random):
    rows = plans(random, 900, age=random.normal(size=900))
    rows.to_parquet(desk.folder / "table", partition_cols=["y"], index=False)
    desk.fit(desk.folder / "table")
    assert roc_auc_score(rows["y"], desk.scores(rows)) > 0.65


def test_a_files_own_column_wins_over_its_folder(desk, random):
    rows = plans(random, 900)
    desk.fit(rows)
    np.testing.assert_array_equal(desk.scores(rows, name="plan=pro/rows.csv"), desk.scores(rows))


def test_the_code_page_of_an_earlier_day_is_named(spark, desk, random):
    for name, encoding in (("day_1.csv", "cp1252"), ("day_2.csv", "utf-8")):
        path = desk.saved(plans(random, 300, town=random.choice(["Köln", "München"], 300)), f"days/{name}")
        path.write_bytes(path.read_text().encode(encoding))
    notes = trained(spark, desk.folder / "days", desk.folder / "out", label="y", folds=2).summary()[
        "detected"
    ]
    assert any("day_1.csv: not UTF-8, so read as cp1252" in note for note in notes)
