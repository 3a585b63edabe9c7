"""Mining without Spark. Start-up and compilation are left out."""

from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.speed import inputs
from benchmarks.speed.timing import show, show_ratio, timed
from dac_tasks.rules.encoding import encode
from dac_tasks.rules.mining.cap_growth import mine_bag
from dac_tasks.rules.mining.sifting import sifted
from dac_tasks.settings import Settings

CATEGORICAL = [f"C{number}" for number in range(1, 27)]
CLASSES = ("0", "1")


def mining(work: Path, rows: int, repeats: int) -> None:
    folder = inputs.parquet_rows(work, rows, click_rate=0.5)
    print(f"Mining one balanced bag of {rows:,} synthetic rows at support 0.0002, on one thread")
    pa.set_cpu_count(1)
    settings = Settings(preset="paper", min_support=0.0002)
    least_rows = int(settings.min_support * rows)

    def mine() -> int:
        def column(name: str) -> pa.ChunkedArray:
            return pq.read_table(folder, columns=[name], read_dictionary=[name], use_threads=False)[name]

        coded = {
            name: sifted([encode(pa.chunked_array([one])) for one in column(name).chunks], least_rows)
            for name in CATEGORICAL
        }
        return len(mine_bag(coded, column("label").to_numpy(), CLASSES, settings))

    ours = timed("Parquet to rules", mine, repeats, warm_up=True)
    read = timed("plain read", lambda: pq.read_table(folder, columns=CATEGORICAL, use_threads=False), repeats)
    show(ours)
    show(read)
    print(f"  {ours.result:,} rules")
    show_ratio(ours, read, "at most 2, in 1.5 GB")
