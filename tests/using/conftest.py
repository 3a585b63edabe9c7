import pytest
from using_helpers import ROWS, runner


@pytest.fixture
def dac(capsys):
    """Runs a command in this process."""
    return runner(capsys)


@pytest.fixture
def rows_file(tmp_path):
    (tmp_path / "rows.csv").write_text(ROWS)
    return tmp_path / "rows.csv"
