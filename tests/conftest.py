import gc
import os
from pathlib import Path

import pytest
from browser import browser  # noqa: F401 (a fixture)
from commands import dac  # noqa: F401 (a fixture)
from hypothesis import settings
from needs import lacking
from postgres_server import postgres  # noqa: F401 (a fixture)
from real_models import criteo_long, criteo_paper, criteo_rows, criteo_scorecard  # noqa: F401 (fixtures)
from stores import bucket, disk_or_bucket, faults, minio  # noqa: F401 (fixtures)

from dac_tasks.runtime.importing import COLLECTOR_THRESHOLD
from dac_tasks.runtime.spark_conf import QUICK_START

gc.set_threshold(COLLECTOR_THRESHOLD)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The optional folder of public data, which cannot be distributed with the project."""
    folder = Path(os.environ.get("DAC_SHARED", Path(__file__).resolve().parents[2] / "shared"))
    if not (folder / "data").is_dir():
        lacking("no public data: put it in a folder `shared` beside the checkout, or set DAC_SHARED")
    return folder


@pytest.fixture(scope="session")
def spark():
    from dac_tasks.stages.workers.session import local_session

    # The quick start's small code cache and heap suit one job, and not hundreds of large queries.
    roomy = {
        name: f"{options} -XX:ReservedCodeCacheSize=256m -Xms2g" for name, options in QUICK_START.items()
    }
    session = local_session("tests", cores=2, memory="3g", more=roomy)
    yield session
    session.stop()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One of `make test`'s two workers takes every test that needs the Spark session."""
    gc.freeze()  # the libraries that the tests have imported
    for item in items:
        needs_spark = "spark" in item.fixturenames or "spark" in item.name
        item.add_marker(pytest.mark.xdist_group("spark" if needs_spark else item.path.stem))
