"""One row as a dict takes a short way, and gets what the same row gets in a list."""

import datetime
import functools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dac_tasks import DACClassifier, DacError

CITIES = ["Café Süd", "MW", "mW", "7", "2.5", "true", "NA", "-999"]
RETYPED = [
    " CAFE\u0301  süd",
    "mw",
    "7.0",
    7,
    7.0,
    2.5,
    True,
    "TRUE",
    "",
    None,
    np.nan,
    -999,
    np.int64(7),
    b"MW",
]
SIZES = [
    0,
    3,
    3.5,
    -0.0,
    "4",
    " 4 ",
    "1,200",
    "$5",
    "5%",
    "n/a",
    "",
    None,
    np.nan,
    np.inf,
    -999,
    "-999",
    "big",
]
DAYS = ["2026-02-07", "7 Feb 2026", "2026-02-09", None, "never", datetime.date(2026, 2, 8), pd.NaT, 46060]


@functools.cache
def fitted(preset, missing):
    random = np.random.default_rng(0)
    city, size = random.integers(0, len(CITIES), 4000), random.integers(0, 8, 4000)
    day = pd.Timestamp("2026-02-01") + pd.to_timedelta(random.integers(0, 28, 4000), "D")
    frame = pd.DataFrame(
        {"city": np.array(CITIES)[city], "size": np.where(size == 7, np.nan, size), "day": day}
    )
    odds = (city - 3.5) / 2 + (size - 3.5) / 2 + 2 * (day.weekday > 4) + (day.day > 7) - 1
    return DACClassifier(preset=preset, missing=missing).fit(frame, odds + random.logistic(size=4000) > 0)


def outcome(model, given):
    try:
        return model.predict_proba(given).tolist()
    except DacError as error:
        return str(error)


@pytest.mark.parametrize("kind", [("scorecard", None), ("scorecard", "-999,big"), ("paper", None)])
@settings(max_examples=200)
@given(
    st.tuples(*map(st.sampled_from, (CITIES + RETYPED, [*SIZES, True, 2**70, np.float32(3.1)], DAYS))),
    st.sampled_from([("city", "size", "day")] * 3 + [("City ", "SIZE", "day"), ("city", "other", "day")]),
)
def test_a_dict_scores_as_the_same_row_in_a_list(kind, values, names):
    row = dict(zip(names, values, strict=True))
    assert outcome(fitted(*kind), row) == outcome(fitted(*kind), [row])


def test_a_plain_row_takes_the_short_way_also_after_pickling(monkeypatch):
    model, row = pickle.loads(pickle.dumps(fitted("scorecard", None))), {"city": "MW", "size": 3, "day": None}
    expected = model.predict_proba([row])
    monkeypatch.delattr(DACClassifier, "_rows")
    assert model.predict_proba(row).tolist() == expected.tolist()
