"""
Which rows a model has seen. It keeps *marks*: the few lowest hashes of its rows of one class, which are a
sample that any later table draws alike (Broder 1997). Where a later table's lowest hashes are all marks, for
longer than chance would have it, that stretch of its rows has been seen.
"""

import base64
import dataclasses
import json
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dac_tasks.rules.hashing import combined
from dac_tasks.rules.model import Model
from dac_tasks.rules.units import weights_of

MARKS, MARK_BYTES = 256, 3  # caps on the file: they take 1 kB, and place a stretch's end to about 0.4%
MOST_PROBES = 4_096  # a cap, for a table whose rows repeat
CHANCE = 0.001  # a cap on the chance that repeats are taken for seen rows
REPEATS = 0.05  # a cap on the share of rows that may be seen ones beyond the table's own repeats


class Probes(NamedTuple):
    """Of some rows. Those of a table's parts are `joined`."""

    ids: np.ndarray
    hashes: np.ndarray
    whole: int  # the sum of their hashes and of the table's rows, which tells the very same table

    @classmethod
    def of(cls, rows: pa.Table, features: Sequence[str], ids: np.ndarray, taken: np.ndarray) -> "Probes":
        """Of the `taken` rows that have a weight. The order of the columns does not show."""
        from dac_tasks.rules.scorecard.data.ordering import (
            content_hashes,
        )  # and Numba, which plans do not need

        taken = taken if (weights := weights_of(rows)) is None else taken & (weights > 0)
        columns = rows.select(sorted(features)).filter(taken).columns
        hashes = combined(map(content_hashes, columns), int(taken.sum()))
        return cls(ids[taken], hashes, int(hashes.sum()))

    @classmethod
    def joined(cls, parts: Sequence["Probes"]) -> "Probes":
        ids, hashes, wholes = zip(*parts, strict=True)
        return cls(np.concatenate(ids), np.concatenate(hashes), sum(wholes) % 2**64)

    def among(self, rows: int) -> "Probes":
        """Of a table of so many rows. Without that, new rows of other classes would not show."""
        return self._replace(whole=(self.whole + rows) % 2**64)

    def lowest(self, limit: int | None = None) -> "Probes":
        """Some of those up to the limit; without one, the marks."""
        if limit is None:
            places = np.unique(self.hashes, return_index=True)[1][:MARKS]
        else:
            places = np.flatnonzero(self.hashes <= limit)
            places = places[:: 1 + len(places) // MOST_PROBES]
        return self._replace(ids=self.ids[places], hashes=self.hashes[places])


class Memory(NamedTuple):
    """What a scorecard's `training` holds under `seen`."""

    label: str  # the class whose rows were hashed
    limit: int  # every hash up to here is a mark
    marks: np.ndarray
    whole: int
    columns: int  # a checksum of the features that were hashed
    fitted: int  # a checksum of the model as it was fitted
    day: str | None = None  # the last, if the rows were days of a log

    @classmethod
    def of(cls, model: Model) -> "Memory | None":
        """None if it has none. Loading does not check `training`, so an edit may have spoilt it."""
        try:
            stored = model.training["seen"]
            marks = np.frombuffer(base64.b64decode(stored["marks"]), np.uint8).reshape(-1, MARK_BYTES)
            limit, whole, columns, fitted = (int(part, 16) for part in stored["checksums"].split("-"))
            day = None if stored.get("day") is None else str(stored["day"])
            return cls(str(stored["label"]), limit % 2**64, _numbers(marks), whole, columns, fitted, day)
        except (KeyError, TypeError, ValueError, AttributeError):
            return None

    def seen_among(self, probes: Probes, rows: int) -> range | None:
        """The ids of the seen stretch, which reaches up to the nearest unseen probes. None if in doubt."""
        if probes.whole == self.whole:
            return range(rows)
        ids, hashes, _ = probes.lowest(self.limit)
        is_mark = np.isin(_numbers(_ends(hashes)), self.marks)
        if is_mark.all():
            return None
        misses = np.concatenate([[-1], np.flatnonzero(~is_mark), [len(ids)]])
        at = int(np.diff(misses).argmax())
        run = misses[at + 1] - misses[at] - 1
        elsewhere = (is_mark.sum() - run + 1) / (len(ids) - run + 1)  # the share of marks outside the run
        has_stretch = len(misses) * elsewhere**run < CHANCE
        repeats = 1 - np.count_nonzero(np.unique(hashes, return_counts=True)[1] == 1) / len(ids)
        if (is_mark.sum() - run * has_stretch) / (len(ids) - run * has_stretch) > 2 * repeats + REPEATS:
            return None
        ends = np.concatenate([[-1], ids[~is_mark], [rows]])
        return range(int(ends[at]) + 1, int(ends[at + 1])) if has_stretch else range(0)


def remembered(model: Model, label: str, probes: Probes, day: str | None = None) -> Model:
    """With the memory of the rows that it was fitted on, whose probes these are."""
    hashes = np.unique(probes.hashes)
    limit = int(hashes[MARKS - 1]) if len(hashes) >= MARKS else 2**64 - 1
    checksums = limit, probes.whole, features_checksum(model), fitted_checksum(model)
    stored = {
        "label": label,
        "checksums": "-".join(f"{number:x}" for number in checksums),
        "marks": base64.b64encode(_ends(hashes[:MARKS]).tobytes()).decode(),
    }
    return dataclasses.replace(
        model, training=model.training | {"seen": ({"day": day} if day else {}) | stored}
    )


def features_checksum(model: Model) -> int:
    kinds = model.description.kinds
    return _checksum(sorted((name, kinds[name]) for name in model.description.features))


def fitted_checksum(model: Model) -> int:
    """Of all that a fit would undo. Pins, notes and the order of the rules are no part of it."""
    rules = sorted(json.dumps([rule.when, rule.label, rule.points]) for rule in model.rules)
    return _checksum([rules, sorted(zip(model.classes, model.base, strict=True))])


def _checksum(value: Any) -> int:
    return zlib.crc32(json.dumps(value).encode())


def _ends(hashes: np.ndarray) -> np.ndarray:
    """The lowest bytes of each."""
    return (hashes[:, None] >> np.arange(0, 8 * MARK_BYTES, 8, dtype=np.uint64)).astype(np.uint8)


def _numbers(ends: np.ndarray) -> np.ndarray:
    return ends @ 256 ** np.arange(MARK_BYTES)
