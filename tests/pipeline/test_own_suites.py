"""Suites as Great Expectations saves them, for a table as the user knows it."""

import great_expectations as gx
import pytest
from great_expectations import expectations as gxe
from great_expectations.expectations.row_conditions import Column
from pipelines import table_lines, trained

from dac_tasks.artifacts.files import read_json, write_json
from dac_tasks.errors import DacError
from dac_tasks.storage import Location

NAMES = ["main colour", "shape", "size", "label"]


@pytest.fixture
def checks(spark, tmp_path):
    def run(*expectations, **more):
        (tmp_path / "t.csv").write_text(",".join(NAMES) + "\n" + "".join(table_lines(200)[1:]))
        stored = [one.configuration.to_json_dict() for one in expectations]
        suite = gx.ExpectationSuite("own", **more).to_json_dict() | {"expectations": stored}
        write_json(Location.of(tmp_path / "suite.json"), suite)
        done = trained(spark, tmp_path / "t.csv", tmp_path / "out", "validate", suite=tmp_path / "suite.json")
        return read_json(done.validated(done.day).folder / "validation.json")["checks"]

    return run


def test_a_suite_sees_the_files_columns_its_conditions_and_its_parameters(checks):
    def in_red(condition, value="red", **more):
        return gxe.ExpectColumnValuesToBeInSet(
            column="main colour", value_set=[value], row_condition=condition, severity="warning", **more
        )

    found = checks(
        gxe.ExpectTableColumnsToMatchOrderedList(column_list=NAMES),
        gxe.ExpectTableColumnsToMatchSet(column_set=NAMES),
        gxe.ExpectTableColumnCountToEqual(value=4),
        gxe.ExpectColumnToExist(column="size", column_index=2),
        gxe.ExpectColumnValuesToBeBetween(column="size", max_value={"$PARAMETER": "largest"}),
        gxe.ExpectTableRowCountToBeBetween(min_value={"$PARAMETER": "largest * 2"}),
        in_red(Column("main colour") == "red"),
        in_red((Column("main colour") == "red") & (Column("size") > 5)),
        in_red('col("main colour")=="red"', condition_parser="great_expectations"),
        in_red("`main colour` = 'red'", condition_parser="spark"),
        in_red(Column("main colour") == "red", "blue"),
        gxe.ExpectTableColumnsToMatchSet(column_set=NAMES[1:], severity="warning"),
        suite_parameters={"largest": 99},
    )
    assert [check["success"] for check in found] == [True] * 10 + [False] * 2, found
    assert found[-2]["observed"].endswith("rows do not") and "_dac" not in found[-1]["observed"]


def test_a_parameter_with_no_value_is_named_before_spark_starts(checks):
    with pytest.raises(
        DacError, match=r"suite.json cannot be used, line \d+: the parameter 'most' has no value"
    ):
        checks(gxe.ExpectTableRowCountToBeBetween(max_value={"$PARAMETER": "most"}))
