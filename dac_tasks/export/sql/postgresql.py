"""PostgreSQL: array subscripts, and a jsonb object as the index."""

import itertools
import math
from collections.abc import Sequence

from dac_tasks.export.sql.dialect import (
    CELLS,
    ITEM,
    MATCHES,
    ROWS,
    Dialect,
    Layer,
    Step,
    compact,
    from_the_top,
)
from dac_tasks.export.sql.lookups import UNKNOWN_CELL, Lookups

_FENCE = "OFFSET 0"  # keeps the planner from copying a step into every place that uses it


def _constant(values: Sequence[float], kind: str = "integer") -> str:
    return f"('{{{','.join(map(str, values))}}}'::{kind}[])"


def _listed_items(listed: list[list[int]]) -> str:
    # Arrays cannot be ragged, so the cells' lists lie end to end.
    ends = list(itertools.accumulate(map(len, listed)))
    starts = [1, *(end + 1 for end in ends[:-1])]
    every = _constant(list(itertools.chain.from_iterable(listed)))
    own = f"{every}\n    [{_constant(starts)}[_dac_cell]:\n    {_constant(ends)}[_dac_cell]]"
    return f"SELECT unnest({own}) AS {ITEM}\n    FROM unnest({CELLS}) AS _dac_cell"


class PostgreSQL(Dialect):
    text_type = "text"
    double_type = "float8"
    single_types = "real"
    fraction_types = "real|double precision|numeric"
    timestamp_types = "timestamp|timestamptz"
    most_conditions = 30_000

    def string(self, text: str) -> str:
        """The same whatever standard_conforming_strings says."""
        return "E'" + text.encode("unicode_escape").decode().replace("\\xa0", "\\u00a0") + "'"

    def printable(self, text: str) -> str:
        return "E" * ("\\" in text) + super().printable(text.replace("\\", "\\\\"))

    def has_type(self, column: str, types: str) -> str:
        # The engine asks for every row, so it compares type ids and not names.
        listed = ", ".join(f"'{name}'::regtype" for name in types.split("|"))
        return f"pg_typeof({column}) IN ({listed})"

    def parsed(self, text: str) -> str:
        # A cast beyond float8's range is an error that would stop the whole query.
        clamped = f"round(least(greatest({text}::numeric, -1e308), 1e308), 323)"
        ordinary = f"length({text}) < 200 AND {text} !~ '[eE]'"
        return f"CASE WHEN {ordinary} THEN {text}::float8 ELSE {clamped}::float8 END"

    def plain_digits(self, text: str) -> str:
        return f"trim_scale({text}::numeric)::text"

    def hexadecimal(self, text: str) -> str:
        return f"upper(encode(convert_to({text}, 'UTF8'), 'hex') COLLATE \"C\")"

    def ascii_lower(self, text: str) -> str:
        return f'lower({text} COLLATE "C")'

    def date_text(self, column: str) -> str:
        return f"(to_jsonb({column}) #>> '{{}}')"  # the same whatever DateStyle says

    def text(self, text: str) -> str:
        return f"(SELECT convert_from(decode('{text.encode().hex()}', 'hex'), 'UTF8'))"

    def trimmed(self, text: str, characters: str) -> str:
        return f"btrim({text}, {self.string(characters)})"

    def fits(self, text: str, pattern: str) -> str:
        return f"{text} ~ '{pattern}'"

    def array(self, items: Sequence[str]) -> str:
        return f"ARRAY[{', '.join(items)}]"

    def each(self, array: str, expression: str) -> str:
        return (
            f"ARRAY(SELECT {expression} FROM unnest({array}) WITH ORDINALITY "
            f"AS _dac_items({ITEM}, _dac_place) ORDER BY _dac_place)"
        )

    def joined(self, first: str, second: str) -> str:
        return f"array_cat({first}, {second})"

    def holds_nan(self, array: str) -> str:
        return f"{self.double('NaN')} = ANY({array})"

    def count_below(self, thresholds: list[float], number: str) -> str:
        # width_bucket counts an equal threshold too.
        just_above = [math.nextafter(threshold, math.inf) for threshold in thresholds]
        return f"width_bucket({number}, {_constant(just_above, 'float8')})"

    def category_cells(self, keys: str, cell_of_key: dict[str, int]) -> str:
        return self.each(
            keys, f"coalesce(('{compact(cell_of_key)}'::jsonb ->> {ITEM})::integer, {UNKNOWN_CELL})"
        )

    def holds(self, array: str, number: str) -> str:
        return f"({number} = ANY({array}))"

    def listed_under_cells(self, listed: list[list[int]]) -> str:
        return f"ARRAY({_listed_items(listed)})"

    def matches(self, found: Lookups) -> str:
        tests = []
        for runs in found.tests:
            place, low, high = (f"{_constant(values)}[{ITEM}]" for values in zip(*runs, strict=True))
            tests.append(f"({ITEM} > {len(runs)} OR {CELLS}[{place}]\n    BETWEEN {low}\n    AND {high})")
        tests += [self.meets_set(f"{_constant(numbers)}[{ITEM}]") for numbers in found.set_tests]
        passes = "\n    AND ".join(tests) or "true"
        return (
            f"(SELECT ARRAY[array_agg({_constant(found.labels, 'float8')}[{ITEM}]),\n"
            f"    array_agg({_constant(found.weights, 'float8')}[{ITEM}])]\n"
            f"  FROM ({_listed_items(found.listed)}) AS _dac_listed\n  WHERE {passes})"
        )

    def combined(self, how: str, label: int) -> str:
        return (
            f"(SELECT {how}({MATCHES}[2][{ITEM}]) FROM generate_subscripts({MATCHES}, 2) AS {ITEM} "
            f"WHERE {MATCHES}[1][{ITEM}] = {label})"
        )

    def query(self, table: str, steps: list[Step], outputs: list[str]) -> str:
        return (
            "SELECT " + ",\n  ".join([f"{ROWS}.*", *outputs]) + f"\nFROM {table} AS {ROWS}{_laterals(steps)}"
        )

    def query_from_the_top(
        self, table: str, reading: list[Step], values: Layer, steps: list[Step], outputs: list[str]
    ) -> str:
        query = from_the_top(
            f"(SELECT) AS _dac_start{_laterals(reading)}", values, steps, fence=f"\n{_FENCE}"
        )
        scored = f"{table} AS {ROWS} CROSS JOIN LATERAL (\n{query}\n) AS _dac_scored"
        return "SELECT " + ",\n  ".join([f"{ROWS}.*", *outputs]) + f"\nFROM {scored}"


def _laterals(steps: list[Step]) -> str:
    return "".join(
        f"\n-- {comment}\nCROSS JOIN LATERAL (SELECT {expression} AS {name} {_FENCE}) AS {name}_step"
        for name, comment, expression in steps
    )
