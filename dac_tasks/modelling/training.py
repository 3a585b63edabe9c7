"""Training in one process, for rows that fit in memory. It takes the steps of the DAG's final model."""

import dataclasses
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from dac_tasks.description import Description
from dac_tasks.modelling.starting import Given, inherit
from dac_tasks.reading.monotone import monotone_columns
from dac_tasks.reading.typed.classes import affirming_class, choose_classes
from dac_tasks.rules.encoding import class_codes, class_counts, class_weights
from dac_tasks.rules.evidence.cutoffs import check_cutoff
from dac_tasks.rules.mining.consolidation import consolidate, voting_model
from dac_tasks.rules.mining.ensemble import mine_bags
from dac_tasks.rules.model import Model
from dac_tasks.rules.order import Quantiles, order_of
from dac_tasks.rules.profile.building import excerpt, few_values, profiled
from dac_tasks.rules.progress import Watch, unwatched
from dac_tasks.rules.sampling import sampled, sampling_rates
from dac_tasks.rules.units import find_units, sample_repeats, weights_of
from dac_tasks.settings import Settings


def train(
    rows: pa.Table,
    description: Description,
    settings: Settings,
    source: str,
    watch: Watch = unwatched,
    tell: Callable[[str], None] = lambda _: None,
    given: Given | None = None,
) -> Model:
    """
    `rows` are typed as the reader types them, and `source` names them. `tell` hears of any guesses.
    The fit starts from the `given` model.
    """
    weights, label = weights_of(rows), rows[description.label]
    description.check_trainable(settings.preset, source, weighted=weights is not None)
    counts = class_counts(label)
    sums = None if weights is None else class_weights(label, weights)
    classes, positive = choose_classes(counts, settings, source, sums)
    check_cutoff(settings, len(classes), source)
    if (order := order_of(rows)) is not None:
        Quantiles.of(order, weights).block_starts(1, description, source)  # refused if no rows are later
    monotone = monotone_columns(description, settings, source, classes)
    inheritance = given and inherit(given, description, settings, source, classes)
    if inheritance:
        positive, settings = inheritance.model.positive, inheritance.settings
    labels, ids = class_codes(label, classes), np.arange(rows.num_rows)
    rates = sampling_rates([counts[name] for name in classes], settings)

    kept = sampled(ids, labels, rates.kept, settings.seed)
    if not kept.all():
        rows, labels, ids = rows.filter(kept), labels[kept], ids[kept]
    mined_counts = np.bincount(
        labels[sampled(ids, labels, rates.mined, settings.seed)], minlength=len(classes)
    )
    blank = voting_model([], description, classes, positive, mined_counts.tolist(), settings)
    repeats = sample_repeats(rows, description.features, labels, ids, len(ids))
    units = find_units([repeats], len(ids), settings.weight_type)
    notes = [*units.notes(settings.preset, weights is not None), *settings.unused_notes()]
    if inheritance:
        notes += inheritance.notes
    elif len(classes) == 2 and (monotone or weights is not None):  # which may turn round, or mislead
        notes += _narrow_guess_notes(positive, counts, settings)
    for note in notes:
        tell(note)

    if settings.preset == "paper":
        bags = mine_bags(rows.select(description.named("categorical")), labels, ids, classes, settings)
        rules = consolidate(bags, settings.merge)
        model = voting_model(rules, description, classes, positive, mined_counts.tolist(), settings)
    else:
        from dac_tasks.modelling import continuing
        from dac_tasks.rules.scorecard.fitting import fit_scorecard
        from dac_tasks.rules.scorecard.keeping.seen import Probes, remembered

        def probes_of(label: str, limit: int | None = None) -> Probes:
            taken = labels == classes.index(label)
            return Probes.of(rows, description.features, ids, taken).lowest(limit).among(len(kept))

        blank, start = dataclasses.replace(blank, monotone=monotone), None
        if inheritance:
            blank, total = continuing.blank_of(blank, inheritance), len(kept)
            start = continuing.start_of(
                inheritance, continuing.seen_rows(inheritance.model, blank, probes_of, total), total
            )
        model = fit_scorecard(rows, labels, ids, rates.kept, blank, settings, watch, units, start)
        rarest = min(classes, key=(sums or counts).__getitem__)
        model = remembered(continuing.finished(model, start), rarest, probes_of(rarest))
    return profiled(
        model, [excerpt(model, rows, ids, len(ids))], rates.kept, few_values(description, rows), settings
    )


def _narrow_guess_notes(positive: str, counts: dict[str, int], settings: Settings) -> list[str]:
    """If other rows of the same source, or these without their weights, may well give another class."""
    own, other = counts[positive], min(count for name, count in counts.items() if name != positive)
    if settings.positive or affirming_class(counts) or other - own > 3 * (own + other) ** 0.5:
        return []
    return [f"The score is that of {positive!r}, whose rows are not clearly the fewer. Check --positive."]
