"""Bins a numeric column by the reference's deciles, unless it is a counter or a clock."""

import itertools

import numpy as np

from dac_tasks.rules.drift.bins import Bin, DriftBins, any_value, rest
from dac_tasks.rules.drift.reference import Distribution, Reference
from dac_tasks.rules.drift.samples import Numbers

# Tuned on synthetic counters and times, and on the public tables with a column rescaled.
LEAST_COUNTER_VALUES, LEAST_COUNTER_TURNOVER, MOST_SPREAD_CHANGE = 20, 0.9, 8.0
LEAST_CLOCK_VALUE = 1e6  # a time in seconds may have a fraction


def bin_numbers(reference: Reference, name: str, numbers: Numbers, present: float, day: int) -> DriftBins:
    known = reference.columns[name]
    if not known.edges or not present:
        return DriftBins(any_value(rest(1, known.missing), present))
    shares = zip(_names(known.edges), known.shares, numbers.binned(known.edges).tolist(), strict=True)
    odd = rest(1 - known.missing, sum(known.shares)), rest(present, numbers.shares.sum())
    bins = [*itertools.starmap(Bin, shares), Bin("no finite number", *odd)]
    if not len(numbers.values):
        return DriftBins(bins)
    low, median, high = known.quantiles
    beyond = numbers.values < low if day < reference.days[0] else numbers.values > high
    turnover = float(numbers.shares[beyond].sum() / present)
    if _counts_on(reference, known, numbers, turnover, day):
        return DriftBins(
            any_value(1 - known.missing, present), turnover, "counts on, as an id or a time does"
        )
    now = float(numbers.quantiles([0.5])[0])
    return DriftBins(bins, turnover, "" if now == median else f"median {now:g}, was {median:g}")


def _counts_on(
    reference: Reference, known: Distribution, numbers: Numbers, turnover: float, day: int
) -> bool:
    """Its values lie past the earlier ones, and are spread no wider, as those of a new unit would be."""
    low, _, high = known.quantiles
    if np.ptp(numbers.quantiles([0.01, 0.99])) > MOST_SPREAD_CHANGE * (high - low):
        return False
    is_inside = reference.days[0] <= day <= reference.days[-1]
    if known.turnover is not None:
        return known.turnover > LEAST_COUNTER_TURNOVER and (turnover > LEAST_COUNTER_TURNOVER or is_inside)
    is_id_or_time = not (numbers.values % 1).any() or low > LEAST_CLOCK_VALUE
    is_varied = min(known.distinct, len(np.unique(numbers.values))) >= LEAST_COUNTER_VALUES
    return turnover > LEAST_COUNTER_TURNOVER and is_id_or_time and is_varied


def _names(edges: tuple[float, ...]) -> list[str]:
    between = (f"over {low:.10g}, up to {high:.10g}" for low, high in itertools.pairwise(edges))
    return [f"up to {edges[0]:.10g}", *between, f"over {edges[-1]:.10g}"]
