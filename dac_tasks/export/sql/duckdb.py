"""DuckDB: list functions over constants."""

import hashlib
from collections.abc import Sequence

from dac_tasks.export.sql.dialect import (
    CELLS,
    ITEM,
    MATCHES,
    ROWS,
    WHOLE_ROW,
    Dialect,
    Layer,
    Step,
    bucketed,
    compact,
    from_the_top,
)
from dac_tasks.export.sql.lookups import UNKNOWN_CELL, Lookups


def _constant(values: Sequence[object], kind: str) -> str:
    # One string parses far quicker than a list of 50,000 literals.
    bare = compact(values).replace('"', "")  # keys are digits and letters
    return f"CAST('{bare}' AS {kind}[])"


class DuckDB(Dialect):
    text_type = "VARCHAR"
    double_type = "DOUBLE"
    single_types = "float"
    fraction_types = "float|double|decimal"
    timestamp_types = "timestamp"
    most_conditions = 10_000

    def text(self, text: str) -> str:
        return f"decode(unhex('{text.encode().hex()}'))"

    def trimmed(self, text: str, characters: str) -> str:
        return f"trim({text}, {' || '.join(f'chr({ord(character)})' for character in characters)})"

    def fits(self, text: str, pattern: str) -> str:
        return f"regexp_matches({text}, '{pattern}')"

    def array(self, items: Sequence[str]) -> str:
        return f"[{', '.join(items)}]"

    def each(self, array: str, expression: str) -> str:
        return f"[{expression} FOR {ITEM} IN {array}]"

    def joined(self, first: str, second: str) -> str:
        return f"list_concat({first}, {second})"

    def holds_nan(self, array: str) -> str:
        return f"list_contains({array}, {self.double('NaN')})"

    def count_below(self, thresholds: list[float], number: str) -> str:
        return f"len(list_filter({_constant(thresholds, 'DOUBLE')}, lambda {ITEM}: {ITEM} < {number}))"

    def category_cells(self, keys: str, cell_of_key: dict[str, int]) -> str:
        buckets = bucketed(
            cell_of_key, lambda key: int(hashlib.md5(key, usedforsecurity=False).hexdigest()[:7], 16)
        )
        positions = self.each(keys, f"CAST('0x' || left(md5({ITEM}), 7) AS INTEGER) % {len(buckets)} + 1")
        known = _constant([list(bucket) for bucket in buckets], "VARCHAR[]")
        cells = _constant([list(bucket.values()) for bucket in buckets], "INTEGER[]")
        own = ",\n    ".join(f"list_select({table}, {positions})" for table in (known, cells))
        cell = f"coalesce({ITEM}[3][list_position({ITEM}[2], {ITEM}[1])], {UNKNOWN_CELL})"
        return self.each(f"list_zip({keys},\n    {own})", cell)

    def listed_under_cells(self, listed: list[list[int]]) -> str:
        return f"flatten(list_select({_constant(listed, 'INTEGER[]')}, {CELLS}))"

    def matches(self, found: Lookups) -> str:
        # Constants stay outside the lambda, in which DuckDB would build them again and again.
        fields = [_constant(found.labels, "INTEGER"), _constant(found.weights, "DOUBLE")]
        tests = []
        for runs in found.tests:
            place, low, high = (f"{ITEM}[{len(fields) + offset}]" for offset in (1, 2, 3))
            fields += [_constant(values, "INTEGER") for values in zip(*runs, strict=True)]
            tests.append(f"({place} IS NULL OR {CELLS}[{place}] BETWEEN {low} AND {high})")
        for numbers in found.set_tests:
            fields.append(_constant(numbers, "INTEGER"))
            tests.append(self.meets_set(f"{ITEM}[{len(fields)}]"))
        rules = "list_zip(" + ",\n    ".join(fields) + ")"
        listed = self.listed_under_cells(found.listed)
        passes = "\n    AND ".join(tests) or "true"
        return f"list_filter(list_select({rules},\n    {listed}),\n    lambda {ITEM}: {passes})"

    def combined(self, how: str, label: int) -> str:
        return f"list_{how}({self.each(MATCHES, f'CASE WHEN {ITEM}[1] = {label} THEN {ITEM}[2] END')})"

    def query(self, table: str, steps: list[Step], outputs: list[str]) -> str:
        own = f"* EXCLUDE ({', '.join(step.name for step in steps)})"
        return _after(table, steps, ",\n  ".join([own, *outputs]))

    def query_from_the_top(
        self, table: str, reading: list[Step], values: Layer, steps: list[Step], outputs: list[str]
    ) -> str:
        packed = _after(table, [Step(WHOLE_ROW, "The row as it is in the table.", ROWS), *reading], "*")
        query = from_the_top(f"(\n{packed}\n) AS {ROWS}", values, steps, WHOLE_ROW)
        return "SELECT " + ",\n  ".join([f"unnest({WHOLE_ROW})", *outputs]) + f"\nFROM (\n{query}\n)"


def _after(table: str, steps: list[Step], columns: str) -> str:
    source, tables = f"{table} AS {ROWS}", []
    for name, comment, expression in steps:
        tables.append(f"-- {comment}\n{name}_step AS (SELECT *, {expression} AS {name} FROM {source})")
        source = f"{name}_step AS {ROWS}"
    return "WITH\n" + ",\n".join(tables) + f"\nSELECT {columns}\nFROM {source}"
