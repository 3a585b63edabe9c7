"""Training in one process, for rows that fit in memory. It takes the steps of the DAG's final model."""

import numpy as np
import pyarrow as pa

from dac_tasks.description import Description
from dac_tasks.reading.typed.classes import choose_classes
from dac_tasks.rules.consolidation import consolidate, voting_model
from dac_tasks.rules.encoding import class_codes, class_counts
from dac_tasks.rules.ensemble import mine_bags
from dac_tasks.rules.model import Model
from dac_tasks.rules.progress import Watch, unwatched
from dac_tasks.rules.sampling import sampled, sampling_rates
from dac_tasks.settings import Settings


def train(
    rows: pa.Table, description: Description, settings: Settings, source: str, watch: Watch = unwatched
) -> Model:
    """`rows` are typed as the reader types them, and `source` names them in messages."""
    description.check_trainable(settings.preset, source)
    counts = class_counts(rows[description.label])
    classes, positive = choose_classes(counts, settings, source)
    labels, ids = class_codes(rows[description.label], classes), np.arange(rows.num_rows)
    rates = sampling_rates([counts[label] for label in classes], settings)

    mined = sampled(ids, labels, rates.mined, settings.seed)
    mined_counts = np.bincount(labels[mined], minlength=len(classes)).tolist()
    if settings.preset == "paper":
        categories = rows.select(description.named("categorical")).filter(mined)
        bags = mine_bags(categories, labels[mined], ids[mined], classes, settings)
        rules = consolidate(bags, settings.merge)
        return voting_model(rules, description, classes, positive, mined_counts, settings)

    from dac_tasks.rules.scorecard.fitting import fit_scorecard

    blank = voting_model([], description, classes, positive, mined_counts, settings)
    kept = sampled(ids, labels, rates.kept, settings.seed)
    features = rows.select(description.features)
    features = features if kept.all() else features.filter(kept)
    return fit_scorecard(features, labels[kept], ids[kept], rates.kept, blank, settings, watch)
