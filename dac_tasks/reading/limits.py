"""Sizes beyond which an input is taken for a mistake. docs/input.md lists them."""

MAX_LINE_BYTES = 4 << 20
MAX_COLUMNS = 10_000
MAX_CLASSES = 1_000
