"""The bins in which a column's values are compared."""

from typing import NamedTuple


class Bin(NamedTuple):
    name: str
    expected: float  # shares of all rows
    actual: float


class DriftBins(NamedTuple):
    """The rows that have a value."""

    bins: list[Bin]
    turnover: float | None = None
    remark: str = ""
    unknown: tuple[float, float] | None = None  # the shares of values that the reference does not list


def rest(total: float, part: float) -> float:
    """Without what rounding leaves, which PSI would take for a very rare value."""
    return total - part if total - part > 1e-9 else 0.0


def any_value(expected: float, actual: float) -> list[Bin]:
    return [Bin("any value", expected, actual)]
