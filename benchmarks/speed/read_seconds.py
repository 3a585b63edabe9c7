"""Given labelled files, prints the seconds that the code in the current folder takes to read them."""

import sys
import time
from pathlib import Path

from dac_tasks.reading.tables import read_labelled
from dac_tasks.settings import Settings

if __name__ == "__main__":
    for _ in range(2):  # the first turn imports
        start = time.perf_counter()
        read_labelled(list(map(Path, sys.argv[1:])), Settings())
    print(time.perf_counter() - start)
