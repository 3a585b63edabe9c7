"""Spark SQL: higher-order functions over constants, which keep the generated Java small."""

import zlib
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


def _constant(values: Sequence[object], kind: str = "INT") -> str:
    # One string parses far quicker than an array of 50,000 literals, and is folded once.
    return f"from_json('{compact(values)}', 'ARRAY<{kind}>')"


class SparkSQL(Dialect):
    text_type = "STRING"
    double_type = "DOUBLE"
    clock_type = "TIMESTAMP_NTZ"
    weekday = "dow_iso"
    single_types = "float"
    fraction_types = "float|double|decimal"
    timestamp_types = "timestamp"
    most_conditions = 3_000

    def quoted(self, *parts: str) -> str:
        name = ".".join("`" + part.replace("`", "``") + "`" for part in parts)
        if "${" not in name:
            return name
        # Spark replaces ${...} before it parses, even between quotes. Adjacent strings are joined later.
        return f"IDENTIFIER({self.string(name)})".replace("${", "$' '{")

    def string(self, text: str) -> str:
        return "'" + text.replace("\\", "\\\\").replace("'", "\\'") + "'"

    def printable(self, text: str) -> str:
        return self.string(text)

    def at(self, array: str, position: int | str) -> str:
        return f"element_at({array}, {position})"

    def replaced(self, text: str, pattern: str, replacement: str) -> str:
        return f"regexp_replace({text}, '{pattern}', '{replacement}')"

    def date_text(self, column: str) -> str:
        # A TIMESTAMP is an instant, which a cast would write on the session's clock.
        instant = f"date_format(try_cast({column} AS TIMESTAMP), 'yyyy-MM-dd HH:mm:ssXXX')"
        return f"CASE WHEN typeof({column}) = 'timestamp' THEN {instant} ELSE CAST({column} AS STRING) END"

    def epoch(self, text: str) -> str:
        return f"unix_seconds(CAST({text} AS TIMESTAMP_LTZ))"

    def on_clock(self, epoch: str, zone: str) -> str:
        in_utc = f"timestampadd(MINUTE, CAST({epoch} DIV 60 AS INT), TIMESTAMP_NTZ'1970-01-01 00:00:00')"
        return f"convert_timezone('UTC', {self.text(zone)}, {in_utc})"

    def text(self, text: str) -> str:
        return f"CAST(X'{text.encode().hex()}' AS STRING)"

    def trimmed(self, text: str, characters: str) -> str:
        return f"btrim({text}, {self.text(characters)})"

    def fits(self, text: str, pattern: str) -> str:
        return f"{text} RLIKE '{pattern}'"

    def array(self, items: Sequence[str]) -> str:
        return f"array({', '.join(items)})"

    def each(self, array: str, expression: str) -> str:
        return f"transform({array}, {ITEM} -> {expression})"

    def joined(self, first: str, second: str) -> str:
        return f"concat({first}, {second})"

    def holds_nan(self, array: str) -> str:
        return f"exists({array}, {ITEM} -> isnan({ITEM}))"

    def count_below(self, thresholds: list[float], number: str) -> str:
        return f"size(filter({_constant(thresholds, 'DOUBLE')}, {ITEM} -> {ITEM} < {number}))"

    def category_cells(self, keys: str, cell_of_key: dict[str, int]) -> str:
        buckets = bucketed(cell_of_key, zlib.crc32)
        position = f"CAST(pmod(crc32(CAST({ITEM} AS BINARY)), {len(buckets)}) AS INT)"
        bucket = f"{_constant(buckets, 'MAP<STRING, INT>')}[{position}]"
        return self.each(keys, f"coalesce(try_element_at({bucket}, {ITEM}), {UNKNOWN_CELL})")

    def listed_under_cells(self, listed: list[list[int]]) -> str:
        return f"flatten({self.each(CELLS, self.at(_constant(listed, 'ARRAY<INT>'), ITEM))})"

    def matches(self, found: Lookups) -> str:
        tests = []
        for runs in found.tests:
            place, low, high = (self.at(_constant(values), ITEM) for values in zip(*runs, strict=True))
            tests.append(
                f"({ITEM} > {len(runs)} OR {self.at(CELLS, place)}\n    BETWEEN {low}\n    AND {high})"
            )
        tests += [self.meets_set(self.at(_constant(numbers), ITEM)) for numbers in found.set_tests]
        listed = self.listed_under_cells(found.listed)
        passes = "\n    AND ".join(tests) or "true"
        label = self.at(_constant(found.labels), ITEM)
        weight = self.at(_constant(found.weights, "DOUBLE"), ITEM)
        return self.each(
            f"filter({listed},\n    {ITEM} -> {passes})",
            f"named_struct('label', {label},\n    'weight', {weight})",
        )

    def combined(self, how: str, label: int) -> str:
        weights = f"filter({MATCHES}, {ITEM} -> {ITEM}.label = {label}).weight"
        if how in ("max", "min"):
            return f"array_{how}({weights})"
        start = f"CAST(NULL AS {self.double_type})"
        total = f"aggregate({weights}, {start}, (_dac_sum, {ITEM}) -> coalesce(_dac_sum, 0) + {ITEM})"
        return total if how == "sum" else f"{total} / nullif(size({weights}), 0)"

    def query(self, table: str, steps: list[Step], outputs: list[str]) -> str:
        return "SELECT " + ",\n  ".join([f"{ROWS}.*", *outputs]) + f"\nFROM {table} AS {ROWS}{_views(steps)}"

    def query_from_the_top(
        self, table: str, reading: list[Step], values: Layer, steps: list[Step], outputs: list[str]
    ) -> str:
        packed = f"struct({ROWS}.*) AS {WHOLE_ROW}"
        query = from_the_top(f"{table} AS {ROWS}{_views(reading)}", values, steps, packed)
        return "SELECT " + ",\n  ".join([f"{WHOLE_ROW}.*", *outputs]) + f"\nFROM (\n{query}\n)"


def _views(steps: list[Step]) -> str:
    """Exploding an array of one names a value without the optimiser copying it into every use."""
    return "".join(
        f"\n-- {comment}\nLATERAL VIEW explode(array({expression})) {name}_step AS {name}"
        for name, comment, expression in steps
    )
