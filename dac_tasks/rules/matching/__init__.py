"""Finds the rules that match each row: its values become cells, and a condition is a set of cells."""

from dac_tasks.rules.matching.cells import cells_of

__all__ = ["cells_of"]
