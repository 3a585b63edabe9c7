import re
from pathlib import Path

import pytest
from stores import program

TESTS = Path(__file__).resolve().parents[1]


def test_a_missing_server_fails_in_ci_and_skips_elsewhere(monkeypatch):
    assert "export DAC_NO_SKIPS=1" in (TESTS.parent / ".ci" / "run").read_text()
    for value, outcome in (("1", pytest.fail), ("", pytest.skip)):
        monkeypatch.setenv("DAC_NO_SKIPS", value)
        with pytest.raises(outcome.Exception, match="not installed"):
            program("no-such-server")


def test_no_test_skips_by_itself():
    assert not [path.name for path in TESTS.rglob("*.py") if re.search(r"pytest\.skip\(", path.read_text())]
