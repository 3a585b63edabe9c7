"""The whole DAG on a bucket of the tests' S3 server, beside the same on the disk that the server uses."""

import importlib
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.speed import inputs
from benchmarks.speed.beside_release import CHECKOUT
from benchmarks.speed.pipeline import PROGRAMS
from benchmarks.speed.timing import Timed, show, show_ratio, timed


def bucket(work: Path, rows: int, repeats: int) -> None:
    sys.path.append(str(CHECKOUT / "tests"))
    pytest, stores = map(importlib.import_module, ("pytest", "stores"))
    day, totals = inputs.text_day(work, rows), [Timed("bucket"), Timed("disk")]
    print(f"The paper DAG on {rows:,} synthetic rows, from and to a bucket on loopback, and on disk")
    with (
        tempfile.TemporaryDirectory(dir=work) as folder,
        stores.minio_server(Path(folder)) as port,
        pytest.MonkeyPatch.context() as patch,
    ):
        stores.use_s3(patch, port)
        patch.setenv("XDG_STATE_HOME", folder)
        remote = stores.new_bucket(port)
        places = [(stores.copied(day, remote / day.name), remote), (day, Path(folder))]
        for turn in range(repeats):
            for total, (source, top) in zip(totals, places, strict=True):
                command = [PROGRAMS / "dac", "run", str(source), "--output", str(top / f"out-{turn}")]
                command += ["--preset", "paper", "--json"]
                once = timed(total.name, lambda command=command: subprocess.check_output(command))
                total.seconds += once.seconds
                total.peak_bytes, total.result = (
                    max(total.peak_bytes, once.peak_bytes),
                    json.loads(once.result),
                )
    for total in totals:
        show(total, total.result["auroc"])
    show_ratio(*totals, "at most 1.3 on 2 million rows")
