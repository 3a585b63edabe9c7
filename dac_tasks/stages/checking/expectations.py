"""
Runs a Great Expectations suite on a day. What passes on the counts that were taken while the day was read
needs no scan. Every other check scans the day's Parquet on Spark, which also finds the rows that fail.
"""

import functools
import os
import re
import uuid
from collections.abc import Collection
from typing import Any

import numpy as np
from pyspark.sql import DataFrame, SparkSession, functions, types

from dac_tasks.artifacts.pieces import FILE, LINE
from dac_tasks.description import DATE_PARTS, RESERVED_PREFIX, ROLES, Description
from dac_tasks.errors import DacError
from dac_tasks.reading.cells.layout import Layout
from dac_tasks.runtime import spark_conf
from dac_tasks.runtime.importing import import_in_thread
from dac_tasks.stages.checking.frames import READ_FAULT, rows_frame, spark_types
from dac_tasks.stages.checking.suites import FRACTION, checked_as_numbers, expectations_for
from dac_tasks.stages.checking.tallies import CheckTally, tally_for
from dac_tasks.stages.checking.verdicts import passing_result, result_on_columns
from dac_tasks.storage import Location

EXAMPLE_ROWS = 5
EXPLAINED_FAILURES = 5  # each costs a scan of the day
_COLUMN_ARGUMENTS = ("column", "column_A", "column_B", "column_list", "column_set")
_CONDITION_ARGUMENTS = ("row_condition", "unexpected_rows_query")
_NAME_IN_TEXT = re.compile(r'(?<=col\(")([^"]+)(?="\))|`([^`]+)`')
_OF_COLUMNS = re.compile("expect_table_column|expect_column_to_exist")
CRITICAL = "critical"  # the one severity that fails a day
# What a check that does not fit the rows raises: in Great Expectations, in Spark, and in its own Python.
_MISTAKES = {
    *("MetricResolutionError", "MetricProviderError", "MetricComputationError"),
    *("InvalidMetricAccessorDomainKwargsKeyError", "InvalidExpectationConfigurationError"),
    *("AnalysisException", "ParseException", "IllegalArgumentException", "NumberFormatException"),
    *("ArithmeticException", "DateTimeException", "SparkUpgradeException", "PythonException"),
    *("PySparkTypeError", "PySparkValueError", "TypeError", "ValueError", "KeyError", "IndexError"),
    *("ZeroDivisionError", "AssertionError", "NotImplementedError", "ParserError"),
}


class Suite:
    def __init__(self, description: Description, path: str | None) -> None:
        self._description, self._path = description, path
        self._entries = expectations_for(description, path)
        # Spark reads dots and quotes in a column's name as syntax, so such columns go by their position.
        self._aliases = {
            name: name if re.fullmatch(r"\w+", name, re.ASCII) else f"{RESERVED_PREFIX}column_{position}"
            for position, name in enumerate(description.kinds)
        }
        # A user's suite may check any field, and as a number one that the model reads otherwise.
        self.other_fields = description.named(*DATE_PARTS, "key", "text", *ROLES) if path else []
        guessed = [*self.other_fields, *description.guesses] if path else []
        self._numeric = description.named("numeric") + checked_as_numbers(self._entries, guessed)
        self._names = {alias: name for name, alias in self._aliases.items()}
        self._names |= {FRACTION + alias: name for name, alias in self._aliases.items()}
        tallies = {at: self._tally(entry) for at, entry in enumerate(self._entries)}
        self.tallies = {at: tally for at, tally in tallies.items() if tally}  # by the entry's position
        os.environ.update(spark_conf.NO_ANALYTICS)
        # The import takes seconds, during which the executors can already convert the day.
        self._importing = import_in_thread("great_expectations")

    @functools.cached_property
    def _context(self) -> Any:
        context = self._importing.result().get_context(mode="ephemeral")
        context.variables.progress_bars = {"globally": False}
        return context

    def _tally(self, entry: dict[str, Any]) -> CheckTally | None:
        if (tally := tally_for(str(entry["type"]), entry["kwargs"])) is None:
            return None
        alias = self._aliases.get(tally.column, tally.column)
        name, fractions = self._names.get(alias, alias), alias.startswith(FRACTION)
        if fractions and name not in self._numeric:
            return None
        is_binary = self._description.dataset == "criteo" and name == self._description.label
        return tally._replace(
            column=name, fractions=fractions, is_cast=name in self._numeric, is_binary=is_binary
        )

    def check(
        self, paths: list[Location], rows: int, counts: np.ndarray, layouts: Collection[Layout] = ()
    ) -> list[dict[str, Any]]:
        """`counts` has a line for each of the tallies, and `layouts` are those of the day's files."""
        tallied, kinds = dict(zip(self.tallies, counts.tolist(), strict=True)), self._types(paths[0])
        results = {
            at: passing_result(expectation, kinds, rows, tallied.get(at))
            for at, expectation in enumerate(self._expectations(self._entries))
        }
        for at, entry in enumerate(self._entries):
            if self._path and layouts and _OF_COLUMNS.match(entry["type"]):
                results[at] = self._on_columns(entry, layouts)
        if left := [at for at, result in results.items() if result is None]:
            results |= self.scan(paths, left)
        return [self._record(entry, results[position]) for position, entry in enumerate(self._entries)]

    def _on_columns(self, entry: dict[str, Any], layouts: Collection[Layout]) -> Any:
        """A user's suite means the files' own columns, and sees one of DAC's only by naming it."""
        (expectation,) = self._expectations([entry], aliased=False)
        listed = [entry["kwargs"].get(key) or [] for key in _COLUMN_ARGUMENTS]
        named = [name for one in listed for name in (one if isinstance(one, list) else [one])]
        fields, derived = self._description.fields, self._description.date_parts
        added = [
            name
            for name in named
            if name in derived or name in self._description.optional or str(name).startswith(RESERVED_PREFIX)
        ]
        headers = dict.fromkeys(
            (*one.names, *(name for name in one.folders if name in fields)) for one in layouts
        )
        results = [result_on_columns(expectation, [*dict.fromkeys([*names, *added])]) for names in headers]
        return min(results, key=lambda result: bool(result.success))

    def scan(
        self, paths: list[Location], positions: list[int], explained: int = EXPLAINED_FAILURES
    ) -> dict[int, Any]:
        """The results of these entries, from the rows. So many of those that fail get examples."""
        spark = SparkSession.builder.getOrCreate()
        source = self._context.data_sources.add_spark(uuid.uuid4().hex, persist=False)
        whole = source.add_dataframe_asset("day").add_batch_definition_whole_dataframe("rows")
        batch = whole.get_batch({"dataframe": self._frame(spark, paths)})
        # Checks that ask for no more than a verdict share one scan.
        shared = self._validate(batch, [self._entries[position] for position in positions], "BOOLEAN_ONLY")
        results = {position: shared[index] for index, position in enumerate(positions)}
        # Checks that share a scan can share one's fault, so each that broke gets a try of its own.
        for position in [position for position, result in results.items() if _breakage(result)]:
            results[position] = self._validate(batch, [self._entries[position]], "BOOLEAN_ONLY")[0]
            self._check_blame(spark, self._entries[position], results[position])
        failed = [at for at, result in results.items() if not result.success and not _breakage(result)]
        failed.sort(key=lambda position: (_severity(self._entries[position]) != CRITICAL, position))
        if failed := failed[:explained]:
            detail = {
                "result_format": "SUMMARY",
                "partial_unexpected_count": EXAMPLE_ROWS,
                "unexpected_index_column_names": [FILE, LINE],
            }
            again = self._validate(batch, [self._entries[position] for position in failed], detail)
            # Examples are a courtesy: a verdict stands even if they cannot be had.
            results |= {at: again[index] for index, at in enumerate(failed) if not _breakage(again[index])}
        return results

    def _check_blame(self, spark: SparkSession, entry: dict[str, Any], result: Any) -> None:
        """A fault that is not known to be the suite's or the data's fails the try, and replaces no day."""
        if fault := _breakage(result):
            said = str(fault["exception_message"])
            kinds = re.findall(r"^(?:\w+\.)*(\w+(?:Error|Exception))\b", fault["exception_traceback"], re.M)
            is_mistake = "PatternSyntaxException" in said or (
                set(kinds) <= _MISTAKES and "Job aborted" not in said and READ_FAULT not in said
            )
            if self._path is None or not is_mistake:
                raise RuntimeError(f"Spark failed during {entry['type']}: {said}")
            spark.range(1).count()  # raises if the session has died, whatever that made the check say

    def _frame(self, spark: SparkSession, paths: list[Location]) -> DataFrame:
        spark.conf.set("spark.sql.caseSensitive", "true")
        return rows_frame(spark, paths, self._aliases, self._with_numbers)

    def _types(self, path: Location) -> dict[str, Any]:
        """The columns that `_frame` would have."""
        kinds = spark_types(path, self._aliases)
        numeric = [alias for name in self._numeric if (alias := self._aliases[name]) in kinds]
        kinds |= dict.fromkeys([*numeric, *(FRACTION + alias for alias in numeric)], types.DoubleType())
        if self._description.dataset == "criteo":
            kinds[self._description.label] = types.IntegerType()
        return kinds

    def _with_numbers(self, frame: DataFrame) -> DataFrame:
        present = set(frame.columns)
        numeric = (alias for name in self._numeric if (alias := self._aliases[name]) in present)
        derived = {name: functions.expr(f"try_cast(`{name}` as double)") for name in numeric}
        derived |= {FRACTION + name: column % 1 for name, column in derived.items()}
        if self._description.dataset == "criteo" and self._description.label in present:
            derived[self._description.label] = functions.col(self._description.label).cast("int")
        return frame.withColumns(derived)

    def _validate(self, batch: Any, entries: list[dict[str, Any]], result_format: Any) -> dict[int, Any]:
        """Results by the entry's position; Great Expectations returns them in an order of its own."""
        suite = self._importing.result().ExpectationSuite("day", self._expectations(entries))
        results = batch.validate(suite, result_format=result_format).results
        return {result.expectation_config.meta["position"]: result for result in results}

    def _expectations(self, entries: list[dict[str, Any]], aliased: bool = True) -> list[Any]:
        library = self._importing.result()
        configuration = library.expectations.expectation_configuration.ExpectationConfiguration
        try:
            # One by one: a suite that is given a faulty entry only logs that, and goes on without it.
            return [
                configuration(
                    entry["type"],
                    self._aliased(entry["kwargs"]) if aliased else entry["kwargs"],
                    meta={"position": at},
                    severity=_severity(entry),
                ).to_domain_obj()
                for at, entry in enumerate(entries)
            ]
        except Exception as error:  # it raises many kinds for a mistake in a suite
            raise DacError(f"The suite {self._path} has a mistake. Mend it: {error}") from None

    def _aliased(self, arguments: dict[str, Any]) -> dict[str, Any]:
        def alias(value: Any) -> Any:
            return list(map(alias, value)) if isinstance(value, list) else self._aliases.get(value, value)

        def in_condition(value: Any) -> Any:
            """Which is a tree of objects, or text in the syntax of Great Expectations or of Spark."""
            if isinstance(value, dict):
                return {
                    k: alias(own) if k == "name" else own if k == "parameter" else in_condition(own)
                    for k, own in value.items()
                }
            if isinstance(value, str):
                return _NAME_IN_TEXT.sub(
                    lambda found: found[0].replace(name := found[1] or found[2], alias(name)), value
                )
            return list(map(in_condition, value)) if isinstance(value, list) else value

        ways = dict.fromkeys(_COLUMN_ARGUMENTS, alias) | dict.fromkeys(_CONDITION_ARGUMENTS, in_condition)
        return {key: ways[key](value) if key in ways else value for key, value in arguments.items()}

    def _record(self, entry: dict[str, Any], result: Any) -> dict[str, Any]:
        column = self._aliased(entry["kwargs"]).get("column")
        found = result.result or {}
        observed = found.get("observed_value")
        if "unexpected_count" in found:
            observed = f"{found['unexpected_count']:,} of {found['element_count']:,} rows do not"
        if fault := _breakage(result):
            said = str(fault["exception_message"])
            observed = (
                f"the check could not run: {said[max(said.find('PatternSyntax'), 0) :].splitlines()[0]}"
            )
        value = "fractional part" if str(column).startswith(FRACTION) else "value"
        return {
            "check": entry.get("description") or entry["type"],
            "expectation": entry["type"],
            "column": self._names.get(column or "", column),
            "success": bool(result.success),
            **({} if _severity(entry) == CRITICAL else {"severity": _severity(entry)}),
            "observed": None if observed is None else str(observed),
            "examples": [
                f"{row[FILE]}, line {row[LINE]:,}" + (f": {value} {row[column]!r}" if row.get(column) else "")
                for row in found.get("partial_unexpected_index_list") or []
            ][:EXAMPLE_ROWS],
        }


def _severity(entry: dict[str, Any]) -> str:
    return str(entry.get("severity") or entry["kwargs"].get("severity") or CRITICAL).lower()


def _breakage(result: Any) -> dict[str, Any] | None:
    """A check that breaks reports the fault, in one of two shapes, instead of raising it."""
    info = result.exception_info or {}
    faults = [info] if "raised_exception" in info else info.values()
    return next((fault for fault in faults if fault["raised_exception"]), None)


def _described(check: dict[str, Any]) -> str:
    place = f"{check['column']}: " if check["column"] else ""
    kind = "" if check["check"] == check["expectation"] else f" ({check['expectation']})"
    return f"{place}{check['check']}{kind}; found: {check['observed']}"


def warnings_of(day: str, checks: list[dict[str, Any]]) -> list[str]:
    warned = (check for check in checks if not check["success"] and check.get("severity") == "warning")
    return [f"The suite warns of {day}: {_described(check)}" for check in warned]


def explain_failures(name: str, checks: list[dict[str, Any]]) -> str | None:
    failed = [check for check in checks if not check["success"] and "severity" not in check]
    if not failed:
        return None
    lines = [f"{name} fails {len(failed)} of {len(checks)} checks. Mend the file, or give your own --suite."]
    for check in failed[:EXPLAINED_FAILURES]:
        lines.append(f"- {_described(check)}")
        lines += [f"    {example}" for example in check["examples"]]
    return "\n".join(lines)
