"""Sets of values in what a person reads, on hand-made models."""

import dataclasses
import json

import numpy as np
import pytest
from using_helpers import SET_VALUES, in_process, logistic, model_of, rule, saved, with_sets

from dac_tasks import DACClassifier, DacError
from dac_tasks.artifacts.model_file import load_model
from dac_tasks.artifacts.rule_files import write_bag_rules
from dac_tasks.export.pmml.document import pmml_document
from dac_tasks.export.sql.query import scoring_query
from dac_tasks.export.sql.readable import readable_query
from dac_tasks.rules.model import ColumnCounts, ColumnProfile, Condition, Size
from dac_tasks.rules.review.effects import effects_of
from dac_tasks.rules.scoring import Scorer
from dac_tasks.storage import Location

FIELDS = {"month": "categorical", "town": "categorical", "age": "numeric"}
BUSY = ("dec", "mar", "oct", "sep")


def scorecard(*rules, **more):
    return model_of("scorecard", FIELDS, {"no": 0.0, "yes": 0.0}, rules, **more)


MONTHS = scorecard(
    rule("yes", ("month", "in", BUSY), points=1.0),
    rule("yes", ("month", "not in", ("may", "nov")), points=0.5),
    rule("yes", ("month", "=", "nov"), points=-1.0),
    counts={
        "month": ColumnCounts(
            ("dec", "mar", "may", "nov", "oct", "sep"),
            ((5, 5, 95, 50, 5, 5, 170, 9), (5, 5, 5, 50, 5, 5, 30, 1)),
        )
    },
)


@pytest.mark.parametrize(
    ("operator", "members", "text"),
    [
        ("in", BUSY, "month in {dec, mar, oct, sep}"),
        ("in", ("dec", None), "month in {dec} or missing"),
        ("in", ("dec", "missing"), 'month in {dec, "missing"}'),
        ("in", ("... 3 more", "a, b", 'c"', "{d}"), 'month in {"... 3 more", "a, b", "c\\"", "{d}"}'),
        ("not in", ("may",), "month is not may"),
        ("not in", ("may and june",), 'month is not "may and june"'),
        ("not in", ("missing",), 'month is not "missing"'),
        ("not in", (None,), "month is not missing"),
        ("not in", ("may", None), "month is neither may nor missing"),
        ("not in", ("may", "nov"), "month not in {may, nov}"),
        ("not in", ("may", "nov", None), "month is neither in {may, nov} nor missing"),
    ],
)
def test_a_set_is_written_as_an_analyst_would(operator, members, text):
    assert str(Condition("month", operator, members)) == text


@pytest.mark.parametrize("condition", [("month", "like", "m%"), ("month", "in", "may"), ("age", ">", None)])
@pytest.mark.parametrize(
    "use",
    [
        Scorer,
        effects_of,
        pmml_document,
        lambda model: scoring_query(model, "duckdb", "t"),
        lambda model: readable_query(model, "duckdb", "t"),
    ],
)
def test_a_kind_of_condition_that_is_not_handled_fails_loudly(use, condition):
    with pytest.raises(ValueError, match="unknown operator"):
        use(scorecard(rule("yes", condition, points=1.0)))


def test_a_bag_of_mined_rules_does_not_take_a_set_for_a_value(tmp_path):
    with pytest.raises(ValueError, match="single values"):
        write_bag_rules(Location.of(tmp_path / "bag.parquet"), {0: list(MONTHS.rules)})


def test_size_counts_the_values_that_sets_name():
    assert (
        MONTHS.size == Size(3, 3, 6) and str(MONTHS.size) == "3 rules with 3 conditions and 6 values in sets"
    )
    assert [str(Size(1, 1, 0)), str(Size(0, 0, 0))] == ["1 rule with 1 condition", "0 rules"]


@pytest.mark.parametrize("values", SET_VALUES)
def test_every_way_of_scoring_agrees(values, dac, tmp_path):
    model, table = with_sets(SET_VALUES[values])
    path, expected = saved(model, tmp_path), in_process(model, table)[:, 0]
    assert load_model(path) == model
    table.to_pandas().to_csv(tmp_path / "rows.csv", index=False)
    estimator = DACClassifier.load(path)
    contributions = estimator.contributions(table)
    explained = json.loads(dac("explain", path, tmp_path / "rows.csv", "--rows", "all", "--json").out)
    for found in (
        dac("score", path, tmp_path / "rows.csv", "--reasons", 2).column(),
        [estimator.predict_proba(row)[0, 1] for row in table.to_pylist()],
        logistic(contributions.values.sum(axis=1) + contributions.base_values),
        logistic([row["classes"]["yes"]["total"] - row["classes"]["no"]["total"] for row in explained]),
    ):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)
    assert estimator.feature_importances_.sum() == pytest.approx(1)


def test_a_member_matches_in_another_spelling(tmp_path):
    model = DACClassifier.load(
        saved(dataclasses.replace(MONTHS, profile={"month": ColumnProfile()}), tmp_path)
    )
    scores = [model.predict_proba({"month": month})[0, 1] for month in ("DEC", "May", "June", None)]
    assert scores == pytest.approx(logistic([1.5, 0, 0.5, 0.5]))
    assert model.reasons({"month": "dec"}, 1)["reason_1"].tolist() == ["month is dec"]


def test_an_effect_reads_as_groups_and_keeps_a_line_for_each_value(dac, tmp_path):
    path = saved(MONTHS, tmp_path)
    text = dac("effects", path).out
    assert [" ".join(line.split()) for line in text.splitlines()[4:9]] == [
        "+1.5000 40 50.0% month in {dec, mar, oct, sep}",
        "+0.0000 100 5.0% month=may",
        "-1.0000 100 50.0% month=nov (*)",
        "+0.5000 200 15.0% month is any other value, or one never seen (*)",
        "+0.5000 10 10.0% month is missing (*)",
    ]
    assert "(*) The points run against" in text and "training never saw" in text
    assert dac("effects", path, "--scale").out.count("(*)") == text.count("(*)")
    (effect,) = json.loads(dac("effects", path, "--json").out)["effects"]
    by_value = {line["spans"][0].get("value"): line["points"] for line in effect["lines"][:-2]}
    assert by_value == dict.fromkeys(BUSY, 1.5) | {"may": 0, "nov": -1} and effect["unseen"] == 0.5
    assert [{"column": "month", "in": list(BUSY)}] in [group["spans"] for group in effect["groups"]]
    lines = {row["when"]: (row["rows"], row["against_rate"]) for row in dac("effects", path, "--csv").rows}
    assert (lines["month=dec"], lines["month=nov"]) == (("10", ""), ("100", "true"))


def test_a_long_set_is_shortened_for_people_and_can_be_seen_whole(dac, tmp_path):
    towns = tuple(f"t{number:03}" for number in range(300))
    long = ("town", "in", (*towns, None))
    path = saved(scorecard(rule("yes", long, ("age", ">", 1.0), points=1.0)), tmp_path)
    (tmp_path / "rows.csv").write_text("town,age\nt299,2\n")
    for command in (("rules", path), ("effects", path), ("explain", path, tmp_path / "rows.csv")):
        assert "t007, ... 292 more} or missing) and age > 1" in dac(*command).out
        assert "t299" in dac(*command, *(["--json"] if "explain" in command else ["--top", 0])).out
    assert "301 values in sets" in dac("rules", path).err
    assert (
        dac("rules", path, "--csv", "--contains", "t299").rows[0]["when"] == f"{Condition(*long)} and age > 1"
    )


def test_two_long_sets_in_a_conjunction_are_not_spelt_out(dac, tmp_path):
    ids = tuple(f"v{number:04}" for number in range(3000))
    path = saved(scorecard(rule("yes", ("month", "in", ids), ("town", "not in", ids), points=1.0)), tmp_path)
    (effect,) = json.loads(dac("effects", path, "--json").out)["effects"]
    (line,) = effect["lines"]
    assert line["spans"] == [{"column": "month", "in": list(ids)}, {"column": "town", "not_in": list(ids)}]


@pytest.mark.parametrize("others", [[], [("age", ">", 1.0)], [("town", "=", "x"), ("age", ">", 1.0)]])
def test_diff_shows_a_set_that_changed_as_its_rule_altered(others, dac, tmp_path):
    paths = [
        saved(scorecard(rule("yes", ("month", "in", months), *others, points=1.0)), tmp_path, f"{at}.json")
        for at, months in enumerate([BUSY, ("apr", "dec", "mar", "oct")])
    ]
    (effect,) = json.loads(dac("diff", *paths, "--json").out)["effects"]
    assert {line["spans"][0]["value"]: line["change"] for line in effect["lines"]} == {"apr": 1, "sep": -1}
    assert effect["altered"][0]["values"] == [{"column": "month", "gained": ["apr"], "lost": ["sep"]}]
    assert "(month gained {apr} and lost {sep})" in dac("diff", *paths).out


def test_a_monotone_column_is_checked_through_sets(tmp_path):
    def loaded(rising, falling):
        rules = (
            rule("yes", ("age", ">", 1.0), ("month", *own), points=points)
            for own, points in ((rising, 1.0), (falling, -1.0))
        )
        return load_model(saved(scorecard(*rules, monotone={"age": "increasing"}), tmp_path))

    assert len(loaded(("not in", ("may",)), ("in", (*BUSY, None))).rules) == 2
    for rising, falling, rows in [
        (("in", BUSY), ("in", ("dec", "may")), "month=may"),
        (("not in", ("may", None)), ("not in", ("may",)), "month is missing"),
        (
            ("in", (*BUSY, None)),
            ("not in", ("may",)),
            "month is neither in {dec, mar, may, oct, sep} nor missing",
        ),
    ]:
        with pytest.raises(DacError) as error:
            loaded(rising, falling)
        assert f"rule 2: age is increasing, but the score falls as age passes 1 where {rows}." in str(
            error.value
        )
