"""Given a label and Parquet files, prints the mean seconds of a fit by the code in the current folder."""

import sys
import time

import pandas as pd

from dac_tasks import DACClassifier

if __name__ == "__main__":
    label, frames = sys.argv[1], [pd.read_parquet(file) for file in sys.argv[2:]]
    for _ in range(2):  # the first turn loads the compiled code
        start = time.perf_counter()
        for frame in frames:
            DACClassifier().fit(frame.drop(columns=label), frame[label])
    print((time.perf_counter() - start) / len(frames))
