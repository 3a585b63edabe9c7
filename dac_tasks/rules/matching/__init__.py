"""Finds the rules that match each row: its values become cells, and a condition is a set of cells."""

from dac_tasks.rules.matching.cells import Cells, cells_of
from dac_tasks.rules.matching.matcher import Matcher

__all__ = ["Cells", "Matcher", "cells_of"]  # pickles of release 0.1.0 look for the classes here
