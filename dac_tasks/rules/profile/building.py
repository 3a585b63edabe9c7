"""Profiles a model's training rows. Each stretch of rows gives an excerpt, and the excerpts one profile."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dac_tasks.description import WEIGHT, Description
from dac_tasks.rules.encoding import class_codes, compact, encode
from dac_tasks.rules.evidence.cutoffs import best_cutoff, stated_cutoff
from dac_tasks.rules.evidence.ranking import Ranking
from dac_tasks.rules.model import COMMON_VALUES, ColumnProfile, Model
from dac_tasks.rules.profile.spellings import Spellings, folded, has_stops, named_values
from dac_tasks.rules.sampling import uniform
from dac_tasks.rules.units import weights_of
from dac_tasks.settings import Settings

SAMPLED_ROWS, LEAST_SAMPLED_ROWS, SAMPLED_CELLS = 20_000, 500, 1_000_000  # caps on time
_ID = "_dac_id"

FewValues = dict[str, list[str]]  # by column, all its values if they are fewer than COMMON_VALUES


class Excerpt(NamedTuple):
    rows: pa.Table
    twins: dict[str, list[str]]  # see `Spellings.twins`


def excerpt(model: Model, rows: pa.Table, ids: np.ndarray, total: int) -> Excerpt:
    """`rows` are some of the `total` that the model was trained on."""
    return Excerpt(profile_sample(model.description, rows, ids, total), twins_in(model, rows))


def profile_sample(description: Description, rows: pa.Table, ids: np.ndarray, total: int) -> pa.Table:
    """A heavy row is likelier to be taken, and its weight is cut by as much (Horvitz and Thompson 1952)."""
    names = [*description.features, description.label]
    wanted = max(LEAST_SAMPLED_ROWS, min(SAMPLED_ROWS, SAMPLED_CELLS / len(names)))
    weights, chances = weights_of(rows), np.full(len(ids), wanted / total)
    if weights is not None and weights.any():
        chances *= np.where(weights > 0, np.maximum(weights / weights.mean(), 1), 0)
    taken = np.flatnonzero(uniform(ids, 0, "profile") < chances)
    sample = compact(rows.select(names).take(taken)).append_column(_ID, pa.array(ids[taken]))
    if weights is None:
        return sample
    return sample.append_column(WEIGHT, pa.array(weights[taken] / np.minimum(chances[taken], 1)))


def few_values(description: Description, rows: pa.Table) -> FewValues:
    found = {}
    for name in (*description.named("categorical"), description.label):
        if all(len(chunk[:1_000].unique()) <= COMMON_VALUES for chunk in rows[name].chunks):  # not ids
            found[name] = [
                value for chunk in rows[name].chunks for value in chunk.unique().drop_null().to_pylist()
            ]
    return joined([found])


def joined(parts: Sequence[FewValues]) -> FewValues:
    names = (name for name in parts[0] if all(name in part for part in parts))
    values = {name: sorted(set().union(*(part[name] for part in parts))) for name in names}
    return {name: own for name, own in values.items() if len(own) < COMMON_VALUES}


def foldable_columns(description: Description, rows: pa.Table) -> list[str]:
    """Only a column with a value that folding may change can hold twins."""
    values = {name: encode(rows[name]).values for name in description.named("categorical")}
    return [name for name, own in values.items() if folded(own) is not own or has_stops(own)]


def twins_in(model: Model, rows: pa.Table) -> dict[str, list[str]]:
    """`rows` may lack the columns that are foldable nowhere."""
    twins: dict[str, list[str]] = {}
    for name, values in named_values(model).items():
        if values and name in rows.column_names:
            spellings, twins[name] = Spellings(values), []
            column = rows[name] if pa.types.is_dictionary(rows[name].type) else rows[name].dictionary_encode()
            for chunk in column.chunks:
                # A dictionary may hold values that no row has.
                if len(found := spellings.twins(chunk.dictionary)):
                    twins[name] += chunk.filter(pc.is_in(chunk, found)).cast(pa.string()).unique().to_pylist()
    return twins


def profiled(
    model: Model, excerpts: Sequence[Excerpt], keep_rates: Sequence[float], few: FewValues, settings: Settings
) -> Model:
    """With its profile, and with any cutoff that the settings choose."""
    rows = pa.concat_tables([one.rows for one in excerpts]).combine_chunks().sort_by(_ID)
    description = model.description
    labels = class_codes(rows[description.label], model.classes)
    weights = 1 / np.array(keep_rates)[labels]
    weights *= 1.0 if (given := weights_of(rows)) is None else given
    weights /= weights.sum()
    profile = {}
    for name in [*description.features, description.label]:
        missing = _share(weights[rows[name].is_null().to_numpy()].sum())
        if description.kinds[name] == "numeric":
            profile[name] = _of_numbers(rows[name].to_numpy(), weights)._replace(missing=missing)
        else:
            apart = tuple(sorted({value for one in excerpts for value in one.twins.get(name, ())}))
            profile[name] = _of_categories(rows[name], weights, few.get(name))._replace(
                missing=missing, apart=apart
            )
    model = dataclasses.replace(model, profile=profile)
    if not settings.cutoff_by:
        return model
    if (cutoff := stated_cutoff(settings, model.preset)) is None:
        from dac_tasks.rules.scoring import Scorer  # and Numba

        positive = model.classes.index(model.positive)
        cutoff = best_cutoff(
            Ranking.of(Scorer(model).scores(rows)[:, positive], labels == positive, weights), settings
        )
    return dataclasses.replace(model, cutoff=cutoff)


def _share(value: float) -> float:
    return round(float(value), 5)


def _of_categories(column: pa.ChunkedArray, weights: np.ndarray, every: list[str] | None) -> ColumnProfile:
    codes, values = encode(column)
    codes, weights = codes[codes >= 0], weights[codes >= 0]
    counts = np.bincount(codes, minlength=len(values))
    shares = np.bincount(codes, weights, len(values)) / (weights.sum() or 1)
    # A value seen once says nothing of its own share, but all such tell that of new ones (Good 1953).
    order = pc.sort_indices(values).to_numpy()
    order = order[counts[order] > (0 if every else 1)]
    order = order[np.argsort(-shares[order], kind="stable")[:COMMON_VALUES]]
    common = dict(zip(values.take(order).to_pylist(), map(_share, shares[order]), strict=True))
    common |= {value: 0.0 for value in every or () if value not in common}
    return ColumnProfile(common=common, novel=_share(shares[counts == 1].sum()))


def _of_numbers(numbers: np.ndarray, weights: np.ndarray) -> ColumnProfile:
    numbers, weights = numbers[np.isfinite(numbers)], weights[np.isfinite(numbers)]
    if not numbers.any():
        return ColumnProfile()
    edges = np.unique(np.quantile(numbers, np.arange(1, 10) / 10, method="inverted_cdf", weights=weights))
    shares = np.bincount(np.searchsorted(edges, numbers), weights, len(edges) + 1) / weights.sum()
    sizes, weights = np.abs(numbers[numbers != 0]), weights[numbers != 0]
    magnitudes = np.quantile(sizes, [0.01, 0.5, 0.99], method="inverted_cdf", weights=weights)
    return ColumnProfile(
        edges=tuple(edges.tolist()), shares=tuple(map(_share, shares)), magnitudes=tuple(magnitudes.tolist())
    )
