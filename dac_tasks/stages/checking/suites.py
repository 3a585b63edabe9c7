"""The expectations that a day must meet: the user's own, Criteo's, or those that follow from the columns."""

import os
from typing import Any

from dac_tasks.artifacts.checks.json_places import Mistake, naming_places, parse_json
from dac_tasks.artifacts.files import edited_text
from dac_tasks.description import RESERVED_PREFIX, Description
from dac_tasks.errors import DacError
from dac_tasks.runtime import spark_conf
from dac_tasks.runtime.resources import CRITEO_SUITE
from dac_tasks.storage import Location

# Great Expectations has no test for whole numbers, so each numeric column also offers its fractional part.
FRACTION = RESERVED_PREFIX + "fraction_"


def expectations_for(description: Description, suite: str | None) -> list[dict[str, Any]]:
    if suite is not None:
        return read_suite(Location.of(suite))
    if description.dataset == "criteo":
        return _criteo(description)
    return [
        _expect(
            "table_columns_to_match_set",
            "the columns are there",
            column_set=_stored(description),
            exact_match=False,
        ),
        _expect("table_row_count_to_be_between", "the day has at least 2 rows", min_value=2),
        _expect("column_values_to_not_be_null", "every row has a label", column=description.label),
        *(
            _expect("column_values_to_be_of_type", "values are numbers", column=name, type_="DoubleType")
            for name in description.named("numeric")
        ),
    ]


def read_suite(path: Location) -> list[dict[str, Any]]:
    """With the saved values in the place of parameters."""
    from dac_tasks.artifacts.checks.mistakes import checked  # pydantic, which executors lack
    from dac_tasks.artifacts.checks.suite_schema import StoredSuite

    try:
        text = edited_text(path, path.read_bytes())
    except OSError as error:
        raise DacError(f"The suite {path} cannot be used: {error.strerror}. Check the path.") from None
    with naming_places(f"The suite {path} cannot be used: it is not JSON", text):
        stored = parse_json(text)
    with naming_places(f"The suite {path} cannot be used", text):
        suite = checked(StoredSuite, stored)
        if not suite.expectations:
            raise Mistake(f"it has no expectations. Give a suite such as {CRITEO_SUITE}.")
        for at, entry in enumerate(suite.expectations):
            entry.kwargs = _filled(entry.kwargs, suite.suite_parameters or {}, "expectations", at)
    return [entry.model_dump() for entry in suite.expectations]


def _filled(arguments: dict[str, Any], parameters: dict[str, Any], *keys: str | int) -> dict[str, Any]:
    filled = dict(arguments)
    for name, value in arguments.items():
        if isinstance(value, dict) and "$PARAMETER" in value:
            os.environ.update(spark_conf.NO_ANALYTICS)
            from great_expectations.core.suite_parameters import build_suite_parameters
            from great_expectations.exceptions import SuiteParameterError

            try:
                filled |= build_suite_parameters({name: value}, parameters)[0]
            except SuiteParameterError:
                said = f"the parameter {value['$PARAMETER']!r} has no value"
                raise Mistake(f'{said}. Give it one under "suite_parameters".', *keys) from None
    return filled


def checked_as_numbers(expectations: list[dict[str, Any]], names: list[str]) -> list[str]:
    """Those of these columns whose values some expectation compares with numbers."""
    found = set()
    for entry in expectations:
        arguments, column = entry["kwargs"], str(entry["kwargs"].get("column"))
        listed = arguments.get("value_set")
        compared = [
            arguments.get("min_value"),
            arguments.get("max_value"),
            *(listed if isinstance(listed, list) else ()),
        ]
        has_numbers = any(type(value) in (int, float) for value in compared)
        counts = any(word in entry["type"] for word in ("length", "count", "proportion"))
        is_typed = "DoubleType" in (arguments.get("type_"), *(arguments.get("type_list") or ()))
        if (has_numbers and not counts) or is_typed or column.startswith(FRACTION):
            found.add(column.removeprefix(FRACTION))
    return [name for name in names if name in found]


def _stored(description: Description) -> list[str]:
    return [description.label, *description.features]


def _expect(kind: str, text: str, **arguments: Any) -> dict[str, Any]:
    return {"type": f"expect_{kind}", "kwargs": arguments, "description": text}


def _criteo(description: Description) -> list[dict[str, Any]]:
    """Without the checks of columns that the user has left out or given another kind."""
    stored = _stored(description)
    offered = {*stored, *(FRACTION + name for name in description.named("numeric"))}
    kept = []
    for entry in read_suite(Location.of(CRITEO_SUITE)):
        arguments = entry["kwargs"]
        if "column_set" in arguments:
            arguments["column_set"] = [name for name in arguments["column_set"] if name in stored]
        elif "column" in arguments and arguments["column"] not in offered:
            continue
        if "regex" not in arguments or description.fields[arguments["column"]] == "categorical":
            kept.append(entry)
    return kept
