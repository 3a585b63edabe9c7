"""The training rows: their shards, their cells, and the rules that they match."""
