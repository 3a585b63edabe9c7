import numpy as np
import pytest

from dac_tasks.experiments.rows import ExperimentRows
from dac_tasks.reading.in_memory import read_labelled


@pytest.fixture(scope="session")
def write_clicks():
    """Synthetic rows: two colours click often. Two names differ only in case, and one holds a dot."""

    def write(path, rows=600, seed=0):
        random = np.random.default_rng(seed)
        colour, shape, site = (random.integers(0, values, rows) for values in (6, 3, 8))
        price = random.normal(size=rows)
        clicked = random.random(rows) < np.where(colour < 2, 0.7, 0.08) + 0.1 * (shape == 0)
        lines = [
            f"c{colour[at]},s{shape[at]},w{site[at]},{price[at]:.3f},{'yes' if clicked[at] else 'no'}\n"
            for at in range(rows)
        ]
        path.write_text("colour,Colour,site.name,price,clicked\n" + "".join(lines))
        return path

    return write


@pytest.fixture(scope="session")
def rows_in():
    def read(path, settings):
        labelled = read_labelled([path], settings)
        return ExperimentRows.of(labelled.rows, labelled.description, settings, str(path))

    return read
