"""The labelled rows of an experiment, and their division into training and test rows."""

import hashlib
import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dac_tasks.description import DATE_PARTS, Description
from dac_tasks.errors import DacError
from dac_tasks.reading.typed.classes import choose_classes
from dac_tasks.rules.encoding import class_codes, class_counts, compact, encode
from dac_tasks.rules.metrics import measure
from dac_tasks.rules.sampling import sampled, sampling_rates
from dac_tasks.rules.units import find_units, sample_repeats
from dac_tasks.settings import Settings


class Split(NamedTuple):
    training: pa.Table
    training_labels: np.ndarray
    test: pa.Table
    test_labels: np.ndarray

    def balanced(self, settings: Settings) -> np.ndarray:
        """Which training rows the paper's subsample keeps: the ones that `training.train` mines."""
        rates = sampling_rates(np.bincount(self.training_labels).tolist(), settings)
        return sampled(np.arange(len(self.training_labels)), self.training_labels, rates.mined, settings.seed)


@dataclass(frozen=True)
class ExperimentRows:
    table: pa.Table
    description: Description
    source: str  # names the rows in messages
    classes: tuple[str, ...]
    positive: str
    labels: np.ndarray  # positions in `classes`

    @classmethod
    def of(
        cls, table: pa.Table, description: Description, settings: Settings, source: str
    ) -> "ExperimentRows":
        if not description.named("categorical"):
            raise DacError(
                f"{source} has no categorical column, and the paper's experiments use only those. "
                "Name the columns that hold categories with --categorical."
            )
        description.check_trainable("paper", source)
        classes, positive = choose_classes(class_counts(table[description.label]), settings, source)
        labels = class_codes(table[description.label], classes)
        return cls(table, description, source, classes, positive, labels)

    @property
    def ids(self) -> np.ndarray:
        return np.arange(len(self.labels))

    @cached_property
    def units(self) -> np.ndarray:
        """What a split draws by, so that it parts no group and no copies."""
        features, ids = self.description.features, self.ids
        found = find_units([sample_repeats(self.table, features, self.labels, ids, len(ids))], len(ids))
        return found.ties(self.table, features, ids).units

    @property
    def categories_only(self) -> Description:
        """A date's weekday and month become fields of their own."""
        kinds = self.description.kinds.items()
        fields = {name: kind for name, kind in kinds if kind not in ("numeric", *DATE_PARTS)}
        return replace(self.description, fields=fields)

    def check_split(self, tested: np.ndarray, remedy: str) -> None:
        """Training needs every class, and an AUROC needs two."""
        counts = np.bincount(self.labels)
        in_test = np.bincount(self.labels[tested], minlength=len(counts))
        lacking = in_test == (0 if np.count_nonzero(in_test) < 2 else counts)
        if lacking.any():
            label = int(lacking.argmax())
            raise DacError(
                f"{self.source} has too few rows of class {self.classes[label]!r} ({counts[label]:,}) "
                f"to both train and test on it. {remedy}"
            )

    def split(self, tested: np.ndarray) -> Split:
        training, test = (compact(self.table.filter(part)) for part in (~tested, tested))
        return Split(training, self.labels[~tested], test, self.labels[tested])

    def auroc(self, scores: np.ndarray, labels: np.ndarray) -> float:
        return measure(scores, labels, self.classes.index(self.positive))["auroc"]

    def fingerprint(self) -> str:
        """Of the rows as they were read, so it follows the files' content and every reading setting."""
        digest = hashlib.sha256(json.dumps([self.description.to_json(), self.classes]).encode())
        digest.update(self.labels.tobytes() + self.units.tobytes())
        for name in self.description.named("numeric"):
            digest.update(self.table[name].to_numpy().tobytes())
        for name in self.description.named("categorical"):
            codes, values = encode(self.table[name])
            digest.update(codes.tobytes())
            digest.update(json.dumps(values.to_pylist()).encode())
        return digest.hexdigest()
