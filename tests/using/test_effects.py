"""Effects, contributions, reasons, scaled points and differences, against the scorer and the rows."""

import dataclasses
import itertools
import json
import math
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from using_helpers import PAPER, SCORECARD, model_of, rule, saved

from dac_tasks import DACClassifier, DacError
from dac_tasks.artifacts.model_file import load_model, model_bytes
from dac_tasks.rules.model import ColumnCounts, Condition, Rule, Scale
from dac_tasks.rules.review.contributions import by_input
from dac_tasks.rules.review.differences import differences
from dac_tasks.rules.review.effects import bases, effects_of
from dac_tasks.rules.review.reasons import _largest
from dac_tasks.rules.review.scaling import scaled
from dac_tasks.rules.scoring import Scorer

FIELDS = {"c": "categorical", "d": "categorical", "x": "numeric", "y": "numeric"}
NUMBERS = [-1.0, 0.0, 0.5, 1.0, 2.0, 3.0, None]
EVERY_ROW = pd.MultiIndex.from_product([[*"abez", None]] * 2 + [NUMBERS] * 2, names=list(FIELDS)).to_frame(
    False
)
EVERY_TABLE = pa.Table.from_pandas(EVERY_ROW)


@st.composite
def scorecards(draw, classes=("no", "yes")):
    def conditions(name):
        if FIELDS[name] == "categorical":
            sets = [("a", "b"), ("b", "e"), ("a", None), ("a", "b", "e", None), ("e",), (None,)]
            tests = [("missing",), ("=", "a"), ("=", "b"), *itertools.product(("in", "not in"), sets)]
            return [[(name, *test)] for test in tests]
        ends = [[(name, sign, cut)] for sign in ("<=", ">") for cut in (0.0, 1.0, 2.0)]
        return [[(name, "missing")], *ends, *(low + high for low in ends[3:] for high in ends[:3])]

    rules = []
    for _ in range(draw(st.integers(0, 12))):
        names = draw(st.lists(st.sampled_from(list(FIELDS)), min_size=1, max_size=3, unique=True))
        when = [one for name in names for one in draw(st.sampled_from(conditions(name)))]
        rules.append(rule(draw(st.sampled_from(classes)), *when, points=draw(st.integers(-30, 30)) / 7))
    return model_of("scorecard", FIELDS, {label: at / 3 for at, label in enumerate(classes)}, rules)


def holds(span, frame, named):
    """Of a span as `--json` prints it."""
    column = frame[span["column"]]
    if "value" in span or "other" in span:
        return column == span["value"] if "value" in span else column.notna() & ~column.isin(named)
    if "in" in span or "not_in" in span:
        members = span.get("in", span.get("not_in"))
        return np.where(column.isna(), None in members, column.isin(members)) == ("in" in span)
    if "missing" in span:
        return column.isna()
    low, high = (
        end if span[key] is None else span[key] for key, end in (("above", -np.inf), ("at_most", np.inf))
    )
    return (column > low) & (column <= high)


def memberships(lines, frame):
    sides = zip(*(line["spans"] for line in lines), strict=True)
    named = {
        side[0]["column"]: [value for span in side for value in span.get("in", [span.get("value")])]
        for side in sides
    }
    found = [
        np.all([holds(one, frame, named[one["column"]]) for one in line["spans"]], axis=0) for line in lines
    ]
    return np.array(found).reshape(-1, len(frame))


def totals_of(model, table=EVERY_TABLE):
    scorer = Scorer(model)
    totals = dict(zip(model.classes, scorer.totals(scorer.cells_of(table)), strict=True))
    return totals if len(totals) > 2 else {model.positive: totals.pop(model.positive) - totals.popitem()[1]}


@given(st.one_of(scorecards(), scorecards(("p", "q", "r"))))
def test_effects_and_contributions_add_up_on_every_row(model):
    sums, expected = (
        {label: np.full(len(EVERY_ROW), base) for label, base in bases(model).items()},
        totals_of(model),
    )
    for effect in effects_of(model):
        within = memberships([line.record() for line in effect.lines], EVERY_ROW)
        sums[effect.label] += [line.points for line in effect.lines] @ within
        grouped = memberships([group.record() for group in effect.groups], EVERY_ROW)
        np.testing.assert_allclose(
            [group.points for group in effect.groups] @ grouped,
            [line.points for line in effect.lines] @ within,
            atol=1e-9,
        )
        assert not any({"in", "not_in"} & set(span.record()) for line in effect.lines for span in line.spans)
        assert len(effect.columns) > 2 or set(within.sum(axis=0)) <= {1, len(effect.columns) % 2}
    values, typical = by_input(Scorer(model), EVERY_TABLE)
    for at, label in enumerate(sums):
        np.testing.assert_allclose(sums[label], expected[label], rtol=0, atol=1e-9)
        np.testing.assert_allclose(
            values[..., at].sum(axis=1) + typical[at], expected[label], rtol=0, atol=1e-9
        )


@given(scorecards(), scorecards())
def test_differences_add_up_to_the_change_of_every_row(before, after):
    change = np.full(len(EVERY_ROW), bases(after)["yes"] - bases(before)["yes"])
    for difference in differences(effects_of(before), effects_of(after)):
        lines = [{"spans": [span.record() for span in one.spans]} for one in difference.by_value()]
        change += [one.points for one in difference.by_value()] @ memberships(lines, EVERY_ROW)
    np.testing.assert_allclose(change, totals_of(after)["yes"] - totals_of(before)["yes"], rtol=0, atol=1e-9)
    assert (
        differences(effects_of(after), effects_of(dataclasses.replace(after, rules=after.rules[::-1]))) == []
    )


@given(scorecards())
def test_whole_points_stay_within_the_stated_error(model):
    rounded, error = scaled(model, Scale(600, 50, 20), "model")
    exact, whole = (
        600 - 20 / math.log(2) * (math.log(50) + totals_of(own)["yes"]) for own in (model, rounded)
    )
    np.testing.assert_allclose(whole, np.rint(whole), rtol=0, atol=1e-9)
    assert np.abs(whole - exact).max() <= error + 1e-9 <= len(model.rules) + 1


def test_many_small_steps_survive_rounding():
    model = model_of(
        "scorecard",
        FIELDS,
        {"no": 0, "yes": 0},
        [rule("yes", ("x", ">", n / 50), points=0.01) for n in range(100)],
    )
    rounded, error = scaled(model, Scale(600, 50, 20), "model")
    assert error < 1 and np.ptp(totals_of(rounded)["yes"]) == pytest.approx(1, abs=0.02)


@pytest.fixture(scope="module")
def loans(tmp_path_factory):
    """Synthetic rows, with their file and a fitted model's."""
    random, count, folder = np.random.default_rng(0), 6000, tmp_path_factory.mktemp("loans")
    frame = pd.DataFrame(
        {
            "age": random.integers(18, 80, count),
            "debt": np.where(random.random(count) < 0.1, np.nan, random.integers(0, 9000, count)),
            "plan": random.choice(["monthly", "yearly", "=trial", None], count),
            "town": random.choice([f"t{n}" for n in range(40)], count),
        }
    )
    monthly = frame["plan"] == "monthly"
    total = (
        1.5 * (frame["age"] <= 25) + frame["debt"].fillna(0) / 4000 + 2 * monthly * (frame["age"] > 60) - 2
    )
    total += frame["town"].str[1:].astype(int) / 30 + (frame["plan"] == "=trial")
    frame["bad"] = np.where(random.random(count) < 1 / (1 + np.exp(-total)), "yes", "no")
    frame.to_csv(folder / "loans.csv", index=False)
    DACClassifier().fit(frame.drop(columns="bad"), frame["bad"]).save(folder / "model.json")
    return frame, folder / "loans.csv", folder / "model.json"


def log_odds(scores):
    return np.log(scores / (1 - scores))


def test_printed_effects_have_the_training_rows_and_add_up_to_the_scores(loans, dac):
    frame, rows, path = loans
    printed = json.loads(dac("effects", path, "--json").out)
    total = np.full(len(frame), printed["base"]["yes"])
    for effect in printed["effects"]:
        within = memberships(effect["lines"], frame)
        own = [line["points"] for line in effect["lines"]] @ within
        total += own
        assert effect["mean"] == pytest.approx(own.mean(), abs=1e-4)
        for line, members in zip(effect["lines"], within, strict=True) if len(effect["columns"]) == 1 else ():
            assert line["rows"] == members.sum()
            assert line["rate"] == (
                pytest.approx((frame["bad"][members] == "yes").mean()) if members.any() else None
            )
    np.testing.assert_allclose(total, log_odds(dac("score", path, rows).column()), rtol=0, atol=1e-9)
    assert printed["effects"][0]["columns"] == ["debt"] and ["age", "plan"] in [
        e["columns"] for e in printed["effects"]
    ]

    lines = [(line["when"], line["points"]) for effect in printed["effects"] for line in effect["lines"]]
    assert [(row["when"], float(row["points"])) for row in dac("effects", path, "--csv").rows][1:] == lines
    assert list(DACClassifier.load(path).effects_[["when", "points"]].itertuples(False)) == lines
    town = dac("effects", path, "--top", 1, "TOWN").out
    assert 1 < town.count("town in {") < 12 and "debt" not in town


def test_the_weaker_lines_of_a_long_effect_are_pooled(dac, loans, tmp_path):
    model = load_model(loans[2])
    rules = [Rule((Condition("town", "=", f"t{n}"),), model.positive, points=(n + 1) / 10) for n in range(40)]
    (path := tmp_path / "towns.json").write_bytes(model_bytes(dataclasses.replace(model, rules=tuple(rules))))
    town = dac("effects", path, "town").out
    assert town.count("town=") == 12 and "weaker, from" in town


def test_rows_are_counted_by_weight_and_at_the_real_class_rate(loans):
    frame = loans[0]
    model = DACClassifier(negative_ratio=0.5).fit(frame[["age"]], frame["bad"], sample_weight=3)
    lines = model.effects_.dropna()
    assert lines["rows"].sum() == pytest.approx(3 * len(frame), rel=0.03)
    assert np.average(lines["rate"], weights=lines["rows"]) == pytest.approx(
        (frame["bad"] == "yes").mean(), abs=0.02
    )


def test_an_edited_cut_has_no_count_but_keeps_its_points(loans, dac, tmp_path):
    model = load_model(loans[2])
    edited = dataclasses.replace(model, rules=(rule("no", ("debt", ">", 1234.5), points=1.0),))
    lines = dac("effects", saved(edited, tmp_path), "debt", "--csv").rows[1:]
    assert [(line["when"], float(line["points"]), line["rows"]) for line in lines] == [
        ("debt <= 1234.5", 0, ""),
        ("debt > 1234.5", -1, ""),
        ("debt is missing", 0, str(loans[0]["debt"].isna().sum())),
    ]
    assert effects_of(edited)[0].mean == pytest.approx(-(loans[0]["debt"] > 1234.5).mean(), abs=0.01)


def test_a_column_with_no_rule_is_said_to_have_no_effect(loans, dac, tmp_path):
    assert (
        dac("fit", loans[1], "--label", "bad", "--max-rules", 1, "--model", tmp_path / "one.json").status == 0
    )
    said = [dac("effects", tmp_path / "one.json", name).out for name in ("town", "debt", "age", "plan")]
    assert said[0] == "No rule tests town, so it does not move the score.\n"
    assert any("of the importance" in text for text in said[1:])


def test_contributions_make_a_shap_explanation(loans):
    import shap

    frame, model = loans[0].drop(columns="bad"), DACClassifier.load(loans[2])
    explanation = shap.Explanation(**model.contributions(frame.iloc[:, ::-1])._asdict())
    total = explanation.values.sum(axis=1) + explanation.base_values
    np.testing.assert_allclose(total, log_odds(model.predict_proba(frame)[:, 1]), rtol=0, atol=1e-9)
    np.testing.assert_allclose(explanation.values.mean(axis=0), 0, atol=1e-4)
    assert explanation[:, "age"].data.tolist() == frame["age"].tolist()


def test_contributions_of_several_classes_and_a_date():
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"at": pd.Timestamp("2026-01-01") + pd.to_timedelta(random.integers(0, 9000, 900), "h")}
    )
    labels = np.where(frame["at"].dt.hour > 15, 10, np.where(frame["at"].dt.weekday > 4, 2, 1))
    model = DACClassifier().fit(frame, labels)
    values, base_values, _, names = model.contributions(frame)
    powers = np.exp(values.sum(axis=1) + base_values)
    assert names == ["at"] and values.shape == (900, 1, 3)
    np.testing.assert_allclose(
        powers / powers.sum(axis=1, keepdims=True), model.predict_proba(frame), atol=1e-9
    )
    own = model.reasons(frame, 1)["reason_1"][labels == model.positive_]
    assert own.str.startswith("weekday(at) is S").mean() > 0.9


def test_two_independent_columns_get_their_shapley_values():
    both = rule("yes", ("c", "=", "a"), ("x", ">", 0.0), points=-2.0, support=0.04, confidence=0.5)
    counts = {
        "c": ColumnCounts(("a",), ((1, 9, 0), (0, 0, 0))),
        "x": ColumnCounts((0.0,), ((2, 8, 0), (0, 0, 0))),
    }
    model = model_of("scorecard", FIELDS, {"no": 0, "yes": 0}, [both], counts=counts)
    values, typical = by_input(Scorer(model), pa.table({"c": list("aazz"), "x": [1.0, 0.0, 1.0, 0.0]}))
    c, x = np.array([[1, 1, 0, 0], [1, 0, 1, 0]])
    np.testing.assert_allclose(values[:, 0, 0], -2 * ((c - 0.1) * 0.8 + (c - 0.1) * x) / 2, atol=1e-12)
    np.testing.assert_allclose(values[:, 2, 0], -2 * ((x - 0.8) * 0.1 + (x - 0.8) * c) / 2, atol=1e-12)
    assert typical == pytest.approx([-0.16])


def test_reasons_are_the_largest_contributions_in_words(loans, dac):
    frame, rows, path = loans
    model, printed = DACClassifier.load(path), dac("score", path, rows, "--reasons", 3).rows
    values, _, _, names = model.contributions(frame)
    medians = {name: frame[name].quantile(0.5, "lower") for name in ("age", "debt")}
    for row, own, inputs in zip(printed, values, frame.to_dict("records"), strict=True):
        raising = [names[at] for at in np.argsort(-own, kind="stable")[:3] if own[at] > 0]
        expected = [
            f"{name} is missing" if pd.isna(inputs[name])
            else f"{name} is {inputs[name]:.0f} (median {medians[name]:.0f})" if name in medians
            else f"{name} is {inputs[name]}"
            for name in raising
        ]  # fmt: skip
        assert [row[f"reason_{n}"] for n in (1, 2, 3)] == [*expected, "", "", ""][:3]
    assert [row["score"] for row in printed] == [row["score"] for row in dac("score", path, rows).rows]
    assert model.reasons(frame)["reason_2"].fillna("").tolist() == [row["reason_2"] for row in printed]


@given(st.integers(0, 6), st.sampled_from([0, 1, 513]), st.integers(1, 8), st.integers(0, 100))
def test_reasons_are_ranked_as_by_a_stable_sort(columns, rows, count, seed):
    amounts = np.random.default_rng(seed).choice([-2, -0.0, 0, 1e-12, 0.3, 0.3 + 1e-9, 7], (columns, rows))
    padded = np.vstack([amounts, np.zeros((count, rows))])
    order = np.argsort(-padded, axis=0, kind="stable")[:count]
    expected = np.where(np.take_along_axis(padded, order, axis=0) > 1e-9, order + 1, 0)
    np.testing.assert_array_equal(_largest(amounts, count, 1e-9), expected)


def test_a_malformed_row_has_no_reasons_and_no_points(dac, tmp_path):
    (tmp_path / "rows.csv").write_text("reason_1,colour,code,age\na,red,7,x\nb,red,1,12345678901234\n")
    flags = "--reasons", 2, "--scale", "--keep", "reason_1", "--max-bad-share", 1
    bad, good = dac("score", saved(SCORECARD, tmp_path), tmp_path / "rows.csv", *flags).rows
    assert list(bad.values()) == ["a", "", "", "", "", ""] and good["input_reason_1"] == "b"
    assert (good["reason_1"], good["reason_2"]) == ("colour is red", "age is 12345678901234")


def test_rules_effects_and_scores_agree_in_whole_points(loans, dac):
    frame, rows, path = loans
    scale = "--scale", "500,20,40"
    printed, effects = (
        dac("score", path, rows, *scale),
        json.loads(dac("effects", path, "--json", *scale).out),
    )
    by_effects = effects["base"]["yes"] + sum(
        [line["points"] for line in effect["lines"]] @ memberships(effect["lines"], frame)
        for effect in effects["effects"]
    )
    assert [row["points"] for row in printed.rows] == list(map(str, by_effects))
    exact = 500 - 40 / math.log(2) * (math.log(20) + log_odds(dac("score", path, rows).column()))
    assert (
        0.5 < np.abs(by_effects - exact).max() <= float(re.search("at most ([0-9.]+) points", printed.err)[1])
    )

    listed, model = dac("rules", path, "--csv", *scale), load_model(path)
    points = {row["when"]: int(row["points"]) for row in listed.rows}
    matches = Scorer(model).matches(pa.Table.from_pandas(frame[:50]))
    by_rules = [points[" and ".join(map(str, one.when))] for one in model.rules] @ matches
    assert (by_rules + int(re.search("starts with (-?[0-9]+)", listed.err)[1]) == by_effects[:50]).all()


def test_diff_shows_an_edit_as_the_rows_that_it_moves(dac, tmp_path):
    def written(name, cut, *more, **changes):
        rules = [rule("yes", ("x", ">", cut), points=1.0), rule("yes", ("c", "=", "a"), points=0.5), *more]
        return saved(model_of("scorecard", FIELDS, {"no": 0, "yes": 0}, rules, **changes), tmp_path, name)

    old = written("old.json", 1.0)
    new = written("new.json", 2.0, rule("no", ("d", "missing"), points=1.0), monotone={"x": "increasing"})
    printed = json.loads(dac("diff", old, new, "--json").out)
    found = {
        (*effect["columns"], effect["status"]): [
            (one["when"], one["before"], one["after"]) for one in effect["lines"]
        ]
        for effect in printed["effects"]
    }
    assert found == {("x", "changed"): [("1 < x <= 2", 1, 0)], ("d", "added"): [("d is missing", 0, -1)]}
    text = dac("diff", old, new, "x").out
    assert "x was free, and is increasing." in text and "-1.0000" in text and "d is missing" not in text
    assert dac("diff", old, old).out == "The two give the same scores.\n"


def test_diff_takes_a_column_that_has_changed_its_kind_or_place(dac, tmp_path):
    pair = rule("yes", ("c", "=", "a"), ("y", ">", 1.0), points=1.0)
    old = model_of("scorecard", FIELDS, {"no": 0, "yes": 0}, [pair, rule("yes", ("x", ">", 1.0), points=1.0)])
    fields = dict(reversed(FIELDS.items())) | {"x": "categorical"}
    new = model_of("scorecard", fields, {"no": 0, "yes": 0}, [pair, rule("yes", ("x", "=", "2"), points=1.0)])
    printed = json.loads(dac("diff", saved(old, tmp_path, "old.json"), saved(new, tmp_path), "--json").out)
    assert sorted((*one["columns"], one["status"]) for one in printed["effects"]) == [
        ("x", "added"),
        ("x", "removed"),
    ]


THREE = model_of("scorecard", {"age": "numeric"}, dict.fromkeys("abc", 0), [])


@pytest.mark.parametrize(
    ("model", "command", "words"),
    [
        (PAPER, "effects MODEL", "paper preset"),
        (PAPER, "score MODEL ROWS --reasons 3", "has no reasons"),
        (PAPER, "rules MODEL --scale", "has no scaled points"),
        (PAPER, "diff MODEL OTHER", "has no effects to compare"),
        (THREE, "effects MODEL --scale", "has 3 classes"),
        (THREE, "diff MODEL OTHER", "same classes"),
        (SCORECARD, "effects MODEL agee", "COLUMN names 'agee'"),
        (SCORECARD, "score MODEL ROWS --reasons -1", "from 0 to 100"),
        *(
            (SCORECARD, f"rules MODEL --scale {text}", "three numbers")
            for text in ("600", "600,0,20", "nan,1,1")
        ),
    ],
)
def test_what_has_no_answer_is_refused(model, command, words, dac, rows_file, tmp_path):
    names = {
        "MODEL": saved(model, tmp_path),
        "OTHER": saved(SCORECARD, tmp_path, "other.json"),
        "ROWS": rows_file,
    }
    result = dac(*(names.get(word, word) for word in command.split()))
    assert (result.status, result.out) == (1, "") and words in result.err


def test_the_estimator_refuses_contributions_of_a_vote(tmp_path):
    with pytest.raises(DacError, match="no contributions"):
        DACClassifier.load(saved(PAPER, tmp_path)).contributions({"colour": "red", "code": 7})
