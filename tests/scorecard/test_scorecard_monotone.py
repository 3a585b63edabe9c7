"""Monotone columns, on synthetic rows whose labels pull against them."""

import dataclasses
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dac_tasks import DACClassifier, DacError
from dac_tasks.artifacts.model_file import load_model, model_bytes, parse_model
from dac_tasks.description import Description
from dac_tasks.rules.model import Condition, Model, Rule


def contrary_rows(seed, count):
    random = np.random.default_rng(seed)
    rows = pd.DataFrame({name: random.integers(0, 12, count).astype(float) for name in "xyz"})
    rows["c"] = random.choice(list("abc"), count)
    x, y, z, c = (rows[name] for name in "xyzc")
    terms = [
        np.sin(x),
        np.sin(y),
        (c == "a") * (x - 6) / 3,
        (x > 5) * (y > 5),
        (z > 3) * (y < 4) * (c == "b"),
    ]
    total = x / 4 - y / 4 + random.normal(0, 1.5, len(terms)) @ np.array(terms, float)
    labels = (random.random(count) < 1 / (1 + np.exp(-total))).astype(int)
    return rows.mask(random.random(rows.shape) < 0.05), labels


NUMBERS = [np.nan, *np.arange(-1.0, 13.0)]
EVERY_ROW = pd.DataFrame(itertools.product(NUMBERS, NUMBERS, NUMBERS, [*"abcd", None]), columns=list("xyzc"))


def steps(model):
    """Of the positive class's score, from each value of x to the next on every row; and the same of y."""
    scores = model.predict_proba(EVERY_ROW)[:, list(model.classes_).index(model.positive_)].reshape(
        15, 15, 15, 5
    )
    return np.diff(scores[1:], axis=0), np.diff(scores[:, 1:], axis=1)


@pytest.mark.filterwarnings("ignore:.*:UserWarning")
@settings(max_examples=20)
@given(
    st.integers(0, 1000),
    st.sampled_from([25, 600, 5000]),
    st.sampled_from([None, 1, 6, 25]),
    st.sampled_from([0, 1]),
)
def test_no_row_moves_the_wrong_way(seed, count, budget, positive):
    model = DACClassifier(
        increasing="x", decreasing=["y"], max_rules=budget, positive=positive, numeric="x,y,z"
    )
    of_x, of_y = steps(model.fit(*contrary_rows(seed, count)))
    assert of_x.min() >= -1e-12 and of_y.max() <= 1e-12


@pytest.mark.filterwarnings("ignore:.*:UserWarning")
def test_the_same_rows_move_a_free_model_both_ways_and_a_monotone_one_keeps_conjunctions(tmp_path):
    rows, labels = contrary_rows(3, 8000)
    assert all(own.min() < -0.01 and own.max() > 0.01 for own in steps(DACClassifier().fit(rows, labels)))
    DACClassifier(increasing="x", decreasing="y").fit(rows, labels).save(tmp_path / "model.json")
    loaded = DACClassifier.load(tmp_path / "model.json")
    assert steps(loaded)[0].max() > 0.05 and loaded.rules_["when"].str.contains("[xy] [<>].* and ").any()
    assert (loaded.increasing, load_model(tmp_path / "model.json").monotone["y"]) == ("x", "decreasing")


@pytest.mark.parametrize(
    ("arguments", "classes", "words"),
    [
        ({"increasing": "c"}, 2, "'c', which in The training data is not numeric"),
        ({"decreasing": "at"}, 2, r"Name one of its parts: day\(at\), year\(at\)"),
        ({"increasing": "xx"}, 2, "no such column"),
        ({"increasing": "x", "decreasing": "0"}, 2, "x is in both"),
        ({"increasing": "x", "preset": "paper"}, 2, "paper preset .* cannot honour --increasing"),
        ({"decreasing": "x"}, 3, "more than two classes"),
    ],
)
def test_what_cannot_be_honoured_is_refused(arguments, classes, words):
    rows = contrary_rows(0, 90)[0].assign(at=pd.date_range("2026-01-01", periods=90).date)
    with pytest.raises(DacError, match=words):
        DACClassifier(**arguments).fit(rows, np.arange(90) % classes)


def test_a_repeated_flag_loses_no_column_in_silence(dac, tmp_path):
    rows, labels = contrary_rows(0, 300)
    rows.assign(label=labels, first=1, last=2).to_csv(tmp_path / "rows.csv", index=False)
    flags = "--numeric x,y,z --increasing x --decreasing y --increasing z --ignore c --ignore first,last"
    result = dac("fit", tmp_path / "rows.csv", "--model", tmp_path / "model.json", *flags.split())
    model = load_model(tmp_path / "model.json")
    assert model.monotone == {"x": "increasing", "y": "decreasing", "z": "increasing"}
    assert model.description.fields["c"] == "categorical"  # as in release 0.1.0
    assert "--ignore is given again, so 'first,last' replaces 'c'." in result.err


def edited(*rules):
    fields = {"x": "numeric", "z": "numeric", "c": "categorical", "bad": "label"}
    made = tuple(Rule(tuple(Condition(*one) for one in when), label, points=p) for label, p, *when in rules)
    return Model(
        "scorecard", Description("table", fields), ("0", "1"), "1", (0, 0), made, monotone={"x": "increasing"}
    )


def test_loading_names_the_rule_and_the_rows_that_break_a_direction():
    rising, falling = ("1", 1, ("x", ">", 3.0)), ("1", -1, ("x", ">", 3.0), ("c", "=", "a"))
    assert len(parse_model(model_bytes(edited(rising, falling)).decode(), "m.json").rules) == 2
    with pytest.raises(DacError) as refusal:
        parse_model(
            model_bytes(edited(rising, falling, ("0", 0.5, ("x", ">", 3.0), ("z", "<=", 1.0)))).decode(),
            "m.json",
        )
    assert (
        "m.json, line 12, rule 2: x is increasing, but the score falls as x passes 3 where c=a and z <= 1."
        in str(refusal.value)
    )


ENDS = [(name, sign, cut) for name in "xz" for sign in ("<=", ">") for cut in (2.0, 5.0)]


@given(
    st.lists(
        st.tuples(
            st.sampled_from("01"),
            st.sampled_from([-1, 1, 2]),
            st.sampled_from([("x", ">", 2.0), ("x", ">", 2.0), ("x", "<=", 2.0)]),
            st.sampled_from([*ENDS, ("x", ">", 2.0), ("z", "missing"), ("c", "missing"), ("c", "=", "a")]),
        ),
        max_size=3,
    ),
    st.integers(0, 3),
)
def test_loading_refuses_exactly_the_models_that_have_a_wrong_row(tmp_path_factory, rules, cushion):
    model, path = (
        edited(("1", cushion, ("x", ">", 2.0)), *rules),
        tmp_path_factory.getbasetemp() / "edited.json",
    )
    path.write_bytes(model_bytes(dataclasses.replace(model, monotone={})))
    is_wrong = steps(DACClassifier.load(path))[0].min() < -1e-9
    path.write_bytes(model_bytes(model))
    if is_wrong:
        with pytest.raises(DacError, match="x is increasing, but the score falls"):
            load_model(path)
    else:
        assert load_model(path).monotone == {"x": "increasing"}
