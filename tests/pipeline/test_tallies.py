"""What passes on counts alone also passes Great Expectations' own scan on Spark."""

import json

import numpy as np
import pyarrow as pa
import pytest
from pipelines import table_lines, trained

from dac_tasks.artifacts.pieces import FILE, LINE, write_piece
from dac_tasks.description import Description
from dac_tasks.modelling.generating import write_day
from dac_tasks.stages.checking.expectations import Suite
from dac_tasks.stages.checking.tallies import tally_for
from dac_tasks.storage import Location

TEXTS = {"code": ["ab12", "ab12", "cd34", None, "zz"], "odd text": ["é1", "a\u2028", "٣", "a\rb", "😀"]}
NUMBERS = {"size": [1.0, -2.0, 2.5, None, 0.0], "wild": [np.inf, -np.inf, -0.0, 3.0, None]}
ON_TEXT = [
    *(("values_to_match_regex", {"regex": one}) for one in (r"^[a-d]{2}\d+$", r"^\w$", "a$", "^a.b$", "z|1")),
    *(("values_to_not_match_regex", {"regex": one}) for one in (r"\s", "^a$", "q")),
    ("values_to_be_in_set", {"value_set": ["ab12", "cd34", "é1"]}),
    ("values_to_not_be_in_set", {"value_set": ["zz"]}),
    ("value_lengths_to_be_between", {"min_value": 1, "max_value": 2}),
    ("value_lengths_to_be_between", {"min_value": 2, "strict_min": True}),
    ("values_to_not_be_null", {}),
]
ON_NUMBERS = [
    ("values_to_be_between", {"min_value": 0, "max_value": 0}),
    ("values_to_be_between", {"min_value": -2, "max_value": 2.5, "strict_max": True}),
    ("values_to_be_between", {"max_value": 3}),
    ("values_to_be_in_set", {"value_set": list(range(-2, 12))}),
    ("values_to_not_be_in_set", {"value_set": [0, 7]}),
    ("values_to_be_null", {}),
]


def checked_both_ways(folder, entries, monkeypatch):
    """Whether each entry passes the scan, and the entries that were left to it."""
    fields = dict.fromkeys(TEXTS, "categorical") | dict.fromkeys(NUMBERS, "numeric") | {"label": "label"}
    texts = TEXTS | {"label": list("01010"), FILE: ["t"] * 5}
    rows = pa.table(
        {n: pa.array(one).dictionary_encode() for n, one in texts.items()} | NUMBERS | {LINE: range(5)}
    )
    write_piece(piece := Location.of(folder / "rows.parquet"), rows)
    (folder / "suite.json").write_text(json.dumps({"expectations": entries}))
    suite = Suite(Description("table", fields), str(folder / "suite.json"))
    results, left = suite.scan([piece], list(range(len(entries))), explained=0), []
    monkeypatch.setattr(suite, "scan", lambda _, positions: left.extend(positions) or results)
    counts = sum(
        np.array([tally.of(part) for tally in suite.tallies.values()]) for part in (rows[:2], rows[2:])
    )
    suite.check([piece], len(rows), counts)
    return [results[at].success for at in range(len(entries))], left


def entry(kind, column, **arguments):
    return {"type": f"expect_column_{kind}", "kwargs": {"column": column, **arguments}}


def test_counts_pass_nothing_that_a_scan_fails_and_all_that_is_plain(spark, tmp_path, monkeypatch):
    numeric = [*NUMBERS, *(f"_dac_fraction_{name}" for name in NUMBERS)]
    entries = [
        entry(kind, column, **arguments, mostly=mostly)
        for columns, checks in ((TEXTS, ON_TEXT), (numeric, ON_NUMBERS))
        for column in columns
        for kind, arguments in checks
        for mostly in (0.2, 0.5, 0.75, 1)
    ]
    entries += [entry("mean_to_be_between", name, min_value=low) for name in NUMBERS for low in (0.375, 0.4)]
    entries += [entry("values_to_be_of_type", name, type_="DoubleType") for name in ("size", "code")]
    passed, left = checked_both_ways(tmp_path, entries, monkeypatch)
    assert 50 < sum(passed) < len(entries) - 50
    assert [one for at, one in enumerate(entries) if at not in left and not passed[at]] == []
    plain = [at for at in left if entries[at]["kwargs"]["column"] in ("code", "size")]
    assert [entries[at] for at in plain if passed[at]] == []


def test_a_condition_on_rows_or_a_column_of_another_type_is_left_to_the_scan(spark, tmp_path, monkeypatch):
    condition = {"row_condition": "size > 2", "condition_parser": "spark"}
    entries = [
        {"type": "expect_table_row_count_to_be_between", "kwargs": {"min_value": 5, **condition}},
        entry("values_to_be_null", "code", mostly=0.2, **condition),
        entry("values_to_be_in_set", "label", value_set=[0, 1]),
        entry("values_to_not_be_null", "absent"),
    ]
    assert checked_both_ways(tmp_path, entries, monkeypatch) == ([False, False, True, False], [0, 1, 2, 3])


@pytest.mark.parametrize(
    "pattern",
    ["(", "a++", "(?i)a", r"\bx", "[a-z&&[^b]]", "[[:alpha:]]", "(?P<n>a)", "a{,2}", "é", "(a|)+", 5],
)
def test_a_pattern_that_java_may_read_otherwise_gets_no_tally(pattern):
    assert tally_for("expect_column_values_to_match_regex", {"column": "a", "regex": pattern}) is None


def test_a_good_day_is_not_scanned_under_the_built_in_suites(spark, tmp_path, monkeypatch):
    monkeypatch.delattr(Suite, "scan")
    list(write_day(tmp_path / "criteo", 400, seed=0, day=0))
    (tmp_path / "t.csv").write_text("".join(table_lines(400)))
    for name in ("criteo", "t.csv"):
        run = trained(spark, tmp_path / name, tmp_path / f"{name}-out", until="validate")
        assert run.validated(run.day).facts["passed"]
