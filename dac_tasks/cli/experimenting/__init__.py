"""The commands that repeat the experiments of the paper."""
