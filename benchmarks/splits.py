"""The public data sets, split into training and test rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from benchmarks.peers import shared_data
from dac_tasks.description import Description
from dac_tasks.reading.in_memory import read_labelled
from dac_tasks.reading.typed.classes import choose_classes
from dac_tasks.rules.encoding import class_codes, class_counts
from dac_tasks.rules.metrics import measure
from dac_tasks.settings import Settings

# Only the columns are declared.
TABLES = {
    "Amazon": ("tables/amazon-access.csv", Settings(label="ACTION", categorical="1,2,3,4,5,6,7,8,9")),
    "adult": ("tables/adult.data", Settings(label="14")),
    "bank": ("tables/bank-full.csv", Settings(label="y")),
    "mushroom": ("tables/mushroom.data", Settings(label="0")),
    "tic-tac-toe": ("tables/tic-tac-toe.data", Settings(label="9")),
    "house-votes": ("tables/house-votes.data", Settings(label="0")),
    "car": ("tables/car.data", Settings(label="6")),
    "breast-cancer": ("tables/breast-cancer.data", Settings(label="0")),
}
LARGE = ("census", "hotel", "diabetes")
TERABYTE = ("criteo-terabyte/day_0.gz", Settings())


@dataclass(frozen=True)
class Split:
    name: str
    description: Description
    training: pa.Table
    test: pa.Table

    def for_validation(self) -> "Split":
        """With a fifth of the training rows in place of the test rows."""
        held_out = np.arange(self.training.num_rows) % 5 == 0
        return Split(
            self.name, self.description, self.training.filter(~held_out), self.training.filter(held_out)
        )

    def labels(self, rows: pa.Table) -> np.ndarray:
        return class_codes(rows[self.description.label], self._classes()[0])

    def figures(self, scores: np.ndarray) -> dict[str, Any]:
        """Of the test rows' scores."""
        classes, positive = self._classes()
        return measure(scores, self.labels(self.test), classes.index(positive))

    def _classes(self) -> tuple[Any, str]:
        return choose_classes(class_counts(self.training[self.description.label]), Settings(), self.name)


def criteo() -> Split:
    days = [shared_data() / "criteo-kaggle" / f"day_{day}.gz" for day in range(6)]
    training = read_labelled(days[:5], Settings())
    return Split("Criteo", training.description, training.rows, read_labelled(days[5:], Settings()).rows)


def every_fifth(name: str, path: str, settings: Settings, first: int = 4) -> Split:
    table = read_labelled([shared_data() / path], settings)
    tested = np.arange(table.rows.num_rows) % 5 == first
    return Split(name, table.description, table.rows.filter(~tested), table.rows.filter(tested))


def tables() -> list[Split]:
    return [every_fifth(name, *source) for name, source in TABLES.items()]


def broad_set() -> list[Split]:
    names = sorted(path.stem for path in (shared_data() / "suite").glob("*.parquet"))
    return [every_fifth(name, f"suite/{name}.parquet", Settings(label="y")) for name in names]


def large(name: str) -> Split:
    return every_fifth(name, f"large/{name}.parquet", Settings(label="y"))


def larger_set() -> list[Split]:
    amazon, adult, bank = (every_fifth(name, *TABLES[name]) for name in ("Amazon", "adult", "bank"))
    return [criteo(), large("hotel"), large("diabetes"), amazon, adult, bank]
