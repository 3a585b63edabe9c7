"""Floors on validation rows cut from the training rows; the test rows are left to the accuracy benchmark."""

import numpy as np
import pytest

from dac_tasks.modelling.training import train
from dac_tasks.reading.tables import read_labelled
from dac_tasks.rules.encoding import class_codes
from dac_tasks.rules.metrics import measure
from dac_tasks.rules.scoring import Scorer
from dac_tasks.settings import Settings


@pytest.mark.parametrize(
    ("name", "columns", "floor"),
    [
        ("amazon-access.csv", {"label": "ACTION", "categorical": "1,2,3,4,5,6,7,8,9"}, 0.875),
        ("adult.data", {"label": "14"}, 0.92),
        ("bank-full.csv", {"label": "y"}, 0.93),
        ("tic-tac-toe.data", {"label": "9"}, 0.999),
        ("car.data", {"label": "6"}, 0.995),
    ],
)
def test_defaults_are_accurate(shared, name, columns, floor):
    table = read_labelled([shared / "data" / "tables" / name], Settings(**columns))
    rows = table.rows.filter(np.arange(table.rows.num_rows) % 5 != 4)
    held_out = np.arange(rows.num_rows) % 5 == 2
    model = train(rows.filter(~held_out), table.description, Settings(), name)
    labels = class_codes(rows.filter(held_out)[table.description.label], model.classes)
    scores = Scorer(model).scores(rows.filter(held_out))
    assert measure(scores, labels, model.classes.index(model.positive))["auroc"] >= floor
