"""One table, written in many ways, gets the same scores."""

import json
import tempfile
from decimal import Decimal
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from meaning_helpers import labels, moments

from dac_tasks import DACClassifier
from dac_tasks.artifacts.model_file import load_model, save_model
from dac_tasks.modelling.scoring_files import score_chunks
from dac_tasks.reading.cells.layout import detect_layout
from dac_tasks.reading.guessing.describe import describe
from dac_tasks.reading.in_memory import expand
from dac_tasks.rules.scoring import Scorer
from dac_tasks.settings import Settings


def table(rows=1200):
    random = np.random.default_rng(0)
    dose = np.where(random.random(rows) < 0.1, np.nan, random.integers(1, 12, rows) / 10)
    shop, at = random.integers(0, 4, rows), moments(random, rows, "2026-03-15").dt.tz_localize("UTC")
    region = random.choice(np.array(["north", "s/e", "Öst = 1", None]), rows)
    odds = (
        2.0 * (dose > 0.3) + shop % 2 + 2.0 * (at.dt.hour < 6) + (at.dt.weekday > 4) - 2.0 * (region == "s/e")
    )
    columns = {"order": np.arange(rows) + 2**60, "dose": dose, "shop_id": shop, "at": at, "region": region}
    return pd.DataFrame(columns | {"y": labels(random, odds - 2)})


TABLE = table()
WRITERS = {
    "parquet": lambda rows, path: rows.to_parquet(path, index=False),
    "csv": lambda rows, path: rows.to_csv(path, index=False),
    "csv.gz": lambda rows, path: rows.astype({"dose": float}).to_csv(
        path, index=False, sep=";", decimal=",", na_rep="NULL"
    ),
    "tsv": lambda rows, path: rows.to_csv(path, index=False, sep="\t", encoding="utf-16"),
}
FRACTIONS = {
    "float64": lambda column: column,
    "float32": lambda column: column.astype("float32"),
    "decimal": lambda column: column.map(lambda value: Decimal(f"{value:.3f}"), na_action="ignore"),
}
TIMES = {
    "typed": lambda at: at.dt.as_unit("ms"),
    "text": lambda at: at.map(pd.Timestamp.isoformat),
    "epoch": lambda at: at.dt.as_unit("us").astype("int64"),
}


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("forms") / "model.json"
    with pytest.warns(UserWarning, match="Keys"):
        DACClassifier(timezone="America/New_York").fit(TABLE.drop(columns="y"), TABLE["y"]).save(path)
    assert {"dose", "shop_id", "hour(at)", "region"} <= set(load_model(path).columns)
    return path


@settings(max_examples=40)
@given(
    ending=st.sampled_from(list(WRITERS)),
    fraction=st.sampled_from(list(FRACTIONS)),
    whole=st.sampled_from(["int8", "int64", "float64", "str", "category"]),
    time=st.sampled_from(list(TIMES)),
    zone=st.sampled_from(["UTC", "Asia/Kolkata", "Europe/Rome", "Pacific/Honolulu"]),
    order=st.permutations(list(TABLE)),
    folders=st.lists(st.sampled_from(["region", "shop_id"]), unique=True),
)
def test_every_form_means_the_same(model, ending, fraction, whole, time, zone, order, folders):

    rows = TABLE.assign(
        dose=FRACTIONS[fraction](TABLE["dose"]),
        shop_id=TABLE["shop_id"].astype(whole),
        at=TIMES[time](TABLE["at"].dt.tz_convert(zone)),
    )[order]
    estimator, scorer = DACClassifier.load(model), Scorer(load_model(model))
    expected = estimator.predict_proba(TABLE)[:, 1]
    np.testing.assert_array_equal(estimator.predict_proba(rows)[:, 1], expected)

    with tempfile.TemporaryDirectory() as name:
        for values, part in rows.groupby(folders, dropna=False, observed=True) if folders else [((), rows)]:
            texts = ["__HIVE_DEFAULT_PARTITION__" if pd.isna(one) else quote(str(one), "") for one in values]
            folder = Path(name, *map("{}={}".format, folders, texts))
            folder.mkdir(parents=True, exist_ok=True)
            WRITERS[ending](part.drop(columns=folders), folder / f"part-0.{ending}")
        files, description = expand([Path(name)]), scorer.model.description
        found = describe(files, Settings(label="y"))
        layouts = {path: detect_layout(path, Settings(), description) for path in files}
        scored = pa.concat_tables(
            chunk.table
            for path, own in layouts.items()
            for chunk in score_chunks(path, own, scorer, own.id_columns)
        )
    assert found.fields == description.fields
    np.testing.assert_array_equal(scored.sort_by("order")["score"], expected)


def test_a_model_of_version_1_reads_as_it_did(desk, random):
    fields = {"plan": "categorical", "customer_id": "ignored", "dose": "numeric", "y": "label"}
    rules = [
        {"when": [["plan", "=", "Pro"]], "label": "1", "points": 1},
        {"when": [["dose", ">", 0.1]], "label": "1", "points": 2},
    ]
    stored = {"format": "dac-model", "version": 1, "preset": "scorecard", "positive": "1", "rules": rules}
    stored |= {"base": {"0": 0, "1": 0}, "description": {"dataset": "table", "fields": fields}}
    desk.model.write_text(json.dumps(stored))
    rows = pd.DataFrame({"plan": ["Pro", "pro"], "customer_id": [7, 8], "dose": np.float32([0, 0.1])})
    for _ in range(2):  # also after it has been saved again
        scored = desk.score(rows, name="new.parquet")
        assert list(scored.rows[0]) == ["score", "prediction"]
        assert np.log(scored.column() / (1 - scored.column())) == pytest.approx([1, 2])
        save_model(load_model(desk.model), desk.model)
