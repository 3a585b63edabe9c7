import pytest
from using_helpers import ROWS


@pytest.fixture
def rows_file(tmp_path):
    (tmp_path / "rows.csv").write_text(ROWS)
    return tmp_path / "rows.csv"
