"""A scorecard as flat arrays, between the search for its rules and the finished model."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dac_tasks.rules.scorecard.design import Design, Rows
from dac_tasks.rules.scorecard.vocabulary import Vocabulary, renumbered


class Card(NamedTuple):
    """One class's rules. Each costs `penalty * (points - centre)**2 / 2`."""

    terms: np.ndarray
    base: float
    points: np.ndarray
    penalties: np.ndarray
    centres: np.ndarray
    # A row that was searched counted towards its own values' frequency. A new row does not, and gets this.
    novelty: np.ndarray


class Piece(NamedTuple):
    """Some training rows, with a design for each card."""

    designs: dict[int, Design]
    labels: np.ndarray

    def counts(self, classes: int) -> np.ndarray:
        """The rows of each class (a line): all of them, then those that each rule matches."""
        members = [self.labels == label for label in range(classes)]
        return np.array(
            [np.concatenate([[rows.sum()], *(design.sums(rows) for design in self.designs.values())])
             for rows in members]
        )  # fmt: skip


@dataclass(frozen=True)
class Draft:
    vocabulary: Vocabulary
    cards: dict[int, Card]  # by class; with two classes, only the positive one
    counts: np.ndarray  # see `Piece.counts`
    searched_rows: int

    def prepare(self, rows: pa.Table, labels: np.ndarray) -> Piece:
        """`rows` need only the columns that the rules name."""
        held = Rows(self.vocabulary, self.vocabulary.cells_of(rows, len(labels)))
        designs = {label: held.design(card.terms) for label, card in self.cards.items()}
        return Piece(designs, labels.astype(np.min_scalar_type(len(self.counts))))

    def narrowed(self) -> "Draft":
        """With only the conditions that its rules use."""
        used = np.unique(np.concatenate([card.terms[card.terms >= 0] for card in self.cards.values()]))
        cards = {
            label: card._replace(terms=renumbered(card.terms, used)) for label, card in self.cards.items()
        }
        words = Vocabulary(
            [self.vocabulary.conditions[term] for term in used.tolist()], self.vocabulary.numeric
        )
        return Draft(words, cards, self.counts, self.searched_rows)
