import dataclasses
import json
import math

import pytest
from using_helpers import HOSTILE, PAPER, ROWS, SCORECARD, model_of, rule, saved

from dac_tasks.rules.model import chi_squared
from dac_tasks.rules.review.effects import column_importance
from dac_tasks.rules.review.importance import by_importance, importances


def listed(dac, path, *flags):
    return [record["when"] for record in json.loads(dac("rules", path, "--json", *flags).out)]


def test_rules_come_most_important_first(dac, tmp_path):
    records = json.loads(dac("rules", saved(SCORECARD, tmp_path), "--json").out)
    figures = {"points": 2.0, "support": 0.3, "confidence": 0.6, "chi2": 50.0}
    assert records[0] == {"when": ["colour=red"], "label": "yes"} | figures
    assert [r["when"] for r in records[1:]] == [["age is missing"], ["colour=red", "age > 30"], ["code=7"]]
    records = json.loads(dac("rules", saved(PAPER, tmp_path), "--json").out)
    assert [record["chi2"] for record in records] == [50, 20, 5] and "points" not in records[0]


def test_an_added_rule_is_not_buried(dac, tmp_path):
    added = rule("yes", ("code", "=", "1"), points=-4)
    model = dataclasses.replace(SCORECARD, rules=(*SCORECARD.rules, added))
    assert by_importance(model)[0] == added
    assert dac("rules", saved(model, tmp_path)).out.splitlines()[1].split() == ["-4.0000", "yes", "code=1"]


def test_a_rule_that_rules_a_class_out_has_its_true_reach():
    def counted(value, matched, hits):
        figures = {"support": hits / 1000, "confidence": hits / matched}
        return rule(
            "yes", ("code", "=", value), points=1, chi2=chi_squared(1000, matched, 200, hits), **figures
        )

    rules = (counted("a", 300, 0), counted("b", 500, 50), counted("c", 200, 150))
    model = dataclasses.replace(SCORECARD, rules=rules, training={"rows": 1000})
    assert importances(model) == pytest.approx([2 * share * (1 - share) for share in (0.3, 0.5, 0.2)])


def test_columns_share_the_importance():
    assert column_importance(PAPER) == pytest.approx({"code": 70 / 75, "colour": 5 / 75})
    assert list(column_importance(SCORECARD)) == ["colour", "age", "code"]
    assert column_importance(dataclasses.replace(PAPER, rules=())) == {}


def test_thresholds_that_cancel_do_not_inflate_their_column():
    rules = (
        rule("yes", ("age", ">", 30), points=5, support=0.5, confidence=1),
        rule("yes", ("age", ">", 31), points=-5, support=0.49, confidence=1),
        rule("yes", ("colour", "=", "red"), points=1, support=0.5, confidence=1),
    )
    age = 2 * 5 * 0.01 * 0.99
    shares = column_importance(dataclasses.replace(SCORECARD, rules=rules))
    assert shares == pytest.approx({"colour": 0.5 / (0.5 + age), "age": age / (0.5 + age)})


def test_filters(dac, tmp_path):
    path = saved(SCORECARD, tmp_path)
    both = [["colour=red", "age > 30"]]
    assert listed(dac, path, "--column", "age", "--column", "colour") == both
    assert listed(dac, path, "--min-length", 2) == listed(dac, path, "--min-confidence", 0.65) == both
    assert listed(dac, path, "--contains", "RED", "--top", 1) == [["colour=red"]]
    assert listed(dac, path, "--min-support", 0.2) == [["colour=red"]]
    assert listed(dac, saved(PAPER, tmp_path), "--label", "no") == [["code=8"]]
    assert "Did you mean colour" in dac("rules", path, "--column", "color").err
    assert "no, yes" in dac("rules", path, "--label", "maybe").err


def test_hostile_text_stays_text_in_the_rules(dac, tmp_path):
    texts = [*HOSTILE, "\x1b[2Jcarriage\rreturn"]
    rules = [rule("@yes", (text, "=", text), points=-1) for text in texts]
    model = model_of("scorecard", dict.fromkeys(texts, "categorical"), {"no": 0, "@yes": 0}, rules)
    path = saved(model, tmp_path)
    assert listed(dac, path) == [[f"{text}={text}"] for text in texts]
    assert [(row["when"], row["label"], row["points"]) for row in dac("rules", path, "--csv").rows] == [
        ("'" * (text == "=1+1") + f"{text}={text}", "'@yes", "-1.0") for text in texts
    ]
    table = dac("rules", path).out
    assert len(table.splitlines()) == 1 + len(texts) and "\x1b" not in table


def test_explained_points_make_the_score(dac, shared, criteo_scorecard):
    path = shared / "data" / "as-found" / "id-column-header-crlf.csv"
    scored = dac("score", criteo_scorecard, path).rows
    records = json.loads(dac("explain", criteo_scorecard, path, "--rows", "all", "--json").out)
    for record, row in zip(records, scored, strict=True):
        total = record["classes"]["1"]["base"] + sum(rule["points"] for rule in record["rules"])
        assert total == pytest.approx(record["classes"]["1"]["total"])
        assert 1 / (1 + math.exp(-total)) == pytest.approx(float(row["score"]), abs=1e-12)
        assert record["ids"] and record["ids"].items() <= row.items()


@pytest.mark.parametrize("vote", ["max", "min", "mean"])
def test_explained_votes_make_the_score(vote, dac, rows_file, tmp_path):
    path = saved(PAPER, tmp_path)
    records = json.loads(dac("explain", path, rows_file, "--json", "--vote", vote).out)
    for record, score in zip(records, dac("score", path, rows_file, "--vote", vote).column(), strict=True):
        no, yes = (step["vote"] for step in record["classes"].values())
        assert yes / (no + yes) == pytest.approx(score)
    assert [record["classes"]["yes"]["from"] for record in records] == ["rules", "remainder", "rules", "base"]
    assert [rule["measure"] for rule in records[0]["rules"]] == [0.9, 0.6]
    assert f"the {vote} of its rules" in dac("explain", path, rows_file, "--vote", vote).out


def test_rows_are_numbered_as_in_the_scores(dac, rows_file, tmp_path):
    path = saved(SCORECARD, tmp_path)
    rows_file.write_text(ROWS.replace("\nb,", "\nx,red,7,old,no\nb,"))
    text = dac("explain", path, rows_file, "--rows", "2-3,5").out
    assert [line.split(":")[0] for line in text.splitlines() if line.startswith("Row")] == [
        "Row 2 (line 3, id x) is malformed, and has no score",
        "Row 3 (line 4, id b)",
        "Row 5 (line 6, id d)",
    ]
    assert "-0.500000    yes  age is missing" in text and "yes  -1.000000  -0.500000  -1.500000" in text
    assert "has 5 rows" in dac("explain", path, rows_file, "--rows", 6).err
    assert "rows from 1" in dac("explain", path, rows_file, "--rows", 0).err
