import numpy as np
import pytest
from meaning_helpers import Desk


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture
def desk(dac, tmp_path):
    return Desk(dac, tmp_path)
