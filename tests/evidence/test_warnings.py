import numpy as np
import pytest
from evidence_helpers import TRUE_MODEL, as_csv, loans

from dac_tasks.reading.in_memory import read_labelled
from dac_tasks.rules.evidence.leaks import leaks_in
from dac_tasks.rules.metrics import measure
from dac_tasks.rules.model import Condition, Model, Rule
from dac_tasks.settings import Settings

LEAKS = {
    "a noisy copy": lambda y, random: np.where(y ^ (random.random(len(y)) < 0.08), "closed", "open"),
    "filled in afterwards": lambda y, random: np.where(y & (random.random(len(y)) < 0.4), "agency", None),
    "a number": lambda y, random: np.round(3 * y + random.normal(size=len(y)), 2),
}


@pytest.mark.parametrize("kind", LEAKS)
def test_a_leak_is_named_by_fit_and_by_the_report(dac, tmp_path, kind):
    frame = loans(3_000)
    rows = as_csv(frame.assign(status=LEAKS[kind](frame["y"].to_numpy(), np.random.default_rng(0))), tmp_path)
    fitted = dac("fit", rows, "--model", tmp_path / "m.json")
    for done in (fitted, dac("report", tmp_path / "m.json", rows)):
        assert done.status == 0
        assert [line.split()[1] for line in done.err.splitlines() if "gives the label away" in line] == [
            "status"
        ]


def test_no_column_of_the_broad_set_is_taken_for_a_leak(shared):
    paths = sorted((shared / "data" / "suite").glob("*.parquet"))
    assert len(paths) == 16
    for path in paths:
        read = read_labelled([path], Settings(label="y"))
        classes = tuple(sorted(set(read.rows["y"].to_pylist())))
        rules = tuple(Rule((Condition(name, "missing"),), classes[0]) for name in read.description.features)
        model = Model("scorecard", read.description, classes, classes[0], (0.0,) * len(classes), rules)
        assert leaks_in(model, [read.rows]) == [], path.name


def test_an_id_is_no_leak(tmp_path):
    rows = as_csv(loans().assign(plan=[f"p{number // 2}" for number in range(6_000)]), tmp_path)
    assert leaks_in(TRUE_MODEL, [read_labelled([rows], Settings(), TRUE_MODEL.description).rows]) == []


def test_too_few_positives_are_said_and_enough_are_not(dac, tmp_path):
    few, enough = (
        dac("fit", as_csv(loans(rows), tmp_path), "--model", tmp_path / "m.json") for rows in (100, 3_000)
    )
    assert few.status == 0 and "too few rows to tell" in few.err
    assert "Warning" not in enough.err


def test_the_rarer_rows_are_those_of_the_rarest_class_that_is_there():
    scores = np.full((100, 3), 1 / 3)
    assert measure(scores, np.repeat([0, 1, 2], [60, 33, 7]), positive=0)["rarer_rows"] == 7
    assert measure(scores, np.repeat([1, 2], [70, 30]), positive=0)["rarer_rows"] == 30
    assert measure(scores, np.repeat([1], 100), positive=0)["rarer_rows"] == 0
