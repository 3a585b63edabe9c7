"""Runs the compiled functions once on synthetic rows, so that Numba has them before they are needed."""

import numpy as np
import pyarrow as pa

from dac_tasks.description import Description, Kind
from dac_tasks.modelling.generating import generate_rows
from dac_tasks.modelling.training import train
from dac_tasks.reading.typed.columns import ColumnTyper
from dac_tasks.rules.encoding import class_codes, encode
from dac_tasks.rules.mining.shares import pack_share, unpack_bag
from dac_tasks.rules.review.reasons import Reasons
from dac_tasks.rules.scoring import Scorer
from dac_tasks.settings import Settings

ROWS = 3_000  # a cap on time; enough for the scorecard's learner to hold rows out
FIELDS: dict[str, Kind] = {
    "label": "label",
    **dict.fromkeys(("I1", "I8"), "numeric"),  # with missing values and without, which Numba tells apart
    **dict.fromkeys(("C9", "C15", "C19"), "categorical"),
}


def compile_all() -> None:
    description, written = Description("table", FIELDS), generate_rows(ROWS, np.random.default_rng(0), 0.3)
    typed, _ = ColumnTyper(description)({name: written[name].chunk(0) for name in FIELDS}, list(FIELDS))
    rows = pa.table(typed)
    for settings in (Settings(preset="paper"), Settings()):
        scorer = Scorer(train(rows, description, settings, "Synthetic rows"))
        scorer.scores(rows)
    Reasons(scorer, 1).of(rows, scorer.cells_of(rows))
    columns = {name: encode(rows[name]) for name in description.named("categorical")}
    labels = class_codes(rows["label"], scorer.model.classes)
    unpack_bag([pack_share(columns, labels, labels, np.arange(ROWS))], 0.01)
