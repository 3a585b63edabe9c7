"""Great Expectations' verdict on an expectation whose metrics are known without a scan of the rows."""

import functools
import math
from collections.abc import Mapping
from typing import Any

_NULLS = "column_values.nonnull.unexpected_count"


def passing_result(
    expectation: Any, types: Mapping[str, Any], rows: int, counts: tuple[float, float] | None
) -> Any | None:
    """
    None unless it passes. `types` are Spark's, by column, and `counts` those of the expectation's `Tally`.
    """
    arguments, options = expectation.configuration.kwargs, {"result_format": "BOOLEAN_ONLY"}
    if any(isinstance(value, dict) for value in arguments.values()):  # parameters, which a batch fills in
        return None
    known: dict[str, Any] = {
        "table.row_count": rows,
        "table.columns": list(types),
        "table.column_types": [{"name": name, "type": kind} for name, kind in types.items()],
    }
    if counts and not math.isnan(sum(counts)):
        nulls, figure = int(counts[0]), counts[1]
        if own := getattr(expectation, "map_metric", None):
            known[f"{own}.unexpected_count"] = int(figure)
        else:
            known["column.mean"] = figure / (rows - nulls) if rows > nulls else None
        known |= {_NULLS: nulls, "column_values.null.unexpected_count": rows - nulls}
    try:
        needed = expectation.get_validation_dependencies(_engine(), dict(options)).get_metric_configurations()
        if any(_is_of_other_rows(metric.metric_domain_kwargs) for metric in needed):
            return None
        metrics = {metric.id: known[metric.metric_name] for metric in needed}
        result = expectation.metrics_validate(metrics, dict(options), _engine())
    except Exception:  # a metric that is not known, or a mistake, which the scan will name
        return None
    return result if result.success else None


def result_on_columns(expectation: Any, columns: list[str]) -> Any:
    """Of an expectation on the table's columns, which are these and not those that are stored."""
    known = {"table.columns": columns, "table.column_count": len(columns)}
    options = {"result_format": "BASIC"}
    needed = expectation.get_validation_dependencies(_engine(), dict(options)).get_metric_configurations()
    metrics = {metric.id: known[metric.metric_name] for metric in needed}
    return expectation.metrics_validate(metrics, options, _engine())


def _is_of_other_rows(domain: Mapping[str, Any]) -> bool:
    """Those that meet a condition, or another table's."""
    return any(value for name, value in domain.items() if name not in ("column", "batch_id"))


@functools.cache
def _engine() -> Any:
    from great_expectations.execution_engine import SparkDFExecutionEngine

    class TypesOnly(SparkDFExecutionEngine):
        """Tells an expectation that the types are Spark's, and starts no session."""

        def __init__(self) -> None:
            pass

    return TypesOnly()
