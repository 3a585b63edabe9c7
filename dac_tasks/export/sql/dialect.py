"""What an engine must say in its own words. The defaults are what two of the three agree on."""

import itertools
import json
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from dac_tasks.export.sql.lookups import Lookups

# The query's own names have the prefix that no user's column has.
ROWS = "_dac_rows"
WHOLE_ROW = "_dac_row"
ITEM = "_dac_item"
CELLS = "_dac_cells"
SETS = "_dac_sets"
MATCHES = "_dac_matches"

KEYS_IN_A_BUCKET = 8


class Step(NamedTuple):
    """A value that is computed once for each row, and that later steps use by name."""

    name: str
    comment: str
    expression: str


class Layer(NamedTuple):
    """Values, by their quoted names, that take the place of all earlier ones."""

    comment: str
    columns: dict[str, str]


def from_the_top(
    source: str, values: Layer, steps: Sequence[Step], carried: str = "", fence: str = ""
) -> str:
    """Nested SELECTs, so that the last step stands first. `fence` ends each."""
    columns = ",\n  ".join(
        [*filter(None, [carried]), *(f"{own} AS {name}" for name, own in values.columns.items())]
    )
    query = f"-- {values.comment}\nSELECT {columns}\nFROM {source}{fence}"
    for name, comment, expression in steps:
        query = f"-- {comment}\nSELECT *, {expression} AS {name}\nFROM (\n{query}\n) AS {name}_input{fence}"
    return query


def compact(values: Any) -> str:
    return json.dumps(values, separators=(",", ":"))


def bucketed(cell_of_key: dict[str, int], checksum: Callable[[bytes], int]) -> list[dict[str, int]]:
    """A hash table, for an engine that searches a map from end to end. It must compute the same checksum."""
    buckets: list[dict[str, int]] = [{} for _ in range(len(cell_of_key) // KEYS_IN_A_BUCKET + 1)]
    for key, cell in cell_of_key.items():
        buckets[checksum(key.encode()) % len(buckets)][key] = cell
    return buckets


class Dialect(ABC):
    text_type: str
    double_type: str
    clock_type = "TIMESTAMP"  # a date and time of no zone
    weekday = "isodow"  # for `extract`; Monday is 1
    # The engine's names for types, as `type_of` gives them, in a regular expression.
    single_types: str
    fraction_types: str
    timestamp_types: str
    most_conditions: int  # in a readable query; a cap, tuned on the time to plan Criteo's rules

    def quoted(self, *parts: str) -> str:
        return ".".join('"' + part.replace('"', '""') + '"' for part in parts)

    def string(self, text: str) -> str:
        """Only for the query's own words, which hold no quote."""
        return f"'{text}'"

    def literal(self, text: str) -> str:
        """Users' text as they wrote it, but parted where a template would act, and without odd characters."""
        parts: list[str] = []
        for is_plain, run in itertools.groupby(text, str.isprintable):
            own = "".join(run)
            parts += (
                map(self.printable, re.split(r"(?<=[${])(?=[{%#])", own)) if is_plain else [self.text(own)]
            )
        return f"({' || '.join(parts)})" if len(parts) > 1 else parts[0] if parts else "''"

    def printable(self, text: str) -> str:
        return "'" + text.replace("'", "''") + "'"

    def double(self, value: float | str) -> str:
        return f"CAST('{value}' AS {self.double_type})"

    def at(self, array: str, position: int | str) -> str:
        return f"{array}[{position}]"

    def type_of(self, column: str) -> str:
        return f"lower(typeof({column}))"

    def has_type(self, column: str, types: str) -> str:
        return self.fits(self.type_of(column), f"^({types})")

    def parsed(self, text: str) -> str:
        """Of text that looks like a number."""
        return f"try_cast({text} AS {self.double_type})"

    def plain_digits(self, text: str) -> str:
        """A number's text without an exponent or zeros after the point."""
        return f"regexp_replace(try_cast(try_cast({text} AS DECIMAL(38, 18)) AS STRING), '[.]?0+$', '')"

    def hexadecimal(self, text: str) -> str:
        return f"hex({text})"

    def ascii_lower(self, text: str) -> str:
        return f"lower({text})"

    def replaced(self, text: str, pattern: str, replacement: str) -> str:
        """Every match. `replacement` names the pattern's groups as $1."""
        groups = self.string(replacement.replace("$", "\\"))
        return f"regexp_replace({text}, '{pattern}', {groups}, 'g')"

    def holds(self, array: str, number: str) -> str:
        return f"array_contains({array}, {number})"

    def meets_set(self, number: str) -> str:
        """Of one of `Lookups.set_tests`. No row has the set 0, so that one passes."""
        return f"({self.holds(SETS, f'abs({number})')} = ({number} > 0))"

    def date_text(self, column: str) -> str:
        """ISO 8601 for the engine's own types, with an offset if the value is an instant."""
        return f"CAST({column} AS {self.text_type})"

    def epoch(self, text: str) -> str:
        """The seconds since 1970 of text with an offset."""
        return f"extract(epoch FROM CAST({text} AS TIMESTAMPTZ))"

    def on_clock(self, epoch: str, zone: str) -> str:
        return f"timezone({self.text(zone)}, to_timestamp({epoch}))"

    @abstractmethod
    def text(self, text: str) -> str:
        """A literal of any text."""

    @abstractmethod
    def trimmed(self, text: str, characters: str) -> str: ...

    @abstractmethod
    def fits(self, text: str, pattern: str) -> str: ...

    @abstractmethod
    def array(self, items: Sequence[str]) -> str: ...

    @abstractmethod
    def each(self, array: str, expression: str) -> str:
        """An array of the expression's value for each ITEM, in order."""

    @abstractmethod
    def joined(self, first: str, second: str) -> str: ...

    @abstractmethod
    def holds_nan(self, array: str) -> str: ...

    @abstractmethod
    def count_below(self, thresholds: list[float], number: str) -> str: ...

    @abstractmethod
    def category_cells(self, keys: str, cell_of_key: dict[str, int]) -> str:
        """Each key's cell, or UNKNOWN_CELL."""

    @abstractmethod
    def listed_under_cells(self, listed: list[list[int]]) -> str:
        """One array of the numbers that these lists hold for the row's CELLS."""

    @abstractmethod
    def matches(self, found: Lookups) -> str:
        """The rules that are listed under CELLS and pass their tests, in a form that `combined` takes."""

    @abstractmethod
    def combined(self, how: str, label: int) -> str:
        """The sum, max, min or avg of the weights of a class's MATCHES; NULL if it has none."""

    @abstractmethod
    def query(self, table: str, steps: list[Step], outputs: list[str]) -> str:
        """The table's own columns and the outputs. The first step is given the table as ROWS."""

    @abstractmethod
    def query_from_the_top(
        self, table: str, reading: list[Step], values: Layer, steps: list[Step], outputs: list[str]
    ) -> str:
        """The same of `reading`, `values` and `steps` in turn, which are written in the reverse order."""
