import random

import pytest

from dac_tasks.reading.in_memory import read_labelled
from dac_tasks.settings import Settings


@pytest.fixture
def write(tmp_path):
    def write_file(content, name="data.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write_file


@pytest.fixture
def read(write):
    def read_content(content, **settings):
        return read_labelled([write(content)], Settings(**settings))

    return read_content


@pytest.fixture
def clicks():
    """Synthetic rows in Criteo's format, as lists of text."""
    draw = random.Random(0)
    hashes = [f"{draw.getrandbits(32):08x}" for _ in range(30)] + ["00123456", "1234e567", "12345678"]
    return [
        [str(int(draw.random() < 0.3))]
        + [str(draw.randint(-2, 3000)) if draw.random() < 0.7 else "" for _ in range(13)]
        + [draw.choice(hashes) if place < 18 or draw.random() < 0.6 else "" for place in range(26)]
        for _ in range(60)
    ]
