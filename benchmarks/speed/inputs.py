"""Input files in the work folder. The synthetic ones are made once."""

import multiprocessing
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dac_tasks.modelling.generating import CHUNK_ROWS, generate_rows, write_day

DAY_ROWS = 1_000_000
RARE_VALUES = 300


def _write_text(path: Path, rows: int, day: int) -> None:
    if not path.exists():
        sum(write_day(path, rows, seed=0, day=day))


def _write_parquet(path: Path, rows: int, click_rate: float, seed: list[int]) -> None:
    if not path.exists():
        draft = path.with_name(f".{path.name}")
        pq.write_table(generate_rows(rows, np.random.default_rng(seed), click_rate), draft)
        draft.replace(path)


def _in_parallel(write: Callable[..., None], jobs: list[tuple]) -> None:
    # In other processes, so that the generator's memory is not counted as the benchmark's.
    if not all(job[0].exists() for job in jobs):
        jobs[0][0].parent.mkdir(parents=True, exist_ok=True)
        with multiprocessing.get_context("spawn").Pool() as pool:
            pool.starmap(write, jobs, chunksize=1)


def text_day(work: Path, rows: int) -> Path:
    """A folder with one day in Criteo's text format, in parts of up to a million rows."""
    parts = max(2, -(-rows // DAY_ROWS))
    jobs = [(work / "parts" / f"{rows // parts}-{part}", rows // parts, part) for part in range(parts)]
    _in_parallel(_write_text, jobs)
    folder = work / f"text-{rows}"
    folder.mkdir(exist_ok=True)
    for part, (path, _, _) in enumerate(jobs):
        if not (folder / f"part-{part}").exists():
            (folder / f"part-{part}").hardlink_to(path)
    return folder


def one_file(folder: Path) -> Path:
    """The parts of `text_day`, joined."""
    path = folder.with_suffix(".tsv")
    if not path.exists():
        with (draft := path.with_name(f".{path.name}")).open("wb") as joined:
            for part in sorted(folder.iterdir()):
                joined.write(part.read_bytes())
        draft.replace(path)
    return path


def text_days(work: Path, rows: int) -> Path:
    """Two days of so many rows each, as `dac generate` writes them."""
    folder = work / f"days-{rows}"
    _in_parallel(_write_text, [(folder / f"day_{day}", rows, day) for day in range(2)])
    return folder


def rare_rule_days(work: Path, rows: int) -> tuple[Path, set[tuple[int, int]]]:
    """
    Two days in which some pairs of a shop and an item are clicked far more often; also those pairs. In
    4 million rows a pair has about 44 rows, and in a sample of 300,000 about three.
    """
    folder, random = work / f"rare-{rows}", np.random.default_rng(0)
    planted = random.random((RARE_VALUES, RARE_VALUES)) < 0.02
    folder.mkdir(parents=True, exist_ok=True)
    for day in range(2):
        shop, item, city, device = random.integers(0, [RARE_VALUES, RARE_VALUES, 50, 4], (rows // 2, 4)).T
        hour = random.integers(0, 24, rows // 2)
        odds = -1.5 + 0.4 * (device == 0) + 0.3 * (hour > 17) + 2 * planted[shop, item]
        names = {"shop": shop, "item": item, "city": city, "device": device}
        columns = {name: np.char.add(name[0], values.astype(str)) for name, values in names.items()}
        label = (odds + random.logistic(size=len(odds)) > 0).astype(np.int8)
        pq.write_table(pa.table({**columns, "hour": hour, "label": label}), folder / f"day_{day}.parquet")
    return folder, set(map(tuple, np.argwhere(planted).tolist()))


def plain(rows: pa.Table) -> pa.Table:
    """With text in the place of dictionaries, as a user's Parquet has it."""
    return rows.cast(
        pa.schema([(one.name, getattr(one.type, "value_type", one.type)) for one in rows.schema])
    )


def as_parquet(path: Path, rows: pa.Table) -> Path:
    pq.write_table(plain(rows), path, row_group_size=CHUNK_ROWS)
    return path


def parquet_rows(work: Path, rows: int, click_rate: float, seed: int = 0) -> Path:
    """A folder of Parquet files as pyarrow writes them by default."""
    folder, parts = work / f"parquet-{rows}-{click_rate}-{seed}", max(2, -(-rows // CHUNK_ROWS))
    jobs = [
        (folder / f"part-{part:03}.parquet", rows // parts, click_rate, [seed, part]) for part in range(parts)
    ]
    _in_parallel(_write_parquet, jobs)
    return folder
